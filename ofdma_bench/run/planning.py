"""What a run will play: which policies, on which scenarios and seeds."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ofdma_bench.policies.sources import FILE_MODULE
from ofdma_bench.results.records import LONGEST_NAME, StoredPolicy, StoredSeeds, contest_of, place_of, scenario_fields
from ofdma_bench.results.storage import LARGEST_FILE
from ofdma_bench.run.entrants import Entrant, Unsupported, baseline_entrants
from ofdma_bench.seeds import MOST_EPISODES, SuiteKey, check_seeds, official_seeds
from ofdma_bench.suites import episode_count, given_id, suite_of, unchanged_id
from ofdma_env.api.basics import SHIFTS, InputError, families, limits, one_line
from ofdma_env.api.scenarios import FAMILIES, Scenario, make_scenario


@dataclasses.dataclass(frozen=True, eq=False)
class Stage:
    """A scenario and its seeds. `suite` is set only if both are exactly the suite's, or its seeds under a key."""

    label: str
    scenario: Scenario
    seeds: list[int] = dataclasses.field(repr=False)
    key_id: str | None
    suite: str | None

    def stored_seeds(self) -> StoredSeeds:
        return StoredSeeds(count=len(self.seeds), values=None if self.key_id else self.seeds, key_id=self.key_id)

    def check_sendable(self) -> None:
        for family in FAMILIES:
            if (part := type(getattr(self.scenario, family))).__module__.startswith(FILE_MODULE):
                raise InputError(
                    f"other processes cannot import {part.__name__} from a policy's file: name the policy as "
                    "module:Object, or run without --jobs and --scheduler"
                )

    def check_size(self) -> None:
        most = (LARGEST_FILE - 2**20) // (1000 + 50 * self.scenario.users)
        if len(self.seeds) > most:
            raise InputError(f"a result file holds at most {most:,} episodes of this size, got {len(self.seeds):,}")


@dataclasses.dataclass(frozen=True, eq=False)
class Entry:
    entrant: Entrant
    policy: StoredPolicy
    stage: Stage
    assumptions: tuple[str, ...] = ()

    def place(self) -> Path:
        """Where its result will go in a folder of results."""
        contest = contest_of(self.stage.suite, scenario_fields(self.stage.scenario), self.stage.stored_seeds())
        return place_of(contest, self.stage.label, self.policy)


def assumed(entries: Iterable[Entry]) -> list[str]:
    """What a run tells the user that it had to assume."""
    notes = (f"{entry.policy.name}: {assumption}." for entry in entries for assumption in entry.assumptions)
    return [one_line(note, 1000) for note in dict.fromkeys(notes)]


def make_stage(
    given: str,
    options: Mapping[str, Any],
    episodes: int | None = None,
    first_seed: int | None = None,
    key: SuiteKey | None = None,
) -> Stage:
    if key is not None and first_seed is not None:
        raise InputError("give --seed or a suite key, not both")
    scenario = make_scenario(given, **options)
    same = unchanged_id(scenario, given)
    count = episode_count(scenario, given) if episodes is None else limits.count("episodes", episodes, MOST_EPISODES)
    if first_seed is not None:
        seeds = check_seeds(range(first_seed, first_seed + count))
    else:
        seeds = official_seeds(count) if key is None else key.seeds(count)
    suite = suite_of(same)
    if suite is not None and seeds != (official_seeds if key is None else key.seeds)(suite.episodes):
        suite = None
    label = same or given_id(given) or one_line(os.path.basename(given), LONGEST_NAME)
    return Stage(label, scenario, seeds, key.id if key else None, suite.id if suite else None)


def make_entries(
    entrants: Sequence[Entrant], stages: Sequence[Stage], all_baselines: bool = False
) -> tuple[list[Entry], list[str]]:
    """Each policy on each scenario that it fits, and a note for each that is skipped. To fit none is an error."""
    entries: dict[tuple[Stage, str, int | None], Entry] = {}
    unsupported: dict[Entrant, list[tuple[Stage, Unsupported]]] = {entrant: [] for entrant in entrants}
    for stage in stages:
        others = baseline_entrants(stage.scenario) if all_baselines else []
        for entrant in [*entrants, *others]:
            try:
                policy, assumptions = entrant.enter(stage.scenario)
            except Unsupported as error:
                unsupported[entrant].append((stage, error))
                continue
            entry = Entry(entrant, policy, stage, assumptions)
            first = entries.setdefault((stage, policy.name, policy.training_seed), entry)
            if first.entrant is not entrant and {entrant.source.where, first.entrant.source.where} != {policy.name}:
                seed = "" if policy.training_seed is None else f" with training seed {policy.training_seed}"
                raise InputError(f"two policies are both {policy.name}{seed}: give each its own --name")
    notes = []
    for entrant, missed in unsupported.items():
        if len(missed) == len(stages) and not (all_baselines and len(stages) > 1):
            raise missed[0][1]
        notes += _skip_notes(entrant.label, {stage.label: error for stage, error in missed})
    return list(entries.values()), notes


def _skip_notes(name: str, missed: dict[str, Unsupported]) -> list[str]:
    """A family that is skipped whole is named once. A variant that is skipped alone gets its own reason."""
    whole = [home for home, variants in families().items() if missed.keys() >= set(variants)]
    alone = [label for label in missed if label in SHIFTS and SHIFTS[label].home not in whole]
    notes = [f"Skipped {name} on {label}: {missed[label]}" for label in alone]
    places = [label for label in missed if label not in SHIFTS]
    if places or whole:
        where = ", ".join(places + [f"the variants of {', '.join(whole)}"] * bool(whole))
        reason = next(error for label, error in missed.items() if label not in alone)
        notes.insert(0, f"Skipped {name} on {where}: {reason}")
    return [one_line(note, 1000) for note in notes]
