"""Every pair of parts from two families, in a small scenario. The tests play them, and the manual shows which exist."""

import itertools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_env import InputError, Scenario, make_scenario
from ofdma_env.config.scenario import FAMILIES
from scenario_text import code, table

USERS, SITES, SUBCHANNELS, SLOTS = 3, 2, 3, 6
# What each kind needs besides its defaults, to suit those sizes. The first of a family fills in for a pair.
OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "cell": {
        "fixed": {"gain_db": [12, 18, 24]},
        "calibrated": {"quantiles_db": [10, 25]},
        "macro": {"extra_loss_db": 25},
        "hexagonal": {"sites": SITES, "extra_loss_db": 25},
        "fixed-sites": {"sites": SITES, "gain_db": [[22, 5], [18, 12], [9, 20]]},
        "placed-sites": {"site_positions": [[0, 0], [400, 100]], "extra_loss_db": 25},
    },
    "fading": {"delay-line": {"profile": "equal", "taps": 3, "doppler": 30}, "trace": {"unit": "gain"}},
    "csi": {
        "perfect": {},
        "noisy": {"noise_variance": 3},
        "pilot": {"pilot_snr_db": 10},
        "predicted": {"pilot_snr_db": 10},
        "cqi": {"cqi_delay": 1},
        "subband-cqi": {"cqi_delay": 1, "cqi_period": 2},
    },
    "budget": {kind: {"power": 3} for kind in ("total", "per-user", "average-total", "average-per-user")}
    | {"power-levels": {"power": 1}},
    "link": {"shannon": {}, "staircase": {}, "goodput": {}, "nr": {}, "transport-block": {"ack_delay": 2}},
    "traffic": {
        "full-buffer": {},
        "packets": {"offered_rate": 3e5, "packet_bits": 200, "deadline": 3},
        "flows": {"offered_rate": 2e5, "frame_rate": 700, "jitter": 0, "delay_budget": 3e-3},
        "trace": {"columns": ["size", "until-next"], "size_unit": "bit", "time_unit": "ms", "delay_budget": 3e-3},
    },
    "objective": {"alpha-fair": {}, "proportional": {}},
}
Variant = tuple[str, str]  # a family and a kind


def variants(options: dict[str, dict[str, Any]]) -> list[Variant]:
    return [(family, kind) for family in options for kind in options[family]]


def pairs(options: dict[str, dict[str, Any]] = OPTIONS) -> list[tuple[Variant, Variant]]:
    return [(one, other) for one, other in itertools.combinations(variants(options), 2) if one[0] != other[0]]


def combined(pair: tuple[Variant, Variant], folder: Path, options: dict[str, dict[str, Any]] = OPTIONS) -> Scenario:
    """The scenario that has this pair, or an `InputError`. Recordings are written to `folder`."""
    kinds = {family: next(iter(options[family])) for family in options}
    if ("csi", "subband-cqi") in pair:
        kinds["link"] = "transport-block"
    parts = {family: {"kind": kind, **options[family][kind]} for family, kind in (kinds | dict(pair)).items()}
    if parts["fading"]["kind"] == "trace":
        sites = SITES if FAMILIES["cell"].variant(parts["cell"]["kind"]).network else 1
        path, shape = folder / f"gains-{sites}.npy", (SLOTS, USERS, sites, SUBCHANNELS)
        np.save(path, np.random.default_rng(0).uniform(0.5, 1.5, shape).squeeze())
        parts["fading"] |= {"path": path, "axes": ["slot", "user", *["site"] * (sites > 1), "subchannel"]}
    if parts["traffic"]["kind"] == "trace":
        (path := folder / "frames.csv").write_text("300,1\n150,2\n400,1\n")
        parts["traffic"] |= {"path": path}
    sizes = {"users": USERS, "subchannels": SUBCHANNELS, "slots": SLOTS, "tone_spacing": 180e3, "slot_duration": 1e-3}
    return make_scenario(sizes | parts)


def refusals() -> dict[tuple[Variant, Variant], str]:
    """Each pair that does not exist, and the reason that the scenario itself gives."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for pair in pairs():
            try:
                combined(pair, Path(folder))
            except InputError as error:
                found[pair] = str(error)
    return found


def tables() -> list[str]:
    """For the manual: what each kind goes with, and why not with the rest."""
    refused, rows = refusals(), []
    barred = {*refused, *(pair[::-1] for pair in refused)}
    for family, kind in variants(OPTIONS):
        row = [f"{family} {code(kind)}"]
        for other in OPTIONS:
            out = [code(each) for each in OPTIONS[other] if ((family, kind), (other, each)) in barred]
            row.append("" if other == family else f"not {', '.join(out)}" if out else "all")
        rows.append(row)
    reasons: dict[str, list[str]] = {}
    for (one, other), reason in refused.items():
        reasons.setdefault(reason, []).append(f"{code(one[1])} with {code(other[1])}")
    return [
        table(["this kind goes with", *OPTIONS], rows),
        table(["refused", "the error says"], [["; ".join(named), reason] for reason, named in reasons.items()]),
    ]
