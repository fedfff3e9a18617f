"""What a transport block is worth when the information that it will gather is uncertain.

A failed block keeps its information, so a failure costs only the retransmission: the bits that are missing, and a
waste, since whole groups seldom bring just what is missing. All is counted in bits, and sums are taken to be normal.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ofdma_baselines.solvers.imperfect_csi.kalman import cut_normal
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import (
    LONG_SPREAD_DB,
    MCS_COUNT,
    MODULATIONS,
    Coding,
    inline,
    kernel,
    locate,
    read,
    subroutine,
)

_NODES, _SHARES = np.polynomial.hermite_e.hermegauss(5)
_SHARES = _SHARES / _SHARES.sum()
_OFFSET = LONG_SPREAD_DB * math.log(10) / 20  # the decoder's random offset, as a share of the amplitude
DENSEST = MODULATIONS - 1
_REACH, _STEPS = 6.0, 40
_Z = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 2) / _STEPS
_CHANCE = ndtr(_Z)
_EXCESS = _Z * _CHANCE + np.exp(-(_Z**2) / 2) / math.sqrt(2 * math.pi)


class Costs(NamedTuple):
    """Of a failure."""

    missing: float  # for each bit that the block lacks
    waste: float  # in the user's typical groups
    last_try: float  # the factor on both, if one transmission is left
    haste: float  # the typical groups that it is worth to finish a failed block, which holds up new ones
    correlation: float  # between the forecast's errors on two groups


class Blocks(NamedTuple):
    """What each user would send, `[row]`."""

    bits: Floats  # that wait for a new block, or the size of the failed one
    mcs: Ints  # of the failed block, or -1
    tries: Ints  # that the block has left, this one included
    lack: Floats  # the information that the failed block probably lacks
    lack_variance: Floats
    typical: Floats  # [row, modulation]: the information of a group on which the user is likely to be served


@inline
def rate_group(coding: Coding, mean: float, spread: float, power: float, out: Floats) -> None:
    """Set `out[:2, modulation]` to the mean and deviation of a group's information, from those of its amplitude."""
    factor, spread = power * 10 ** (-coding.gap_db / 10), math.hypot(spread, _OFFSET * mean)
    out[:] = 0.0
    for node in range(_NODES.size):
        place = locate(factor * max(mean + _NODES[node] * spread, 0.0) ** 2)
        for modulation in range(MODULATIONS):
            bits = coding.group_elements * read(coding.information, modulation, place)
            out[0, modulation] += _SHARES[node] * bits
            out[1, modulation] += _SHARES[node] * bits * bits
    for modulation in range(MODULATIONS):
        out[1, modulation] = math.sqrt(max(out[1, modulation] - out[0, modulation] ** 2, 0.0))


@inline
def gathered(offer: Floats, holder: Ints, user: int, modulation: int, correlation: float) -> tuple[float, float]:
    """The mean and variance of the information on a user's groups, from `offer[group, 2, modulation]`."""
    mean = spread = variance = 0.0
    for n in range(holder.size):
        if holder[n] == user:
            mean += offer[n, 0, modulation]
            spread += offer[n, 1, modulation]
            variance += offer[n, 1, modulation] ** 2
    return mean, variance + correlation * (spread**2 - variance) + 1e-6


@inline
def shortfall(mean: float, spread: float) -> tuple[float, float]:
    """The chance that a normal value is positive, and the mean of its positive part."""
    at = (mean / spread + _REACH) * _STEPS
    if not 0 < at < 2 * _REACH * _STEPS:
        return (1.0, mean) if mean > 0 else (0.0, 0.0)
    i = int(at)
    chance = _CHANCE[i] + (at - i) * (_CHANCE[i + 1] - _CHANCE[i])
    return chance, spread * (_EXCESS[i] + (at - i) * (_EXCESS[i + 1] - _EXCESS[i]))


@inline
def _failure(costs: Costs, tries: int, size: float, typical: float, loss: float, chance: float, lack: float) -> float:
    """The cost of a block that fails with this chance, and has so many tries left. `lack` is over all outcomes."""
    if tries == 0:
        return chance * size
    return (costs.last_try if tries == 1 else 1.0) * (costs.missing * loss * lack + costs.waste * typical * chance)


@subroutine
def block_value(
    coding: Coding, costs: Costs, blocks: Blocks, row: int, offer: Floats, holder: Ints, user: int, top: int = DENSEST
) -> tuple[float, int]:
    """What this user's groups are worth, and the best MCS for them, with no modulation above `top`."""
    groups = 0
    for n in range(holder.size):
        groups += holder[n] == user
    if groups == 0:
        return 0.0, 0
    bits, tries = blocks.bits[row], blocks.tries[row]
    typical = max(blocks.typical[row, 0], blocks.typical[row, 1], blocks.typical[row, 2])
    if blocks.mcs[row] >= 0:
        modulation = coding.modulation[blocks.mcs[row]]
        if modulation > top:  # a retransmission keeps its modulation
            return -np.inf, blocks.mcs[row]
        mean, variance = gathered(offer, holder, user, modulation, costs.correlation)
        chance, lack = shortfall(blocks.lack[row] - mean, math.sqrt(variance + blocks.lack_variance[row]))
        loss = typical / blocks.typical[row, modulation]  # a modulation that does not suit the user needs more groups
        before = _failure(costs, tries, bits, typical, loss, 1.0, blocks.lack[row])
        after = _failure(costs, tries - 1, bits, typical, loss, chance, lack)
        return before - after + costs.haste * typical * (1 - chance), blocks.mcs[row]
    most, best, modulation, mean, spread, loss = -np.inf, 0, -1, 0.0, 0.0, 0.0
    for mcs in range(MCS_COUNT):
        if coding.modulation[mcs] != modulation:
            modulation = coding.modulation[mcs]
            if modulation > top:
                break
            mean, variance = gathered(offer, holder, user, modulation, costs.correlation)
            spread, loss = math.sqrt(variance), typical / blocks.typical[row, modulation]
        size = coding.sizes[groups * coding.group_blocks, mcs]
        chance, lack = shortfall(size - mean, spread)
        value = min(size, bits) - _failure(costs, tries - 1, min(size, bits), typical, loss, chance, lack)
        if value > most:
            most, best = value, mcs
    return most, best


@kernel
def still_lacking(
    coding: Coding, correlation: float, mean: Floats, spread: Floats, power: Floats, mcs: Ints, lack: Floats
) -> Floats:
    """The mean and variance `[block, 2]` of what blocks lack after a NACK, from those before the transmission.

    Each had `power[block, group]`, where the amplitude at a power of 1 had this `mean` and `spread`.
    """
    offer, after = np.zeros((mean.shape[1], 2, MODULATIONS)), np.empty(lack.shape)
    for block in range(len(mean)):
        holder = (power[block] > 0).astype(np.int64)
        for n in range(holder.size):
            if holder[n]:
                rate_group(coding, mean[block, n], spread[block, n], power[block, n], offer[n])
        brought, variance = gathered(offer, holder, 1, coding.modulation[mcs[block]], correlation)
        left, variance = lack[block, 0] - brought, lack[block, 1] + variance
        # A NACK that the forecast thought impossible says that the forecast is wrong, and not that little is missing.
        shift, share = cut_normal(min(-left / math.sqrt(variance), 2.0), np.inf)
        after[block, 0] = max(left, -2 * math.sqrt(variance)) + shift * math.sqrt(variance)
        after[block, 1] = share * variance
    return after
