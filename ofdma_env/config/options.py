"""Laying options over a scenario's fields, which are plain dicts until they are validated."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np

from ofdma_env.config.scenario import FAMILIES, Scenario
from ofdma_env.discovery import load_plugins
from ofdma_env.errors import InputError, unknown
from ofdma_env.files.text import absolute
from ofdma_env.parts.base import Part, as_tuple, spelt
from ofdma_env.parts.cell.base import Cell

MODES = ("action", "observation", "reward", "credit", "layers", "render_mode")
DEEPEST = 8
# Where the number of subchannels waits while a new trace is read, in case that is wideband and has none.
EARLIER_SUBCHANNELS = "subchannels before the trace"
# Is true while nobody has given recorded traffic a buffer, so that the one it has is a default or another kind's.
OPEN_BUFFER = "the buffer is open"


def plain(value: Any, depth: int = 0) -> Any:
    """A copy made of dicts, lists, text and Python numbers."""
    if depth > DEEPEST:
        raise InputError("an option is nested too deeply")
    if isinstance(value, Part):
        return value.model_dump()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {name: plain(item, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    return value


def respelt(options: Mapping[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """The options under their known names, in whatever letter case they came."""
    names, result = list(known), {}
    for name, value in options.items():
        if not isinstance(name, str):
            raise InputError(f"an option's name must be text, got {name!r:.80}")
        if spelt(name, names) in result:
            raise InputError(f"the option {name!r} is given twice")
        result[spelt(name, names)] = value
    return result


def overlay(base: Mapping[str, Any], options: Mapping[str, Any], folder: str = "") -> dict[str, Any]:
    """The fields `base` with `options` laid over them. A path in the options is relative to `folder`."""
    fields, options = plain(base), respelt(plain(options), Scenario.model_fields)
    for family in FAMILIES:
        default = Scenario.model_fields[family].default
        if family not in fields and isinstance(default, str):
            fields[family] = {"kind": default}
    changes = {family: _as_table(family, options.pop(family)) for family in FAMILIES if family in options}
    sizes = {name: options.pop(name) for name in Scenario.model_fields if name in options}
    for name in [name for name in options if "." in name]:
        family, _, field = name.partition(".")
        if spelt(family, FAMILIES) not in FAMILIES:
            raise unknown("part", family, FAMILIES)
        changes.setdefault(spelt(family, FAMILIES), {})[spelt(field, ["kind"])] = options.pop(name)

    if reads_files("fading", _kind("fading", fields, changes)) and not reads_files(
        "fading", _kind("fading", fields, {})
    ):
        # A trace has its own path loss, which the base's cell would multiply.
        cell = fields.get("cell", {})
        network = "kind" in cell and cast(type[Cell], Cell.variant(cell["kind"])).network
        kept = {name: cell[name] for name in ["backhaul_delay"] if name in cell}
        fields["cell"] = {"kind": "fixed-sites", **kept} if network else {"kind": "fixed"}
    kinds = {family: kind for family in FAMILIES if (kind := _kind(family, fields, changes)) is not None}
    for name, value in options.items():
        family, field = _owner(name, kinds)
        changes.setdefault(family, {})[field] = value
    sites = fields.get("cell", {}).get("sites")
    for family, change in changes.items():
        change = respelt(change, FAMILIES[family].variant(kinds[family]).model_fields) | {"kind": kinds[family]}
        if reads_files(family, kinds[family]):
            _change_path(fields, family, change, folder)
            if family == "traffic" and ("buffer" in change or change["kind"] != fields[family]["kind"]):
                fields[OPEN_BUFFER] = "buffer" not in change
        fields[family] = _merge(family, fields.get(family, {}), change)
    counts = sites, fields.get("cell", {}).get("sites"), fields.get("users")
    if all(type(count) is int and count > 0 for count in counts) and fields["users"] % sites == 0:
        # Each site keeps its number of users.
        fields["users"] = fields["users"] // sites * fields["cell"]["sites"]
    each_site = changes.get("cell", {}).get("users_per_site")
    if isinstance(each_site, list) and each_site and all(type(count) is int for count in each_site):
        fields["users"] = sum(each_site)
    return fields | sizes


def _as_table(family: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, str | dict):
        raise InputError(f"{family} must be a kind or a table of options, got {value!r:.80}")
    return {"kind": value} if isinstance(value, str) else respelt(value, ["kind"])


def _kind(family: str, fields: dict[str, Any], changes: dict[str, Any]) -> str | None:
    """The kind that a part will have, or None if nothing mentions the part."""
    if family not in fields and family not in changes:
        return None
    part, variants = fields.get(family, {}) | changes.get(family, {}), FAMILIES[family].variants
    if "kind" not in part:
        raise InputError(f"{family} needs a kind: {', '.join(sorted(variants))}")
    if not isinstance(part["kind"], str) or part["kind"] not in variants:
        load_plugins()
    kind = spelt(part["kind"], variants)
    FAMILIES[family].variant(kind)
    return str(kind)


def reads_files(family: str, kind: str | None) -> bool:
    return kind is not None and FAMILIES[family].variant(kind).reads_files


def _change_path(fields: dict[str, Any], family: str, change: dict[str, Any], folder: str) -> None:
    """Make a new path absolute, and forget what described the channel that it replaces."""
    if "path" in change:
        change["path"] = [
            absolute(path, folder) if isinstance(path, str) else path for path in as_tuple(change["path"])
        ]
        if change["path"] != list(fields.get(family, {}).get("path", [])):
            fields.get(family, {}).pop("sha256", None)
            if family == "fading" and "subchannels" in fields:
                fields[EARLIER_SUBCHANNELS] = fields["subchannels"]
            for size in ("users", "subchannels") if family == "fading" else ():
                fields.pop(size, None)


def _merge(family: str, old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """A part with changes. A new kind keeps the old values of the fields that both kinds have."""
    variant = FAMILIES[family].variant(new["kind"])
    if old.get("kind") == new["kind"]:
        return old | new
    kept = {name: value for name, value in old.items() if name in variant.model_fields}
    for name, value in kept.items():
        if name in FAMILIES[family].variant(old["kind"]).per_user_fields() and name not in variant.per_user_fields():
            kept[name] = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
    return kept | new


def _owner(option: str, kinds: dict[str, str]) -> tuple[str, str]:
    """The part that has this option, and the option's proper name."""
    known = {family: FAMILIES[family].variant(kind).model_fields.keys() - {"kind"} for family, kind in kinds.items()}
    owners = [(family, spelt(option, names)) for family, names in known.items() if spelt(option, names) in names]
    if len(owners) == 1:
        return owners[0]
    if owners:
        raise InputError(f"the option {option!r} is ambiguous: write {' or '.join(map('.'.join, owners))}")
    if option.lower() in ("base", "format"):
        raise InputError(f"{option!r} belongs at the top of a scenario file or dict")
    if option.lower() in MODES:
        stated = ", or let the policy state it" if option.lower() in ("action", "observation", "layers") else ""
        raise InputError(f"{option!r} is not part of a scenario: give it to gym.make{stated}")
    needs = [
        f"{family}={kind!r}"
        for family, parts in FAMILIES.items()
        for kind, variant in parts.variants.items()
        if option in variant.model_fields and option != "kind"
    ]
    if needs:
        raise InputError(f"the option {option!r} needs {' or '.join(needs)}")
    raise unknown("option", option, set().union(Scenario.model_fields, *known.values(), MODES[:4], ["base"]))
