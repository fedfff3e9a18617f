"""A warm start: learn to give each subchannel to the user that a baseline gives it to."""

import math
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from ofdma_agents.encoders.base import Encoder
from ofdma_agents.networks.base import as_tensors
from ofdma_agents.settings import Settings
from ofdma_agents.training.validation import Baselines
from ofdma_agents.vec_env import VALIDATION_SEEDS
from ofdma_env.api.basics import Ints

IDLE = -1
EPOCHS, BATCH = 4, 64
# The teacher's choices are softened by this much, so that PPO still explores afterwards.
SMOOTHING = 0.02


def holders(action: Any) -> Ints:
    """`[env, subchannel]`: the user with the largest share, from an `assignment` or `allocation` action."""
    if not isinstance(action, dict):
        return action
    share = action["share"] * (action["power"] > 0)
    user = np.take_along_axis(action["user"], share.argmax(axis=1)[:, None], 1)[:, 0]
    return np.where(share.any(axis=1), user, IDLE)


def imitate(network: Any, encoder: Encoder, teacher: str, settings: Settings, seed: int) -> None:
    """Fit `network.logits` to about `imitation_steps` slots of the teacher's own play."""
    rng, scenario = np.random.default_rng(seed), encoder.scenario
    optimizer = torch.optim.Adam(network.parameters(), settings.learning_rate)
    envs = min(settings.cells, math.ceil(settings.imitation_steps / scenario.slots))
    task = None
    for _ in range(math.ceil(settings.imitation_steps / (envs * settings.rollout))):
        seen, chosen = [], []
        for _ in range(settings.rollout):
            if task is None or task.finished:
                teachers = Baselines(teacher, scenario, envs)
                task = teachers.episodes.task
                raw = task.reset(rng.integers(VALIDATION_SEEDS, size=envs).tolist())
                encoder.reset(envs)
            action = teachers.act(raw)
            seen.append(as_tensors(encoder.observe(raw)))
            chosen.append(torch.from_numpy(holders(action)))
            raw = task.step(action)[0]
        _fit(network, optimizer, seen, torch.cat(chosen))


def _fit(network: Any, optimizer: torch.optim.Optimizer, seen: list[Any], chosen: torch.Tensor) -> None:
    named = isinstance(seen[0], dict)
    inputs: Any = {name: torch.cat([step[name] for step in seen]) for name in seen[0]} if named else torch.cat(seen)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(chosen)).split(BATCH):
            batch = {name: value[rows] for name, value in inputs.items()} if named else inputs[rows]
            logits = network.logits(batch, chosen[rows])
            losses = functional.cross_entropy(
                logits, chosen[rows], ignore_index=IDLE, reduction="none", label_smoothing=SMOOTHING
            )
            optimizer.zero_grad()
            losses.mean().backward()
            optimizer.step()
