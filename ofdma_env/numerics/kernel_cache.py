"""Kernels' machine code on disk.

Numba's own cache has two faults. It watches only a kernel's own file, so an edit to a callee leaves stale code. And it
numbers its files in a shared index: two processes that save at once can take the same number, and the index then gives
one signature the code of the other, for good. So we put our own files under it. That takes names that Numba keeps
private. `_use_our_files` looks them all up at once, and if any has changed, Numba's own cache is used.
"""

import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.extending import intrinsic, is_jitted

log = logging.getLogger("ofdma.compile")
_INTRINSIC = type(intrinsic(lambda typing_context: None))


def _hash(*texts: bytes) -> str:
    return hashlib.sha256(b"".join(texts)).hexdigest()


def _is_compiled_in(value: object) -> bool:
    """Whether it is a kernel, a helper or a curve, whose code becomes part of its callers'."""
    if isinstance(value, type):
        return issubclass(value, tuple)
    return is_jitted(value) or isinstance(value, _INTRINSIC) or type(value).__module__ == f"{__package__}.jit"


@functools.cache
def source_digest(module: str) -> str:
    """A hash of a module's source and of every module whose kernels or curves it imports."""
    names = vars(sys.modules[module])
    imported = {value.__module__ for value in names.values() if _is_compiled_in(value)}
    source = Path(names.get("__file__") or "")
    others = (source_digest(name).encode() for name in sorted(imported - {module}))
    return _hash(source.read_bytes() if source.is_file() else b"", *others)


def _curves(key: Any) -> Iterator[type]:
    """The classes of the named tuples among the argument types in Numba's key."""
    if hasattr(key, "instance_class"):
        yield key.instance_class
    elif isinstance(key, tuple | list):
        for each in key:
            yield from _curves(each)


class _Files:
    """One file for each of Numba's keys, which stand for a signature and a processor. It says what it was made from."""

    def __init__(self, function: Callable[..., Any], folder: str, numbas: Any) -> None:
        from numba.core.serialize import dumps

        self.function, self.folder, self.numbas = function, folder, numbas
        self.dumps, self.stamp = dumps, numbas._source_stamp

    def __getattr__(self, name: str) -> Any:
        """Whatever else Numba asks of its files."""
        return getattr(vars(self).get("numbas"), name)

    def _path(self, key: Any) -> Path:
        function, python = self.function, sys.implementation.cache_tag
        which = _hash(repr((function.__module__, function.__qualname__, key)).encode())[:16]
        return Path(self.folder, f"{function.__name__}.{python}.{which}.nbc")

    def _origin(self, key: Any) -> Any:
        return self.stamp, key, [source_digest(owner.__module__) for owner in (self.function, *_curves(key))]

    def save(self, key: Any, data: Any) -> None:
        path = self._path(key)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:16]}")
        try:
            draft.write_bytes(pickle.dumps((numba.__version__, self.dumps(self._origin(key)), self.dumps(data))))
            os.replace(draft, path)
        except OSError:  # the code is in memory, and the next process can compile it again
            draft.unlink(missing_ok=True)

    def load(self, key: Any) -> Any:
        try:
            version, origin, data = pickle.loads(self._path(key).read_bytes())
            # In this order, so that nothing stale is unpickled.
            if version == numba.__version__ and pickle.loads(origin) == self._origin(key):
                return pickle.loads(data)
        except Exception:  # there is no file yet, it was cut short, or it names a curve that no longer exists
            pass
        log.info("compiling %s (first run only)", self.function.__name__)
        return None


@functools.cache
def _is_called_like_ours(numbas: type) -> bool:
    def arguments(cls: type) -> list[list[str]]:
        return [list(inspect.signature(getattr(cls, name)).parameters) for name in ("load", "save")]

    return arguments(numbas) == arguments(_Files)


def _use_our_files(dispatcher: Any, function: Callable[..., Any]) -> bool:
    """Put `_Files` in the place of Numba's. False if this Numba is not built as we expect."""
    try:
        cache = dispatcher._cache
        numbas: type = type(cache._cache_file)
        if not _is_called_like_ours(numbas):
            return False
        cache._cache_file = _Files(function, cache.cache_path, cache._cache_file)
    except (ImportError, AttributeError):
        return False
    return True


@functools.cache
def _curves_digest() -> str:
    """Of this package's source, which has the curves that a kernel may be handed."""
    return _hash(*(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit` with these options, keeping the machine code on disk."""
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # with no writable folder, compile in each process
        return numba.njit(**options)(function)
    if not is_jitted(dispatcher) or _use_our_files(dispatcher, function):  # NUMBA_DISABLE_JIT leaves it as it is
        return dispatcher
    # Numba names its files after the function. With the sources' hash in that name, an edit still leaves nothing stale.
    function.__qualname__ += "_" + _hash(source_digest(function.__module__).encode(), _curves_digest().encode())[:12]
    return numba.njit(cache=True, **options)(function)
