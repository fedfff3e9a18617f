"""Each user's mean SNR and Doppler, from its CQI reports."""

import functools

import numpy as np
from scipy.special import eval_laguerre, j0

from ofdma_env.api.basics import Floats, Ints

TAPS, TERMS, SNR_STEPS = 20, 300, 48
# A user whose reports are all at the top is taken to have at most this many times the top CQI's SNR.
MOST_HEADROOM = 6.0


def report_moments(thresholds: Floats, values: Floats, mean_snr: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """The mean `[snr]` and covariance `[snr, *correlation.shape]` of quantised Rayleigh fading.

    A report is `values[i]` if the SNR has reached i of the `thresholds`. It is expanded in Laguerre polynomials of the
    gain, of which the k-th has the `correlation` of the complex response to the power 2k.
    """
    at = (thresholds / mean_snr[:, None]).clip(max=100)
    reached = np.exp(-at)
    polynomials = eval_laguerre(np.arange(TERMS + 1)[:, None, None], at)
    terms = (reached * np.diff(polynomials, axis=0)) @ np.diff(values)  # [term, snr]
    mean = values[0] + reached @ np.diff(values)
    variance = values[0] ** 2 + reached @ np.diff(values**2) - mean**2
    covariance = np.tensordot(terms**2, np.power.outer(correlation**2, np.arange(1, TERMS + 1)), (0, -1))
    return mean, np.where(abs(correlation) == 1, variance.reshape(-1, *[1] * correlation.ndim), covariance)


@functools.lru_cache(maxsize=4)
def _tables(turns: tuple[float, ...], thresholds: tuple[float, ...], noise: float) -> tuple[Floats, ...]:
    """The amplitude that stands for each CQI, some mean SNRs, the mean report at each, and the filters for each."""
    edges, lags = np.sqrt([0, *thresholds, 2 * thresholds[-1]]), np.arange(TAPS + 1)
    values, snrs = (edges[1:] + edges[:-1]) / 2, np.geomspace(thresholds[0] / 2, thresholds[-1] * 100, SNR_STEPS)
    means, covariance = report_moments(np.array(thresholds), values, snrs, j0(2 * np.pi * np.outer(turns, lags)))
    among = covariance[..., abs(lags[:, None] - lags)] + (noise + 1e-6) * covariance[..., :1, None] * np.eye(TAPS + 1)
    # Row i takes i + 1 reports to the error of the newest one's prediction, in units of its deviation.
    return values, snrs, means, np.linalg.inv(np.linalg.cholesky(among))


class DopplerBank:
    """A Wiener filter for each candidate Doppler predicts every report, and their errors give each one's likelihood.

    The filters allow for the steps of the CQI and for its ceiling, which make the fading look faster than it is.

    Args:
        turns: `[candidate]` Dopplers, in cycles from one report to the next, evenly spaced.
        thresholds: The linear SNR of each CQI from 1.
        shape: The numbers of users and subchannels.
        noise: What a report is distrusted by, as a share of its variance.
    """

    def __init__(self, turns: Floats, thresholds: Floats, shape: tuple[int, int], noise: float) -> None:
        self.values, self.snrs, self.means, self.whiten = _tables(tuple(turns), tuple(thresholds), noise)
        self.most_snr = MOST_HEADROOM * thresholds[-1]
        self.history, self.seen, self.total = np.zeros((shape[0], TAPS + 1, shape[1])), 0, np.zeros(shape[0])
        self.squares, self.log_spread = np.zeros((2, shape[0], len(turns)))

    def update(self, cqi: Ints) -> tuple[Floats, Ints]:
        """Take a report `[user, subchannel]`. Return each user's mean SNR, and the candidate nearest its Doppler."""
        self.history[:, :-1], taps = self.history[:, 1:], min(self.seen, TAPS)
        self.history[:, -1], self.seen = self.values[cqi], self.seen + 1
        self.total += self.history[:, -1].mean(axis=1)
        mean = self.total / self.seen
        filters = self.whiten[np.searchsorted(self.means[:-1], mean), :, taps, : taps + 1]
        self.squares += ((filters @ (self.history[:, TAPS - taps :] - mean[:, None, None])) ** 2).mean(axis=2)
        self.log_spread -= np.log(filters[..., -1])
        # The errors' scale takes its likeliest value. Subchannels fade together, so a report counts as one sample.
        fit = -self.seen / 2 * np.log(self.squares + 0.01) - self.log_spread
        odds = np.exp(fit - fit.max(axis=1, keepdims=True))
        candidate = np.rint(odds @ np.arange(odds.shape[1]) / odds.sum(axis=1)).astype(np.int64)
        return np.interp(mean, self.means, self.snrs).clip(max=self.most_snr), candidate
