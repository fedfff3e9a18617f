"""An OFDMA cell behind the Gymnasium API. Importing this package registers the `OFDMA/` environments."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from ofdma_env.errors import InputError
from ofdma_env.presets import presets as _presets

if TYPE_CHECKING:
    from ofdma_env.resolve import make_scenario
    from ofdma_env.scenario import Scenario

__all__ = ["InputError", "Scenario", "make_scenario"]

# These load Numba and pydantic, so they are imported on first use.
_LAZY = {"Scenario": "scenario", "make_scenario": "resolve"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


for _id in _presets():
    gymnasium.register(
        _id,
        entry_point="ofdma_env.env:OfdmaEnv",
        vector_entry_point="ofdma_env.vector:OfdmaVectorEnv",
        kwargs={"scenario": _id},
    )
