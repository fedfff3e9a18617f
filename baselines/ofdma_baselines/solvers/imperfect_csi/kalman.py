"""A Kalman filter for fading whose amplitude is only known to lie in an interval.

A user's state holds the last few values of each frequency mode, newest first: `[lag * mode]`. A subchannel is a mix of
the modes. With `basis[subchannel, 1, mode]` the mix is the amplitude less its mean. With `basis[subchannel, 2, mode]`
it is the real and imaginary part of the response, and the amplitude is linearised about the estimate. After each
interval, the state is replaced by the Gaussian with the same mean and covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import inline, kernel, subroutine

# Of Rayleigh fading with a mean power of 1.
MEAN_AMPLITUDE = math.sqrt(math.pi) / 2


class Belief(NamedTuple):
    """Of each user."""

    mean: Floats  # [user, state]
    covariance: Floats  # [user, state, state]
    power: Floats  # [user]: the mean of the squared amplitude


@inline
def normal_below(z: float) -> float:
    """The standard normal distribution function."""
    return 0.5 * math.erfc(-z / math.sqrt(2))


@inline
def normal_density(z: float) -> float:
    return math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


@inline
def cut_normal(low: float, high: float) -> tuple[float, float]:
    """The mean and variance of a standard normal value, given that it is between these two."""
    sign = -1.0 if low > -high else 1.0  # the lower tail has the precision
    low, high = max(min(sign * low, sign * high), -30.0), min(max(sign * low, sign * high), 30.0)
    mass = normal_below(high) - normal_below(low)
    if mass < 1e-100:
        return sign * high, 0.0
    first, last = normal_density(low) / mass, normal_density(high) / mass
    return sign * (first - last), min(max(1 + low * first - high * last - (first - last) ** 2, 0.0), 1.0)


@inline
def _amplitude(
    mean: Floats, covariance: Floats, at: int, mix: Floats, power: float, slope: Floats
) -> tuple[float, float]:
    """One subchannel's mean and variance, from the modes that start `at`. It sets the `slope` on each mode."""
    modes, last = mix.shape[1], len(mix) - 1
    x = y = xx = xy = yy = 0.0
    for i in range(modes):
        u = v = 0.0
        row = covariance[at + i, at : at + modes]
        for j in range(modes):
            u, v = u + row[j] * mix[0, j], v + row[j] * mix[last, j]
        x, y = x + mix[0, i] * mean[at + i], y + mix[last, i] * mean[at + i]
        xx, xy, yy = xx + u * mix[0, i], xy + v * mix[0, i], yy + v * mix[last, i]
    if last == 0:
        for i in range(modes):
            slope[i] = mix[0, i]
        return MEAN_AMPLITUDE * math.sqrt(power) + x, xx
    # The gain's two moments are exact, and the amplitude's follow from them to first order.
    gain = x * x + y * y + xx + yy + 1e-12 * power
    variance = (x * x * xx + 2 * x * y * xy + y * y * yy + (xx * xx + yy * yy) / 2 + xy * xy) / gain
    for i in range(modes):
        slope[i] = (x * mix[0, i] + y * mix[last, i]) / math.sqrt(gain)
    return math.sqrt(max(gain - variance, 0.0)), variance


@subroutine
def _learn(
    mean: Floats, covariance: Floats, at: int, basis: Floats, power: float, noise: Floats, low: Floats, high: Floats
) -> None:
    """Take one slot's intervals `[subchannel]`, in place."""
    slope, shared = np.empty(basis.shape[2]), np.empty(mean.size)
    for n in range(len(basis)):
        if low[n] <= 0 and high[n] == np.inf:
            continue
        amplitude, variance = _amplitude(mean, covariance, at, basis[n], power, slope)
        spread = math.sqrt(max(variance, 0.0) + noise[n] * power)
        least = (low[n] - amplitude) / spread if low[n] > 0 else -np.inf
        shift, left = cut_normal(least, (high[n] - amplitude) / spread)
        shared[:] = 0.0
        for i in range(slope.size):
            row, factor = covariance[at + i], slope[i] / spread
            for j in range(mean.size):
                shared[j] += factor * row[j]
        for i in range(mean.size):
            mean[i] += shift * shared[i]
            row, factor = covariance[i], (1 - left) * shared[i]
            for j in range(mean.size):
                row[j] -= factor * shared[j]


@subroutine
def _project(mean: Floats, covariance: Floats, taps: Floats, unexplained: Floats) -> tuple[Floats, Floats]:
    """The modes in other slots, which are `taps[slot, lag]` of the state plus noise `unexplained[slot, slot]`."""
    slots, lags = taps.shape
    modes = mean.size // lags
    new, half = np.zeros(slots * modes), np.zeros((slots * modes, mean.size))
    joint = np.zeros((slots * modes, slots * modes))
    for slot, lag in np.ndindex(slots, lags):
        tap = taps[slot, lag]
        for i in range(modes if tap != 0 else 0):
            new[slot * modes + i] += tap * mean[lag * modes + i]
            target, source = half[slot * modes + i], covariance[lag * modes + i]
            for j in range(mean.size):
                target[j] += tap * source[j]
    half = half.T.copy()
    for slot, lag in np.ndindex(slots, lags):
        tap = taps[slot, lag]
        for i in range(modes if tap != 0 else 0):
            target, source = joint[slot * modes + i], half[lag * modes + i]
            for j in range(new.size):
                target[j] += tap * source[j]
    for slot, other, i in np.ndindex(slots, slots, modes):
        joint[slot * modes + i, other * modes + i] += unexplained[slot, other]
    return new, joint


@kernel
def take_report(
    belief: Belief, taps: Floats, unexplained: Floats, basis: Floats, noise: Floats, low: Floats, high: Floats
) -> None:
    """Move each user's state on by one report, and learn that its amplitudes lie between `low` and `high`, in place.

    The new value of a mode is `taps[user, 1, lag]` of its last ones, plus noise of the variance
    `unexplained[user, 1, 1]`. That, and the `noise[subchannel]` of a report, are shares of the user's mean power.
    """
    lags = taps.shape[2]
    step, fresh = np.eye(lags, lags, -1), np.zeros((lags, lags))
    for user in range(len(low)):
        power, step[0] = belief.power[user], taps[user, 0]
        fresh[0, 0] = power * unexplained[user, 0, 0]
        mean, covariance = _project(belief.mean[user], belief.covariance[user], step, fresh)
        _learn(mean, covariance, 0, basis, power, noise, low[user], high[user])
        for i in range(mean.size):
            belief.mean[user, i] = mean[i]
            for j in range(mean.size):  # rounding must not build up into an asymmetry
                belief.covariance[user, i, j] = (covariance[i, j] + covariance[j, i]) / 2


@kernel
def forecast(
    belief: Belief, taps: Floats, unexplained: Floats, basis: Floats, noise: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The mean and deviation `[user, subchannel]` of the amplitude in the last of some slots.

    `taps[user, slot, lag]` and `unexplained[user, slot, slot]` tie those slots to the state. In the others, the
    amplitude is known to be between `low` and `high`, which are `[slot, user, subchannel]`.
    """
    users, modes = len(taps), basis.shape[2]
    amplitude, spread, slope = np.empty((users, len(basis))), np.empty((users, len(basis))), np.empty(modes)
    for user in range(users):
        power = belief.power[user]
        mean, covariance = _project(belief.mean[user], belief.covariance[user], taps[user], power * unexplained[user])
        for slot in range(len(low)):
            _learn(mean, covariance, slot * modes, basis, power, noise, low[slot, user], high[slot, user])
        for n in range(len(basis)):
            centre, variance = _amplitude(mean, covariance, len(low) * modes, basis[n], power, slope)
            amplitude[user, n], spread[user, n] = max(centre, 0.0), math.sqrt(max(variance, 0.0) + noise[n] * power)
    return amplitude, spread
