"""A quick estimate of the time-sharing optimum of one uplink slot, for the plain Shannon rate.

The method is that of dual.py: Newton's steps on a smoothed dual that is cooled. But while it is warm, most offers are
close to winning, and it is far quicker to work out all of them in single precision than to keep a list. Nothing here is
a proof: proof.py turns the estimate into one. The units are those of anchors.py.
"""

import math

import numpy as np

from ofdma_baselines.solvers.uplink.anchors import LARGEST, Anchors, best_power, move_anchors, near_rate
from ofdma_baselines.solvers.uplink.dual import solve_in_place
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.kernels import exp, f32, inline, kernel, log, subroutine

COOLING = 0.45
# Cooling goes on while the users' spending is within about this part of their budgets.
SETTLED = 0.25
# In temperatures, how far a step may move a surplus before it is damped.
TRUST = 5.0
# An anchor is moved when the logarithm of its user's water level has changed by this much.
STALE = 0.1
MOST_STEPS = 60


@inline
def _bid(anchors: Anchors, weights: Floats, levels: Floats, power: Array, lag: Array) -> float:
    """Set each offer's power, and how far its surplus lags behind the best. Return the dual."""
    users, subchannels = power.shape
    best, dual = np.zeros(subchannels, f32), 0.0
    for user in range(users):
        weight, level, price = f32(weights[user]), f32(levels[user]), f32(weights[user] / levels[user])
        dual += weights[user] / levels[user]  # every budget is 1
        for n in range(subchannels):
            offered = best_power(anchors, user, n, level)
            surplus = weight * near_rate(anchors, user, n, offered) - price * offered
            power[user, n], lag[user, n], best[n] = offered, surplus, max(best[n], surplus)
    for user in range(users):
        for n in range(subchannels):
            lag[user, n] = best[n] - lag[user, n]
    for n in range(subchannels):
        dual += best[n]
    return dual


@inline
def _share_out(lag: Array, temperature: float, share: Array) -> tuple[float, float]:
    """Set the softmax shares, and subtract its mean under them from each subchannel's `lag`.

    Return what smoothing adds to the dual, and the blur: the sum of those means, which only cooling can remove.
    """
    users, subchannels = lag.shape
    total, mean, cold = np.zeros(subchannels, f32), np.zeros(subchannels, f32), f32(-1 / temperature)
    for user in range(users):
        for n in range(subchannels):
            odds = exp(max(lag[user, n] * cold, f32(-30)))
            share[user, n], total[n], mean[n] = odds, total[n] + odds, mean[n] + odds * lag[user, n]
    softness, blur = 0.0, 0.0
    for n in range(subchannels):
        softness += log(total[n])
        total[n] = f32(1) / total[n]
        mean[n] *= total[n]
        blur += mean[n]
    for user in range(users):
        for n in range(subchannels):
            share[user, n] *= total[n]
            lag[user, n] -= mean[n]
    return temperature * softness, blur


@inline
def _moments(width: Array, power: Array, lag: Array, share: Array, terms: Array) -> tuple[Array, Array]:
    """The sums over subchannels that Newton's method needs.

    `[4, user]` are power, its square, power times lag, and width, each weighted by the shares. `[user, user]` are the
    products of two users' energies.
    """
    users, subchannels = power.shape
    for user in range(users):
        for n in range(subchannels):
            energy = share[user, n] * power[user, n]
            terms[0, user, n], terms[1, user, n] = energy, energy * power[user, n]
            terms[2, user, n] = energy * lag[user, n]
        for n in range(subchannels):
            terms[3, user, n] = share[user, n] * width[user, n] * f32(power[user, n] > 0)
            terms[4, user, n] = terms[0, user, n] * f32(share[user, n] > f32(1e-4))  # zeros speed up the elimination
    sums = np.dot(terms[:4].reshape(4 * users, subchannels), np.ones(subchannels, f32))
    return sums.reshape(4, users), np.dot(terms[4], terms[4].T)


@subroutine
def _newton(sums: Array, overlap: Array, weights: Floats, levels: Floats, temperature: float) -> tuple[Floats, Floats]:
    """The step in log prices that spends each budget, and the minimum's move on cooling to zero.

    Spending is exponential in the price of a user who wins little, so the equation solved is `ln(spent) = 0`.
    """
    users = weights.size
    hessian, step, trend, prices = np.empty((users, users)), np.empty(users), np.empty(users), np.empty(users)
    for user in range(users):
        prices[user] = weights[user] / levels[user]
    for user in range(users):
        spent, scaled = max(sums[0, user], 1e-30), prices[user] / temperature
        for other in range(users):
            hessian[user, other] = -scaled * prices[other] * overlap[user, other]
        step[user], trend[user] = prices[user] * spent * math.log(spent), -scaled * sums[2, user]
        damping = abs(step[user]) * max(1.0, scaled * sums[1, user] / (spent * TRUST))
        hessian[user, user] += scaled * prices[user] * sums[1, user] + weights[user] * sums[3, user] + damping
    solve_in_place(hessian, step, trend)
    return step, trend


@kernel
def estimate_slot(
    snr: Array, anchors: Anchors, weights: Floats, levels: Floats, heat: float, tolerance: float, share: Array
) -> int:
    """Set the water `levels[user]` and `share[user, subchannel]`, and return the steps taken.

    The levels come in as a guess, 0 where there is none. The anchors come in new, and `weights` are positive.
    """
    users, subchannels = share.shape
    power, lag, terms = np.empty_like(share), np.empty_like(share), np.empty((5, users, subchannels), f32)
    lowest, origin, anchored, stale = np.empty(users), np.empty(users), np.zeros(users), np.full(users, True)
    move_anchors(snr, levels, stale, anchors)  # to a power of 0, which shows where each grant begins to pay
    for user in range(users):
        floor = math.inf
        for n in range(subchannels):
            floor = min(floor, anchors.level[user, n])
        lowest[user] = floor + 1 / subchannels  # any lower, and the whole band could not take the user's budget
        origin[user] = levels[user] = min(levels[user] or floor + users / subchannels, LARGEST)
    move_anchors(snr, levels, stale, anchors)  # and then near the first levels
    step: Floats = np.zeros(users)
    length, temperature, to_beat = 1.0, 0.0, math.inf
    for steps in range(1, MOST_STEPS + 1):
        for user in range(users):
            moved = origin[user] * math.exp(-length * min(max(step[user], -1.0), 1.0))
            levels[user] = min(max(moved, lowest[user]), LARGEST)
            stale[user] = abs(levels[user] - anchored[user]) > STALE * levels[user]
            anchored[user] = levels[user] if stale[user] else anchored[user]
        move_anchors(snr, levels, stale, anchors)
        dual = _bid(anchors, weights, levels, power, lag)
        temperature = temperature or heat * dual / subchannels
        softness, blur = _share_out(lag, temperature, share)
        sums, overlap = _moments(anchors.width, power, lag, share, terms)
        loss, paid = 0.0, 0.0  # the loss is what scaling each user's powers to their budget costs, at most
        for user in range(users):
            spent, price = max(sums[0, user], 1e-30), weights[user] / levels[user]
            loss, paid = loss + price * (spent * math.log(spent) - spent + 1), paid + price
        if not blur + loss > tolerance * dual:
            return steps
        if dual + softness > to_beat + 0.05 * temperature and length > 0.01:
            length /= 3
            continue
        step, trend = _newton(sums, overlap, weights, levels, temperature)
        length, to_beat, cooling = 1.0, dual + softness, 1.0
        if loss < SETTLED**2 / 2 * paid and blur > 0.7 * tolerance * dual:
            to_beat, cooling = math.inf, max(COOLING, 0.5 * tolerance * dual / blur)
        temperature *= cooling
        for user in range(users):
            origin[user], step[user] = levels[user], step[user] + (1 - cooling) * trend[user]
    return MOST_STEPS
