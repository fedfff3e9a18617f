"""Rates that are roughly in proportion within one slot: the rival of the ergodic rules in Wong's Fig. 5.2.

It is his reference [46], by Wong, Shen, Evans and Andrews. The dissertation says only that it keeps the proportions
approximately, which gives the powers a closed form. The steps here are a reconstruction, not checked against [46].
"""

import numpy as np
from scipy.optimize import brentq

from ofdma_env.api.basics import Floats, Ints


def assign(gain: Floats, shares: Floats, budget: float) -> Ints:
    """Give each user a number of subchannels that is about in proportion to its share.

    Each user takes its best free subchannel. Then whoever has the least rate per share, at even power, takes another,
    up to a quota that is rounded down. What the rounding leaves goes to the best gains, at most one to a user.

    Args:
        gain: `[user, subchannel]`, in SNR per watt.
        shares: `[user]`, positive.
        budget: The slot's watts.

    Returns:
        Each subchannel's user.

    >>> assign(np.array([[1.0, 9.0, 2.0], [5.0, 8.0, 1.0]]), np.array([1.0, 2.0]), 1.0).tolist()
    [1, 0, 1]
    """
    users, subchannels = gain.shape
    quota = np.floor(shares / shares.sum() * subchannels + 1e-9).astype(int)
    spare, rate = subchannels - quota.sum(), np.log1p(gain * budget / subchannels)
    owner, served = np.full(subchannels, -1), np.zeros(users)
    for turn in range(min(max(subchannels - spare, users), subchannels)):
        user = turn if turn < users else np.where(quota > 0, served / shares, np.inf).argmin()
        best = np.where(owner < 0, gain[user], -1).argmax()
        owner[best] = user
        quota[user] -= 1
        served[user] += rate[user, best]
    eligible = np.ones(users, bool)
    for subchannel in np.flatnonzero(owner < 0):
        owner[subchannel] = np.where(eligible, gain[:, subchannel], -1).argmax()
        eligible[owner[subchannel]] = False
    return owner


def equal_rate_powers(gain: Floats, owner: Ints, budget: float) -> Floats:
    """Water-fill each user's subchannels, with the budget split so that all have the same mean rate per subchannel.

    The rates are then in the proportions of the numbers of subchannels. A user whose gains are all 0 is left out.

    Args:
        gain: `[subchannel]`, the SNR per watt of the user who has it.
        owner: `[subchannel]`, that user.
        budget: The slot's watts.

    Returns:
        Each subchannel's watts.

    >>> equal_rate_powers(np.array([1.0, 3.0]), np.array([0, 1]), 4.0).round(6).tolist()
    [3.0, 1.0]
    """
    power, live = np.zeros(gain.size), gain > 1e-100
    if budget <= 0 or not live.any():
        return power
    users, user = np.unique(owner[live], return_inverse=True)
    held, gain = np.bincount(owner)[users], gain[live]
    # With power on every subchannel, a user's rate on each is log(water level * geometric mean gain) on average. So
    # the levels go as the inverses of those means, and the budget is linear in their common factor.
    level = np.exp(-np.bincount(user, np.log(gain)) / held)[user]
    filled = level * (budget + (1 / gain).sum()) / level.sum() - 1 / gain
    if not live.all() or filled.min() < 1e-6 * (1 / gain).max():
        filled = _with_dry_subchannels(gain, user, held, budget)
    power[live] = filled * (budget / filled.sum())
    return power


def _with_dry_subchannels(gain: Floats, user: Ints, held: Ints, budget: float) -> Floats:
    """The same equations where the closed form has a negative power, or too few digits: one root, the common rate."""
    best = np.array([gain[user == each].max() for each in range(held.size)])
    loss = np.log(best[user] / gain)
    sums = [np.sort(loss[user == each]).cumsum() for each in range(held.size)]

    def powers(log_rate: float) -> Floats:
        # The nats on a user's best subchannel: the least over how many of its subchannels are used.
        totals = held * np.exp(log_rate)
        top = np.array([((a + b) / np.arange(1, b.size + 1)).min() for a, b in zip(totals, sums, strict=True)])
        return np.expm1(np.clip(top[user] - loss, 0, 400)) / gain

    # The user with the lowest ceiling cannot pass the rate of the whole budget on each of its subchannels.
    high = np.log(np.log1p(budget * best.min())) + 1e-6
    low = high - np.log(2.0 * held.sum() ** 2) - np.log1p(np.exp(high))
    return powers(brentq(lambda log_rate: np.log(powers(log_rate).sum() / budget), low, high, xtol=1e-12))
