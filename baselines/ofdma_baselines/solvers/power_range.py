"""How far a base station can move a grant's power from even power, and the best powers within those limits.

A dense constellation needs a cleaner signal from the amplifier, so it leaves less room. The limits are those that every
LTE base station must support: 3GPP TS 36.104, Table 6.3.1.1-1. All powers here are multiples of even power.
"""

import numpy as np

from ofdma_env.api.basics import Array, Floats, Ints
from ofdma_env.api.kernels import kernel
from ofdma_env.api.scenarios import from_db

# Bits per symbol: the least and the most dB over even power. That is QPSK, 16-QAM, 64-QAM and 256-QAM.
RANGE_DB = {2: (-6.0, 3.0), 4: (-3.0, 3.0), 6: (0.0, 0.0), 8: (0.0, 0.0)}
POWER_LEVELS = 13  # from -6 to 3 dB, these include each limit
# The budget is counted in steps of 1/64 of even power, or in coarser ones if it would take more than `MOST_STEPS`.
STEPS_PER_EVEN, MOST_STEPS = 64, 4096


def standard_levels(reach_db: float, orders: Ints) -> tuple[Floats, Array]:
    """The powers to choose from, and `[power, order]`: whether a modulation of so many bits per symbol may use each.

    They run from `reach_db` under even power to half as many dB over it, as far as any modulation may go.
    """
    least, most = np.transpose([RANGE_DB[order] for order in orders])
    # Rounded, so that even power is exactly among them.
    levels_db = np.unique(np.linspace(-reach_db, reach_db / 2, POWER_LEVELS).round(9).clip(least.min(), most.max()))
    return from_db(levels_db), (least <= levels_db[:, None]) & (levels_db[:, None] <= most)


@kernel
def best_levels(values: Floats, held: Floats, levels: Floats, budget: float) -> Ints:
    """The level for each grant that gives the most value in all, by dynamic programming over the budget.

    A grant is worth `values[grant, level]`, or -inf where it may not go, and spends `held[grant] * levels[level]`. Some
    choice must fit the budget. A price of power would miss the best one, since a value jumps where a denser modulation
    becomes allowed.
    """
    budget = min(budget, np.ceil(levels.max()) * held.sum())
    scale = max(1, min(STEPS_PER_EVEN, int(MOST_STEPS / max(budget, 1.0))))
    steps = int(budget * scale + 1e-9)
    cost = np.ceil(held.reshape(-1, 1) * levels * scale).astype(np.int64)  # rounded up, so that the budget holds
    most, choice = np.zeros(steps + 1), np.zeros((held.size, steps + 1), np.int8)
    for grant in range(held.size):
        before, most = most, np.full(steps + 1, -np.inf)  # [steps]: the value of the grants so far, within so many
        for level in range(levels.size):
            for spent in range(cost[grant, level], steps + 1):
                value = before[spent - cost[grant, level]] + values[grant, level]
                if value > most[spent]:
                    most[spent], choice[grant, spent] = value, level
    chosen = np.zeros(held.size, np.int64)
    for grant in range(held.size - 1, -1, -1):
        chosen[grant] = choice[grant, steps]
        steps -= cost[grant, chosen[grant]]
    return chosen
