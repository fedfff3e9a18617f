"""The network's solvers and its bound, against brute force and CVXPY."""

import itertools

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_baselines import hindsight_bound, make_policy
from ofdma_baselines.solvers.network import patterns
from ofdma_baselines.solvers.network.local_search import descend, wmmse
from ofdma_baselines.solvers.network.model import NetworkModel, best_users
from ofdma_baselines.solvers.network.patterns import best_patterns
from ofdma_bench import evaluate
from ofdma_env import make_scenario, parallel_env

ID = "OFDMA/MultiCell-v0"
RADIO = NetworkModel(np.array([0, 0.05, 0.2, 0.8]), np.array([0, 1]), 0.7, 1000.0)


def solved(solver, gain, weights, *more):
    """With one tone, and as many users at each site."""
    users, sites, _ = gain.shape
    return solver(
        gain[:, :, None].copy(), weights, RADIO._replace(first=np.arange(0, users + 1, users // sites)), *more
    )


def every_choice(gain, radio):
    """The users' bits for each way to give every site a user and a level, on `gain[user, site]`."""
    users, sites = gain.shape
    own, rows = users // sites, []
    for power, places in itertools.product(
        itertools.product(radio.watts, repeat=sites), itertools.product(range(own), repeat=sites)
    ):
        rows.append(np.zeros(users))
        for site, place in enumerate(places):
            heard = np.array(power) * gain[site * own + place]
            sinr = heard[site] / (1 + np.delete(heard, site).sum())
            rows[-1][site * own + place] = np.log1p(min(radio.gap * sinr, radio.cap)) / np.log(2)
    return np.array(rows)


def problem(seed, sites, own, level_db=20, subchannels=2):
    rng = np.random.default_rng(seed)
    return 10 ** (rng.normal(level_db, 12, (sites * own, sites, subchannels)) / 10), rng.lognormal(0, 2, sites * own)


def worth(gain, weights, power):
    user, bits = solved(best_users, gain, weights, power)
    return (weights[user] * bits).sum()


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 2), st.sampled_from([-70, -10, 20, 90]))
def test_the_pattern_search_is_brute_force_and_its_bound_covers_rounding(seed, sites, own, level_db):
    gain, weights = problem(seed, sites, own, level_db)
    best = sum((every_choice(gain[:, :, n], RADIO) @ weights).max() for n in range(2))
    bound, _, power = solved(best_patterns, gain, weights)
    slack = 1e-5 * best + 4e-6 * weights.max()
    assert best - slack <= worth(gain, weights, power.T.copy()) <= best * (1 + 1e-12) <= bound <= best + slack


@given(st.integers(0, 999))
def test_coordinate_descent_ends_where_no_single_change_helps(seed):
    gain, weights = problem(seed, 4, 2, subchannels=1)
    power = np.full((4, 1), 0.8)
    solved(descend, gain, weights, power)
    changed = [np.where(np.arange(4)[:, None] == site, watts, power) for site in range(4) for watts in RADIO.watts]
    assert max(worth(gain, weights, each) for each in changed) <= worth(gain, weights, power) * (1 + 1e-11)


@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 3))
def test_wmmse_s_objective_never_falls(seed, sites, own):
    gain, weights = problem(seed, sites, own, subchannels=1)
    power, site, values = np.full((sites * own, 1), 0.8 / own), np.repeat(range(sites), own), []
    for _ in range(30):
        heard = gain[:, site, 0] * np.where(site[:, None] == site, RADIO.gap, 1) * power[:, 0]
        values.append(weights @ np.log1p(heard.diagonal() / (1 + (heard * (1 - np.eye(site.size))).sum(axis=1))))
        assert np.bincount(site, power[:, 0]).max() <= 0.8 * (1 + 1e-12)
        solved(wmmse, gain, weights, power, 1)
    assert np.diff(values).min() >= -1e-9 * values[-1]
    assert values[-1] > values[0] or own == 1


def gains_of(scenario, seed):
    env = gym.make("OFDMA/Custom-v0", scenario=scenario, observation="raw")
    seen = [env.reset(seed=seed)[0], *(env.step(env.action_space.sample())[0] for _ in range(scenario.slots - 1))]
    return [each["gain"][:, :, n] for each in seen for n in range(scenario.subchannels)]


@pytest.mark.parametrize("objective", [{"alpha": 0.0}, {"alpha": 1.0}, {"objective": "proportional"}])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_bound_is_above_the_best_schedule_and_at_the_time_shared_optimum(objective, seed):
    sizes = {"sites": 3, "users": 3, "subchannels": 1, "slots": 3}
    scenario = make_scenario(ID, **sizes, **objective)
    model, bound = scenario.objective.build(scenario), hindsight_bound(scenario, seed)
    choices = [180e3 / 3 * every_choice(gain, RADIO._replace(gap=1.0)) for gain in gains_of(scenario, seed)]
    schedules = choices[0][:, None, None] + choices[1][:, None] + choices[2]
    assert model.equivalent_rate(schedules.reshape(-1, 3)).max() <= bound.rate

    shares = cp.Variable((3, 64), nonneg=True)
    rates = sum(shares[t] @ choices[t] for t in range(3)) / 1e6
    floor, alpha = scenario.rate_floor / 1e6, objective.get("alpha")
    goal = {0.0: cp.sum(cp.log(rates + floor)), 1.0: cp.sum(rates), None: cp.min(rates)}[alpha]
    cp.Problem(cp.Maximize(goal), [cp.sum(shares, axis=1) == 1]).solve()
    optimum = model.equivalent_rate(1e6 * rates.value)
    assert (bound.kind, optimum * (1 - 1e-6) <= bound.rate <= optimum * 1.001) == ("tight", True)


def test_a_network_with_too_many_patterns_gets_a_relaxed_bound_above_the_exact_one(monkeypatch):
    scenario = make_scenario(ID, subchannels=2, slots=4)
    exact = hindsight_bound(scenario, 0)
    monkeypatch.setattr(patterns, "MOST_PATTERNS", 4**4)
    relaxed = hindsight_bound(scenario, 0)
    assert (exact.kind, relaxed.kind) == ("tight", "relaxed")
    assert 0.999 * exact.rate <= exact.attained <= exact.rate < relaxed.rate < 2 * exact.rate


@settings(max_examples=15)
@given(st.sampled_from([1, 3, 7, 19]), st.sampled_from([-30.0, 15.0, 80.0]), st.integers(0, 999))
def test_neither_chance_nor_the_exact_optimum_of_a_sum_rate_passes_the_bound(sites, loss_db, seed):
    """With alpha 1 each slot's optimum is the best schedule, so it presses right up to the bound."""
    scenario = make_scenario(ID, sites=sites, users=sites, subchannels=2, slots=3, alpha=1.0, extra_loss_db=loss_db)
    space = gym.make("OFDMA/Custom-v0", scenario=scenario, action="allocation").action_space
    space.seed(seed)
    assert evaluate(lambda _: space.sample(), scenario, [seed], action="allocation").score <= 1
    score = evaluate("coordinate-descent" if sites == 19 else "exhaustive-search", scenario, [seed]).score
    assert (0.9999 if sites < 19 and loss_db < 80 else 0) < score <= 1


def test_the_baselines_stand_in_the_order_of_what_they_know():
    names = ["exhaustive-search", "coordinate-descent", "wmmse", "interference-pricing", "full-power", "random"]
    scores = [evaluate(name, ID, [0], slots=60, subchannels=4).score for name in names]
    assert scores[1:] == sorted(scores[1:], reverse=True)
    assert scores[0] > max(0.94, scores[1] - 0.01)  # the best of each slot need not be the best over the episode


def test_soft_reuse_gives_each_subchannel_one_loud_site():
    policy, sizes = make_policy("soft-reuse", parts=3, drop=2), {"sites": 3, "users": 3, "subchannels": 6}
    policy.reset(scenario := make_scenario(ID, **sizes), None)
    seen = parallel_env(scenario, observation="raw").reset(seed=0)[0]
    levels = np.array([policy.act(own)[6:] for own in seen.values()])
    assert np.sort(levels, axis=0).tolist() == [[1] * 6, [1] * 6, [3] * 6]


def test_the_interference_price_is_the_slope_of_the_neighbour_s_weighted_rate():
    """The site's own link is linear at so low an SNR, so it sends just if its gain per watt is above the price."""
    policy = make_policy("interference-pricing", price_scale=1.0, activity=1.0, optimism=0.0)
    policy.reset(
        make_scenario(ID, cell={"kind": "fixed-sites", "sites": 2}, users=2, subchannels=2), np.random.default_rng(0)
    )
    slope = 3 * (np.log1p(20 / 5) - np.log1p(20 / (5 + 1e-6))) / 1e-6 * 1e-4
    served = {"weight": 3.0, "signal": 20.0, "interference": 4.0, "gain": 1e-4}
    seen = {f"served_{name}": np.full((2, 2), value) for name, value in served.items()}
    seen |= {"weights": np.ones(1), "mean_rate": np.ones(1), "time": np.ones(1), "site_power": np.zeros((2, 2))}
    assert policy.act(seen | {"gain": np.array([[[0.99 * slope, 1.01 * slope], [0, 0]]])})[2:].tolist() == [0, 3]
