"""Scheduling and resource allocation in one slot, with sharing (CSRA) and without (DSRA), after Aggarwal et al."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ofdma_baselines.solvers.goodput.kernels import least_slope, revalue
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.kernels import (
    TOLERANCE,
    Bracket,
    Choice,
    Options,
    RateCurve,
    choose,
    exclusive,
    first_guess,
    idle,
    repower,
    search,
)


class Trial(NamedTuple):
    """The best options at one price: their utility, their watts, and the dual value, which bounds the optimum."""

    choice: Choice
    value: float
    spent: float
    dual: float


class Sra:
    """One slot's problem. A price is in utility per watt.

    At `max_price` no option takes any power, (21). `concave` says that every rate is concave in power from 0 on.
    A `tolerance` above 0 asks for the paper's Table I, which stops when the price is known that closely. At 0 the
    problem is solved to rounding error, by a faster search.
    """

    def __init__(
        self, curve: RateCurve, options: Options, weights: Floats, budget: float, max_price: float, concave: bool = True
    ) -> None:
        self.curve, self.options, self.weights, self.budget = curve, options, weights, budget
        self.max_price, self.concave = max_price, concave
        self._trials: dict[float, Trial] = {}

    @functools.cached_property
    def min_price(self) -> float:
        """The price at which any one grant would take the whole budget, (20)."""
        return least_slope(self.curve, self.options, self.weights, self.budget) if self.concave else 0.0

    def worth(self, choice: Choice) -> float:
        return float(self.weights[choice.rows] @ choice.rates)

    def at(self, price: float) -> Trial:
        if price not in self._trials:
            positive = max(price, 1e-30 * self.max_price)  # free power would be taken without end
            choice = idle(self.options.size.size)
            value, spent = choose(self.curve, self.options, self.weights, np.array([positive]), choice)
            self._trials[price] = Trial(choice, value, spent, value + positive * (self.budget - spent))
        return self._trials[price]

    def bisection(self) -> Iterator[tuple[float, float]]:
        """Ever narrower ranges that hold the optimal price, from the widest until floats can part them no more."""
        low, high = self.min_price, self.max_price
        yield low, high
        while low < (price := (low + high) / 2) < high:
            low, high = (price, high) if self.at(price).spent >= self.budget else (low, price)
            yield low, high

    def between(self, low: float, high: float, steps: int = 0) -> Bracket:
        """The mixture of the choices at two prices that spends the budget (Table I, step 7)."""
        over, under = self.at(low), self.at(high)
        mix = 1.0 if over.spent <= self.budget else (self.budget - under.spent) / (over.spent - under.spent)
        value = under.value + mix * (over.value - under.value)
        price = low if over.dual < under.dual else high
        return Bracket(over.choice, under.choice, mix, price, value, max(self.at(price).dual, value), steps)

    def narrow(self, tolerance: float, start: float = 0.0) -> tuple[Bracket, float]:
        """The choices around the optimal price, and the most that their mixture can be below the optimum.

        For bisection that is Lemma 2: the last range's width times the budget. `start` is a guess of the price.
        """
        if self.budget == 0 or self.max_price == 0:
            nothing = idle(self.options.size.size)
            return Bracket(nothing, nothing, 0.0, self.max_price, 0.0, 0.0, 0), 0.0
        if tolerance == 0:
            start = start if start > 1e-100 else first_guess(self.weights, self.options, self.budget)
            bracket = search(self.curve, self.options, self.weights, self.budget, start, 0.0, TOLERANCE, None)
            return bracket, bracket.bound - bracket.value
        steps = -1
        for low, high in self.bisection():
            steps += 1
            if high - low <= tolerance:
                break
        return self.between(low, high, steps), (high - low) * self.budget

    def csra(self, bracket: Bracket) -> Bracket:
        """The mixture, with one power wherever its two choices have the same user and MCS (Table I, step 8)."""
        over, under, mix = bracket.over, bracket.under, bracket.mix
        tied, mean = ties(bracket), mix * over.powers + (1 - mix) * under.powers
        over, under = (revalue(self.curve, end, np.where(tied, end.powers, mean)) for end in (over, under))
        return bracket._replace(over=over, under=under, value=mix * self.worth(over) + (1 - mix) * self.worth(under))

    def dsra(self, bracket: Bracket, tolerance: float) -> Choice:
        """One user and MCS on each subchannel, with the power optimised for them.

        Table I takes the better of the two choices whole. The exact search may take some ties from each.
        """
        if bracket.bound == 0:
            return bracket.under
        if tolerance == 0:
            return exclusive(self.curve, bracket, self.weights, self.budget, 0.0)[0]
        ends = (bracket.under, bracket.over) if ties(bracket).any() else (bracket.under,)
        start = bracket.price or self.max_price
        return max((repower(self.curve, end, self.weights, self.budget, start, 0.0)[0] for end in ends), key=self.worth)

    def rounding_gap(self, bracket: Bracket) -> float:
        """The most that `dsra` can be below the optimum, shared or not.

        The frugal choice leaves some watts over, and each is worth at least `min_price` to it. As the tolerance goes
        to 0 this becomes Lemma 5, `(price - min_price) * watts left`. Unlike that form it holds at any tolerance.
        """
        if not ties(bracket).any():
            return bracket.bound - bracket.value
        left = self.budget - float(bracket.under.powers.sum())
        return max(bracket.bound - self.worth(bracket.under) - self.min_price * left, 0.0)


def ties(bracket: Bracket) -> Array:
    """`[subchannel]` flags of where the two choices differ in user or MCS."""
    return (bracket.over.rows != bracket.under.rows) | (bracket.over.levels != bracket.under.levels)
