"""The network's bound with other links, tones, budgets and traffic, against brute force through the simulator."""

import copy
import itertools

import cvxpy as cp
import numpy as np
import pytest

import mixes
from ofdma_baselines import hindsight_bound
from ofdma_baselines.bounds import arrivals, network
from ofdma_baselines.bounds.arrivals import DeadlineWindows
from ofdma_baselines.bounds.relaxation import relaxation_for
from ofdma_bench import evaluate
from ofdma_env import make_scenario
from ofdma_env.spaces.task import Task

ID, XR = "OFDMA/MultiCell-v0", "OFDMA/MultiCellXr-v0"
pytestmark = pytest.mark.filterwarnings("ignore:whatever the policy does")
TINY = {"sites": 2, "users": 3, "subchannels": 1, "slots": 2, "site_distance": 900.0}


def every_action(scenario, mcs=(0,)):
    """`joint` actions `[action, entry]`: any user and level on each subchannel, and any of these MCS at a site."""
    n, radio = scenario.subchannels, scenario.radio
    entries = (radio.places if scenario.link.transport_blocks else n) * scenario.link.has_mcs
    sites = [
        [
            [*place, *level, *[each] * entries]
            for place in itertools.product(range(count), repeat=n)
            for level in itertools.product(range(len(radio.levels)), repeat=n)
            for each in mcs
        ]
        for count in np.diff(radio.first)
    ]
    return np.array([np.concatenate(own) for own in itertools.product(*sites)])


def every_outcome(scenario, seed):
    """For each slot of full buffers: the users' rates and the sites' watts under every action."""
    actions = every_action(scenario, range(scenario.link.build(scenario).mcs_count))
    task = Task(scenario, len(actions), "joint", "raw", "utility", 1)
    task.reset([seed] * len(actions))
    infos = [task.step(actions)[2] for _ in range(scenario.slots)]
    rows = [np.unique(np.hstack([info["rate"], scenario.radio.site_sums(info["power"])]), axis=0) for info in infos]
    return [np.hsplit(each, [scenario.users]) for each in rows]


def shared_optimum(scenario, outcomes, limit=None, average=False):
    """The best equivalent rate if each slot may be shared in time between its actions."""
    shares = [cp.Variable(len(rates), nonneg=True) for rates, _ in outcomes]
    rates = sum(share @ each for share, (each, _) in zip(shares, outcomes, strict=True)) / scenario.slots / 1e6
    spent = [share @ watts for share, (_, watts) in zip(shares, outcomes, strict=True)]
    limits = [] if limit is None else [sum(spent) <= limit * len(spent)] if average else [s <= limit for s in spent]
    goal = cp.Maximize(cp.geo_mean(rates + scenario.rate_floor / 1e6))
    cp.Problem(goal, [*(cp.sum(share) == 1 for share in shares), *limits]).solve()
    return scenario.objective.build(scenario).equivalent_rate(1e6 * rates.value)


@pytest.mark.parametrize("kept", [0, network.KEPT_RATES])
@pytest.mark.parametrize(
    "options",
    [
        {"link": "nr"},
        {"link": "staircase", "tones_per_subchannel": 3},
        {"link": {"kind": "goodput", "bits": [2, 4, 6]}},
        {"tones_per_subchannel": 3},
        {"self_noise": 0.03, "self_noise_per_watt": 2.0, "tones_per_subchannel": 2},
    ],
    ids=str,
)
def test_the_bound_is_the_time_shared_optimum_on_any_link(options, kept, monkeypatch):
    monkeypatch.setattr(network, "KEPT_RATES", kept)
    scenario = make_scenario(ID, **TINY, **options)
    for seed in range(2):
        optimum, bound = shared_optimum(scenario, every_outcome(scenario, seed)), hindsight_bound(scenario, seed)
        assert (bound.kind, optimum * (1 - 1e-5) <= bound.rate <= optimum * 1.002) == ("tight", True)


@pytest.mark.parametrize("options", [{"link": mixes.OwnLink()}, {"link": "goodput", "bits": [[1], [2], [5]]}], ids=str)
def test_a_relaxed_link_stays_under_the_bound(options):
    scenario = make_scenario(ID, **TINY, **options)
    bound = hindsight_bound(scenario, 0)
    assert (bound.kind, shared_optimum(scenario, every_outcome(scenario, 0)) <= bound.rate) == ("relaxed", True)


@pytest.mark.parametrize("above", [1e-9, 1e-7, 1e-5])
def test_an_sinr_just_above_a_threshold_is_inside_the_bound(above):
    sizes = {"sites": 3, "users": 3, "subchannels": 1, "slots": 1, "alpha": 1.0, "power_levels": [0, 1]}
    for seed in range(10):
        task = Task(make_scenario(ID, **sizes), 1, "assignment", "raw", "utility", 1)
        gain = 0.8 * task.reset([seed])["gain"][0, :, :, 0]
        sinr = gain.diagonal() / (1 + gain.sum(axis=1) - gain.diagonal())
        link = {"kind": "staircase", "bits": [1], "thresholds_db": [10 * np.log10(sinr.min() / (1 + above))]}
        assert evaluate("round-robin", ID, [seed], link=link, **sizes).score == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("budget", "slack"), [("total", 1.01), ("average-total", 1.002)])
@pytest.mark.parametrize("seed", range(3))
def test_a_site_s_budget_gets_its_prices(budget, slack, seed):
    sizes = TINY | {"subchannels": 2, "extra_loss_db": 25.0}
    scenario = make_scenario(ID, budget=budget, power=1.0, **sizes)
    outcomes = every_outcome(make_scenario(ID, power=1.0, power_levels=[0, 1 / 8, 1 / 2, 1], **sizes), seed)
    # The objective's floor is that of the scenario with the budget.
    optimum = shared_optimum(scenario, outcomes, 1.0, scenario.budget.average)
    assert optimum * (1 - 1e-5) <= hindsight_bound(scenario, seed).rate <= optimum * slack
    assert optimum < 0.99 * shared_optimum(scenario, outcomes)


def best_schedule(scenario, seed, mcs):
    """The best equivalent rate of all sequences of actions."""
    actions = every_action(scenario, mcs)
    picks = np.array(list(itertools.product(range(len(actions)), repeat=scenario.slots)))
    task, best = Task(scenario, 4096, "joint", "raw", "utility", 1), 0.0
    task.reset([seed] * 4096)
    for first in range(0, len(picks), 4096):
        run = copy.deepcopy(task)
        for slot in np.resize(picks[first : first + 4096], (4096, scenario.slots)).T:
            run.step(actions[slot])
        best = max(best, run.simulator.objective.equivalent_rate(run.simulator.rate_sum / scenario.slots).max())
    return best


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "traffic",
    [
        {"offered_rate": 14e6, "frame_rate": 2000.0, "jitter": 0.0, "delay_budget": 1.5e-3},
        {"kind": "packets", "offered_rate": 16e6, "packet_bits": 3000.0, "deadline": 2},
        "full-buffer",
    ],
    ids=str,
)
def test_no_schedule_of_transport_blocks_passes_the_bound(traffic, seed):
    sizes = {"sites": 2, "users": 2, "subchannels": 1, "slots": 3, "power_levels": [0, 1], "ack_delay": 1, "alpha": 1.0}
    scenario = make_scenario(XR, traffic=traffic, **sizes)
    best, bound = best_schedule(scenario, seed, [12, 28]), hindsight_bound(scenario, seed).rate
    assert 0.4 * bound < best <= bound


def test_interference_lowers_the_bound_for_frames():
    def bound(cross_db):
        cell = {"kind": "fixed-sites", "sites": 2, "gain_db": [[20, cross_db], [cross_db, 20]]}
        return hindsight_bound(
            make_scenario(XR, cell=cell, users=2, subchannels=2, slots=100, offered_rate=6e7), 0
        ).rate

    assert bound(19) < 0.8 * bound(-50)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (XR, {}),
        (XR, {"budget": "total", "power": 200.0}),
        (ID, {"traffic": "packets", "offered_rate": 1e5}),
        (ID, {"traffic": "flows", "link": "nr"}),
    ],
)
def test_packets_on_a_network_get_prices_for_each_slot(name, options):
    assert relaxation_for(make_scenario(name, **options)) is DeadlineWindows


def test_deadlines_tighten_the_bound_and_a_warning_says_when_they_are_left_out(monkeypatch):
    traffic = {"kind": "packets", "offered_rate": 4e5, "packet_bits": 4000.0, "deadline": 1}
    scenario = make_scenario(ID, sites=2, users=2, subchannels=1, slots=80, traffic=traffic)
    with_deadlines = hindsight_bound(scenario, 0).rate
    monkeypatch.setattr(arrivals, "MOST_WORK", 1)
    assert with_deadlines < 0.7 * hindsight_bound(scenario, 0).rate
    with pytest.warns(UserWarning, match="leaves the deadlines out.*steeply with the sites"):
        evaluate("random", scenario, [0])


def test_the_command_says_when_a_budget_keeps_the_deadlines_out_of_the_bound(ofdma):
    how = ["random", "--scenario", XR, "--episodes", 1, "--set", "slots=70", "--set", "subchannels=2"]
    assert "deadlines" not in ofdma("evaluate", *how).err
    assert "only under a shared budget for each slot" in ofdma("evaluate", *how, "--set", "budget=average-total").err
