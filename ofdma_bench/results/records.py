"""The result file: one policy on one scenario. docs/leaderboard.md describes each field."""

import hashlib
import json
import re
import unicodedata
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from ofdma_bench.results.figures import Episode, Play
from ofdma_bench.results.storage import read_model
from ofdma_env.api.scenarios import FAMILIES, Scenario

FORMAT = "ofdma-result"
LONGEST_NAME = 100
MOST_FILES = 100


def _printable(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise ValueError("must be printable text on one line, with no space at its ends")
    return unicodedata.normalize("NFC", text)  # so that names that look the same are the same


Name = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME), AfterValidator(_printable)]
Line = Annotated[str, Field(max_length=500), AfterValidator(_printable)]
Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
Whole = Annotated[int, Field(ge=0, lt=2**64)]
Amount = Annotated[float, Field(ge=0, le=1e30)]
Signed = Annotated[float, Field(ge=-1e100, le=1e100)]


class Stored(BaseModel):
    """Fields that a later release adds within this version of the format are ignored."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class LoadedFile(Stored):
    name: Name
    sha256: Digest


class StoredPolicy(Stored):
    name: Name
    kind: Literal["baseline", "agent", "code"]
    training_seed: Whole | None
    helps: Annotated[list[Name], Field(max_length=10)]
    sha256: Digest | None
    wrappers: Annotated[list[Name], Field(max_length=50)] | None = None  # None in a file that does not say
    scope: Literal["central", "site"] = "central"
    loaded_files: Annotated[list[LoadedFile], Field(max_length=MOST_FILES)] | None = None  # None if it names none

    def content(self) -> tuple[str | None, ...]:
        """The hashes of its own file and of those that it loads."""
        return self.sha256, *(each.sha256 for each in self.loaded_files or ())


class StoredSeeds(Stored):
    """The seeds themselves, or for private ones only the key's id."""

    count: Annotated[int, Field(ge=1, le=10**6)]
    values: list[Whole] | None
    key_id: Annotated[str, Field(pattern="^[0-9a-f]{12}$")] | None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.values is None) == (self.key_id is None):
            raise ValueError("needs either values or key_id")
        if self.values is not None and not len(self.values) == len(set(self.values)) == self.count:
            raise ValueError(f"needs {self.count} different values")
        return self


class StoredPlay(Stored):
    rates: Annotated[list[Amount], Field(min_length=1)]
    utility: Signed
    equivalent_rate: Signed
    users_per_slot: Amount
    decision_time: Amount
    over_budget_slots: Whole
    time_sharing: bool
    true_channel: bool = False
    metrics: Annotated[dict[Name, Signed], Field(max_length=20)]
    shortfalls: Annotated[dict[Name, list[Signed]], Field(max_length=20)]

    @classmethod
    def of(cls, play: Play) -> Self:
        return cls.model_validate(vars(play) | {"rates": play.rates.tolist()})

    def episode(self, seed: int, bound: float) -> Episode:
        fields = {name: getattr(self, name) for name in StoredPlay.model_fields}
        fields["rates"] = np.array(self.rates)
        return Episode(**fields, seed=seed, bound=bound)

    def shape(self) -> object:
        return len(self.rates), sorted(self.metrics), {name: len(part) for name, part in self.shortfalls.items()}


class StoredEpisode(StoredPlay):
    bound: Signed
    score: Signed


class Failure(Stored):
    episode: Whole
    slot: Whole | None
    cause: Line

    def __str__(self) -> str:
        return f"failed in episode {self.episode}{'' if self.slot is None else f', slot {self.slot}'}: {self.cause}"


class Platform(Stored):
    versions: Annotated[dict[Name, Name], Field(max_length=20)]
    hardware: Line


class Record(Stored):
    """Everything in it is a claim of whoever wrote it. `suite` is None unless the run counts for that suite."""

    format: Literal["ofdma-result"]
    version: Literal[1]
    policy: StoredPolicy
    suite: Name | None
    scenario_id: Name
    scenario: dict[str, Any]
    recorded: bool
    bound_kind: Literal["tight", "relaxed"]
    action: Name | None
    observation: Name | None
    seeds: StoredSeeds
    platforms: Annotated[list[Platform], Field(max_length=20)]
    failure: Failure | None
    episodes: list[StoredEpisode]

    @model_validator(mode="after")
    def _check(self) -> Self:
        expected = 0 if self.failure else self.seeds.count
        if len(self.episodes) != expected:
            raise ValueError(f"expected {expected} episodes, got {len(self.episodes)}")
        if any(len(episode.rates) != self.scenario.get("users") for episode in self.episodes):
            raise ValueError("an episode does not have one rate for each of the scenario's users")
        if any(episode.shape() != self.episodes[0].shape() for episode in self.episodes):
            raise ValueError("the episodes do not all have the same metrics and shortfalls")
        return self

    def digest(self) -> str:
        """A hash of the content, which line ends and indentation do not change."""
        return digest_of(self.model_dump(exclude_unset=True))

    def contest(self) -> str:
        """The name of the set of results that this one may be compared with."""
        return contest_of(self.suite, self.scenario, self.seeds)

    def place(self) -> Path:
        """Where it goes in a folder of results."""
        return place_of(self.contest(), self.scenario_id, self.policy)

    def text(self) -> str:
        """JSON with a line for each field and each episode."""
        fields = self.model_dump()
        episodes = ",".join(f"\n  {json.dumps(each, separators=(',', ':'))}" for each in fields.pop("episodes"))
        lines = "".join(f" {json.dumps(name)}: {json.dumps(value)},\n" for name, value in fields.items())
        return f'{{\n{lines} "episodes": [{episodes}\n ]\n}}\n'


def contest_of(suite: str | None, scenario: dict[str, Any], seeds: StoredSeeds) -> str:
    if suite is None:
        return f"other-{digest_of([scenario, seeds.model_dump()])[:12]}"
    return "official" if seeds.key_id is None else f"private-{seeds.key_id}"


def place_of(contest: str, scenario_id: str, policy: StoredPolicy) -> Path:
    seed = "" if policy.training_seed is None else f".seed{policy.training_seed}"
    scenario = re.sub(r"[^\w-]+", "-", scenario_id.removeprefix("OFDMA/"), flags=re.ASCII)
    return Path(contest, scenario, f"{_file_name(policy.name)}{seed}.json")


def read_record(path: Path) -> Record:
    return read_model(path, Record, FORMAT)


def digest_of(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def scenario_fields(scenario: Scenario) -> dict[str, Any]:
    """The scenario as data. A trace is known by its hash and its file's name, not by where it lies."""
    fields = scenario.model_dump(mode="json")
    for family, part in scenario.parts().items():
        for name in part.later_fields:
            if fields[family][name] is None:
                del fields[family][name]
        if part.reads_files:
            fields[family]["path"] = [PureWindowsPath(path).name for path in fields[family]["path"]]
    return fields


def differences(stored: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """The stored fields that are not this scenario's. One that is missing has its default, as in an older file.

    This compares plain data, so that nothing is ever built or opened on the word of a result file.
    """
    expected, found = _flat(scenario_fields(scenario)), _flat(stored)
    needed = {*_flat(scenario.model_dump(mode="json", exclude_defaults=True)), *(f"{name}.kind" for name in FAMILIES)}
    changed = {name: value for name, value in found.items() if name not in expected or expected[name] != value}
    return changed | {name: None for name in expected if name in needed and name not in found}


def _flat(fields: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in fields.items():
        is_part = name in FAMILIES and isinstance(value, dict)
        flat |= {f"{name}.{key}": item for key, item in value.items()} if is_part else {name: value}
    return flat


def _file_name(name: str) -> str:
    """Different names give different files, also where letter case is ignored."""
    plain = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")
    return name if plain == name else f"{plain[:60] or 'entry'}.{digest_of(name)[:8]}"
