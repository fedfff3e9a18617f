"""The variants in the suite `shifted-v0`: an open scenario, its home, with one thing changed.

They are for scoring a policy on what it was not trained on. So they are kept apart from `presets()`, and lists of the
named scenarios leave them out. Like those, they are plain data, and a change to one needs a new `-vN`.
"""

import functools
from typing import Any, NamedTuple

from ofdma_env.config.presets import Preset, presets


class Shift(NamedTuple):
    """`changes` replaces fields of the scenario `home`, or of its parts. `label` is the word that the id adds."""

    home: str
    label: str
    summary: str
    changes: dict[str, Any]

    def preset(self) -> Preset:
        home = presets()[self.home]
        changed = {
            name: home.fields[name] | new if isinstance(new, dict) else new for name, new in self.changes.items()
        }
        return home._replace(summary=self.summary, fields=home.fields | changed)


# Speeds are at a carrier of 2 GHz.
_FAST = "Everyone at 120 km/h", {"fading": {"doppler": 220.0}}
_FAST_MIX = "Speeds from 60 to 120 km/h", {"fading": {"doppler": 110.0, "max_doppler": 220.0}}

_CHANGES: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {
    "Deadline": {
        "Users": ("16 users who share the same load", {"users": 16, "traffic": {"offered_rate": [0.35e6, 0.5e6]}}),
        "Fast": _FAST,
        "Load": ("Half as much traffic again", {"traffic": {"offered_rate": [1.05e6, 1.5e6]}}),
    },
    "StaleCqi": {
        "Users": ("16 users", {"users": 16}),
        "Fast": _FAST_MIX,
        "Profile": ("Long echoes: TDL-B with 1,000 ns", {"fading": {"profile": "tdl-b", "delay_spread": 1000e-9}}),
    },
    "Overhead": {
        "Users": ("12 users", {"users": 12}),  # the most for which the bound counts the overhead
        "Slow": ("Everyone at 3 km/h", {"fading": {"doppler": 5.0}}),
        "Profile": ("A nearly flat band: LTE EPA", {"fading": {"profile": "lte-epa"}}),
    },
    "MultiCell": {
        "Users": ("8 users at each site", {"users": 56}),
        "Fast": _FAST,
        "Sites": ("19 sites", {"users": 76, "cell": {"sites": 19}}),
    },
    "Harq": {
        "Users": ("16 users", {"users": 16}),
        "Fast": _FAST_MIX,
        "Profile": ("Short echoes: TDL-A with 30 ns", {"fading": {"profile": "tdl-a", "delay_spread": 30e-9}}),
    },
    "Xr": {
        "Users": ("10 users, each with the same video", {"users": 10}),
        "Fast": _FAST_MIX,
        "Load": ("Video at 45 Mbit/s", {"traffic": {"offered_rate": 45e6}}),
    },
}

SHIFTS = {
    f"OFDMA/{family}-{label}-v0": Shift(f"OFDMA/{family}-v0", label, *change)
    for family, changes in _CHANGES.items()
    for label, change in changes.items()
}


def families() -> dict[str, list[str]]:
    """The ids of each home's variants."""
    homes = dict.fromkeys(shift.home for shift in SHIFTS.values())
    return {home: [name for name, shift in SHIFTS.items() if shift.home == home] for home in homes}


@functools.cache
def all_presets() -> dict[str, Preset]:
    """Every named scenario and every variant, by id."""
    return presets() | {name: shift.preset() for name, shift in SHIFTS.items()}
