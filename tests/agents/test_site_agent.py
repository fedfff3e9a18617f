"""`ppo-sites`: its features and credit against the simulator, and that a site decides alone."""

import numpy as np
import pytest
import torch

from ofdma_agents.algorithms.training_env import TrainingEnv
from ofdma_agents.designs import default_agent, make_encoder
from ofdma_agents.encoders.episodes import Episodes
from ofdma_agents.encoders.site_features import UNIT
from ofdma_agents.networks.base import as_tensors
from ofdma_agents.networks.sites import SiteNetwork
from ofdma_agents.settings import Settings
from ofdma_env import InputError, make_scenario

ID = "OFDMA/MultiCell-v0"


@pytest.fixture(autouse=True)
def seeded_weights():
    torch.manual_seed(0)


def weighted_nats(gain, weights, user, watts):
    """On one subchannel, with `gain[user, site]`, and each site's user and watts."""
    heard = gain[user] * watts
    signal = heard.diagonal()
    return weights[user] @ np.log1p(np.minimum(signal / (1 + heard.sum(axis=1) - signal), 1000))


def test_on_a_still_channel_the_surplus_is_what_the_network_gains_from_a_site():
    scenario = make_scenario(ID, sites=3, users=6, subchannels=2, doppler=0.0, alpha=1.0)
    episodes, encoder = Episodes(scenario, 1, "joint", "site"), make_encoder("ppo-sites", scenario, Settings())
    encoder.reset(1)
    encoder.observe(episodes.reset([3]))
    choice = np.array([[1, 2], [7, 0], [3, 6]])  # [site, subchannel], as user * 4 + level
    surplus = encoder.observe(episodes.step(encoder.act(choice.reshape(1, -1)))[0])["surplus"][0]
    known, levels = episodes.task.simulator.observe(), scenario.radio.levels
    for site, n, own, level in np.ndindex(surplus.shape):
        user, watts = 2 * np.arange(3) + choice[:, n] // 4, levels[choice[:, n] % 4]
        user[site], worths = 2 * site + own, []
        for watts[site] in (0.0, levels[level]):
            worths.append(weighted_nats(known["gain"][0, :, :, n], known["weights"][0], user, watts))
        assert surplus[site, n, own, level] == pytest.approx(UNIT * (worths[1] - worths[0]), abs=2e-3)


def test_all_sites_share_a_subchannel_s_weighted_rate():
    scenario, settings = make_scenario(ID, sites=3, users=6, subchannels=4), Settings(cells=1)
    env, rng = TrainingEnv(make_encoder("ppo-sites", scenario, settings), settings, True), np.random.default_rng(0)
    env.reset()
    for choice in rng.integers(8, size=(3, 3, 4)):
        known, levels = dict(env.task.simulator.observe()), scenario.radio.levels
        env.step(choice.reshape(1, -1))
        user, watts = 2 * np.arange(3)[:, None] + choice // 4, levels[choice % 4]
        nats = [
            weighted_nats(known["gain"][0, :, :, n], known["weights"][0], user[:, n], watts[:, n]) for n in range(4)
        ]
        np.testing.assert_allclose(env.credit.reshape(3, 4), [(nats - np.mean(nats)) / 3 / np.log(2)] * 3, atol=1e-4)


def test_a_site_s_choice_does_not_depend_on_what_the_others_observe():
    scenario, settings = make_scenario(ID), Settings(width=8)
    encoder, episodes = make_encoder("ppo-sites", scenario, settings), Episodes(scenario, 1, "joint", "site")
    network = SiteNetwork(settings, encoder.sizes)
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    alone, raw = make_encoder("ppo-sites", scenario, settings), episodes.reset([0])
    encoder.reset(1), alone.reset(1)
    for _ in range(6):
        seen, own = encoder.observe(raw), alone.observe({name: value[2:3] for name, value in raw.items()})
        # Random weights may pick one level whatever they see, so the scores behind the choice are compared too.
        scores = network._run(as_tensors(seen))[0].unflatten(2, (scenario.sites, -1))
        torch.testing.assert_close(network._run(as_tensors(own))[0], scores[:, :, 2], rtol=1e-4, atol=1e-3)
        assert (scores[:, :, 2] - scores[:, :, 3]).abs().max() > 0.1
        action = encoder.act(network.player()(seen))
        np.testing.assert_array_equal(alone.act(network.player()(own))[0], action[2])
        raw = episodes.step(action)[0]


def test_a_site_that_is_too_far_to_matter_changes_nothing():
    scenario, settings = make_scenario(ID), Settings(width=8)
    encoder = make_encoder("ppo-sites", scenario, settings)
    encoder.reset(1)
    raw, network = Episodes(scenario, 1, "joint", "site").reset([0]), SiteNetwork(settings, encoder.sizes)
    raw["gain"][:, :, 3] = 0
    inputs = as_tensors(encoder.observe(raw))
    fewer = inputs | {"neighbour": inputs["neighbour"][:, :, :, [0, 1, 3, 4, 5]]}
    action = network.decide(inputs)
    torch.testing.assert_close(*(network.evaluate_actions(each, action).log_prob for each in (inputs, fewer)))


def test_what_does_not_fit_a_network_is_refused():
    with pytest.raises(InputError, match="it needs one cell"):
        make_encoder("ppo-equivariant", make_scenario(ID), Settings())
    with pytest.raises(InputError, match="needs a network of sites"):
        make_encoder("ppo-sites", make_scenario("Deadline-v0"), Settings())
    with pytest.raises(InputError, match="power levels 0, 1/16"):
        default_agent(make_scenario(ID, power_levels=[0, 0.5, 1]))
