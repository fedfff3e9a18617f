"""Ways to learn, while playing, what a bit is worth to each user.

A fair objective depends on each user's mean rate over the episode, but a scheduler decides one slot at a time. A *rate
price* for each user joins the two: every slot maximises

    sum over users of price * rate

and at the right prices that also gives the best mean rates. Those prices are not known beforehand. So each class here
raises the price of a user who has had too little, and lowers that of one who has had too much.

Only the ratios of the prices matter. Every rate is in units of the scenario's fair rate:

    rate        what a user got in the last slot
    delivered   the sum of `rate` over the slots so far
    estimate    the mean rate at which a user is taken to settle
    min_rates   the mean rate that each user is promised, or 0
    step        the share of an error that one slot corrects, with no unit

The source is Wang and Giannakis, *Resource Allocation for Wireless Multiuser OFDM Networks*, sections IV-B and V. Their
steps add watts or bits to a price, and `additive_prices.py` has those. Here steps are relative, so one rule suits any
cell. Arrays are `[user]`.
"""

import abc
from typing import cast

import numpy as np

from ofdma_baselines.policy import Observation
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import MEMORY, Fairness, Scenario, constraint_step, power_mean

# Estimates stay within this factor of the fair rate, even for a user who can never be served.
REACH = 1e12
# Roughly, the percent by which a user's rate rises for one percent of price: less where each has its own power.
SHARED_POWER_ELASTICITY, OWN_POWER_ELASTICITY = 3.0, 1.0
# Early in an episode, the price of a constraint takes steps of this over the slot's number.
CONSTRAINT_BOLDNESS = 2.0
# Late in an episode, the price of a utility takes damped steps of this over the slots that are left.
ENDING_BOLDNESS = 0.3


class RatePrices(abc.ABC):
    """What all the schemes share: the record of what was delivered, and the sizes of the steps.

    With a constant `step`, a scheme acts as if the episode never ended. Without one, steps shrink as evidence builds
    up, and a constraint aims at what the rest of the episode must still deliver.
    """

    def __init__(self, scenario: Scenario, step: float | None) -> None:
        self.users, self.slots, self.step = scenario.users, scenario.slots, step
        self.unit = scenario.fair_rate  # bit/s
        self.slot, self.delivered = 0, np.zeros(scenario.users)

    def __call__(self, observation: Observation) -> Floats:
        """Learn from the last slot, and return this slot's positive prices, of mean 1. Call it once in each slot."""
        if observation["time"][0] > 0:
            rate = observation["last_rate"] / self.unit
            self.learn(rate)
            self.slot, self.delivered = self.slot + 1, self.delivered + rate
        prices = self.prices()
        return np.maximum(prices * (self.users / prices.sum()), 1e-100)

    @abc.abstractmethod
    def learn(self, rate: Floats) -> None:
        """Take one step, given the last slot's rates. They are not yet in `delivered`."""

    @abc.abstractmethod
    def prices(self) -> Floats:
        """The prices now, at any common scale."""

    def mean_rate(self) -> Floats:
        """The mean so far. It counts one slot at the fair rate before the first, so that it is never 0."""
        return (self.delivered + 1) / (self.slot + 1)

    def averaging_step(self) -> float:
        """The step that keeps a running mean. It has a floor, so that a long episode slowly forgets its start."""
        return self.step or max(1 / (self.slot + 2), 1 / (MEMORY * self.users))

    def constraint_step(self) -> float:
        """The step for a promised rate. It grows again near the end, when little time is left to make up a lag."""
        return self.step or constraint_step(self.slot, self.slots, self.users, CONSTRAINT_BOLDNESS)

    def needed(self, goal: Floats) -> Floats:
        """The rate to aim at for the episode's mean to be `goal`: `(goal * slots - delivered) / slots left`."""
        if self.step:
            return goal
        return np.maximum(goal * self.slots - self.delivered, 0) / max(self.slots - self.slot, 1)


class UtilityPrices(RatePrices):
    """What the schemes for an alpha-fair utility share.

    That utility is the sum over users of `share * mean rate^alpha / alpha`, or of `share * log(mean rate)` at alpha 0.
    The `shares` are the users' class weights, scaled to add up to 1. At the optimum a user's price is the utility's
    slope at its mean rate, plus a premium if it would otherwise miss its minimum rate.
    """

    def __init__(self, scenario: Scenario, step: float | None) -> None:
        super().__init__(scenario, step)
        fairness = cast(Fairness, scenario.objective.fairness(self.users))
        self.alpha, self.shortfall_cost = fairness.alpha, fairness.shortfall_cost
        self.shares = fairness.class_weights / fairness.class_weights.sum()
        self.min_rates = fairness.min_rates / self.unit
        self.guaranteed = np.flatnonzero(self.min_rates)
        self.estimate = np.ones(self.users)

    def gradient(self, rates: Floats) -> Floats:
        """What a little more rate adds to the utility, at these mean rates: `share * rate^(alpha - 1)`."""
        return self.shares * rates ** (self.alpha - 1)

    def top_premium(self, rates: Floats) -> float:
        """The largest premium worth paying, in the units of `gradient`. Above it, to miss the minimum is better.

        The objective takes `shortfall_cost / users` off the equivalent rate for each unit of rate that a user lacks,
        and a unit of equivalent rate is worth `equivalent^(alpha - 1)` of utility.
        """
        equivalent = float(power_mean(rates, self.shares, self.alpha))
        return self.shortfall_cost / self.users * equivalent ** (self.alpha - 1)


class DualPrices(UtilityPrices):
    """The prices of `stochastic-dual`: a user's price rises while it gets less than it would ask for at that price.

    At a given price, a user asks for the rate at which its utility has that slope, but never for less than its minimum.
    We store that first rate, `estimate`, in place of the price. So a lower estimate means a higher price:

        asked    = max(estimate, min_rate)                            the paper's (20)
        price    = gradient(asked) * (asked / estimate)^steepness
        estimate = estimate * (1 + step * (rate - target) / target)   its (25), as a relative step

    The `target` is `needed(asked)`, and the divisor is at least `asked`. The price's last factor is the premium, and is
    1 above the minimum rate. `steepness` is at least 1, so that the premium grows even if the utility is linear.
    """

    def __init__(self, scenario: Scenario, step: float | None) -> None:
        super().__init__(scenario, step)
        self.estimate = np.maximum(self.estimate, self.min_rates)
        self.steepness = max(1 - self.alpha, 1.0)
        # An estimate that is 1% higher cuts the price by (1 - alpha)%, and the rate by `elasticity` times as much.
        # So the gap between the two closes from both sides, and a step must be smaller by this factor.
        elasticity = OWN_POWER_ELASTICITY if scenario.budget.per_user else SHARED_POWER_ELASTICITY
        self.damping = 1 / (1 + (1 - self.alpha) * elasticity)

    def asked(self) -> Floats:
        """The mean rate that each user wants at its present price."""
        return np.maximum(self.estimate, self.min_rates)

    def prices(self) -> Floats:
        asked = self.asked()
        return self.gradient(asked) * (asked / self.estimate) ** self.steepness

    def learn(self, rate: Floats) -> None:
        asked, mean = self.asked(), self.mean_rate()
        step, least_estimate = self._utility_step(mean), np.full(self.users, 1 / REACH)
        if self.guaranteed.size:
            at_minimum = np.minimum(self.estimate, mean) <= self.min_rates
            step[at_minimum] = self.constraint_step()
            # A floor on the estimate is a ceiling on the price, here at the slope plus the top premium.
            top_factor = (self.gradient(mean) + self.top_premium(mean)) / self.gradient(asked)
            floor = self.min_rates / np.maximum(top_factor, 1) ** (1 / self.steepness)
            least_estimate = np.maximum(least_estimate, floor)
        target = self.needed(asked)
        change = step * (rate - target) / target.clip(asked)
        self.estimate = np.clip(self.estimate * (1 + change), least_estimate, REACH)

    def _utility_step(self, mean: Floats) -> Floats:
        """The step of a user above its minimum: a running mean's, times the damping.

        The damping is lifted for a user whose estimate is still far from its `mean` rate so far. The step grows again
        near the end of the episode, and has the floor of `averaging_step`.
        """
        if self.step:
            return np.full(self.users, self.step)
        damping = np.minimum(self.damping + np.log(mean / self.estimate) ** 2, 1)
        ending = ENDING_BOLDNESS * self.damping / (self.slots - self.slot + self.users + 2)
        return np.maximum(damping / (self.slot + 2), max(ending, 1 / (MEMORY * self.users)))


class ProportionalPrices(RatePrices):
    """The prices of `stochastic-dual` when the users' rates must stand in given proportions, the `shares` of mean 1.

    Each user should get `share * level`, where the common `level`, in fair rates, is as high as the channel allows.
    That is not known, so it is learned too. A price rises while its user is behind:

        level = running mean of sum(price * rate) / sum(price * share)
        price = price / (1 + step * (rate - target) / target)

    The `target` is `needed(share * the episode's expected level)`, and the divisor is at least `share * level`.
    """

    def __init__(self, scenario: Scenario, step: float | None) -> None:
        super().__init__(scenario, step)
        self.shares = np.array(scenario.objective.rate_shares(self.users))
        self.shares /= self.shares.mean()
        self.level, self.weights = 1.0, np.ones(self.users)

    def prices(self) -> Floats:
        return self.weights

    def _level_of(self, rates: Floats) -> float:
        """The level that is worth as much as these rates. Measured at the prices, it hardly moves if they are off."""
        return float(self.weights @ rates / (self.weights @ self.shares))

    def learn(self, rate: Floats) -> None:
        self.level = max(self.level + self.averaging_step() * (self._level_of(rate) - self.level), 1 / REACH)
        slots_left = self.slots - self.slot
        goal = self.level if self.step else (self._level_of(self.delivered) + slots_left * self.level) / self.slots
        target = self.needed(self.shares * goal)
        weights = self.weights / (1 + self.constraint_step() * (rate - target) / target.clip(self.shares * self.level))
        self.weights = np.maximum(weights / weights.max(), 1 / REACH)


class PrimalDualPrices(UtilityPrices):
    """The prices of `greedy-primal-dual`, after Stolyar: the slope at the mean rate so far, plus a premium for a lag.

    A user with a minimum rate has a *virtual queue*. It holds no data: it is a number that grows while the user gets
    less than it needs, and shrinks while it gets more.

        estimate = running mean of rate
        queue    = queue + step * stride * (needed(min_rate) - rate) / min_rate
        price    = gradient(estimate) + top_premium * queue / shortfall_cost

    A queue stays between 0 and `shortfall_cost`, so the premium never passes the top one.
    """

    def __init__(self, scenario: Scenario, step: float | None) -> None:
        super().__init__(scenario, step)
        self.queues = np.zeros(self.users)

    def prices(self) -> Floats:
        gradient = self.gradient(self.estimate)
        if not self.queues.any():
            return gradient
        return gradient + self.queues * self.top_premium(self.estimate) / self.shortfall_cost

    def stride(self) -> Floats:
        """The change of a queue that would about double its user's price. It makes the step a relative one."""
        return 1 + self.queues

    def longest_queue(self) -> Floats:
        """The queue at which a user pays the top premium."""
        return np.full(self.users, self.shortfall_cost)

    def learn(self, rate: Floats) -> None:
        self.estimate = np.clip(self.estimate + self.averaging_step() * (rate - self.estimate), 1 / REACH, REACH)
        if (who := self.guaranteed).size:
            behind = (self.needed(self.min_rates) - rate)[who] / self.min_rates[who]
            step = self.constraint_step() * self.stride()[who]
            self.queues[who] = np.clip(self.queues[who] + step * behind, 0, self.longest_queue()[who])


class TokenPrices(PrimalDualPrices):
    """The prices of `gradient-scheduling`, after Andrews, Qian and Stolyar.

    The same queue, which they call a token count, multiplies the slope:

        price = gradient(estimate) * exp(queue)
    """

    def prices(self) -> Floats:
        return self.gradient(self.estimate) * np.exp(self.queues)

    def stride(self) -> Floats:
        return np.ones(self.users)

    def longest_queue(self) -> Floats:
        return np.log1p(self.top_premium(self.estimate) / self.gradient(self.estimate))
