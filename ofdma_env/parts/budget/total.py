"""One budget for all the users of a site."""

from typing import ClassVar, Literal

import numpy as np

from ofdma_env.numerics.arrays import Floats
from ofdma_env.parts.base import Watts
from ofdma_env.parts.budget.base import Budget
from ofdma_env.parts.sizes import Sizes

# In a network, a site's power levels in units of even power: off, -6 dB, 0 dB and +3 dB.
SITE_LEVELS = np.array([0, 0.25, 1, 2])


class TotalBudget(Budget):
    """The downlink: one limit on the sum of a site's power, in every slot."""

    per_user: ClassVar[bool] = False
    average: ClassVar[bool] = False
    kind: Literal["total", "average-total"] = "total"
    power: Watts

    def bound_is_tight(self) -> bool:
        return True

    def powers(self, users: int) -> Floats:
        return np.array([self.power])

    def levels(self, scenario: Sizes) -> Floats | None:
        if not scenario.cell.network:
            return None
        return SITE_LEVELS[scenario.subchannels >= SITE_LEVELS] * self.even_power(scenario)


class AverageTotalBudget(TotalBudget):
    """One store of `slots * power` for the episode."""

    average: ClassVar[bool] = True
    kind: Literal["average-total"] = "average-total"
