"""How much power may be spent, and by whom."""

import math
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from ofdma_env import fields
from ofdma_env.allocation import Allocation
from ofdma_env.arrays import Array, Floats
from ofdma_env.numerics.jit import kernel
from ofdma_env.parts.base import Part, PerUser, Positive, per_user

if TYPE_CHECKING:
    from ofdma_env.scenario import Scenario


class Budget(Part):
    """`power` is in watts. A group is whoever shares one budget: all the users, or each one alone."""

    per_user: ClassVar[bool]
    average: ClassVar[bool]

    def powers(self, users: int) -> Floats:
        """`[group]`."""
        raise NotImplementedError

    def start(self, scenario: "Scenario", cells: int) -> "Meter":
        return (EnergyStore if self.average else Meter)(scenario, cells)


class TotalBudget(Budget):
    """The downlink: one limit on the sum of all power, in every slot."""

    per_user: ClassVar[bool] = False
    average: ClassVar[bool] = False
    kind: Literal["total", "average-total"] = "total"
    power: Positive

    def powers(self, users: int) -> Floats:
        return np.array([self.power])


class PerUserBudget(Budget):
    """The uplink: a limit on each user's power, in every slot."""

    per_user: ClassVar[bool] = True
    average: ClassVar[bool] = False
    kind: Literal["per-user", "average-per-user"] = "per-user"
    power: PerUser[Positive]

    def powers(self, users: int) -> Floats:
        return per_user(self.power, users)


class AverageTotalBudget(TotalBudget):
    """One store of `slots * power` for the episode."""

    average: ClassVar[bool] = True
    kind: Literal["average-total"] = "average-total"


class AveragePerUserBudget(PerUserBudget):
    """A store of `slots * power` for each user."""

    average: ClassVar[bool] = True
    kind: Literal["average-per-user"] = "average-per-user"


@kernel
def _enforce(allocation: Allocation, limit: Floats, users: int) -> tuple[Floats, Array]:
    """Scale the grants of each group that is over its limit. Return `[cell, user]` watts and a flag per cell."""
    user, power = allocation.user, allocation.power
    cells, groups = limit.shape
    spent, over = np.zeros((cells, users)), np.zeros(cells, np.bool_)
    asked = np.empty(groups)
    for cell in range(cells):
        for group in range(groups):
            asked[group] = 0.0
        for layer in range(user.shape[1]):
            for n in range(user.shape[2]):
                asked[user[cell, layer, n] if groups > 1 else 0] += power[cell, layer, n]
        for layer in range(user.shape[1]):
            for n in range(user.shape[2]):
                group = user[cell, layer, n] if groups > 1 else 0
                if asked[group] > limit[cell, group]:
                    power[cell, layer, n] *= limit[cell, group] / asked[group]
                    over[cell] |= asked[group] > limit[cell, group] * (1 + 1e-6)  # more than float32 rounding
                spent[cell, user[cell, layer, n]] += power[cell, layer, n]
    return spent, over


class Meter:
    """Enforces a budget that is the same in every slot. Arrays are `[cell, group]`."""

    def __init__(self, scenario: "Scenario", cells: int) -> None:
        self.users = scenario.users
        self.limit = np.tile(scenario.budget.powers(scenario.users), (cells, 1))  # the most this slot may spend
        self.allowance = self.limit  # what it spends at a steady pace
        self.price = np.zeros(self.limit.shape)
        self.fields: dict[str, fields.Field] = {}

    def offer(self) -> tuple[Floats, Floats]:
        """The most power, and its price, when the environment does the power control."""
        return self.limit, self.price

    def spend(self, allocation: Allocation) -> tuple[Floats, Array]:
        """Scale the allocation into the budget, in place. Return each user's watts, and which cells were over."""
        return _enforce(allocation, self.limit, self.users)

    def observe(self) -> dict[str, Array]:
        return {}


class EnergyStore(Meter):
    """An average budget. Its price rises when a slot spends more than its even share of what is left."""

    def __init__(self, scenario: "Scenario", cells: int) -> None:
        super().__init__(scenario, cells)
        self.slots, self.slot, self.duration = scenario.slots, 0, scenario.slot_duration
        self.limit = self.limit * self.slots
        self.full = self.limit[0].copy()
        self.first_price = 1 / (math.log(2) * (scenario.nominal_power + 1 / scenario.typical_gain))
        self.price = self.price + self.first_price
        self.fields = {"energy": fields.linear(self.full.shape, self.full.max() * self.duration)}

    def offer(self) -> tuple[Floats, Floats]:
        if self.slot == self.slots - 1:
            return self.limit, np.zeros(self.limit.shape)
        # The peak keeps a user who has long gone unscheduled from emptying the store at once.
        return np.minimum(self.limit, (8 + 4 * len(self.full)) * self.allowance), self.price

    def spend(self, allocation: Allocation) -> tuple[Floats, Array]:
        spent, over = super().spend(allocation)
        by_group = spent if len(self.full) > 1 else spent.sum(axis=1, keepdims=True)
        pace = np.minimum(by_group / np.maximum(self.allowance, 1e-300), 8 + 4 * len(self.full))
        step = max(0.5 / (1 + self.slot) ** 0.7, 0.005) / math.sqrt(len(self.full))
        self.price = np.clip(self.price * np.exp(step * (pace - 1)), self.first_price / 1e9, self.first_price * 1e9)
        self.slot += 1
        self.limit = np.maximum(self.limit - by_group, 0)
        self.allowance = self.limit / max(self.slots - self.slot, 1)
        return spent, over

    def observe(self) -> dict[str, Array]:
        return {"energy": self.limit * self.duration}
