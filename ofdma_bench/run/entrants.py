"""A policy named on the command line, in a form that can be sent to another process or machine."""

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pydantic import ValidationError

from ofdma_agents.adapter.archive import read_statistics
from ofdma_baselines.registry import baselines, policy_names, shipped_names
from ofdma_bench.policies.player import Player, Setup
from ofdma_bench.policies.sources import EDITIONS, PRETRAINED, Kind, source_kind
from ofdma_bench.results.records import StoredPolicy
from ofdma_bench.run.parcels import Parcel, pack
from ofdma_bench.run.playing import describe_seat
from ofdma_bench.seeds import policy_rng, seeded_globals
from ofdma_env.api.basics import InputError, one_line
from ofdma_env.api.scenarios import Scenario, explain


class Unsupported(InputError):
    """A policy is not meant for a scenario."""


class Description(NamedTuple):
    policy: StoredPolicy
    assumptions: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, eq=False)
class Entrant:
    source: Parcel
    kind: Kind
    allow_pickle: bool = False
    name: str | None = None
    position: int | None = None  # among several that were given one name
    wraps: tuple[Parcel, ...] = ()
    modes: dict[str, str] = dataclasses.field(default_factory=dict)
    statistics: Parcel | Literal[False] | None = None

    @property
    def label(self) -> str:
        return self.name or os.path.basename(self.source.where) + self.source.member

    def load(self) -> Player:
        wraps, statistics = tuple(each.locate() for each in self.wraps), self.statistics and self.statistics.locate()
        return Player(self.source.locate(), Setup(wraps, self.modes, statistics, self.allow_pickle), self.label)

    def fingerprint(self) -> Any:
        """All that its play depends on and its description leaves out, as JSON data."""
        parcels = [self.source, *self.wraps, self.statistics]
        return [each and [each.sha256 or each.where, each.member] for each in parcels], self.modes

    def earlier(self) -> list["Entrant"]:
        """For the shipped agents: what their name stood for in earlier releases."""
        where = self.source.where
        editions = range(1, EDITIONS) if PRETRAINED.fullmatch(where) and "@" not in where else ()
        return [dataclasses.replace(self, source=Parcel(f"{where}@{edition}")) for edition in editions]

    def enter(self, scenario: Scenario) -> Description:
        """Who this is on that scenario. A policy declines one by raising `InputError` in `reset`."""
        if self.kind == "baseline" and self.source.where in policy_names(scenario):
            name = self.source.where if self.name is None else self.name
            kind = "baseline" if name == self.source.where and name in shipped_names() else "code"
            scope = baselines()[self.source.where][0].scope
            files = None
            if "site" in scenario.scopes or self.source.where not in shipped_names():  # it may set these in reset
                seat = None
                with seeded_globals(0), contextlib.suppress(Exception):  # the first episode will record the failure
                    seat = self.load().seat(scenario)
                    _try_reset(seat.policy, scenario)
                if seat is not None:
                    scope, files = seat.scope, seat.loaded_files() or None
            stored = self._stored(name, kind, self.position, helps=[], wrappers=[], scope=scope, loaded_files=files)
            return Description(stored)
        with seeded_globals(0):
            player = self.load()
            try:
                seat = player.seat(scenario)
                _try_reset(seat.policy, scenario)
                wrappers, helps, assumptions = describe_seat(seat, scenario)
            except InputError as error:
                raise Unsupported(str(error)) from error
        own = getattr(seat.policy, "name", None) if self.kind == "agent" else None
        name = self.name or own or self.label
        if name in shipped_names():
            raise InputError(f"{name} is the name of a baseline: give this policy another with --name")
        seed = getattr(seat.policy, "training_seed", None)
        seed = self.position if seed is None else getattr(seed, "__index__", lambda: seed)()
        files = seat.loaded_files() or None
        stored = self._stored(
            name, self.kind, seed, helps=helps, wrappers=list(wrappers), scope=seat.scope, loaded_files=files
        )
        return Description(stored, assumptions)

    def _stored(self, name: str, kind: str, seed: object, **fields: object) -> StoredPolicy:
        fields |= {"name": name, "kind": kind, "training_seed": seed}
        try:
            return StoredPolicy.model_validate(fields | {"sha256": self.source.sha256})
        except ValidationError as error:
            raise InputError(one_line(f"{explain(error)}, for the policy {self.label}")) from None


def _try_reset(policy: Any, scenario: Scenario) -> None:
    try:
        policy.reset(scenario, policy_rng(0))
    except InputError:
        raise
    except (Exception, SystemExit):
        pass  # the first episode will fail in the same way, and record it


def baseline_entrants(scenario: Scenario) -> list[Entrant]:
    return [Entrant(Parcel(name), "baseline") for name in policy_names(scenario)]


def make_entrants(
    sources: Sequence[str],
    names: Sequence[str] = (),
    allow_pickle: bool = False,
    wraps: Sequence[str] = (),
    modes: dict[str, str] | None = None,
    statistics: Sequence[str] = (),
) -> list[Entrant]:
    """One name for several policies makes them the training seeds of one entry.

    `wraps` and `modes` go to the user's own code and zips. `statistics` has a file, or "none", for each model.
    """
    entrants, models, own = [], [], []
    for i, (source, (name, position)) in enumerate(zip(sources, _names(sources, names), strict=True)):
        kind = source_kind(source)
        with seeded_globals(0):  # this is when a policy's module runs
            player = Player(source, Setup(allow_pickle=allow_pickle))  # a misspelt last name should not cost a run
        is_file = kind == "agent" and not PRETRAINED.fullmatch(source)
        parcel = pack(source, code=kind == "code") if is_file or kind == "code" else Parcel(source)
        entrants.append(Entrant(parcel, kind, allow_pickle, name, position))
        models += [i] * player.is_model
        own += [i] * (player.is_model or kind == "code")
    if (wraps or modes) and not own:
        raise InputError(
            "--wrap, --scope and the modes are for your own code and Stable-Baselines3 zips: baselines "
            "and the agents of `ofdma train` bring their own"
        )
    if len(statistics) not in (0, len(models)):
        raise InputError(
            f"give --vec-normalize once for each Stable-Baselines3 model, in their order, with 'none' for one that has "
            f"no statistics: got {len(statistics)} for {len(models)}"
        )
    for i, file in zip(models, statistics, strict=False):
        if file.lower() != "none":
            read_statistics(file, allow_pickle)
        entrants[i] = dataclasses.replace(entrants[i], statistics=False if file.lower() == "none" else pack(file))
    for i in own if wraps or modes else ():
        with seeded_globals(0):
            Player(sources[i], Setup(tuple(wraps), modes or {}, allow_pickle=allow_pickle))
        packed = tuple(pack(each, code=True) for each in wraps)
        entrants[i] = dataclasses.replace(entrants[i], wraps=packed, modes=modes or {})
    return entrants


def check_shared_names(entrants: Sequence[Entrant]) -> None:
    """A baseline among an entry's training seeds would lend that entry its score.

    Only new runs are checked, so that results stored with such a name can still be replayed.
    """
    for baseline in (each for each in entrants if each.kind == "baseline" and each.position is not None):
        if any(each.name == baseline.name and each.source.where != baseline.source.where for each in entrants):
            raise InputError(
                f"--name {baseline.name} would make {baseline.source.where} a training seed of another policy: "
                "give --name once for each policy, or add the baselines with --baselines"
            )


def _names(sources: Sequence[str], names: Sequence[str]) -> list[tuple[str | None, int | None]]:
    """Each policy's name, and its position among those that share it."""
    if len(names) not in (0, 1, len(sources)) or (names and not sources):
        raise InputError(f"give --name once, or once for each of the {len(sources)} policies, not {len(names)} times")
    given: list[str | None] = [name.strip() for name in names] or [None]
    if "" in given:
        raise InputError("--name must not be empty")
    given = given * len(sources) if len(given) == 1 else given
    for source, name in zip(sources, given, strict=True):
        if name in shipped_names() and name != source:
            raise InputError(f"{name} is the name of a baseline: choose another for --name")
    return [(name, given[:i].count(name) if name and given.count(name) > 1 else None) for i, name in enumerate(given)]
