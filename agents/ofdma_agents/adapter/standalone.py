"""A model as a policy for the user's own loop, which has no wrappers."""

import warnings
from typing import Any

import numpy as np

from ofdma_agents.adapter.model import Model
from ofdma_env.api.basics import InputError
from ofdma_env.api.scenarios import Scenario
from ofdma_env.env import OfdmaEnv


class StandaloneModel:
    """It takes `raw` observations, and makes the model's own from them. `action` is known after `reset`."""

    action, observation = "assignment", "raw"

    def __init__(self, model: Model, statistics: Any) -> None:
        self.model, self.statistics = model, statistics
        self.name, self.training_seed = model.name, model.training_seed
        self.helps: tuple[str, ...] = ()

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.policy = policy = self.model.fit(scenario, {}, None, self.statistics)
        if policy.scope == "site":
            raise InputError(f"{self.name} is one site's policy: give it to evaluate, or call its own predict")
        for assumption in policy.assumptions:
            warnings.warn(f"{self.name}: {assumption}", stacklevel=2)
        policy.reset(scenario, rng)
        self.task = OfdmaEnv(scenario, action=policy.action, observation=policy.observation).task
        wrapper = policy.solver_wrapper
        self.solver = None if wrapper is None else wrapper.solver_type(scenario)
        self.action, self.helps = policy.action, () if wrapper is None else (wrapper.help,)

    def act(self, observation: Any) -> Any:
        batch = {name: value[None] for name, value in observation.items()}
        seen = self.task.observer(batch)
        self.policy.masks = lambda: self.task.decoder.masks(batch)[0]
        action = self.policy.act({name: x[0] for name, x in seen.items()} if isinstance(seen, dict) else seen[0])
        return action if self.solver is None else self.solver.solve(observation, action)
