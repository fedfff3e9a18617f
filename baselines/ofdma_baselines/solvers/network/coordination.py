"""Power patterns for users who need only so many bits."""

import numpy as np

from ofdma_baselines.solvers.network.model import NetworkModel
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import LN2, f32, inline, kernel, log


@inline
def _rates(gain: Floats, site: int, model: NetworkModel, patterns: Floats, out: Floats) -> None:
    """Set a user's bit per channel use `out[pattern]`, from its `gain[site]`."""
    out[:] = 1
    for other in range(gain.size):
        heard = f32(gain[other] * (other != site))
        for i in range(out.size):
            out[i] += heard * patterns[other, i]
    signal, cap = f32(model.gap * gain[site]), f32(model.cap)
    for i in range(out.size):
        out[i] = log(f32(1) + min(signal * patterns[site, i] / out[i], cap)) * f32(1 / LN2)


@inline
def _best_pattern(rates: Floats, first: Ints, bids: Floats, needs: Floats) -> tuple[int, float]:
    """On one subchannel with `rates[user, pattern]`: the first pattern of the largest worth, and that worth."""
    worth, best = np.zeros(rates.shape[1], f32), np.empty(rates.shape[1], f32)
    for site in range(first.size - 1):
        best[:] = 0
        for user in range(first[site], first[site + 1]):
            bid, need = f32(bids[user]), f32(needs[user])
            for i in range(best.size if bid * need > 0 else 0):
                best[i] = max(best[i], bid * min(rates[user, i], need))
        worth += best
    return int(worth.argmax()), worth.max()


@kernel
def coordinate(gain: Floats, model: NetworkModel, patterns: Floats, bids: Floats, needs: Floats) -> Ints:
    """Each subchannel's pattern, `[env, subchannel]`. The subchannel that is worth most is settled first, and so on.

    A pattern is worth each site's largest bid times rate, where a rate counts only up to what its user still needs.

    Args:
        gain: `[env, user, subchannel, site]`.
        model: The sites' users, and the rate.
        patterns: Float32 watts `[site, pattern]`. Of two that are worth the same, the earlier is taken.
        bids: `[env, user]`, the worth of a bit. The largest should be about 1.
        needs: `[env, user]`, in bit per channel use of one subchannel.
    """
    envs, users, subchannels, sites = gain.shape
    chosen, rates = np.zeros((envs, subchannels), np.int64), np.zeros((subchannels, users, patterns.shape[1]), f32)
    for env in range(envs):
        left, worth = needs[env].copy(), np.empty(subchannels)
        for n in range(subchannels):
            for site in range(sites):
                for user in range(model.first[site], model.first[site + 1]):
                    if bids[env, user] > 0:
                        _rates(gain[env, user, n], site, model, patterns, rates[n, user])
            chosen[env, n], worth[n] = _best_pattern(rates[n], model.first, bids[env], left)
        while worth.max() > -np.inf:
            n = int(worth.argmax())
            # A worth only falls as needs are met, so only the leader's must be brought up to date.
            chosen[env, n], worth[n] = _best_pattern(rates[n], model.first, bids[env], left)
            if worth[n] >= worth.max():
                worth[n] = -np.inf
                for site in range(sites):
                    own = slice(model.first[site], model.first[site + 1])
                    bits = np.minimum(rates[n, own, chosen[env, n]], left[own])
                    winner = (bids[env, own] * bits).argmax()
                    left[own][winner] -= bits[winner]
    return chosen
