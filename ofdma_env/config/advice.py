"""What to tell someone whose new kind of part needs more than its name."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from ofdma_env.config.options import overlay
from ofdma_env.config.scenario import FAMILIES, Scenario
from ofdma_env.parts.base import leaves_of

Fields = Mapping[str, Any]  # a scenario's, as plain data


def lacking(fields: Fields) -> dict[str, FieldInfo]:
    """The options that have neither a value nor a default, by their full names."""
    found: dict[str, FieldInfo] = {}
    for family in FAMILIES:
        if isinstance(part := fields.get(family), dict):
            declared = FAMILIES[family].variant(part["kind"]).model_fields
            if part.keys() <= declared.keys():  # otherwise one is misspelt, which has a better error
                needed = {name: field for name, field in declared.items() if field.is_required() and name not in part}
                found |= {f"{family}.{name}": field for name, field in needed.items()}
    return found


def _choices(field: FieldInfo) -> list[str]:
    return [leaf for leaf in leaves_of(field.annotation) if isinstance(leaf, str)]


def examples(needed: Mapping[str, FieldInfo]) -> dict[str, Any] | None:
    """A value for each option: the first of its field's `examples` or choices. None if some option has neither."""
    values = {name: field.examples or _choices(field) for name, field in needed.items()}
    return {name: each[0] for name, each in values.items()} if all(values.values()) else None


def _keywords(options: Mapping[str, Any]) -> str:
    """JSON's numbers, lists and text read the same in Python and in TOML."""
    return ", ".join(f"{name.rpartition('.')[2]}={json.dumps(value)}" for name, value in options.items())


def what_is_missing(fields: Fields) -> str:
    """Names all that is `lacking`, says what each option is, and gives values to start from."""
    needed, sentences = lacking(fields), []
    *others, last = needed
    families = dict.fromkeys(name.partition(".")[0] for name in needed)
    kinds = " and ".join(f"{family}={fields[family]['kind']!r}" for family in families)
    listed = f"{', '.join(others)} and {last} are" if others else f"{last} is"
    sentences.append(f"{listed} missing, with no default in {kinds}")
    for name, field in needed.items():
        if meaning := field.description or (_choices(field) and f"chosen from {', '.join(_choices(field))}"):
            sentences.append(f"{name} is {meaning}")
    if values := examples(needed):
        own = any(FAMILIES[family].variant(fields[family]["kind"]).reads_files for family in families)
        short = [name.partition(".")[2] for name in values]
        if len(set(short)) < len(short):  # two parts lack options of one name, so each gets its own table
            tables = {family: {"kind": fields[family]["kind"]} for family in families}
            for name, value in values.items():
                tables[name.partition(".")[0]][name.partition(".")[2]] = value
            values = tables
        sentences.append(f"Add{' what is true of your file' * own}, for example: {_keywords(values)}")
    return ". ".join(sentences)


def _fits(fields: Fields, family: str, kind: str) -> dict[str, Any] | None:
    """The example options with which this kind of part can be put into a scenario, or None if it cannot."""
    changed = overlay(fields, {family: kind})
    if (values := examples(lacking(changed))) is None:
        return None
    try:
        Scenario.model_validate(overlay(changed, values))
    except ValidationError:
        return None
    return values


def where_it_works(base: Fields, fields: Fields, named: Mapping[str, Fields]) -> str:
    """If a new kind in `fields` does not go with `base` at all: a sentence with a `named` scenario where it does."""
    for family in (family for family in FAMILIES if isinstance(fields[family], dict)):  # the others read files
        if (kind := fields[family]["kind"]) == base[family]["kind"]:
            continue
        variant = FAMILIES[family].variant(kind)
        if variant.reads_files or not variant.shipped() or _fits(base, family, kind) is not None:
            continue
        # Those that have this kind already come first.
        for name in sorted(named, key=lambda name: named[name].get(family, {}).get("kind") != kind):
            if (values := _fits(named[name], family, kind)) is not None:
                example = f'make_scenario("{name}", {_keywords({family: kind} | values)})'
                return f". To start from a scenario that suits {family}={kind!r}: {example}"
    return ""
