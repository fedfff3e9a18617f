"""The episodes and bounds that a run has finished, so that the next run need not repeat them."""

import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
from pathlib import Path
from typing import Any

from ofdma_bench.results.records import digest_of
from ofdma_bench.results.storage import Model
from ofdma_env.api.basics import write_atomically

FOLDER = ".cache"


class Cache:
    """Files named by a hash of what they depend on, so that no name shows a private seed. With no folder, nothing."""

    def __init__(self, results: Path | None) -> None:
        self.folder = None if results is None else results / FOLDER
        if self.folder is not None and not (self.folder / ".gitignore").exists():
            write_atomically(self.folder / ".gitignore", "*\n")

    def get(self, key: Any, model: type[Model]) -> Model | None:
        if self.folder is not None:
            with contextlib.suppress(OSError, ValueError):  # what is missing or damaged is computed again
                return model.model_validate_json((self.folder / digest_of(key)).read_bytes())
        return None

    def put(self, key: Any, value: Model) -> None:
        if self.folder is not None:
            write_atomically(self.folder / digest_of(key), value.model_dump_json())

    def drop(self, key: Any) -> None:
        if self.folder is not None:
            (self.folder / digest_of(key)).unlink(missing_ok=True)


@functools.cache
def release() -> str:
    """This package's version."""
    try:
        return importlib.metadata.version("ofdma-env")
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


@functools.cache
def source_hash(*packages: str) -> str:
    """Of the packages' code and data. They are not imported."""
    digest = hashlib.sha256()
    for spec in filter(None, map(importlib.util.find_spec, packages)):
        for path in sorted(Path(str(spec.origin)).parent.rglob("*")):
            if path.suffix in (".py", ".toml", ".json", ".safetensors"):
                digest.update(path.read_bytes())
    return digest.hexdigest()
