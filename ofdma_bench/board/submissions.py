"""Which files of a folder go on the board."""

import collections
import dataclasses
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np

from ofdma_bench.results.records import Record, read_record
from ofdma_bench.results.storage import result_files
from ofdma_bench.run.work import find_bound
from ofdma_bench.verify.checks import BOUND_TOLERANCE, check_bounds, check_record, named_scenario
from ofdma_bench.verify.marks import MARKS, WORDS, Mark, Marks
from ofdma_env.api.basics import InputError, one_line

K = TypeVar("K", bound=Hashable)
LeftOut = list[tuple[str, str]]  # files and reasons


@dataclasses.dataclass(frozen=True, eq=False)
class Submission:
    """`verified` says that its bounds were computed again by `ofdma verify`."""

    file: str
    record: Record
    mark: Mark = "self-reported"
    verified: bool = False

    @property
    def bounds(self) -> list[float]:
        return [episode.bound for episode in self.record.episodes]

    @property
    def trust(self) -> tuple[int, bool]:
        return MARKS.index(self.mark), self.verified


def grouped(submissions: Iterable[Submission], key: Callable[[Record], K]) -> dict[K, list[Submission]]:
    groups = collections.defaultdict(list)
    for submission in submissions:
        groups[key(submission.record)].append(submission)
    return dict(groups)


def collect(folder: Path, marks: Marks, least_mark: int = 0) -> tuple[list[Submission], LeftOut]:
    """No file can stop the board from being made: one that is at fault is left out, with the reason."""
    sound: list[Submission] = []
    left_out: LeftOut = []
    entered: dict[Hashable, set[int | None]] = collections.defaultdict(set)
    for name, path in result_files(folder).items():
        try:
            record = read_record(path)
            entered[_entry(record)].add(record.policy.training_seed)
            check_record(record)
            if (digest := record.digest()) in marks.rejected:
                raise InputError(f"rejected by ofdma verify: {marks.rejected[digest]}")
            mark = marks.passed.get(digest, "self-reported")
            if MARKS.index(mark) < least_mark:
                raise InputError(str(record.failure or f"not {WORDS[MARKS[least_mark]]}"))
            sound.append(Submission(one_line(name), record, mark, digest in marks.passed))
        except InputError as error:
            left_out.append((one_line(name), one_line(error)))
    accepted = []
    for table in grouped(sound, lambda record: (record.contest(), record.scenario_id)).values():
        agreeing = _with_true_bounds(table, left_out)
        for copies in grouped(agreeing, lambda record: (record.policy.name, record.policy.training_seed)).values():
            accepted += _one_of(copies, left_out)
    whole = []
    for entry, runs in grouped(accepted, _entry).items():
        # To show only the training seeds that passed would flatter the entry.
        if lost := entered[entry] - {each.record.policy.training_seed for each in runs}:
            left_out += [(each.file, f"its training seed {min(lost, key=str)} was left out") for each in runs]
        else:
            whole += runs
    return whole, sorted(left_out)


def _entry(record: Record) -> Hashable:
    return record.contest(), record.scenario_id, record.policy.name


def _with_true_bounds(table: list[Submission], left_out: LeftOut) -> list[Submission]:
    """Results on the same episodes must agree on the bounds. If they do not, the true ones decide."""
    played = [each for each in table if each.record.failure is None]
    if not played:
        return table
    bounds = np.array([each.bounds for each in played])
    reference = next((each.bounds for each in played if each.verified), None)
    first, scenario = played[0].record, named_scenario(played[0].record)
    if reference is None and np.allclose(bounds.min(axis=0), bounds.max(axis=0), rtol=BOUND_TOLERANCE, atol=0):
        return table
    if reference is None and first.suite and first.seeds.values and scenario:
        reference = [find_bound(scenario, seed).rate for seed in first.seeds.values]
    kept = [each for each in table if each.record.failure is not None]
    for each in played:
        try:
            if reference is None:
                raise InputError("the results on these episodes disagree on the bounds: run ofdma verify --marks")
            check_bounds(each.record, reference)
            kept.append(each)
        except InputError as error:
            left_out.append((each.file, str(error)))
    return kept


def _one_of(copies: list[Submission], left_out: LeftOut) -> list[Submission]:
    """Of files that claim to be the same run, the best checked. If that settles nothing, none."""
    best = max(copies, key=lambda each: (each.trust, each.record.failure is None))
    rivals = [each for each in copies if each.trust == best.trust and each.record.failure is None]
    if any(_rates(each) != _rates(best) for each in rivals):
        left_out += [
            (each.file, "another file has the same name and training seed, but other rates") for each in copies
        ]
        return []
    left_out += [(each.file, f"{best.file} has the same name and training seed") for each in copies if each is not best]
    return [best]


def _rates(submission: Submission) -> list[list[float]]:
    return [episode.rates for episode in submission.record.episodes]
