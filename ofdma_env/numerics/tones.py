"""From taps to tones, and from tones to subchannels."""

import math

import numpy as np

from ofdma_env.arrays import Array, Floats
from ofdma_env.numerics.float32 import log
from ofdma_env.numerics.jit import inline, kernel


@inline
def _mix_row(taps: Array, real: Floats, imag: Floats, row: int, out_real: Floats, out_imag: Floats) -> None:
    for tone in range(real.shape[1]):
        out_real[tone] = 0
        out_imag[tone] = 0
    for tap in range(real.shape[0]):
        a, b = taps[row, tap].real, taps[row, tap].imag
        for tone in range(real.shape[1]):
            out_real[tone] = out_real[tone] + a * real[tap, tone] - b * imag[tap, tone]
            out_imag[tone] = out_imag[tone] + a * imag[tap, tone] + b * real[tap, tone]


@kernel
def _mix(taps: Array, real: Floats, imag: Floats) -> Array:
    out = np.empty((taps.shape[0], real.shape[1]), np.complex64)
    x, y = np.empty(real.shape[1], np.float32), np.empty(real.shape[1], np.float32)
    for row in range(taps.shape[0]):
        _mix_row(taps, real, imag, row, x, y)
        for tone in range(x.size):
            out[row, tone] = complex(x[tone], y[tone])
    return out


@kernel
def _mix_gain(taps: Array, real: Floats, imag: Floats, scale: Floats) -> Floats:
    out = np.empty((taps.shape[0], real.shape[1]), np.float32)
    x, y = np.empty(real.shape[1], np.float32), np.empty(real.shape[1], np.float32)
    for row in range(taps.shape[0]):
        _mix_row(taps, real, imag, row, x, y)
        factor = np.float32(scale[row % scale.size])
        for tone in range(x.size):
            out[row, tone] = factor * (x[tone] * x[tone] + y[tone] * y[tone])
    return out


class Mixer:
    """Multiplies `[..., tap]` by a fixed complex matrix `[tap, *shape]`.

    BLAS would round differently for different batch sizes. This gives every row the same bits in any batch.
    """

    def __init__(self, matrix: Array) -> None:
        self.shape = matrix.shape[1:]
        flat = matrix.reshape(len(matrix), -1)
        self.real = np.ascontiguousarray(flat.real, np.float32)
        self.imag = np.ascontiguousarray(flat.imag, np.float32)

    def response(self, taps: Array) -> Array:
        """The complex product."""
        return _mix(self._rows(taps), self.real, self.imag).reshape(*taps.shape[:-1], *self.shape)

    def gain(self, taps: Array, mean_gain: Floats) -> Floats:
        """The product's squared magnitude, for taps `[slot, cell, user, tap]`, times `[cell, user]`."""
        gain = _mix_gain(self._rows(taps), self.real, self.imag, mean_gain.ravel())
        return gain.reshape(*taps.shape[:-1], *self.shape)

    def _rows(self, taps: Array) -> Array:
        return np.ascontiguousarray(taps, np.complex64).reshape(-1, len(self.real))


@kernel
def _geometric_mean(gain: Floats) -> Floats:
    rows, tones, subchannels = gain.shape
    out = np.zeros((rows, subchannels), np.float32)
    for row in range(rows):
        for tone in range(tones):
            for n in range(subchannels):
                # One dead tone makes the mean exactly zero.
                out[row, n] += log(gain[row, tone, n]) if gain[row, tone, n] > 0 else np.float32(-np.inf)
        for n in range(subchannels):
            out[row, n] = math.exp(out[row, n] / np.float32(tones))
    return out


def average(gain: Floats, mean: str) -> Floats:
    """The arithmetic, geometric or harmonic mean of float32 `[..., tone, subchannel]` over its tones."""
    tones, subchannels = gain.shape[-2:]
    if tones == 1:
        return gain[..., 0, :]
    if mean == "arithmetic":
        return gain.mean(axis=-2)
    if mean == "harmonic":
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / (1 / gain).mean(axis=-2)
    return _geometric_mean(gain.reshape(-1, tones, subchannels)).reshape(*gain.shape[:-2], subchannels)
