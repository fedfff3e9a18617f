"""Choosing whom to schedule on the uplink when each scheduled user costs airtime."""

import math

import numpy as np

from ofdma_baselines.solvers.uplink.soa import soa1
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import inline, kernel


@inline
def _net_worth(snr: Floats, weights: Floats, holder: Ints, overhead: float) -> float:
    """The weighted rate at even power, in the airtime that is left."""
    count = np.full(weights.size, 0)
    scheduled, total = 0, 0.0
    for user in holder:
        scheduled += count[user] == 0
        count[user] += 1
    for n in range(holder.size):
        total += weights[holder[n]] * math.log1p(snr[holder[n], n] / count[holder[n]])
    return total * (1 - overhead * scheduled)


@kernel
def select_users(snr: Floats, weights: Floats, overhead: float) -> Ints:
    """Each subchannel's user, for `snr[user, subchannel]` at the user's whole budget.

    From nobody, admit or dismiss the user who raises `(1 - overhead * users) * weighted rate` most, until none does.
    SOA1 shares the band among those admitted.
    """
    admitted = np.zeros(weights.size)
    best: Ints = np.full(snr.shape[1], weights.argmax())
    best_worth = 0.0
    while True:
        change = -1
        for user in range(weights.size):
            if weights[user] > 0:
                admitted[user] = weights[user] - admitted[user]
                holder = soa1(snr, snr, admitted, True, True)
                worth = _net_worth(snr, admitted, holder, overhead)
                admitted[user] = weights[user] - admitted[user]
                if worth > best_worth:
                    change, best, best_worth = user, holder, worth
        if change < 0:
            return best
        admitted[change] = weights[change] - admitted[change]
