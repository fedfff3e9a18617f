"""The Gymnasium environment."""

from typing import Any

import gymnasium

from ofdma_env.config.resolve import ScenarioLike, make_scenario
from ofdma_env.config.scenario import Scenario
from ofdma_env.errors import InputError, UnexpectedKeywordError
from ofdma_env.numerics.arrays import Array, one_env
from ofdma_env.numerics.draws import check_seed
from ofdma_env.rendering.viewer import METADATA, Viewer
from ofdma_env.spaces.task import Task


def check_reset_options(options: dict[str, Any] | None) -> None:
    if options:
        raise InputError(f"reset() takes no options, got {list(options)}; give a scenario's options to gym.make")


def scenario_from_keywords(scenario: ScenarioLike, options: dict[str, Any]) -> Scenario:
    """`make_scenario` for a constructor's spare keywords. An unknown one is reported in Python's own words too."""
    if "autoreset_mode" in options:
        raise UnexpectedKeywordError(
            "got an unexpected keyword argument 'autoreset_mode': it is for gym.make_vec, "
            "and goes in vector_kwargs if vectorization_mode is 'sync' or 'async'"
        )
    try:
        return make_scenario(scenario, **options)
    except InputError as error:
        for name in options:
            if f"unknown option {name!r}" in str(error):
                raise UnexpectedKeywordError(f"got an unexpected keyword argument {name!r}: {error}") from None
        raise


def single_info(info: dict[str, Array]) -> dict[str, Any]:
    """The info of a batch of one, without the batch axis."""
    return {name: value[0] if value.ndim > 1 else value.item() for name, value in info.items()}


class OfdmaEnv(gymnasium.Env[Any, Any]):
    """The Gymnasium environment that `gym.make("OFDMA/...")` gives. A step is one scheduling slot.

    docs/scenarios.md describes the modes and their spaces.

    Args:
        scenario: An id, a TOML or JSON file, a dict or a `Scenario`. `gym.make` fills it in from the id.
        action: `assignment` (a user for each subchannel), `joint` (also a power level, and any coding scheme),
            `continuous` (scores and powers from -1 to 1) or `allocation` (users, shares of the slot and watts).
        observation: `flat` (one scaled float32 vector), `dict` (the same numbers as named arrays) or `raw` (named
            float64 arrays in physical units). `features` is `dict` with ratios for each user that help a learner.
        reward: `utility` (the slot's increase of the objective) or `marginal` (the slot's weighted rate). `loss` is
            minus the weighted bits of the packets or frames that are lost.
        layers: How many users may share a subchannel in one slot. More than 1 needs `action="allocation"`.
        credit: Put each subchannel's part in the marginal reward into `info["credit"]`, as `[subchannel]`, or
            `[site, subchannel]` in a network.
        render_mode: None, `rgb_array` or `human`.
        **options: Change the scenario, as in `make_scenario`.

    Attributes:
        scenario: The `Scenario` that is played. After `gym.make` it is `env.unwrapped.scenario`.

    Raises:
        InputError: If a mode or an option is unknown, or the scenario makes no sense.

    >>> import gymnasium as gym
    >>> import ofdma_env
    >>> env = gym.make("OFDMA/DownlinkSmall-v0", observation="raw", users=4)
    >>> observation, info = env.reset(seed=0)
    >>> observation["gain"].shape  # [user, subchannel]
    (4, 16)
    >>> strongest = observation["gain"].argmax(axis=0)
    >>> observation, reward, terminated, truncated, info = env.step(strongest)
    >>> info["rate"].shape, terminated
    ((4,), False)
    >>> env.close()
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike = "OFDMA/DownlinkSmall-v0",
        *,
        action: str = "assignment",
        observation: str = "flat",
        reward: str = "utility",
        layers: int = 1,
        credit: bool = False,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.render_mode, self.viewer = render_mode, Viewer(render_mode)
        self.scenario = scenario_from_keywords(scenario, options)
        self.task = Task(self.scenario, None, action, observation, reward, layers, credit)
        self.action_space = self.task.decoder.space
        self.observation_space = self.task.observer.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: From 0 to `2**64 - 1`. It fixes the users' places, the fading, the noise and the arrivals, whatever
                the actions. With None, the seed follows from the last episode's, or is random if there was none.
            options: Must be None or empty. A scenario's options go to `gym.make`.

        Returns:
            `(observation, info)`. The info has the keys of a step's, with every entry zero.
        """
        check_reset_options(options)
        seed = None if seed is None else check_seed(seed)
        super().reset(seed=seed)
        observation = self.task.reset([seed], self.np_random)
        if self.render_mode == "human":
            self.render()
        return one_env(observation), single_info(self.task.blank_info())

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one slot.

        Args:
            action: One from `action_space`. Power over the budget is scaled down, which sets `info["over_budget"]`.

        Returns:
            `(observation, reward, terminated, truncated, info)`. The last slot sets `terminated`, and `truncated` is
            always False. `info["rate"]` is the slot's `[user]` bit/s, and `info["power"]` its `[user]` watts.

        Raises:
            InputError: If the action has the wrong shape, NaN or an impossible user. The slot is then not played.
            gymnasium.error.ResetNeeded: If no episode is under way.
        """
        observation, reward, info = self.task.step(action)
        if self.render_mode == "human":
            self.render()
        return one_env(observation), reward.item(), self.task.finished, False, single_info(info)

    def preview(self, action: Any) -> Array:
        """What an action would carry in the coming slot if the reports were true, as `ofdma_env.preview` defines that.

        It changes nothing, and uses only what the `raw` observation shows.

        Args:
            action: One from `action_space`, in any mode.

        Returns:
            `[user]` bit/s.

        >>> from ofdma_env.env import OfdmaEnv
        >>> env = OfdmaEnv("OFDMA/StaleCqi-v0")
        >>> observation, info = env.reset(seed=0)
        >>> best = max(range(8), key=lambda user: env.preview([user] * 16).sum())
        >>> env.preview([best] * 16).nonzero()[0].tolist() == [best]
        True
        """
        return self.task.preview(action)[0]

    def action_masks(self) -> Array:
        """Which choices are worth making in the coming slot, in the form that sb3-contrib's `MaskablePPO` takes.

        It is for the `assignment` and `joint` modes. A user is masked out when it has nothing that it can send, or its
        energy store is empty. Every entry of the action keeps a choice, and a masked choice is still a valid action.

        Returns:
            `[sum(action_space.nvec)]` bools, for the choices of the action's first entry, then its second, and so on.

        >>> from ofdma_env.env import OfdmaEnv
        >>> env = OfdmaEnv("OFDMA/Deadline-v0", observation="raw")
        >>> observation, info = env.reset(seed=0)
        >>> allowed = env.action_masks().reshape(16, 8)  # [subchannel, user]
        >>> bool((allowed == (observation["queue"] > 0)).all())
        True
        """
        return self.task.masks()[0]

    def render(self) -> Any:
        """Draw the slot just played: the true gains, the grants, the power and the users' rates.

        Returns:
            A `[height, width, 3]` uint8 picture if `render_mode` is `rgb_array`, and otherwise None.

        >>> from ofdma_env.env import OfdmaEnv
        >>> env = OfdmaEnv("OFDMA/DownlinkSmall-v0", render_mode="rgb_array")
        >>> observation, info = env.reset(seed=0)
        >>> frame = env.render()
        >>> frame.shape[2], frame.dtype.name
        (3, 'uint8')
        """
        return self.viewer.render(self.task.simulator)

    def close(self) -> None:
        """Close the figure, if anything has been drawn."""
        self.viewer.close()
