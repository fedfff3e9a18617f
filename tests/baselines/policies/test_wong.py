"""Wong's scenarios: the staircase link, proportional rates, their bounds, the schedulers and the reproduction."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from ofdma_baselines import hindsight_bound, make_policy, policy_names
from ofdma_baselines.policies.ergodic.wong import offline_optimum
from ofdma_bench import evaluate
from ofdma_bench.run.playing import play, start, steps
from ofdma_bench.run.scored_env import ScoredEnv
from ofdma_env import make_scenario
from ofdma_env.env import OfdmaEnv
from ofdma_env.errors import InputError
from oracles import episode_rates, maximise, true_gains

DISCRETE, PREDICTED, PROPORTIONAL = (f"OFDMA/{name}-v0" for name in ("DiscreteRate", "Predicted", "Proportional"))
BITS, THRESHOLDS = np.array([2.0, 4.0, 6.0]), np.log(200) / 1.6 * np.array([3, 15, 63])
NAMES = {
    *("weighted-ergodic-dual", "proportional-dual", "adaptive-proportional", "instantaneous-dual", "constant-power"),
    *("naive-dual", "expected-capacity-dual", "gamma-capacity-dual", "average-ber-dual", "ber-margin-dual"),
    "linear-proportional",
}


def test_a_level_counts_from_its_threshold_on_and_its_errors_are_reported():
    scenario = make_scenario(DISCRETE, subchannels=4)
    assert scenario.link.staircase().thresholds == pytest.approx([9.93, 49.67, 208.62], abs=0.005)
    env = OfdmaEnv(scenario, action="allocation", observation="raw")
    gain = env.reset(seed=0)[0]["gain"]
    user, mcs, reach = np.array([0, 0, 1, 1]), np.array([0, 2, 1, 0]), np.array([1, 0.999, 1, 30])
    power = reach * THRESHOLDS[mcs] / gain[user, range(4)]
    info = env.step({"user": user[None], "share": np.ones((1, 4)), "power": power[None], "mcs": mcs[None]})[4]
    assert info["rate"] == pytest.approx([2 * 15e3, 6 * 15e3])
    metrics = scenario.link.metrics(info)
    assert metrics["block_error_rate"] == pytest.approx(6 / 14)
    assert metrics["ber"] == pytest.approx(BITS[mcs] @ (0.2 / 200.0**reach) / 14)


def staircase_rates(scenario, seed):
    """The episode as a linear program in the time shares of (slot, user, subchannel, level)."""
    gain = true_gains(scenario, seed)[:, :, 0]
    slot, user, subchannel, level = (index.ravel() for index in np.indices((*gain.shape, 3)))
    share, power = cp.Variable(slot.size, nonneg=True), THRESHOLDS[level] / gain[slot, user, subchannel]
    spent = ((np.arange(scenario.slots)[:, None] == slot) * power) @ share
    cell = slot * scenario.subchannels + subchannel
    constraints = [(np.unique(cell)[:, None] == cell) @ share <= 1]
    constraints.append(cp.mean(spent) <= 1 if scenario.budget.average else spent <= 1)
    bits = ((np.arange(scenario.users)[:, None] == user) * BITS[level]) @ share
    return bits * (scenario.tone_spacing / scenario.slots / scenario.fair_rate), constraints


@pytest.mark.parametrize("budget", ["total", "average-total"])
@pytest.mark.parametrize(
    ("name", "link"),
    [(DISCRETE, "staircase"), (PROPORTIONAL, "staircase"), (PROPORTIONAL, "shannon"), (PREDICTED, "staircase")],
)
def test_the_bound_agrees_with_cvxpy(name, link, budget):
    scenario = make_scenario(name, users=3, subchannels=3, slots=4, link=link, budget=budget, gain_db=[14, 17, 22])
    rates, constraints = (staircase_rates if link == "staircase" else episode_rates)(scenario, 1)
    if name == PROPORTIONAL:
        objective = cp.min(rates / (np.array([1, 9, 1]) * 3 / 11))
    else:
        objective = np.array([0.34, 0.66, 0.34]) / 1.34 @ rates
    best = maximise(objective, constraints) * scenario.fair_rate
    assert best * (1 - 1e-6) <= hindsight_bound(scenario, seed=1).rate <= best * (1 + 3e-4)


@pytest.mark.parametrize(
    ("policy", "name", "options"),
    [
        ("weighted-ergodic-dual", DISCRETE, {}),
        ("weighted-ergodic-dual", DISCRETE, {"link": "shannon"}),
        ("adaptive-proportional", DISCRETE, {}),
        ("proportional-dual", PROPORTIONAL, {}),
        ("adaptive-proportional", PROPORTIONAL, {}),
        ("instantaneous-dual", PROPORTIONAL, {}),
        ("proportional-dual", PROPORTIONAL, {"link": "staircase", "users": 4}),
        ("adaptive-proportional", PROPORTIONAL, {"link": "staircase", "users": 4}),
        ("adaptive-proportional", PROPORTIONAL, {"gain_db": [12, 32]}),
        ("adaptive-proportional", PREDICTED, {"objective": "proportional", "shares": [1, 2]}),
        ("expected-capacity-dual", PREDICTED, {"slots": 200}),
    ],
    ids=str,
)
def test_scores_are_near_1_and_constraints_are_met(policy, name, options):
    result = evaluate(policy, name, seeds=[0], **options)
    assert result.score > (0.97 if result.bound_kind == "tight" else 0.95)
    assert not result.violations
    assert result.episodes[0].over_budget_slots == 0


def test_the_observed_weights_bring_a_weak_user_to_its_share():
    played = play(make_policy("instantaneous-dual"), make_scenario(PROPORTIONAL, gain_db=[12, 32]), 0)
    assert played.rates[1] / played.rates[0] == pytest.approx(9, rel=0.02)


def test_fixed_prices_give_the_rates_of_the_integral():
    scenario = make_scenario(PROPORTIONAL, shares=[2, 3], snr_gap=0.5, slots=3000)
    played = play(make_policy("proportional-dual", pace=False), scenario, 0)
    assert played.rates / scenario.bandwidth == pytest.approx(offline_optimum(scenario).rates, rel=0.04)


def test_learned_prices_converge_to_the_offline_ones_and_follow_a_change_in_mean_gain():
    policy = make_policy("adaptive-proportional", step=0.01, averaging=0.2, pace=False)
    scenario = make_scenario(PROPORTIONAL, shares=[1, 2], slots=10_000)
    policy.reset(scenario, np.random.default_rng(0))
    for gain_db in ([30, 30], [20, 30]):
        changed, prices = make_scenario(scenario, gain_db=gain_db), []
        env = ScoredEnv(changed, action="allocation", observation="raw")
        for _ in itertools.islice(steps(policy, env, 0), 1600):
            prices.append([*policy.rate_prices, policy.power_price])
        point = offline_optimum(changed)
        assert np.mean(prices[600:], axis=0) == pytest.approx([*point.weights, point.price], rel=0.04)


def test_the_naive_policy_is_marked_for_its_ber_and_the_robust_ones_keep_near_or_under_the_limit():
    naive, robust, margin = (
        evaluate(policy, PREDICTED, seeds=[0], link="staircase", slots=800)
        for policy in ("naive-dual", "average-ber-dual", "ber-margin-dual")
    )
    assert naive.violations == ["ber"]
    assert 1.3e-3 < naive.metrics["ber"] < 2.8e-3
    assert robust.metrics["ber"] == pytest.approx(1e-3, rel=0.15)  # one short episode
    assert not margin.violations
    assert naive.score < robust.score < margin.score


@pytest.mark.parametrize(
    "options",
    [
        {"users": 1, "subchannels": 1, "slots": 1},
        {"users": 7, "subchannels": 2, "gain_db": [-200, -20, 0, 20, 40, 60, 90]},
        {"gain_db": -200},
        {"gain_db": 90},
        {"power": 1e-9, "gain_db": 110},
    ],
    ids=str,
)
def test_every_scheduler_stays_within_the_budget_at_the_extremes(options):
    seen = set()
    for name, link in itertools.product((DISCRETE, PROPORTIONAL, PREDICTED), ("shannon", "staircase")):
        scenario = make_scenario(name, **{"subchannels": 5, "slots": 12, "link": link} | options)
        for policy_name in NAMES.intersection(policy_names(scenario)):
            policy = make_policy(policy_name)
            infos = [info for info, _ in steps(policy, start(policy, scenario, 0), 0)]
            assert np.isfinite([info["rate"] for info in infos]).all()
            assert not any(info["over_budget"] for info in infos), policy_name
            seen.add(policy_name)
    assert seen == NAMES - ({"linear-proportional"} if scenario.users > scenario.subchannels else set())


@pytest.mark.parametrize("name", ["expected-capacity-dual", "gamma-capacity-dual", "average-ber-dual"])
def test_with_no_error_variance_the_robust_policies_are_the_naive_one(name):
    scenario = make_scenario(PREDICTED, link="staircase" if "ber" in name else "shannon")
    observation = OfdmaEnv(scenario, observation="raw").reset(seed=0)[0]
    observation["error_variance"][:] = 0
    observation["gain"][:, :3] = 0
    powers = []
    for policy in (make_policy(name), make_policy("naive-dual")):
        policy.reset(scenario, np.random.default_rng(0))
        powers.append(policy.act(observation)["power"])
    assert powers[0].sum() > 0.8
    assert powers[0] == pytest.approx(powers[1], abs=1e-6)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"rule": "best"}, "slot rule"),
        ({"rule": "average-ber"}, "needs CSI with an error variance"),
        ({"step": 0}, "step must be above 0"),
        ({"averaging": "slow"}, "averaging must"),
        ({"pace": "no"}, "pace must"),
        ({"update": "printed"}, "update"),
        ({"update": "additive", "pace": True}, "has no pacing"),
    ],
)
def test_a_bad_parameter_is_named(parameters, cause):
    with pytest.raises(InputError, match=cause):
        make_policy("adaptive-proportional", **parameters).reset(make_scenario(PROPORTIONAL), np.random.default_rng(0))


def test_the_quick_reproduction_draws_every_figure(ofdma, tmp_path):
    report = ofdma("reproduce", "wong", "--quick", "--json", "--out", tmp_path).json()
    figures = ["3.12", "3.13", "3.14", "3.15", "3.16", "4.5", "4.6", "4.7", "5.2", "5.3"]
    assert sorted(path.stem for path in (tmp_path / "wong").glob("[!.]*")) == [f"fig-{number}" for number in figures]
    assert all(claim["holds"] for claim in report["claims"] if claim["source"] in ("Table 3.2", "Section 3.4.2"))
