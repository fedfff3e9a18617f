"""Rewards, losses and the choice of weights. With a fault in one, training still runs and gives a worse agent."""

import csv
import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from stable_baselines3.common.logger import Logger
from torch.optim.optimizer import register_optimizer_step_pre_hook

from ofdma_agents import load_agent, train
from ofdma_agents.algorithms.learners import Learner
from ofdma_agents.designs import DESIGNS, make_encoder
from ofdma_agents.networks.base import Evaluation, Network, as_tensors
from ofdma_agents.networks.forecast import forecast_loss
from ofdma_agents.settings import Settings, tuned_settings
from ofdma_bench import evaluate
from ofdma_env import make_scenario
from ofdma_env.spaces.task import Task

SMALL, DEADLINE, STALE = "OFDMA/DownlinkSmall-v0", "OFDMA/Deadline-v0", "OFDMA/StaleCqi-v0"
FIRST_VALIDATION_SEED = 2**61
STEPS, CELLS, PARTS = 5, 4, 3
TINY = {"steps": 120, "stages": 3, "cells": 4, "rollout": 5, "batch": 20, "validation_episodes": 3}
TINY |= {"rivals": [], "show_bound": False}


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    monkeypatch.setattr("ofdma_agents.training.curves.write_picture", lambda *_: None)


def learner_of(agent, scenario, network=None, **settings):
    settings, design = Settings(**settings), DESIGNS[agent]
    encoder = make_encoder(agent, make_scenario(scenario), settings)
    learner = Learner(design._replace(network=network or design.network), encoder, settings, 0)
    learner.model.set_logger(Logger(None, []))
    return learner


def beside_gymnasium(scenario, reward="utility", **settings):
    """For each slot of an episode: the training env, its reward, and Gymnasium's observation before and whole step."""
    env = learner_of("ppo-mlp", scenario, cells=1, reward=reward, **settings).env
    plain = gym.make("OFDMA/Custom-v0", scenario=scenario, observation="raw", reward=reward.replace("loss", "utility"))
    env.reset()
    before = plain.reset(seed=int(env.task.simulator.draws.seeds[0]))[0]
    for action in np.random.default_rng(0).integers(scenario.users, size=(scenario.slots, scenario.subchannels)):
        step = plain.step(action)
        yield env, env.step(action[None])[1][0], before, step
        before = step[0]


@pytest.mark.parametrize("reward", ["utility", "marginal"])
def test_training_gets_the_reward_of_the_environment(reward):
    for env, found, _, step in beside_gymnasium(make_scenario(SMALL, slots=6), reward):
        assert (found, env.credit.item()) == pytest.approx((step[1], step[1]), rel=1e-6)


def test_the_loss_reward_charges_for_bits_that_are_late_overflow_or_are_left_at_the_end():
    scenario = make_scenario(DEADLINE, slots=30, deadline=3, buffer=2, packet_bits=2000, offered_rate=1e6)
    totals = np.zeros(3)
    for _, found, before, (after, _, ended, _, info) in beside_gymnasium(scenario, "loss"):
        left = np.ceil(after["queue"] / 2000) * ended  # a packet that is partly sent is lost whole
        lost = 2000 * np.array([info["late_packets"], info["overflow_packets"], left])
        fair_bits = scenario.users * scenario.fair_rate * scenario.slot_duration
        assert found == pytest.approx(-lost.sum(axis=0) @ before["weights"] / fair_bits, rel=1e-6)
        totals += lost.sum(axis=1)
    assert totals.all()


def test_prior_slots_count_as_slots_at_the_fair_rate():
    scenario = make_scenario(SMALL, slots=6)
    history = [np.full(scenario.users, scenario.fair_rate)] * 4
    for _, found, _, step in beside_gymnasium(scenario, "marginal", prior_slots=4):
        weights = 1 / (np.mean(history, axis=0) + scenario.rate_floor)  # the slope of the logarithm
        assert found == pytest.approx(np.average(step[4]["rate"], weights=weights) / scenario.fair_rate, rel=1e-5)
        history.append(step[4]["rate"])


class Table(Network):
    """Each sample has parameters of its own, so their gradients show what the update does with it."""

    def build(self, settings, **sizes):
        self.log_prob, self.value, self.entropy = (torch.nn.Parameter(torch.zeros(STEPS * CELLS, PARTS)) for _ in "abc")

    def evaluate_actions(self, inputs, action=None):
        rows = inputs["row"]
        return Evaluation(action, self.log_prob[rows], self.entropy[rows], self.value[rows])


def after_a_rollout(**settings):
    """A learner with made-up steps in its buffer, and their rewards and values as `[step, cell, part]`."""
    learner = learner_of("ppo-equivariant", SMALL, Table, cells=CELLS, rollout=STEPS, **settings)
    buffer, rng = learner.model.rollout_buffer, np.random.default_rng(0)
    rewards, values = rng.normal(1, 1, (STEPS, CELLS, PARTS)), rng.normal(size=(STEPS + 1, CELLS, PARTS))
    zeros, no = np.zeros((CELLS, PARTS)), np.zeros(CELLS, bool)
    for step, rows in enumerate(np.arange(STEPS * CELLS).reshape(STEPS, CELLS)):
        learner.env.credit = rewards[step]
        buffer.add({"row": rows}, zeros, None, no, values[step], zeros)
    buffer.compute_returns_and_advantage(torch.tensor(values[-1], dtype=torch.float32), no)
    return learner, rewards, values


def shared_by(twins, array):
    """The mean over each sample's twins, which are neighbours, in the shape `[sample, part]`."""
    return array.reshape(-1, twins, PARTS).mean(axis=1).repeat(twins, axis=0)


@pytest.mark.parametrize("twins", [1, 2])
def test_advantages_are_discounted_sums_less_what_twins_share(twins):
    learner, rewards, values = after_a_rollout(twins=twins, discount=0.9, gae_lambda=0.6)
    surprise = rewards + 0.9 * values[1:] - values[:-1]
    sums = np.vstack([sum(0.54**i * later for i, later in enumerate(surprise[step:])) for step in range(STEPS)])
    own = sums - shared_by(twins, sums) if twins > 1 else sums
    samples = learner.model.rollout_buffer.samples
    np.testing.assert_allclose(samples["return"], sums + np.vstack(values[:-1]), atol=1e-5)
    np.testing.assert_allclose(samples["advantage"], (own - own.mean()) / own.std(), atol=1e-5)


@pytest.mark.parametrize("twins", [1, 2])
def test_the_update_has_the_gradient_of_clipped_ppo(twins):
    learner = after_a_rollout(twins=twins, clip=0.3, entropy=0.05)[0]
    table, samples = learner.network, learner.model.rollout_buffer.samples
    advantage, error = samples["advantage"].numpy(), -samples["return"].numpy()
    ratio = np.resize([0.5, 0.68, 0.72, 1.0, 1.28, 1.32, 2.0], advantage.shape)
    table.log_prob.data[:] = torch.tensor(np.log(ratio))
    for parameter in table.parameters():
        parameter.grad = torch.ones_like(parameter)  # as an earlier update would leave it
    learner.model.train()

    # A part stops learning once its ratio has left the clip in the direction that its advantage asks for.
    stopped = np.where(advantage > 0, ratio > 1.3, ratio < 0.7)
    assert {*np.sign(advantage[stopped])} == {-1, 1}
    np.testing.assert_allclose(table.log_prob.grad * ratio.size, np.where(stopped, 0, -ratio * advantage), atol=1e-5)
    np.testing.assert_allclose(table.entropy.grad * ratio.size, -0.05, atol=1e-6)
    # The critic's loss is half the squared error, in which what twins share counts a fifth.
    luck = shared_by(twins, error) if twins > 1 else 0
    np.testing.assert_allclose(table.value.grad * ratio.size, error - luck + 0.2**2 * luck, atol=1e-5)


def test_each_epoch_takes_every_sample_once_and_keeps_twins_together():
    learner, batches = after_a_rollout(twins=2, epochs=3, batch=4)[0], []
    evaluate_actions = learner.network.evaluate_actions
    learner.network.evaluate_actions = lambda inputs, action: (
        batches.append(inputs["row"].tolist()) or evaluate_actions(inputs, action)
    )
    learner.model.train()
    assert np.shape(batches) == (3 * STEPS, 4)
    for epoch in np.reshape(batches, (3, -1, 2)).tolist():
        assert sorted(epoch) == np.arange(STEPS * CELLS).reshape(-1, 2).tolist()


def test_priorities_are_gaussian_and_those_of_an_empty_queue_do_not_count():
    network = learner_of("ppo-priority", DEADLINE, cells=1).network
    user = torch.randn(1, 3, network.actor.first.in_features).expand(2000, -1, -1)
    inputs = {"user": user, "active": torch.tensor([1.0, 0.0, 1.0])}
    with torch.no_grad():
        drawn = network.evaluate_actions(inputs)
        law = torch.distributions.Normal(network.decide(inputs).view(2000, 3, -1), network.log_deviation.exp())
    action, constant = drawn.action.view_as(law.mean), np.log(2 * np.pi) / 2
    assert (action - law.mean).std().item() == pytest.approx(law.stddev.mean().item(), rel=0.03)
    expected = (law.log_prob(action) + constant).sum(2) * inputs["active"]
    np.testing.assert_allclose(drawn.log_prob, expected, atol=1e-4)
    assert drawn.entropy.item() == pytest.approx((law.entropy()[0, 0] - constant - 0.5).sum().item())


def test_the_forecast_loss_is_minus_the_log_likelihood_of_each_success():
    chance = torch.tensor([0.9, 0.6, 0.2])
    likelihoods = [0.1 * 0.4 * 0.8, 0.9 * 0.4 * 0.8, 0.9 * 0.6 * 0.8, 0.9 * 0.6 * 0.2]
    for level, likelihood in enumerate(likelihoods):
        loss = forecast_loss(chance.logit().view(1, 1, 1, 3), torch.full((1, 1, 1), level))
        assert loss.item() == pytest.approx(-np.log(likelihood) / 3, rel=1e-5)


def test_the_forecast_is_taught_which_grants_succeed():
    env, rng, acks = learner_of("ppo-forecast", STALE, cells=4).env, np.random.default_rng(0), []
    env.reset()
    for _ in range(10):
        user, mcs = np.split(rng.integers(env.action_space.nvec, size=(4, len(env.action_space))), 2, axis=1)
        env.step(np.hstack([user, mcs]))
        ack, level = (np.take_along_axis(each, user[:, None], 1)[:, 0] for each in (env.encoder.raw["ack"], env.level))
        np.testing.assert_array_equal(ack > 0, mcs < level)
        acks.append(ack > 0)
    assert 0.1 < np.mean(acks) < 0.9


def test_training_makes_the_forecast_better():
    learner = learner_of("ppo-forecast", STALE, cells=4, rollout=10, batch=8, learning_rate=0.01, width=16)
    env = learner.env

    @torch.no_grad()
    def squared_error():
        env.seed(99)
        evaluation = learner.network.evaluate_actions(as_tensors(env.reset()))
        env.step(evaluation.action.numpy())
        chance = evaluation.forecast.sigmoid().numpy()
        return np.mean((chance - (np.arange(chance.shape[3]) < env.level[..., None])) ** 2)

    before = squared_error()
    learner.learn(200, 0, None)
    assert squared_error() < 0.8 * before


@torch.no_grad()
def test_the_forecasting_agent_picks_by_weight_times_expected_bits_and_its_chances_sum_to_one():
    learner = learner_of("ppo-forecast", make_scenario(STALE, users=3), cells=1)
    network, inputs = learner.network, as_tensors(learner.env.reset())
    subchannels, levels = learner.env.scenario.subchannels, inputs["log_bits"].shape[1]
    grants = torch.tensor(list(itertools.product(range(3), range(levels))))
    every = {name: value.expand(len(grants), *value.shape[1:]) for name, value in inputs.items()}
    chances = network.evaluate_actions(every, grants.repeat_interleave(subchannels, dim=1)).log_prob.exp()
    np.testing.assert_allclose(chances.sum(0), 1, atol=1e-4)
    network.correction.weight.zero_()
    for weights in torch.tensor([[2.0, 1, 1], [1, 2, 1], [1, 1, 2]]):
        inputs["log_weights"] = weights.log()[None]
        worth = (
            weights[:, None, None] * network.evaluate_actions(inputs).forecast[0].sigmoid() * inputs["log_bits"].exp()
        )
        best = grants[worth.transpose(0, 1).flatten(1).argmax(1)]
        assert network.decide(inputs).view(2, -1).tolist() == best.T.tolist()


def test_the_learning_rate_falls_linearly_over_all_stages_to_a_fiftieth(tmp_path):
    rates = []
    with register_optimizer_step_pre_hook(lambda optimizer, *_: rates.append(optimizer.param_groups[0]["lr"])):
        train(SMALL, tmp_path, settings=TINY | {"learning_rate": 0.006}, slots=10)
    assert rates == pytest.approx([0.005, 0.004, 0.003, 0.002, 0.001, 0.006 / 50])


def test_the_entropy_s_weight_falls_only_if_asked():
    for last, expected in ((None, 0.04), (0.0, 0.01)):
        learner = learner_of("ppo-equivariant", SMALL, cells=1, entropy=0.04, last_entropy=last)
        learner.progress(0.75)
        assert learner.model.ent_coef == pytest.approx(expected)


def test_the_weights_that_are_kept_are_those_that_did_best(tmp_path, monkeypatch):
    rates, weights = [1.0, 5.0, 2.0, 3.0], []

    def scripted_rate(network, *_):
        weights.append({name: value.clone() for name, value in network.state_dict().items()})
        return rates[len(weights) - 1]

    monkeypatch.setattr("ofdma_agents.training.trainer.network_rate", scripted_rate)
    run = train(SMALL, tmp_path, settings=TINY, slots=10)
    assert (run.best.steps, load_agent(tmp_path).card.validation_rate) == (40, 5.0)
    kept = load_file(tmp_path / "weights.safetensors")
    assert [all(torch.equal(kept[name], each[name]) for name in kept) for each in weights] == [0, 1, 0, 0]


def test_no_episode_is_trained_on_twice_or_is_one_of_validation(tmp_path, monkeypatch):
    played, step = [], Task.step

    def noting_seeds(task, action):
        if task.simulator.slot == 0:
            played.extend(task.simulator.draws.seeds.tolist())
        return step(task, action)

    monkeypatch.setattr(Task, "step", noting_seeds)
    train(SMALL, tmp_path / "a", 0, settings=TINY, slots=10)
    train(SMALL, tmp_path / "b", 1, settings=TINY, slots=10)
    train(SMALL, tmp_path / "c", 2, settings=TINY | {"imitate": "max-gain", "imitation_steps": 80}, slots=10)
    trained = [seed for seed in played if seed < FIRST_VALIDATION_SEED]
    assert len(trained) == len(set(trained)) == (3 * 120 + 80) // 10
    assert [seed - FIRST_VALIDATION_SEED for seed in played if seed not in trained] == [0, 1, 2] * 4 * 3


def test_a_curve_shows_what_evaluate_gives_on_the_validation_episodes(tmp_path):
    rivals = ["max-gain", "proportional-fair"]
    run = train(SMALL, tmp_path, settings=TINY | {"rivals": rivals, "show_bound": True}, slots=10)
    with (tmp_path / "curve.csv").open() as file:
        best = max(csv.DictReader(file), key=lambda row: float(row["agent"]))
    assert int(best["steps"]) == run.best.steps
    seeds = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + 3)
    for column, policy in {"agent": load_agent(tmp_path), **{name: name for name in rivals}}.items():
        episodes = evaluate(policy, SMALL, seeds, slots=10).episodes
        assert float(best[column]) == pytest.approx(np.mean([each.equivalent_rate for each in episodes]), rel=1e-4)
    assert float(best["bound"]) == pytest.approx(np.mean([each.bound for each in episodes]), rel=2e-3)


def test_the_more_specific_table_of_settings_wins():
    def steps(name, changes=(), **sizes):
        return tuned_settings("ppo-equivariant", name, make_scenario(SMALL, **sizes), dict(changes)).steps

    large = {"users": 40, "subchannels": 25}
    assert steps("cell.toml", **large) < steps("cell.toml", users=39, subchannels=25) == steps("cell.toml")
    assert steps("cell.toml", **large) != steps(SMALL, **large) == steps(SMALL) != steps("cell.toml")
    assert steps(SMALL, {"steps": 7}, **large) == 7
