"""The Gymnasium vector environment: many envs in one simulator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate

from ofdma_env import limits
from ofdma_env.config.resolve import ScenarioLike
from ofdma_env.env import check_reset_options, scenario_from_keywords
from ofdma_env.errors import InputError, one_of
from ofdma_env.numerics.arrays import Array
from ofdma_env.numerics.draws import check_seed
from ofdma_env.rendering.viewer import METADATA, Viewer
from ofdma_env.shards import Shards
from ofdma_env.spaces.task import Task


class OfdmaVectorEnv(VectorEnv[Any, Any, Array]):
    """The vector environment that `gym.make_vec("OFDMA/...")` gives: many envs, stepped together in one simulator.

    Each env equals an `OfdmaEnv`, and their episodes end together. For Stable-Baselines3, use `OfdmaVecEnv`.

    Args:
        num_envs: The size of the batch, up to 65,536.
        scenario: An id, a TOML or JSON file, a dict or a `Scenario`. `gym.make_vec` fills it in from the id.
        action: `assignment`, `joint`, `continuous` or `allocation`, as in `OfdmaEnv`.
        observation: `flat`, `dict`, `raw` or `features`.
        reward: `utility`, `marginal` or `loss`.
        layers: How many users may share a subchannel in one slot. More than 1 needs `action="allocation"`.
        credit: Put each subchannel's part in the marginal reward into `info["credit"]`.
        threads: Split the envs over this many threads, which pays from a few thousand envs. Results do not change.
        autoreset_mode: When new episodes start, as text or as Gymnasium's `AutoresetMode`: `NextStep`, `SameStep`
            (with `final_obs` and `final_info` in the info), or `Disabled` (only on `reset`).
        render_mode: None or `rgb_array`.
        **options: Change the scenario, as in `make_scenario`.

    >>> import gymnasium as gym
    >>> import ofdma_env
    >>> envs = gym.make_vec("OFDMA/DownlinkSmall-v0", num_envs=4, observation="raw")
    >>> observations, infos = envs.reset(seed=0)
    >>> strongest = observations["gain"].argmax(axis=1)  # [env, subchannel]
    >>> observations, rewards, terminated, truncated, infos = envs.step(strongest)
    >>> rewards.shape, infos["rate"].shape
    ((4,), (4, 8))
    """

    metadata = METADATA | {"render_modes": ["rgb_array"], "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "OFDMA/DownlinkSmall-v0",
        *,
        action: str = "assignment",
        observation: str = "flat",
        reward: str = "utility",
        layers: int = 1,
        credit: bool = False,
        threads: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if render_mode is not None:
            one_of("render mode of a vector environment", render_mode, self.metadata["render_modes"])
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = AutoresetMode(one_of("autoreset mode", autoreset_mode, [m.value for m in AutoresetMode]))
        self.autoreset_mode, self.metadata = autoreset_mode, self.metadata | {"autoreset_mode": autoreset_mode}
        self.render_mode, self.viewer = render_mode, Viewer(render_mode)
        self.scenario = scenario_from_keywords(scenario, options)
        self.num_envs = limits.count("num_envs", num_envs, limits.ENVS)
        gains = self.num_envs * self.scenario.gains
        limits.check("envs x users x tones", gains, limits.GAINS_PER_BATCH)
        parts = np.array_split(np.arange(self.num_envs), min(limits.count("threads", threads, 256), self.num_envs))
        modes = action, observation, reward, layers, credit
        self.shards = Shards([Task(self.scenario, len(part), *modes) for part in parts])
        self.first = self.shards.tasks[0]
        self.single_action_space = self.first.decoder.space
        self.single_observation_space = self.first.observer.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode in every env.

        Args:
            seed: A number s gives env i the seed `s + i`, so space your training seeds apart. A list gives each env
                its own. With None, each env's seed follows from its last, or is random if there was none.
            options: Only Gymnasium's `reset_mask` is taken, and it must select all the envs.

        Returns:
            `(observations, infos)` as in `OfdmaEnv.reset`, with `[env]` as the first axis of each array.
        """
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("the envs move together, so reset_mask must select all of them")
        check_reset_options(options)
        seeds: Sequence[int | None] = [None] * self.num_envs
        if isinstance(seed, list | tuple | range | np.ndarray):
            seeds = [None if each is None else check_seed(each) for each in seed]
            if len(seeds) != self.num_envs:
                raise InputError(f"expected {self.num_envs} seeds, one for each env, got {len(seeds)}")
        elif seed is not None:
            first = check_seed(seed)
            seeds = range(first, first + self.num_envs)
            super().reset(seed=first)
        return self.shards.reset(seeds, self.np_random), self._marked(self.shards.blank_info())

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        """Play one slot in every env. With `NextStep`, the step after an episode's last only resets, and pays 0.

        Args:
            actions: `[env, ...]`, an action for each env. In the `allocation` mode it is a dict of such arrays.

        Returns:
            `(observations, rewards, terminated, truncated, infos)` as in `OfdmaEnv.step`, with `[env]` as the first
            axis of each array. So `infos["rate"]` is `[env, user]` bit/s.
        """
        never = np.zeros(self.num_envs, bool)
        if self.first.finished and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            observation, info = self.reset()
            return observation, np.zeros(self.num_envs), never, never.copy(), info
        observation, reward, info = self.shards.step(actions)
        info, ended = self._marked(info), self.first.finished
        if ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last = np.fromiter(iterate(self.observation_space, observation), object, self.num_envs)
            final = self._marked({"final_obs": last, "final_info": info})
            observation, info = self.reset()
            info |= final
        return observation, reward, never | ended, never, info

    def action_masks(self) -> Array:
        """Which choices are worth making in the coming slot, as `OfdmaEnv.action_masks` defines them.

        Returns:
            `[env, sum(single_action_space.nvec)]` bools.

        >>> from ofdma_env.vector import OfdmaVectorEnv
        >>> envs = OfdmaVectorEnv(4, "OFDMA/Deadline-v0")
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.action_masks().shape
        (4, 128)
        """
        return np.concatenate([task.masks() for task in self.shards.tasks])

    def render(self) -> Any:
        """Draw the slot just played in each env.

        Returns:
            A tuple with a `[height, width, 3]` uint8 picture for each env, or None if there is no `render_mode`.

        >>> from ofdma_env.vector import OfdmaVectorEnv
        >>> envs = OfdmaVectorEnv(2, render_mode="rgb_array")
        >>> observations, infos = envs.reset(seed=0)
        >>> len(envs.render())
        2
        """
        envs = [(task.simulator, env) for task in self.shards.tasks for env in range(task.envs)]
        return tuple(self.viewer.render(*each) for each in envs) if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        self.shards.close()

    def _marked(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium pairs each key with flags of the environments that have it, which here is all of them."""
        never = np.zeros(self.num_envs, bool)
        return info | {f"_{name}": ~never for name in info}
