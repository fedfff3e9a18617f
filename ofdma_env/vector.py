"""The Gymnasium vector environment: many cells in one simulator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_env.arrays import Array
from ofdma_env.env import check_reset_options
from ofdma_env.errors import InputError, one_of
from ofdma_env.numerics.draws import check_seed
from ofdma_env.resolve import make_scenario
from ofdma_env.scenario import Scenario
from ofdma_env.task import Task
from ofdma_env.viewer import METADATA, Viewer


class OfdmaVectorEnv(VectorEnv[Any, Any, Array]):
    """`num_envs` cells, each equal to a single environment. Episodes end together, and the next step resets them."""

    metadata = METADATA | {"render_modes": ["rgb_array"], "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | Scenario = "OFDMA/DownlinkSmall-v0",
        *,
        action: str = "assignment",
        observation: str = "flat",
        reward: str = "utility",
        layers: int = 1,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            one_of("render mode of a vector environment", render_mode, self.metadata["render_modes"])
        self.render_mode, self.viewer = render_mode, Viewer(render_mode)
        self.scenario = make_scenario(scenario, **options)
        self.task = Task(self.scenario, num_envs, action, observation, reward, layers)
        self.num_envs = self.task.cells
        self.single_action_space = self.task.decoder.space
        self.single_observation_space = self.task.observer.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`seed=s` gives cell i the seed `s + i`. A list gives each cell its own."""
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("the cells move together, so reset_mask must select all of them")
        check_reset_options(options)
        seeds: Sequence[int | None] = [None] * self.num_envs
        if isinstance(seed, list | tuple | range | np.ndarray):
            seeds = list(seed)
            if len(seeds) != self.num_envs:
                raise InputError(f"expected {self.num_envs} seeds, one for each cell, got {len(seeds)}")
        elif seed is not None:
            first = check_seed(seed)
            seeds = range(first, first + self.num_envs)
            super().reset(seed=first)
        return self.task.reset(seeds, self.np_random), {}

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        never = np.zeros(self.num_envs, bool)
        if self.task.finished:
            return self.task.reset([None] * self.num_envs), np.zeros(self.num_envs), never, never.copy(), {}
        observation, reward, info = self.task.step(actions)
        info |= {f"_{name}": ~never for name in info}
        return observation, reward, never | self.task.finished, never, info

    def render(self) -> Any:
        """A frame for each cell."""
        frames = tuple(self.viewer.render(self.task.simulator, cell) for cell in range(self.num_envs))
        return frames if self.render_mode else None
