"""What the scheduler is told about the channel."""

from collections.abc import Callable
from typing import ClassVar, Literal, cast

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats, Ints
from ofdma_env.numerics.draws import Draws
from ofdma_env.numerics.tones import average
from ofdma_env.parts.base import Part
from ofdma_env.parts.checks import check_repeats, checked
from ofdma_env.parts.fading.base import Fading, FadingProcess
from ofdma_env.parts.sizes import Sizes


class Reporter:
    """Makes one episode's reports. This one tells the truth."""

    # The variance of the true response around the reported one, [env, user, subchannel], where it is known.
    error_variance: Floats | None = None

    def __init__(self, csi: "Csi", scenario: Sizes, fading: FadingProcess, mean_gain: Floats) -> None:
        self.csi, self.scenario, self.fading, self.mean_gain = csi, scenario, fading, mean_gain

    def report(self, slots: Ints, true_gain: Floats) -> Floats:
        """Float32 `[slot, env, user, subchannel]`, given the true gain of each tone in those slots."""
        return average(self.estimate(slots, true_gain), self.csi.average)

    def estimate(self, slots: Ints, true_gain: Floats) -> Floats:
        """The gain of each tone as the scheduler believes it to be."""
        return true_gain


class Csi(Part):
    """Channel state information (CSI): what the scheduler is told about the channel.

    To write one, subclass this, give it a `kind`, and define `report`. The bound is then relaxed: it knows the truth.

    Args:
        kind: The name by which files and dicts choose the class. A subclass gives it a default of its own.
        average: The mean over a subchannel's tones that counts as its gain: `arithmetic`, `geometric` or `harmonic`.

    >>> from ofdma_env import Csi, make_scenario
    >>> class Late(Csi):
    ...     kind: str = "late"
    ...     def report(self, scenario, draws, slots, true_gain):
    ...         return true_gain(slots - 2)
    >>> make_scenario("OFDMA/Deadline-v0", csi=Late()).csi.kind
    'late'
    """

    perfect: ClassVar[bool] = False
    has_error_variance: ClassVar[bool] = False
    # Whether it is a `DelayedCqi`. Among several sites, every other kind reports on each link as if that were a user.
    measures_sinr: ClassVar[bool] = False
    average: Literal["arithmetic", "geometric", "harmonic"] = "geometric"

    def report(self, scenario: Sizes, draws: Draws, slots: Ints, true_gain: Callable[[Ints], Floats]) -> Floats:
        """The gains that the scheduler sees in these slots.

        Args:
            scenario: Gives the sizes and scales, such as `nominal_power`.
            draws: The source of all randomness.
            slots: `[slot]` numbers. A slot may be asked for again, in any order, and must come out the same.
            true_gain: Gives the true gains of any slots, also negative ones, in the shape and unit of the result.

        Returns:
            `[slot, env, user, subchannel]`, in SNR per watt.
        """
        raise InputError(f"{type(self).__name__} must define report()")

    def dry_run(self, scenario: Sizes) -> None:
        def reports(draws: Draws, slots: Ints) -> Floats:
            fading = cast(Fading, scenario.fading).start(scenario.links, draws)
            mean_gain = np.full((draws.envs, scenario.links.users), scenario.typical_gain)
            return self.start(scenario.links, fading, mean_gain).report(slots, fading.gain(slots, mean_gain))

        if not self.shipped():
            check_repeats(f"{type(self).__name__}.report", reports)

    def bound_is_tight(self) -> bool:
        return self.perfect

    def cqi_timing(self) -> tuple[int, int] | None:
        """With CQI: the slots between reports, and the reports from a measurement to the middle of its use."""
        return None

    def start(self, scenario: Sizes, fading: FadingProcess, mean_gain: Floats) -> Reporter:
        return OwnReporter(self, scenario, fading, mean_gain)


class OwnReporter(Reporter):
    """Asks the user's `Csi.report`."""

    def report(self, slots: Ints, true_gain: Floats) -> Floats:
        values = self.csi.report(self.scenario, self.fading.draws, slots.copy(), self._true_gain)
        name, shape = f"{type(self.csi).__name__}.report", (*true_gain.shape[:3], self.scenario.subchannels)
        return checked(name, values, "[slot, env, user, subchannel]", shape, 0, 1e30).astype(np.float32)

    def _true_gain(self, slots: Ints) -> Floats:
        return average(self.fading.gain(np.array(slots, np.int64, ndmin=1), self.mean_gain), self.csi.average)
