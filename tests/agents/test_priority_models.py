"""Stable-Baselines3 models whose action is that of PriorityAction."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from ofdma_agents import EquivariantPolicy, OfdmaVecEnv
from ofdma_baselines import PriorityAction
from ofdma_bench import evaluate


def model_of(env):
    """Untrained, but with actions that are far from zero."""
    model = PPO(EquivariantPolicy, env, n_steps=8, batch_size=8, n_epochs=1, seed=0, device="cpu").learn(16)
    with torch.no_grad():
        for weights in model.policy.actor.layers.parameters():
            weights += 0.1 * torch.randn_like(weights)
    return model


@pytest.mark.parametrize("name", ["Deadline-v0", "Harq-v0", "MultiCell-v0", "MultiCellXr-v0"])
@pytest.mark.parametrize("batched", [True, False])
def test_evaluate_plays_a_model_as_it_was_trained(name, batched):
    options = {"observation": "features", "slots": 30}
    single = PriorityAction(gym.make(f"OFDMA/{name}", **options))
    model = model_of(OfdmaVecEnv(name, 2, priorities=True, **options) if batched else single)
    seen, total = single.reset(seed=3)[0], 0
    for _ in range(30):
        seen, _, _, _, info = single.step(model.predict(seen, deterministic=True)[0])
        total += info["rate"]
    result = evaluate(model, name, [3], slots=30)
    np.testing.assert_allclose(result.episodes[0].rates, total / 30)
    assert (result.helps, result.assumptions) == (("priority-action", "engineered features"), ())


def test_a_zip_is_played_with_the_assumption_said(tmp_path):
    model = model_of(OfdmaVecEnv("Deadline-v0", 2, priorities=True, observation="features", slots=100))
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="space of PriorityAction"):
        loaded = evaluate(tmp_path / "model.zip", "Deadline-v0", [0], allow_pickle=True, slots=100)
    assert loaded.score == evaluate(model, "Deadline-v0", [0], slots=100).score


def test_swapping_users_swaps_their_numbers():
    env = OfdmaVecEnv("Deadline-v0", 1, priorities=True, observation="features")
    model, order = model_of(env), np.random.default_rng(0).permutation(8)
    seen = {name: value[0] for name, value in model._last_obs.items()}
    swapped = {name: value[order] if len(value) == 8 else value for name, value in seen.items()}
    numbers, moved = (model.predict(each, deterministic=True)[0].reshape(8, 4) for each in (seen, swapped))
    assert numbers.std(axis=0).min() > 1e-3
    np.testing.assert_allclose(moved, numbers[order], atol=1e-5)


def test_the_log_probability_is_a_normal_s_over_the_users_with_data():
    model = model_of(OfdmaVecEnv("Deadline-v0", 2, priorities=True, observation="features"))
    seen = model.policy.obs_to_tensor(model._last_obs)[0]
    distribution, waiting = model.policy.get_distribution(seen), seen["queue"] > 0
    actions = distribution.sample()
    normal = torch.distributions.Normal(distribution.mean, distribution.log_deviation.exp())
    assert 0 < waiting.sum() < waiting.numel()
    expected = (normal.log_prob(actions.view(2, 8, 4)).sum(2) * waiting).sum(1)
    torch.testing.assert_close(distribution.log_prob(actions), expected)
    torch.testing.assert_close(distribution.entropy(), (normal.entropy().sum(2) * waiting).sum(1))
