"""The environment's own observation, for a stock network."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_agents.encoders.base import Encoder
from ofdma_baselines.policy import Observation
from ofdma_baselines.weight_action import WeightedSolver
from ofdma_env.api.basics import Array, Floats, batch_of, one_env
from ofdma_env.api.simulation import FlatObserver, Simulator


class FlatEncoder(Encoder):
    """The environment's default observation and action, unchanged."""

    def prepare(self) -> None:
        self.observer = FlatObserver(Simulator(self.scenario, [0]).fields())
        self.observation_space = self.observer.space
        self.sizes = {"inputs": self.observer.size, "users": self.users, "subchannels": self.subchannels}

    def features(self, raw: Observation) -> Floats:
        return self.observer(raw)


class WeightEncoder(FlatEncoder):
    """`WeightAction` for a batch."""

    action = "allocation"

    def prepare(self) -> None:
        super().prepare()
        self.action_space = spaces.Box(-1, 1, (self.users,), np.float32)

    def reset(self, envs: int) -> None:
        super().reset(envs)
        self.solvers = [WeightedSolver(self.scenario) for _ in range(envs)]

    def act(self, output: Array) -> Any:
        return batch_of([solver.solve(one_env(self.raw, i), output[i]) for i, solver in enumerate(self.solvers)])
