"""The user, MCS and power of each subchannel of a staircase link, for the most bits that can be expected."""

import numpy as np
from scipy.special import ndtr

from ofdma_baselines.solvers.power_range import best_levels
from ofdma_env.api.basics import Array, Floats, Ints
from ofdma_env.api.kernels import inline, kernel

# A grant is sized for an amplitude this many deviations below the mean.
MARGINS = np.array([-0.6, -0.3, 0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.3, 2.7, 3.2])
CHANCES = ndtr(MARGINS)
BISECTIONS = 12


@inline
def _best_at(
    price: float, worth: Floats, cost: Floats, bits: Floats, thresholds: Floats, user: Ints, mcs: Ints, power: Floats
) -> float:
    """Set each subchannel's best grant at this price of power, and return the total power."""
    for n in range(len(worth)):
        most, user[n], mcs[n], power[n] = 0.0, -1, 0, 0.0
        for k in range(worth.shape[1]):
            for margin in range(MARGINS.size):
                gives, takes = worth[n, k, margin], price * cost[n, k, margin]
                for level in range(bits.size):
                    surplus = gives * bits[level] - takes * thresholds[level]
                    if surplus > most:
                        most = surplus
                        user[n], mcs[n], power[n] = k, level, thresholds[level] * cost[n, k, margin]
    return power.sum()


@kernel
def grant_by_chance(
    mean: Floats, spread: Floats, weights: Floats, bits: Floats, thresholds: Floats, budget: float
) -> tuple[Ints, Ints, Floats]:
    """Each subchannel's user or -1, MCS and power, by a search for the price of power.

    At a power of 1, the square root of the SNR is normal, with `mean` and `spread`, `[user, subchannel]`. A grant
    carries `bits[mcs]` if its SNR reaches `thresholds[mcs]`. The powers add up to the `budget`, unless all are 0.
    """
    users, subchannels = mean.shape
    user, mcs, power = np.full(subchannels, -1), np.zeros(subchannels, np.int64), np.zeros(subchannels)
    if not (budget > 0 and weights.max() > 0):
        return user, mcs, power
    worth, cost = np.empty((subchannels, users, MARGINS.size)), np.empty((subchannels, users, MARGINS.size))
    for n, k, margin in np.ndindex(worth.shape):
        worth[n, k, margin] = weights[k] * CHANCES[margin]
        cost[n, k, margin] = 1 / max(mean[k, n] - MARGINS[margin] * spread[k, n], 1e-9) ** 2
    # At the high price, even the best grants on all subchannels could not pay for the whole budget.
    high = weights.max() * bits[-1] * subchannels / budget
    low, nearest, price = 1e-7 * high, np.inf, high
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        spent = _best_at(middle, worth, cost, bits, thresholds, user, mcs, power) / budget
        low, high = (middle, high) if spent > 1 else (low, middle)
        # Too much power is scaled down, which eats into the margins, so it counts as further off.
        miss = max(1 - spent, 3 * (spent - 1)) if spent > 0 else 1e300
        if miss < nearest:
            nearest, price = miss, middle
    spent = _best_at(price, worth, cost, bits, thresholds, user, mcs, power)
    return user, mcs, power / max(spent, 1e-300) * budget


def grant_at_levels(
    mean: Floats,
    spread: Floats,
    weights: Floats,
    bits: Floats,
    thresholds: Floats,
    budget: float,
    levels: Floats,
    allowed: Array,
) -> tuple[Ints, Ints, Floats]:
    """As `grant_by_chance`, but each power is 0 or one of `levels`, with an MCS that is `allowed[level, mcs]`."""
    subchannels = np.arange(mean.shape[1])
    # Of the best grant at each level. The first column is for staying idle.
    worth, grant = np.zeros((subchannels.size, levels.size + 1)), np.full((subchannels.size, levels.size + 1), -1)
    for column, (level, usable) in enumerate(zip(levels, allowed, strict=True), start=1):
        chance = ndtr((mean.T[..., None] - np.sqrt(thresholds / level)) / np.maximum(spread.T[..., None], 1e-30))
        expected = (weights[:, None] * (bits * usable) * chance).reshape(subchannels.size, -1)  # [.., user and mcs]
        worth[:, column], grant[:, column] = expected.max(axis=1), expected.argmax(axis=1)
    powers = np.append(0.0, levels)
    chosen = best_levels(worth, np.ones(subchannels.size), powers, max(budget, 0.0))
    user, mcs = np.divmod(grant[subchannels, chosen], bits.size)
    return user, mcs * (user >= 0), powers[chosen]
