"""What `ofdma evaluate` prints."""

from collections.abc import Sequence
from typing import Any

import typer

from ofdma_bench.board.ranking import make_boards
from ofdma_bench.board.ratios import Family
from ofdma_bench.board.submissions import Submission
from ofdma_bench.board.tables import Row, Table
from ofdma_bench.board.words import difference, family_title, interval, place, ratio, ratio_parts
from ofdma_bench.cli.app import print_table
from ofdma_bench.run.running import Outcome

DETAILS = ["utility", "mean\nkbit/s", "5th pct\nkbit/s", "Jain", "users\n/slot", "decision\nus"]


def summaries(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """One item for each policy and scenario."""
    found: dict[str, Any] = {"results": [], "failures": []}
    for outcome in outcomes:
        record = outcome.record
        about = {"policy": record.policy.name, "scenario": record.scenario_id, "suite": record.suite}
        about |= record.policy.model_dump(include={"training_seed", "helps"})
        if record.failure is None:
            found["results"].append(about | outcome.result().summary())
        else:
            found["failures"].append(about | record.failure.model_dump())
    return found


def print_outcomes(outcomes: Sequence[Outcome]) -> None:
    """The training seeds of an agent are one row, as on the leaderboard."""
    boards = make_boards([Submission("", outcome.record) for outcome in outcomes])
    tables = [table for board in boards for section in board.sections for table in section.tables()]
    for i, table in enumerate(table for table in tables if table.rows):
        if i:
            typer.echo()
        _print(table)
    _print_ratios([family for board in boards for section in board.sections for family in section.families])


def _print_ratios(families: list[Family]) -> None:
    rows = [
        [
            family_title(family),
            each.name + " (not ranked)" * bool(each.unranked),
            ", ".join(f"{place(on)} {ratio_parts(found)[0]}" for on, found in each.variants.items() if family.home),
            ratio(each.home),
            ratio(each.away),
        ]
        for family in families
        if family.home is None or any(family.rules.values())
        for each in family.entries
    ]
    if rows:
        typer.echo()
        title = "The ratio to the best rule of this run, at home and on the variants, with 95% intervals."
        print_table(title, ["family", "policy", "variants", "home", "away"], rows, text_columns=3)


def _print(table: Table) -> None:
    compared = table.best_baseline is not None and len(table.rows) > 1
    metrics = list(table.rows[0].figures.metrics) if table.rows[0].figures else []
    columns = ["policy", "score", "95% interval", *[f"minus\n{table.best_baseline}"] * compared]
    if table.bound_kind is None:
        title, columns = f"{table.name}: the mean over its scenarios.", [*columns, "IQM"]
    else:
        title = f"{table.title}, episodes: {table.episodes}. The score is a share of a {table.bound_kind} upper bound."
        columns += [*DETAILS, *(name.replace("_", "\n", 1) for name in metrics)]
    rows = [
        [row.name, f"{row.score:.4f}", interval(row.interval), *[difference(row)] * compared, *_details(row, metrics)]
        for row in table.rows
    ]
    print_table(title, columns, rows)
    for note in table.notes:
        typer.echo(note)
    for row in table.rows:
        if row.runs > 1 and row.figures:
            typer.echo(f"{row.name} is the mean of {row.runs} training seeds.")
        if row.unranked and row.figures:
            typer.echo(f"{row.name} is a reference only: it {row.unranked}.")


def _details(row: Row, metrics: list[str]) -> list[str]:
    if (figures := row.figures) is None:
        return [f"{row.iqm:.4f}"]
    return [
        f"{figures.utility:.5g}",
        f"{figures.mean_rate / 1e3:.1f}",
        f"{figures.edge_rate / 1e3:.1f}",
        f"{figures.jain:.3f}",
        f"{figures.users_per_slot:.1f}",
        f"{figures.decision_time * 1e6:.0f}",
        *(f"{figures.metrics[name]:.3g}" for name in metrics),
    ]
