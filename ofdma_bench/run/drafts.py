"""Clearing the half-written files that a killed run leaves."""

import contextlib
import re
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

DRAFT = re.compile(r"\.[0-9a-f]{32}\.partial")  # as `write_atomically` names them
LOCK = ".ofdma-running"
# A draft lives for a moment. One of this many seconds has no writer, even if no lock can show that.
ABANDONED = 24 * 3600.0


def clear_drafts(folder: Path, age: float = ABANDONED) -> None:
    for path in folder.glob(".*.partial"):
        with contextlib.suppress(OSError):
            if DRAFT.fullmatch(path.name) and (not age or time.time() - path.stat().st_mtime > age):
                path.unlink()


@contextlib.contextmanager
def writing_in(cache: Path, others: Iterable[Path]) -> Iterator[None]:
    """Runs share a lock in their `cache` while they last. One that finds itself alone clears all drafts first."""
    with (cache / LOCK).open("a+b") as lock:
        alone = _lock(lock.fileno(), alone=True)
        for folder in {cache, *others}:
            clear_drafts(folder, 0 if alone else ABANDONED)
        _lock(lock.fileno(), alone=False)
        yield


def _lock(descriptor: int, alone: bool) -> bool:
    """The system lets go of it when the process ends, in whatever way."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)
    except OSError:  # another run has it, or this file system has no locks
        return False
    return True
