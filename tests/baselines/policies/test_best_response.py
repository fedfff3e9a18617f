"""The rule for each site that models its neighbours."""

import statistics

import numpy as np
import pytest

from ofdma_baselines import make_policy
from ofdma_baselines.solvers.network.model import NetworkModel
from ofdma_baselines.solvers.network.response import Reports, likely_power, neighbours_worth, own_worth
from ofdma_bench.run.playing import play
from ofdma_env import make_scenario
from ofdma_env.spaces.sites import Sites
from ofdma_env.spaces.task import Task

RADIO = NetworkModel(np.array([0, 0.1, 0.3, 1]), np.arange(2), 0.5, 100.0)


class Network:
    """One subchannel, and one user at each site."""

    def __init__(self, seed, sites):
        rng = np.random.default_rng(seed)
        self.gain = rng.exponential(30, (sites, sites)) * (1 + 3 * np.eye(sites))
        self.weights, self.power = rng.uniform(0.2, 2, sites), rng.choice(RADIO.watts[1:], sites)
        fields = self.power, self.weights, *self.heard(self.power), self.gain[:, 0]
        self.told = Reports(*(each.reshape(1, sites, 1).copy() for each in fields))

    def heard(self, power):
        signal = np.diag(self.gain) * power
        return signal, self.gain @ power - signal

    def worth(self, *first):
        """Of each site, if the first few send these watts."""
        signal, interference = self.heard(np.append(first, self.power[len(first) :]))
        return self.weights * np.log1p(np.minimum(0.5 * signal / (1 + interference), 100))


@pytest.mark.parametrize("seed", range(5))
def test_the_reports_give_what_each_neighbour_would_have_got(seed):
    network = Network(seed, 4)
    true = np.array([network.worth(watts)[1:] for watts in RADIO.watts])
    assert neighbours_worth(RADIO, network.told)[0, 1:, 0] == pytest.approx(true.T)


@pytest.mark.parametrize("seed", range(8))
def test_of_two_sites_each_knows_the_others_best_response_and_their_best_deal(seed):
    network = Network(seed, 2)
    (mine, theirs), told = network.power, network.told
    likely = likely_power(RADIO, told, network.gain[0].reshape(1, 2, 1), 1.0, 0.0, np.array([1e-6]))
    assert likely[0, 1, 0] == pytest.approx(max(RADIO.watts, key=lambda watts: network.worth(mine, watts).sum()))
    own = own_worth(RADIO, told, network.gain[0].reshape(1, 1, 2, 1), network.weights[None, :1], told.power, 0.0, 1.0)
    together = own[0, 0, :, 0] + neighbours_worth(RADIO, told)[0, 1, 0]
    deals = [max(network.worth(a, b).sum() for b in RADIO.watts if b <= theirs) for a in RADIO.watts[1:]]
    assert together[1:] == pytest.approx(deals)


@pytest.mark.parametrize(("delay", "alpha"), [(1, 0.0), (3, 0.5)])
def test_a_reported_weight_is_tempered_as_its_own_site_would(delay, alpha):
    scenario = make_scenario("MultiCell-v0", sites=3, slots=12, backhaul_delay=delay, alpha=alpha)
    task, policy, history = Task(scenario, 1, "joint", "raw", "utility", 1), make_policy("best-response"), []
    task.reset([0])
    sites = Sites(task, "raw")
    policy.reset(scenario, np.random.default_rng(0))
    policy.start(3)
    for _ in range(11):
        seen = sites.observe()
        action = policy.act_in_batch(seen)
        history.append((seen, action))
        task.step(action.reshape(1, -1))
    seen, (then, action) = sites.observe(), history[-delay]
    theirs, scale = policy.their_weights(seen, policy.on_the_way[0][1])
    bits = 1 + then["mean_rate"] * then["time"] / scenario.fair_rate
    true = scale[:, 0] * (bits + policy.optimism * (12 - 11)) ** (alpha - 1)
    assert theirs[0] == pytest.approx(np.take_along_axis(true, action[:, :8], 1) * (action[:, 8:] > 0))


def test_it_beats_pricing():
    scenario = make_scenario("MultiCell-v0", slots=100)
    ours, pricing = (
        statistics.geometric_mean(play(make_policy(name), scenario, seed).equivalent_rate for seed in range(100, 103))
        for name in ("best-response", "interference-pricing")
    )
    assert ours > 1.01 * pricing


@pytest.mark.parametrize("options", [{"sites": 1}, {"sites": 19}, {"alpha": 1}, {"alpha": -10}, {"min_rates": 1e6}])
def test_it_beats_round_robin_on_other_networks_and_objectives(options):
    scenario = make_scenario("MultiCell-v0", slots=30, **options)
    ours, blind = (play(make_policy(name), scenario, 0).equivalent_rate for name in ("best-response", "round-robin"))
    assert ours > blind
