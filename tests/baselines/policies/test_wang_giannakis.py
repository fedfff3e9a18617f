import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import exp1

from ofdma_baselines import make_policy, policy_names
from ofdma_baselines.bounds.ergodic_prices import ergodic_prices
from ofdma_baselines.regions import rate_region
from ofdma_bench import evaluate
from ofdma_bench.run.playing import play, start, steps
from ofdma_env import InputError, make_scenario
from ofdma_env.core import channel
from oracles import episode_rates, maximise

ERGODIC = "OFDMA/Ergodic-v0"
ADAPTIVE = ["stochastic-dual", "greedy-primal-dual", "gradient-scheduling"]
POLICIES = ["ergodic-dual", *ADAPTIVE]
UPLINK = {"kind": "average-per-user", "power": [0.4, 0.6]}


def test_one_rayleigh_user_matches_the_closed_form():
    gain = 10**0.8
    cutoff = brentq(lambda x: (np.exp(-x) / x - exp1(x)) / gain - 1 / 32, 1e-3, 30)  # in mean gains
    capacity = 320e3 * exp1(cutoff) / np.log(2)
    scenario = make_scenario(ERGODIC, users=1, slots=1000)
    prices = ergodic_prices(scenario)
    assert prices.power[0] == pytest.approx(cutoff * gain / np.log(2), rel=0.02)
    assert prices.rates[0] == pytest.approx(capacity, rel=0.02)
    assert rate_region(scenario, slots=16000).rates.item() == pytest.approx(capacity, rel=0.02)


@pytest.mark.parametrize("budget", ["total", "average-total", {"kind": "per-user", "power": [0.2, 0.5, 1]}])
def test_a_rate_region_agrees_with_cvxpy(budget):
    scenario = make_scenario(ERGODIC, users=3, subchannels=3, slots=3, budget=budget)
    weights = np.array([[1, 2, 0.5], [0, 0, 7]])
    region = rate_region(scenario, weights)
    rates, constraints = episode_rates(scenario, 0)
    best = [maximise(row @ rates, constraints) * scenario.fair_rate for row in weights]
    np.testing.assert_allclose(region.bounds, best, rtol=1e-4)
    np.testing.assert_allclose((region.rates * weights).sum(axis=1), best, rtol=1e-4)


def test_a_region_s_default_points_and_bad_input():
    region = rate_region(ERGODIC, users=3, slots=5, points=7)
    assert len(region.weights) == 6
    assert (region.rates @ region.weights.T <= region.bounds).all()
    for bad, cause in [([1, 2, 3], "2 users"), ([0, 0], "positive entry"), ([-1, 1], "not negative")]:
        with pytest.raises(InputError, match=cause):
            rate_region(ERGODIC, bad)


@pytest.mark.parametrize("name", ["stochastic-dual", "greedy-primal-dual"])
@pytest.mark.parametrize("options", [{}, {"budget": UPLINK}])
def test_adaptive_schemes_are_near_the_bound_and_meet_the_minimum(name, options):
    result = evaluate(name, ERGODIC, seeds=[0], slots=1000, **options)
    assert result.score > 0.97
    assert result.shortfalls["min_rate"] < 0.02
    assert result.episodes[0].over_budget_slots == 0


def test_ergodic_dual_is_near_the_bound_and_meets_the_minimum():
    result = evaluate("ergodic-dual", ERGODIC, seeds=range(4))
    assert result.score > 0.95
    assert result.shortfalls["min_rate"] < 0.02


def test_tokens_meet_a_minimum_that_equal_power_can_reach():
    result = evaluate("gradient-scheduling", ERGODIC, seeds=range(2), slots=500, min_rates=[0, 35e3])
    assert np.mean([episode.rates[1] for episode in result.episodes]) == pytest.approx(35e3, rel=0.02)


@pytest.mark.parametrize("step", [None, 0.01])
def test_stochastic_prices_reach_the_offline_ones_and_follow_a_change(step, monkeypatch):
    monkeypatch.setattr(channel, "BLOCK_GAINS", 64 * 50)
    # The horizon is far off, so what is left of the episode hardly shifts the targets.
    scenario, policy = make_scenario(ERGODIC, slots=100_000, min_rates=0), make_policy("stochastic-dual", step=step)
    env = start(policy, scenario, 0)
    slots = steps(policy, env, 0)
    for gain_db in ([8.0, 5.0], [8.0, 11.0]):
        env.task.simulator.receiver.channel.mean_gain[0] = 10 ** (np.array(gain_db) / 10)
        seen = [np.append(policy.weights, policy.power_prices) for _ in zip(range(1500), slots, strict=False)]
        offline = ergodic_prices(make_scenario(scenario, gain_db=gain_db, slots=500))
        np.testing.assert_allclose(np.mean(seen[1000:], axis=0), np.append(offline.weights, offline.power), rtol=0.06)


@pytest.mark.parametrize("name", ["stochastic-dual", "greedy-primal-dual"])
@pytest.mark.parametrize(("budget", "alpha"), [("average-total", 0.0), (UPLINK, 0.5)])
def test_the_additive_update_follows_the_printed_equations(name, budget, alpha):
    """(10) to (12), (20) and (25), written out again. The reports are noisy, and the rule believes them."""
    noisy = {"kind": "noisy", "noise_variance": 1.0}
    scenario = make_scenario(ERGODIC, budget=budget, alpha=alpha, class_weights=[1, 3], csi=noisy)
    policy, step, classes = make_policy(name, update="additive", step=0.002), 0.002, np.array([0.5, 1.5])
    env = start(policy, scenario, 0)
    seen, average, queues = env.reset(seed=0)[0], np.full(2, scenario.fair_rate / 1e4), np.zeros(2)
    weights, price = classes * average ** (alpha - 1), None
    for _ in range(200):
        action, gain = policy.act(seen), seen["gain"].astype(float)
        price = policy.power_prices if price is None else price  # any start is allowed
        power = np.maximum((weights / price)[:, None] / np.log(2) - 1 / gain, 0)
        bits = np.log2(1 + power * gain)
        wins = np.arange(2)[:, None] == (weights[:, None] * bits - price[:, None] * power).argmax(axis=0)
        np.testing.assert_allclose(action["power"][0], (power * wins).sum(axis=0), atol=1e-6)
        rate, spent = (bits * wins).sum(axis=1), (power * wins).sum(axis=1)
        price = price + step * (spent - UPLINK["power"] if price.size > 1 else spent.sum() - 1)
        if name == "stochastic-dual":
            weights = weights + step * (np.maximum(5, (weights / classes) ** (1 / (alpha - 1))) - rate)
        else:
            average, queues = average + step * (rate - average), np.maximum(queues + 5 - rate, 0)
            weights = classes * average ** (alpha - 1) + step * queues
        seen = env.step(action)[0]


@pytest.mark.parametrize("name", ["stochastic-dual", "greedy-primal-dual"])
@given(
    step=st.sampled_from([1e-9, 1e-3, 0.5]),
    gain_db=st.sampled_from([[5.0, 5.0], [-150.0, 40.0], [90.0, 0.0]]),
    alpha=st.sampled_from([-10, 0, 0.999]),
    budget=st.sampled_from(["average-total", "average-per-user"]),
)
def test_the_additive_update_stays_valid_with_a_step_that_does_not_suit(name, step, **options):
    policy = make_policy(name, update="additive", step=step)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        played = play(policy, make_scenario(ERGODIC, slots=20, subchannels=4, **options), 0)
    assert played.over_budget_slots == 0
    assert 0 < min(policy.weights.min(), policy.power_prices.min()) <= policy.weights.max() < np.inf


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": "total"}, "needs an average power budget"),
        ({"objective": "proportional"}, "alpha-fair objective"),
        ({"alpha": 1}, "alpha below 1"),
    ],
)
def test_the_additive_update_names_what_it_needs(options, cause):
    with pytest.raises(InputError, match=cause):
        play(make_policy("stochastic-dual", update="additive"), make_scenario(ERGODIC, **options), 0)


@pytest.mark.parametrize("name", ADAPTIVE)
def test_units_change_nothing(name):
    usual = make_scenario(ERGODIC, slots=100)
    scaled = make_scenario(usual, tone_spacing=1e7, delay_spread=20e-9, min_rates=5e7, power=1e-3, gain_db=[38, 35])
    rates = [play(make_policy(name), scenario, 0).rates for scenario in (usual, scaled)]
    np.testing.assert_allclose(rates[1], 1e3 * rates[0], rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "least"),
    [
        ("DownlinkSmall-v0", {}, 0.985),
        ("DownlinkSmall-v0", {"alpha": -5}, 0.96),
        ("DownlinkSmall-v0", {"objective": "proportional"}, 0.95),
        ("UplinkSmall-v0", {}, 0.98),
    ],
)
def test_stochastic_dual_under_a_budget_in_each_slot(name, options, least):
    assert evaluate("stochastic-dual", name, seeds=[0], **options).score > least


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("min_rates", [70e3, 1e12])
def test_minimum_rates_out_of_reach_give_a_shortfall_and_bounded_prices(name, min_rates):
    policy = make_policy(name)
    result = evaluate(policy, ERGODIC, seeds=[0], slots=200, min_rates=min_rates)
    assert result.violations == ["min_rate"]
    assert 0 <= result.score <= 1
    weights = policy.weights if name == "ergodic-dual" else policy.rate_prices.prices()
    assert weights.max() < 20 * weights.min()


@given(
    users=st.integers(1, 5),
    subchannels=st.integers(1, 4),
    slots=st.integers(1, 12),
    budget=st.sampled_from(["average-total", "average-per-user", "total", "per-user"]),
    gain_db=st.sampled_from([[5.0], [-150.0, 40.0], [90.0, 0.0]]),
    csi=st.sampled_from(["perfect", {"kind": "noisy", "noise_variance": 2.0}]),
    objective=st.sampled_from(
        [{"alpha": -10}, {"alpha": 1, "min_rates": 1e3}, {"alpha": 0.5, "min_rates": 0}, {"kind": "proportional"}]
    ),
)
def test_actions_are_valid_and_within_the_budget(users, gain_db, **options):
    scenario = make_scenario(ERGODIC, users=users, gain_db=(gain_db * 5)[:users], **options)
    for name in sorted(set(POLICIES) & set(policy_names(scenario))):
        played = play(make_policy(name), scenario, 0)
        assert np.isfinite(played.rates).all()
        assert played.over_budget_slots == 0


def test_what_does_not_fit_is_named():
    with pytest.raises(InputError, match="fixed mean gains"):
        evaluate("ergodic-dual", "DownlinkSmall-v0", budget="average-total")
    with pytest.raises(InputError, match="step must be"):
        make_policy("stochastic-dual", step=2)
    with pytest.raises(InputError, match="Did you mean 'additive'"):
        make_policy("stochastic-dual", update="aditive")


def test_the_reproduction_runs(ofdma, tmp_path):
    report = ofdma("reproduce", "wang-giannakis", "--quick", "--json", "--out", tmp_path).json()
    assert sorted(path.name for path in (tmp_path / "wang-giannakis").glob("[!.]*")) == [
        f"figure-{n}.png" for n in "2345"
    ]
    assert report["claims"][0]["holds"]  # the downlink holds the uplink on any draws
