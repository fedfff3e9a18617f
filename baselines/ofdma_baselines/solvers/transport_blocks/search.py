"""The groups, power and MCS of each user's transport block, by a local search on what the blocks are worth."""

import numpy as np

from ofdma_baselines.solvers.power_range import best_levels
from ofdma_baselines.solvers.transport_blocks.block_value import DENSEST, Blocks, Costs, block_value, rate_group
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import MODULATIONS, Coding, kernel, subroutine

SWEEPS, BISECTIONS, RIVAL = 2, 20, 0.6


@subroutine
def _share_out(coding: Coding, costs: Costs, blocks: Blocks, first: int, weights: Floats, offer: Floats) -> Ints:
    """Each group's user or -1, at even power. The users' rows in `blocks` start at `first`."""
    users, groups = offer.shape[:2]
    holder, trial, bids = np.full(groups, -1), np.full(groups, -1), np.zeros((users + 1, groups))
    worth, tried = np.zeros(users + 1), np.zeros(users + 1)  # the last entry is nobody's

    def value(user: int) -> float:
        if user < 0:
            return 0.0
        return weights[user] * block_value(coding, costs, blocks, first + user, offer[user], trial, user, DENSEST)[0]

    def place(n: int, barred: int) -> None:
        """Move a group to the user to whom it adds the most."""
        old, trial[n] = trial[n], -1
        tried[old] = value(old)
        best, most, top = -1, 0.0, 0.0
        for user in range(users):
            if user != barred and blocks.mcs[first + user] < 0 and blocks.bits[first + user] == np.inf:
                top = max(top, bids[user, n])
        for user in range(users):
            # An endless queue can always use the group, so a new block with a much lower bid need not be tried.
            likely = bids[user, n] >= RIVAL * top or blocks.mcs[first + user] >= 0 or user == old
            if user != barred and weights[user] > 0 and likely:
                trial[n] = user
                more = value(user) - tried[user]
                if more > most:
                    best, most = user, more
        trial[n] = best
        tried[best] += most

    def keep() -> bool:
        better = tried.sum() > worth.sum() * (1 + 1e-9)
        if better:
            holder[:], worth[:] = trial, tried
        return better

    for user, n in np.ndindex(users, groups):
        bids[user, n] = weights[user] * max(offer[user, n, 0, 0], offer[user, n, 0, 1], offer[user, n, 0, 2])
    for _ in range(SWEEPS):
        for n in range(groups):
            place(n, -1)
        changed = keep()
        # A block is worth more than the sum of its groups, so whole blocks are taken away and built too.
        for user in range(users):
            if weights[user] > 0:
                trial[:], tried[:] = holder, worth
                for n in range(groups):
                    if trial[n] == user:
                        place(n, user)
                changed |= keep()
                dearness = np.array([bids[trial[n], n] / (bids[user, n] + 1e-300) for n in range(groups)])
                for n in np.argsort(dearness, kind="mergesort"):
                    if dearness[n] > 1 / RIVAL and blocks.tries[first + user] > 1:  # a last try is all or nothing
                        break
                    if trial[n] == user:
                        continue
                    old, trial[n] = trial[n], user
                    tried[old], tried[user] = value(old), value(user)
                    changed |= keep()
        trial[:], tried[:] = holder, worth
        if not changed:
            break
    return holder


@subroutine
def _split_power(values: Floats, held: Floats, levels: Floats, budget: float) -> Floats:
    """Each user's power on each of its `held` groups, near the best of `levels`, which are worth `values[user]`."""
    low, high, power = 0.0, 4 * np.abs(values).max() / levels[0] + 1e-300, np.zeros(held.size)
    for step in range(BISECTIONS + 1):
        price = high if step == BISECTIONS else high / 8 if low == 0 else (low + high) / 2
        for user in range(held.size):
            best = 0
            for level in range(levels.size):
                if values[user, level] - values[user, best] > price * held[user] * (levels[level] - levels[best]):
                    best = level
            power[user] = levels[best]
        low, high = (price, high) if (power * held).sum() > budget else (low, price)
    return power * budget / max((power * held).sum(), 1e-300)


@kernel
def search_blocks(
    coding: Coding,
    costs: Costs,
    blocks: Blocks,
    weights: Floats,
    mean: Floats,
    spread: Floats,
    levels: Floats,
    tops: Ints,
) -> tuple[Ints, Ints, Floats]:
    """Each group's user or -1, MCS and power, `[env, group]`, where even power is 1.

    `weights[env, user]` is 0 for a user who cannot send. `mean` and `spread` are of the square root of the SNR at even
    power, `[row, group]`, with a row for each user of each env. The blocks' powers are picked from `levels`, and then
    scaled to the budget. With one level, the power stays at it. `tops` is empty, or has the densest modulation that
    each level allows, and then no power is scaled.
    """
    (envs, users), groups = weights.shape, mean.shape[1]
    holders, mcs, power = (
        np.empty((envs, groups), np.int64),
        np.zeros((envs, groups), np.int64),
        np.zeros((envs, groups)),
    )
    offer = np.zeros((users, groups, 2, MODULATIONS))

    def value_at(row: int, holder: Ints, watts: float, top: int) -> tuple[float, int]:
        user = row % users
        for n in range(groups):
            if holder[n] == user:
                rate_group(coding, mean[row, n], spread[row, n], watts, offer[user, n])
        return block_value(coding, costs, blocks, row, offer[user], holder, user, top)

    for env in range(envs):
        first, held, values = env * users, np.zeros(users), np.zeros((users, levels.size))
        for user, n in np.ndindex(users, groups):
            rate_group(coding, mean[first + user, n], spread[first + user, n], 1.0, offer[user, n])
        holders[env] = holder = _share_out(coding, costs, blocks, first, weights[env], offer)
        for user in range(users):
            held[user] = (holder == user).sum()
            for level in range(levels.size if held[user] else 0):
                top = tops[level] if tops.size else DENSEST
                values[user, level] = weights[env, user] * value_at(first + user, holder, levels[level], top)[0]
        if tops.size == 0:
            watts = _split_power(values, held, levels, groups) if levels.size > 1 else np.full(users, levels[0])
            densest = np.full(users, DENSEST)
        else:
            chosen = best_levels(values, held, levels, float(groups))
            watts, densest = levels[chosen], tops[chosen]
        for user in range(users):
            best = value_at(first + user, holder, watts[user], densest[user])[1]
            for n in range(groups):
                if holder[n] == user:
                    mcs[env, n], power[env, n] = best, watts[user]
    return holders, mcs, power
