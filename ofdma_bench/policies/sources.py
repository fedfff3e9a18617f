"""What the name of a policy stands for: a baseline, a trained agent, or an object in the user's code."""

import hashlib
import importlib
import os
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from ofdma_agents.adapter.archive import check_pickle
from ofdma_baselines import Policy
from ofdma_baselines.registry import baselines
from ofdma_env.api.basics import InputError, describe, unknown

# The shipped agents, with a training seed other than 0 as in "pretrained-1", and an edition as in "pretrained@1".
PRETRAINED = re.compile(r"pretrained(-\d+)?(@[1-9])?")
EDITIONS = 2
FILE_MODULE = "_ofdma_policy_"
Kind = Literal["baseline", "agent", "code"]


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


def load_agent(source: str, allow_pickle: bool) -> Policy:
    if source.lower().endswith(".zip") and not os.path.isdir(source):
        check_pickle(source, "model", allow_pickle)
    try:
        return importlib.import_module("ofdma_agents").load_agent(source, allow_pickle=allow_pickle)
    except ModuleNotFoundError as error:
        if (error.name or "").split(".")[0] not in ("torch", "stable_baselines3", "safetensors"):
            raise InputError(f"could not load {source}: {describe(error)}") from error
        raise InputError(
            f'trained agents need {error.name}. In your clone of ofdma-env, run: pip install ".[agents]"'
        ) from error


def find(source: str, what: str) -> Any:
    """The object that `file.py:Object` or `module:Object` names."""
    where, _, name = source.rpartition(":")
    if not where or not name.isidentifier():
        raise InputError(f"name a {what} as file.py:Object or module:Object, got {source!r}")
    if where.endswith(".py") and not Path(where).is_file():
        raise InputError(f"no such {what} file: {where}")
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
