"""From accepted results to tables with intervals, ties and ranks."""

import dataclasses
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ofdma_baselines.registry import baselines, default_parameters, fitting_class, shipped_names
from ofdma_bench.board.ratios import Family, compare_families
from ofdma_bench.board.submissions import Submission, grouped
from ofdma_bench.board.tables import Interval, Row, Table
from ofdma_bench.results.figures import Figures, idle_notes
from ofdma_bench.results.records import Record, differences
from ofdma_bench.results.statistics import estimate, interquartile_mean
from ofdma_bench.seeds import official_seeds
from ofdma_bench.suites import SUITES, Suite
from ofdma_bench.verify.checks import named_scenario
from ofdma_bench.verify.marks import MARKS
from ofdma_env.api.basics import one_line

# Two ways of computing one schedule differ by rounding, which no number of episodes makes a lead.
ROUNDING = 1e-7


@dataclasses.dataclass(eq=False)
class Section:
    title: str
    scenarios: list[Table]
    summary: Table | None = None
    needs_mean: bool = False  # whether it is a suite of several scenarios
    families: list[Family] = dataclasses.field(default_factory=list)  # in place of a summary, for the variants

    def tables(self) -> list[Table]:
        return self.scenarios if self.summary is None else [*self.scenarios, self.summary]


@dataclasses.dataclass(eq=False)
class Board:
    """`name` is `official`, `private-` and a key's id, or `other`, which has no ranks."""

    name: str
    title: str
    sections: list[Section]


def make_boards(submissions: Sequence[Submission]) -> list[Board]:
    boards, others = [], []
    for name, members in sorted(grouped(submissions, Record.contest).items()):
        by_scenario = grouped(members, lambda record: record.scenario_id)
        if members[0].record.suite is None:
            for group in by_scenario.values():
                others.append(Section(_setting(group[0].record), _scenario_tables(group, ranked=False)))
            continue
        tables = {scenario: _scenario_tables(group, ranked=True) for scenario, group in by_scenario.items()}
        sections = [_suite_section(suite, tables) for suite in SUITES.values() if tables.keys() & suite.scenarios]
        key = members[0].record.seeds.key_id
        boards.append(Board(name, "Official seeds" if key is None else f"Private seeds, key id {key}", sections))
    if others:
        others.sort(key=lambda section: (section.title, section.scenarios[0].name))
        boards.append(Board("other", "Other runs, not ranked", others))
    return boards


def _scenario_tables(members: list[Submission], ranked: bool) -> list[Table]:
    """Central control and control by each site share the bounds, and are ranked apart."""
    played = [each for each in members if each.record.failure is None]
    # The same bounds for all, so that nobody gains from the tolerance on them.
    bounds = np.max([each.bounds for each in played], axis=0).tolist() if played else []
    by_scope = grouped(members, lambda record: record.policy.scope)
    return [_scenario_table(by_scope[scope], bounds, ranked) for scope in sorted(by_scope)]


def _scenario_table(members: list[Submission], bounds: list[float], ranked: bool) -> Table:
    first = members[0].record
    table = Table(first.scenario_id, first.seeds.count, first.bound_kind, [], scope=first.policy.scope)
    played = [each for each in members if each.record.failure is None]
    recorded = any(each.record.recorded for each in members)
    for name, runs in sorted(grouped(members, lambda record: record.policy.name).items()):
        runs.sort(key=lambda each: each.record.policy.training_seed or 0)
        # To drop only the training seed that failed would flatter the entry.
        if failure := next((each.record.failure for each in runs if each.record.failure), None):
            table.failures.append((name, str(failure)))
        elif len(runs) > 1 and any(each.record.policy.training_seed is None for each in runs):
            table.failures.append((name, "has results both with and without a training seed: delete the older ones"))
        elif any(each.record.episodes[0].shape() != runs[0].record.episodes[0].shape() for each in runs):
            table.failures.append((name, "has training seeds with different metrics or constraints"))
        elif any(each.record.policy.helps != runs[0].record.policy.helps for each in runs):
            table.failures.append((name, "has training seeds with different helps, so they are not one agent"))
        else:
            table.rows.append(_row(runs, bounds, recorded))
    table.hardware = sorted({platform.hardware for each in played for platform in each.record.platforms})
    if recorded:
        table.notes.append("The episodes are windows of one recording and not independent, so there is no interval.")
    table.notes += idle_notes(bounds)
    if any(bound < 0 for bound in bounds):
        table.notes.append(
            "No scheduler can come near these minimum rates: the bound is not positive, so scores are 0."
        )
    return _compare(table, ranked)


def _row(runs: list[Submission], bounds: list[float], recorded: bool) -> Row:
    policy = runs[0].record.policy
    episodes = [[stored.episode(i, bounds[i]) for i, stored in enumerate(run.record.episodes)] for run in runs]
    figures = Figures([episode for run in episodes for episode in run])
    scores = [np.array([[episode.score for episode in run] for run in episodes])]
    reasons = [f"misses the constraint {name} by {figures.shortfalls[name]:.1%}" for name in figures.violations]
    if any(episode.time_sharing for episode in figures.episodes):
        reasons.insert(0, "shares subchannels in time")
    if figures.true_channel:
        reasons.insert(0, "sees the true channel with no delay")
    mean = estimate(scores, name=policy.name)
    baseline = policy.kind == "baseline" and policy.name in shipped_names()
    return Row(
        policy.name,
        baseline,
        min((run.mark for run in runs), key=MARKS.index),
        sorted({each for run in runs for each in run.record.policy.helps}),
        list(dict.fromkeys(each for run in runs for each in run.record.policy.wrappers or ())),
        scores,
        mean,
        None if recorded else _share(mean.interval),
        " and ".join(reasons),
        figures,
        tuple((run.record.policy.training_seed, run.record.policy.content()) for run in runs),
        _parameters(runs[0].record) if baseline else {},
    )


def _parameters(record: Record) -> dict[str, Any]:
    """A baseline is entered by its name alone, so it played with the defaults of the class that fits its scenario.

    No scenario is built from a result file. So on a changed one, a name with several classes shows nothing.
    """
    name, named = record.policy.name, named_scenario(record)
    if len(classes := baselines()[name]) == 1:
        return default_parameters(classes[0])
    cls = fitting_class(name, named) if named and not differences(record.scenario, named) else None
    return default_parameters(cls) if cls else {}


def _suite_section(suite: Suite, tables: dict[str, list[Table]]) -> Section:
    section = Section(f"Suite {suite.id}", [table for name in suite.scenarios for table in tables.get(name, [])])
    if suite is SUITES["shifted"]:
        section.families = compare_families(tables)
        return section
    section.needs_mean = len(suite.scenarios) > 1
    if not section.needs_mean or len(section.scenarios) < len(suite.scenarios):
        return section
    by_name = [{row.name: row for row in table.rows} for table in section.scenarios]
    rows = []
    for name in sorted(set(by_name[0]).intersection(*by_name)):
        parts = [each[name] for each in by_name]
        scores = [part.scores[0] for part in parts]
        mean, middle = estimate(scores, name=name), estimate(scores, interquartile_mean, name)
        reasons = [f"{part.unranked} on {on}" for part, on in zip(parts, suite.scenarios, strict=True) if part.unranked]
        row = Row(
            name,
            all(part.baseline for part in parts),
            min((part.mark for part in parts), key=MARKS.index),
            sorted({each for part in parts for each in part.helps}),
            list(dict.fromkeys(each for part in parts for each in part.wrappers)),
            scores,
            mean,
            _share(mean.interval),
            reasons[0] if reasons else "",
            iqm=middle.value,
            iqm_interval=_share(middle.interval),
        )
        rows.append(row)
    section.summary = _compare(Table(suite.id, suite.episodes, None, rows), ranked=True)
    if any(table.bound_kind == "relaxed" for table in section.scenarios):
        section.summary.notes.append("Some of these bounds are relaxed, so a mean of 1 may be out of reach.")
    section.summary.notes += _better_rules(section.summary, section.scenarios)
    return section


def _better_rules(summary: Table, scenarios: list[Table]) -> list[str]:
    """A warning if a suite's best baseline is beaten on some scenario, since a lead over it then flatters an entry."""
    overall, *each = (
        next((row.score for row in table.rows if row.name == table.best_baseline), math.nan)
        for table in (summary, *scenarios)
    )
    if not (mean := sum(each) / len(each)) > overall + 1e-4:
        return []
    return [f"No one baseline is the best on all of them: each scenario's best would have a mean of {mean:.4f}."]


def _compare(table: Table, ranked: bool) -> Table:
    """Being tied is not transitive, so each row gets the range of ranks that its paired comparisons leave open."""
    table.rows.sort(key=lambda row: (bool(row.unranked), -round(row.score, 9), row.name))
    rivals = [row for row in table.rows if not row.unranked]
    if best := next((row for row in rivals if row.baseline), None):
        table.best_baseline = best.name
        for row in table.rows:
            if row is not best:
                lead = row.estimate - best.estimate
                row.lead, row.lead_interval = lead.value, row.interval and lead.interval
    if ranked:
        above, below = dict.fromkeys(rivals, 0), dict.fromkeys(rivals, 0)
        for i, upper in enumerate(rivals):
            for lower in rivals[i + 1 :]:
                if (gap := (upper.estimate - lower.estimate).interval) and gap[0] > ROUNDING:
                    above[lower] += 1
                    below[upper] += 1
                else:
                    upper.tied_with.append(lower.name)
                    lower.tied_with.append(upper.name)
        for row in rivals:
            row.ranks = above[row] + 1, len(rivals) - below[row]
    return table


def _share(interval: Interval) -> Interval:
    return interval and (max(interval[0], 0.0), min(interval[1], 1.0))


def _setting(record: Record) -> str:
    """What sets an unofficial run apart."""
    named, seeds = named_scenario(record), record.seeds
    changed = {} if named is None else differences(record.scenario, named)
    parts = [f"{name}={json.dumps(value)}" for name, value in changed.items()]
    if named is None:
        parts = [f"{record.scenario.get(size)} {size}" for size in ("users", "subchannels", "slots")]
    source = f"seeds under key id {seeds.key_id}"
    if seeds.values is not None:
        source = "official seeds" if seeds.values[0] == official_seeds(1)[0] else f"seeds from {seeds.values[0]}"
    return one_line(f"{one_line(', '.join(parts), 120) or 'Unchanged'}; {seeds.count} {source}")
