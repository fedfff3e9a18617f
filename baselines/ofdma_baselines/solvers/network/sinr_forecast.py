"""A forecast of each user's SINR under any powers of the sites, from CQI that were measured under other powers."""

import math
from typing import cast

import numpy as np
from scipy.special import j0, spence

from ofdma_baselines.solvers.imperfect_csi.cqi_forecast import cqi_intervals
from ofdma_baselines.solvers.imperfect_csi.kalman import cut_normal
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import inline, kernel
from ofdma_env.api.scenarios import DelayedCqi, DelayLine, Scenario


@inline
def _log_sinr(links: Floats, covariance: Floats, own: int, power: Floats, slope: Floats) -> tuple[float, float]:
    """The mean and variance of the log SINR per watt, from those of the log gains. It sets the `slope` on each."""
    noise, variance = 1.0, 0.0
    for site in range(links.size):
        slope[site] = power[site] * math.exp(links[site]) * (site != own)
        noise += slope[site]
    for site in range(links.size):
        slope[site] = 1.0 if site == own else -slope[site] / noise
    for i, j in np.ndindex(covariance.shape):
        variance += float(slope[i] * covariance[i, j] * slope[j])
    return links[own] - math.log(noise), max(variance, 0.0)


@kernel
def _take_report(
    links: Floats, covariance: Floats, serving: Ints, power: Floats, low: Floats, high: Floats, noise: float
) -> None:
    """One step of an extended Kalman filter, in place: each log SINR was between `low` and `high`."""
    slope, pull = np.empty(links.shape[3]), np.empty(links.shape[3])
    for env, user, n in np.ndindex(low.shape):
        at = env, user, n
        mean, variance = _log_sinr(links[at], covariance[at], int(serving[user]), power[env, :, n], slope)
        deviation = math.sqrt(variance + noise)
        shift, left = cut_normal(float(low[at] - mean) / deviation, float(high[at] - mean) / deviation)
        for site in range(pull.size):
            pull[site] = (covariance[env, user, n, site] * slope).sum() / deviation
            links[env, user, n, site] += pull[site] * shift
        for i, j in np.ndindex(pull.size, pull.size):
            covariance[env, user, n, i, j] -= pull[i] * pull[j] * (1 - left)


@kernel
def _moments(links: Floats, covariance: Floats, serving: Ints, power: Floats) -> Floats:
    out, slope = np.empty((2, *links.shape[:3])), np.empty(links.shape[3])
    for env, user, n in np.ndindex(links.shape[:3]):
        at = env, user, n
        mean, variance = _log_sinr(links[at], covariance[at], int(serving[user]), power[env, :, n], slope)
        out[0, env, user, n], out[1, env, user, n] = mean, variance
    return out


class SinrForecast:
    """Tracks the log gain of every link on every subchannel, as `[env, user, subchannel, site]`.

    A log gain starts at its link's mean, and keeps the correlation over time that the Doppler gives it. Reports that
    were measured under different powers then tell a weak signal from a strong interferer.

    Args:
        scenario: A network with CQI reports, and delay-line fading with a doppler.
        noise: The variance by which a report's log SINR is distrusted.
    """

    def __init__(self, scenario: Scenario, noise: float) -> None:
        csi, fading = cast(DelayedCqi, scenario.csi), cast(DelayLine, scenario.fading)
        self.csi, self.gains, self.noise = csi, csi.gains(scenario), noise
        self.serving, self.even_power = scenario.radio.serving, scenario.nominal_power
        steering, slowest = fading.steering(scenario)[:, :, 0], cast(float, fading.doppler)
        self.among_tones = abs(steering.T @ steering.conj()) ** 2
        self.turns = (slowest + (fading.max_doppler or slowest)) / 2 * scenario.slot_duration
        self.lagged: dict[int, float] = {}

    def update(self, slot: int, gain: Floats, mean_gain: Floats, measured_power: Floats) -> None:
        """Take those arrays of a batch of raw observations. Call it in every slot."""
        if slot == 0:
            # The log of a Rayleigh gain has a mean of minus Euler's constant.
            self.prior = np.log(np.maximum(mean_gain, 1e-30))[:, :, None] - np.euler_gamma
            self.links: Floats = np.repeat(self.prior, gain.shape[2], axis=2)
            self.covariance: Floats = np.zeros((*self.links.shape, mean_gain.shape[2]))
            self.measured = -math.inf
        if slot % self.csi.cqi_period == 0:
            self.links, self.covariance = self._at(slot - self.csi.cqi_delay)
            self.measured = slot - self.csi.cqi_delay
            edges = np.log(np.append(self.gains.astype(float), np.inf).clip(1e-300))
            _, low, high = cqi_intervals(gain, self.gains, edges, self.csi.differential)
            _take_report(self.links, self.covariance, self.serving, measured_power, low, high, self.noise)

    def gain(self, slot: int) -> Floats:
        """The median gains in this slot."""
        return np.exp(self._at(slot)[0])

    def amplitude(self, slot: int, power: Floats) -> tuple[Floats, Floats]:
        """The mean and deviation `[row, subchannel]` of the root of the SINR, with a row for each user of each env.

        A user's own site sends at even power, and the others at `power[env, site, subchannel]`.
        """
        mean, variance = _moments(*self._at(slot), self.serving, power).reshape(2, -1, power.shape[2])
        amplitude = np.sqrt(self.even_power * np.exp(mean + variance / 4))
        return amplitude, amplitude * np.sqrt(np.expm1((variance + self.noise) / 4))

    def _at(self, slot: int) -> tuple[Floats, Floats]:
        """The mean and covariance in a slot before or after the last one that was measured."""
        kept = (
            0.0 if math.isinf(self.measured) else self._covariance(int(abs(slot - self.measured))) / self._covariance(0)
        )
        fresh = (1 - kept**2) * self._covariance(0) * np.eye(self.links.shape[3])
        return self.prior + kept * (self.links - self.prior), kept**2 * self.covariance + fresh

    def _covariance(self, lag: int) -> float:
        """Of a subchannel's mean log gain. For two Rayleigh gains it is the dilogarithm of their correlation."""
        if lag not in self.lagged:
            correlation = np.minimum(self.among_tones * j0(2 * np.pi * self.turns * lag) ** 2, 1)
            self.lagged[lag] = float(spence(1 - correlation).mean())
        return self.lagged[lag]
