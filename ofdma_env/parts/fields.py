"""The named arrays of an observation: their axes, and how each is scaled for a neural network."""

import math
from collections.abc import Mapping
from typing import NamedTuple

# What each array has an entry for. A shape cannot tell: there may be as many subchannels as users or packets.
AXES: dict[str, tuple[str, ...]] = {
    name: tuple(axes.split())
    for axes, names in {
        "": "time",
        "user": "weights mean_rate last_rate queue head_bits packet_bits "
        "harq_ack harq_free olla_db ready retx_bits retx_mcs retx_tries "
        "relative_weight band_rate band_vs_mean band_trend best_vs_mean gain_swing waiting queue_vs_band first_size "
        "first_unsent first_vs_band first_load first_haste first_time first_after_end second_haste queue_load "
        "buffer_used arrival_rate nack_share retx_vs_band",
        "user subchannel": "gain error_variance ack",
        "user packet": "slots_left frame_bits unsent_bits unacked_bits",
        "user site": "mean_gain",
        "site": "energy",
        "site subchannel": "measured_power",
    }.items()
    for name in names.split()
}


class Scale(NamedTuple):
    """A value x lies in `[raw_low, 1e30]` in physical units.

    Its scaled form is `x / unit`, or `factor * ln(shift + x / unit)` if `factor` is not 0, clipped to `[low, high]`.
    """

    unit: float
    low: float
    high: float
    factor: float = 0.0
    shift: float = 0.0
    raw_low: float = 0.0


class Field(NamedTuple):
    """One array of an observation. With no axes it is one number, of shape `(1,)`."""

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    scale: Scale


def declare(sizes: Mapping[str, int], axes: tuple[str, ...] | None = None, /, **scales: Scale) -> dict[str, Field]:
    """The fields of these names, given the size of each axis. They have their usual `AXES`, unless `axes` is given."""
    named = {name: AXES[name] if axes is None else axes for name in scales}
    return {name: Field(own, tuple(sizes[axis] for axis in own) or (1,), scales[name]) for name, own in named.items()}


def linear(unit: float, low: float = 0.0, high: float = 1.0) -> Scale:
    """`x / unit`."""
    return Scale(unit, low, high, raw_low=min(low * unit, 0.0))


def decibels(unit: float) -> Scale:
    """`x / unit` in units of 20 dB, from -100 to 100 dB."""
    return Scale(unit, -5.0, 5.0, factor=0.5 / math.log(10))


def over_noise(unit: float) -> Scale:
    """`1 + x / unit` in units of 20 dB, for powers that are often zero."""
    return Scale(unit, 0.0, 5.0, factor=0.5 / math.log(10), shift=1.0)


def compressed(unit: float) -> Scale:
    """`ln(1 + x / unit)`, for amounts that are often zero and sometimes large."""
    return Scale(unit, 0.0, 10.0, factor=1.0, shift=1.0)
