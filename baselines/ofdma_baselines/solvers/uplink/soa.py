"""The subchannel allocation phase of SOA1 and SOA2 (Huang et al., uplink, section V).

`snr[user, subchannel]` is the gain times the user's whole budget. The result is each subchannel's user. Users of
weight 0 get nothing, unless all have it.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import inline, kernel

REFINEMENTS = 10


@inline
def _best_free(values: Floats, holder: Ints) -> int:
    best, top = 0, -1.0
    for n in range(holder.size):
        if holder[n] < 0 and values[n] > top:
            best, top = n, values[n]
    return best


@kernel
def soa1(gain: Floats, snr: Floats, weights: Floats, own_order: bool, total_increase: bool) -> Ints:
    """Algorithm 1: hand out one subchannel at a time, to the user with the largest metric at equal power.

    With `own_order` (4B) each user bids for their best free subchannel, and otherwise (4A) all bid for the free one
    with the best gain of anyone. With `total_increase` (5A) the metric is the rise in the user's weighted rate, and
    otherwise (5B) it is the weighted rate of the new subchannel alone.
    """
    users, subchannels = snr.shape
    holder, peak = np.full(subchannels, -1), np.zeros(subchannels)
    count, wanted = np.full(users, 0), np.full(users, -1)
    metric = np.zeros(users)
    dilution = np.zeros(users)  # what the subchannels that a user holds lose if the power must cover one more
    for user in range(users):
        for n in range(subchannels):
            peak[n] = max(peak[n], gain[user, n])
    for _ in range(subchannels):
        common, winner = _best_free(peak, holder), -1
        for user in range(users):
            if weights[user] > 0:
                if wanted[user] < 0 or holder[wanted[user]] >= 0:
                    wanted[user] = _best_free(gain[user], holder) if own_order else common
                    metric[user] = weights[user] * (
                        math.log1p(snr[user, wanted[user]] / (count[user] + 1)) - dilution[user]
                    )
                if winner < 0 or metric[user] > metric[winner]:
                    winner = user
        if winner < 0:
            holder[common] = 0
            continue
        holder[wanted[winner]] = winner
        count[winner] += 1
        if total_increase:
            held = count[winner]
            dilution[winner] = 0.0
            for n in range(subchannels):
                if holder[n] == winner:
                    dilution[winner] += math.log1p(snr[winner, n] / (held * (held + 1 + snr[winner, n])))
    return holder


@inline
def _snr_at_margin(worth: float) -> float:
    """The SNR y at which more band is worth `log(1 + y) - y / (1 + y)` nats per subchannel."""
    if worth < 1e-8:
        root = math.sqrt(2 * worth)
        return root * (1 + 2 * root / 3)
    nats = min(worth + 1, math.sqrt(2 * worth) + 2 * worth / 3)  # log(1 + y), from above
    for _ in range(20):
        slope = -math.expm1(-nats)
        step = (nats - slope - worth) / slope
        nats -= step
        if step <= 1e-6 * nats:
            break
    return math.expm1(min(nats, 700.0))


@inline
def _split_band(snr: Floats, weights: Floats, subchannels: int, price: float, counts: Floats) -> float:
    """Set `counts` to maximise the sum of `weight * count * log(1 + snr / count)`. Return the price of a subchannel.

    `price` is a guess. Demand falls with the price, and Newton's method runs on the logarithms of both.
    """
    low, high = 0.0, math.inf
    for _ in range(200):
        total, fall = 0.0, 0.0
        for user in range(snr.size):
            counts[user] = 0.0
            if weights[user] * snr[user] > 0:
                worth = price / weights[user]
                each = max(_snr_at_margin(worth), 1e-150)
                counts[user] = snr[user] / each
                total += counts[user]
                fall += counts[user] * min(worth, 700.0) * (1 + 1 / each) ** 2
        if abs(total - subchannels) <= 1e-9 * subchannels:
            break
        if total > subchannels:
            low = price
        else:
            high = price
        step = math.log(total / subchannels) * total / fall if fall > 0 else -8.0
        price *= math.exp(min(max(step, -8.0), 8.0))
        if not low < price < high:
            price = math.sqrt(low) * math.sqrt(high)
            if not 0 < price < math.inf:
                break
    return price


@kernel
def _assign_counts(sorted_snr: Floats, weights: Floats, refinements: int) -> Floats:
    """Algorithm 3, on each user's SNRs in rising order. A fractional count is rounded up to take a mean."""
    users, subchannels = sorted_snr.shape
    counts, mean, best = np.zeros(users), np.zeros(users), np.full(users, subchannels)
    price = 0.0
    for user in range(users):
        price = max(price, weights[user] * math.log1p(sorted_snr[user, -1] / subchannels))
    for _ in range(1 + refinements):
        for user in range(users):
            mean[user] = 0.0
            for n in range(subchannels - best[user], subchannels):
                mean[user] += sorted_snr[user, n] / best[user]
        price = _split_band(mean, weights, subchannels, price if 0 < price < math.inf else 1.0, counts)
        changed = False
        for user in range(users):
            rounded = max(math.ceil(min(counts[user], subchannels) - 1e-6), 1)
            changed |= rounded != best[user]
            best[user] = rounded
        if not changed:
            break
    return counts


def soa2(snr: Floats, weights: Floats) -> Ints:
    """Algorithm 2: decide how many subchannels each user gets, then match them by the Hungarian method."""
    subchannels = snr.shape[1]
    shares = _assign_counts(np.sort(snr, axis=1), weights, REFINEMENTS)
    if not shares.any():
        return np.full(subchannels, weights.argmax())
    shares *= subchannels / shares.sum()
    counts = shares.astype(np.int64)
    counts[np.argsort(counts - shares, kind="stable")[: subchannels - counts.sum()]] += 1  # the largest remainders
    user = np.repeat(np.arange(counts.size), counts)
    rates = weights[user, None] * np.log1p(snr[user] / counts[user, None])
    holder = np.empty(subchannels, np.int64)
    holder[linear_sum_assignment(rates, maximize=True)[1]] = user
    return holder
