"""Reports with Gaussian noise."""

from typing import Literal

import numpy as np
from pydantic import Field

from ofdma_env.numerics.arrays import Floats, Ints
from ofdma_env.parts.base import NonNegative
from ofdma_env.parts.csi.base import Csi, Reporter
from ofdma_env.parts.fading.base import FadingProcess, power_of
from ofdma_env.parts.sizes import Sizes


class NoisyCsi(Csi):
    """Each tone's response plus white Gaussian noise of `noise_variance`, in units of gain (Wang and Giannakis)."""

    kind: Literal["noisy"] = "noisy"
    noise_variance: NonNegative = Field(description="in SNR per watt, like a gain", examples=[1.0])

    def start(self, scenario: Sizes, fading: FadingProcess, mean_gain: Floats) -> Reporter:
        return NoisyReporter(self, scenario, fading, mean_gain)


class NoisyReporter(Reporter):
    def __init__(self, csi: NoisyCsi, scenario: Sizes, fading: FadingProcess, mean_gain: Floats) -> None:
        super().__init__(csi, scenario, fading, mean_gain)
        self.deviation = np.sqrt(csi.noise_variance / mean_gain).astype(np.float32)[:, :, None, None]

    def estimate(self, slots: Ints, true_gain: Floats) -> Floats:
        noise = self.fading.draws.complex_normal("report noise", slots, true_gain.shape[2:])
        return power_of(self.fading.response(slots) + self.deviation * noise, self.mean_gain)
