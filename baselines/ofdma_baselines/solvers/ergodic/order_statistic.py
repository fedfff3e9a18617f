"""Mean rates and powers under Rayleigh fading, and the prices that meet the constraints (Wong, 3.2.3, 3.3.3, 5.2.3).

At fixed prices a subchannel goes to the user with the largest surplus, `weight * rate - price * power`. The users'
surpluses are independent, so every mean is a one-dimensional integral over the largest one.

Only `level = weight / price` matters, in watts per bit. With `x = level * gain` and power priced at 1, a user's
surplus is `level * max(rate - snr / x)`: one curve in x serves all users.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import lambertw

from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import LN2

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Panels of the quadrature end this many mean gains above a user's cut-off. The last leaves out exp(-36).
_QUANTILES = np.array([0.5, 1, 2, 3, 4.5, 6, 8, 12, 18, 26, 36])


class WaterFilling:
    """Continuous rates, log2(1 + SNR)."""

    kinks = np.array([LN2])  # the first is the cut-off
    top_rate = saturation = math.inf

    def surplus(self, x: Floats) -> Floats:
        excess = np.log(x / LN2)
        return (excess + np.expm1(-excess)) / LN2

    def invert(self, surplus: Floats) -> tuple[Floats, Floats, Floats]:
        """The x that has this surplus (3.10), and the rate and SNR chosen there."""
        nats = np.clip(surplus * LN2, 1e-14, 300)
        excess = nats + 1 + lambertw(-np.exp(-nats - 1)).real
        return LN2 * np.exp(excess), excess / LN2, np.expm1(excess)


class FadingInversion:
    """Discrete rates: `bits[l]` at the SNR `thresholds[l]`. A level below the concave hull is never chosen."""

    def __init__(self, bits: Floats, thresholds: Floats) -> None:
        bits, thresholds, hull = np.append(0, bits), np.append(0, thresholds), [0]
        while (last := hull[-1]) < len(bits) - 1:
            slopes = (bits[last + 1 :] - bits[last]) / (thresholds[last + 1 :] - thresholds[last])
            hull.append(last + 1 + int(slopes.argmax()))
        self.kinks = np.diff(thresholds[hull]) / np.diff(bits[hull])
        self.bits, self.thresholds = bits[hull[1:]], thresholds[hull[1:]]
        # Past this mean x the top level is missed once in 1,000 slots, and more power buys next to nothing.
        self.top_rate, self.saturation = float(bits[-1]), 1e3 * float(self.kinks[-1])

    def surplus(self, x: Floats) -> Floats:
        return (self.bits - self.thresholds / x[:, None]).max(axis=1)

    def invert(self, surplus: Floats) -> tuple[Floats, Floats, Floats]:
        """The x that has this surplus (3.39), and the rate and SNR chosen there."""
        level = np.searchsorted(self.surplus(self.kinks[1:]), surplus)
        rate, snr = self.bits[level], self.thresholds[level]
        return snr / np.maximum(rate - surplus, 1e-100), rate, snr


Curve = WaterFilling | FadingInversion


class ErgodicPoint(NamedTuple):
    """Prices, and each user's mean bit per use and watts on one subchannel at those prices."""

    weights: Floats
    price: float
    rates: Floats
    powers: Floats


def _panel_ends(curve: Curve, level: float, mean_gain: float) -> Floats:
    """Surpluses between which one user's density is smooth and changes little."""
    bulk = curve.kinks[0] + level * mean_gain * _QUANTILES
    thirds = curve.kinks[0] * 3 ** np.arange(math.log(bulk[1] / curve.kinks[0], 3))
    return level * curve.surplus(np.concatenate([curve.kinks, thirds, bulk]))


def expectations(curve: Curve, levels: Floats, mean_gain: Floats) -> tuple[Floats, Floats]:
    """Each user's mean bit per use and mean watts on one subchannel, (5.20) and (5.21). Arrays are `[user]`.

    One user at a cut-off equal to the mean gain has the rate E1(1) / ln 2:

    >>> expectations(WaterFilling(), np.array([LN2]), np.ones(1))[0].round(6).tolist()
    [0.316504]
    """
    kinds, kind, counts = np.unique([levels, mean_gain], axis=1, return_inverse=True, return_counts=True)
    ends = np.concatenate([[0.0], *(_panel_ends(curve, *pair) for pair in kinds.T)])
    # Water-filling's density goes as 1 / sqrt(surplus) at 0, so the variable is the root of the surplus.
    ends = np.unique(np.sqrt(np.maximum(ends, 0)))
    half = np.diff(ends)[:, None] / 2
    root = (ends[:-1, None] + half * (1 + _NODES)).ravel()
    measure = 2 * root * (half * _WEIGHTS).ravel()

    level, mean = kinds[:, :, None]
    x, rate, snr = curve.invert(root**2 / level)
    gain = x / level
    power = snr / gain
    log_below = np.log(-np.expm1(-gain / mean))
    # The density of a user's surplus, where d surplus / d gain = power / gain, times the chance that it wins.
    wins = np.exp(counts @ log_below - log_below - gain / mean) * (gain / mean) / power * measure
    return (wins * rate).sum(axis=1)[kind.ravel()], (wins * power).sum(axis=1)[kind.ravel()]


def _overspending(curve: Curve, levels: Floats, mean_gain: Floats, powers: Floats, budget: float) -> float:
    """0 where the budget is just spent, or where a staircase saturates before it is."""
    return math.log(max(powers.sum() / budget, levels.max() * mean_gain.min() / curve.saturation, 1e-300))


def _rising_root(function: Callable[[float], float], start: float) -> float:
    step = -1.0 if function(start) > 0 else 1.0
    while function(start + step) * step < 0:
        start += step
    return brentq(function, start, start + step, xtol=1e-11)


def weighted_optimum(curve: Curve, weights: Floats, mean_gain: Floats, budget: float) -> ErgodicPoint:
    """The price that maximises `weights . rates` for a mean of `budget` watts on a subchannel (3.13), (3.41).

    The dual is convex and its slope is the unspent power, so the price is the root of that.

    >>> point = weighted_optimum(WaterFilling(), np.ones(2), np.full(2, 10.0), 1.0)
    >>> point.powers.round(6).tolist()
    [0.5, 0.5]
    """

    def overspending(log_level: float) -> float:
        levels = weights * math.exp(log_level)
        return _overspending(curve, levels, mean_gain, expectations(curve, levels, mean_gain)[1], budget)

    start = math.log(budget / weights.max() + curve.kinks[0] / (weights * mean_gain).max())
    price = math.exp(-_rising_root(overspending, start))
    return ErgodicPoint(weights, price, *expectations(curve, weights / price, mean_gain))


def proportional_optimum(curve: Curve, shares: Floats, mean_gain: Floats, budget: float) -> ErgodicPoint:
    """The weights and price at which the rates are in the proportions of `shares` and the budget is spent (5.7).

    The weights' mean, taken with the shares, is 1.

    >>> point = proportional_optimum(WaterFilling(), np.array([1.0, 3.0]), np.full(2, 10.0), 1.0)
    >>> round(float(point.rates[1] / point.rates[0]), 6)
    3.0
    """
    _, first, kind = np.unique([shares, mean_gain], axis=1, return_index=True, return_inverse=True)
    kind = kind.ravel()
    alone = np.minimum(np.log1p(mean_gain * budget) / LN2, curve.top_rate)
    start = weighted_optimum(curve, 1 / alone, mean_gain, budget)
    origin = start.weights / start.price

    def misses(log_change: Floats) -> Floats:
        levels = origin * np.exp(log_change[kind])
        rates, powers = expectations(curve, levels, mean_gain)
        served = np.log(np.maximum(rates / shares, 1e-300))[first]
        return np.append(served - served.mean(), _overspending(curve, levels, mean_gain, powers, budget))

    change = least_squares(misses, np.zeros(first.size), bounds=(-40, 40), xtol=1e-12, max_nfev=200).x
    levels = origin * np.exp(change[kind])
    price = 1 / float(np.average(levels, weights=shares))
    return ErgodicPoint(levels * price, price, *expectations(curve, levels, mean_gain))
