"""Ruling users out in float32, many at a time, so that the exact comparison needs few logarithms.

Weights are scaled to at most 1, and a user is dropped only if it trails by more than `SLACK` nats, which is well above
the rounding. So the winners are those of the exact comparison, where an exact tie goes to the first user.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import LN2, Options, ShannonCurve, cap_at, f32, inline, log, subroutine

SLACK = 1e-4
# Beyond this SNR or water level float32 is not trusted, and nobody is dropped.
LARGEST = 1e30
# The water level is moved at most so many times, and its last range is widened by this part at each end.
MOST_MOVES, WIDENING = 6, 1e-3


class Rivals(NamedTuple):
    """The users that may win at a price of power from `low` to `high`, and a `guess` at the optimal price."""

    options: Options
    low: float
    high: float
    guess: float


@subroutine
def _reaching(scores: Floats, bar: Floats, trusted: bool) -> Options:
    """The users whose `scores[user, subchannel]` may reach `bar[subchannel]`."""
    users, subchannels = scores.shape
    rows, size = np.empty((subchannels, users), np.int64), np.full(subchannels, 0)
    for n in range(subchannels):
        least = bar[n] - f32(SLACK) if trusted else f32(-math.inf)
        for user in range(users):
            if not scores[user, n] < least:
                rows[n, size[n]] = user
                size[n] += 1
    return Options(rows, size, np.full(subchannels, 0), np.full(subchannels, 1))


@subroutine
def rivals_at_power(curve: ShannonCurve, weights: Floats, power: float) -> Options:
    """The users that may have a subchannel's largest weighted rate, if each subchannel gets `power` watts."""
    users, subchannels = curve.gain.shape
    scores, best, top, huge = np.empty((users, subchannels), f32), np.zeros(subchannels, f32), weights.max(), 0
    for user in range(users):
        weight = f32(weights[user] / top)
        for n in range(subchannels):
            gain, cap = curve.gain[user, n], cap_at(curve.max_snr, user, n)
            snr = min(power * gain / (1 + (curve.self_noise * gain + curve.power_noise) * power), cap)
            huge += bool(snr > LARGEST)
            scores[user, n] = weight * log(f32(1 + snr))
            best[n] = max(best[n], scores[user, n])
    return _reaching(scores, best, huge == 0)


@inline
def _surpluses(
    weights: Floats, offset: Floats, depth: Floats, level: float, scores: Floats, best: Floats, leader: Floats
) -> None:
    """Fill in every user's surplus at a water level, and each subchannel's `best` surplus and its `leader`."""
    for n in range(best.size):
        best[n], leader[n] = 0, -1
    inverse, nats = f32(1 / level), math.log(level)
    for user in range(weights.size):
        weight, lift, number = f32(weights[user]), f32(weights[user] * nats), f32(user)
        for n in range(best.size):
            cost = depth[user, n] * inverse
            score = offset[user, n] + lift + cost if cost < weight else f32(0)
            scores[user, n] = score
            leader[n] = number if score > best[n] else leader[n]
            best[n] = max(best[n], score)


@subroutine
def rivals_near_optimum(gain: Floats, weights: Floats, budget: float) -> Rivals:
    """For plain Shannon rates, with no self-noise and no cap.

    At the water level L a user gets `w L - 1 / g` watts, and its surplus is `w (ln(w g L) - 1) + 1 / (g L)` nats.
    Given the winners, the level that spends the budget has a closed form. That level picks the next winners, and the
    optimum is almost always between the last two levels. The caller must check that it is.
    """
    users, subchannels = gain.shape
    top, huge = weights.max(), 0
    scaled, offset, depth = np.empty(users), np.empty(gain.shape, f32), np.empty(gain.shape, f32)
    for user in range(users):
        scaled[user] = weights[user] / top
        weight = f32(scaled[user])
        for n in range(subchannels):
            snr = f32(gain[user, n] * budget)  # the budget is the unit of power
            huge += bool(snr > LARGEST)
            offset[user, n], depth[user, n] = weight * (log(weight * snr) - f32(1)), f32(1) / snr
    scores, best, leader = np.empty(gain.shape, f32), np.empty(subchannels, f32), np.empty(subchannels, f32)
    level = last = 2 / subchannels
    for _ in range(MOST_MOVES):
        _surpluses(scaled, offset, depth, level, scores, best, leader)
        width, volume = 0.0, 1.0
        for n in range(subchannels):
            if leader[n] >= 0:
                width += scaled[int(leader[n])]
                volume += 1 / (gain[int(leader[n]), n] * budget)
        before, last = last, level
        level = volume / width if width > 0 else 100 * level  # with no winner, it is far too low
        if level in (before, last):
            break
    # A surplus grows with the level, so a winner's at the top of the range is at least the best at the bottom.
    bottom, surface = min(level, last) * (1 - WIDENING), max(level, last) * (1 + WIDENING)
    bar = np.empty(subchannels, f32)
    _surpluses(scaled, offset, depth, bottom, scores, bar, leader)
    _surpluses(scaled, offset, depth, surface, scores, best, leader)
    unit = top / (budget * LN2)
    # The guess spends just under the budget, which ends the search at once if no two users tie.
    guess = unit / level * (1 + 1e-12)
    return Rivals(_reaching(scores, bar, huge == 0 and surface < LARGEST), unit / surface, unit / bottom, guess)
