"""Aggarwal, Assaad, Koksal and Schniter: Joint Scheduling and Resource Allocation in the OFDMA Downlink."""

from typing import cast

import numpy as np

from ofdma_baselines.policy import Baseline, Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.goodput.brute_force import best_allocation, check_size, wants_brute_force
from ofdma_baselines.solvers.goodput.optimum import goodput_slot
from ofdma_baselines.solvers.goodput.sra import Sra
from ofdma_baselines.solvers.problem import amount
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import Bracket
from ofdma_env.api.scenarios import GoodputModel, Scenario


class GoodputDownlink(Baseline):
    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.link.goodput_tables(scenario.users) and scenario.budget.total_per_slot
        return None if fits else "the goodput link and a total power budget in each slot"


class ExpectedGoodput(GoodputDownlink):
    """Maximises the slot's expected weighted goodput.

    A `tolerance` above 0, in bit per channel use per watt, runs the paper's bisection. The paper takes `0.3 / power`.
    """

    def __init__(self, tolerance: float = 0.0) -> None:
        self.tolerance = amount("tolerance", tolerance)

    def start(self) -> None:
        self.price = 0.0
        self.tables = cast(GoodputModel, self.link).tables
        self.no_error = np.zeros((self.scenario.users, self.scenario.subchannels))

    def problem(self, observation: Observation) -> Sra:
        variance = observation.get("error_variance", self.no_error)
        weights = observation["weights"] * self.waiting(observation)
        return goodput_slot(observation["gain"], variance, weights, float(self.powers[0]), self.tables)

    def narrow(self, observation: Observation) -> tuple[Sra, Bracket]:
        slot = self.problem(observation)
        bracket = slot.narrow(self.tolerance, self.price)[0]
        self.price = bracket.price
        return slot, bracket


@register("csra")
class Csra(ExpectedGoodput):
    """The best expected goodput when users or MCS may share a subchannel: a reference."""

    layers = 2

    def act(self, observation: Observation) -> Grants:
        slot, bracket = self.narrow(observation)
        bracket = slot.csra(bracket)
        return self.shared(bracket.over, bracket.under, bracket.mix)


@register("dsra")
class Dsra(ExpectedGoodput):
    """csra rounded to one user and one MCS per subchannel, with power re-optimised.

    `brute_force` tries every allocation instead, which is exact. It refuses a scenario with more than a million.
    """

    def __init__(self, tolerance: float = 0.0, brute_force: bool = False) -> None:
        super().__init__(tolerance)
        self.brute_force = wants_brute_force(brute_force, self.tolerance)

    def start(self) -> None:
        super().start()
        if self.brute_force:
            check_size(self.scenario.users, self.link.levels, self.scenario.subchannels)

    def act(self, observation: Observation) -> Grants:
        if self.brute_force:
            return self.exclusive(best_allocation(self.problem(observation)))
        slot, bracket = self.narrow(observation)
        return self.exclusive(slot.dsra(bracket, self.tolerance))


@register("fp-rus")
class FixedPowerRandomUser(GoodputDownlink):
    """A random user at equal power, with the MCS that suits that user's mean gain."""

    def start(self) -> None:
        self.gain_sum, self.seen = np.zeros(self.scenario.users), 0

    def mean_gain(self, observation: Observation) -> Floats:
        """`[user]`. Where each episode draws its own, the reports so far stand in for it."""
        if (fixed := self.scenario.cell.fixed_gain(self.scenario.users)) is not None:
            return fixed * self.scenario.fading.typical_gain()
        self.gain_sum += (observation["gain"] + observation.get("error_variance", 0.0)).mean(axis=1)
        self.seen += 1
        return self.gain_sum / self.seen

    def act(self, observation: Observation) -> Grants:
        shape, waiting = observation["gain"].shape, np.flatnonzero(self.waiting(observation))
        user = self.rng.choice(waiting, shape[1]) if waiting.size else np.zeros(shape[1], np.int64)
        # Rayleigh fading is an estimate of 0 with all of the mean gain as its error.
        curve = self.link.curve(np.zeros(shape), np.full(shape, self.mean_gain(observation)[:, None]))
        power = np.full(shape[1], self.powers[0] / shape[1] if waiting.size else 0.0)
        return self.grants(user, power, self.link.plan(curve, user[None], power[None])[1])
