"""Enforcing a budget, slot by slot."""

from collections.abc import Mapping

import numpy as np

from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.jit import kernel
from ofdma_env.parts import fields
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.budget.pacing import Pacer
from ofdma_env.parts.sizes import Sizes


@kernel
def _scale_down(user: Ints, power: Floats, limit: Floats, spent: Floats, over: Array) -> None:
    """Scale the grants of each group that is over its limit. Add up `spent[env, user]`, and flag `over[env]`."""
    (envs, sites, layers, subchannels), groups = power.shape, limit.shape[1]
    asked = np.empty(groups)
    for env in range(envs):
        for group in range(groups):
            asked[group] = 0.0
        for site, layer in np.ndindex(sites, layers):
            for n in range(subchannels):
                asked[user[env, site, layer, n] if groups > sites else site] += power[env, site, layer, n]
        for site, layer in np.ndindex(sites, layers):
            for n in range(subchannels):
                holder = user[env, site, layer, n]
                group = holder if groups > sites else site
                if asked[group] > limit[env, group]:
                    power[env, site, layer, n] *= limit[env, group] / asked[group]
                    over[env] |= asked[group] > limit[env, group] * (1 + 1e-6)  # more than float32 rounding
                spent[env, holder] += power[env, site, layer, n]


@kernel
def _round_down(user: Ints, power: Floats, limit: Floats, spent: Floats, over: Array, levels: Floats) -> None:
    """As `_scale_down`, but each power goes down to a level. Over its limit, a site lowers its loudest subchannels."""
    envs, sites, _, subchannels = power.shape
    level = np.empty(subchannels, np.int64)
    for env in range(envs):
        for site in range(sites):
            total = 0.0
            for n in range(subchannels):
                asked, reached = power[env, site, 0, n], 0
                for i in range(1, levels.size):
                    reached += asked >= levels[i] * (1 - 1e-6)  # allows for float32 rounding
                over[env] |= asked > levels[-1] * (1 + 1e-6)
                level[n], total = reached, total + levels[reached]
            while total > limit[env, site] + 1e-9 * levels[1] and level.any():
                n = int(level.argmax())
                total -= levels[level[n]] - levels[level[n] - 1]
                level[n], over[env] = level[n] - 1, True
            for n in range(subchannels):
                power[env, site, 0, n] = levels[level[n]]
                spent[env, user[env, site, 0, n]] += levels[level[n]]


class Meter:
    """Enforces a budget that is the same in every slot. Arrays are `[env, group]`, and `group[user]` is a user's."""

    def __init__(self, scenario: Sizes, powers: Floats, envs: int) -> None:
        self.users, self.per_user, self.radio = scenario.users, scenario.budget.per_user, scenario.radio
        self.group = np.arange(self.users) if self.per_user else self.radio.serving
        self.duration = scenario.slot_duration
        self.limit = np.tile(powers, (envs, 1))  # the most this slot may spend
        self.allowance = self.limit  # what it spends at a steady pace
        self.price = np.zeros(self.limit.shape)
        self.fields: dict[str, fields.Field] = {}

    def offer(self, weights: Floats, gain: Floats) -> tuple[Floats, Floats]:
        """The most power, and its price, when the environment does the power control for these weights and gains."""
        return self.limit, self.price

    def spend(self, allocation: Allocation) -> tuple[Floats, Array]:
        """Scale the allocation into the budget, in place. Return each user's watts, and which envs were over."""
        return self._lower(allocation.user, allocation.power, self.limit)

    def within_limit(self, allocation: Allocation, known: Mapping[str, Array] | None = None) -> Allocation:
        """The allocation as `spend` would leave it, now or with the energy that is `known`. Nothing is changed."""
        power = allocation.power.copy()
        limit = known["energy"] / self.duration if known and "energy" in known else self.limit
        self._lower(allocation.user, power, limit)
        return allocation._replace(power=power)

    def observe(self) -> dict[str, Array]:
        return {}

    def _lower(self, user: Ints, power: Floats, limit: Floats) -> tuple[Floats, Array]:
        spent, over = np.zeros((len(user), self.users)), np.zeros(len(user), bool)
        if self.radio.levels is None:
            _scale_down(user, power, limit, spent, over)
        else:
            _round_down(user, power, limit, spent, over, self.radio.levels)
        return spent, over


class EnergyStore(Meter):
    """An average budget. Its price rises when a slot spends more than its even share of what is left."""

    def __init__(self, scenario: Sizes, powers: Floats, envs: int) -> None:
        super().__init__(scenario, powers, envs)
        self.slots, self.slot = scenario.slots, 0
        self.limit = self.limit * self.slots
        self.full = self.limit[0].copy()
        self.pacer = Pacer(scenario, powers, envs)
        energy = fields.linear(self.full.max() * self.duration)
        self.fields = fields.declare(scenario.axes, ("user",) if self.per_user else None, energy=energy)

    def offer(self, weights: Floats, gain: Floats) -> tuple[Floats, Floats]:
        if self.slot == self.slots - 1:  # what is left now is free
            return super().offer(weights, gain)
        return self.pacer.limit(self.limit, self.allowance), self.pacer.price(weights, gain)

    def spend(self, allocation: Allocation) -> tuple[Floats, Array]:
        spent, over = super().spend(allocation)
        by_group = spent if self.per_user else self.radio.site_sums(spent)
        self.pacer.update(by_group, self.allowance)
        self.slot += 1
        self.limit = np.maximum(self.limit - by_group, 0)
        self.allowance = self.limit / max(self.slots - self.slot, 1)
        return spent, over

    def observe(self) -> dict[str, Array]:
        return {"energy": self.limit * self.duration}
