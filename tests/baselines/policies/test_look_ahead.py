"""The planner for deadlines, and the three solvers that it is made of."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from ofdma_baselines import make_policy
from ofdma_baselines.solvers.imperfect_csi.forecast import TAPS, GainForecast
from ofdma_baselines.solvers.packets.plan import packet_prices
from ofdma_baselines.solvers.packets.power import power_for_packets
from ofdma_bench import evaluate
from ofdma_bench.run.playing import play
from ofdma_env import Draws, make_scenario
from ofdma_env.core.channel import Channel


def best_plan(bits, rents, needs, worths, due):
    """The planner's linear programme, over the shares and then the completed part of each packet."""
    slots, users, subchannels = bits.shape
    limits = []
    for slot, n in np.ndindex(slots, subchannels):
        shares = np.zeros(bits.shape)
        shares[slot, :, n] = 1
        limits.append(np.append(shares, np.zeros(needs.shape)))
    for user, place in np.ndindex(needs.shape):
        sent, owed = np.zeros(bits.shape), np.zeros(needs.shape)
        sent[: due[user, place], user] = bits[: due[user, place], user]
        owed[user, : place + 1] = needs[user, : place + 1]
        limits.append(np.append(-sent, owed))
    cost = np.append(np.repeat(rents, users * subchannels), -worths)
    return -linprog(cost, limits, np.append(np.ones(slots * subchannels), np.zeros(needs.size)), bounds=(0, 1)).fun


@pytest.mark.parametrize("seed", range(6))
def test_the_prices_solve_the_dual_of_the_plan(seed):
    rng = np.random.default_rng(seed)
    bits, rents = rng.exponential(100, (6, 4, 5)), np.linspace(0, 30, 6)
    needs, due = rng.uniform(200, 900, (4, 2)), np.sort([rng.choice(6, 2, replace=False) + 1 for _ in range(4)])
    worths = rng.uniform(500, 1500, (4, 1)).repeat(2, axis=1)
    prices = packet_prices(bits, rents, needs, worths, due, 0.01, 400)
    slot = np.arange(6)[:, None]
    bids = np.where(slot < due[:, 0], prices[:, 0], np.where(slot < due[:, 1], prices[:, 1], 0))
    dual = ((bids[..., None] * bits).max(axis=1) - rents[:, None]).clip(0).sum() + (worths - prices * needs).clip(
        0
    ).sum()
    assert (np.diff(prices) <= 1e-12).all()
    assert dual == pytest.approx(best_plan(bits, rents, needs, worths, due), rel=0.01)


def test_power_is_near_the_best_on_a_grid():
    def worth(power):
        bits = (np.log1p(gain[holder, np.arange(4)] * power)[:, None] * (holder == np.arange(2)[:, None])).sum(axis=2)
        need, per_bit, bonus = np.moveaxis(packets, -1, 0)
        got = (bits[..., None] - (need.cumsum(axis=1) - need)).clip(0, need)
        return (got * per_bit + bonus * (got >= need)).sum(axis=(1, 2))

    grid = np.array([each for each in itertools.product(range(21), repeat=4) if sum(each) == 20]) / 5
    rng, holder, ratios = np.random.default_rng(0), np.array([0, 1, 0, 1]), []
    for _ in range(40):
        gain = rng.exponential(5, (2, 4))
        packets = np.stack([rng.uniform(1, 4, (2, 2)), rng.uniform(0.2, 1, (2, 2)), rng.uniform(0, 1, (2, 2))], -1)
        power = power_for_packets(gain, holder, packets, 1.0, 4.0)
        assert power.min() >= 0
        assert power.sum() <= 4
        ratios.append([worth(power[None])[0], worth(np.ones((1, 4)))[0]] / worth(grid).max())
    ours, even = np.mean(ratios, axis=0)
    assert ours > 0.97 > 0.92 > even


def test_just_enough_power_finishes_a_packet_in_its_last_slot():
    packets = np.array([[[np.log(1 + 2 * 3.0), 0, 50]], [[100, 1, 0]]])
    power = power_for_packets(np.array([[2.0, 0], [0, 5.0]]), np.arange(2), packets, 1.0, 4.0)
    assert power == pytest.approx([3, 1])


@pytest.mark.parametrize("told", [True, False])
def test_the_forecast_of_an_autoregression_is_its_conditional_mean(told):
    rng, state = np.random.default_rng(0), np.zeros((2, 256))
    forecast = GainForecast(state.shape, 4, 0.8 ** np.arange(TAPS + 4) if told else None, 1e-9)
    for _ in range(300):
        state = 0.8 * state + 0.6 * rng.normal(size=state.shape)
        coming = forecast(10 + state)
    assert coming == pytest.approx(10 + 0.8 ** np.arange(4)[:, None, None] * state, abs=0.05)


def test_the_stated_correlation_is_that_of_the_simulated_gains():
    scenario = make_scenario("Deadline-v0", slots=200, cell={"kind": "fixed", "gain_db": 0})
    gain = np.concatenate(list(Channel(scenario, Draws(range(6))).true_blocks())).reshape(200, -1)
    lags = np.array([1, 3, 7, 11])
    measured = [np.corrcoef(gain[lag:].ravel(), gain[:-lag].ravel())[0, 1] for lag in lags]
    assert scenario.fading.gain_correlation(scenario, lags) == pytest.approx(measured, abs=0.03)


def test_planning_beats_the_best_myopic_rule():
    scenario = make_scenario("Deadline-v0")
    planned, myopic = (play(make_policy(name), scenario, 100).equivalent_rate for name in ("look-ahead", "exp-pf"))
    assert planned > 1.04 * myopic


@settings(max_examples=16)
@given(
    st.lists(st.sampled_from(["ftp", "full-buffer", "xr"]), max_size=3),
    st.sampled_from([1e-3, 10e-3, 50e-3]),
    st.sampled_from([{}, {"csi": "perfect"}, {"csi": "perfect", "link": "shannon"}, {"csi": "cqi", "link": "nr"}]),
)
def test_frames_beside_any_other_traffic_stay_under_the_bound(others, budget, parts):
    sources = ["xr", *others]
    options = {"users": len(sources), "source": sources, "delay_budget": budget, "slots": 60, "subchannels": 4}
    episode = evaluate("look-ahead", "Xr-v0", [0], offered_rate=2e6, **options, **parts).episodes[0]
    assert episode.equivalent_rate <= episode.bound
    assert all(rate > 0 for rate, source in zip(episode.rates, sources, strict=True) if source == "full-buffer")


def test_frames_on_a_plain_link_get_through_whenever_one_user_alone_could_carry_them():
    flows = {"kind": "flows", "frame_rate": 100.0, "jitter": 0.0, "delay_budget": 6e-3}
    cell = {"kind": "fixed", "gain_db": 22.0}
    scenario = make_scenario("Deadline-v0", users=1, slots=200, traffic=flows, cell=cell, doppler=0.0)
    gain = next(Channel(scenario, Draws([1])).true_blocks())[0].ravel()
    slot_bits = 0.8 * 180 * np.log2(1 + 0.5 * gain * 6 / 16).sum()
    scenario = make_scenario(scenario, offered_rate=100 * 5 * float(slot_bits))  # a mean frame just fits in its 5 slots
    frames = scenario.traffic.episode(scenario, Draws([1]))
    fits = frames.bits[frames.time <= 194] <= 5 * slot_bits
    assert 0.2 < fits.mean() < 0.8
    assert play(make_policy("look-ahead"), scenario, 1).metrics["frames_in_time"] == pytest.approx(
        fits.mean(), abs=0.06
    )


def test_planning_frames_on_a_plain_link_beats_proportional_fair():
    scenario = make_scenario("Deadline-v0", slots=150, traffic={"kind": "flows", "offered_rate": 0.8e6})
    planned, fair = (play(make_policy(name), scenario, 0) for name in ("look-ahead", "proportional-fair"))
    assert planned.equivalent_rate > 1.1 * fair.equivalent_rate
