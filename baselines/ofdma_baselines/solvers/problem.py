"""What the public slot solvers take and return."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ofdma_env.api.basics import Floats, InputError
from ofdma_env.api.kernels import kernel


@dataclass(frozen=True, eq=False)
class SlotSolution:
    """The allocation of one slot, which `solve_downlink` and `solve_uplink` return.

    Args:
        share: `[user, subchannel]` shares of the slot, from 0 to 1.
        power: `[user, subchannel]` watts, as means over the whole slot. A grant transmits at `power / share`.
        value: The sum of `weight * share * log2(1 + SNR)`, in weighted bits per channel use.
        bound: No allocation, time-shared or not, has a higher value.

    >>> from ofdma_baselines import solve_downlink
    >>> solution = solve_downlink([[3.0, 1.0], [1.0, 3.0]], [1.0, 1.0], 2.0)
    >>> solution.share.tolist(), round(solution.bound, 4)
    ([[1.0, 0.0], [0.0, 1.0]], 4.0)
    """

    share: Floats
    power: Floats
    value: float
    bound: float


class SlotProblem(NamedTuple):
    gain: Floats
    weights: Floats
    max_snr: float | Floats  # an array is `[user, subchannel]`


@kernel
def _count_outside(values: Floats) -> int:
    count = 0
    for i in range(values.size):
        count += not (values[i] >= 0) & (values[i] <= 1e100)
    return count


def _reals(name: str, value: ArrayLike) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError("it is complex")
        return np.asarray(array, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None


def amounts(name: str, value: ArrayLike) -> Floats:
    """A float64 array of numbers that are finite and not negative."""
    array = _reals(name, value)
    if _count_outside(array.ravel()):
        bad = array[~((array >= 0) & (array <= 1e100))].flat[0]
        raise InputError(f"{name} must be finite and not negative (linear, not dB, and at most 1e100), got {bad}")
    return array


def amount(name: str, value: Any) -> float:
    """One number that is finite and not negative."""
    if isinstance(value, float) and 0 <= value <= 1e100:
        return value
    array = amounts(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number, got shape {array.shape}")
    return float(array)


def _caps(max_snr: ArrayLike, users: int, subchannels: int) -> float | Floats:
    """One cap if all are the same, and otherwise `[user, subchannel]`."""
    caps = _reals("max_snr", max_snr)
    if not (valid := ((caps >= 0) & (caps <= 1e100)) | (caps == math.inf)).all():
        bad = caps[~valid].flat[0]
        raise InputError(f"max_snr must be from 0 to 1e100 (linear, not dB), or inf for no cap, got {bad}")
    if caps.shape not in ((), (users,), (users, 1), (1, subchannels), (users, subchannels)):
        raise InputError(
            f"max_snr must be one number, [user], [1, subchannel] or [user, subchannel], for {users} users and "
            f"{subchannels} subchannels, got shape {caps.shape}"
        )
    if caps.min() == caps.max():
        return float(caps.flat[0])
    return np.full((users, subchannels), caps.reshape(len(caps), -1))


def slot_problem(gain: ArrayLike, weights: ArrayLike, max_snr: ArrayLike) -> SlotProblem:
    """Check the arguments that the downlink and the uplink share."""
    gains, prices = amounts("gain", gain), amounts("weights", weights)
    if gains.ndim != 2 or gains.size == 0:
        raise InputError(f"gain must be [user, subchannel] with at least one of each, got shape {gains.shape}")
    if prices.shape != gains.shape[:1]:
        raise InputError(f"weights must have shape {gains.shape[:1]}, one for each user, got {prices.shape}")
    if isinstance(max_snr, float | int) and (max_snr == math.inf or 0 < max_snr <= 1e100):
        return SlotProblem(gains, prices, float(max_snr))
    caps = _caps(max_snr, *gains.shape)
    return SlotProblem(gains * (caps > 0), prices, caps)  # a cap of 0 is as good as no channel
