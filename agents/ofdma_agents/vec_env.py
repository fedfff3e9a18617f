"""Stable-Baselines3's `VecEnv` on the batched simulator."""

import abc
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from ofdma_baselines.priority_step import PriorityStep
from ofdma_env.api.basics import Array, Floats, InputError, flag, one_of
from ofdma_env.api.kernels import TRAINING_SEEDS
from ofdma_env.api.scenarios import ScenarioLike
from ofdma_env.api.simulation import DEFAULT_ACTIONS, METADATA, Sites, Task, Viewer, task_reward
from ofdma_env.env import check_reset_options, scenario_from_keywords

# Training episodes have seeds below this, and validation episodes start at it. Both are below the official seeds.
VALIDATION_SEEDS = TRAINING_SEEDS // 2


class TaskVecEnv(VecEnv):
    """The envs' episodes end together, and new ones start in the same step."""

    render_mode: str | None = None

    def __init__(
        self, task: Task, observation_space: spaces.Space[Any], action_space: spaces.Space[Any], agents: int = 1
    ) -> None:
        self.task, self.scenario = task, task.scenario
        self.returns = np.zeros(task.envs * agents)
        super().__init__(task.envs * agents, observation_space, action_space)

    @abc.abstractmethod
    def begin(self) -> Any:
        """The first observation of new episodes."""

    @abc.abstractmethod
    def advance(self, actions: Array) -> tuple[Any, Floats, list[dict[str, Any]]]:
        """Play one slot."""

    def reset(self) -> Any:
        self.returns[:] = 0
        return self.begin()

    def step_async(self, actions: Array) -> None:
        self.actions = actions

    def step_wait(self) -> tuple[Any, Floats, Array, list[dict[str, Any]]]:
        observation, reward, infos = self.advance(self.actions)
        self.returns += reward
        done = self.task.finished
        if done:
            for env, info in enumerate(infos):
                named = isinstance(observation, dict)
                last = {name: value[env] for name, value in observation.items()} if named else observation[env]
                episode = {"r": float(self.returns[env]), "l": self.scenario.slots}
                info |= {"terminal_observation": last, "TimeLimit.truncated": False, "episode": episode}
            observation = self.reset()
        return observation, reward.astype(np.float32), np.full(self.num_envs, done), infos

    def close(self) -> None:
        """There is nothing to release."""

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        for each in options if isinstance(options, list) else [options]:
            check_reset_options(each)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise InputError(f"cannot set {attr_name}: the envs share one frozen scenario, so make a new OfdmaVecEnv")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        raise InputError(f"cannot call {method_name}: the envs are one simulator, not separate environments")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        # Episodes are reported as a Monitor reports them.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


class OfdmaVecEnv(TaskVecEnv):
    """Many envs in one simulator, as a `VecEnv` for any Stable-Baselines3 algorithm.

    `reset()` returns the observations, and `step(actions)` returns `(observations, rewards, dones, infos)`. Each array
    has `[env]` as its first axis, and `infos` is a list of dicts. The episodes end together, and new ones start in the
    same step.

    After `seed(s)`, env i plays the episode `s + i` first. The later episodes follow from s, and runs with different
    seeds share none of them.

    Args:
        scenario: An id, a TOML or JSON file, a dict or a `Scenario`.
        num_envs: The size of the batch. With `scope="site"` it counts networks, so the batch is `num_envs * sites`.
        action: `assignment`, `joint` or `continuous`. The default is `assignment`, or `joint` with `scope="site"`.
        observation: `flat`, `dict`, `raw` or `features`. `EquivariantPolicy` needs `dict` or `features`.
        reward: `utility`, `marginal` or `loss`. With `scope="site"` it may also be `difference`, as in `parallel_env`.
        credit: Put each subchannel's part in the marginal reward into each env's info.
        render_mode: None, `rgb_array`, or `human`, which shows the first env.
        scope: `central`, or `site` to make each site of a network an env, so that one policy is trained for all.
        priorities: Take the action of `PriorityAction`, in place of `action`. It is for the central scope.
        **options: Change the scenario, as in `make_scenario`.

    >>> from ofdma_agents import OfdmaVecEnv
    >>> envs = OfdmaVecEnv("OFDMA/DownlinkSmall-v0", num_envs=4, observation="dict")
    >>> strongest = envs.reset()["gain"].argmax(axis=1)  # [env, subchannel]
    >>> observations, rewards, dones, infos = envs.step(strongest)
    >>> rewards.shape, infos[0]["rate"].shape, envs.action_masks().shape
    ((4,), (8,), (4, 128))
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        num_envs: int = 16,
        *,
        action: str | None = None,
        observation: str = "flat",
        reward: str = "utility",
        credit: bool = False,
        render_mode: str | None = None,
        scope: str = "central",
        priorities: bool = False,
        **options: Any,
    ) -> None:
        if action == "allocation":
            raise InputError("Stable-Baselines3 takes no Dict action: use 'assignment', 'joint' or 'continuous'")
        self.render_mode, self.viewer = render_mode, Viewer(render_mode)
        resolved, scope = scenario_from_keywords(scenario, options), one_of("scope", scope, DEFAULT_ACTIONS)
        if flag("priorities", priorities) and (action is not None or scope == "site"):
            raise InputError("priorities=True is a central action of its own: leave out action and scope")
        self.priorities = PriorityStep(resolved) if priorities else None
        action = "allocation" if priorities else DEFAULT_ACTIONS[scope] if action is None else action
        self.sites: Sites | None = None
        if scope == "site":
            task = Task(resolved, num_envs, action, "raw", task_reward(reward), 1, credit)
            self.sites = Sites(task, observation, reward)
            super().__init__(task, self.sites.observation_space, self.sites.action_space, resolved.sites)
        else:
            task = Task(resolved, num_envs, action, observation, reward, 1, credit)
            super().__init__(task, task.observer.space, (self.priorities or task.decoder).space)
        self.modes = task.modes | {"observation": observation, "scope": scope}
        self.metadata["render_fps"] = METADATA["render_fps"]
        self.rng = np.random.default_rng()

    def begin(self) -> Any:
        seeds, seeded = self._seeds[: self.task.envs], self._seeds[0] is not None
        self._reset_seeds()
        observation = self.task.reset(
            seeds if seeded else self.rng.integers(VALIDATION_SEEDS, size=len(seeds)).tolist()
        )
        if seeded:  # one stream for the batch: a chain for each env would be shared by runs with nearby seeds
            self.rng = np.random.default_rng(seeds[0])
        self._show()
        info = self.task.blank_info()
        self.reset_infos = _by_env(info if self.sites is None else self.sites.infos(info))
        return observation if self.sites is None else self.sites.observe()

    def advance(self, actions: Any) -> tuple[Any, Floats, list[dict[str, Any]]]:
        if (sites := self.sites) is not None:
            actions = sites.decoder.join(sites.decoder.check_site("the action", actions, (self.num_envs,)))
        if self.priorities is not None:
            known = {name: value.astype(float, copy=False) for name, value in self.task.simulator.observe().items()}
            actions = self.priorities.allocate(known, actions, (self.num_envs,))
        observation, reward, info = self.task.step(actions)
        self._show()
        if sites is not None:
            observation, reward, info = sites.observe(), sites.rewards(reward, info), sites.infos(info)
        return observation, reward, _by_env(info)

    def get_images(self) -> Sequence[Array | None]:
        if self.render_mode != "rgb_array":
            raise InputError(f"frames need render_mode='rgb_array', got {self.render_mode!r}")
        frames = [self.viewer.render(self.task.simulator, env) for env in range(self.task.envs)]
        return [frame for frame in frames for _ in range(self.num_envs // self.task.envs)]

    def close(self) -> None:
        self.viewer.close()

    def action_masks(self) -> Array:
        """Which choices are worth making in the coming slot, as `OfdmaEnv.action_masks` defines them.

        Returns:
            `[env, sum(action_space.nvec)]` bools.
        """
        return self.task.masks().reshape(self.num_envs, -1)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name == "action_masks":  # each env's own method gives its own row
            return [functools.partial(self._mask_of, env) for env in self._get_indices(indices)]
        return super().get_attr(attr_name, indices)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":
            return list(self.action_masks(*args, **kwargs)[list(self._get_indices(indices))])
        if method_name == "render":
            self._show()
            frames = self.get_images() if self.render_mode == "rgb_array" else [None] * self.num_envs
            return [frames[env] for env in self._get_indices(indices)]
        return super().env_method(method_name, *args, indices=indices, **kwargs)

    def _mask_of(self, env: int) -> Array:
        return self.action_masks()[env]

    def _show(self) -> None:
        if self.render_mode == "human":
            self.viewer.render(self.task.simulator)


def _by_env(info: dict[str, Array]) -> list[dict[str, Any]]:
    return [dict(zip(info, own, strict=True)) for own in zip(*info.values(), strict=True)]
