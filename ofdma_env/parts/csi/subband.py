"""NR's periodic CSI report: a wideband CQI, and a 2-bit differential CQI for each subband."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_env.errors import InputError
from ofdma_env.numerics import decoding
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.block_sizes import standard_table
from ofdma_env.numerics.decoding import MODULATIONS, locate, read
from ofdma_env.numerics.jit import inline, kernel
from ofdma_env.parts.csi.base import Reporter
from ofdma_env.parts.csi.cqi import CqiReporter, DelayedCqi
from ofdma_env.parts.fading.base import FadingProcess
from ofdma_env.parts.sizes import Sizes

# TS 38.214 Table 5.2.2.1-1: a subband's CQI less the wideband one is reported as at most -1, 0, 1, or at least 2.
LEAST_OFFSET, MOST_OFFSET = -1, 2


class SubbandCqi(DelayedCqi):
    """Every `cqi_period` slots, a report on the channel of `cqi_delay` slots before. A subband is a subchannel.

    A CQI is the highest at which a block over those tones would fail at most one time in ten, at even power. A
    subband's is known only from 1 below the wideband CQI to 2 above it, and is shown as the least gain that has it.
    """

    differential: ClassVar[bool] = True
    kind: Literal["subband-cqi"] = "subband-cqi"  # type: ignore[assignment]
    cqi_period: Annotated[int, Field(ge=1, le=1000)] = 5

    def check(self, scenario: Sizes) -> None:
        super().check(scenario)
        if not scenario.link.transport_blocks:
            raise InputError("subband-cqi rates a transport block, so it needs link='transport-block': use csi='cqi'")
        if self.average != "geometric":
            raise InputError("subband-cqi averages the tones' mutual information, so leave out average")

    def start(self, scenario: Sizes, fading: FadingProcess, mean_gain: Floats) -> Reporter:
        return SubbandReporter(self, scenario, fading, mean_gain)


@inline
def _cqi(information: Floats, tones: int, modulation: Ints, efficiency: Floats) -> int:
    """The highest CQI whose bits per element the tones' summed `information[modulation]` covers."""
    cqi = efficiency.size
    while cqi > 0 and information[modulation[cqi - 1]] < tones * efficiency[cqi - 1]:
        cqi -= 1
    return cqi


@kernel
def _report(gain: Floats, factor: float, table: Floats, modulation: Ints, efficiency: Floats) -> Array:
    """The CQI `[row, subband]` that the base station works out, from `gain[row, tone, subband]` times `factor`."""
    rows, tones, subbands = gain.shape
    cqi, narrow, wide = np.zeros((rows, subbands), np.uint8), np.empty(MODULATIONS), np.empty(MODULATIONS)
    own = np.empty(subbands, np.int64)
    for row in range(rows):
        wide[:] = 0.0
        for n in range(subbands):
            narrow[:] = 0.0
            for tone in range(tones):
                place = locate(gain[row, tone, n] * factor)
                for i in range(MODULATIONS):
                    narrow[i] += read(table, i, place)
            for i in range(MODULATIONS):
                wide[i] += narrow[i]
            own[n] = _cqi(narrow, tones, modulation, efficiency)
        wideband = _cqi(wide, tones * subbands, modulation, efficiency)
        for n in range(subbands):
            cqi[row, n] = wideband + min(max(own[n] - wideband, LEAST_OFFSET), MOST_OFFSET)
    return cqi


class SubbandReporter(CqiReporter):
    def __init__(self, csi: SubbandCqi, scenario: Sizes, fading: FadingProcess, mean_gain: Floats) -> None:
        super().__init__(csi, scenario, fading, mean_gain)
        table = standard_table("cqi")
        self.modulation = table["modulation_order"] // 2 - 1
        self.efficiency = table["modulation_order"] * table["code_rate_x1024"] / 1024
        # From a gain to the SNR that the table is read at: the link's thresholds hold its gap.
        self.factor = float(decoding.needed_snr(self.modulation[0], self.efficiency[0]) / self.gains[1])

    def quantise(self, tones: Floats) -> Array:
        rows = np.ascontiguousarray(tones).reshape(-1, *tones.shape[-2:])
        cqi = _report(rows, self.factor, decoding.information_table(), self.modulation, self.efficiency)
        return cqi.reshape(*tones.shape[:-2], -1)
