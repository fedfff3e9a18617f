"""The exponential utility of goodput as a curve, and the loops that Aggarwal et al.'s algorithms need."""

import math
from typing import NamedTuple

from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import Choice, Options, RateCurve, inline, kernel, rerate

# The series starts at exp(-steepness * bits), which must not underflow.
MAX_STEEPNESS_TIMES_BITS = 600.0


@inline
def _last_term(mean: float) -> int:
    """Beyond this count a Poisson law has a mass below 1e-13."""
    return int(mean + 8 * math.sqrt(mean) + 8)


class ExponentialCurve(NamedTuple):
    """`E[1 - exp(-steepness * goodput)]`, where goodput is `bits * (1 - exp(-x * true gain))` and `x = decay * power`.

    Expanding the outer exponential gives the mean of `1 - M(j x)` over a Poisson count j of mean `steepness * bits`,
    where `M(s) = E exp(-s * true gain) = exp(-s gain / (1 + s variance)) / (1 + s variance)`. All terms are positive.
    `gain` and `variance` are `[user, subchannel]`, `steepness` is `[user]`, and the tables are `[user, level]`.
    """

    gain: Floats
    variance: Floats
    steepness: Floats
    bits: Floats
    decay: Floats

    def rate(self, row: int, subchannel: int, level: int, power: float) -> float:
        gain, variance = self.gain[row, subchannel], self.variance[row, subchannel]
        mean, x = self.steepness[row] * self.bits[row, level], self.decay[row, level] * power
        chance, total = math.exp(-mean), 0.0
        for j in range(1, _last_term(mean) + 1):
            chance *= mean / j
            spread = j * x * variance
            total += chance * (spread - math.expm1(-j * x * gain / (1 + spread))) / (1 + spread)
        return total

    def respond(self, row: int, subchannel: int, level: int, weight: float, price: float) -> tuple[float, float, float]:
        gain, variance = self.gain[row, subchannel], self.variance[row, subchannel]
        mean, decay = self.steepness[row] * self.bits[row, level], self.decay[row, level]
        target = price / (weight * decay)
        if mean * (gain + variance) <= target:
            return 0.0, 0.0, 0.0
        # The slope is a mixture of decaying exponentials, so its log is convex and Newton from 0 never overshoots.
        x, fall = 0.0, 1.0
        for _ in range(200):
            chance, slope, bend = math.exp(-mean), 0.0, 0.0
            for j in range(1, _last_term(mean) + 1):
                chance *= mean / j
                shrink = 1 / (1 + j * x * variance)
                left = gain * shrink
                term = chance * j * shrink * shrink * math.exp(-j * x * left)
                slope += term * (left + variance)
                bend += term * j * shrink * (left * left + 4 * left * variance + 2 * variance * variance)
            if bend <= 0:  # underflow, long after the utility has stopped growing
                break
            fall = bend / slope
            step = math.log(slope / target) / fall
            x += step
            if step <= 1e-5 * x:
                break
        return self.rate(row, subchannel, level, x / decay), x / decay, 1 / (fall * decay)


@kernel
def revalue(curve: RateCurve, choice: Choice, powers: Floats) -> Choice:
    """The same users and levels at these powers, with the rates that `curve` gives them."""
    out = Choice(choice.rows, choice.levels, choice.rates.copy(), powers)
    rerate(curve, out)
    return out


@kernel
def least_slope(curve: RateCurve, options: Options, weights: Floats, power: float) -> float:
    """The least weighted slope at `power` among the options that are worth anything, or 0 if none is.

    A forward difference of a concave rate errs on the low side, which keeps a bound that uses this valid.
    """
    least, step = math.inf, 1e-4 * power
    for n in range(options.size.size):
        for i in range(options.size[n]):
            row = options.rows[n, i]
            for level in range(options.first[n], options.stop[n]):
                rate = weights[row] * curve.rate(row, n, level, power)
                if rate > 0:
                    rise = weights[row] * curve.rate(row, n, level, power + step) - rate * (1 + 1e-12)
                    least = min(least, max(rise, 0.0) / step)
    return least if least < math.inf else 0.0
