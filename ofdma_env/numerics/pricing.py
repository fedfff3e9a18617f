"""The search for the price of power, for any rate rule.

At a given price each subchannel goes to the (user, MCS) with the largest `weight * rate - price * power`. The power
that this spends falls with the price, with a jump wherever two options tie. Huang's downlink optimum, Wong's
instantaneous duals and Aggarwal's CSRA are all this search, each with its own rule.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.arrays import Floats, Ints
from ofdma_env.numerics.jit import inline, kernel
from ofdma_env.numerics.rules import Rule

TOLERANCE = 1e-10


class Options(NamedTuple):
    """Who may get subchannel n: the users `rows[n, :size[n]]`, at the levels `first[n]` up to `stop[n] - 1`."""

    rows: Ints
    size: Ints
    first: Ints
    stop: Ints


class Choice(NamedTuple):
    """One grant per subchannel. An idle subchannel has row -1."""

    rows: Ints
    levels: Ints
    rates: Floats
    powers: Floats


class Bracket(NamedTuple):
    """The choices just below and just above the optimal price.

    Using `over` for the share `mix` of the slot and `under` for the rest is the time-sharing optimum (Huang et al.,
    downlink, Proposition 2). It is worth `value`, and nothing is worth more than `bound`, the dual at `price`.
    """

    over: Choice
    under: Choice
    mix: float
    price: float
    value: float
    bound: float
    steps: int


@kernel
def idle(subchannels: int) -> Choice:
    """A choice that grants nothing."""
    return Choice(
        np.full(subchannels, -1), np.zeros(subchannels, np.int64), np.zeros(subchannels), np.zeros(subchannels)
    )


@kernel
def everyone(users: int, subchannels: int, levels: int) -> Options:
    """Every user at every level."""
    rows = np.empty((subchannels, users), np.int64)
    for n in range(subchannels):
        for user in range(users):
            rows[n, user] = user
    return Options(rows, np.full(subchannels, users), np.full(subchannels, 0), np.full(subchannels, levels))


@kernel
def held(rows: Ints, first: Ints, stop: Ints) -> Options:
    """Only the user that holds each subchannel."""
    size = np.empty(rows.size, np.int64)
    for n in range(rows.size):
        size[n] = rows[n] >= 0
    return Options(rows.reshape(-1, 1), size, first, stop)


@kernel
def contenders(order: Ints, upper: Floats, lower: Floats, levels: int) -> Options:
    """The rows of `order`, heaviest first, less those that a heavier one outdoes at every power.

    A row's rate must lie between the rates that one common rule gives at the gains `lower` and `upper`.
    """
    subchannels = upper.shape[1]
    rows = np.empty((subchannels, order.size), np.int64)
    size = np.full(subchannels, 0)
    best = np.full(subchannels, -1.0)
    for row in order:
        for n in range(subchannels):
            rows[n, size[n]] = row
            size[n] += upper[row, n] > best[n]
            best[n] = max(best[n], lower[row, n])
    return Options(rows, size, np.full(subchannels, 0), np.full(subchannels, levels))


@inline
def _assured(choice: Choice, n: int, weights: Floats, price: float) -> float:
    """A surplus that subchannel n is sure to reach at this price, by keeping the grant that it has."""
    if choice.rows[n] < 0:
        return 0.0
    return weights[choice.rows[n]] * choice.rates[n] * (1 - 1e-9) - price * choice.powers[n]


@kernel
def _choose(
    rule: Rule,
    options: Options,
    weights: Floats,
    prices: Floats,
    ceiling: Floats,
    over: Choice,
    under: Choice,
    out: Choice,
) -> tuple[float, float]:
    """`ceiling` limits each option's surplus in turn. One that cannot reach what `over` or `under` has is skipped.

    The others' ceilings are lowered to their true surplus.
    """
    value, spent, option = 0.0, 0.0, 0
    for n in range(options.size.size):
        best, best_row, best_level, best_rate, best_power = 0.0, -1, 0, 0.0, 0.0
        bar = max(_assured(over, n, weights, prices[0]), _assured(under, n, weights, prices[0]), 0.0)
        for i in range(options.size[n]):
            row = options.rows[n, i]
            for level in range(options.first[n], options.stop[n]):
                if ceiling[option] > bar or (row == under.rows[n] and level == under.levels[n]):
                    weight, price = weights[row], prices[0] if prices.size == 1 else prices[row % prices.size]
                    rate, power, _ = rule.respond(row, n, level, weight, price) if weight > 0 else (0.0, 0.0, 0.0)
                    surplus = weight * rate - price * power
                    ceiling[option] = max(surplus, 0.0)
                    if surplus > best:
                        best, best_row, best_level, best_rate, best_power = surplus, row, level, rate, power
                option += 1
        out.rows[n], out.levels[n], out.rates[n], out.powers[n] = best_row, best_level, best_rate, best_power
        if best_row >= 0:
            value += weights[best_row] * best_rate
            spent += best_power
    return value, spent


@inline
def _count(options: Options) -> int:
    total = 0
    for n in range(options.size.size):
        total += options.size[n] * (options.stop[n] - options.first[n])
    return total


@kernel
def choose(rule: Rule, options: Options, weights: Floats, prices: Floats, out: Choice) -> tuple[float, float]:
    """Fill `out` with each subchannel's best option. Return its weighted rate and its power.

    `prices` holds one price of power, or one for each user.
    """
    nothing = idle(options.size.size)
    return _choose(rule, options, weights, prices, np.full(_count(options), math.inf), nothing, nothing, out)


@inline
def switches(over: Choice, under: Choice, n: int) -> bool:
    """Whether the two choices differ on subchannel n in more than power."""
    return over.rows[n] != under.rows[n] or over.levels[n] != under.levels[n]


@inline
def _jump(over: Choice, under: Choice) -> float:
    """The part of the two choices' difference in power that is due to a change of user or level."""
    total = 0.0
    for n in range(over.rows.size):
        if switches(over, under, n):
            total += abs(over.powers[n] - under.powers[n])
    return total


@kernel
def search(
    rule: Rule, options: Options, weights: Floats, budget: float, start: float, min_price: float, tolerance: float
) -> Bracket:
    """Find the price, at least `min_price`, at which the best options spend `budget` watts.

    `start` is a positive guess. The search ends when the duality gap is `tolerance` of the bound.
    """
    subchannels = options.size.size
    over, under, trial = idle(subchannels), idle(subchannels), idle(subchannels)
    over_value, over_spent, under_value, under_spent = 0.0, 0.0, 0.0, 0.0
    min_price = max(min_price, 1e-250)
    prices = np.full(1, max(start, min_price))
    low, high, bound, best_price, mix, value = 0.0, math.inf, math.inf, prices[0], 0.0, 0.0
    boost, streak, nudges, steps = 1.25, 0, 3 if tolerance <= TOLERANCE else 0, 0
    at_low, at_high, ceiling = np.full(_count(options), math.inf), np.zeros(_count(options)), np.empty(_count(options))
    while steps < 300:
        steps += 1
        price = prices[0]
        # A surplus is convex and falling in the price, so it lies under the chord between the bracket's ends.
        along = (price - low) / (high - low) if low > 0 else 0.0
        for i in range(ceiling.size):
            ceiling[i] = (1 - along) * at_low[i] + along * at_high[i]
        worth, spent = _choose(rule, options, weights, prices, ceiling, over, under, trial)
        if worth + price * (budget - spent) < bound:
            bound, best_price = worth + price * (budget - spent), price
        if spent > budget:
            over, trial, over_value, over_spent, low = trial, over, worth, spent, price
            at_low, ceiling, streak = ceiling, at_low, max(streak, 0) + 1
        else:
            under, trial, under_value, under_spent, high = trial, under, worth, spent, price
            at_high, ceiling, streak = ceiling, at_high, min(streak, 0) - 1
        mix = (budget - under_spent) / (over_spent - under_spent) if low > 0 else 0.0
        value = under_value + mix * (over_value - under_value)
        if high <= min_price:
            break
        if bound - value <= tolerance * bound:
            if nudges == 0 or low == 0 or high < low * (1 + 2e-6) or _jump(over, under) == 0:
                break
            # Bring the far end close, so that the two choices differ only where options really tie.
            nudges -= 1
            price = low * (1 + 1e-6) if best_price <= low else high * (1 - 1e-6)
        elif low == 0 or high == math.inf:
            miss = spent / budget if spent > budget else budget / max(spent, 1e-300)
            factor = min(max(miss, 1.01), 8.0) ** boost
            price = max(price / factor, min_price) if low == 0 else price * factor
            boost = min(2 * boost, 16.0)
        elif high > 8 * low:
            price = math.sqrt(low) * math.sqrt(high)
        elif abs(streak) % 3 != 0 and _jump(over, under) < 0.5 * (over_spent - under_spent):
            price = 1 / (mix / low + (1 - mix) / high)  # power is near linear in the water level
        else:
            price = (over_value - under_value) / (over_spent - under_spent)  # where the dual's tangents meet
        if not low < price < high:
            price = (low + high) / 2
            if not low < price < high:
                break
        prices[0] = price
    return Bracket(over, under, mix, best_price, value, max(bound, value), steps)


@kernel
def first_guess(weights: Floats, options: Options, budget: float) -> float:
    """A price of the right order at high SNR."""
    total = 0.0
    for n in range(options.size.size):
        if options.size[n] > 0:
            total += weights[options.rows[n, options.size[n] // 4]]
    return total / budget if total > 0 and budget > 0 else 1.0
