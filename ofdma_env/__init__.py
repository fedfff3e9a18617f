"""An OFDMA cell behind the Gymnasium API. Importing this package registers the `OFDMA/` environments."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from ofdma_env.config.presets import CUSTOM
from ofdma_env.config.shifts import all_presets as _presets
from ofdma_env.errors import InputError

if TYPE_CHECKING:
    from ofdma_env.config.resolve import make_scenario, save_scenario
    from ofdma_env.config.scenario import Cell, Csi, Fading, Link, Scenario, Traffic
    from ofdma_env.numerics.draws import Draws
    from ofdma_env.parallel import parallel_env
    from ofdma_env.parts.objective.utility import Utility
    from ofdma_env.spaces.rates import preview, slot_rates
    from ofdma_env.wrappers import SequentialAction

__all__ = [
    "Cell",
    "Csi",
    "Draws",
    "Fading",
    "InputError",
    "Link",
    "Scenario",
    "SequentialAction",
    "Traffic",
    "Utility",
    "make_scenario",
    "parallel_env",
    "preview",
    "save_scenario",
    "slot_rates",
]

# These load Numba and pydantic, so they are imported on first use.
_LAZY = {
    "Draws": "numerics.draws",
    **dict.fromkeys(["Cell", "Csi", "Fading", "Link", "Scenario", "Traffic"], "config.scenario"),
    "SequentialAction": "wrappers",
    "Utility": "parts.objective.utility",
    "make_scenario": "config.resolve",
    "parallel_env": "parallel",
    "preview": "spaces.rates",
    "save_scenario": "config.resolve",
    "slot_rates": "spaces.rates",
}


def __getattr__(name: str) -> Any:
    if name == "nr":
        return importlib.import_module(f"{__name__}.nr")
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


for _id in [*_presets(), CUSTOM]:
    gymnasium.register(
        _id,
        entry_point="ofdma_env.env:OfdmaEnv",
        vector_entry_point="ofdma_env.vector:OfdmaVectorEnv",
        kwargs={"scenario": _id},
    )
