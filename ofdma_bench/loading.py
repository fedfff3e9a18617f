"""From whatever a user calls a policy to the `Policy` protocol."""

import hashlib
import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import numpy as np

from ofdma_baselines import Policy, make_policy
from ofdma_baselines.registry import baselines
from ofdma_env.errors import InputError, unknown
from ofdma_env.scenario import Scenario

# The shipped agents, with a training seed other than 0 as in "pretrained-1".
PRETRAINED = re.compile(r"pretrained(-\d+)?")
FILE_MODULE = "_ofdma_policy_"
Kind = Literal["baseline", "agent", "code"]


class FunctionPolicy:
    """A function from the default observation to the default action."""

    action, observation = "assignment", "flat"

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        pass

    def act(self, observation: Any) -> Any:
        return self.function(observation)


class ModelPolicy:
    """A Stable-Baselines3 model, played without exploration. Its spaces show which modes it was trained in."""

    def __init__(self, model: Any) -> None:
        self.model, self.state = model, None
        self.observation = "dict" if model.observation_space.shape is None else "flat"
        self.action = "assignment" if hasattr(model.action_space, "nvec") else "continuous"

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.state = None
        if self.action != "continuous":
            self.action = "assignment" if self.model.action_space.nvec[0] == scenario.users else "joint"
        if self.observation != "flat":
            self.observation = "raw" if self.model.observation_space["gain"].dtype == np.float64 else "dict"

    def act(self, observation: Any) -> Any:
        action, self.state = self.model.predict(observation, state=self.state, deterministic=True)
        return action


def policy_name(source: Any) -> str:
    """What to call a policy in a table."""
    if isinstance(source, str | os.PathLike):
        return str(source)
    name = getattr(source, "name", None) or getattr(source, "__name__", None)
    return name if isinstance(name, str) else type(source).__name__


def source_kind(source: str) -> Kind:
    """A baseline's name wins over a folder of that name, which can be given as ./name."""
    if source in baselines():
        return "baseline"
    if PRETRAINED.fullmatch(source) or source.lower().endswith(".zip") or os.path.isdir(source):
        return "agent"
    if source.endswith(".py"):
        raise InputError(f"name the policy inside the file too, as in {source}:MyPolicy")
    if ":" in source:
        return "code"
    if os.sep in source or "/" in source or os.path.exists(source):
        raise InputError(f"{source} is not a trained agent's folder, a .zip file or file.py:Object")
    raise unknown("policy", source, [*baselines(), "pretrained"])


def load_policy(source: Any, allow_pickle: bool = False) -> Policy:
    """From a baseline's name, `file.py:Object`, `module:Object`, an agent, a policy or its class, or a function."""
    name = policy_name(source)
    if isinstance(source, str | os.PathLike):
        kind = source_kind(name)
        if kind == "baseline":
            return make_policy(name)
        if kind == "agent":
            return _load_agent(name, allow_pickle)
        source = _find(*name.rsplit(":", 1))
    if inspect.isclass(source):
        try:
            source = source()
        except (Exception, SystemExit) as error:
            raise InputError(f"could not create {name} with no arguments: {describe(error)}") from error
    if hasattr(source, "act"):
        missing = [part for part in ("action", "observation", "reset") if not hasattr(source, part)]
        if missing:
            raise InputError(
                f"the policy {name} lacks {' and '.join(missing)}: it needs action, observation, reset, act"
            )
        return source
    if hasattr(source, "predict") and hasattr(source, "action_space"):
        return ModelPolicy(source)
    if callable(source):
        return FunctionPolicy(source)
    raise InputError(f"{name} is no policy: expected a name, an object with act(), an SB3 model or a function")


def describe(error: BaseException) -> str:
    """An exception on one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def _load_agent(source: str, allow_pickle: bool) -> Policy:
    if source.lower().endswith(".zip") and not os.path.isdir(source):
        if not os.path.isfile(source):
            raise InputError(f"no such model file: {source}")
        if not allow_pickle:
            raise InputError(
                f"{source} is a Stable-Baselines3 archive, and loading one unpickles it, which can run any code. "
                "If you trust it, add --allow-pickle"
            )
    try:
        return importlib.import_module("ofdma_agents").load_agent(source, allow_pickle=allow_pickle)
    except ModuleNotFoundError as error:
        if (error.name or "").split(".")[0] not in ("torch", "stable_baselines3", "safetensors"):
            raise InputError(f"could not load {source}: {describe(error)}") from error
        raise InputError(
            f'trained agents need {error.name}. In your clone of ofdma-env, run: pip install ".[agents]"'
        ) from error


def _find(where: str, name: str) -> Any:
    if where.endswith(".py") and not Path(where).is_file():
        raise InputError(f"no such policy file: {where}")
    try:
        module = _run_file(Path(where).resolve()) if where.endswith(".py") else _import(where)
    except (Exception, SystemExit) as error:
        raise InputError(f"could not import {where}: {describe(error)}") from error
    if not hasattr(module, name):
        raise unknown(f"object in {where}", name, [key for key in vars(module) if not key.startswith("_")])
    return getattr(module, name)


def _import(name: str) -> ModuleType:
    if os.getcwd() not in sys.path:  # an installed command does not look in the working folder
        sys.path.append(os.getcwd())
    return importlib.import_module(name)


def _run_file(path: Path) -> ModuleType:
    """Run under a private name, so that a file called random.py or agents.py shadows nothing."""
    source = path.read_bytes()
    name = f"{FILE_MODULE}{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    if str(path.parent) not in sys.path:  # for the file's own imports
        sys.path.append(str(path.parent))
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module
