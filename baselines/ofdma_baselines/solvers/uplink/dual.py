"""The time-sharing optimum of one uplink slot, for any rate curve.

The dual of Huang et al., uplink, section III, is `prices . budgets + sum over subchannels of the best surplus`. It has
a kink at every tie, which is why a subgradient search is slow. Here the best surplus becomes a log-sum-exp at some
temperature, and a small logarithmic barrier keeps prices positive. Newton's method minimises that smooth function
while it is cooled, and its softmax weights are the time shares. Smoothing only steers the search: the bound that
comes out is the exact dual over all offers, and the value is that of a feasible allocation.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_baselines.solvers.uplink.offers import Market, Offers, entries, guess_prices, list_offers, reprice
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import RateCurve, inline, kernel, subroutine

# Heat is the temperature as a part of what a subchannel is worth. This much suits prices that are a mere guess.
COLD_START = 0.015
COOLING = 0.25
# In temperatures. An offer this far behind has a share of 5e-5.
MARGIN = 10.0
MOST_STEPS = 400


class Smoothed(NamedTuple):
    """The state of the search, in the weights' unit times bit per channel use."""

    objective: float  # the smooth function
    dual: float  # over the listed offers only
    value: float  # of the shares, once each user's are cut to fit their budget
    blur: float  # the part of `dual - value` that only cooling can remove
    used: float  # subchannels in use


@subroutine
def _smooth(
    offers: Offers, weights: Floats, budgets: Floats, prices: Floats, temperature: float, barrier: float, spent: Floats
) -> Smoothed:
    """Set the offers' shares, and the watts that each user then spends."""
    start, who, _, rates, powers, _, surpluses, _, shares, _, _, _ = offers
    earned = np.zeros(prices.size)
    for user in range(prices.size):
        spent[user] = 0.0
    objective, dual, value, blur, used, cold = 0.0, 0.0, 0.0, 0.0, 0.0, 1 / temperature
    for n in range(start.size - 1):
        best = 0.0
        for i in entries(start, n):
            best = max(best, surpluses[i])
        total = math.exp(max(-best * cold, -200.0))  # staying idle is an offer too
        for i in entries(start, n):
            shares[i] = math.exp(max((surpluses[i] - best) * cold, -200.0))
            total += shares[i]
        scale = 1 / total
        for i in entries(start, n):
            bidder, share = np.uint64(who[i]), shares[i] * scale
            shares[i] = share
            spent[bidder] += share * powers[i]
            earned[bidder] += share * rates[i]
            blur -= share * surpluses[i]
            used += share * (powers[i] > 0)
        objective += temperature * math.log(total)
        dual += best
        blur += best
    for user in range(prices.size):
        if prices[user] > 0:
            objective -= barrier * math.log(prices[user])
            dual += prices[user] * budgets[user]
            value += weights[user] * earned[user] * (budgets[user] / max(spent[user], budgets[user]))
            blur += barrier
    return Smoothed(objective + dual, dual, value, blur, used)


@inline
def solve_in_place(matrix: Floats, first: Floats, second: Floats) -> None:
    """Solve a positive definite system, given by its upper triangle, for two right sides.

    Few users are tied to each other, so most of the elimination is skipped, which LAPACK would not do.
    """
    size = first.size
    for i in range(size):
        matrix[i, i] = max(matrix[i, i], 1e-300)
        for j in range(i + 1, size):
            if matrix[i, j] != 0:
                factor = matrix[i, j] / matrix[i, i]
                first[j] -= factor * first[i]
                second[j] -= factor * second[i]
                for k in range(np.uint64(j), np.uint64(size)):  # unsigned indices let the loop be vectorised
                    matrix[j, k] -= factor * matrix[i, k]
    for i in range(size - 1, -1, -1):
        a, b = first[i], second[i]
        for j in range(i + 1, size):
            a -= matrix[i, j] * first[j]
            b -= matrix[i, j] * second[j]
        first[i], second[i] = a / matrix[i, i], b / matrix[i, i]


@subroutine
def _newton(
    offers: Offers, unspent: Floats, prices: Floats, temperature: float, barrier: float, trust: float
) -> tuple[Floats, Floats, Floats, float]:
    """The Newton step, the minimum's move on cooling to zero and the headroom, all in log prices; and the decrement.

    A price that rose by more than its headroom could switch off all of the user's power, which leaves no slope to
    follow back. Damping, which fades with the gradient, keeps a surplus from moving far beyond `trust` temperatures.
    """
    start, who, _, _, powers, sensitivities, surpluses, _, shares, _, _, _ = offers
    users = prices.size
    hessian, step, trend = np.zeros((users, users)), np.zeros(users), np.zeros(users)
    steepest, headroom, miss = np.zeros(users), np.zeros(users), np.full(users, math.inf)
    tied, costs, cold = np.zeros(users, np.uint64), np.zeros(users), 1 / temperature
    for n in range(start.size - 1):
        mean, count = 0.0, 0
        for i in entries(start, n):
            mean += shares[i] * surpluses[i]
        for i in entries(start, n):
            bidder = np.uint64(who[i])
            cost = prices[bidder] * powers[i]
            steepest[bidder], miss[bidder] = (
                max(steepest[bidder], cost),
                min(miss[bidder], max(mean - surpluses[i], 0.0)),
            )
            if powers[i] > headroom[bidder] * sensitivities[i]:
                headroom[bidder] = powers[i] / max(sensitivities[i], 1e-100 * powers[i])
            hessian[bidder, bidder] += shares[i] * (cost * (cost * cold) + prices[bidder] * sensitivities[i])
            trend[bidder] += shares[i] * cost * ((surpluses[i] - mean) * cold)
            if shares[i] > 1e-6:
                if count == 0 or tied[count - 1] != bidder:
                    tied[count], costs[count] = bidder, 0.0
                    count += 1
                costs[count - 1] += shares[i] * cost
        for a in range(count):
            row, scaled = tied[a], costs[a] * cold
            for b in range(np.uint64(a), np.uint64(count)):
                hessian[row, tied[b]] -= scaled * costs[b]
    for user in range(users):
        step[user] = barrier - prices[user] * unspent[user]
        damping = abs(step[user]) * max(1.0, steepest[user] / (trust * temperature + miss[user]))
        hessian[user, user] += barrier + damping
    solve_in_place(hessian, step, trend)
    decrement = 0.0
    for user in range(users):
        if prices[user] > 0:
            decrement += step[user] * (barrier - prices[user] * unspent[user])
    return step, trend, headroom, decrement


@inline
def _subchannel_worth(offers: Offers, weights: Floats) -> float:
    """The mean weighted rate of the best offers that would send anything."""
    total, count = 0.0, 0
    for n in range(offers.start.size - 1):
        best, worth = -math.inf, 0.0
        for i in range(offers.start[n], offers.start[n + 1]):
            if offers.bits[i] > 0 and offers.surplus[i] > best:
                best, worth = offers.surplus[i], weights[offers.user[i]] * offers.bits[i]
        total += worth
        count += worth > 0
    return total / max(count, 1)


@kernel
def share_slot(
    curve: RateCurve,
    upper_curve: RateCurve | None,
    market: Market,
    prices: Floats,
    heat: float,
    tolerance: float,
    offers: Offers,
) -> tuple[float, float, int]:
    """Maximise the weighted rate. Return its value, an upper bound within `tolerance` of it, and the steps taken.

    `prices` `[user]` come in as a guess, 0 where there is none, and go out as the answer. The better the guess, the
    less `heat` is needed. The allocation is left in `offers`. The bound holds even if the search runs out of steps.
    An `upper_curve` is a cheaper curve that is never below `curve`.
    """
    weights, budgets, users = market.weights, market.budgets, prices.size
    for user in range(users):
        offers.most_from[user] = math.inf
    guess_prices(curve, market, prices)
    list_offers(curve, upper_curve, market, prices, 0.0, offers)
    spent, unspent, origin, listed_at = np.zeros(users), np.zeros(users), np.zeros(users), np.zeros(users)
    step: Floats = np.zeros(users)
    headroom: Floats = np.zeros(users)
    now = _smooth(offers, weights, budgets, prices, 1.0, 0.0, spent)
    bound = now.dual
    worth = max(_subchannel_worth(offers, weights), bound / market.subchannels)
    if worth == 0:
        return 0.0, 0.0, 0
    margin, temperature, barrier = 0.0, heat * worth, 0.1 * tolerance * bound / users
    length, trust, decrement, to_beat, relist, steps = 0.0, 3.0, 0.0, math.inf, True, 0
    for user in range(users):
        origin[user] = prices[user]
    while True:
        steps += 1
        for user in range(users):
            if origin[user] > 0:
                moved = origin[user] * math.exp(min(max(length * step[user], -3.0), 0.95 * headroom[user], 3.0))
                prices[user] = max(moved, barrier / budgets[user])
                relist |= not 0.5 * listed_at[user] < prices[user] < 2 * listed_at[user]
        relist = relist or not reprice(curve, market, prices, 0.5 * margin, offers)
        if relist:
            margin = MARGIN * temperature
            list_offers(curve, upper_curve, market, prices, margin, offers)
            for user in range(users):
                listed_at[user] = prices[user]
        now = _smooth(offers, weights, budgets, prices, temperature, barrier, spent)
        if relist:
            bound = min(bound, now.dual)
        if bound - now.value <= tolerance * bound or steps >= MOST_STEPS:
            break
        if not relist and now.dual - now.value <= 0.9 * tolerance * now.dual:
            relist = True  # only a new list proves that no other offer wins
            continue
        relist = False
        if not now.objective <= to_beat - 0.01 * length * decrement + 1e-3 * temperature and length > 1e-6:
            length, trust = length / 3, max(trust / 3, 1.0)
            continue
        for user in range(users):
            origin[user], unspent[user] = prices[user], budgets[user] - spent[user]
        step, trend, headroom, decrement = _newton(offers, unspent, prices, temperature, barrier, trust)
        settled = decrement <= 0.02 * temperature * min(now.used, users) + 0.1 * users * barrier
        length, to_beat, trust = 1.0, now.objective, min(1.5 * trust, 1e3)
        if settled and now.blur > 0.7 * tolerance * bound:
            cooling = max(COOLING, 0.5 * tolerance * bound / now.blur)
            for user in range(users):
                step[user] += (1 - cooling) * trend[user]
            temperature *= cooling
            barrier, to_beat, trust = 0.1 * tolerance * bound / users, math.inf, 3.0
            relist = offers.start[-1] > 2 * (users + market.subchannels)  # a short list is not worth shortening
    for i in range(offers.start[-1]):
        offers.share[i] *= budgets[offers.user[i]] / max(spent[offers.user[i]], budgets[offers.user[i]])
    return now.value, max(bound, now.value), steps
