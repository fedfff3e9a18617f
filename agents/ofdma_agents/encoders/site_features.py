"""What one site knows of its own users and of its neighbours, as features of each subchannel.

A *worth* is a weighted rate, and a *harm* is the worth that interference takes away.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.encoders.base import ln, put
from ofdma_baselines.solvers.network.model import NetworkModel
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import exp, f32, inline, kernel

USER_FEATURES, NEIGHBOUR_FEATURES, SITE_FEATURES = 13, 19, 9
# The power levels, as shares of full power.
SHARES = (0.0, 1 / 16, 1 / 4, 1.0)
# A weighted nat is this much in a feature.
UNIT = 0.4
# What is kept of each site on each subchannel. The first five are its last report of a user, with the signal and this
# site's interference at full power. The trends are logarithms, from one report of the same user to the next. The last
# three are its shares of full power: in the last two slots, and on average.
WEIGHT, SIGNAL, NOISE, GAIN, AGE, SIGNAL_TREND, GAIN_TREND, NOW, BEFORE, USUAL = range(10)


class Backhaul(NamedTuple):
    """The observation's fields of these names, `[row, site, subchannel]`."""

    site_power: Floats
    served_weight: Floats
    served_signal: Floats
    served_interference: Floats
    served_gain: Floats


class Features(NamedTuple):
    """Each starts with `[row, subchannel]`."""

    user: Floats  # [user, feature]
    neighbour: Floats  # [neighbour, feature]. The first says how much the two sites affect each other, from 0 to 1
    site: Floats  # [feature]
    surplus: Floats  # [user, level]: the worth of that choice less its harm, if nothing else changed


def blank_memory(rows: int, subchannels: int, sites: int) -> Floats:
    memory = np.zeros((rows, subchannels, sites, USUAL + 1))
    memory[..., NOISE] = 1
    return memory


@kernel
def remember(told: Backhaul, full: float, memory: Floats) -> None:
    """A silent site says nothing about its user, so its last report is kept."""
    for row, site, n in np.ndindex(told.site_power.shape):
        kept, share = memory[row, n, site], told.site_power[row, site, n] / full
        kept[AGE], kept[BEFORE], kept[NOW] = kept[AGE] + 1, kept[NOW], share
        kept[USUAL] += 0.25 * (share - kept[USUAL])
        if share > 0:
            weight, gain = told.served_weight[row, site, n], told.served_gain[row, site, n] * full + 1e-9
            signal = told.served_signal[row, site, n] / share + 1e-9
            trends = ln(signal / (kept[SIGNAL] + 1e-9)), ln(gain / (kept[GAIN] + 1e-9))
            same = kept[AGE] == 1 and abs(trends[0]) < 1 and abs(weight - kept[WEIGHT]) < 0.15 * weight
            kept[SIGNAL_TREND], kept[GAIN_TREND] = same * trends[0], same * min(max(trends[1], -1), 1)
            kept[WEIGHT], kept[SIGNAL], kept[GAIN], kept[AGE] = weight, signal, gain, 0
            mine = (site > 0) * gain * told.site_power[row, 0, n] / full
            kept[NOISE] = 1 + max(told.served_interference[row, site, n] - mine, 0)


@inline
def _worth(model: NetworkModel, weight: float, signal: float, noise: float) -> float:
    return weight * ln(1 + min(model.gap * signal / noise, model.cap))


@inline
def _harm(model: NetworkModel, weight: float, signal: float, noise: float, more: float) -> float:
    return _worth(model, weight, signal, noise) - _worth(model, weight, signal, noise + more)


@inline
def _calm(weight: float, trust: float) -> float:
    """In the first slots the weights swing widely, so their logarithms are scaled down."""
    return UNIT * exp(f32(trust * ln(weight)))


@inline
def _user(model: NetworkModel, kept: Floats, heard: Floats, before: Floats, weight: float, out: Floats) -> float:
    """`heard[site]` and `before` are the user's SNRs at full power, now and a slot ago. Return its likely noise."""
    signal, noise, usual, last, worst = heard[0], 1.0, 1.0, 1.0, 1.0
    for d in range(1, heard.size):
        noise, usual = noise + heard[d] * kept[d, NOW], usual + heard[d] * kept[d, USUAL]
        last, worst = last + before[d] * kept[d, NOW], worst + heard[d]
    for level in range(1, len(SHARES)):
        out[level - 1] = _worth(model, weight, SHARES[level] * signal, noise)
    usually = _worth(model, weight, signal, usual), _worth(model, weight, SHARES[1] * signal, usual)
    extremes = _worth(model, weight, signal, worst), _worth(model, weight, signal, 1.0) / 2
    rise = 4 * (out[2] - _worth(model, weight, before[0], last))
    trends = 3 * ln(noise / last), 3 * ln((signal + 1e-30) / (before[0] + 1e-30))
    put(out[3:], (*usually, *extremes, rise, 2 * ln(weight / UNIT), ln(noise / usual), *trends))
    return noise


@inline
def _victim(model: NetworkModel, told: Floats, weight: float, out: Floats) -> None:
    """A neighbour's user, as this site can harm it: at each level, and if both sites were at full power."""
    sent, noise = told[NOW] * told[SIGNAL], told[NOISE]
    for level in range(1, len(SHARES)):
        out[level - 1] = _harm(model, weight, sent, noise, SHARES[level] * told[GAIN])
    most, worth = _harm(model, weight, told[SIGNAL], noise, told[GAIN]), _worth(model, weight, sent, noise)
    trends = 3 * told[SIGNAL_TREND] * worth, 3 * told[GAIN_TREND] * most
    put(out[3:], (most, worth, _worth(model, weight, told[SIGNAL], noise), *trends))


@inline
def _suffered(model: NetworkModel, weight: float, signal: float, noise: float, heard: float, share: float) -> Any:
    """The harm that a neighbour does to a user with this `noise`, and would do at full power."""
    rest = max(noise - share * heard, 1.0)
    return _harm(model, weight, signal, rest, share * heard), _harm(model, weight, signal, rest, heard)


@inline
def _habits(kept: Floats) -> Any:
    """How a site has used its power."""
    return (
        1.0 * (kept[NOW] > 0),
        2 * math.sqrt(kept[NOW]),
        2 * math.sqrt(kept[BEFORE]),
        2 * kept[USUAL],
        2 / (2 + kept[AGE]),
    )


@kernel
def site_features(
    model: NetworkModel, memory: Floats, snr: Floats, last_snr: Floats, weights: Floats, served: Ints, trust: float
) -> Features:
    """`snr[row, subchannel, user, site]` is at full power, and `served[row, subchannel]` is the last user, or -1."""
    rows, subchannels, users, sites = snr.shape
    out = Features(
        np.zeros((rows, subchannels, users, USER_FEATURES), f32),
        np.zeros((rows, subchannels, sites - 1, NEIGHBOUR_FEATURES), f32),
        np.zeros((rows, subchannels, SITE_FEATURES), f32),
        np.zeros((rows, subchannels, users, len(SHARES)), f32),
    )
    weight, noise = np.empty(users), np.empty(users)
    for row, n in np.ndindex(rows, subchannels):
        kept, user, site, last, best = memory[row, n], out.user[row, n], out.site[row, n], served[row, n], 0
        for k in range(users):
            weight[k] = _calm(weights[row, k], trust)
            noise[k] = _user(model, kept, snr[row, n, k], last_snr[row, n, k], weight[k], user[k])
            user[k, -1] = k == last
            best = k if user[k, 2] + user[k, 3] > user[best, 2] + user[best, 3] else best
        for d in range(1, sites):
            other, heard, share = out.neighbour[row, n, d - 1], snr[row, n, best], kept[d, NOW]
            _victim(model, kept[d], _calm(kept[d, WEIGHT], trust), other[1:])
            suffered = _suffered(model, weight[best], heard[0], noise[best], heard[d], share)
            # Of two neighbours, only one has the other in the first half of its list, so they can break a tie.
            put(other[9:], (*suffered, *_habits(kept[d]), 1.0 * (2 * d < sites)))
            if last >= 0:  # the harm that the neighbour reads in this site's last report
                sent, felt = kept[0, SIGNAL] * kept[0, NOW], last_snr[row, n, last, d]
                put(other[17:], _suffered(model, float(weight[last]), sent, kept[0, NOISE], felt, share))
            other[0] = 1 - 0.3 / (other[4] + suffered[1] + 0.3)
            for level in range(1, len(SHARES)):
                site[level - 1] += other[level]
        put(site[3:], (*_habits(kept[0]), 3 * (1 - trust)))
        for k, level in np.ndindex(users, len(SHARES) - 1):
            out.surplus[row, n, k, level + 1] = user[k, level] - site[level]
    return out
