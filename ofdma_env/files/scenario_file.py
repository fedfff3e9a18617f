"""A scenario's fields to and from TOML and JSON."""

import json
import os
import re
import tomllib
from collections import Counter
from typing import Any

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.files.text import decode, line_of, read_bytes, suffix

# The version of the file format. A file that states none is of version 1.
FORMAT = 1
SUFFIXES = (".toml", ".json")


def read_fields(path: str) -> tuple[dict[str, Any], str]:
    """What the file says, and its text."""
    _check_suffix(path)
    data = read_bytes(path, limits.SCENARIO_BYTES)
    try:
        text = decode(data)
        fields = tomllib.loads(text) if suffix(path) == ".toml" else json.loads(text, object_pairs_hook=once_each)
    except ValueError as error:
        raise InputError(f"{path} is not valid {suffix(path)[1:].upper()}: {error}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    if not isinstance(fields, dict) or not fields:
        raise InputError(f'{path} must hold a table of options, such as base = "OFDMA/DownlinkSmall-v0"')
    return fields, text


def check_format(version: object) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"format: expected the whole number {FORMAT}, got {version!r:.80}")
    if version > FORMAT:
        raise InputError(f"format: {version} is newer than the {FORMAT} that this version reads; upgrade ofdma-env")


def line_at_fault(text: str, message: str) -> int | None:
    """The one line that holds the option, or else the unknown name, with which an error's message begins."""
    names = re.match(r"(?:(?:\w+\.)?([a-z_]\w*)[.\d]*: )?(?:unknown [^']*(?:'[^']*' )?'([^']+)'\.)?", message)
    for name in filter(None, reversed(names.groups() if names else ())):
        found = list(re.finditer(rf"(?im)^[^#\n]*?(?<![\w-]){re.escape(name)}(?![\w-])", text))
        if len(found) == 1:
            return line_of(text, found[0].end())
    return None


def write_fields(fields: dict[str, Any], path: str) -> None:
    """`fields` is JSON data with one level of tables."""
    _check_suffix(path)
    fields = {"format": FORMAT} | fields
    if suffix(path) == ".json":
        text = json.dumps(fields, indent=2)
    else:
        tables = {name: value for name, value in fields.items() if isinstance(value, dict)}
        text = _toml_lines({name: value for name, value in fields.items() if name not in tables}, "\n")
        text += "".join(f"\n\n[{name}]\n" + _toml_lines(table, "\n") for name, table in tables.items())
    try:
        with open(path, "w", encoding="utf-8", newline="\n") as file:
            file.write(text + "\n")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def relative(path: str, folder: str) -> str:
    """`path` as a file in `folder` should name it."""
    same_drive = os.path.splitdrive(path)[0] == os.path.splitdrive(folder)[0]
    return (os.path.relpath(path, folder) if same_drive else path).replace(os.sep, "/")


def _check_suffix(path: str) -> None:
    if suffix(path) not in SUFFIXES:
        raise InputError(f"a scenario file's name must end in .toml or .json, got {path}")


def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. By itself, `json` would keep the last of two values in silence."""
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{name!r} is given twice")
    return dict(pairs)


def _toml_lines(table: dict[str, Any], between: str) -> str:
    return between.join(
        f"{name if name.isascii() and name.isidentifier() else _toml(name)} = {_toml(value)}"
        for name, value in table.items()
    )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + _toml_lines(value, ", ") + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    # TOML spells numbers, flags and text as JSON does, but it has no null.
    return json.dumps("none" if value is None else value, ensure_ascii=False)
