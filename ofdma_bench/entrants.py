"""A policy named on the command line, in a form that can be sent to another process or machine."""

import atexit
import dataclasses
import hashlib
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from ofdma_baselines import Policy
from ofdma_baselines.registry import baselines, policy_names
from ofdma_bench.loading import PRETRAINED, Kind, load_policy, source_kind
from ofdma_bench.records import StoredPolicy, digest_of
from ofdma_bench.seeds import policy_rng, seeded_globals
from ofdma_bench.storage import one_line
from ofdma_env.errors import InputError
from ofdma_env.resolve import explain
from ofdma_env.scenario import Scenario

# Larger files are not sent along, and a worker must find them at the same path.
LARGEST_SENT = 16 * 2**20
AGENT_SUFFIXES = (".json", ".safetensors")

_unpacked: dict[str | None, Path] = {}


class Misfit(InputError):
    """A policy is not meant for a scenario."""


@dataclasses.dataclass(frozen=True, eq=False)
class Entrant:
    """`where` is a baseline, a module or an absolute path, and `member` is `:Object` or empty."""

    where: str
    member: str
    kind: Kind
    allow_pickle: bool = False
    name: str | None = None
    position: int | None = None  # among several that were given one name
    sha256: str | None = None
    files: dict[str, bytes] = dataclasses.field(default_factory=dict, repr=False)

    @property
    def label(self) -> str:
        return self.name or os.path.basename(self.where) + self.member

    def load(self) -> Policy:
        where = self.where
        if self.files and not os.path.exists(where):
            where = str(self._unpack() / os.path.basename(where))
        elif self.sha256 is not None and _digest(_files(Path(where))) != self.sha256:
            raise InputError(f"{os.path.basename(where)} is no longer what it was when this run began")
        return load_policy(where + self.member, self.allow_pickle)

    def enter(self, scenario: Scenario) -> StoredPolicy:
        """Who this is on that scenario. A policy declines one by raising `InputError` in `reset`."""
        if self.kind == "baseline" and self.where in policy_names(scenario):
            name = self.where if self.name is None else self.name
            kind = "baseline" if name == self.where else "code"
            return self._described(name=name, kind=kind, training_seed=self.position, helps=[])
        policy = self.load()
        try:
            policy.reset(scenario, policy_rng(0))
        except InputError as error:
            raise Misfit(str(error)) from error
        except (Exception, SystemExit):
            pass  # the first episode will fail in the same way, and record it
        own = getattr(policy, "name", None) if self.kind == "agent" else None
        name = self.name or own or self.label
        if name in baselines():
            raise InputError(f"{name} is the name of a baseline: give this policy another with --name")
        seed, helps = getattr(policy, "training_seed", None), getattr(policy, "helps", [])
        return self._described(
            name=name,
            kind=self.kind,
            training_seed=self.position if seed is None else getattr(seed, "__index__", lambda: seed)(),
            helps=list(helps) if isinstance(helps, tuple | list) else [helps],
        )

    def _described(self, **fields: object) -> StoredPolicy:
        try:
            return StoredPolicy.model_validate(fields | {"sha256": self.sha256})
        except ValidationError as error:
            raise InputError(one_line(f"{explain(error)}, for the policy {self.label}")) from None

    def _unpack(self) -> Path:
        if self.sha256 not in _unpacked:
            folder = Path(tempfile.mkdtemp(prefix="ofdma-policy-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            for name, data in self.files.items():
                (folder / name).parent.mkdir(exist_ok=True)
                (folder / name).write_bytes(data)
            _unpacked[self.sha256] = folder
        return _unpacked[self.sha256]


def make_entrants(sources: Sequence[str], names: Sequence[str] = (), allow_pickle: bool = False) -> list[Entrant]:
    """One name for several policies makes them the training seeds of one entry."""
    if len(names) not in (0, 1, len(sources)) or (names and not sources):
        raise InputError(f"give --name once, or once for each of the {len(sources)} policies, not {len(names)} times")
    given: list[str | None] = [name.strip() for name in names] or [None]
    if "" in given:
        raise InputError("--name must not be empty")
    given = given * len(sources) if len(given) == 1 else given
    entrants = []
    for i, (source, name) in enumerate(zip(sources, given, strict=True)):
        if name in baselines() and name != source:
            raise InputError(f"{name} is the name of a baseline: choose another for --name")
        position = given[:i].count(name) if name is not None and given.count(name) > 1 else None
        entrants.append(dataclasses.replace(_entrant(source, allow_pickle), name=name, position=position))
    return entrants


def _entrant(source: str, allow_pickle: bool) -> Entrant:
    kind = source_kind(source)
    with seeded_globals(0):  # this is when a policy's module runs
        load_policy(source, allow_pickle)  # a misspelt last name should not cost the first one's run
    where, colon, member = source.rpartition(":") if kind == "code" else (source, "", "")
    if not (where.endswith(".py") if kind == "code" else kind == "agent" and not PRETRAINED.fullmatch(where)):
        return Entrant(where, colon + member, kind)
    where = os.path.abspath(where)
    files = _files(Path(where))
    sent = files if sum(map(len, files.values())) <= LARGEST_SENT else {}
    return Entrant(where, colon + member, kind, allow_pickle, sha256=_digest(files), files=sent)


def _files(path: Path) -> dict[str, bytes]:
    paths = [each for each in sorted(path.iterdir()) if each.suffix in AGENT_SUFFIXES] if path.is_dir() else [path]
    return {each.relative_to(path.parent).as_posix(): each.read_bytes() for each in paths if each.is_file()}


def _digest(files: dict[str, bytes]) -> str:
    """For one file, its plain SHA-256."""
    hashes = [hashlib.sha256(data).hexdigest() for data in files.values()]
    return hashes[0] if len(hashes) == 1 else digest_of(hashes)
