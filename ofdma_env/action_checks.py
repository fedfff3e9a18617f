"""Turning what a policy returned into clean arrays, or into an error that says what is wrong with it."""

from typing import Any

import numpy as np

from ofdma_env.arrays import Array, Floats, Ints
from ofdma_env.errors import InputError
from ofdma_env.numerics.jit import kernel


def _numbers(what: str, value: Any, shape: tuple[int, ...]) -> Array:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{what} must be an array of numbers of shape {shape}: {error}") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{what} must be an array of numbers of shape {shape}, got {value!r:.60}")
    if array.shape != shape:
        raise InputError(f"{what} must have shape {shape}, got shape {array.shape}")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0]
        problem = "NaN" if np.isnan(array[tuple(where)]) else "an infinity"
        raise InputError(f"{what} holds {problem} at index {where.tolist()}")
    return array


def reals(what: str, value: Any, shape: tuple[int, ...], signed: bool = False) -> Floats:
    """A fresh float64 array of finite numbers."""
    array = np.array(_numbers(what, value, shape), np.float64, order="C")
    if not signed and array.min() < 0:
        raise InputError(
            f"{what} must not be negative, got {array.min()} at index {np.argwhere(array < 0)[0].tolist()}"
        )
    return array


@kernel
def _first_outside(values: Ints, counts: Ints) -> int:
    for start in range(0, values.size, counts.size):
        for i in range(counts.size):
            if not 0 <= values[start + i] < counts[i]:
                return start + i
    return -1


def indices(what: str, value: Any, shape: tuple[int, ...], counts: Ints, names: list[str]) -> Ints:
    """A fresh int64 array, in which entry i of the last axis is a valid one of `counts[i]` things called `names[i]`."""
    array = _numbers(what, value, shape)
    if array.dtype.kind != "f":
        whole = array.astype(np.int64, order="C")
    elif (array == np.floor(array)).all():
        whole = array.clip(-1.0, 2.0**14).astype(np.int64, order="C")
    else:
        raise InputError(f"{what} must hold whole numbers, got {array[array != np.floor(array)][0]}")
    bad = _first_outside(whole.ravel(), counts)
    if bad >= 0:
        i, where = bad % counts.size, [int(axis) for axis in np.unravel_index(bad, shape)]
        raise InputError(f"{what} names {names[i]} {array.flat[bad]} at index {where}, expected 0 to {counts[i] - 1}")
    return whole
