"""`ofdma leaderboard`."""

from pathlib import Path
from typing import Annotated

import typer

from ofdma_bench.cli.app import AsJson, app, print_json
from ofdma_bench.cli.outputs import Force, Outputs
from ofdma_env.api.basics import InputError, one_of


@app.command()
def leaderboard(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of result files.")],
    out: Annotated[
        Path, typer.Option(metavar="SITE", help="The folder for index.html, leaderboard.md and leaderboard.csv.")
    ] = Path("site"),
    marks: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="From your own `ofdma verify`. Without it, every entry is self-reported."),
    ] = None,
    require: Annotated[
        str, typer.Option(metavar="MARK", help="Leave out results below this mark: replayed or replayed-private.")
    ] = "self-reported",
    title: Annotated[str, typer.Option(help="The heading of the page.")] = "OFDMA scheduling leaderboard",
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Rank a folder of results, as Markdown, CSV and a web page that works offline. It runs no policy.

    Example: ofdma leaderboard runs --out site --marks marks.json
    """
    from ofdma_bench.board import page, ranking, submissions, text
    from ofdma_bench.verify.marks import MARKS, Marks, read_marks
    from ofdma_env.api.basics import one_line

    least = MARKS.index(one_of("mark", require, MARKS))
    if least and marks is None:
        raise InputError("--require needs the --marks file that `ofdma verify` wrote")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out must be a folder, and {out} is a file")
    accepted, left_out = submissions.collect(folder, Marks() if marks is None else read_marks(marks, folder), least)
    if not accepted:
        file, reason = left_out[0]
        others = f" (and {len(left_out) - 1} more files were left out)" if len(left_out) > 1 else ""
        raise InputError(f"no result can be shown. {file}: {reason}{others}")
    for file, reason in left_out:
        typer.echo(f"left out {file}: {reason}", err=True)
    boards, title = ranking.make_boards(accepted), one_line(title)
    files = {
        "index.html": page.html(title, boards, left_out),
        "leaderboard.md": text.markdown(title, boards, left_out),
        "leaderboard.csv": text.comma_separated(boards),
    }
    outputs = Outputs(force)
    outputs.check(*(out / name for name in files))
    for name, content in files.items():
        outputs.write(out / name, content)
        typer.echo(f"wrote {out / name}", err=as_json)
    if as_json:
        print_json({"rows": text.flat_rows(boards), "left_out": [{"file": f, "reason": r} for f, r in left_out]})
