"""Finding the modes in which the environment, with the user's wrappers, has exactly a model's spaces."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import spaces

from ofdma_agents.adapter.filters import Filter, find_filters
from ofdma_agents.adapter.sites import WrappedSites
from ofdma_env.api.basics import InputError, describe
from ofdma_env.api.scenarios import Scenario
from ofdma_env.api.simulation import DECODERS, MODES, OBSERVERS, Sites, task_reward
from ofdma_env.env import OfdmaEnv

Wrap = Callable[[Any], Any]  # of a Gymnasium environment, or of a PettingZoo one for a site's policy
WRAP = "wrap= (--wrap FILE.py:function)"


class Match(NamedTuple):
    modes: dict[str, str]
    env: Any  # one that was made to look at its spaces
    observer: Any  # beneath the wrappers
    filters: list[Filter]
    assumptions: list[str]


def wrapped(env: OfdmaEnv, wrap: Wrap) -> gymnasium.Env[Any, Any]:
    """What the user's `wrap` makes of this environment."""
    modes = ", ".join(f"{name}={env.task.modes[name]!r}" for name in ("action", "observation"))
    outer = _applied(wrap, env, f"an environment with {modes}")
    if not isinstance(outer, gymnasium.Env) or outer.unwrapped is not env:
        got = "another environment" if isinstance(outer, gymnasium.Env) else type(outer).__name__
        raise InputError(f"wrap must return the environment that it is given, inside Gymnasium wrappers, got {got}")
    return outer


def wrapped_sites(env: OfdmaEnv, wrap: Wrap, observation: str, reward: str) -> WrappedSites:
    """What the user's `wrap` makes of this environment's sites, which it gets as `parallel_env` would give them."""
    try:
        from ofdma_env.parallel import as_parallel
    except ImportError as error:
        raise InputError(f"the wrap of a site's policy is given a parallel_env, and {error}") from None
    base = as_parallel(env, observation, reward)
    what = f"the sites' PettingZoo environment with action={env.task.modes['action']!r}, observation={observation!r}"
    return _applied(lambda inner: WrappedSites(inner, wrap(inner)), base, what)


def modes_beneath(scope: str, action: str, observation: str, reward: str) -> dict[str, Any]:
    """The keywords of the central environment. Beneath sites, its observation is their `state()`."""
    if scope == "site":
        return {"action": action, "observation": "flat", "reward": task_reward(reward)}
    return {"action": action, "observation": observation, "reward": reward}


def _applied(wrap: Wrap, env: Any, what: str) -> Any:
    try:
        return wrap(env)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"wrap failed on {what}: {describe(error)}") from error


def find_match(
    model: Any, name: str, scenario: Scenario, known: Mapping[str, str], wrap: Wrap | None, statistics: Any
) -> Match:
    """Modes that are not `known` are tried in turn, the defaults first."""
    if statistics and find_filters(statistics.observation_space, model.observation_space, None) is None:
        raise InputError(
            f"these VecNormalize statistics are not {name}'s: they are of {show(statistics.observation_space)}, and it "
            f"observes {show(model.observation_space)}"
        )
    matches: list[Match] = []
    tried = []
    scopes = [known["scope"]] if "scope" in known else list(scenario.scopes)
    scopes = ["site"] if known.get("reward") == "difference" else scopes
    for scope, observation in itertools.product(
        scopes, [known["observation"]] if "observation" in known else MODES["observation"]
    ):
        if matches and matches[0].modes["scope"] != scope:
            break
        # `features` holds all of `dict`, so it is tried only if the model needs more. A site has none.
        if (matches or scope == "site") and observation not in OBSERVERS and "observation" not in known:
            continue
        for action in [known["action"]] if "action" in known else DECODERS:
            modes = {"action": action, "observation": observation, "reward": known.get("reward", "utility")}
            base = OfdmaEnv(scenario, render_mode="rgb_array", **modes_beneath(scope, **modes))
            env: Any = Sites(base.task, observation) if scope == "site" else base
            observer = env.observer if scope == "site" else base.task.observer
            try:
                if wrap is not None and scope == "site":
                    env = wrapped_sites(base, wrap, observation, modes["reward"])
                elif wrap is not None:
                    env = wrapped(base, wrap)
            except InputError as error:
                tried.append((0, str(error)))
                continue
            filters = find_filters(env.observation_space, model.observation_space, statistics)
            acts = env.action_space == model.action_space
            if acts and filters is not None:
                matches.append(Match(modes | {"scope": scope}, env, observer, filters, []))
                break
            tried.append((1 + acts + (filters is not None), _mismatch(model, name, env, acts, filters is not None)))
    if not matches:
        raise InputError(max(tried, key=lambda each: each[0])[1])
    match = matches[0] if len(matches) == 1 else _choose_observation(matches, name)
    if statistics and statistics.observation_space not in (match.env.observation_space, model.observation_space):
        raise InputError(f"these VecNormalize statistics are of {show(statistics.observation_space)}, not {name}'s")
    return match


def _choose_observation(matches: list[Match], name: str) -> Match:
    """Wrappers can give several observation modes one space. What they then show tells whether that matters."""
    shown = {}
    for match in matches:
        try:
            space, first = match.env.observation_space, match.env.reset(seed=0)[0]
            first = first[0] if isinstance(match.env, WrappedSites) else first
            shown[match.modes["observation"]] = match, np.asarray(spaces.flatten(space, first))
        except Exception:  # the wrappers were written for another mode
            continue
    if not shown:
        return matches[0]  # it will fail again when it is played, with the cause
    mode, (match, first) = next(iter(shown.items()))
    others = [other for other, (_, seen) in shown.items() if not np.array_equal(first, seen)]
    if others and mode != "flat":
        raise InputError(
            f"with these wrappers, {name} fits the observation modes {' and '.join(shown)}: say which it was trained "
            "on, with observation= (--observation)"
        )
    if others:
        match.assumptions.append(
            f"its wrappers get the default observation, flat, though they also fit {' and '.join(others)}. "
            "Say which with observation= (--observation)"
        )
    return match


def _mismatch(model: Any, name: str, env: Any, acts: bool, sees: bool) -> str:
    kinds = ["observation"] * (not sees) + ["action"] * (not acts)
    pairs = [(kind, *(show(getattr(each, f"{kind}_space")) for each in (model, env))) for kind in kinds]
    both = "; ".join(
        f"its {kind} space is {own}, and the environment's is {other}{' with other bounds' * (own == other)}"
        for kind, own, other in pairs
    )
    return (
        f"{name} was trained on other spaces than this scenario has: {both}. Check the scenario's id and sizes. If it "
        f"was trained under wrappers, give them with {WRAP}"
    )


def show(space: Any) -> str:
    """A space in a few words. Gymnasium's own text lists every bound."""
    if isinstance(space, spaces.Box) and space.low.size:
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape}, {space.dtype})"
    if isinstance(space, spaces.MultiDiscrete):
        counts = dict(zip(*np.unique(space.nvec, return_counts=True), strict=True))
        return f"MultiDiscrete({' + '.join(f'[{choices}] * {count}' for choices, count in counts.items()):.100})"
    if isinstance(space, spaces.Dict):
        return f"Dict({', '.join(f'{name}: {show(part)}' for name, part in space.items()):.300})"
    return " ".join(str(space).split())[:200]
