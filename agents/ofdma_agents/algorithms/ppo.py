"""PPO for actions with many parts: each part has its own ratio and clip, and may have its own reward."""

from collections import defaultdict
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor

from ofdma_agents.algorithms.ranges import Groups
from ofdma_agents.algorithms.training_env import TrainingEnv
from ofdma_agents.networks.base import Inputs, Network, as_tensors
from ofdma_agents.networks.forecast import forecast_loss
from ofdma_env.api.basics import Array

# In the critic's loss, the weight of the error that twins share.
SHARED_ERROR_WEIGHT = 0.2


class NetworkPolicy(BasePolicy):
    """A `Network` as a Stable-Baselines3 policy. Values and log-probabilities keep their axis of parts."""

    def __init__(self, observation_space: Any, action_space: Any, schedule: Any, network: Network, **_: Any) -> None:
        super().__init__(observation_space, action_space)
        self.network = network
        self.optimizer = torch.optim.Adam(network.parameters(), schedule(1), betas=(0.9, 0.99), fused=True)

    def forward(self, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor]:
        evaluation = self.network.evaluate_actions(inputs)
        return evaluation.action, evaluation.value, evaluation.log_prob

    def predict_values(self, inputs: Inputs) -> Tensor:
        return self.network.evaluate_actions(inputs).value

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.network.decide(observation) if deterministic else self.network.evaluate_actions(observation).action


class CreditBuffer:
    """A rollout buffer that takes its rewards from `env.credit`."""

    def __init__(self, *_: Any, env: TrainingEnv, gamma: float, gae_lambda: float, **__: Any) -> None:
        self.env, self.gamma, self.gae_lambda = env, gamma, gae_lambda
        self.reset()

    def reset(self) -> None:
        self.steps: dict[str, list[Tensor]] = defaultdict(list)
        self.inputs: list[Inputs] = []

    def add(self, inputs: Any, action: Array, _: Array, first: Array, value: Tensor, log_prob: Tensor) -> None:
        self.inputs.append(as_tensors(inputs))
        step = {"action": action, "credit": self.env.credit, "first": first, "value": value, "log_prob": log_prob}
        for name, item in (step | ({} if self.env.level is None else {"level": self.env.level})).items():
            self.steps[name].append(torch.as_tensor(item, dtype=torch.float32))

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        steps = {name: torch.stack(items) for name, items in self.steps.items()}
        ended = torch.cat([steps["first"][1:], torch.as_tensor(dones, dtype=torch.float32)[None]])
        discount = self.gamma * (1 - ended[..., None])
        advantage = steps["credit"] + discount * torch.cat([steps["value"][1:], last_values[None]]) - steps["value"]
        for t in reversed(range(len(advantage) - 1)):
            advantage[t] += self.gae_lambda * discount[t] * advantage[t + 1]
        steps["return"] = advantage + steps["value"]
        if (twins := self.env.settings.twins) > 1:
            # Twins meet the same fading and arrivals, so what their advantages share is noise.
            grouped = advantage.unflatten(1, (-1, twins))
            advantage = (grouped - grouped.mean(2, keepdim=True)).flatten(1, 2)
        steps["advantage"] = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
        self.samples = {name: value.flatten(0, 1) for name, value in steps.items()}
        self.features = {name: torch.cat([inputs[name] for inputs in self.inputs]) for name in self.inputs[0]}


class CreditPPO(PPO):
    """Stable-Baselines3 collects the rollouts, and the update is PPO's with a ratio for each part."""

    groups: Groups | None = None

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        if self.groups is None:
            return super().collect_rollouts(env, callback, rollout_buffer, n_rollout_steps)
        env, self._last_obs, played = self.groups.take()  # its sizes may differ from those of the last group
        rollout_buffer.env, self.action_space = env, env.action_space
        self._last_episode_starts = np.zeros(env.num_envs, bool)  # the buffer does not read those of the first step
        going_on = super().collect_rollouts(env, callback, rollout_buffer, n_rollout_steps)
        self.action_space = cast(Any, self.env).action_space
        self.groups.put_back(env, self._last_obs, played + n_rollout_steps)
        return going_on

    def train(self) -> None:
        buffer, policy = cast(CreditBuffer, self.rollout_buffer), cast(NetworkPolicy, self.policy)
        self._update_learning_rate(policy.optimizer)
        clip = cast(Any, self.clip_range)(self._current_progress_remaining)
        twins, figures = buffer.env.settings.twins, defaultdict(list)
        for _ in range(self.n_epochs):
            groups = torch.randperm(len(buffer.samples["action"]) // twins)
            for group in groups.split(max(self.batch_size // twins, 1)):
                rows = (group[:, None] * twins + torch.arange(twins)).flatten()
                old = {name: value.index_select(0, rows) for name, value in buffer.samples.items()}
                inputs = {name: value.index_select(0, rows) for name, value in buffer.features.items()}
                new = policy.network.evaluate_actions(inputs, old["action"])
                ratio = (new.log_prob - old["log_prob"]).clamp(max=10).exp()
                gain = torch.minimum(ratio * old["advantage"], ratio.clamp(1 - clip, 1 + clip) * old["advantage"])
                error = (new.value - old["return"]).unflatten(0, (-1, twins))
                if twins > 1:  # differences between twins are what the advantage uses, and have little noise in them
                    error = error - (1 - SHARED_ERROR_WEIGHT) * error.mean(1, keepdim=True)
                losses = {
                    "policy_gradient_loss": -gain.mean(),
                    "entropy_loss": -self.ent_coef * new.entropy.mean(),
                    "value_loss": self.vf_coef * error.square().mean(),
                }
                if new.forecast is not None:
                    losses["forecast_loss"] = forecast_loss(new.forecast, old["level"])
                policy.optimizer.zero_grad()
                torch.stack(list(losses.values())).sum().backward()
                policy.optimizer.step()
                extra = {"entropy": new.entropy.mean(), "clip_fraction": ((ratio - 1).abs() > clip).float().mean()}
                for name, value in (losses | extra).items():
                    figures[name].append(value.item())
        for name, values in figures.items():
            self.logger.record(f"train/{name}", float(np.mean(values)))
