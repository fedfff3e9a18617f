"""Wong's schedulers that keep prices from slot to slot, found beforehand or learned (chapters 3 and 5).

Wong: A Unified Framework for Optimal Resource Allocation in Multiuser Multicarrier Wireless Systems.
"""

import functools
from typing import cast

import numpy as np

from ofdma_baselines.policies.imperfect_csi.wong import RuleDual
from ofdma_baselines.policy import Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.downlink.optimum import exclusive_choice
from ofdma_baselines.solvers.ergodic import order_statistic
from ofdma_baselines.solvers.ergodic.additive_prices import AdditivePrices
from ofdma_baselines.solvers.imperfect_csi.slot_rules import SLOT_RULES, default_slot_rule
from ofdma_baselines.solvers.problem import amount
from ofdma_env.api.basics import Floats, InputError, flag, one_of
from ofdma_env.api.kernels import LN2, choose, idle
from ofdma_env.api.scenarios import Fairness, Scenario

# The search for proportional weights takes a time cubic in the number of users who differ.
MOST_KINDS = 40
UPDATES = ("multiplicative", "additive", "additive-bits")
# Both constant steps of the text's simulations (5.4).
TEXT_STEP = 0.005


@functools.lru_cache(maxsize=64)
def offline_optimum(scenario: Scenario) -> order_statistic.ErgodicPoint:
    """The optimal prices for the fading distribution of a scenario that `OfflinePrices` fits."""
    link, objective, users = scenario.link, scenario.objective, scenario.users
    gain = np.array(scenario.cell.fixed_gain(users)) * (link.shannon_gap() or 1.0)
    budget = scenario.budget.powers(users)[0] / scenario.subchannels
    curve: order_statistic.Curve = order_statistic.WaterFilling()
    if (staircase := link.staircase()) is not None:
        curve = order_statistic.FadingInversion(staircase.bits, staircase.thresholds * staircase.backoff)
    if (shares := objective.rate_shares(users)) is not None:
        return order_statistic.proportional_optimum(curve, shares, gain, budget)
    weights = cast(Fairness, objective.fairness(users)).class_weights
    return order_statistic.weighted_optimum(curve, weights / weights.mean(), gain, budget)


class Priced(RuleDual):
    """Gives each subchannel to the largest surplus at the current prices, then moves them by a subgradient step.

    `power_price` is used with an average budget, and `rate_prices` with proportional rates. The steps are taken on
    their logarithms, with each constraint's miss as a part of its target, so they need no tuning to units. With `pace`
    the targets also make up, over the slots that are left, for what has been missed so far.
    """

    def __init__(self, pace: bool = True) -> None:
        self.pace = flag("pace", pace)

    def start(self) -> None:
        super().start()
        scenario, shares = self.scenario, self.scenario.objective.rate_shares(self.scenario.users)
        self.proportional = shares is not None
        self.shares = np.ones(scenario.users) if shares is None else shares / shares.mean()
        self.rate_prices: Floats = np.ones(scenario.users)
        self.power_price = 0.0
        self.typical_price = 1 / (LN2 * (scenario.nominal_power + 1 / scenario.typical_gain))
        self.subgradient = np.zeros(scenario.users + 1)  # averaged; the last entry is for power
        self.spent = self.last_spent = 0.0
        self.floor = scenario.rate_floor
        # A user who is seldom served sees a noisy subgradient, and takes smaller steps.
        self.step_scale = np.append(np.sqrt(self.shares / scenario.users), 1)

    def steps(self, slot: float) -> tuple[float, float]:
        """The step of the prices, and the weight of the newest subgradient in its average."""
        raise NotImplementedError

    def weights(self, observation: Observation) -> Floats:
        return self.rate_prices * self.waiting(observation) if self.proportional else super().weights(observation)

    def act(self, observation: Observation) -> Grants:
        slot = observation["time"][0]
        if slot > 0:
            self.learn(observation, slot)
        if not self.scenario.budget.average:
            return super().act(observation)
        curve, weights = self.curve(observation), self.weights(observation)
        if self.power_price == 0:  # nothing is known yet, so start from this slot's own price
            price = self.bracket(observation, curve, weights, self.powers[0]).price
            self.power_price = min(max(price, self.typical_price / 30), self.typical_price * 30)
        choice = idle(self.scenario.subchannels)
        spent = choose(curve, self.options(observation, weights), weights, np.full(1, self.power_price), choice)[1]
        # The store would scale an overdraft down, and every discrete rate in the slot would then fail.
        limit = observation["energy"][0] / self.scenario.slot_duration
        last = slot == self.scenario.slots - 1
        if self.pace and not last:  # one badly priced slot must not empty the store
            limit = min(limit, max(8 * self.powers[0], limit / 20))
        if limit <= 0:
            choice = idle(self.scenario.subchannels)
        elif spent > limit or (self.pace and last):
            choice = exclusive_choice(curve, self.bracket(observation, curve, weights, limit), weights, limit)
        self.last_spent = float(choice.powers.sum())
        self.spent += self.last_spent
        return self.exclusive(choice)

    def learn(self, observation: Observation, slot: float) -> None:
        """(5.23) to (5.27) on the logarithms, from the rates that were delivered and the power that was spent."""
        step, averaging = self.steps(slot)
        last, mean = observation["last_rate"], observation["mean_rate"]
        unit = mean.mean() + 1e-3 * self.floor
        miss = np.append((last.mean() - last / self.shares) / unit, self.last_spent / self.powers[0] - 1)
        if self.pace:
            behind = np.append(slot * (mean.mean() - mean / self.shares) / unit, self.spent / self.powers[0] - slot)
            miss += 1.5 * behind / (1.02 * self.scenario.slots - slot)
        self.subgradient += averaging * (miss - self.subgradient)
        factor = np.exp(np.clip(step * self.step_scale * self.subgradient, -1, 1))
        self.power_price = min(max(self.power_price * factor[-1], self.typical_price / 1e9), self.typical_price * 1e9)
        if self.proportional:
            prices = self.rate_prices * factor[:-1]
            self.rate_prices = np.maximum(prices * prices.size / (prices @ self.shares), 1e-30)


class OfflinePrices(Priced):
    """Starts from the prices that are optimal for Rayleigh fading. With `pace=False` they never move."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        if scenario.budget.per_user or not scenario.budget.average:
            return "an average total power budget"
        if scenario.cell.fixed_gain(scenario.users) is None or not scenario.fading.rayleigh_taps:
            return "a known distribution: a fixed cell and delay-line fading"
        if not scenario.csi.perfect or scenario.tones_per_subchannel > 1:
            return "perfect CSI and one tone in each subchannel"
        if not (scenario.link.plain_shannon() or scenario.link.staircase()):
            return "a staircase link, or a Shannon link with no self-noise or cap"
        return None

    def start(self) -> None:
        super().start()
        self.rate_prices, self.power_price, _, _ = offline_optimum(self.scenario)

    def learn(self, observation: Observation, slot: float) -> None:
        if self.pace:
            super().learn(observation, slot)

    def steps(self, slot: float) -> tuple[float, float]:
        return 10 / (self.scenario.slots + 100), 1.0


@register("weighted-ergodic-dual")
class WeightedErgodicDual(OfflinePrices):
    """Water-filling or fading inversion at a power price found beforehand by an integral."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fairness = scenario.objective.fairness(scenario.users)
        linear = fairness and fairness.alpha == 1 and scenario.objective.smooth()
        return super().unmet_need(scenario) if linear else "a weighted sum of rates: alpha=1 and no minimum rates"


@register("proportional-dual")
class ProportionalDual(OfflinePrices):
    """Weights and a power price found beforehand, so that the mean rates are in proportion."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        shares, gain = scenario.objective.rate_shares(scenario.users), scenario.cell.fixed_gain(scenario.users)
        if shares is None:
            return "proportional rates"
        if gain is not None and len(set(zip(shares, gain, strict=True))) > MOST_KINDS:
            return f"at most {MOST_KINDS} different pairs of share and mean gain"
        return super().unmet_need(scenario)


@register("adaptive-proportional")
class AdaptiveProportional(Priced):
    """Learns the weights and the power price by averaged subgradients, knowing no distribution.

    `rule` names the slot rule; by default it follows the link and the CSI. `step` and `averaging` are constants to
    use in place of the falling sequences (5.29) and (5.30). With any objective but proportional rates, the weights are
    the observed ones and only the power price is learned.

    `update="additive"` runs (5.23) and (5.24) as printed, from the text's start, with its steps and no pacing. Rates
    are then in bit/s/Hz of the whole band. With `"additive-bits"` they are in bits per symbol, as (5.34) sums them.
    """

    def __init__(
        self,
        rule: str | None = None,
        step: float | None = None,
        averaging: float | None = None,
        pace: bool | None = None,
        update: str = "multiplicative",
    ) -> None:
        self.update = one_of("update", update, UPDATES)
        self.additive = update != "multiplicative"
        super().__init__(not self.additive if pace is None else pace)
        if self.additive and self.pace:
            raise InputError(f'the {update} update has no pacing: leave pace out, or use update="multiplicative"')
        self.rule_name = None if rule is None else one_of("slot rule", rule, SLOT_RULES)
        for name, value in (("step", step), ("averaging", averaging)):
            if value is not None and not 0 < amount(name, value) <= 1:
                raise InputError(f"{name} must be above 0 and at most 1, got {value}")
        self.step, self.averaging = step, averaging

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        learns = scenario.budget.average or scenario.objective.rate_shares(scenario.users) is not None
        return super().unmet_need(scenario) if learns else "an average power budget or proportional rates"

    def start(self) -> None:
        self.rule_type = default_slot_rule(self.scenario) if self.rule_name is None else SLOT_RULES[self.rule_name]
        if (need := self.rule_type.unmet_need(self.scenario)) is not None:
            raise InputError(f"the slot rule {self.rule_name!r} needs {need}")
        super().start()
        if self.additive:
            self.printed = AdditivePrices(self.shares, float(self.powers[0]))
            self.unit = self.scenario.subchannels if self.update == "additive" else 1  # in bits per symbol
            self.adopt()

    def adopt(self) -> None:
        """Use the additive iteration's prices. The text's fixed weights sum to 1, and the observed ones average 1."""
        self.rate_prices = self.printed.weights
        self.power_price = self.printed.power_price * self.unit * (1 if self.proportional else self.scenario.users)

    def learn(self, observation: Observation, slot: float) -> None:
        if not self.additive:
            super().learn(observation, slot)
            return
        rates = observation["last_rate"] / (self.link.scale * self.unit)
        self.printed.learn(rates, self.last_spent, *self.steps(slot))
        self.adopt()

    def steps(self, slot: float) -> tuple[float, float]:
        if self.additive:
            return self.step or TEXT_STEP, self.averaging or TEXT_STEP
        return self.step or 10 / (60 + slot), self.averaging or 2 / (1 + slot**0.4)
