import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.buffers import RolloutBuffer

from named import NETWORKS, ONE_CELL, sized
from ofdma_agents import OfdmaVecEnv
from ofdma_agents.algorithms.learners import Learner
from ofdma_agents.algorithms.ppo import CreditBuffer
from ofdma_agents.algorithms.training_env import TrainingEnv
from ofdma_agents.designs import DESIGNS, fits, make_encoder
from ofdma_agents.networks.base import as_tensors, categorical
from ofdma_agents.networks.pairs import PairNetwork
from ofdma_agents.settings import Settings, tuned_settings
from ofdma_agents.training.imitation import IDLE, holders
from ofdma_agents.training.validation import Baselines, network_rate, validation_seeds
from ofdma_agents.vec_env import VALIDATION_SEEDS
from ofdma_baselines.solvers.packets.search import assign_packets
from ofdma_bench.seeds import official_seeds
from ofdma_env import InputError, make_scenario
from ofdma_env.spaces.task import Task


def training_env(name, agent, options=None, **settings):
    settings = Settings(**settings)
    encoder = make_encoder(agent, make_scenario(name, **options or {}), settings)
    return TrainingEnv(encoder, settings, DESIGNS[agent].learner == "subchannel credit")


@pytest.mark.parametrize("observation", ["flat", "dict"])
def test_vec_env_equals_single_envs_across_episodes(observation):
    options = {"slots": 3, "observation": observation}
    envs, single = OfdmaVecEnv("Deadline-v0", 3, **options), gym.make("OFDMA/Deadline-v0", **options)
    envs.seed(10)

    def second(batch):
        return {name: value[1] for name, value in batch.items()} if observation == "dict" else batch[1]

    np.testing.assert_equal(second(envs.reset()), single.reset(seed=11)[0])
    total = 0.0
    for actions in np.random.default_rng(0).integers(8, size=(7, 3, 16)):
        batch, rewards, dones, infos = envs.step(actions)
        expected, reward, done, _, info = single.step(actions[1])
        total += reward
        assert (rewards[1], dones[1]) == (pytest.approx(reward), done)
        np.testing.assert_equal(infos[1]["rate"], info["rate"])
        if done:
            np.testing.assert_equal(infos[1]["terminal_observation"], expected)
            assert infos[1]["episode"] == {"r": pytest.approx(total), "l": 3}
            expected, total = single.reset(seed=int(envs.task.simulator.draws.seeds[1]))[0], 0.0
        np.testing.assert_equal(second(batch), expected)


def test_vec_env_refuses_what_sb3_cannot_use():
    with pytest.raises(InputError, match="no Dict action"):
        OfdmaVecEnv("DownlinkSmall-v0", action="allocation")


def test_training_validation_and_official_seeds_are_apart():
    env = training_env("DownlinkSmall-v0", "ppo-equivariant", cells=64, twins=4)
    env.reset()
    seeds = env.task.simulator.draws.seeds.reshape(16, 4)
    assert (seeds == seeds[:, :1]).all()
    assert len(set(seeds[:, 0])) == 16
    assert int(seeds.max()) < VALIDATION_SEEDS
    assert validation_seeds(Settings(validation_episodes=4096))[-1] < official_seeds()[0]


@pytest.mark.parametrize("name", ["DownlinkSmall-v0", "Overhead-v0", "StaleCqi-v0"])
def test_credit_is_what_the_simulator_loses_without_the_subchannel(name):
    env = training_env(name, "ppo-equivariant", cells=1)
    env.reset()
    scenario, seed = env.scenario, int(env.task.simulator.draws.seeds[0])
    env.step(np.array([[0, 0, 0, 1, 1, 2, 3, 3, 3, 3, 5, 5, 6, 6, 6, 6]]))
    user, share, power, mcs = (each[:, 0] for each in env.task.simulator.last_slot[1])  # of the only site

    def worth(power):
        task = Task(scenario, 1, "allocation", "raw", "utility", 1)
        weights = task.reset([seed])["weights"]
        action = {"user": user, "share": share, "power": power} | ({"mcs": mcs} if scenario.link.has_mcs else {})
        return (weights * task.step(action)[2]["rate"]).sum() / task.simulator.link.scale

    for n in range(16):
        without = power.copy()
        without[0, 0, n] = 0
        group = (user == user[0, 0, n]) | (not scenario.budget.per_user)
        if not scenario.link.has_mcs and without[group].any():
            without[group] *= power[group].sum() / without[group].sum()
        assert env.credit[0, n] == pytest.approx(worth(power) - worth(without), abs=1e-8)
    assert env.credit.any()


def test_advantages_equal_those_of_stable_baselines3():
    env, rng = training_env("DownlinkSmall-v0", "ppo-mlp", cells=3), np.random.default_rng(0)
    box = gym.spaces.Box(-1, 1, (1,))
    ours = CreditBuffer(env=env, gamma=0.9, gae_lambda=0.7)
    theirs = RolloutBuffer(6, box, box, "cpu", gae_lambda=0.7, gamma=0.9, n_envs=3)
    zeros = np.zeros((3, 1), np.float32)
    for _ in range(6):
        env.credit, first, value = rng.normal(size=(3, 1)), rng.random(3) < 0.3, torch.randn(3, 1)
        ours.add({"x": zeros}, zeros, None, first, value, torch.zeros(3, 1))
        theirs.add(zeros, zeros, env.credit[:, 0], first, value, torch.zeros(3))
    last, dones = torch.randn(3, 1), np.array([True, False, False])
    for buffer in (ours, theirs):
        buffer.compute_returns_and_advantage(last, dones)
    np.testing.assert_allclose(ours.samples["return"].numpy().ravel(), theirs.returns.ravel(), atol=1e-5)


def test_the_batched_categorical_draws_from_its_distribution():
    torch.manual_seed(0)
    probs = torch.tensor([[0.1, 0.7], [0.0, 0.2], [0.9, 0.1]])
    choice, log_prob, entropy = categorical(probs.log().expand(20_000, 3, 2), None)
    np.testing.assert_allclose(torch.nn.functional.one_hot(choice).float().mean(0).T, probs, atol=0.01)
    reference = torch.distributions.Categorical(probs.T)
    np.testing.assert_allclose(log_prob, reference.log_prob(choice), atol=1e-5)
    np.testing.assert_allclose(entropy[0], reference.entropy(), atol=1e-5)


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 99))
def test_the_pair_network_is_equivariant_at_any_size(users, subchannels, seed):
    torch.manual_seed(seed)
    network = PairNetwork(Settings(rounds=3), {"pair_features": 4, "user_features": 4})
    pair, user = 5 * torch.randn(2, users, subchannels, 4), 5 * torch.randn(2, users, 4)
    k, n = torch.randperm(users), torch.randperm(subchannels)
    permuted = network.logits({"pair": pair[:, k][:, :, n], "user": user[:, k]}, None)
    torch.testing.assert_close(permuted, network.logits({"pair": pair, "user": user}, None)[:, k][:, :, n])


@torch.no_grad()
def test_choices_in_turn_are_drawn_as_their_log_probabilities_say():
    torch.manual_seed(0)
    network = PairNetwork(Settings(in_turn=True, width=4), {"pair_features": 4, "user_features": 4})
    network.turns.lines.bias.copy_(torch.tensor([0, -0.15, -0.1, 0.05, 0, 0.02]))
    one = {"pair": torch.randn(1, 2, 3, 4), "user": torch.randn(1, 2, 4)}
    every, many = ({name: value.expand(size, *value.shape[1:]) for name, value in one.items()} for size in (8, 20_000))
    actions = torch.tensor(list(itertools.product(range(2), repeat=3)))
    chances = network.evaluate_actions(every, actions).log_prob.sum(1).exp()
    drawn = network.evaluate_actions(many).action @ torch.tensor([4, 2, 1])
    np.testing.assert_allclose(torch.bincount(drawn) / 20_000, chances, atol=0.01)
    assert chances[0] + chances[7] < 0.1  # a user who holds some is less likely to get more
    best = network.decide(one)
    assert torch.equal(network.logits(one, best).argmax(1), best)


def packet_worth(bits, packets, holder):
    total = 0.0
    for user, queue in enumerate(packets):
        sent = bits[user] @ (np.array(holder) == user)
        for need, per_bit, bonus in queue[queue[:, 0] > 0]:
            total += per_bit * np.clip(sent, 0, need) + bonus * (sent >= need)
            sent -= need
    return total


def test_the_packet_search_comes_near_brute_force():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(30):
        bits, packets = rng.exponential(size=(3, 4)), rng.uniform(0.1, 2, (3, 2, 3))
        packets[:, 1, 0] *= rng.random(3) < 0.5
        holder = assign_packets(bits[None], np.argsort(-bits)[None], packets[None])[0]
        best = max(packet_worth(bits, packets, each) for each in itertools.product(range(3), repeat=4))
        ratios.append(packet_worth(bits, packets, holder) / best)
    assert 0.98 < np.mean(ratios) <= max(ratios) <= 1 + 1e-12


def test_empty_queues_and_dead_channels_get_nothing():
    bits, packets = np.array([[[1.0, 2.0], [0.0, 0.0]]]), np.ones((1, 2, 1, 3))
    packets[0, 0, 0, 0] = 0
    assert assign_packets(bits, np.argsort(-bits), packets).tolist() == [[-1, -1]]


def test_the_true_channel_reference_is_no_teacher_or_rival():
    with pytest.raises(InputError, match="needs the true channel"):
        Baselines("true-channel", make_scenario("OFDMA/Harq-v0"), 1)


def test_a_teacher_s_grants_become_one_user_or_idle():
    share, power = np.array([[[0.3, 1.0], [0.7, 0.0]]]), np.array([[[1.0, 0.0], [1.0, 0.0]]])
    assert holders({"user": np.array([[[4, 1], [2, 0]]]), "share": share, "power": power}).tolist() == [[2, IDLE]]


@pytest.mark.parametrize("name", [name for name in ONE_CELL + NETWORKS if "MultiCellXr" not in name])  # none fits it
@pytest.mark.parametrize(("users", "subchannels"), [(1, 1), (5, 3)])
def test_the_first_ppo_agent_that_fits_takes_a_step_of_learning_on_every_scenario(name, users, subchannels):
    scenario = make_scenario(name, **sized(name, {"users": users, "subchannels": subchannels, "slots": 7}))
    agent = next(kind for kind in DESIGNS if kind.startswith("ppo") and fits(kind, scenario))
    settings = tuned_settings(agent, name, scenario, {"cells": 8, "rollout": 10, "batch": 80})
    learner = Learner(DESIGNS[agent], make_encoder(agent, scenario, settings), settings, 0)
    before = {key: value.clone() for key, value in learner.network.state_dict().items()}
    features = learner.env.reset()
    assert learner.env.observation_space.contains({key: value[0] for key, value in features.items()})
    assert learner.env.action_space.contains(learner.network.decide(as_tensors(features))[0].detach().numpy())
    learner.learn(80, 0, None)
    after = learner.network.state_dict()
    assert all(value.isfinite().all() for value in after.values())
    assert any(not torch.equal(before[key], after[key]) for key in before)
    assert np.isfinite(network_rate(learner.network, make_encoder(agent, scenario, settings), range(2)))
