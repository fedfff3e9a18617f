"""A file that a run needs, with its content, so that a worker on another machine can find it too."""

import atexit
import dataclasses
import hashlib
import os
import shutil
import tempfile
from pathlib import Path

from ofdma_bench.results.records import digest_of
from ofdma_env.api.basics import InputError

# Larger files are not sent along, and a worker must find them at the same path.
LARGEST_SENT = 16 * 2**20
AGENT_SUFFIXES = (".json", ".safetensors")

_unpacked: dict[tuple[str | None, str], Path] = {}


@dataclasses.dataclass(frozen=True, eq=False)
class Parcel:
    """`where` is a name, a module or an absolute path, and `member` is `:Object` or empty."""

    where: str
    member: str = ""
    sha256: str | None = None
    files: dict[str, bytes] = dataclasses.field(default_factory=dict, repr=False)

    def locate(self) -> str:
        """What to load in this process."""
        name = os.path.basename(self.where)
        if self.files and not os.path.exists(self.where):
            return str(self._unpack(name) / name) + self.member
        if self.sha256 is not None and _digest(_files(Path(self.where))) != self.sha256:
            raise InputError(f"{name} is no longer what it was when this run began")
        return self.where + self.member

    def _unpack(self, name: str) -> Path:
        if (self.sha256, name) not in _unpacked:
            folder = Path(tempfile.mkdtemp(prefix="ofdma-policy-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            for file, data in self.files.items():
                (folder / file).parent.mkdir(exist_ok=True)
                (folder / file).write_bytes(data)
            _unpacked[self.sha256, name] = folder
        return _unpacked[self.sha256, name]


def pack(source: str, code: bool = False) -> Parcel:
    """A file or an agent's folder; with `code`, `file.py:Object` or `module:Object`."""
    where, colon, member = source.rpartition(":") if code else (source, "", "")
    if code and not where.endswith(".py"):
        return Parcel(where, colon + member)
    where = os.path.abspath(where)
    files = _files(Path(where))
    return Parcel(where, colon + member, _digest(files), files if sum(map(len, files.values())) <= LARGEST_SENT else {})


def _files(path: Path) -> dict[str, bytes]:
    paths = [each for each in sorted(path.iterdir()) if each.suffix in AGENT_SUFFIXES] if path.is_dir() else [path]
    return {each.relative_to(path.parent).as_posix(): each.read_bytes() for each in paths if each.is_file()}


def _digest(files: dict[str, bytes]) -> str:
    """For one file, its plain SHA-256."""
    hashes = [hashlib.sha256(data).hexdigest() for data in files.values()]
    return hashes[0] if len(hashes) == 1 else digest_of(hashes)
