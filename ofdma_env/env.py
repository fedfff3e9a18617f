"""The Gymnasium environment for one cell."""

from typing import Any

import gymnasium

from ofdma_env.errors import InputError
from ofdma_env.numerics.draws import check_seed
from ofdma_env.resolve import ScenarioLike, make_scenario
from ofdma_env.task import Task
from ofdma_env.viewer import METADATA, Viewer


def check_reset_options(options: dict[str, Any] | None) -> None:
    if options:
        raise InputError(f"reset() takes no options, got {list(options)}; give a scenario's options to gym.make")


class OfdmaEnv(gymnasium.Env[Any, Any]):
    """One OFDMA cell, in which a step is one scheduling slot. docs/scenarios.md describes the spaces."""

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike = "OFDMA/DownlinkSmall-v0",
        *,
        action: str = "assignment",
        observation: str = "flat",
        reward: str = "utility",
        layers: int = 1,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.render_mode, self.viewer = render_mode, Viewer(render_mode)
        self.scenario = make_scenario(scenario, **options)
        self.task = Task(self.scenario, None, action, observation, reward, layers)
        self.action_space = self.task.decoder.space
        self.observation_space = self.task.observer.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        check_reset_options(options)
        seed = None if seed is None else check_seed(seed)
        super().reset(seed=seed)
        observation = self.task.reset([seed], self.np_random)
        if self.render_mode == "human":
            self.render()
        return _only(observation), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, info = self.task.step(action)
        info = {name: value[0] if value.ndim > 1 else value.item() for name, value in info.items()}
        if self.render_mode == "human":
            self.render()
        return _only(observation), reward.item(), self.task.finished, False, info

    def render(self) -> Any:
        return self.viewer.render(self.task.simulator)

    def close(self) -> None:
        self.viewer.close()


def _only(batch: Any) -> Any:
    return {name: value[0] for name, value in batch.items()} if isinstance(batch, dict) else batch[0]
