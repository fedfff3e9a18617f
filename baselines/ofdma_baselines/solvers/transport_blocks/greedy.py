"""Building each user's transport block, one resource block group at a time."""

from typing import NamedTuple

import numpy as np

from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import MODULATIONS, Coding, choose_mcs, inline, kernel, trusted_information


class Demand(NamedTuple):
    """What each user wants, `[env, user]`."""

    weights: Floats  # of a bit; 0 for a user who cannot send
    rank: Floats  # a higher rank goes first, whatever the weights
    bits: Floats  # that wait for a new block, or the information that a retransmission should bring
    retx_mcs: Ints  # -1 for a new block


@inline
def _rate_groups(coding: Coding, snr: Floats, retx_mcs: int, offer: Floats, alone: Floats) -> None:
    """Set one user's information `offer[group, modulation]`, and the bits that each group is worth `alone`."""
    top = coding.sizes[-1, -1] / snr.size
    for n in range(snr.size):
        trusted_information(coding, snr[n], offer[n])
        best = max(offer[n, 0], offer[n, 1], offer[n, 2])
        # The small terms break ties at the top MCS in favour of the likelier success, and give CQI 0 a try.
        alone[n] = (offer[n, coding.modulation[retx_mcs]] if retx_mcs >= 0 else min(best, top) + 1e-3 * best) + 1e-6


@inline
def _next_grant(holder: Ints, alone: Floats, rank: Floats, worth: Floats) -> tuple[int, int]:
    """The user and free group of the highest rank, and then of the largest `worth[user] * alone[user, group]`."""
    user, group, first, most = -1, -1, -np.inf, 0.0
    for k in range(worth.size):
        for n in range(holder.size if worth[k] > 0 and rank[k] >= first else 0):
            if holder[n] < 0 and alone[k, n] > 0 and (rank[k] > first or worth[k] * alone[k, n] > most):
                user, group, first, most = k, n, rank[k], worth[k] * alone[k, n]
    return user, group


@kernel
def build_blocks(coding: Coding, snr: Floats, demand: Demand) -> tuple[Ints, Ints]:
    """Each group's user, or -1, and MCS, `[env, group]`, from the trusted `snr[env, user, group]`.

    The free group with the largest weighted bits goes next, until each user has what it needs. A weak group can force
    the MCS down by more than it brings, so each block is then cut back to the point where it promised the most bits.
    To stop at the first such group would be worse, since the next few may make up for it.

    A second round gives out what is left, and refuses any group that would lower a block's bits. Groups that nobody
    needs go to the blocks with the least to spare, and make them safer.
    """
    envs, users, groups = snr.shape
    holder, mcs = np.full((envs, groups), -1), np.zeros((envs, groups), np.int64)
    offer, alone = np.empty((users, groups, MODULATIONS)), np.empty((users, groups))
    # Each block as it stands, and as it was when it promised the most.
    total, held = np.empty((users, MODULATIONS)), np.empty(users, np.int64)
    best_total, best_held, best_mcs, best_bits = total.copy(), held.copy(), held.copy(), np.empty(users)
    place, bids = np.empty(groups, np.int64), alone.copy()  # a group's place in its block; `alone`, or 0 if refused
    for env in range(envs):
        weights, wanted, retx_mcs = demand.weights[env], demand.bits[env], demand.retx_mcs[env]
        worth, rank = weights.copy(), demand.rank[env].copy()
        best_total[:], best_held[:], best_bits[:] = 0.0, 0, 0.0
        for user in range(users):
            if weights[user] > 0:
                _rate_groups(coding, snr[env, user], retx_mcs[user], offer[user], alone[user])
        for careful in (False, True):
            for user in range(users):
                total[user], held[user], bids[user] = best_total[user], best_held[user], alone[user]
            while True:
                for user in range(users):
                    if weights[user] > 0 and best_bits[user] >= wanted[user]:
                        spare = max(total[user, 0], total[user, 1], total[user, 2]) / wanted[user]
                        worth[user], rank[user] = careful * spare**-4, -np.inf
                user, group = _next_grant(holder[env], bids, rank, worth)
                if user < 0:
                    break
                for modulation in range(MODULATIONS):
                    total[user, modulation] += offer[user, group, modulation]
                level, bits = retx_mcs[user], total[user, coding.modulation[retx_mcs[user]]]
                if level < 0:
                    level, bits = choose_mcs(coding, held[user] + 1, total[user], wanted[user])
                no_worse = min(bits, wanted[user]) >= best_bits[user]
                if careful and not no_worse:
                    total[user], bids[user, group] = best_total[user], 0.0
                    continue
                holder[env, group], place[group], bids[user] = user, held[user], alone[user]
                held[user] += 1
                if no_worse:
                    best_total[user], best_held[user] = total[user], held[user]
                    best_mcs[user], best_bits[user] = level, min(bits, wanted[user])
            for n in range(groups):
                if holder[env, n] >= 0 and place[n] >= best_held[holder[env, n]]:
                    holder[env, n] = -1
        for n in range(groups):
            if holder[env, n] >= 0:
                mcs[env, n] = best_mcs[holder[env, n]]
    return holder, mcs
