"""The plain Shannon rate of every grant in an uplink slot, in single precision and with vector instructions.

A grant's rate is the mean over its tones of `ln(1 + power * snr)`. Power is a part of the user's budget, and a price
is given as the water level `weight / price`. The tones are summed at one power, the grant's anchor. Near it, the rate
is taken to be `nats + width * ln(1 + gain * (power - anchor))`, which has the same value, slope and curvature.
"""

from typing import Any, NamedTuple

import numpy as np

from ofdma_env.api.basics import Array
from ofdma_env.api.kernels import LN2, f32, inline, log, split, subroutine

# No SNR and no power above this is summed, so nothing overflows.
LARGEST = 1e12


class Anchors(NamedTuple):
    """Float32 `[user, subchannel]`. The anchor is the best power at the water level `level`."""

    power: Array
    nats: Array
    level: Array
    width: Array
    gain: Array


def room_for_anchors(users: int, subchannels: int) -> Anchors:
    """Their first move is to a power of 0."""
    return Anchors(*np.zeros((5, users, subchannels), f32))


@inline
def best_power(anchors: Anchors, user: int, n: int, level: Any) -> Any:
    power = anchors.power[user, n] + anchors.width[user, n] * (level - anchors.level[user, n])
    return min(max(power, f32(0)), f32(LARGEST))


@inline
def near_rate(anchors: Anchors, user: int, n: int, power: Any) -> Any:
    growth = f32(1) + anchors.gain[user, n] * (power - anchors.power[user, n])
    return anchors.nats[user, n] + anchors.width[user, n] * log(max(growth, f32(1e-7)))


@subroutine
def move_anchors(snr: Array, levels: Array, chosen: Array, anchors: Anchors) -> None:
    """Move the `chosen` users' anchors to the best power at their `levels`. `snr` is `[user, tone, subchannel]`."""
    users, tones, subchannels = snr.shape
    product, twos = np.empty(subchannels, f32), np.empty(subchannels, f32)
    slope, bend, each = np.empty(subchannels, f32), np.empty(subchannels, f32), f32(1 / tones)
    for user in range(users):
        if not chosen[user]:
            continue
        level = f32(levels[user])
        for n in range(subchannels):
            anchors.power[user, n] = best_power(anchors, user, n, level)
            product[n], twos[n], slope[n], bend[n] = 1, 0, 1e-18, 1e-36
        for tone in range(tones):
            for n in range(subchannels):
                growth = f32(1) + anchors.power[user, n] * snr[user, tone, n]
                gain = snr[user, tone, n] / growth
                slope[n] += gain
                bend[n] += gain * gain
                product[n], exponent = split(product[n] * growth)  # one logarithm serves all tones
                twos[n] += f32(exponent)
        for n in range(subchannels):
            anchors.nats[user, n] = (log(product[n]) + twos[n] * f32(LN2)) * each
        for n in range(subchannels):
            anchors.level[user, n], anchors.gain[user, n] = f32(tones) / slope[n], bend[n] / slope[n]
            anchors.width[user, n] = slope[n] * slope[n] / bend[n] * each


@inline
def most_surplus(anchors: Anchors, user: int, n: int, level: float) -> float:
    """No power has `rate - power / level` above this, once the user's anchors have been moved, however badly.

    The rate lies under its tangent at the anchor, and the best power is between 0 and the water level. The margins
    are many times the rounding of single precision.
    """
    part, rate = anchors.power[user, n] * (1 / level), anchors.nats[user, n]
    slope = level / anchors.level[user, n] - 1
    rise = max(slope * (1 - part), -slope * part)
    return rate - part + rise + 1e-3 * (rate + part + abs(rise)) + 1e-5
