"""From an estimate of an uplink slot's optimum to a proven bound and a feasible schedule.

Both are worked out on the link's own curve, in double precision. A poor estimate only leaves them further apart.
"""

import math

import numpy as np

from ofdma_baselines.solvers.uplink.anchors import LARGEST, Anchors, most_surplus, move_anchors, room_for_anchors
from ofdma_baselines.solvers.uplink.estimate import estimate_slot
from ofdma_baselines.solvers.uplink.offers import Market
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.kernels import LN2, RateCurve, ShannonCurve, ToneCurve, f32, inline, kernel

# A grant is dropped if it has less than this part of its subchannel's time and of its user's energy.
SLIVER = 1e-4


def plain_snr(curve: RateCurve, budgets: Floats) -> Array | None:
    """Float32 `[slot, user, tone, subchannel]` at each user's whole budget, or None if `quick_slot` cannot be used.

    It needs the Shannon rate with no self-noise and no cap.
    """
    if type(curve) is ToneCurve:
        gain, scale = curve.gain, curve.gap * budgets
    elif type(curve) is ShannonCurve:
        gain, scale = curve.gain[:, None], budgets
    else:
        return None
    if curve.self_noise or curve.power_noise or np.min(curve.max_snr) < math.inf:
        return None
    if not 1 / LARGEST < scale.min() <= scale.max() < LARGEST / max(float(gain.max()), 1.0):
        return None
    return np.multiply(gain.reshape(-1, budgets.size, *gain.shape[1:]), scale[:, None, None], dtype=f32, order="C")


@inline
def _dual(curve: RateCurve, market: Market, anchors: Anchors, levels: Floats, prices: Floats) -> float:
    """The exact dual at these `prices`. The curve is asked only about offers that might be a subchannel's best."""
    first_row, subchannels, _, weights, budgets = market
    users, dual = prices.size, 0.0
    most = np.empty((users, subchannels))
    for user in range(users):
        dual += prices[user] * budgets[user]
        for n in range(subchannels):
            most[user, n] = weights[user] / LN2 * most_surplus(anchors, user, n, levels[user])
    for n in range(subchannels):
        leader, best = 0, 0.0
        for user in range(users):
            leader = user if most[user, n] > most[leader, n] else leader
        for turn in range(users):
            user = leader if turn == 0 else 0 if turn == leader else turn  # the leader first, to rule most out
            if weights[user] > 0 and not most[user, n] <= best:
                rate, power, _ = curve.respond(first_row + user, n, 0, weights[user], prices[user])
                best = max(best, weights[user] * rate - prices[user] * power)
        dual += best
    return dual


@inline
def _schedule(curve: RateCurve, market: Market, power: Array, share: Array, bits: Floats) -> float:
    """Scale the shares to fill each subchannel, and the powers to each budget. Set `bits`, and return their worth."""
    users, subchannels = share.shape
    taken, kept, value = np.zeros(subchannels), np.empty((users, subchannels)), 0.0
    for user in range(users):
        for n in range(subchannels):
            counts = (power[user, n] > 0) & (share[user, n] * max(power[user, n], f32(1)) > SLIVER)
            kept[user, n] = share[user, n] if counts else 0.0
            taken[n] += kept[user, n]
    for user in range(users):
        spent, bits[user] = 0.0, 0.0
        for n in range(subchannels):
            if kept[user, n] > 0:
                kept[user, n] /= taken[n]
                spent += kept[user, n] * power[user, n]
        for n in range(subchannels):
            if kept[user, n] > 0:
                watts = market.budgets[user] * power[user, n] / spent
                bits[user] += kept[user, n] * curve.rate(market.first_row + user, n, 0, watts)
        value += market.weights[user] * bits[user]
    return value


@kernel
def prove(
    curve: RateCurve, market: Market, snr: Array, anchors: Anchors, levels: Floats, share: Array, bits: Floats
) -> tuple[float, float, Floats]:
    """A schedule's value, a bound on any schedule's, and its prices of power, from any positive `levels`.

    The schedule's bits per channel use are left in `bits[user]`.
    """
    prices = np.empty(levels.size)
    for user in range(levels.size):
        prices[user] = market.weights[user] / (LN2 * levels[user] * market.budgets[user])
    move_anchors(snr, levels, np.full(levels.size, True), anchors)
    return _schedule(curve, market, anchors.power, share, bits), _dual(curve, market, anchors, levels, prices), prices


def quick_slot(
    curve: RateCurve, market: Market, snr: Array, guess: Floats, heat: float, tolerance: float, bits: Floats
) -> tuple[float, float, Floats]:
    """What `prove` gives for an estimate that aims at `tolerance`, and may miss it.

    `snr` is one slot of `plain_snr`, and the largest weight is 1. `guess` and `heat` are as for `share_slot`.
    """
    shape = guess.size, market.subchannels
    anchors, share = room_for_anchors(*shape), np.empty(shape, f32)
    levels = np.divide(market.weights, LN2 * guess * market.budgets, out=np.zeros(guess.size), where=guess > 0)
    estimate_slot(snr, anchors, np.maximum(market.weights, 1 / LARGEST), levels, heat, tolerance, share)
    return prove(curve, market, snr, anchors, levels, share, bits)
