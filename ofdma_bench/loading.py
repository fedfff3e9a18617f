"""From whatever a user calls a policy to the `Policy` protocol."""

import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ofdma_baselines import Policy, make_policy
from ofdma_env.errors import InputError, unknown
from ofdma_env.scenario import Scenario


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


def load_policy(source: Any) -> Policy:
    """From a baseline's name, `file.py:Object`, `module:Object`, a policy or its class, a model, or a function."""
    name = policy_name(source)
    if isinstance(source, str | os.PathLike):
        if name.endswith(".py"):
            raise InputError(f"name the policy inside the file too, as in {name}:MyPolicy")
        if ":" not in name:
            return make_policy(name)
        source = _find(*name.rsplit(":", 1))
    if inspect.isclass(source):
        try:
            source = source()
        except Exception as error:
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


def _find(where: str, name: str) -> Any:
    if where.endswith(".py") and not Path(where).is_file():
        raise InputError(f"no such policy file: {where}")
    try:
        module = _run_file(Path(where).resolve()) if where.endswith(".py") else _import(where)
    except Exception as error:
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
    name = f"_ofdma_policy_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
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
