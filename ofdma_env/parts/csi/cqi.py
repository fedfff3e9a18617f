"""Channel quality indicators: 4 bits per subchannel, which arrive late."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.jit import kernel
from ofdma_env.numerics.tones import average
from ofdma_env.parts.csi.base import Csi, Reporter
from ofdma_env.parts.fading.base import FadingProcess
from ofdma_env.parts.link.nr import NrLink
from ofdma_env.parts.sizes import Sizes


class DelayedCqi(Csi):
    """The highest CQI of TS 38.214 that the subchannel could carry at even power, `cqi_delay` slots ago.

    A new report arrives every `cqi_period` slots. It is shown as the least gain that has this CQI, and CQI 0 as a gain
    of 0. The thresholds are those of the `nr` link, at its default gap if the scenario has another link.
    """

    measures_sinr: ClassVar[bool] = True
    differential: ClassVar[bool] = False  # whether a subchannel's CQI is known only near that of the whole band
    kind: Literal["cqi"] = "cqi"
    cqi_delay: Annotated[int, Field(ge=0, le=100)] = 4
    cqi_period: Annotated[int, Field(ge=1, le=1000)] = 1

    def check(self, scenario: Sizes) -> None:
        stale = self.cqi_delay > 0 or self.cqi_period > 1
        if stale and scenario.fading.independent_slots():
            raise InputError(
                "an old CQI says nothing about fading that is independent from slot to slot: give the fading a "
                "doppler, or set cqi_delay=0 and cqi_period=1"
            )

    def cqi_timing(self) -> tuple[int, int]:
        return self.cqi_period, round((self.cqi_delay + (self.cqi_period - 1) / 2) / self.cqi_period)

    def gains(self, scenario: Sizes) -> Floats:
        """The gain that is shown for each CQI from 0 to 15, in float32."""
        own = scenario.link.cqi_thresholds()
        thresholds = NrLink().cqi_thresholds() if own is None else own
        # The margin keeps a gain from being rounded to just under its own threshold.
        return (np.append(0, thresholds) * (1 + 2e-7) / scenario.nominal_power).astype(np.float32)

    def start(self, scenario: Sizes, fading: FadingProcess, mean_gain: Floats) -> Reporter:
        return CqiReporter(self, scenario, fading, mean_gain)


@kernel
def _quantise(gain: Floats, gains: Floats) -> Array:
    cqi = np.zeros(gain.size, np.uint8)
    for level in range(1, gains.size):
        least = gains[level]
        for i in range(gain.size):
            cqi[i] += gain[i] >= least
    return cqi


class CqiReporter(Reporter):
    def __init__(self, csi: DelayedCqi, scenario: Sizes, fading: FadingProcess, mean_gain: Floats) -> None:
        super().__init__(csi, scenario, fading, mean_gain)
        self.delay, self.period, self.gains = csi.cqi_delay, csi.cqi_period, csi.gains(scenario)
        # Reports on their way, by the slot that they describe. Keeping them saves drawing the fading twice.
        self.measured: dict[int, Array] = {}

    def report(self, slots: Ints, true_gain: Floats) -> Floats:
        due = (slots + self.delay) % self.period == 0
        self._measure(slots[due], true_gain if due.all() else true_gain[due])
        wanted = (slots - slots % self.period - self.delay).tolist()
        if missing := sorted(set(wanted) - self.measured.keys()):
            self._measure(np.array(missing), self.fading.gain(np.array(missing), self.mean_gain))
        report = self.gains.take(np.array([self.measured[slot] for slot in wanted]))
        self.measured = {slot: cqi for slot, cqi in self.measured.items() if slot >= wanted[-1]}
        return report

    def quantise(self, tones: Floats) -> Array:
        """The CQI `[..., subchannel]` of float32 SINRs per watt `[..., tone, subchannel]`."""
        gain = average(tones, self.csi.average)
        return _quantise(gain.ravel(), self.gains).reshape(gain.shape)

    def _measure(self, slots: Ints, tones: Floats) -> None:
        if slots.size:
            self.measured.update(zip(slots.tolist(), self.quantise(tones), strict=True))
