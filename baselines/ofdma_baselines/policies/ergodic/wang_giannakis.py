"""Wang and Giannakis: Resource Allocation for Wireless Multiuser OFDM Networks."""

from typing import ClassVar, cast

import numpy as np

from ofdma_baselines.bounds.ergodic_prices import ergodic_prices
from ofdma_baselines.policies.ergodic.additive_prices import AdditiveDual, AdditivePrices, AdditivePrimalDual
from ofdma_baselines.policies.ergodic.rate_prices import (
    DualPrices,
    PrimalDualPrices,
    ProportionalPrices,
    RatePrices,
    TokenPrices,
)
from ofdma_baselines.policies.general.classic import EqualPower
from ofdma_baselines.policies.slot.huang_downlink import DualOptimal
from ofdma_baselines.policies.slot.huang_uplink import UplinkDualOptimal
from ofdma_baselines.policy import Baseline, Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.problem import amount
from ofdma_env.api.basics import Floats, InputError, one_of
from ofdma_env.api.kernels import choose, everyone, idle
from ofdma_env.api.scenarios import Pacer, Scenario

ADDITIVE_STEP = 1e-3  # the paper gives none. This one suits its cell.


class GreedyWaterFilling(Baseline):
    """Each subchannel goes to the largest `weight * rate - price * power` (Lemma 1)."""

    def fill(self, observation: Observation, weights: Floats, prices: Floats, limit: Floats) -> tuple[Grants, Floats]:
        """The grants, within `limit[group]` watts, and what each group spends."""
        scenario, curve, groups = self.scenario, self.curve(observation), len(self.powers)
        weights, choice = weights * self.waiting(observation), idle(scenario.subchannels)
        if groups == 1:
            options = self.options(observation, weights)
        else:
            weights = weights * (limit > 0)
            options = everyone(scenario.users, scenario.subchannels, self.link.levels)
        choose(curve, options, weights, prices, choice)
        user, power, mcs = choice.rows, choice.powers, choice.levels
        last = observation["time"][0] == scenario.slots - 1  # what is left is then free
        if last or (np.bincount(user % groups, power, groups) > limit).any():
            (power,), (mcs,) = self.link.load(curve, user[None], weights, limit[None], prices[None] * (not last))
        return self.grants(user, power, mcs), np.bincount(user % groups, power, groups).astype(float)

    def energy_left(self, observation: Observation) -> Floats:
        """`[group]`, in watts for one slot."""
        return observation["energy"] / self.scenario.slot_duration


@register("ergodic-dual")
class ErgodicDual(GreedyWaterFilling):
    """Fixed prices of rate and power, found beforehand from the channel's distribution."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        if not scenario.budget.average:
            return "an average power budget"
        if scenario.cell.fixed_gain(scenario.users) is None:
            return "fixed mean gains, so that it knows the channel's distribution"
        return None if scenario.traffic.unlimited else "full buffers"

    def start(self) -> None:
        self.weights, self.power_prices, _ = (values.copy() for values in ergodic_prices(self.scenario))

    def act(self, observation: Observation) -> Grants:
        return self.fill(observation, self.weights, self.power_prices, self.energy_left(observation))[0]


class Adaptive(Baseline):
    """Learns rate prices online. A `step` replaces the automatic steps by that constant, relative one."""

    fair_prices: ClassVar[type[RatePrices]]  # for an alpha-fair objective
    proportional_prices: ClassVar[type[RatePrices] | None] = None

    def __init__(self, step: float | None = None) -> None:
        self.step = None if step is None else amount("step", step)
        if self.step is not None and not 0 < self.step <= 0.5:
            raise InputError(f"step must be above 0 and at most 0.5, got {step}")

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        kinds = "alpha-fair or proportional" if cls.proportional_prices else "alpha-fair"
        return None if cls.learner(scenario) else f"an {kinds} objective"

    @classmethod
    def learner(cls, scenario: Scenario) -> type[RatePrices] | None:
        if scenario.objective.rate_shares(scenario.users) is not None:
            return cls.proportional_prices
        return cls.fair_prices if scenario.objective.fairness(scenario.users) else None

    def start(self) -> None:
        super().start()
        self.rate_prices = cast(type[RatePrices], self.learner(self.scenario))(self.scenario, self.step)


class AdaptivePower(Adaptive, GreedyWaterFilling):
    """Under an average budget the price of power is learned too. A slot with its own budget is solved under it.

    `update="additive"` runs the rule as printed, where `step` has units and is 0.001 unless given.
    """

    additive_prices: ClassVar[type[AdditivePrices]]

    def __init__(self, step: float | None = None, update: str = "multiplicative") -> None:
        super().__init__(step)
        self.additive = one_of("update", update, ("multiplicative", "additive")) == "additive"

    def start(self) -> None:
        if self.additive:
            self.prices = self.additive_prices(self.scenario, self.powers, self.step or ADDITIVE_STEP)
            return
        super().start()
        if self.scenario.budget.average:
            self.pacer = Pacer(self.scenario, self.powers, 1, self.step)
        else:
            self.solver = UplinkDualOptimal() if self.scenario.budget.per_user else DualOptimal()
            self.solver.reset(self.scenario, self.rng)

    def act(self, observation: Observation) -> Grants:
        if self.additive:
            return self._act_as_printed(observation)
        self.weights = self.rate_prices(observation)
        if not self.scenario.budget.average:
            return self.solver.act(observation | {"weights": self.weights})
        allowance = self.allowance(observation)
        self.power_prices = self.pacer.price(self.weights[None], observation["gain"][None])[0]
        limit = self.pacer.limit(self.energy_left(observation), allowance)
        grants, spent = self.fill(observation, self.weights, self.power_prices, limit)
        self.pacer.update(spent, allowance)
        return grants

    def _act_as_printed(self, observation: Observation) -> Grants:
        """Algorithm 2. It learns from the rates that the reported channel promises, and knows no horizon."""
        self.weights, self.power_prices = self.prices.current(observation["gain"])
        grants, spent = self.fill(observation, self.weights, self.power_prices, self.energy_left(observation))
        planned = self.link.plan(self.curve(observation), grants["user"], grants["power"])[0]
        self.prices.learn(np.bincount(grants["user"][0], planned[0], self.scenario.users).astype(float), spent)
        return grants


@register("stochastic-dual")
class StochasticDual(AdaptivePower):
    """Prices of rate and power learned online by a stochastic dual gradient."""

    fair_prices, proportional_prices, additive_prices = DualPrices, ProportionalPrices, AdditiveDual


@register("greedy-primal-dual")
class GreedyPrimalDual(AdaptivePower):
    """The utility's gradient at averaged rates, plus virtual queues for the constraints."""

    fair_prices, additive_prices = PrimalDualPrices, AdditivePrimalDual


@register("gradient-scheduling")
class GradientScheduling(Adaptive, EqualPower):
    """The utility's gradient at equal power, with tokens for minimum rates."""

    fair_prices = TokenPrices

    def weights(self, observation: Observation) -> Floats:
        return self.rate_prices(observation)
