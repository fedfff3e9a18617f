"""From a name and options to a validated scenario."""

import copy
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from ofdma_env import limits
from ofdma_env.errors import InputError, unknown
from ofdma_env.parts.base import Part
from ofdma_env.presets import presets
from ofdma_env.scenario import FAMILIES, Scenario


def make_scenario(scenario: str | Scenario, /, **options: Any) -> Scenario:
    """A named scenario, or a given one, with some options changed.

    An option is a field of the scenario (`users=4`), a field of one of its parts (`alpha=1.0`), or a part
    (`link={"max_snr_db": 20}`, `link="staircase"`).

    >>> make_scenario("OFDMA/Downlink-v0", users=4, alpha=0.0).objective.alpha
    0.0
    """
    if isinstance(scenario, Scenario):
        fields = {name: getattr(scenario, name) for name in Scenario.model_fields}
        return build_scenario(fields, options) if options else scenario
    return build_scenario(preset_fields(scenario, options.get("users")), options)


def preset_id(name: object) -> str:
    """The full id of a named scenario. `ofdma_env:` and `OFDMA/` may be left out."""
    if isinstance(name, str):
        for candidate in (name.removeprefix("ofdma_env:"), f"OFDMA/{name}"):
            if candidate in presets():
                return candidate
    raise unknown("scenario", name, presets())


def preset_fields(name: object, users: object = None) -> dict[str, Any]:
    """A named scenario's fields, with its per-user lists fitted to that many users."""
    preset = presets()[preset_id(name)]
    fields = copy.deepcopy(preset.fields)
    count = fields["users"] if users is None else limits.count("users", users, limits.USERS)
    for family in FAMILIES.keys() & fields.keys():
        part = fields[family]
        for field in part.keys() & set(FAMILIES[family].variant(part["kind"]).per_user_fields()):
            values = part[field] if isinstance(part[field], list) else [part[field]]
            if len(values) > 1:
                values = list(itertools.islice(itertools.cycle(values), count))
            part[field] = [v * (fields["users"] / count) for v in values] if field in preset.shared else values
    return fields


def build_scenario(base: Mapping[str, Any], options: Mapping[str, Any]) -> Scenario:
    """Validate the fields `base` with `options` laid over them."""
    fields = {name: _plain(value) for name, value in base.items()}
    for family in FAMILIES:
        default = Scenario.model_fields[family].default
        if family not in fields and isinstance(default, str):
            fields[family] = {"kind": default}
    for name, value in options.items():
        if name in FAMILIES:
            fields[name] = _merge(name, fields.get(name, {}), _plain(value))
    for name, value in options.items():
        if name not in Scenario.model_fields:
            fields[_owner(name, fields)][name] = _plain(value)
        elif name not in FAMILIES:
            fields[name] = _plain(value)
    try:
        return Scenario.model_validate(fields)
    except ValidationError as error:
        raise explain(error) from None


def explain(error: ValidationError) -> InputError:
    """The first of pydantic's complaints, on one line."""
    first = error.errors()[0]
    where = ".".join(map(str, first["loc"]))
    context = first.get("ctx", {})
    if first["type"] == "literal_error":
        return unknown(where, first["input"], context["expected"].replace(" or ", ", ").replace("'", "").split(", "))
    if first["type"] == "missing":
        return InputError(f"{where} is missing")
    message = str(context["error"]) if "error" in context else f"{first['msg']}, got {first['input']!r:.80}"
    return InputError(f"{where}: {message}" if where else message)


def _plain(value: Any) -> Any:
    """A copy made of dicts, lists and Python numbers."""
    if isinstance(value, Part):
        return value.model_dump()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    return value


def _merge(family: str, old: dict[str, Any], new: Any) -> dict[str, Any]:
    """A part with changes. A new kind keeps the old values of the fields that both kinds have."""
    new = {"kind": new} if isinstance(new, str) else new
    if not isinstance(new, dict):
        raise InputError(f"{family} must be a kind or a table of options, got {new!r:.80}")
    if "kind" not in old | new:
        raise InputError(f"{family} needs a kind: {', '.join(sorted(FAMILIES[family].variants))}")
    variant = FAMILIES[family].variant((old | new)["kind"])
    kept = {name: value for name, value in old.items() if name in variant.model_fields}
    for name, value in kept.items():
        if name in FAMILIES[family].variant(old["kind"]).per_user_fields() and name not in variant.per_user_fields():
            kept[name] = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
    return kept | new


def _owner(option: str, fields: dict[str, Any]) -> str:
    """The part that has this option."""
    owners = {
        name: family
        for family in FAMILIES
        if family in fields
        for name in FAMILIES[family].variant(fields[family]["kind"]).model_fields
        if name != "kind"
    }
    if option in owners:
        return owners[option]
    for family, parts in FAMILIES.items():
        kinds = [kind for kind, variant in parts.variants.items() if option in variant.model_fields]
        if kinds and option != "kind":
            raise InputError(f"the option {option!r} needs {family}={' or '.join(map(repr, kinds))}")
    raise unknown("option", option, [*Scenario.model_fields, *owners, "action", "observation", "reward"])
