"""A network as its solvers see it: the sites' power levels, and the rate that an SINR gives."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import LN2, capacity, f32, inline, kernel, to_bits
from ofdma_env.api.scenarios import Scenario

# A table has an entry for each float32 SINR without its last bits, which makes steps of at most 0.004 dB.
DROPPED_BITS = 13
# An SINR is raised by this factor first. No margin on the rate would cover a rounding that misses an MCS's threshold.
ROUNDING_UP = 1 + 1e-4


class NetworkModel(NamedTuple):
    """Site s serves the users from `first[s]` to `first[s + 1] - 1`, and sends one of `watts`, of which the first is 0.

    A user gets `log2(1 + min(cap, gap * SINR))`, unless there is a `table[level]` of nats, which `entry` indexes. With
    `sees_tones` that is averaged over a subchannel's tones, and otherwise it is taken at their geometric mean SINR.
    """

    watts: Floats
    first: Ints
    gap: float
    cap: float
    table: Floats = np.zeros((0, 0), f32)
    sees_tones: bool = True


def shannon_model(scenario: Scenario) -> NetworkModel:
    """For a rule: the link's own formula, or Shannon's where it has none."""
    radio, (gap, cap) = scenario.radio, scenario.link.capped_shannon() or (1.0, math.inf)
    return NetworkModel(np.array(radio.levels), radio.first, gap, cap)


@functools.lru_cache(maxsize=4)
def bound_model(scenario: Scenario) -> NetworkModel:
    """For the bound: its rate is never below what the link delivers, at the best MCS and to the luckiest user."""
    model, link = shannon_model(scenario), scenario.link.build(scenario)
    if scenario.link.capped_shannon():
        return model
    tops = (np.arange(1, 255 << (23 - DROPPED_BITS), dtype=np.int32) << DROPPED_BITS).view(f32).astype(float)
    table, users = np.zeros((model.watts.size, tops.size + 2)), 1 if link.alike else scenario.users
    for level, watts in enumerate(model.watts[1:], 1):
        for entries in np.array_split(np.arange(tops.size), users):
            gain = np.tile(tops[entries] * ROUNDING_UP / watts, (users, 1))
            rows = np.indices(gain.shape)[0]
            bits = link.plan(link.bound_curve(gain[:, None]), rows, np.full(gain.shape, watts))[0]
            table[level, entries] = bits.max(axis=0)
    return model._replace(table=(LN2 * np.maximum.accumulate(table, axis=1)).astype(f32), sees_tones=link.sees_tones)


def up_to_even_power(model: NetworkModel, scenario: Scenario) -> NetworkModel:
    """With only the levels that keep a site within its budget, whatever it does with them."""
    return model._replace(watts=model.watts[model.watts <= scenario.nominal_power])


@inline
def entry(sinr: float) -> Any:
    """The place of this SINR in a table."""
    return np.uint32(to_bits(f32(sinr))) >> DROPPED_BITS


@inline
def _rate(gain: Floats, model: NetworkModel, power: Floats, site: int) -> float:
    """Bit per channel use for a user of this site, with `gain[site, tone]`."""
    tones, total = gain.shape[1], 0.0
    level = np.searchsorted(model.watts, power[site]) if model.table.size else 0
    for tone in range(tones):
        noise = 1.0
        for other in range(power.size):
            noise += power[other] * gain[other, tone] * (other != site)
        sinr = min(model.gap * power[site] * gain[site, tone] / noise, model.cap)
        if not model.table.size:
            total += capacity(sinr)
        elif model.sees_tones or tones == 1:
            total += model.table[level, entry(sinr)] / LN2
        else:
            total += math.log(max(sinr, 1e-300))
    return total / tones if model.sees_tones or tones == 1 else model.table[level, entry(math.exp(total / tones))] / LN2


@inline
def best_user(gain: Floats, weights: Floats, model: NetworkModel, power: Floats, site: int) -> tuple[int, float]:
    """On one subchannel, with `gain[user, site, tone]` and `power[site]`: whom the site should serve, and the rate."""
    winner, bits = model.first[site], 0.0
    for user in range(model.first[site], model.first[site + 1] if power[site] > 0 else 0):
        rate = _rate(gain[user], model, power, site) if weights[user] > 0 else 0.0
        if weights[user] * rate > weights[winner] * bits:
            winner, bits = user, rate
    return winner, bits


@kernel
def best_users(gain: Floats, weights: Floats, model: NetworkModel, power: Floats) -> tuple[Ints, Floats]:
    """For `gain[user, site, tone, subchannel]`: whom each site should serve at these watts, and the rate.

    The watts and both results are `[site, subchannel]`.
    """
    user, bits = np.empty(power.shape, np.int64), np.empty(power.shape)
    for site, n in np.ndindex(power.shape):
        user[site, n], bits[site, n] = best_user(gain[:, :, :, n], weights, model, power[:, n], site)
    return user, bits
