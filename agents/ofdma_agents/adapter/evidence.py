"""What a model shows about the environment that it was trained in."""

import inspect
import threading
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers

from ofdma_baselines import PriorityAction
from ofdma_env.api.simulation import Task

# These change neither what a model sees nor what its actions do. They go by name, so that torch is not imported.
HARMLESS = {
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "RecordEpisodeStatistics"),
    *("NormalizeReward", "RecordVideo", "RenderCollection", "HumanRendering"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}
SUPERSUIT = "SB3VecEnvWrapper"
_ASKING = threading.Lock()  # the pipe to a worker carries one question at a time


class Evidence(NamedTuple):
    """Wrappers are innermost first. `modes` is empty if the environment is out of sight, as it is for a zip."""

    modes: dict[str, str]
    wrappers: list[gymnasium.Wrapper[Any, Any, Any, Any]]
    vec_wrappers: list[Any]
    unseen: bool  # it has, or may have, wrappers that matter and cannot be listed
    helps: tuple[str, ...] = ()  # that a batch gives with no wrapper


def wrappers_of(env: Any) -> list[gymnasium.Wrapper[Any, Any, Any, Any]]:
    """Innermost first."""
    return [*wrappers_of(env.env), env] if isinstance(env, gymnasium.Wrapper) else []


def evidence_of(model: Any) -> Evidence:
    """From the environment that a model in memory still holds, without the wrappers that make no difference."""
    env: Any = getattr(model, "env", None)
    vec_wrappers: list[Any] = []
    while "venv" in getattr(env, "__dict__", ()):
        vec_wrappers.insert(0, env)
        env = env.venv
    unseen = _wrapped_in_workers(env) or any(type(each).__name__ == SUPERSUIT for each in vec_wrappers)
    env = getattr(env, "envs", [env])[0]
    base = getattr(env, "unwrapped", env)
    task = getattr(base, "task", None)
    return Evidence(
        getattr(base, "modes", task.modes | {"scope": "central"}) if isinstance(task, Task) else {},
        [each for each in wrappers_of(env) if not _harmless(each)],
        [each for each in vec_wrappers if not _harmless(each)],
        unseen,
        (PriorityAction.help,) if isinstance(task, Task) and getattr(base, "priorities", None) else (),
    )


def _wrapped_in_workers(envs: Any) -> bool:
    """Ask a `SubprocVecEnv` that is still open and idle."""
    if not getattr(envs, "remotes", None) or envs.closed or envs.waiting:
        return False
    kinds = (gymnasium.ActionWrapper, gymnasium.ObservationWrapper)
    try:
        with _ASKING:
            return any(envs.env_is_wrapped(kind, [0])[0] for kind in kinds)
    except (EOFError, OSError):  # its workers have gone
        return False


def _harmless(wrapper: Any) -> bool:
    return type(wrapper).__name__ in {*HARMLESS, SUPERSUIT} or isinstance(wrapper, gymnasium.RewardWrapper)


def only_flattens(wrapper: Any) -> bool:
    """The `flat` observation is the `dict` one, flattened."""
    return type(wrapper) is wrappers.FlattenObservation


def surely_matters(wrapper: Any, masked: bool) -> bool:
    """Whether the wrapper's type says that it changes observations, actions, or the masks of a model that uses them."""
    changes = isinstance(wrapper, gymnasium.ObservationWrapper | gymnasium.ActionWrapper)
    return changes or (masked and "action_masks" in dir(wrapper))


def arguments_of(wrapper: Any) -> dict[str, Any]:
    """The plain arguments that a wrapper was made with, as far as it has kept them."""
    kept = vars(wrapper) | vars(wrapper).get("_saved_kwargs", {})
    names = inspect.signature(type(wrapper).__init__).parameters
    return {name: kept[name] for name in names if isinstance(kept.get(name), int | float | str | np.generic)}


def samples_in(statistics: Any) -> float:
    """The number of observations that a `VecNormalize` has learned from."""
    moments = statistics.obs_rms
    return min(each.count for each in (moments.values() if isinstance(moments, dict) else [moments]))


def newest_frame(batch: Any, observer: Any) -> Any:
    """The named arrays of the last environment in a stored batch, from the newest frame if they are stacked."""
    if isinstance(observer.space, spaces.Dict):
        shapes: Any = {name: part.shape for name, part in observer.space.items()}
        return {name: batch[name][-1][tuple(slice(-size, None) for size in shapes[name])] for name in shapes}
    return spaces.unflatten(observer.named, batch[-1][-observer.size :])


def is_genuine(frame: Any, observer: Any) -> bool:
    """Whether the environment could have given this observation.

    Any scaling spoils the weights' mean of 1. A site has only some of the weights, but its own number must be whole.
    """
    space, scaled = getattr(observer, "named", observer.space), hasattr(observer, "named")
    inside = all(((space[name].low <= x) & (x <= space[name].high)).all() for name, x in frame.items())
    if "site" in frame:
        number = frame["site"][0] * (len(frame["site_power"]) if scaled else 1)
        return inside and bool(abs(number - np.round(number)) < 1e-3)
    return inside and bool(abs(np.mean(np.exp(frame["weights"]) if scaled else frame["weights"]) - 1) < 1e-3)
