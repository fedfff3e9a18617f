"""The forecast from CQI reports: its Kalman filter, its search for the Doppler, and both on the simulator's fading."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.stats import truncnorm

from ofdma_baselines.solvers.imperfect_csi.cqi_forecast import CqiForecast, amplitude_correlation
from ofdma_baselines.solvers.imperfect_csi.doppler import report_moments
from ofdma_baselines.solvers.imperfect_csi.kalman import MEAN_AMPLITUDE, Belief, cut_normal, forecast, take_report
from ofdma_env import Draws, make_scenario
from ofdma_env.core.channel import Channel


@settings(max_examples=40, deadline=None)
@given(st.floats(-8, 8), st.sampled_from([0.01, 1.0, np.inf]), st.booleans())
def test_the_moments_of_a_cut_normal_are_scipys(low, width, mirrored):
    ends = (-low - width, -low) if mirrored else (low, low + width)
    assert cut_normal(*ends) == pytest.approx(truncnorm.stats(*ends), abs=1e-6)


def test_on_narrow_intervals_the_filter_gives_the_gaussian_conditional():
    rng, among, noise = np.random.default_rng(0), toeplitz(0.8 ** np.arange(6)), np.full(3, 0.01)
    mix, seen = 0.2 * rng.normal(size=(3, 2)), MEAN_AMPLITUDE + 0.1 * rng.normal(size=(4, 1, 3))
    belief, basis = Belief(np.zeros((1, 4)), np.kron(among[:2, :2], np.eye(2))[None], np.ones(1)), mix[:, None].copy()
    for report in seen[:3]:
        take_report(belief, np.array([[[0.8, 0]]]), np.array([[[0.36]]]), basis, noise, report - 1e-4, report + 1e-4)
    # Slot 3 is known as an ACK would be, and slot 5 is forecast.
    taps = np.array([[[0.8, 0], [0.8**3, 0]]])
    unexplained = among[np.ix_([3, 5], [3, 5])] - taps @ taps.swapaxes(1, 2)
    mean, spread = forecast(belief, taps, unexplained, basis, noise, seen[3:] - 1e-4, seen[3:] + 1e-4)

    joint = np.kron(among, mix @ mix.T) + 0.01 * np.eye(18)
    gain = np.linalg.solve(joint[:12, :12], joint[:12, 15:]).T
    assert mean[0] == pytest.approx(MEAN_AMPLITUDE + gain @ (seen.ravel() - MEAN_AMPLITUDE), abs=1e-5)
    assert spread[0] ** 2 == pytest.approx(np.diag(joint[15:, 15:] - gain @ joint[:12, 15:]), abs=1e-5)


@pytest.mark.parametrize("correlation", [1.0, 0.95, -0.4])
def test_the_correlations_of_reports_and_amplitudes_are_those_of_drawn_fading(correlation):
    first, other = np.random.default_rng(0).normal(size=(2, 200_000, 2)) @ [1, 1j] / np.sqrt(2)
    pair = abs(np.array([first, correlation * first + np.sqrt(1 - correlation**2) * other]))
    thresholds, values = np.array([1.0, 2, 5]), np.array([0.5, 1.2, 1.9, 2.7])
    reports = values[np.searchsorted(thresholds, 4 * pair**2)]
    mean, covariance = report_moments(thresholds, values, np.array([4.0]), np.array([correlation]))
    assert (mean[0], covariance[0, 0]) == pytest.approx((reports.mean(), np.cov(reports)[0, 1]), abs=0.01)
    assert amplitude_correlation(np.array(correlation)) == pytest.approx(np.corrcoef(pair)[0, 1], abs=0.01)


@pytest.mark.parametrize(("name", "slots", "most_error"), [("StaleCqi-v0", 200, 0.62), ("Harq-v0", 600, 0.9)])
def test_it_finds_the_doppler_and_knows_its_own_error(name, slots, most_error):
    scenario = make_scenario(name, slots=slots, users=12, cell={"kind": "fixed", "gain_db": 10.0})
    channel, tracker = Channel(scenario, Draws([0])), CqiForecast(scenario, 1, 1e-3, 1e-3)
    tones = channel.fading.gain(np.arange(slots), channel.mean_gain)
    shown = channel.reporter.report(np.arange(slots), tones)[:, 0]
    forecasts = []
    for slot in range(slots):
        tracker.update(slot, shown[slot])
        forecasts.append(tracker.amplitude(slot))
    mean, spread = np.swapaxes(forecasts, 0, 1)
    true, stale = (np.sqrt(gain * scenario.nominal_power) for gain in (tones[:, 0].mean(axis=2), shown))
    assert tracker.tracks_phase == (name == "StaleCqi-v0")
    assert np.median(abs(tracker.turns[tracker.candidate] / scenario.slot_duration - channel.fading.doppler)) < 4
    assert np.std(true - mean) < most_error * np.std(true - stale)
    assert np.std((true - mean) / spread) == pytest.approx(1, abs=0.2)


def test_an_ack_raises_the_forecast_and_a_nack_lowers_it():
    scenario = make_scenario("StaleCqi-v0", users=3)
    tracker = CqiForecast(scenario, 1, 1e-3, 1e-3)
    tracker.update(0, np.full((3, 16), scenario.csi.gains(scenario)[7]))
    before = tracker.amplitude(0)[0]
    tracker.acknowledge(-1, np.outer([1, 0, -1], np.arange(16) == 5), before[0])
    change = (tracker.amplitude(0)[0] / before)[:, 5]
    assert change[0] > 1.05
    assert change[1] == pytest.approx(1)
    assert change[2] < 0.95
