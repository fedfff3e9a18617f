"""The integer-dual algorithm (Huang et al., uplink, sections III and IV)."""

import math

import numpy as np

from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import kernel

TIE_BREAKS = 128
# A search that is cut short leaves no exact ties, so metrics within this part of the best count as tied.
TIE = 0.005
# A step moves a price by this part of itself for each budget that the user is over or under. The first steps must
# carry it far, and the last must be well under TIE, or the ties that are found are the search's own jitter.
FIRST_STEP, LAST_STEP = 0.1, 2e-4


@kernel
def _subgradient(snr: Floats, weights: Floats, max_snr: float, steps: int, prices: Floats) -> tuple[Floats, Floats]:
    """Move `prices` towards the dual's minimum. Return the metric (12) and the power (10), `[user, subchannel]`.

    Power is in units of each user's budget, and rate in nats. Steps shrink by a fixed factor.
    """
    users, subchannels = snr.shape
    metric, power = np.zeros(snr.shape), np.zeros(snr.shape)
    log_snr, depth = np.empty(snr.shape), np.empty(snr.shape)  # with these the search needs one logarithm per user
    for user in range(users):
        for n in range(subchannels):
            log_snr[user, n], depth[user, n] = math.log(max(snr[user, n], 1e-300)), 1 / max(snr[user, n], 1e-300)
    best, holder, spent, most = np.zeros(subchannels), np.full(subchannels, -1), np.zeros(users), math.log1p(max_snr)
    for step in range(steps + 1):
        size = FIRST_STEP * (LAST_STEP / FIRST_STEP) ** ((step - 1) / steps)
        for user in range(users):
            if step > 0:
                prices[user] = max(prices[user] * (1 + size * min(spent[user] - 1, 4.0)), 1e-100)
            weight, price, spent[user] = weights[user], prices[user], 0.0
            level, log_level = weight / price, math.log(weight / price)
            for n in range(subchannels):
                power[user, n] = min(max(level - depth[user, n], 0.0), max_snr * depth[user, n])
                metric[user, n] = weight * min(max(log_level + log_snr[user, n], 0.0), most) - price * power[user, n]
            for n in range(subchannels):
                holder[n] = user if metric[user, n] > best[n] else holder[n]
                best[n] = max(metric[user, n], best[n])
        for n in range(subchannels):
            if holder[n] >= 0:
                spent[holder[n]] += power[holder[n], n]
            best[n], holder[n] = 0.0, -1
    return metric, power


def integer_dual(snr: Floats, weights: Floats, max_snr: float, steps: int, rng: np.random.Generator) -> Ints:
    """Each subchannel's user. Of up to 128 ways to break the ties, this has the best weighted rate at the dual's power.

    `snr[user, subchannel]` is the gain times the user's budget. A user whom the dual's power would take over budget
    is scaled back to it, and `rng` picks the ways if there are more than 128.
    """
    columns = np.arange(snr.shape[1])
    bidders = np.flatnonzero(weights * snr.max(axis=1) > 0)
    if bidders.size == 0:
        return np.zeros_like(columns)
    snr, weights = snr[bidders], weights[bidders] / weights.max()
    prices = weights / (bidders.size / columns.size + 1 / snr.max(axis=1))  # marginal rates on even shares of the band
    metric, power = _subgradient(snr, weights, max_snr, steps, prices)
    # Where nobody would send, the subchannel goes to whoever is closest to it.
    ranked = np.lexsort((-snr * (weights / prices)[:, None], -metric), axis=0)
    tied = np.maximum(((metric > 0) & (metric >= (1 - TIE) * metric.max(axis=0))).sum(axis=0), 1)
    if (ways := math.prod(tied.tolist())) <= TIE_BREAKS:
        picks = np.arange(ways)[:, None] // (np.cumprod(tied) // tied) % tied
    else:
        picks = rng.integers(tied, size=(TIE_BREAKS, columns.size))
        picks[0] = 0
    holders = ranked[picks, columns]
    power, group = power[holders, columns], np.arange(len(picks))[:, None] * bidders.size + holders
    power /= np.maximum(np.bincount(group.ravel(), power.ravel())[group], 1)
    return bidders[holders[(weights[holders] * np.log1p(power * snr[holders, columns])).sum(axis=1).argmax()]]
