"""How much power may be spent, and by whom."""

from typing import ClassVar

import numpy as np

from ofdma_env.numerics.arrays import Floats
from ofdma_env.parts.base import Part
from ofdma_env.parts.budget.meters import EnergyStore, Meter
from ofdma_env.parts.sizes import Sizes


class Budget(Part):
    """`power` is in watts. A group is whoever shares one budget: a site's users, or each user alone."""

    per_user: ClassVar[bool]
    average: ClassVar[bool]

    @property
    def total_per_slot(self) -> bool:
        return not (self.per_user or self.average)

    @property
    def per_user_per_slot(self) -> bool:
        return self.per_user and not self.average

    def powers(self, users: int) -> Floats:
        """`[1]` for the budget that each site has, or `[user]`."""
        raise NotImplementedError

    def limits(self, users: int) -> Floats:
        """In the same shape: the most that a group may spend in a slot, or on average. It may be infinite."""
        return self.powers(users)

    def levels(self, scenario: Sizes) -> Floats | None:
        """The watts that a site may send on a subchannel, from 0 up, if it has only those."""
        return None

    def even_power(self, scenario: Sizes) -> float:
        """Watts on one subchannel when the whole budget is spread evenly."""
        powers = self.powers(scenario.users)
        return float(powers.sum()) / max(scenario.subchannels, len(powers))

    def start(self, scenario: Sizes, envs: int) -> Meter:
        powers = np.tile(self.limits(scenario.users), scenario.sites)
        return (EnergyStore if self.average else Meter)(scenario, powers, envs)
