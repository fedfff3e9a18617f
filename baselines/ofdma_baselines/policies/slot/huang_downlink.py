"""Huang, Subramanian, Agrawal and Berry: Downlink Scheduling and Resource Allocation for OFDM Systems."""

import numpy as np

from ofdma_baselines.policies.general.classic import EqualPower
from ofdma_baselines.policies.general.gradient import Gradient
from ofdma_baselines.policy import Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.downlink.optimum import exclusive_choice
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import TOLERANCE, Bracket, RateCurve, first_guess, search
from ofdma_env.api.scenarios import Scenario


class Downlink(Gradient):
    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return None if scenario.budget.total_per_slot else "a total power budget in each slot"


class SlotDual(Downlink):
    """Maximises `weights . rate` in each slot by a search for the price of power (section III-A)."""

    def start(self) -> None:
        self.price = 0.0

    def bracket(self, observation: Observation, curve: RateCurve, weights: Floats, budget: float) -> Bracket:
        options = self.options(observation, weights)
        start = self.price if self.price > 1e-100 else first_guess(weights, options, budget)
        bracket = search(curve, options, weights, budget, start, 0.0, TOLERANCE, None)
        self.price = bracket.price
        return bracket

    def act(self, observation: Observation) -> Grants:
        curve, weights, budget = (self.curve(observation), self.weights(observation), self.allowance(observation)[0])
        bracket = self.bracket(observation, curve, weights, budget)
        if self.layers > 1:
            return self.shared(bracket.over, bracket.under, bracket.mix)
        return self.exclusive(exclusive_choice(curve, bracket, weights, budget))


@register("dual-optimal")
class DualOptimal(SlotDual):
    """The slot's dual optimum, rounded to one user per subchannel, with power re-optimised."""


@register("dual-time-sharing")
class DualTimeSharing(SlotDual):
    """The slot's exact optimum when users may share a subchannel in time: a reference, not a rival."""

    layers = 2


@register("heuristic-1")
class Heuristic1(Downlink, EqualPower):
    """The largest weighted rate at equal power, with equal power."""


@register("heuristic-2")
class Heuristic2(Downlink, EqualPower):
    """The users of heuristic-1, with optimal power."""

    def act(self, observation: Observation) -> Grants:
        user = self.assign(observation)[0]
        weights = self.weights(observation) * self.waiting(observation)
        limit = self.powers[None]
        power, mcs = self.link.load(self.curve(observation), user[None], weights, limit, np.zeros(limit.shape))
        return self.grants(user, power, mcs)
