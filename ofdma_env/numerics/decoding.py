"""When a transport block decodes: once the mutual information that it has gathered covers its bits.

The information is that of Gray-mapped QAM with bit-interleaved coding (Caire, Taricco and Biglieri, 1998), at the SINR
less a coding gap and plus a random offset. The link, the CQI, the rules and the bound all read this one table.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.numerics.arrays import Floats, Ints
from ofdma_env.numerics.block_sizes import MCS_COUNT, block_sizes, standard_table
from ofdma_env.numerics.jit import inline, kernel

CODING_GAP_DB = 1.3
# The offset's deviation in dB is `sqrt(LONG_SPREAD_DB^2 + SHORT_SPREAD_DB^2 / bits)`: short codes fail more gradually.
LONG_SPREAD_DB, SHORT_SPREAD_DB = 0.25, 7.0
# A long block needs this much more than its threshold to fail one time in ten.
TEN_PERCENT_DB = 1.2815515655446004 * LONG_SPREAD_DB
MODULATIONS = 3  # QPSK, 16-QAM and 64-QAM, numbered from 0
# The table runs in straight lines between these linear SNRs, 0.1 dB apart, and is flat after the last.
LEAST_SNR, MOST_SNR, STEPS = 1e-4, 1e4, 800
SNRS = np.append(0, np.geomspace(LEAST_SNR, MOST_SNR, STEPS + 1))
_STEPS_PER_NEPER = STEPS / math.log(MOST_SNR / LEAST_SNR)


def _qam_information(order: int) -> Floats:
    """Bit per symbol at each of `SNRS`. Square QAM is two amplitude modulations, and noise is summed by quadrature."""
    index = np.arange(2 ** (order // 2))
    points = 2.0 * index - index[-1]
    labels = ((index ^ (index >> 1))[:, None] >> np.arange(order // 2)) & 1
    alike = (labels[:, None] == labels).astype(float)  # [sent, other, bit]
    noise, weights = np.polynomial.hermite_e.hermegauss(48)
    apart = np.multiply.outer(np.sqrt(SNRS / np.mean(points**2)), points[:, None] - points)[:, :, None]
    likelihood = np.exp(-apart * (apart / 2 + noise[:, None]))  # [snr, sent, noise, other], over that of the sent point
    doubt = np.log2(likelihood.sum(axis=-1, keepdims=True) / (likelihood @ alike)).sum(axis=-1)
    bits = order - 2 * doubt.mean(axis=1) @ (weights / weights.sum())
    return np.maximum.accumulate(np.append(0, bits[1:]))


@functools.cache
def information_table() -> Floats:
    """`[modulation, snr]` in bit per resource element."""
    return np.array([_qam_information(2 * modulation + 2) for modulation in range(MODULATIONS)])


def needed_snr(modulation: int, bits_per_element: Any) -> Floats:
    """The linear SNR at which a modulation carries this much, with no gap. Infinite if it never does."""
    bits = information_table()[modulation]
    rising = np.append(True, np.diff(bits) > 0)
    return np.interp(bits_per_element, bits[rising], SNRS[rising], right=np.inf)


@inline
def locate(snr: float) -> tuple[int, float]:
    """The table's entry below this SNR, and the part of the way to the next."""
    if snr >= MOST_SNR:
        return STEPS, 1.0
    i = min(int(math.log(snr / LEAST_SNR) * _STEPS_PER_NEPER) + 1, STEPS) if snr > LEAST_SNR else 0
    return i, (snr - SNRS[i]) / (SNRS[i + 1] - SNRS[i])


@inline
def read(table: Floats, modulation: int, place: tuple[int, float]) -> float:
    i, along = place
    return table[modulation, i] + along * (table[modulation, i + 1] - table[modulation, i])


@kernel
def spread_db(bits: Any) -> Any:
    """The deviation of the offset for a block of this size."""
    return np.sqrt(LONG_SPREAD_DB**2 + SHORT_SPREAD_DB**2 / bits)


class Coding(NamedTuple):
    """What kernels need to know about the blocks of one carrier."""

    information: Floats  # [modulation, snr]
    sizes: Floats  # [resource blocks, mcs] bits
    modulation: Ints  # [mcs]
    group_blocks: int  # resource blocks in a subchannel
    group_elements: float  # its resource elements that carry data
    gap_db: float


@functools.lru_cache(maxsize=16)
def coding_for(groups: int, group_blocks: int, elements_per_block: int, gap_db: float) -> Coding:
    sizes = block_sizes(np.arange(MCS_COUNT), np.arange(groups * group_blocks + 1)[:, None], elements_per_block)
    modulation = standard_table("transport_blocks")["modulation_order"] // 2 - 1
    elements = float(group_blocks * elements_per_block)
    return Coding(information_table(), sizes.astype(float), modulation, group_blocks, elements, gap_db)


@inline
def choose_mcs(coding: Coding, groups: int, information: Floats, waiting: float) -> tuple[int, float]:
    """The MCS of a new block on so many groups, which can be trusted for the bits `information[modulation]`.

    It is the lowest that carries all the bits `waiting`, or else the one with the largest block that would decode. The
    second result is the bits to expect. If no block would decode, MCS 0 is sent. It needs another try, so it counts
    for half of what it gathers.
    """
    sizes, best, most = coding.sizes[groups * coding.group_blocks], 0, 0.0
    for mcs in range(MCS_COUNT):
        if most < sizes[mcs] <= information[coding.modulation[mcs]]:
            best, most = mcs, sizes[mcs]
            if most >= waiting:
                break
    return best, most if most > 0 else information[0] / 2


@inline
def trusted_information(coding: Coding, snr: float, out: Floats) -> None:
    """Set `out[modulation]` to the bits that a group with this flat SNR gathers nine times in ten."""
    place = locate(snr * 10 ** (-(coding.gap_db + TEN_PERCENT_DB) / 10))
    for modulation in range(MODULATIONS):
        out[modulation] = coding.group_elements * read(coding.information, modulation, place)


@kernel
def adapt_link(coding: Coding, holder: Ints, snr: Floats, waiting: Floats) -> Ints:
    """Each group's MCS `[env, group]`: its holder's, for the effective SINR of all that user's groups.

    `snr[env, group]` is what is trusted, and is negative on an idle group. `waiting[holder]` is in bits.
    """
    envs, groups = holder.shape
    mcs, one, total = np.zeros((envs, groups), np.int64), np.empty(MODULATIONS), np.empty(MODULATIONS)
    for env in range(envs):
        for user in range(holder[env].min(), holder[env].max() + 1):
            held, total[:] = 0, 0.0
            for n in range(groups):
                if holder[env, n] == user and snr[env, n] >= 0:
                    trusted_information(coding, snr[env, n], one)
                    for modulation in range(MODULATIONS):
                        total[modulation] += one[modulation]
                    held += 1
            if held:
                chosen = choose_mcs(coding, held, total, waiting[user])[0]
                for n in range(groups):
                    if holder[env, n] == user:
                        mcs[env, n] = chosen
    return mcs
