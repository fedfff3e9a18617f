"""In PPO's returns, an episode gets all of its own rewards and none of the next one's."""

import numpy as np
import pytest
import torch

from ofdma_agents.algorithms.learners import Learner
from ofdma_agents.algorithms.ppo import CreditBuffer
from ofdma_agents.designs import DESIGNS, make_encoder
from ofdma_agents.settings import Settings
from ofdma_env import make_scenario

SLOTS, CELLS, DISCOUNT = 4, 2, 0.9


@pytest.mark.parametrize("gae_lambda", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("rollout", [2 * SLOTS, 2 * SLOTS + 1, 3 * SLOTS - 1])
def test_a_return_stops_at_the_last_slot_of_its_episode(rollout, gae_lambda, monkeypatch):
    """The ends come from counting slots, not from the flags that the buffer is given."""
    scenario = make_scenario("DownlinkSmall-v0", users=2, subchannels=3, slots=SLOTS)
    settings = Settings(cells=CELLS, rollout=rollout, discount=DISCOUNT, gae_lambda=gae_lambda, width=4)
    learner = Learner(DESIGNS["ppo-equivariant"], make_encoder("ppo-equivariant", scenario, settings), settings, 0)
    for parameter in learner.network.parameters():
        torch.nn.init.normal_(parameter, std=0.3)  # a new critic's values are too near 0 to show a leak
    monkeypatch.setattr(learner.model, "train", lambda: None)
    finish, beyond = CreditBuffer.compute_returns_and_advantage, []
    monkeypatch.setattr(
        CreditBuffer,
        "compute_returns_and_advantage",
        lambda buffer, last_values, dones: (beyond.append(last_values.numpy()), finish(buffer, last_values, dones)),
    )
    learner.learn(rollout * CELLS, 0, None)
    samples = learner.model.rollout_buffer.samples
    reward, value, found = (
        samples[name].unflatten(0, (rollout, CELLS)).numpy() for name in ("credit", "value", "return")
    )
    value = np.concatenate([value, beyond])
    assert abs(value).min() > 1e-3

    def look_ahead(t):
        if t == rollout:
            return value[t]
        if t % SLOTS == SLOTS - 1:
            return reward[t]
        return reward[t] + DISCOUNT * ((1 - gae_lambda) * value[t + 1] + gae_lambda * look_ahead(t + 1))

    np.testing.assert_allclose(found, [look_ahead(t) for t in range(rollout)], rtol=1e-5, atol=1e-5)
