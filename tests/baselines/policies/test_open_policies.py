"""The baselines of the open problems."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_baselines import make_policy, policy_names
from ofdma_baselines.solvers.imperfect_csi.linear_predictor import LinearPredictor
from ofdma_baselines.solvers.uplink.user_selection import select_users
from ofdma_bench import evaluate
from ofdma_bench.run.playing import play, start
from ofdma_env import make_scenario
from ofdma_env.errors import InputError

PACKET_RULES = ["max-weight", "m-lwdf", "exp-pf", "earliest-deadline", "knapsack"]
MARGIN_RULES = ["pf-backoff", "pf-olla", "pf-predictor"]
OTHER_RULES = ["look-ahead", "pf-kalman", "overhead-greedy"]


def rate(name, scenario, **parameters):
    return play(make_policy(name, **parameters), make_scenario(scenario), 100).equivalent_rate


def served(name, bits, head_bits, slots_left, **parameters):
    """Each subchannel's user, or -1, with equal weights, packets of 1,000 bits, and deadlines of 10 slots."""
    bits, slots_left = np.array(bits, float), np.array(slots_left, float)[:, None]
    sizes = {"users": len(bits), "subchannels": bits.shape[1], "packet_bits": 1000, "deadline": 10, "buffer": 1}
    scenario, policy = make_scenario("Deadline-v0", **sizes), make_policy(name, optimism=0, **parameters)
    policy.reset(scenario, np.random.default_rng(0))
    queue, ones = np.array(head_bits, float), np.ones(len(bits))
    gain = (2 ** (bits / 144) - 1) / (0.5 * scenario.nominal_power)
    seen = {"gain": gain, "weights": ones, "time": np.zeros(1), "packet_bits": 1000 * ones, "slots_left": slots_left}
    action = policy.act(seen | {"queue": queue, "head_bits": queue})
    return np.where(action["power"] > 0, action["user"], -1)[0].tolist()


@pytest.mark.parametrize("name", PACKET_RULES)
def test_no_subchannel_goes_to_a_queue_that_is_or_would_be_empty(name):
    assert served(name, [[900, 900, 900], [200, 400, 300]], [0, 650], [0, 5]) == [-1, 1, 1]


@pytest.mark.parametrize("name", PACKET_RULES)
def test_a_packet_that_cannot_be_saved_is_passed_over(name):
    assert served(name, [[400, 400], [100, 100]], [1000, 1000], [1, 9]) == [1, 1]


@pytest.mark.parametrize(("margin", "winner"), [(0.99, 0), (1.01, 1)])
def test_each_rule_switches_where_its_formula_says(margin, winner):
    def winner_at(name, ratio, **parameters):
        return served(name, [[300], [300 * ratio * margin]], [1000, 500], [3, 7], **parameters)[0]

    assert winner_at("m-lwdf", 8 / 4, urgency=1) == winner
    assert winner_at("exp-pf", np.exp((2.4 - 1.2) / (1 + np.sqrt(1.8))), urgency=3) == winner
    assert winner_at("knapsack", (500 / 1000) * (7 / 3), urgency=1, reach=100) == winner
    fair = make_scenario("Deadline-v0", users=2, subchannels=1).fair_rate * 1e-3
    ratio = (1 + 2 * (1000 / fair) ** 2) / (1 + 2 * (500 / fair) ** 2)
    assert winner_at("max-weight", ratio, queue_weight=2, exponent=3) == winner
    assert winner_at("earliest-deadline", 5) == 0


def test_the_outer_loop_settles_at_its_target():
    scenario = make_scenario("StaleCqi-v0", users=3, slots=600, cell={"kind": "fixed", "gain_db": 14})
    for target in (0.1, 0.3):
        policy = make_policy("pf-olla", target_bler=target, step_db=0.1)
        env, acks = start(policy, scenario, 0), []
        seen, _ = env.reset(seed=0)
        for _ in range(scenario.slots):
            seen = env.step(policy.act(seen))[0]
            acks.append(seen["ack"][seen["ack"] != 0])
        assert np.mean(np.concatenate(acks[100:]) < 0) == pytest.approx(target, abs=0.015)


def test_the_predictor_finds_the_optimum_for_an_autoregression():
    rng, memory, predictor = np.random.default_rng(0), np.array([[0.95], [0.5]]), LinearPredictor((2, 64), 3, 2, 1.0)
    state = rng.normal(size=(2, 64))
    for _ in range(400):
        state = memory * state + np.sqrt(1 - memory**2) * rng.normal(size=state.shape)
        value, error = predictor.update(5 + state)
    assert value == pytest.approx(5 + memory**2 * state, abs=0.08)
    assert error == pytest.approx(np.sqrt(1 - memory[:, 0] ** 4), rel=0.03)


@pytest.mark.parametrize("overhead", [0.02, 0.15, 0.4])
def test_the_selection_of_users_is_near_the_best_assignment(overhead):
    def worth(holders):
        counts = (holders[:, :, None] == np.arange(4)).sum(axis=1)
        each = snr[holders, np.arange(5)] / np.take_along_axis(counts, holders, axis=1)
        return (weights[holders] * np.log1p(each)).sum(axis=1) * (1 - overhead * (counts > 0).sum(axis=1))

    rng, every, ratios = np.random.default_rng(0), np.array(list(itertools.product(range(4), repeat=5))), []
    for _ in range(30):
        snr, weights = rng.exponential(20, (4, 5)), rng.uniform(0.7, 1.4, 4)
        ratios.append(worth(select_users(snr, weights, overhead)[None])[0] / worth(every).max())
    assert np.mean(ratios) > 0.98


def test_each_problem_rewards_the_rule_that_is_made_for_it():
    assert rate("knapsack", "Deadline-v0") > 1.05 * rate("proportional-fair", "Deadline-v0")
    assert rate("pf-predictor", "StaleCqi-v0") > 1.05 * rate("pf-backoff", "StaleCqi-v0")
    assert rate("overhead-greedy", "Overhead-v0") > 1.05 * rate("soa1", "Overhead-v0")


@settings(max_examples=25)
@given(
    st.sampled_from([(1, 1), (1, 4), (5, 2), (3, 4)]),
    st.sampled_from(["total", "per-user", "average-total"]),
    st.sampled_from(["shannon", "nr"]),
    st.sampled_from(["perfect", "cqi", {"kind": "cqi", "cqi_delay": 1, "cqi_period": 3}]),
    st.sampled_from([0, 0.3]),
    st.sampled_from([-150, 15, [0, 40]]),
    st.sampled_from([{}, {"alpha": 1}, {"min_rates": 1e4}]),
)
def test_any_mix_of_parts_gives_valid_actions_under_the_bound(size, budget, link, csi, overhead, gain_db, objective):
    cell = {"kind": "fixed", "gain_db": np.resize(gain_db, size[0])}
    parts = {"budget": budget, "link": link, "csi": csi, "overhead": overhead, "cell": cell, "packet_bits": 500}
    scenario = make_scenario("Deadline-v0", users=size[0], subchannels=size[1], slots=10, **parts, **objective)
    for name in {*PACKET_RULES, *MARGIN_RULES, *OTHER_RULES} & set(policy_names(scenario)):
        episode = evaluate(name, scenario, [0]).episodes[0]
        assert episode.equivalent_rate <= episode.bound < np.inf, name
        assert episode.over_budget_slots == 0, name


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("knapsack", {"reach": -1}), ("pf-olla", {"step_db": "big"}), ("exp-pf", {"urgency": np.nan})],
)
def test_a_bad_parameter_is_refused(name, parameters):
    with pytest.raises(InputError, match=f"{next(iter(parameters))} must be a number from"):
        make_policy(name, **parameters)


def test_the_tuning_script_finds_that_a_fresh_report_needs_no_margin():
    script = runpy.run_path(str(Path(__file__).parents[3] / "tools" / "tune_baselines.py"))
    one_cell = {name for name, (scenario, _) in script["GRIDS"].items() if scenario != "MultiCell-v0"}
    assert one_cell == {*PACKET_RULES, *MARGIN_RULES, *OTHER_RULES}
    assert script["tune"]("pf-backoff", 1, slots=20, cqi_delay=0)[0]["backoff_db"] == 0
