"""What an action's choice of power means, in watts. Arrays are `[env * site, subchannel]`."""

from typing import Any

import numpy as np

from ofdma_env.core.simulator import Simulator
from ofdma_env.numerics.arrays import Array, Floats, Ints

# The `joint` action's power levels, in units of an even split of the budget.
POWER_LEVELS = np.array([0.25, 0.5, 1.0, 2.0, 4.0])


class AnyWatts:
    """Where any power may be sent, an action scales an even split of the budget among the subchannels in use."""

    choices = len(POWER_LEVELS)
    splits_budget = True

    def even(self, simulator: Simulator, user: Ints) -> Floats:
        """A shared budget is spread over the whole band, and a user's own over its subchannels."""
        if simulator.meter.per_user:
            return self._split(simulator, user, np.ones(user.shape, bool))
        return (simulator.meter.allowance / user.shape[1]).repeat(user.shape[1], axis=1)

    def of_choice(self, simulator: Simulator, user: Ints, used: Any, choice: Ints) -> Floats:
        return POWER_LEVELS[choice] * self._split(simulator, user, used)

    def of_number(self, simulator: Simulator, user: Ints, number: Floats) -> Floats:
        """A number a from -1 to 1 means `(1 + a)^2` times an even split."""
        factor = (1 + number.clip(-1, 1)) ** 2
        return factor * self._split(simulator, user, factor > 0)

    def _split(self, simulator: Simulator, user: Ints, used: Array) -> Floats:
        allowance = simulator.meter.allowance
        group = np.arange(len(user))[:, None] * allowance.shape[1] + user % allowance.shape[1]
        held = np.bincount(group[used], minlength=allowance.size)
        return used * allowance.ravel()[group] / np.maximum(held[group], 1)


class FixedLevels:
    """Where a site has only a few levels, an action picks one. The first is silence."""

    splits_budget = False

    def __init__(self, levels: Floats, even_power: float) -> None:
        self.levels, self.choices, self.even_power = levels, len(levels), even_power

    def even(self, simulator: Simulator, user: Ints) -> Floats:
        return np.full(user.shape, self.even_power)

    def of_choice(self, simulator: Simulator, user: Ints, used: Any, choice: Ints) -> Floats:
        return self.levels[choice]

    def of_number(self, simulator: Simulator, user: Ints, number: Floats) -> Floats:
        """The levels share the range from -1 to 1 evenly."""
        return self.levels[np.searchsorted(np.linspace(-1, 1, self.choices + 1)[1:-1], number, side="right")]
