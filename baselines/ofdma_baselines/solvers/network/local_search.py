"""Power patterns that are good and cheap to find: coordinate descent on the levels, and WMMSE on continuous power."""

import math

import numpy as np

from ofdma_baselines.solvers.network.model import NetworkModel, best_user
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import inline, kernel


@inline
def _worth(gain: Floats, weights: Floats, model: NetworkModel, power: Floats) -> float:
    total = 0.0
    for site in range(power.size):
        user, bits = best_user(gain, weights, model, power, site)
        total += weights[user] * bits
    return total


@kernel
def descend(gain: Floats, weights: Floats, model: NetworkModel, power: Floats) -> None:
    """Change one site's level at a time, in place, until no such change raises the network's weighted rate."""
    sites, subchannels = power.shape
    for n in range(subchannels):
        links, pattern = gain[:, :, :, n].copy(), power[:, n].copy()
        worth, site, unchanged = _worth(links, weights, model, pattern), 0, 0
        while unchanged < sites:
            before, unchanged = pattern[site], unchanged + 1
            kept = before
            for watts in model.watts:
                pattern[site] = watts
                trial = worth if watts == before else _worth(links, weights, model, pattern)
                if trial > worth * (1 + 1e-12):
                    worth, kept, unchanged = trial, watts, 1
            pattern[site] = kept
            site = (site + 1) % sites
        power[:, n] = pattern


@kernel
def wmmse(gain: Floats, weights: Floats, model: NetworkModel, power: Floats, iterations: int) -> None:
    """Improve `power[user, subchannel]` in place (Shi, Razaviyayn, Luo and He, 2011), with one antenna at each end.

    A site may send to several users at once, who then interfere too. No iteration lowers the sum of
    `weight * log(1 + SINR)`. The gap counts as a loss on a site's links to its own users, and the cap is left out.
    """
    users, sites, _, subchannels = gain.shape
    serving, limit = np.searchsorted(model.first, np.arange(users), side="right") - 1, model.watts[-1]
    sent, harm, wish = np.empty(sites), np.empty(sites), np.empty(users)
    for n in range(subchannels):
        links, watts = gain[:, :, 0, n].copy(), power[:, n].copy()
        for user in range(users):
            links[user, serving[user]] *= model.gap
        for _ in range(iterations):
            sent[:], harm[:] = 0, 0
            for user in range(users):
                sent[serving[user]] += watts[user]
            for user in range(users):
                own, wish[user] = serving[user], 0.0
                if watts[user] > 1e-30 * limit:  # a user who has faded out stays out
                    signal, noise = links[user, own] * watts[user], 1.0
                    for site in range(sites):
                        noise += links[user, site] * (sent[site] - watts[user] * (site == own))
                    # The weight of the MSE times the receiver's gain, and times its square.
                    wish[user] = weights[user] * links[user, own] * math.sqrt(watts[user]) / noise
                    cost = weights[user] * signal / (noise * (noise + signal))
                    for site in range(sites):
                        harm[site] += cost * links[user, site]
            for site in range(sites):
                size = 0.0
                for user in range(model.first[site], model.first[site + 1]):
                    size += wish[user] ** 2
                divisor = max(harm[site], math.sqrt(size / limit), 1e-300)
                for user in range(model.first[site], model.first[site + 1]):
                    watts[user] = (wish[user] / divisor) ** 2
        power[:, n] = watts
