"""The files that a policy or its `wrap` says that it loads, such as weights."""

import functools
import hashlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ofdma_bench.results.records import LONGEST_NAME, MOST_FILES, LoadedFile, digest_of
from ofdma_env.api.basics import InputError, one_line


def loaded_files(name: str, owners: Iterable[Any]) -> list[LoadedFile]:
    """What the `loaded_files` of these objects name, each with its hash as it is now."""
    paths = []
    for owner in owners:
        stated = getattr(owner, "loaded_files", None) or ()
        for each in stated if isinstance(stated, list | tuple) else [stated]:
            if not isinstance(each, str | os.PathLike) or each == "":
                raise InputError(f"loaded_files of {name} must be a list of paths, got {each!r:.80}")
            paths.append(Path(os.path.abspath(each)))
    if len(paths) > MOST_FILES:
        raise InputError(f"loaded_files of {name} has over {MOST_FILES} entries: name their folder instead")
    try:
        return [LoadedFile(name=one_line(path.name, LONGEST_NAME) or "/", sha256=_hash(path)) for path in paths]
    except OSError as error:
        raise InputError(f"cannot read {error.filename}, in loaded_files of {name}: {error.strerror}") from None


def changed_files(then: Sequence[LoadedFile], now: Sequence[LoadedFile]) -> str:
    """The names of those that differ, or nothing. Only the content counts, so a file may be moved or renamed."""
    if [each.sha256 for each in then] == [each.sha256 for each in now]:
        return ""
    return ", ".join(dict.fromkeys(each.name for each in [*then, *now] if (each in then) != (each in now))) or "order"


def check_unchanged(then: Sequence[LoadedFile], now: Sequence[LoadedFile]) -> None:
    if changed := changed_files(then, now):
        raise InputError(f"the policy's loaded_files changed during the run ({changed}): score a copy that stays fixed")


def _hash(path: Path) -> str:
    """For a file, its plain SHA-256. A folder's covers all in it but hidden files and Python's compiled ones."""
    if path.is_dir():
        inside = (each for each in path.iterdir() if not each.name.startswith(".") and each.name != "__pycache__")
        return digest_of({each.name: _hash(each) for each in inside})
    status = path.stat()
    if not path.is_file():
        raise OSError(0, "not a regular file", str(path))
    return _file_hash(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@functools.lru_cache(maxsize=4096)
def _file_hash(path: Path, *stamp: int) -> str:
    """Large weights are read once, and not for each episode."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
