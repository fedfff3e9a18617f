"""What users offer for subchannels when each pays their own price for power, for any rate curve.

An offer is a (user, subchannel, MCS) at its best power, and its surplus is `weight * rate - price * power`. Few
offers come near winning, so the uplink's search works on a short list of them and draws it up again as prices move.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.api.basics import Array, Floats, Ints
from ofdma_env.api.kernels import LN2, RateCurve, inline, subroutine


class Market(NamedTuple):
    """One slot. User k is the curves' row `first_row + k`, and has `weights[k]` and `budgets[k]` watts."""

    first_row: int
    subchannels: int
    levels: int
    weights: Floats
    budgets: Floats


class Offers(NamedTuple):
    """The offers for subchannel n are the entries `start[n]` up to `start[n + 1] - 1`, in order of user.

    `bits` per channel use and `power` in watts hold while the user transmits.
    `listed` is the surplus when the list was drawn up. No surplus exceeds `most[user, subchannel]` while the user's
    price is at least `most_from[user]`. Where `exact` is set, that limit comes from the true curve.
    """

    start: Ints
    user: Ints
    level: Ints
    bits: Floats
    power: Floats
    sensitivity: Floats
    surplus: Floats
    listed: Floats
    share: Floats
    most: Floats
    most_from: Floats
    exact: Array


def room_for_offers(users: int, subchannels: int, levels: int) -> Offers:
    """An empty list that could hold every offer."""
    size = users * subchannels * levels
    start, most = np.zeros(subchannels + 1, np.int64), np.empty((users, subchannels))
    user, level = np.empty((2, size), np.int64)
    bits, power, sensitivity, surplus, listed, share = np.empty((6, size))
    most_from, exact = np.full(users, math.inf), np.empty(most.shape, bool)
    return Offers(start, user, level, bits, power, sensitivity, surplus, listed, share, most, most_from, exact)


@inline
def entries(start: Ints, n: int) -> range:
    """Where subchannel n's offers are. Unsigned indices need no test of their sign."""
    return range(np.uint64(start[n]), np.uint64(start[n + 1]))


@inline
def _best_surplus(curve: RateCurve, row: int, n: int, levels: int, weight: float, price: float) -> float:
    best = -math.inf
    for level in range(levels):
        rate, power, _ = curve.respond(row, n, level, weight, price)
        best = max(best, weight * rate - price * power)
    return best


@subroutine
def guess_prices(curve: RateCurve, market: Market, prices: Floats) -> None:
    """Fill in each price that is 0, with about the user's marginal rate on an even share of the band.

    The price stays 0 for a user who has no weight, no power or no channel. Such a user makes no offers.
    """
    first_row, subchannels, levels, weights, budgets = market
    for user in range(prices.size):
        if weights[user] * budgets[user] <= 0:
            prices[user] = 0.0
        elif prices[user] == 0:
            power, last = budgets[user] * prices.size / subchannels, 0.0
            while power < 1e150 * budgets[user]:  # a weak user sends in short, strong bursts
                rate = 0.0
                for n in range(subchannels):
                    for level in range(levels):
                        rate = max(rate, curve.rate(first_row + user, n, level, power))
                if rate > last:
                    prices[user] = -weights[user] * math.expm1(-rate * LN2) / (power * LN2)
                # Near a linear rate, overspending is harmless, and underspending leaves the search without a slope.
                if rate > 1e-4 or 0 < rate <= last or (rate > 1e-13 and power > 4 * prices.size * budgets[user]):
                    break
                power, last = 8 * power, rate


@subroutine
def list_offers(
    curve: RateCurve, upper_curve: RateCurve | None, market: Market, prices: Floats, margin: float, offers: Offers
) -> None:
    """List each subchannel's best offer, and all within `margin` of it or of their user's nearest miss.

    The `upper_curve` only rules offers out.
    """
    first_row, subchannels, levels, weights, _ = market
    users = prices.size
    start, who, mcs, rates, powers, sensitivities, surpluses, listed, _, most, most_from, exact = offers
    leader, to_beat, reach = np.full(subchannels, 0), np.zeros(subchannels), np.full(users, margin)
    for user in range(users):
        if prices[user] > 0:
            if not most_from[user] <= prices[user] <= 1.6 * most_from[user]:
                low = most_from[user] = 0.85 * prices[user]  # the discount makes the row last for several lists
                for n in range(subchannels):
                    exact[user, n] = upper_curve is None
                    if upper_curve is None:
                        most[user, n] = _best_surplus(curve, first_row + user, n, levels, weights[user], low)
                    else:
                        most[user, n] = _best_surplus(upper_curve, first_row + user, n, levels, weights[user], low)
            for n in range(subchannels):
                if not exact[user, n] and most[user, n] > max(to_beat[n] - margin, 0.0):
                    most[user, n] = _best_surplus(curve, first_row + user, n, levels, weights[user], most_from[user])
                    exact[user, n] = True
                if most[user, n] > to_beat[n]:
                    leader[n], to_beat[n] = user, most[user, n]
    for n in range(subchannels):
        if to_beat[n] > 0:
            user = leader[n]
            to_beat[n] = max(_best_surplus(curve, first_row + user, n, levels, weights[user], prices[user]), 0.0)
    for user in range(users):
        nearest, miss = -1, math.inf
        for n in range(subchannels if prices[user] > 0 else 0):
            if most[user, n] != 0 and to_beat[n] - most[user, n] < miss:
                nearest, miss = n, to_beat[n] - most[user, n]
        if nearest >= 0:
            surplus = _best_surplus(curve, first_row + user, nearest, levels, weights[user], prices[user])
            reach[user] += max(to_beat[nearest] - surplus, 0.0)
    size, near = np.uint64(0), np.empty(users, np.uint32)
    for n in range(subchannels):
        count = 0
        for user in range(users):  # without a branch, which the CPU could not predict
            near[count] = user
            count += (prices[user] > 0) & (most[user, n] >= to_beat[n] - reach[user])
        for i in range(count):
            weight, price, least = weights[near[i]], prices[near[i]], to_beat[n] - reach[near[i]]
            for level in range(levels):
                rate, power, sensitivity = curve.respond(first_row + near[i], n, level, weight, price)
                who[size], mcs[size], rates[size], powers[size], sensitivities[size] = (
                    near[i],
                    level,
                    rate,
                    power,
                    sensitivity,
                )
                surpluses[size] = listed[size] = weight * rate - price * power
                size += np.uint64(weight * rate - price * power >= least)
        start[n + 1] = size


@subroutine
def reprice(curve: RateCurve, market: Market, prices: Floats, drift: float, offers: Offers) -> bool:
    """Update the listed offers to new prices. Give up if a surplus has moved by over `drift` since it was listed."""
    first_row, subchannels, _, weights, _ = market
    start, who, mcs, rates, powers, sensitivities, surpluses, listed, _, _, _, _ = offers
    for n in range(subchannels):
        for i in entries(start, n):
            weight, price = weights[np.uint64(who[i])], prices[np.uint64(who[i])]
            rate, power, sensitivity = curve.respond(first_row + who[i], n, mcs[i], weight, price)
            rates[i], powers[i], sensitivities[i], surpluses[i] = (
                rate,
                power,
                sensitivity,
                weight * rate - price * power,
            )
            if abs(surpluses[i] - listed[i]) > drift:
                return False
    return True
