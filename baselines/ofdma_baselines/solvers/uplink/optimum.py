"""The weighted-rate optimum of one uplink slot (Huang et al., uplink, problems UL and UL-Int)."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ofdma_baselines.solvers.problem import SlotSolution, amounts, slot_problem
from ofdma_baselines.solvers.uplink.dual import COLD_START, share_slot
from ofdma_baselines.solvers.uplink.exchange import improve
from ofdma_baselines.solvers.uplink.offers import Market, room_for_offers
from ofdma_baselines.solvers.uplink.soa import soa1, soa2
from ofdma_env.api.basics import Floats, InputError, Ints
from ofdma_env.api.kernels import LN2, RateCurve, ShannonCurve, water_fill_batch

TOLERANCE = 5e-5
# Rounding needs only to know who has most of each subchannel.
ROUNDING_TOLERANCE = 1e-3


class Sharing(NamedTuple):
    """A time-shared slot as a list of grants, with mean `power` in watts. No allocation is worth more than `bound`."""

    user: Ints
    subchannel: Ints
    level: Ints
    share: Floats
    power: Floats
    bound: float

    def table(self, values: Floats, users: int, subchannels: int) -> Floats:
        """`[user, subchannel]` sums of a value for each grant."""
        sums = np.bincount(self.user * subchannels + self.subchannel, values, users * subchannels)
        return sums.astype(float, copy=False).reshape(users, subchannels)


def solve_uplink(
    gain: ArrayLike, weights: ArrayLike, power: ArrayLike, max_snr: ArrayLike = math.inf, time_sharing: bool = False
) -> SlotSolution:
    """The users and powers that give the highest weighted rate in one slot, when each user has its own power budget.

    It maximises the sum of `w x log2(1 + min(max_snr, p g / x))` over shares x and powers p, for weights w and gains g
    (Huang et al., uplink, problems UL and UL-Int).

    Args:
        gain: `[user, subchannel]`, in linear SNR per watt.
        weights: `[user]`, not negative.
        power: Each user's limit in watts: one number, or `[user]`.
        max_snr: The linear SNR cap: one number, `[user]`, `[1, subchannel]` or `[user, subchannel]`. `inf` is no cap.
        time_sharing: If set, `value` is within 1e-4 of `bound`. If not, each subchannel has one user, the answer is
            at least as good as those of the paper's heuristics SOA1 and SOA2, and `bound` is the same.

    Returns:
        A `SlotSolution`, with the shares and watts `[user, subchannel]`, their value, and a bound on any allocation's.

    >>> from ofdma_baselines import solve_uplink
    >>> solution = solve_uplink([[3.0, 1.0], [1.0, 3.0]], [1.0, 1.0], 1.0)
    >>> solution.power.round(6).tolist(), round(solution.value, 6)
    ([[1.0, 0.0], [0.0, 1.0]], 4.0)
    >>> shared = solve_uplink([[1.0], [1.0]], [1.0, 1.0], [3.0, 1.0], time_sharing=True)
    >>> shared.share.round(2).tolist()
    [[0.75], [0.25]]
    """
    gain, weights, max_snr = slot_problem(gain, weights, max_snr)
    budgets = amounts("power", power)
    if budgets.shape not in ((), weights.shape):
        raise InputError(f"power must be one number, or one for each of the {weights.size} users, got {budgets.shape}")
    budgets = np.full(weights.shape, budgets)
    users, subchannels = gain.shape
    # In units of each user's budget and of the largest weight, no product leaves the range of floats.
    snr, unit = gain * budgets[:, None], float(weights.max()) or 1.0
    curve, relative, whole = ShannonCurve(snr, 0.0, 0.0, max_snr), weights / unit, np.ones(users)
    sharing = time_shared(curve, subchannels, 1, relative, whole, TOLERANCE)
    if time_sharing:
        share, part = (sharing.table(values, users, subchannels) for values in (sharing.share, sharing.power))
        # The search stops with a little time and power unused. Handing that out can only help.
        share /= np.maximum(share.sum(axis=0), 1e-300)
        part /= np.maximum(part.sum(axis=1, keepdims=True), 1e-300)
        if isinstance(max_snr, np.ndarray) or max_snr < math.inf:
            part = np.minimum(part, np.where(share > 0, max_snr, 0.0) * share / np.maximum(snr, 1e-200))
    else:
        holder = best_assignment(curve, gain, relative, whole, sharing)
        part = np.zeros(gain.shape)
        part[holder, np.arange(subchannels)] = _water_fill(curve, holder[None], relative, whole)[0]
        share = (part > 0).astype(float)
    nats = share * np.log1p(np.minimum(part * snr / np.maximum(share, 1e-300), max_snr))
    value = float(weights @ nats.sum(axis=1)) / LN2
    # The margin covers rounding in the sums.
    return SlotSolution(share, part * budgets[:, None], value, max(sharing.bound * unit * (1 + 1e-12), value))


def time_shared(
    curve: RateCurve, subchannels: int, levels: int, weights: Floats, budgets: Floats, tolerance: float
) -> Sharing:
    """The optimum of one slot to within `tolerance`, for any curve."""
    offers = room_for_offers(weights.size, subchannels, levels)
    market = Market(0, subchannels, levels, weights, budgets)
    value, bound, _ = share_slot(curve, None, market, np.zeros(weights.size), COLD_START, tolerance, offers)
    listed = slice(offers.start[-1])
    worth = offers.share[listed] * offers.bits[listed] * weights[offers.user[listed]]
    # The softmax leaves a sliver to every offer. Those dropped here add up to a tenth of the tolerance at most.
    kept = np.flatnonzero(worth > 0.1 * tolerance * value / max(worth.size, 1))
    subchannel, share = np.searchsorted(offers.start, kept, side="right") - 1, offers.share[kept]
    return Sharing(offers.user[kept], subchannel, offers.level[kept], share, share * offers.power[kept], bound)


def best_assignment(curve: ShannonCurve, gain: Floats, weights: Floats, budgets: Floats, sharing: Sharing) -> Ints:
    """Each subchannel's user: the best of the rounded optimum and the paper's heuristics, improved by exchanges."""
    snr = curve.gain * budgets[:, None]
    variants = itertools.product((True, False), repeat=2)
    starts = np.array(
        [
            sharing.table(sharing.share, *snr.shape).argmax(axis=0),
            soa2(snr, weights),
            *(soa1(gain, snr, weights, *variant) for variant in variants),
        ]
    )
    power = _water_fill(curve, starts, weights, budgets)
    grants = starts, np.arange(snr.shape[1])
    signal = power * curve.gain[grants]
    caps = curve.max_snr[grants] if isinstance(curve.max_snr, np.ndarray) else curve.max_snr
    received = np.minimum(signal / (1 + curve.self_noise * signal + curve.power_noise * power), caps)
    holder = starts[(weights[starts] * np.log1p(received)).sum(axis=1).argmax()]
    improve(curve, weights, budgets, holder)
    return holder


def _water_fill(curve: ShannonCurve, holders: Ints, weights: Floats, budgets: Floats) -> Floats:
    """Watts `[assignment, subchannel]`."""
    limit, free = budgets[None], np.zeros((1, budgets.size))
    return np.concatenate([water_fill_batch(curve, holder[None], weights, limit, free) for holder in holders])
