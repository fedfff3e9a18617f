"""Checking a folder of results. Only the scenarios and policies that the caller names are ever run."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal

from ofdma_bench.policies.loaded_files import changed_files
from ofdma_bench.results.records import Failure, Record, StoredPolicy, read_record
from ofdma_bench.results.storage import result_files
from ofdma_bench.run.entrants import Description, Entrant, Unsupported, baseline_entrants
from ofdma_bench.run.planning import Entry, Stage
from ofdma_bench.run.pools import Call, Pool
from ofdma_bench.run.running import episode_call
from ofdma_bench.run.work import Played, find_bound
from ofdma_bench.seeds import SuiteKey
from ofdma_bench.verify.checks import check_bounds, check_record, check_replay
from ofdma_bench.verify.marks import MARKS, Mark, Marks
from ofdma_env.api.basics import InputError, one_line
from ofdma_env.api.scenarios import Scenario


@dataclasses.dataclass
class Verdict:
    """`failed` is a sound file that records a policy's failure. `unchecked` needs a key or a scenario."""

    file: str
    status: Mark | Literal["rejected", "unchecked", "failed"] = "self-reported"
    reason: str = ""
    record: Record | None = None

    def reject(self, reason: object) -> None:
        if self.status != "rejected":
            self.status, self.reason = "rejected", one_line(reason)


def verify(
    folder: Path,
    pool: Pool,
    update: Callable[..., None],
    entrants: Sequence[Entrant] = (),
    all_baselines: bool = False,
    key: SuiteKey | None = None,
    scenarios: Sequence[Scenario] = (),
) -> list[Verdict]:
    verdicts, cases = [], []
    for name, path in result_files(folder).items():
        verdicts.append(verdict := Verdict(one_line(name)))
        try:
            verdict.record = read_record(path)
            if (stage := _stage(verdict, verdict.record, key, scenarios)) is not None:
                cases.append((verdict, verdict.record, stage))
        except InputError as error:
            verdict.reject(error)
    entries = _match(verdicts, cases, entrants, all_baselines)
    episodes = list(dict.fromkeys((stage.scenario, seed) for _, _, stage in cases for seed in stage.seeds))
    update(description="bounds", total=len(episodes) + sum(len(entry.stage.seeds) for entry in entries.values()))
    bounds = {}
    for i, bound in pool(Call(i, find_bound, episode) for i, episode in enumerate(episodes)):
        bounds[episodes[i]] = bound.rate
        update(advance=1)
    for verdict, record, stage in cases:
        try:
            check_bounds(record, [bounds[stage.scenario, seed] for seed in stage.seeds])
        except InputError as error:
            verdict.reject(error)
    calls = (
        episode_call((i, episode), entry, episode)
        for i, entry in entries.items()
        for episode in range(len(entry.stage.seeds))
        if cases[i][0].status != "rejected"
    )
    for (i, episode), answer in pool(calls):
        update(description=f"replaying {entries[i].policy.name}", advance=1)
        try:
            _compare(cases[i][1], entries[i].policy, episode, answer)
        except InputError as error:
            cases[i][0].reject(error)
    for i, entry in entries.items():
        if cases[i][0].status != "rejected":
            cases[i][0].status = "replayed" if entry.stage.key_id is None else "replayed-private"
    return verdicts


def add_marks(marks: Marks, verdicts: Sequence[Verdict]) -> Marks:
    """A check without the policy says less than a replay did, so it changes nothing that is already known."""
    passed, rejected = dict(marks.passed), dict(marks.rejected)
    for verdict in verdicts:
        if verdict.record is None:
            continue
        digest = verdict.record.digest()
        if verdict.status == "rejected":
            rejected[digest] = verdict.reason
            passed.pop(digest, None)
        for mark in MARKS:
            if verdict.status == mark and (mark != "self-reported" or digest not in passed | rejected):
                passed[digest] = mark
                rejected.pop(digest, None)
    return Marks(passed=passed, rejected=rejected)


def _stage(verdict: Verdict, record: Record, key: SuiteKey | None, given: Sequence[Scenario]) -> Stage | None:
    scenario, seeds = check_record(record, given), record.seeds.values
    if seeds is None and key is not None and key.id == record.seeds.key_id and not record.failure:
        seeds = key.seeds(record.seeds.count)
    if record.failure is not None:
        verdict.status, verdict.reason = "failed", str(record.failure)
    elif scenario is None:
        verdict.status, verdict.reason = "unchecked", "not a named scenario as it is: give its --scenario and --set"
    elif seeds is None:
        verdict.status, verdict.reason = "unchecked", f"needs the --suite-key whose id is {record.seeds.key_id}"
    else:
        return Stage(record.scenario_id, scenario, seeds, record.seeds.key_id, record.suite)
    return None


def _match(
    verdicts: Sequence[Verdict],
    cases: Sequence[tuple[Verdict, Record, Stage]],
    entrants: Sequence[Entrant],
    all_baselines: bool,
) -> dict[int, Entry]:
    """The policy to replay for each case that has one: the one with its name and training seed."""
    players: dict[Scenario, dict[tuple[str, int | None], tuple[Entrant, Description]]] = {}
    entries, matched, unsupported = {}, set(), {}
    for i, (verdict, record, stage) in enumerate(cases):
        if stage.scenario not in players:
            players[stage.scenario] = {}
            for entrant in [*(baseline_entrants(stage.scenario) if all_baselines else []), *entrants]:
                try:
                    found = entrant.enter(stage.scenario)
                except Unsupported as error:
                    unsupported[entrant] = error
                    continue
                players[stage.scenario][found.policy.name, found.policy.training_seed] = entrant, found
        if player := players[stage.scenario].get((record.policy.name, record.policy.training_seed)):
            matched.add(player[0])
            entrant, (policy, assumptions) = _edition(*player, record, stage.scenario)
            files = record.policy.loaded_files  # a result that names none is judged by its replay alone
            if files and (changed := changed_files(files, policy.loaded_files or [])):
                verdict.status = "unchecked"
                verdict.reason = one_line(f"the policy's loaded_files are not those that it was played with: {changed}")
            elif record.policy.wrappers in (None, policy.wrappers):
                entries[i] = Entry(entrant, policy, stage, assumptions)
            else:
                under = ", ".join(record.policy.wrappers or ["no wrappers"])
                verdict.status = "unchecked"
                verdict.reason = one_line(f"it was played under {under}: give the same --wrap and --vec-normalize")
    names = {verdict.record.policy.name for verdict in verdicts if verdict.record is not None}
    for entrant in entrants:
        checkable = entrant.label not in names or any(record.policy.name == entrant.label for _, record, _ in cases)
        if entrant in unsupported and entrant not in matched and checkable:
            raise unsupported[entrant]
        if cases and entrant.label not in names and entrant not in matched:
            raise InputError(
                one_line(f"no result here is {entrant.label}'s. Give its --name, one of: {', '.join(sorted(names))}")
            )
    return entries


def _edition(entrant: Entrant, found: Description, record: Record, scenario: Scenario) -> tuple[Entrant, Description]:
    """The editions of a scenario's shipped agent have one name, and differ in their helps."""
    for earlier in entrant.earlier() if found.policy.helps != record.policy.helps else ():
        if (described := earlier.enter(scenario)).policy.helps == record.policy.helps:
            return earlier, described
    return entrant, found


def _compare(record: Record, policy: StoredPolicy, episode: int, answer: Played | Failure) -> None:
    if isinstance(answer, Failure):
        raise InputError(f"the replay {answer}")
    if (record.policy.kind, record.policy.helps, record.policy.scope) != (policy.kind, policy.helps, policy.scope):
        raise InputError("the policy's scope, kind or helps are not those in the file")
    # A file that lists no wrappers gave "raw" as the observation of every zip, whatever the model saw.
    vague = record.policy.wrappers is None and (policy.kind, record.observation) == ("agent", "raw")
    if episode == 0 and (record.action != answer.action or (record.observation != answer.observation and not vague)):
        raise InputError("the policy's action or observation mode is not that in the file")
    check_replay(record.episodes[episode], answer.play, episode)
