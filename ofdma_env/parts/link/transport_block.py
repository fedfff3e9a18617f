"""The 5G NR downlink shared channel: one transport block for each user and slot, with HARQ."""

import functools
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_env.errors import InputError
from ofdma_env.numerics import decoding
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.block_sizes import ELEMENTS_IN_SLOT, MCS_COUNT, MOST_RESOURCE_BLOCKS, standard_table
from ofdma_env.numerics.draws import Draws
from ofdma_env.numerics.envelope import Envelope, EnvelopeCurve, envelope_above
from ofdma_env.numerics.outer_loop import LEAST_MARGIN_DB, MOST_MARGIN_DB
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.base import from_db
from ofdma_env.parts.link.base import Link
from ofdma_env.parts.link.harq import HarqSettings, HarqTransmitter, offsets, promised_bits
from ofdma_env.parts.link.model import LinkModel, as_rows
from ofdma_env.parts.link.tabulated import SampledCurve, Table, concave_table
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.queues import Queues

# A resource block's bandwidth times the slot's duration, at any subcarrier spacing: 180 kHz for 1 ms.
BLOCK_AREA = 180.0


def _group_blocks(scenario: Sizes) -> float:
    return scenario.subchannel_bandwidth * scenario.slot_duration / BLOCK_AREA


class TransportBlockLink(Link):
    """A subchannel is a group of resource blocks, and a user's groups in a slot carry one block at one MCS.

    `elements_per_block` of a resource block's 168 elements carry data. The ACK of a block sent in slot t is known when
    slot `t + ack_delay` is scheduled. Each user has `harq_processes`, and a block gets `max_transmissions`. Where the
    environment picks the MCS, its outer loop starts at a margin of `olla_start_db`, and moves it in steps of
    `olla_step_db` until the share `olla_target` of first transmissions fail. docs/nr.md has the model.
    """

    has_mcs: ClassVar[bool] = True
    transport_blocks: ClassVar[bool] = True
    kind: Literal["transport-block"] = "transport-block"
    elements_per_block: Annotated[int, Field(ge=12, le=ELEMENTS_IN_SLOT)] = 132
    coding_gap_db: Annotated[float, Field(ge=0, le=30)] = decoding.CODING_GAP_DB
    ack_delay: Annotated[int, Field(ge=1, le=32)] = 4
    harq_processes: Annotated[int, Field(ge=1, le=32)] = 8
    max_transmissions: Annotated[int, Field(ge=1, le=32)] = 4
    olla_target: Annotated[float, Field(gt=0, lt=1)] = 0.1
    olla_step_db: Annotated[float, Field(ge=0, le=10)] = 0.5
    olla_start_db: Annotated[float, Field(ge=LEAST_MARGIN_DB, le=MOST_MARGIN_DB)] = 2.0

    def check(self, scenario: Sizes) -> None:
        blocks, name = _group_blocks(scenario), "the transport-block link"
        if round(blocks) < 1 or abs(blocks - round(blocks)) > 1e-6:
            raise InputError(
                f"{name} needs subchannels of whole resource blocks, such as 180 kHz for 1 ms or 360 kHz for 0.5 ms, "
                f"but tones_per_subchannel x tone_spacing x slot_duration makes {blocks:.4g} of them"
            )
        if (total := scenario.subchannels * round(blocks)) > MOST_RESOURCE_BLOCKS:
            raise InputError(f"an NR carrier has at most {MOST_RESOURCE_BLOCKS} resource blocks, and this has {total}")
        if self.efficiency != 1 or self.overhead != 0:
            raise InputError(
                f"{name} counts pilots and control in elements_per_block: set efficiency=1 and overhead=0, "
                f"got {self.efficiency:g} and {self.overhead:g}"
            )

    def cqi_thresholds(self) -> Floats:
        """Where a long block at each CQI's modulation and rate fails one time in ten, as TS 38.214, 5.2.2.1 asks."""
        table = standard_table("cqi")
        orders, rates = table["modulation_order"], table["code_rate_x1024"] / 1024
        needed = [decoding.needed_snr(order // 2 - 1, order * rate) for order, rate in zip(orders, rates, strict=True)]
        return np.array(needed) * from_db(self.coding_gap_db + decoding.TEN_PERCENT_DB)

    def build(self, scenario: Sizes) -> "TransportBlockModel":
        return TransportBlockModel(self, scenario)

    def metrics(self, totals: Mapping[str, Floats]) -> dict[str, float]:
        blocks = max(float(totals["new_blocks"].sum()), 1.0)
        return {
            "block_error_rate": float(totals["first_errors"].sum()) / blocks,
            "residual_error_rate": float(totals["lost_blocks"].sum()) / blocks,
        }


@functools.lru_cache(maxsize=8)
def _tables(gap_db: float) -> tuple[Table, Envelope]:
    """Bit per element against the SNR: what to expect, and a concave function above all that is gathered."""
    best, table = decoding.information_table().max(axis=0), standard_table("transport_blocks")
    top = table["modulation_order"][-1] * table["code_rate_x1024"][-1] / 1024
    expected = concave_table(np.minimum(best, top), decoding.SNRS * from_db(gap_db + decoding.TEN_PERCENT_DB))
    return expected, envelope_above(decoding.SNRS * from_db(gap_db), best)


class TransportBlockModel(LinkModel):
    """Its curves are smooth, in bit per resource element. What a block delivers is up to the `HarqTransmitter`."""

    adds_up, controls_power, sees_tones = False, False, True

    def __init__(self, link: TransportBlockLink, scenario: Sizes) -> None:
        super().__init__(scenario, link.elements_per_block / BLOCK_AREA, 0.0)
        self.link, self.groups = link, np.arange(scenario.subchannels)
        blocks = round(_group_blocks(scenario))
        self.scale = blocks * link.elements_per_block / self.duration
        self.coding = decoding.coding_for(scenario.subchannels, blocks, link.elements_per_block, link.coding_gap_db)
        self.expected, self.above = _tables(link.coding_gap_db)

    @property
    def mcs_count(self) -> int:
        return MCS_COUNT

    def curve(self, gain: Floats, variance: Floats | None = None) -> SampledCurve:
        return SampledCurve(as_rows(gain.astype(float)), self.expected)

    def luck(self, draws: Draws, slots: Ints) -> Floats:
        """The offset of the kindest block size."""
        normal = offsets(draws, slots, self.users)
        widest = decoding.spread_db(self.coding.sizes[self.coding.group_blocks, 0])
        return from_db(normal * np.where(normal > 0, widest, decoding.LONG_SPREAD_DB))

    def bound_tones(self, tones: Floats, draws: Draws, slots: Ints) -> Floats:
        """A group's gain is the mean of its tones, by Jensen's inequality."""
        gain = tones.mean(axis=-2, keepdims=True, dtype=float) * self.luck(draws, slots)[..., None, None]
        return (gain * (1 + 1e-6)).astype(np.float32)  # the margin covers this rounding

    def bound_curve(self, tones: Floats) -> EnvelopeCurve:
        return EnvelopeCurve(as_rows(tones.mean(axis=-2, dtype=float)), self.above)

    def adapt(self, known: Mapping[str, Array], rows: Ints, power: Floats) -> tuple[Floats, Ints]:
        """A block's MCS is that of the report less the outer loop's margin."""
        sent = known["ready"].ravel()[rows] * (power > 0)
        gain = as_rows(known["gain"])[rows, self.groups]
        snr = np.where(sent > 0, gain * power / from_db(known["olla_db"]).ravel()[rows], -1.0)
        waiting = known["queue"].ravel() if "queue" in known else np.full(known["ready"].size, np.inf)
        return sent, decoding.adapt_link(self.coding, rows, snr, waiting)

    def promise(self, tones: Floats, allocation: Allocation, known: Mapping[str, Array]) -> Floats:
        return promised_bits(self.coding, tones, allocation, known) / self.duration

    def start(self, queues: Queues, draws: Draws) -> HarqTransmitter:
        settings = HarqSettings(*(getattr(self.link, name) for name in HarqSettings._fields))
        return HarqTransmitter(self, queues, draws, self.coding, settings, self.duration)
