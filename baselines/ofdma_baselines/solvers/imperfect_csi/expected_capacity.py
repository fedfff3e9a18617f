"""The capacity to expect from a channel that is Gaussian around its estimate (Wong, 4.3).

With M(t) = E exp(-t gain), the moment-generating function of the true gain,

    E ln(1 + p gain) = integral over s > 0 of exp(-s) (1 - M(p s)) / s.

The integrand is smooth in ln s at any SNR and any error variance, so the trapezoid rule is right to about 1e-7.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import LN2, subroutine

_STEP = 0.5
_NODES = 24 * np.exp(-_STEP * np.arange(1400))
_WEIGHTS = _STEP * np.exp(-_NODES)


@subroutine
def _expectation(snr: float, unknown: float, gamma: bool) -> tuple[float, float, float]:
    """`f = E ln(1 + snr x)`, `(1 + snr) f'` and `-(1 + snr)^2 f''`, where x has mean 1.

    `unknown` is the part of that mean that is error variance. The scaling keeps the derivatives near 1.
    """
    known = 1 - unknown
    spread = unknown * (2 - unknown)  # the variance of x, and 1 / shape of the gamma law that matches it
    value, slope, bend, s = 0.0, 0.0, 0.0, 0.0
    for i in range(_NODES.size):
        s = _NODES[i]
        if s * (1 + snr) < 2e-3:
            break
        t = s * snr
        if gamma:
            shrink = 1 / (1 + t * spread)
            exponent, factor, rest = math.log1p(t * spread) / spread, 1.0, 0.0
            first, second = 1.0, 1 + spread
        else:
            shrink = 1 / (1 + t * unknown)
            exponent, factor, rest = t * known * shrink, shrink, t * unknown * shrink
            first = known * shrink + unknown
            second = first * first + unknown * (2 * known * shrink + unknown)
        lost = -math.expm1(-exponent) if exponent < 1 else 1.0
        kept = 1 - lost if exponent < 1 else math.exp(-exponent)
        reach = s * (1 + snr) * shrink
        value += _WEIGHTS[i] * (rest + factor * (lost if exponent < 1 else 1 - kept))
        slope += _WEIGHTS[i] * factor * kept * reach * first
        bend += _WEIGHTS[i] * factor * kept * reach * reach * second
    # The nodes that are left, summed as geometric series to second order in s.
    linear, square = _STEP / -math.expm1(-_STEP), _STEP / -math.expm1(-2 * _STEP)
    t, reach = s * snr, s * (1 + snr)
    value += t * (linear - square * (s + t * (1 + spread) / 2))
    slope += reach * (linear - square * (s + t * (1 + spread)))
    bend += reach * reach * square * (1 + spread)
    return value, slope, bend


class ExpectedCapacityCurve(NamedTuple):
    """`E log2(1 + power * true gain)`, given the estimate's `gain` and the error `variance`, `[row, subchannel]`.

    With `gamma`, the best power is that of the gamma law with the true gain's mean and variance (Wong, 4.3.3).
    The rate at that power is still the exact one.

    >>> round(ExpectedCapacityCurve(np.zeros((1, 1)), np.ones((1, 1))).rate(0, 0, 0, 10.0), 4)  # Rayleigh at 10 dB
    2.9065
    """

    gain: Floats
    variance: Floats
    gamma: bool = False

    def rate(self, row: int, subchannel: int, level: int, power: float) -> float:
        variance = float(self.variance[row, subchannel])
        mean = self.gain[row, subchannel] + variance
        if variance <= 1e-12 * mean:
            return math.log1p(power * mean) / LN2
        return _expectation(power * mean, variance / mean, False)[0] / LN2

    def respond(self, row: int, subchannel: int, level: int, weight: float, price: float) -> tuple[float, float, float]:
        variance = float(self.variance[row, subchannel])
        mean = self.gain[row, subchannel] + variance
        ratio = weight * mean / (price * LN2)
        if ratio <= 1:
            return 0.0, 0.0, 0.0
        snr = ratio - 1
        if variance <= 1e-12 * mean:
            return math.log1p(snr) / LN2, snr / mean, ratio / mean
        # Newton on 1 / f', from water-filling on the mean gain. It is concave and near linear, so this converges.
        value, slope, bend = 0.0, 1.0, 1.0
        for _ in range(50):
            value, slope, bend = _expectation(snr, variance / mean, self.gamma)
            step = max((slope * ratio - (1 + snr)) * slope / bend, -0.9 * snr)
            part = step / (1 + snr)
            value += part * (slope - part * bend / 2)
            snr += step
            if abs(step) <= 1e-4 * snr:
                break
        if self.gamma:
            value = _expectation(snr, variance / mean, False)[0]
        return value / LN2, snr / mean, (1 + snr) * slope / (bend * mean)
