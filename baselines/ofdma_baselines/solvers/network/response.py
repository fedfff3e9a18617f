"""One site's best response to its neighbours, from their reports on the users that they served.

Arrays are `[row, site, subchannel]`, with a row for each site that decides. Site 0 is itself.
Worth is in weighted nats.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_baselines.solvers.network.model import NetworkModel
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import inline, kernel


class Reports(NamedTuple):
    """Of the user that each site served in one past slot. All are 0 where it was silent."""

    power: Floats
    weight: Floats
    signal: Floats
    interference: Floats
    gain: Floats  # from site 0


@inline
def _nats(model: NetworkModel, signal: Any, interference: Any) -> float:
    return math.log1p(min(model.gap * signal / (1 + max(interference, 0.0)), model.cap))


@inline
def _harm(model: NetworkModel, told: Reports, at: tuple[int, int, int], balance: float) -> float:
    """What a watt of a neighbour's power is taken to cost third sites: the share `balance` of what it gains by it."""
    sinr = model.gap * told.signal[at] / (1 + told.interference[at])
    return balance * told.weight[at] * sinr / (1 + sinr) / told.power[at]


@kernel
def neighbours_worth(model: NetworkModel, told: Reports) -> Floats:
    """`[row, site, subchannel, level]`: what each neighbour's user would have got, had site 0 sent at this level."""
    rows, sites, subchannels = told.power.shape
    worth = np.zeros((rows, sites, subchannels, model.watts.size))
    for row, site, n, level in np.ndindex(worth.shape):
        at = (row, site, n)
        if site > 0:
            more = told.gain[at] * (model.watts[level] - told.power[row, 0, n])
            worth[row, site, n, level] = told.weight[at] * _nats(model, told.signal[at], told.interference[at] + more)
    return worth


@kernel
def likely_power(
    model: NetworkModel, told: Reports, heard: Floats, care: float, balance: float, doubt: Floats
) -> Floats:
    """The mean of each neighbour's next power, if it answers the same reports. A silent one stays silent.

    `heard` is the gain from each site to the user in site 0's own report, whose worth counts for the share `care`. A
    level is e times as likely as one that is worth `doubt[row]` less.
    """
    power, worth = np.zeros(told.power.shape), np.empty(model.watts.size)
    for at in np.ndindex(power.shape):
        row, site, n = at
        if site == 0 or told.power[at] == 0:
            continue
        mine, harm, top = (row, 0, n), _harm(model, told, at, balance), -np.inf
        for level, watts in enumerate(model.watts):
            own = _nats(model, told.signal[at] * watts / told.power[at], told.interference[at])
            ours = _nats(model, told.signal[mine], told.interference[mine] + heard[at] * (watts - told.power[at]))
            worth[level] = told.weight[at] * own + care * told.weight[mine] * ours - harm * watts
            top = max(top, worth[level])
        total = 0.0
        for level, watts in enumerate(model.watts):
            odds = math.exp((worth[level] - top) / doubt[row])
            power[at], total = power[at] + odds * watts, total + odds
        power[at] /= total
    return power


@kernel
def own_worth(
    model: NetworkModel, told: Reports, gain: Floats, weights: Floats, expected: Floats, balance: float, hope: float
) -> Floats:
    """`[row, subchannel, level, user]`: what serving each of site 0's users is worth, at the `expected` powers.

    `gain` is `[row, user, site, subchannel]`. To serve a user is also to ask its loudest neighbour to make way in the
    next slot. So the share `hope` of what both sites would gain by a lower power there is added.
    """
    rows, users, sites, subchannels = gain.shape
    worth = np.zeros((rows, subchannels, model.watts.size, users))
    for row, n, user in np.ndindex(rows, subchannels, users):
        interference, loudest, most = 0.0, 0, 0.0
        for site in range(1, sites):
            part = gain[row, user, site, n] * expected[row, site, n]
            interference += part
            if part > most:
                loudest, most = site, part
        at = (row, loudest, n)
        for level in range(1, model.watts.size):
            signal, best = model.watts[level] * gain[row, user, 0, n], 0.0
            now = weights[row, user] * _nats(model, signal, interference)
            if loudest > 0 and told.power[at] > 0 and hope > 0:
                theirs = told.interference[at] + told.gain[at] * (model.watts[level] - told.power[row, 0, n])
                before = now + told.weight[at] * _nats(model, told.signal[at], theirs)
                for watts in model.watts:
                    if watts < told.power[at]:
                        left = interference - most + gain[row, user, loudest, n] * watts
                        after = weights[row, user] * _nats(model, signal, left)
                        after += told.weight[at] * _nats(model, told.signal[at] * watts / told.power[at], theirs)
                        best = max(best, after - before + _harm(model, told, at, balance) * (told.power[at] - watts))
            worth[row, n, level, user] = now + hope * best
    return worth
