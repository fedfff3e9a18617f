"""A forecast of the fading from late and coarse CQI reports, with its uncertainty."""

import collections
import math
from typing import cast

import numpy as np
from scipy.special import hyp2f1, j0

from ofdma_baselines.solvers.imperfect_csi.doppler import DopplerBank
from ofdma_baselines.solvers.imperfect_csi.kalman import MEAN_AMPLITUDE, Belief, forecast, take_report
from ofdma_env.api.basics import Floats, Ints, limits
from ofdma_env.api.scenarios import LEAST_OFFSET, MOST_OFFSET, DelayedCqi, DelayLine, Scenario

CANDIDATES, LAGS, ACK_SLOTS = 48, 6, 3
# Modes are kept until they hold this share of the power, and the rest counts as noise.
KEPT_POWER, MOST_MODES = 0.998, 24
# The phase can be followed if the fastest user's turns by no more than this from one report to the next.
MOST_TURNS = 0.15
# What the search for the Doppler distrusts a differential report by, as a share of its variance.
DIFFERENTIAL_NOISE = 0.03
SPAN = MOST_OFFSET - LEAST_OFFSET
NEED = "CQI reports, and delay-line fading with a doppler"


def can_forecast(scenario: Scenario) -> bool:
    """Whether `CqiForecast` has a model of this scenario's fading and reports."""
    csi, fading = scenario.csi, scenario.fading
    return csi.shipped() and csi.cqi_timing() is not None and fading.rayleigh_taps and not fading.independent_slots()


def amplitude_correlation(response_correlation: Floats) -> Floats:
    """The correlation of two Rayleigh amplitudes, from that of their complex responses."""
    return (hyp2f1(-0.5, -0.5, 1, np.minimum(abs(response_correlation) ** 2, 1)) - 1) / (4 / math.pi - 1)


def cqi_intervals(gain: Floats, gains: Floats, edges: Floats, differential: bool) -> tuple[Ints, Floats, Floats]:
    """The CQI of an observed `gain[..., subchannel]`, and the two `edges` between which each says that the truth is."""
    cqi = np.searchsorted(gains, gain * (1 + 1e-6), side="right") - 1
    low, high = edges[cqi], edges[cqi + 1]
    least, most = cqi.min(axis=-1, keepdims=True), cqi.max(axis=-1, keepdims=True)
    # The ends of a differential report's range stand for everything beyond them.
    cut = differential & (most > least)
    low[cut & (cqi == least)], high[cut & (cqi == least + SPAN)] = edges[0], edges[-1]
    return cqi, low, high


def _modes(covariance: Floats) -> Floats:
    """`[subchannel, mode]`, the strongest first, for modes of variance 1."""
    powers, vectors = (each[..., ::-1] for each in np.linalg.eigh(covariance))
    kept = np.searchsorted(powers.cumsum(), KEPT_POWER * powers.sum()) + 1
    return vectors[:, :kept] * np.sqrt(powers[:kept])


class CqiForecast:
    """Tracks each user's fading with a Kalman filter, at the Doppler that a `DopplerBank` finds for it.

    It knows the delay profile and the range of Dopplers, and takes each CQI as the interval that it stands for.
    Amplitudes are square roots of the SNR at even power. Where subchannels are single tones and reports are frequent,
    it tracks the complex response, whose spectrum is half as wide as the gain's. Elsewhere it tracks the amplitude.

    Args:
        scenario: One for which `can_forecast` holds.
        envs: How many are played at once. Arrays have a row for each user of each.
        noise: What a report is distrusted by, as a share of the user's mean power.
        drift: The share of the fading that is taken to be new in each report, whatever the Doppler.

    >>> from ofdma_env import make_scenario
    >>> scenario = make_scenario("OFDMA/StaleCqi-v0")
    >>> tracker = CqiForecast(scenario, envs=1, noise=1e-3, drift=3e-4)
    >>> tracker.update(0, np.full((8, 16), scenario.csi.gains(scenario)[7]))
    >>> mean, deviation = tracker.amplitude(0)
    >>> mean.shape
    (8, 16)
    """

    def __init__(self, scenario: Scenario, envs: int, noise: float, drift: float) -> None:
        csi, fading = cast(DelayedCqi, scenario.csi), cast(DelayLine, scenario.fading)
        self.period, self.delay, self.drift = csi.cqi_period, csi.cqi_delay, drift
        self.gains, self.shape = csi.gains(scenario), (envs * scenario.users, scenario.subchannels)
        self.edges = np.sqrt(np.append(self.gains.astype(float) * scenario.nominal_power, np.inf))
        slowest = cast(float, fading.doppler)
        self.turns = np.linspace(slowest, fading.max_doppler or slowest, CANDIDATES) * scenario.slot_duration
        self.differential = csi.differential
        noisier = DIFFERENTIAL_NOISE * csi.differential
        self.bank = DopplerBank(self.turns * self.period, self.edges[1:-1] ** 2, self.shape, noisier)

        steering = fading.steering(scenario)[:, 0]
        correlation = steering.T @ steering.conj()
        mix = _modes(correlation) / math.sqrt(2)
        self.tracks_phase = (
            scenario.tones_per_subchannel == 1
            and 2 * mix.shape[1] <= MOST_MODES
            and self.turns[-1] * self.period <= MOST_TURNS
        )
        if self.tracks_phase:
            self.basis = np.stack([np.hstack([mix.real, -mix.imag]), np.hstack([mix.imag, mix.real])], axis=1)
            # Amplitudes say nothing of the phase, so a filter that started at 0 would stay there.
            start = np.linalg.pinv(mix) @ steering.sum(axis=0) / 2
            self.start, variance = np.append(start.real, start.imag), 1.0
        else:
            variance = 1 - MEAN_AMPLITUDE**2
            self.basis = _modes(variance * amplitude_correlation(correlation))[:, None, :MOST_MODES].copy()
            self.start = np.zeros(self.basis.shape[2])
        self.basis = np.ascontiguousarray(self.basis)
        self.noise = noise + (variance - (self.basis**2).sum(axis=(1, 2))).clip(0) / self.basis.shape[1]
        limits.check("envs x users x the filter's state squared", self.shape[0] * (LAGS * self.start.size) ** 2, 2**27)
        self.links: dict[tuple[int, ...], tuple[Floats, Floats]] = {}
        self.acks: collections.deque[tuple[int, Floats, Floats]] = collections.deque(maxlen=ACK_SLOTS)

    def update(self, slot: int, gain: Floats) -> None:
        """Take the observed `gain[row, subchannel]`. Call it in every slot."""
        if slot % self.period:
            return
        cqi, low, high = cqi_intervals(gain.reshape(self.shape), self.gains, self.edges, self.differential)
        (power, self.candidate), self.measured = self.bank.update(cqi), slot - self.delay
        if slot == 0:
            past = self._among(np.arange(LAGS) * self.period)[self.candidate]
            mean = np.sqrt(power)[:, None] * np.kron(past[:, 0], self.start)
            self.belief = Belief(mean, power[:, None, None] * np.kron(past, np.eye(self.start.size)), power)
        self.belief.power[:] = power
        take_report(self.belief, *self._link((self.period,)), self.basis, self.noise, low, high)

    def acknowledge(self, slot: int, ack: Floats, needed: Floats) -> None:
        """Note that an ACK (1) or NACK (-1) `[row, subchannel]` answered a grant that `needed` this amplitude."""
        self.acks.append((slot, np.where(ack > 0, needed, 0.0), np.where(ack < 0, needed, np.inf)))

    def amplitude(self, slot: int) -> tuple[Floats, Floats]:
        """The mean and the deviation `[row, subchannel]` in this slot, which may also be a past one."""
        fresh = [each for each in self.acks if each[0] > self.measured]
        low, high = (np.array([each[side] for each in fresh]).reshape(-1, *self.shape) for side in (1, 2))
        leads = (*(each[0] - self.measured for each in fresh), slot - self.measured)
        return forecast(self.belief, *self._link(leads), self.basis, self.noise, low, high)

    def _among(self, slots: Ints) -> Floats:
        """A mode's covariance `[candidate, slot, slot]`."""
        apart = abs(slots[:, None] - slots)
        response = j0(2 * np.pi * self.turns[:, None, None] * apart)
        return (response if self.tracks_phase else amplitude_correlation(response)) + self.drift * np.eye(len(slots))

    def _link(self, leads: tuple[int, ...]) -> tuple[Floats, Floats]:
        """For each row, how the slots this far from the last measured one follow from the state, and what does not."""
        if leads not in self.links:
            among = self._among(np.append(-np.arange(LAGS) * self.period, leads))
            taps = np.linalg.solve(among[:, :LAGS, :LAGS], among[:, :LAGS, LAGS:]).swapaxes(1, 2).copy()
            self.links[leads] = taps, among[:, LAGS:, LAGS:] - taps @ among[:, :LAGS, LAGS:]
        taps, unexplained = self.links[leads]
        return taps[self.candidate], unexplained[self.candidate]
