"""The files that a command writes. Without `--force`, it replaces only what it wrote itself and nobody has changed."""

import contextlib
import dataclasses
import hashlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from ofdma_env.api.basics import InputError, write_atomically

Force = Annotated[bool, typer.Option("--force", help="Replace files that ofdma did not write, or that were edited.")]
RECEIPTS = ".ofdma-written"


class NotOursError(InputError):
    """Writing would destroy somebody's work."""


@dataclasses.dataclass(frozen=True)
class Outputs:
    """Call `check` before the work, so that a refusal costs nothing. Then call `write`, or write inside `writing`.

    A hidden list of hashes remembers what was written. It lies beside the files, or else in the folder `receipts`.
    `recognises` says whether a file that is not on the list is ours all the same.
    """

    force: bool = False
    receipts: Path | None = None
    recognises: Callable[[Path], bool] = lambda path: False

    def check(self, *paths: Path | None) -> None:
        for path in filter(None, paths):
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a folder")
            if self.force or not path.is_file() or path.stat().st_size == 0:
                continue
            known = self._hashes(path)
            if _hash(path) in known or (not known and self.recognises(path)):
                continue
            why = "has changed since ofdma wrote it" if known else "exists, and ofdma has no record of writing it"
            raise NotOursError(f"{path} {why}. Write to another place, or give --force to replace it")

    def write(self, path: Path, content: str | bytes) -> None:
        data = content.encode() if isinstance(content, str) else content
        digest = hashlib.sha256(data).hexdigest()
        if not (path.is_file() and _hash(path) == digest):
            self.check(path)
        self._note(path, digest)  # first, so that a kill cannot leave a file of ours that is not on the list
        write_atomically(path, data)

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[None]:
        """Around a function that writes the file itself, such as `save_scenario`."""
        self.check(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
        self._note(path, _hash(path))

    def _entry(self, path: Path) -> tuple[Path, bytes]:
        """The list for a file, and the file's name on it."""
        folder = self.receipts or path.parent
        return folder / RECEIPTS, ascii(Path(os.path.relpath(path, folder)).as_posix()).encode()

    def _hashes(self, path: Path) -> set[str]:
        receipts, name = self._entry(path)
        lines = receipts.read_bytes().splitlines() if receipts.is_file() else []
        return {line[:64].decode(errors="replace") for line in lines if line[65:] == name}

    def _note(self, path: Path, digest: str) -> None:
        """Lines are only added, so that two commands can share a folder."""
        receipts, name = self._entry(path)
        with contextlib.suppress(OSError):  # with no receipt, the next run only has to ask
            if digest not in self._hashes(path):
                receipts.parent.mkdir(parents=True, exist_ok=True)
                with receipts.open("ab") as file:
                    file.write(b"%s %s\n" % (digest.encode(), name))


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
