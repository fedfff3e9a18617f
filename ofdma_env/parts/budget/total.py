"""One budget for all the users."""

from typing import ClassVar, Literal

import numpy as np

from ofdma_env.numerics.arrays import Floats
from ofdma_env.parts.base import Watts
from ofdma_env.parts.budget.base import Budget


class TotalBudget(Budget):
    """The downlink: one limit on the sum of all power, in every slot."""

    per_user: ClassVar[bool] = False
    average: ClassVar[bool] = False
    kind: Literal["total", "average-total"] = "total"
    power: Watts

    def bound_is_tight(self) -> bool:
        return True

    def powers(self, users: int) -> Floats:
        return np.array([self.power])


class AverageTotalBudget(TotalBudget):
    """One store of `slots * power` for the episode."""

    average: ClassVar[bool] = True
    kind: Literal["average-total"] = "average-total"
