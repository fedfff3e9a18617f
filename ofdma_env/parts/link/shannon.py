"""The continuous-rate link of Huang et al."""

import math
from typing import Annotated, Any, ClassVar, Literal, cast

import numpy as np
from pydantic import Field

from ofdma_env.numerics.arrays import Floats, Ints
from ofdma_env.numerics.curves import RateCurve, ShannonCurve, ToneCurve
from ofdma_env.numerics.tones import average
from ofdma_env.numerics.water_filling import water_fill_batch
from ofdma_env.parts.base import from_db
from ofdma_env.parts.link.base import Link
from ofdma_env.parts.link.model import LinkModel, as_rows
from ofdma_env.parts.sizes import Sizes


class ShannonLink(Link):
    """Each tone carries `log2(1 + min(cap, gap p g / (1 + beta p g)))`, at power p and gain g.

    The self-noise is `beta = self_noise + self_noise_per_watt / g`. The first term models phase noise, and the
    second, which falls with the gain, models estimation error. The cap is `max_snr_db`.
    """

    exact_curve: ClassVar[bool] = True
    kind: Literal["shannon"] = "shannon"
    snr_gap: Annotated[float, Field(ge=1e-6, le=1)] = 1.0
    self_noise: Annotated[float, Field(ge=0, le=1e3)] = 0.0
    self_noise_per_watt: Annotated[float, Field(ge=0, le=1e12)] = 0.0
    max_snr_db: Annotated[float, Field(ge=-50, le=200)] | None = None

    def shannon_gap(self) -> float:
        return self.snr_gap

    def plain_shannon(self) -> bool:
        return not (self.self_noise or self.self_noise_per_watt) and self.max_snr_db is None

    def capped_shannon(self) -> tuple[float, float] | None:
        if self.self_noise or self.self_noise_per_watt:
            return None
        return self.snr_gap, math.inf if self.max_snr_db is None else from_db(self.max_snr_db)

    def build(self, scenario: Sizes) -> "ShannonModel":
        return ShannonModel(self, scenario)


class ShannonModel(LinkModel):
    sees_tones = True

    def __init__(self, link: ShannonLink, scenario: Sizes) -> None:
        super().__init__(scenario, link.efficiency, link.overhead)
        self.gap = link.snr_gap
        # Curves take the gap as part of the gain, so the self-noise is divided by it.
        self.self_noise = link.self_noise / link.snr_gap
        self.power_noise = link.self_noise_per_watt
        self.max_snr = math.inf if link.max_snr_db is None else from_db(link.max_snr_db)

    def curve(self, gain: Floats, variance: Floats | None = None) -> ShannonCurve:
        rows = gain.astype(float, "C").reshape(-1, gain.shape[-1])
        if self.gap != 1:
            rows *= self.gap
        return ShannonCurve(rows, self.self_noise, self.power_noise, self.max_snr)

    def true_curve(self, tones: Floats) -> RateCurve:
        if tones.shape[-2] == 1:
            return self.curve(tones)
        rows = tones.reshape(-1, *tones.shape[-2:])
        return ToneCurve(rows, self.gap, self.self_noise, self.power_noise, self.max_snr)

    def formula(self, xp: Any, gain: Any, power: Any) -> Any:
        snr = self.gap * gain * power
        snr = snr / (1 + self.self_noise * snr + self.power_noise * power)
        return xp.log1p(snr.clip(max=self.max_snr)) / math.log(2)

    def true_range(self, tones: Floats) -> tuple[Floats, Floats]:
        if tones.shape[-2] == 1:
            return super().true_range(tones)
        # Jensen's inequality, as in Huang et al., downlink, II-B. The margins cover float32 rounding.
        lower = average(tones, "harmonic" if self.self_noise > 0 else "geometric")
        if self.max_snr < math.inf:
            lower = tones.min(axis=-2)
        return as_rows(average(tones, "arithmetic") * 1.0001), as_rows(lower * 0.9999)

    def load(self, curve: RateCurve, user: Ints, weights: Floats, limit: Floats, price: Floats) -> tuple[Floats, Ints]:
        power = water_fill_batch(cast(ShannonCurve, curve), user, weights.ravel(), limit, price)
        return power, np.zeros(user.shape, np.int64)
