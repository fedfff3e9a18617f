"""The continuous-rate link of Huang et al."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, cast

import numpy as np
from pydantic import Field

from ofdma_env.arrays import Floats, Ints
from ofdma_env.numerics.rules import Rule, ShannonRule, ToneRule
from ofdma_env.numerics.tones import average
from ofdma_env.numerics.water_filling import water_fill_cells
from ofdma_env.parts.base import from_db
from ofdma_env.parts.link import Link, LinkModel, as_rows

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario


class ShannonLink(Link):
    """Each tone carries `log2(1 + min(cap, gap p g / (1 + beta p g)))`, at power p and gain g.

    The self-noise is `beta = self_noise + self_noise_per_watt / g`. The first term models phase noise, and the
    second, which falls with the gain, models estimation error. The cap is `max_snr_db`.
    """

    has_mcs: ClassVar[bool] = False
    kind: Literal["shannon"] = "shannon"
    snr_gap: Annotated[float, Field(ge=1e-6, le=1)] = 1.0
    self_noise: Annotated[float, Field(ge=0, le=1e3)] = 0.0
    self_noise_per_watt: Annotated[float, Field(ge=0, le=1e12)] = 0.0
    max_snr_db: Annotated[float, Field(ge=-50, le=200)] | None = None

    def build(self, scenario: "Scenario") -> "ShannonModel":
        return ShannonModel(self, scenario)


class ShannonModel(LinkModel):
    def __init__(self, link: ShannonLink, scenario: "Scenario") -> None:
        super().__init__(scenario)
        self.gap = link.snr_gap
        # Rules take the gap as part of the gain, so the self-noise is divided by it.
        self.self_noise = link.self_noise / link.snr_gap
        self.power_noise = link.self_noise_per_watt
        self.max_snr = math.inf if link.max_snr_db is None else from_db(link.max_snr_db)

    def rule(self, gain: Floats, variance: Floats | None = None) -> ShannonRule:
        rows = gain.astype(np.float64, order="C").reshape(-1, gain.shape[-1])
        if self.gap != 1:
            rows *= self.gap
        return ShannonRule(rows, self.self_noise, self.power_noise, self.max_snr)

    def true_rule(self, tones: Floats) -> Rule:
        if tones.shape[-2] == 1:
            return self.rule(tones)
        rows = tones.reshape(-1, *tones.shape[-2:])
        return ToneRule(rows, self.gap, self.self_noise, self.power_noise, self.max_snr)

    def true_range(self, tones: Floats) -> tuple[Floats, Floats]:
        if tones.shape[-2] == 1:
            return super().true_range(tones)
        # Jensen's inequality, as in Huang et al., downlink, II-B. The margins cover float32 rounding.
        lower = average(tones, "harmonic" if self.self_noise > 0 else "geometric")
        if self.max_snr < math.inf:
            lower = tones.min(axis=-2)
        return as_rows(average(tones, "arithmetic") * 1.0001), as_rows(lower * 0.9999)

    def load(self, rule: Rule, user: Ints, weights: Floats, limit: Floats, price: Floats) -> tuple[Floats, Ints]:
        power = water_fill_cells(cast(ShannonRule, rule), user, weights.ravel(), limit, price)
        return power, np.zeros(user.shape, np.int64)
