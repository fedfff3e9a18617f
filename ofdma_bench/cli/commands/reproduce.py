"""`ofdma reproduce`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from ofdma_bench.cli.app import AsJson, app, print_json, print_table, progress
from ofdma_bench.cli.outputs import Force, NotOursError, Outputs
from ofdma_bench.reproduce.report import Cell, Report, works
from ofdma_env.api.basics import InputError, one_of


@app.command()
def reproduce(
    work: Annotated[str, typer.Argument(help="huang-downlink, huang-uplink, wang-giannakis, wong or aggarwal.")],
    out: Annotated[Path, typer.Option(help="The plots go into a folder inside this one.")] = Path("reproduced"),
    quick: Annotated[bool, typer.Option("--quick", help="Use few draws. The figures are then rough.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if a claim that the manual lists as agreeing does not.")
    ] = False,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Compute a paper's tables and figures again, and show ours beside theirs.

    Example: ofdma reproduce huang-downlink --out reproduced
    """
    if check and quick:
        raise InputError("--check needs a full run: --quick is too short to test a claim")
    sections = works()[one_of("work", work, works())]
    (out / work).mkdir(parents=True, exist_ok=True)
    refused: dict[Path, NotOursError] = {}

    def write(path: Path, picture: bytes) -> None:
        try:
            Outputs(force).write(path, picture)
        except NotOursError as error:  # a plot's name is known only now, and the tables are still worth having
            refused[path] = error

    with progress(None) as update:
        report = Report(out / work, quick, lambda stage: update(description=stage, advance=1), write)
        for section in sections:
            section(report)
    report.figures = [path for path in report.figures if path not in refused]
    if as_json:
        print_json(
            {
                "tables": [dataclasses.asdict(table) for table in report.tables],
                "claims": [dataclasses.asdict(claim) for claim in report.claims],
                "figures": [str(path) for path in report.figures],
            }
        )
    else:
        _print(report)
    broken = [claim for claim in report.claims if not claim.holds and not claim.known_difference] if check else []
    for claim in broken:
        typer.echo(f"error: this should agree, and does not. {claim.source}: {claim.statement}", err=True)
    for refusal in refused.values():
        typer.echo(f"error: {refusal}", err=True)
    if broken or refused:
        raise typer.Exit(1 if broken else 2)


def _print(report: Report) -> None:
    for table in report.tables:
        text_columns = next((i for i, cell in enumerate(table.rows[0]) if not isinstance(cell, str)), 1)
        print_table(table.title, table.columns, [[_text(cell) for cell in row] for row in table.rows], text_columns)
        typer.echo(f"{table.note}\n" if table.note else "")
    for claim in report.claims:
        typer.echo(
            f"[{'holds' if claim.holds else 'DIFFERS'}] {claim.source}: {claim.statement} Ours: {claim.measured}"
        )
    for path in report.figures:
        typer.echo(f"wrote {path}")
    if report.quick:
        typer.echo("A --quick run is too short to test a claim. Leave the flag out for figures that can be compared.")


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if abs(cell) >= 1e4 else f"{cell:.4g}"
    return "-" if cell is None else str(cell)
