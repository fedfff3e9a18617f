"""Wang and Giannakis's update (25) as printed, and Stolyar's greedy primal-dual in the same form.

One constant step is added to every price, so the units matter. They are the paper's: a rate is in bit per channel use,
summed over the subchannels, and power is in watts. The utility is the sum of `class weight * rate^alpha / alpha`, or of
`class weight * ln(rate)` at alpha 0, with class weights of mean 1.
"""

import abc

import numpy as np

from ofdma_baselines.policies.ergodic.rate_prices import REACH
from ofdma_env.api.basics import Floats, InputError
from ofdma_env.api.scenarios import Pacer, Scenario


class AdditivePrices(abc.ABC):
    """The paper allows any start. Here users start at the fair rate, and power at the pacer's first guess."""

    def __init__(self, scenario: Scenario, powers: Floats, step: float) -> None:
        fairness = scenario.objective.fairness(scenario.users)
        if fairness is None or not scenario.budget.average:
            raise InputError("the additive update needs an average power budget and an alpha-fair objective")
        self.alpha, class_weights, min_rates, _ = fairness
        self.unit = scenario.link.build(scenario).scale  # bit/s for one bit per channel use
        self.class_weights, self.min_rates = class_weights / class_weights.mean(), min_rates / self.unit
        self.fair_rate, self.powers, self.step = scenario.fair_rate / self.unit, powers, step
        self.pacer = Pacer(scenario, powers, 1)
        self.power_prices: Floats = np.empty(0)  # guessed from the first report
        self.start(np.full(scenario.users, self.fair_rate))

    @abc.abstractmethod
    def start(self, rates: Floats) -> None:
        """Begin with these as the users' mean rates."""

    @abc.abstractmethod
    def rate_prices(self) -> Floats:
        """`[user]`, in utility per bit per channel use."""

    @abc.abstractmethod
    def mean_rates(self) -> Floats:
        """`[user]`: the scheme's own estimate of the mean rates, which Fig. 3 plots."""

    @abc.abstractmethod
    def learn_rates(self, rate: Floats) -> None: ...

    def current(self, gain: Floats) -> tuple[Floats, Floats]:
        """The prices of rate `[user]` and of power `[group]`, in a slot with this reported `gain`."""
        weights = self.rate_prices()
        if not self.power_prices.size:
            self.power_prices = self.pacer.price(weights[None], gain[None])[0]
        return weights, self.power_prices

    def learn(self, rate: Floats, spent: Floats) -> None:
        """End a slot that gave `rate[user]` for `spent[group]` watts."""
        self.learn_rates(rate)
        self.power_prices = self.moved(self.power_prices, spent - self.powers)

    def moved(self, prices: Floats, excess: Floats) -> Floats:
        """One step. At a price of 0 the power (11) or the rate (20) is infinite, so such a step halves the price."""
        after = prices + self.step * excess
        return np.where(after > 0, after, np.maximum(prices / 2, 1e-100))

    def gradient(self, rates: Floats) -> Floats:
        return self.class_weights * rates ** (self.alpha - 1)


class AdditiveDual(AdditivePrices):
    """(25): a user's price moves by the step times the rate (20) that it asks for, less the rate that it gets."""

    def start(self, rates: Floats) -> None:
        if self.alpha == 1:
            raise InputError("the additive update needs an alpha below 1, since (20) inverts the utility's slope")
        self.weights = self.gradient(rates)

    def rate_prices(self) -> Floats:
        return self.weights

    def mean_rates(self) -> Floats:
        """(20), taken through logarithms because a nearly linear utility overflows."""
        log_rate = np.log(self.weights / self.class_weights) / (self.alpha - 1)
        return np.maximum(np.exp(np.minimum(log_rate, np.log(REACH * self.fair_rate))), self.min_rates)

    def learn_rates(self, rate: Floats) -> None:
        self.weights = self.moved(self.weights, self.mean_rates() - rate)


class AdditivePrimalDual(AdditivePrices):
    """The gradient at a moving average of the rates, plus the step times a virtual queue for each minimum rate."""

    def start(self, rates: Floats) -> None:
        self.average, self.queues = rates, np.zeros(rates.size)

    def rate_prices(self) -> Floats:
        return self.gradient(self.average) + self.step * self.queues

    def mean_rates(self) -> Floats:
        return self.average

    def learn_rates(self, rate: Floats) -> None:
        self.average = np.maximum(self.average + self.step * (rate - self.average), self.fair_rate / REACH)
        self.queues = np.maximum(self.queues + self.min_rates - rate, 0)
