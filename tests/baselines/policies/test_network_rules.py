"""Rules for one cell at each site of a network, and the rule that coordinates the sites."""

import itertools

import numpy as np
import pytest

from ofdma_baselines import make_policy, policy_names
from ofdma_baselines.solvers.network.coordination import coordinate
from ofdma_baselines.solvers.network.model import NetworkModel
from ofdma_baselines.solvers.network.sinr_forecast import SinrForecast
from ofdma_bench import evaluate
from ofdma_env import make_scenario
from ofdma_env.env import OfdmaEnv
from ofdma_env.spaces.task import Task

ID, XR = "OFDMA/MultiCell-v0", "OFDMA/MultiCellXr-v0"
SIZES = {"sites": 3, "users": 7, "subchannels": 3, "slots": 16}
PACKETS = {"kind": "packets", "offered_rate": 3e5, "packet_bits": 500.0, "deadline": 4}
FRAMES = {"kind": "flows", "offered_rate": 3e5, "frame_rate": 400.0, "delay_budget": 5e-3}
BLOCKS = {"link": "transport-block", "csi": "subband-cqi"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"csi": {"kind": "pilot", "pilot_snr_db": 5}, "link": "goodput"}, "wmmse best-response exhaustive-search"),
        ({"csi": "cqi", "link": "nr"}, "pf-olla pf-predictor pf-backoff coordinate-descent interference-pricing"),
        ({"csi": {"kind": "noisy", "noise_variance": 9}, "link": "staircase", "budget": "total"}, "pf-olla"),
        ({"traffic": PACKETS, "budget": "average-total"}, "exp-pf m-lwdf knapsack look-ahead coordinate-descent"),
        ({"traffic": FRAMES, "link": "nr", "tones_per_subchannel": 2}, "exp-pf earliest-deadline look-ahead"),
        (BLOCKS | {"site_power": 1.0}, "pf-olla pf-predictor"),
        (BLOCKS | {"traffic": PACKETS}, "exp-pf pf-olla look-ahead coordinated"),
    ],
    ids=str,
)
def test_every_rule_that_fits_plays_within_the_budget_and_the_bound(options, expected):
    scenario = make_scenario(ID, **SIZES, **options)
    assert {"proportional-fair", "full-power", "soft-reuse", *expected.split()} <= set(policy_names(scenario))
    for name in policy_names(scenario):
        episode = evaluate(name, scenario, [0]).episodes[0]
        assert 0 < episode.equivalent_rate <= episode.bound, name
        assert episode.over_budget_slots == 0, name


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("proportional-fair", {}),
        ("pf-olla", {"link": "nr", "csi": "cqi"}),
        ("exp-pf", {"traffic": PACKETS}),
        ("exp-pf", BLOCKS | {"traffic": FRAMES}),
    ],
    ids=str,
)
def test_a_rule_decides_for_a_site_as_it_does_for_that_cell_alone(name, options):
    """The cell is shown the site's part of the network's observations, with the interference counted as noise."""
    env = OfdmaEnv(ID, action="allocation", observation="raw", **SIZES | {"users": 6}, **options)
    cell = make_scenario(env.scenario, cell={"kind": "fixed", "gain_db": 20}, users=2, budget="total", power=2.4)
    parameters = {} if name == "proportional-fair" else {"optimism": 0.0}
    together, alone = make_policy(name, **parameters), make_policy(name, **parameters)
    together.reset(env.scenario, None), alone.reset(cell, None)
    if name == "proportional-fair":
        getattr(alone, "chosen", alone).prior = env.scenario.fair_rate
    seen, sent = env.reset(seed=0)[0], 0
    for _ in range(16):
        own = {key: value[2:4] if len(value) == 6 else value for key, value in seen.items()}
        if own["gain"].ndim == 3:
            others = [site for site in (0, 2) if "queue" not in seen or seen["queue"][2 * site :][:2].any()]
            own["gain"] = own["gain"][:, 1] / (1 + 0.8 * own["gain"][:, others].sum(axis=1))
        grants, expected = together.act(seen), alone.act(own)
        on = expected["power"][0] > 0
        np.testing.assert_allclose(grants["power"][1], expected["power"][0])
        assert (grants["user"][1, on] == 2 + expected["user"][0, on]).all()
        assert "mcs" not in grants or (grants["mcs"][1, on] == expected["mcs"][0, on]).all()
        seen, sent = env.step(grants)[0], sent + on.sum()
    assert sent > 10


@pytest.mark.parametrize("seed", range(5))
def test_with_endless_needs_each_subchannel_gets_the_best_of_all_patterns(seed):
    rng, model = np.random.default_rng(seed), NetworkModel(np.array([0, 0.1, 1]), np.array([0, 1, 3, 4]), 0.5, 40.0)
    gain, bids = 10 ** rng.normal(1, 1, (1, 4, 5, 3)), rng.uniform(0.1, 1, (1, 4))
    patterns = np.array(list(itertools.product(model.watts, repeat=3)), np.float32).T.copy()
    heard = gain[0][..., None] * patterns  # [user, subchannel, site, pattern]
    signal = heard[range(4), :, [0, 1, 1, 2]]
    worth = bids[0, :, None, None] * np.log2(1 + np.minimum(0.5 * signal / (1 + heard.sum(axis=2) - signal), 40))
    total = worth[0] + worth[1:3].max(axis=0) + worth[3]
    assert coordinate(gain, model, patterns, bids, np.full((1, 4), np.inf))[0].tolist() == total.argmax(1).tolist()


def test_a_small_need_quiets_the_neighbour_on_one_subchannel_only():
    model = NetworkModel(np.array([0.0, 1]), np.array([0, 1, 2]), 1.0, np.inf)
    gain = np.repeat(np.array([[[100.0, 100]], [[100, 100]]])[None], 4, axis=2)
    patterns = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], np.float32)
    chosen = coordinate(gain, model, patterns, np.array([[1, 0.1]]), np.array([[6.0, np.inf]]))
    assert sorted(chosen[0]) == [1, 1, 1, 2]


def test_the_forecast_knows_the_sinr_under_other_powers_better_than_the_last_report_and_knows_its_error():
    scenario, rng = (
        make_scenario(XR, users=6, subchannels=6, slots=200, traffic="full-buffer"),
        np.random.default_rng(0),
    )
    task, forecast = Task(scenario, 4, "joint", "raw", "utility", 1), SinrForecast(scenario, 0.03)
    seen, errors = task.reset(range(4)), []
    for slot in range(200):
        forecast.update(slot, seen["gain"], seen["mean_gain"], seen["measured_power"])
        level = rng.integers(4, size=(4, 3, 6))
        watts = scenario.radio.levels[level]
        mean, spread = forecast.amplitude(slot, watts)
        corrected = scenario.radio.under(seen, watts)["gain"].reshape(mean.shape)
        seen = task.step(np.concatenate([0 * level, level, np.zeros((4, 3, 2), int)], axis=2).reshape(4, -1))[0]
        truth = np.log(12 * task.simulator.last_slot[0]).mean(axis=2).reshape(mean.shape)
        useful = (truth > -1) & (truth < 4)  # what the CQI's steps cover
        errors += [
            np.array([2 * np.log(mean) - truth, np.log(12 * corrected + 0.1) - truth, 2 * spread / mean])[:, useful]
        ]
    ours, plain, claimed = np.sqrt((np.hstack(errors) ** 2).mean(axis=1))
    assert ours < 0.8 * plain
    assert 0.6 * claimed < ours < 1.4 * claimed


def test_coordination_is_what_wins():
    def rate(policy):
        return evaluate(policy, XR, [0], users=9, subchannels=6, slots=200).episodes[0].equivalent_rate

    alone = max(rate("exp-pf"), rate(make_policy("coordinated", coordinate=False)))
    assert rate("coordinated") > 1.2 * alone
