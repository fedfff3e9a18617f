"""Discrete rates under a limit on the bit error rate, averaged over the error of the estimate (Wong, 4.4).

`gain` is the estimate's squared magnitude and `variance` is its error variance, both in SNR per watt.
"""

import math
from typing import Literal

import numpy as np
from scipy.special import chndtr, ndtr, wrightomega

from ofdma_baselines.solvers.imperfect_csi.table_curve import TableCurve
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import BER_SCALE, Staircase, from_db

Credit = Literal["delivered", "sent", "staircase"]


def safe_gain(gain: Floats, variance: Floats, max_ber: float) -> Floats:
    """The known gain that needs as much power as this estimate does to keep the mean BER at `max_ber`.

    The power of (4.30) is a level's threshold over this, whatever the level. Wright's omega stands for the Lambert
    function of an exponential that would overflow.

    >>> safe_gain(np.array([10.0, 10.0, 0.0]), np.array([0.0, 1.0, 1.0]), 1e-3).round(4).tolist()
    [10.0, 6.049, 0.0266]
    """
    exponent = math.log(BER_SCALE / max_ber)
    exact = variance <= 1e-9 * gain
    rice = np.divide(gain, variance, out=np.ones(gain.shape), where=~exact)
    with np.errstate(divide="ignore"):
        omega = wrightomega(np.log(rice) + rice - exponent)
    # Two forms of rice / omega - 1: the first holds at an estimate of 0, and the second keeps its digits at a good one.
    spread = np.where(rice < 1, np.expm1(exponent + omega - rice), (rice - omega) / np.maximum(omega, 1e-300))
    return np.where(exact, gain, exponent * variance / spread)


def chance_above(least: Floats, gain: Floats, variance: Floats) -> Floats:
    """The chance that the true gain is at least `least`: Marcum's Q function (4.32).

    >>> round(float(chance_above(np.array(1.0), np.array(0.0), np.array(1.0))), 4)
    0.3679
    """
    least, gain, variance = np.broadcast_arrays(least, gain, variance)
    chance = np.array(gain * (1 + 1e-10) >= least, float)
    rough = variance > 1e-4 * gain
    chance[rough] = 1 - chndtr(2 * least[rough] / variance[rough], 2, 2 * gain[rough] / variance[rough])
    # The series slows down as the estimate gets good. By then the amplitude is Gaussian to within 1e-5.
    fine = ~rough & (variance > 0)
    margin = np.sqrt(gain[fine] + variance[fine] / 2) - np.sqrt(least[fine])
    chance[fine] = ndtr(margin / np.sqrt(variance[fine] / 2))
    return chance


def average_ber_curve(
    link: Staircase,
    gain: Floats,
    variance: Floats,
    credit: Credit = "delivered",
    margins_db: tuple[float, ...] = (0.0,),
) -> TableCurve:
    """The power and the mean bit per use of each option, from arrays `[row, subchannel]`.

    Option `i * len(link.bits) + l` is level l at `margins_db[i]` above the power that just meets the BER limit. Its
    rate is the level's bits if the true SNR reaches its threshold (`delivered`, as the link counts), those bits in any
    case (`sent`), or the bits of the highest threshold reached (`staircase`, which is (4.31)).
    """
    assert link.max_ber is not None
    bits, thresholds = link.bits, link.thresholds
    safe = safe_gain(gain, variance, link.max_ber)[..., None, None]
    # The true gain at which the SNR just reaches the chosen level's threshold, [row, subchannel, margin, 1].
    least = np.maximum(safe, 1e-100) / from_db(np.array(margins_db))[:, None]
    powers = thresholds / least
    gain, variance = gain[..., None, None], variance[..., None, None]
    if credit == "delivered":
        rates = bits * chance_above(least, gain, variance)
    elif credit == "sent":
        rates = np.broadcast_to(bits, powers.shape)
    else:
        reached = chance_above(thresholds / powers[..., None], gain[..., None], variance[..., None])
        rates = reached @ np.diff(bits, prepend=0)
    shape = (*safe.shape[:2], -1)
    return TableCurve((rates * (safe > 1e-100)).reshape(shape), powers.reshape(shape))
