"""A budget for each user."""

from typing import ClassVar, Literal

from pydantic import Field

from ofdma_env.numerics.arrays import Floats
from ofdma_env.parts.base import PerUser, Positive, per_user
from ofdma_env.parts.budget.base import Budget


class PerUserBudget(Budget):
    """The uplink: a limit on each user's power, in every slot."""

    per_user: ClassVar[bool] = True
    average: ClassVar[bool] = False
    kind: Literal["per-user", "average-per-user"] = "per-user"
    power: PerUser[Positive] = Field(description="each user's watts", examples=[0.2])

    def bound_is_tight(self) -> bool:
        return True

    def powers(self, users: int) -> Floats:
        return per_user(self.power, users)


class AveragePerUserBudget(PerUserBudget):
    """A store of `slots * power` for each user."""

    average: ClassVar[bool] = True
    kind: Literal["average-per-user"] = "average-per-user"
