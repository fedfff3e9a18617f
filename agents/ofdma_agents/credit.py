"""Each subchannel's part in a slot's reward."""

import numpy as np

from ofdma_env.allocation import Allocation
from ofdma_env.arrays import Floats
from ofdma_env.numerics.jit import kernel
from ofdma_env.numerics.rules import Rule


@kernel
def subchannel_credit(
    rule: Rule, allocation: Allocation, weights: Floats, per_user: bool, reuse_power: bool, overhead: float
) -> Floats:
    """`[cell, subchannel]`: the weighted rate of a one-layer allocation, less what it would be with that one idle.

    The second term does not depend on who got the subchannel, so the difference has the gradient of the whole reward
    without the noise of the other choices. With `reuse_power`, the idle subchannel's watts go to the others of its
    budget, in proportion. Rates are in bit per channel use, and `weights` is `[cell, user]`.
    """
    cells, _, subchannels = allocation.user.shape
    users = weights.shape[1]
    credit, worth, held = np.zeros((cells, subchannels)), np.zeros(subchannels), np.zeros(users)
    for cell in range(cells):
        user, power, mcs = allocation.user[cell, 0], allocation.power[cell, 0], allocation.mcs[cell, 0]
        total, scheduled = 0.0, 0
        for k in range(users):
            held[k] = 0
        for n in range(subchannels):
            if power[n] > 0:
                worth[n] = weights[cell, user[n]] * rule.rate(cell * users + user[n], n, mcs[n], power[n])
                total += worth[n]
                scheduled += held[user[n]] == 0
                held[user[n]] += 1
        for n in range(subchannels):
            if power[n] > 0:
                without, others = total - worth[n], 0.0
                for m in range(subchannels if reuse_power else 0):
                    others += power[m] * (m != n and (not per_user or user[m] == user[n]))
                for m in range(subchannels if others > 0 else 0):
                    if m != n and power[m] > 0 and (not per_user or user[m] == user[n]):
                        rate = rule.rate(cell * users + user[m], m, mcs[m], power[m] * (1 + power[n] / others))
                        without += weights[cell, user[m]] * rate - worth[m]
                airtime = max(1 - overhead * (scheduled - (held[user[n]] == 1)), 0.0)
                credit[cell, n] = total * max(1 - overhead * scheduled, 0.0) - without * airtime
    return credit
