"""What a grant delivers: the family of links."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, NamedTuple

import pydantic

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats
from ofdma_env.parts.base import Part
from ofdma_env.parts.link.model import LinkModel
from ofdma_env.parts.link.tabulated import TabulatedModel
from ofdma_env.parts.sizes import Sizes


class Staircase(NamedTuple):
    """Level l carries `bits[l]` from the linear SNR `thresholds[l]` on. The environment leaves the factor `backoff`."""

    bits: Floats
    thresholds: Floats
    backoff: float
    max_ber: float | None  # if the thresholds are those of uncoded QAM at this bit error rate


class Link(Part):
    """How many bits a grant delivers at its SNR. To write one, subclass this, give it a `kind`, and define `rate`.

    Args:
        kind: The name by which files and dicts choose the class. A subclass gives it a default of its own.
        efficiency: A factor on every rate, above 0 and at most 1.
        overhead: The cost of signalling, from 0 to below 1. Each user who is sent anything in a slot takes this share
            of that slot from all the users of its site.

    >>> import numpy as np
    >>> from ofdma_env import Link, make_scenario
    >>> class Truncated(Link):
    ...     kind: str = "truncated"
    ...     def rate(self, snr):
    ...         return np.where(snr < 0.1, 0, np.minimum(0.6 * np.log2(1 + snr), 4.4))
    >>> make_scenario("OFDMA/DownlinkSmall-v0", link=Truncated()).link.kind
    'truncated'
    """

    has_mcs: ClassVar[bool] = False
    # Whether a user's subchannels in a slot are decoded together, as one block at one MCS.
    transport_blocks: ClassVar[bool] = False
    # Whether the bound's curve is exactly what the link delivers.
    exact_curve: ClassVar[bool] = False
    efficiency: Annotated[float, pydantic.Field(ge=1e-6, le=1)] = 1.0
    overhead: Annotated[float, pydantic.Field(ge=0, lt=1)] = 0.0

    def rate(self, snr: Floats) -> Floats:
        """The rate of a grant, entry by entry. It must not fall, and must go to 0 with the SNR. It may have steps.

        Args:
            snr: Linear and positive: the grant's power times the geometric mean gain of its subchannel's tones.

        Returns:
            Bit per channel use, in the same shape.
        """
        raise InputError(f"{type(self).__name__} must define rate()")

    def build(self, scenario: Sizes) -> LinkModel:
        return TabulatedModel(self, scenario)

    def dry_run(self, scenario: Sizes) -> None:
        self.build(scenario)

    def bound_is_tight(self) -> bool:
        return self.exact_curve and self.overhead == 0

    def shannon_gap(self) -> float | None:
        """The factor on the SNR, if the rate follows Shannon's formula, so that water-filling gives the best powers."""
        return None

    def plain_shannon(self) -> bool:
        """Whether the rate is `log2(1 + gap * SNR)`, with no self-noise and no cap."""
        return False

    def capped_shannon(self) -> tuple[float, float] | None:
        """`(gap, cap)`, if the rate is `log2(1 + min(cap, gap * SINR))`."""
        return None

    def staircase(self) -> Staircase | None:
        return None

    def cqi_thresholds(self) -> Floats | None:
        """The linear SNR of each CQI from 1 up, if the link has its own."""
        return None

    def goodput_tables(self, users: int) -> tuple[Floats, Floats, Floats] | None:
        """Bits, error scale and error decay, each `[user, level]`, if a grant fails less often as its SNR grows."""
        return None

    def metrics(self, totals: Mapping[str, Floats]) -> dict[str, float]:
        """Figures to report for an episode, from the sums of the steps' `info`."""
        return {}

    def shortfalls(self, totals: Mapping[str, Floats]) -> dict[str, list[float]]:
        """For each constraint, the part of it that an episode missed: negative if met with room to spare."""
        return {}
