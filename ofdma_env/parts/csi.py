"""What the scheduler is told about the channel."""

from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from ofdma_env.arrays import Floats, Ints
from ofdma_env.numerics.tones import average
from ofdma_env.parts.base import NonNegative, Part
from ofdma_env.parts.fading import FadingProcess, power_of

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario


class Reporter:
    """Makes one episode's reports. This one tells the truth."""

    # The variance of the true response around the reported one, [cell, user, subchannel], where it is known.
    error_variance: Floats | None = None

    def __init__(self, scenario: "Scenario", fading: FadingProcess, mean_gain: Floats) -> None:
        self.scenario = scenario
        self.fading = fading
        self.mean_gain = mean_gain

    def report(self, slots: Ints, true_gain: Floats) -> Floats:
        """Float32 `[slot, cell, user, subchannel]`, given the true gain of each tone in those slots."""
        return average(self.estimate(slots, true_gain), self.scenario.csi.average)

    def estimate(self, slots: Ints, true_gain: Floats) -> Floats:
        """The gain of each tone as the scheduler believes it to be."""
        return true_gain


class Csi(Part):
    """`average` is the mean over a subchannel's tones that gets reported."""

    perfect: ClassVar[bool] = False
    has_error_variance: ClassVar[bool] = False
    average: Literal["arithmetic", "geometric", "harmonic"] = "geometric"

    def start(self, scenario: "Scenario", fading: FadingProcess, mean_gain: Floats) -> Reporter:
        return Reporter(scenario, fading, mean_gain)


class PerfectCsi(Csi):
    """The current slot's gain."""

    perfect: ClassVar[bool] = True
    kind: Literal["perfect"] = "perfect"


class NoisyCsi(Csi):
    """Each tone's response plus white Gaussian noise of `noise_variance`, in units of gain (Wang and Giannakis)."""

    kind: Literal["noisy"] = "noisy"
    noise_variance: NonNegative

    def start(self, scenario: "Scenario", fading: FadingProcess, mean_gain: Floats) -> Reporter:
        return NoisyReporter(scenario, fading, mean_gain, self.noise_variance)


class NoisyReporter(Reporter):
    def __init__(self, scenario: "Scenario", fading: FadingProcess, mean_gain: Floats, variance: float) -> None:
        super().__init__(scenario, fading, mean_gain)
        self.deviation = np.sqrt(variance / mean_gain).astype(np.float32)[:, :, None, None]

    def estimate(self, slots: Ints, true_gain: Floats) -> Floats:
        noise = self.fading.draws.complex_normal("report noise", slots, true_gain.shape[2:])
        return power_of(self.fading.response(slots) + self.deviation * noise, self.mean_gain)
