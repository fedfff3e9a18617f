"""The arithmetic of the 5G NR link, for use without an environment. docs/nr.md describes the model.

All that a user gets in a slot is one *transport block*. It is spread over *resource blocks*, each of 12 subcarriers by
14 symbols, which makes 168 *resource elements*. Its *modulation and coding scheme* (MCS) sets the bits in an element
(the modulation order), and the share of those that are data (the code rate). A higher MCS gives a larger block, and
needs a higher SNR. The two functions here give the two sides of that trade.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Array
from ofdma_env.numerics.block_sizes import (
    ELEMENTS_IN_SLOT,
    MCS_COUNT,
    MOST_RESOURCE_BLOCKS,
    block_sizes,
    standard_table,
)
from ofdma_env.numerics.decoding import CODING_GAP_DB, MODULATIONS, needed_snr, spread_db

__all__ = ["block_error_rate", "transport_block_size"]


def transport_block_size(mcs: ArrayLike, resource_blocks: ArrayLike, elements_per_block: ArrayLike = 132) -> Any:
    """The bits in a transport block of one layer, by 3GPP TS 38.214, 5.1.3.2. The arguments broadcast.

    It is this product, rounded to a size that the standard allows::

        resource_blocks * elements_per_block * modulation order * code rate

    Args:
        mcs: The modulation and coding scheme: the row of Table 5.1.3.1-1, from 0 to 28.
        resource_blocks: How many the block spans, from 1 to 275.
        elements_per_block: A resource block's elements that carry data in the slot, of 168. At most 156 count.

    Returns:
        The size in bits, as an int, or an array of them in the broadcast shape.

    >>> from ofdma_env.nr import transport_block_size
    >>> transport_block_size(10, 52)
    9224
    >>> transport_block_size([0, 28], [10, 51]).tolist()
    [304, 36896]
    """
    sizes = block_sizes(
        *_together(
            mcs=_numbers("mcs", mcs, 0, MCS_COUNT - 1, whole=True),
            resource_blocks=_numbers("resource_blocks", resource_blocks, 1, MOST_RESOURCE_BLOCKS, whole=True),
            elements_per_block=_numbers("elements_per_block", elements_per_block, 1, ELEMENTS_IN_SLOT, whole=True),
        )
    )
    return sizes if sizes.ndim else int(sizes)


def block_error_rate(
    mcs: ArrayLike,
    snr_db: ArrayLike,
    bits: ArrayLike,
    *,
    elements: ArrayLike | None = None,
    coding_gap_db: float = CODING_GAP_DB,
) -> Any:
    """The chance that a block's first transmission fails on a flat channel. The arguments broadcast.

    A block fails if the SNR, plus a random Gaussian offset, is below what it needs. The offset stands for the luck of
    the noise, which averages out in a long block. With Q as the chance that a standard Gaussian exceeds its argument::

        error rate = Q((snr_db - coding_gap_db - threshold_db) / spread_db)
        spread_db  = sqrt(0.25^2 + 7^2 / bits)

    `threshold_db` is the SNR at which a perfect code could just carry the block's bits per element on its modulation.

    Args:
        mcs: The modulation and coding scheme: the row of TS 38.214 Table 5.1.3.1-1, from 0 to 28.
        snr_db: The SNR of each resource element, in dB.
        bits: The block's size, in bits.
        elements: The resource elements that carry it. The default gives exactly the MCS's code rate. A real block's
            size is rounded, so give this to match the simulator to the last digit.
        coding_gap_db: How much more SNR the code needs than an ideal one, in dB, as on the `transport-block` link.

    Returns:
        A float from 0 to 1, or an array of them in the broadcast shape.

    >>> from ofdma_env.nr import block_error_rate
    >>> block_error_rate(15, [8.0, 8.5, 9.0], 2000).round(2).tolist()
    [0.77, 0.17, 0.0]
    """
    from scipy.special import ndtr

    mcs, snr_db, bits, used, gap_db = _together(
        mcs=_numbers("mcs", mcs, 0, MCS_COUNT - 1, whole=True),
        snr_db=_numbers("snr_db", snr_db, -1000, 1000),
        bits=_numbers("bits", bits, 1, 1e9),
        elements=_numbers("elements", 1 if elements is None else elements, 1, 1e9),
        coding_gap_db=_numbers("coding_gap_db", coding_gap_db, 0, 30),
    )
    table = standard_table("transport_blocks")
    order = table["modulation_order"][mcs]
    bits_per_element = order * table["code_rate_x1024"][mcs] / 1024 if elements is None else bits / used
    modulation = order // 2 - 1  # QPSK, 16-QAM and 64-QAM are numbered from 0
    threshold = np.choose(modulation, [needed_snr(each, bits_per_element) for each in range(MODULATIONS)])
    shortfall_db = 10 * np.log10(threshold) + gap_db - snr_db
    rate = ndtr(shortfall_db / spread_db(bits.flatten()).reshape(bits.shape))
    return rate if rate.ndim else float(rate)


def _numbers(name: str, value: ArrayLike, low: float, high: float, whole: bool = False) -> Array:
    expected = f"{name} must hold {'whole ' * whole}numbers from {low:g} to {high:g}"
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{expected}, got {value!r:.60}")
    if not (fit := (low <= array) & (array <= high) & (not whole or array == np.floor(array))).all():
        raise InputError(f"{expected}, got {array[~fit][0]}")
    return array.astype(np.int64 if whole else np.float64)


def _together(**arrays: Array) -> tuple[Array, ...]:
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise InputError(f"these shapes do not broadcast: {shapes}") from None
