"""Assigning subchannels by weighted rate when power is spread evenly."""

import numpy as np

from ofdma_baselines.solvers.downlink.screening import rivals_at_power
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import Options, RateCurve, ShannonCurve, inline, kernel


@inline
def _best_rate(curve: RateCurve, options: Options, user: int, n: int, power: float) -> tuple[float, int]:
    best, best_level = 0.0, 0
    for level in range(options.first[n], options.stop[n]):
        rate = curve.rate(user, n, level, power)
        if rate > best:
            best, best_level = rate, level
    return best, best_level


@kernel
def assign_evenly(curve: RateCurve, options: Options, weights: Floats, budgets: Floats) -> tuple[Ints, Floats, Ints]:
    """Each subchannel's user, watts and MCS, under one budget for the whole band or one for each user.

    A user's own budget is split over the subchannels that the user wins. So those are handed out in turn, and a bid is
    what one more adds to the user's rate, reckoned as if the earlier ones were like this one.
    """
    subchannels, own = options.size.size, budgets.size > 1
    holder, power, mcs = np.full(subchannels, 0), np.zeros(subchannels), np.full(subchannels, 0)
    held = np.zeros(weights.size)
    for n in range(subchannels):
        best = 0.0
        for i in range(options.size[n]):
            user = options.rows[n, i]
            if own:
                bid = (held[user] + 1) * _best_rate(curve, options, user, n, budgets[user] / (held[user] + 1))[0]
                if held[user] > 0:
                    bid -= held[user] * _best_rate(curve, options, user, n, budgets[user] / held[user])[0]
            else:
                bid = _best_rate(curve, options, user, n, budgets[0] / subchannels)[0]
            if weights[user] * bid > best:
                best, holder[n] = weights[user] * bid, user
        if best > 0:
            held[holder[n]] += 1
            power[n] = 1.0
    for n in range(subchannels):
        if power[n] > 0:
            watts = budgets[holder[n]] / held[holder[n]] if own else budgets[0] / subchannels
            rate, mcs[n] = _best_rate(curve, options, holder[n], n, watts)
            power[n] = watts if rate > 0 else 0.0
    return holder, power, mcs


@kernel
def assign_screened(curve: ShannonCurve, weights: Floats, budgets: Floats) -> tuple[Ints, Floats, Ints]:
    """`assign_evenly` among all users, under one budget."""
    return assign_evenly(curve, rivals_at_power(curve, weights, budgets[0] / curve.gain.shape[1]), weights, budgets)
