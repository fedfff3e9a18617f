"""Single-precision log, exp, sine and cosine as plain arithmetic.

Calls into the C library keep a loop from using vector instructions, and their last bits differ between platforms.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ofdma_env.numerics.jit import inline

f32 = np.float32


@intrinsic
def to_bits(context: Any, value: Any) -> Any:
    return types.int32(types.float32), lambda c, b, s, args: b.bitcast(args[0], c.get_value_type(types.int32))


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    return types.float32(types.int32), lambda c, b, s, args: b.bitcast(args[0], c.get_value_type(types.float32))


@inline
def split(x: Any) -> tuple[Any, Any]:
    """A positive float32 as a mantissa in [1/sqrt 2, sqrt 2) and an int32 power of two."""
    bits = to_bits(x)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    return _from_bits(np.int32(bits - (exponent << 23))), exponent


@inline
def log(x: Any) -> Any:
    """Natural logarithm of a float32 to about 1e-7. Zero gives -88, never an infinity."""
    mantissa, exponent = split(x)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return s * series + f32(exponent) * f32(0.6931471805599453)


@inline
def exp(x: Any) -> Any:
    """The exponential of a float32 below 88, to about 2e-7. Anything under -87 gives 0."""
    twos = np.floor(max(x, f32(-87)) * f32(1 / 0.6931471805599453) + f32(0.5))
    r = max(x, f32(-87)) - twos * f32(0.693359375) + twos * f32(2.12194440e-4)  # ln 2 in two parts
    series = f32(1 / 24) + r * (f32(1 / 120) + r * (f32(1 / 720) + r * f32(1 / 5040)))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * series)))
    return series * _from_bits(np.int32((np.int32(twos) + 127) << 23)) * f32(x > -87)


@inline
def _sine(h: Any) -> Any:
    """Of an angle of at most a quarter turn."""
    q = h * h
    s = f32(1 / 362880) - q * f32(1 / 39916800)
    return h * (f32(1) - q * (f32(1 / 6) - q * (f32(1 / 120) - q * (f32(1 / 5040) - q * s))))


@inline
def cosine(phase: Any) -> Any:
    """Of an int32 phase, where 2**32 is one turn."""
    return _sine(f32(np.pi / 2) - abs(f32(phase)) * f32(np.pi / 2**31))


@inline
def phasor(phase: Any) -> tuple[Any, Any]:
    """Cosine and sine of an int32 phase, where 2**32 is one turn."""
    h = f32(phase) * f32(np.pi / 2**32)  # half the angle keeps the series short
    q, s = h * h, _sine(h)
    c = f32(1 / 40320) - q * (f32(1 / 3628800) - q * f32(1 / 479001600))
    c = f32(1) - q * (f32(1 / 2) - q * (f32(1 / 24) - q * (f32(1 / 720) - q * c)))
    return c * c - s * s, f32(2) * s * c
