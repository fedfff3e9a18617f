"""`ofdma verify`."""

import collections
import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from ofdma_bench.cli import options
from ofdma_bench.cli.app import AsJson, Settings, app, parse_settings, print_json, print_table, progress
from ofdma_bench.cli.outputs import Force, Outputs
from ofdma_env.api.basics import InputError


@app.command()
def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of result files, or one file.")],
    policies: Annotated[
        list[str] | None, typer.Argument(help="Replay the results of these policies. This runs their code.")
    ] = None,
    baselines: Annotated[bool, typer.Option("--baselines", help="Replay the baselines' results too.")] = False,
    marks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Add the findings to this file, for `ofdma leaderboard`.")
    ] = None,
    names: options.Names = None,
    suite_key: options.Key = None,
    scenario: Annotated[str | None, typer.Option(help="For results on a changed scenario: its id or file.")] = None,
    settings: Settings = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    allow_pickle: options.AllowPickle = False,
    wraps: options.Wraps = None,
    statistics: options.Statistics = None,
    action: options.Action = None,
    observation: options.Observation = None,
    reward: options.Reward = None,
    scope: options.Scope = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Compute each result's bounds and scores again, and replay the policies that you name.

    The exit code is 1 if any file is rejected or cannot be checked.

    Example: ofdma verify runs my_policy.py:Greedy --baselines --marks marks.json
    """
    from ofdma_bench import seeds
    from ofdma_bench.policies.player import stated_modes
    from ofdma_bench.results.storage import holds_only
    from ofdma_bench.run import pools
    from ofdma_bench.run.entrants import make_entrants
    from ofdma_bench.verify import verification
    from ofdma_bench.verify.marks import Marks, read_marks, write_marks
    from ofdma_env.api.scenarios import make_scenario

    if settings and scenario is None:
        raise InputError("--set needs the --scenario that it changes")
    if marks is not None:  # to fail before the work
        read_marks(marks, folder, missing_ok=True, unreadable_ok=force)
        # Marks are added to those in the file, so only a field that somebody else put there could be lost.
        Outputs(force, recognises=lambda path: holds_only(path.resolve(), Marks, "ofdma-marks")).check(marks)
    key = None if suite_key is None else seeds.SuiteKey(suite_key)
    with contextlib.redirect_stdout(sys.stderr):
        modes = stated_modes(action=action, observation=observation, reward=reward, scope=scope)
        chosen = make_entrants(policies or [], names or [], allow_pickle, wraps or [], modes, statistics or [])
        given = [] if scenario is None else [make_scenario(scenario, **parse_settings(settings))]
        with pools.open_pool(jobs, scheduler) as pool, progress(None) as update:
            verdicts = verification.verify(folder, pool, update, chosen, baselines, key, given)
    if marks is not None:
        known = read_marks(marks, folder, missing_ok=True, unreadable_ok=force)
        write_marks(marks, verification.add_marks(known, verdicts))
    rows = [[verdict.file, verdict.status, verdict.reason] for verdict in verdicts]
    counts = collections.Counter(verdict.status for verdict in verdicts)
    if as_json:
        print_json({"files": [dict(zip(("file", "status", "reason"), row, strict=True)) for row in rows]})
    else:
        title = ", ".join(f"{count} {status}" for status, count in counts.items())
        print_table(title, ["file", "status", "reason"], rows, text_columns=3)
    if counts["rejected"] or counts["unchecked"]:
        raise typer.Exit(1)
