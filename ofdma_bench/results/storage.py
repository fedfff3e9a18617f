"""Reading JSON files that anyone may have written."""

import json
import os
from pathlib import Path
from typing import TypeVar

import pydantic_core
from pydantic import BaseModel, ValidationError

from ofdma_env.api.basics import InputError, one_line
from ofdma_env.api.scenarios import explain

LARGEST_FILE = 16 * 2**20
VERSION = 1

Model = TypeVar("Model", bound=BaseModel)


def read_model(path: Path, model: type[Model], format_name: str) -> Model:
    """Every fault of the file is a one-line `InputError`, to which the caller adds the file's name."""
    if path.is_symlink() or not path.is_file():
        raise InputError("not a regular file")
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"larger than the limit of {LARGEST_FILE // 2**20} MiB")
    try:
        fields = pydantic_core.from_json(data.decode(json.detect_encoding(data)), allow_inf_nan=False)
    except UnicodeError:
        raise InputError("not valid JSON: save it as UTF-8") from None
    except ValueError as error:
        raise InputError(one_line(f"not valid JSON: {error}")) from None
    if not isinstance(fields, dict) or fields.get("format") != format_name:
        raise InputError(f'lacks "format": "{format_name}"')
    if fields.get("version") != VERSION:
        found = one_line(repr(fields.get("version")), 20)
        raise InputError(f"has format version {found}, and this ofdma-env reads version {VERSION}")
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(one_line(explain(error))) from None


def holds_only(path: Path, model: type[BaseModel], format_name: str) -> bool:
    """Whether the file is of this format, and nobody has added a field to it."""
    try:
        return read_model(path, model, format_name).model_dump(exclude_unset=True) == json.loads(path.read_bytes())
    except InputError:
        return False


def result_files(folder: Path) -> dict[str, Path]:
    """Every .json file at any depth, by its relative name. Hidden files and folders are passed over."""
    if folder.is_file():
        return {folder.name: folder.resolve()}
    if not folder.is_dir():
        raise InputError(f"no such folder: {folder}")
    found = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            if name.lower().endswith(".json") and not name.startswith("."):
                found[Path(parent, name).relative_to(folder).as_posix()] = Path(parent, name)
    if not found:
        raise InputError(f"{folder} holds no result files. Make some with: ofdma evaluate POLICY --out {folder}")
    return dict(sorted(found.items()))
