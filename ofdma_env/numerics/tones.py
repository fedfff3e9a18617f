"""From taps to tones, and from tones to subchannels."""

import numpy as np

from ofdma_env.arrays import Array, Floats
from ofdma_env.numerics.float32 import exp, log, split
from ofdma_env.numerics.jit import inline, kernel


@inline
def _mix_row(taps: Array, real: Floats, imag: Floats, row: int, out_real: Floats, out_imag: Floats) -> None:
    for tone in range(real.shape[1]):
        out_real[tone] = 0
        out_imag[tone] = 0
    # Two taps in each pass halve the loads and stores. An odd last tap is paired with nothing.
    for i in range(0, real.shape[0], 2):
        j = min(i + 1, real.shape[0] - 1)
        a, b = taps[row, i].real, taps[row, i].imag
        c, d = taps[row, j].real * np.float32(j > i), taps[row, j].imag * np.float32(j > i)
        for t in range(real.shape[1]):
            out_real[t] = out_real[t] + a * real[i, t] - b * imag[i, t] + c * real[j, t] - d * imag[j, t]
            out_imag[t] = out_imag[t] + a * imag[i, t] + b * real[i, t] + c * imag[j, t] + d * real[j, t]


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
    out, twos = np.empty((rows, subchannels), np.float32), np.empty(subchannels, np.int32)
    for row in range(rows):
        product = out[row]
        for n in range(subchannels):
            product[n], twos[n] = 1, 0
        # With the powers of two kept apart the product stays in range, and needs one logarithm.
        for tone in range(tones):
            for n in range(subchannels):
                grown = product[n] * gain[row, tone, n]
                mantissa, exponent = split(grown)
                product[n] = mantissa if grown > 0 else np.float32(0)
                twos[n] += exponent
        for n in range(subchannels):
            total = log(product[n]) + np.float32(twos[n]) * np.float32(0.6931471805599453)
            product[n] = exp(total / np.float32(tones)) * np.float32(product[n] > 0)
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
