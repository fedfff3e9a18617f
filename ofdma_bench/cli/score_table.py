"""The table that `ofdma evaluate` prints."""

from typing import TYPE_CHECKING

import typer

from ofdma_bench.cli.app import print_table

if TYPE_CHECKING:
    from ofdma_bench.results import Result

COLUMNS = ["policy", "score", "95% interval", "utility", "mean\nkbit/s", "5th pct\nkbit/s", "Jain", "users\n/slot"]


def print_scores(scenario: str, results: list["Result"]) -> None:
    first = results[0]
    metrics = list(first.metrics)
    rows = [
        [
            result.policy,
            f"{result.score:.4f}",
            "{:.4f}-{:.4f}".format(*result.interval) if result.interval else "-",
            f"{result.utility:.5g}",
            f"{result.mean_rate / 1e3:.1f}",
            f"{result.edge_rate / 1e3:.1f}",
            f"{result.jain:.3f}",
            f"{result.users_per_slot:.1f}",
            f"{result.decision_time * 1e6:.0f}",
            *(f"{result.metrics[name]:.3g}" for name in metrics),
        ]
        for result in results
    ]
    title = f"{scenario}, episodes: {len(first.episodes)}. The score is a share of a {first.bound_kind} upper bound."
    print_table(title, [*COLUMNS, "decision\nus", *(name.replace("_", "\n", 1) for name in metrics)], rows)
    if any(episode.bound <= 0 for episode in first.episodes):
        typer.echo("No scheduler can come near these minimum rates: the bound is not positive, so scores are 0.")
    for result in results:
        if result.time_sharing:
            typer.echo(f"{result.policy} shares subchannels in time, so it is a reference only.")
        for name in result.violations:
            typer.echo(f"{result.policy} misses the constraint {name} by {result.shortfalls[name]:.1%}.")
