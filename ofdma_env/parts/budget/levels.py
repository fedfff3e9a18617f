"""A few power levels on each subchannel of each site."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.jit import kernel
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.base import Watts
from ofdma_env.parts.budget.base import Budget
from ofdma_env.parts.budget.meters import Meter
from ofdma_env.parts.sizes import Sizes


class PowerLevels(Budget):
    """On each subchannel a site sends one of the `power_levels`, which are shares of `power` watts."""

    per_user: ClassVar[bool] = False
    average: ClassVar[bool] = False
    kind: Literal["power-levels"] = "power-levels"
    power: Watts
    power_levels: Annotated[tuple[float, ...], Field(min_length=2, max_length=16)] = (0.0, 1 / 16, 1 / 4, 1.0)

    def check(self, scenario: Sizes) -> None:
        if not scenario.cell.network:
            raise InputError("the power-levels budget needs a cell with sites: cell='hexagonal' or 'fixed-sites'")
        if (self.power_levels[0], self.power_levels[-1]) != (0, 1) or (np.diff(self.power_levels) < 1e-6).any():
            raise InputError(f"power_levels must rise from 0 to 1, got {list(self.power_levels)}")

    def bound_is_tight(self) -> bool:
        return True

    def levels(self) -> Floats:
        return self.power * np.array(self.power_levels)

    def powers(self, users: int) -> Floats:
        return np.array([self.power])

    def even_power(self, users: int, subchannels: int) -> float:
        return self.power

    def start(self, scenario: Sizes, envs: int) -> Meter:
        return LevelMeter(scenario, self.levels(), envs)


@kernel
def _round_down(user: Ints, power: Floats, levels: Floats, users: int) -> tuple[Floats, Array]:
    envs, sites, subchannels = power.shape
    spent, over = np.zeros((envs, users)), np.zeros(envs, np.bool_)
    for env in range(envs):
        for site in range(sites):
            for n in range(subchannels):
                level = 0
                for i in range(1, levels.size):
                    level += power[env, site, n] >= levels[i] * (1 - 1e-6)  # allows for float32 rounding
                over[env] |= power[env, site, n] > levels[-1] * (1 + 1e-6)
                power[env, site, n] = levels[level]
                spent[env, user[env, site, n]] += levels[level]
    return spent, over


class LevelMeter(Meter):
    """Rounds each power down to a level."""

    def __init__(self, scenario: Sizes, levels: Floats, envs: int) -> None:
        super().__init__(scenario, levels[-1:], envs)
        self.levels = levels

    def spend(self, allocation: Allocation) -> tuple[Floats, Array]:
        return _round_down(allocation.user, allocation.power, self.levels, self.users)

    def within_limit(self, allocation: Allocation) -> Allocation:
        copy = allocation._replace(power=allocation.power.copy())
        self.spend(copy)
        return copy
