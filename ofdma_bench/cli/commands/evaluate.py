"""`ofdma evaluate`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from ofdma_bench.cli import options
from ofdma_bench.cli.app import AsJson, Settings, app, if_stopped, parse_settings, print_json, progress
from ofdma_bench.cli.outputs import Force, Outputs
from ofdma_env.api.basics import InputError


@app.command()
def evaluate(
    policies: Annotated[
        list[str] | None,
        typer.Argument(
            help="Baseline names, file.py:Object, module:Object, agents' folders, .zip files or pretrained."
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(help="An id from `ofdma list`, or a TOML or JSON file. The default is OFDMA/DownlinkSmall-v0."),
    ] = None,
    suite: Annotated[
        str | None, typer.Option(help="Every scenario of small, papers, open, network, nr, shifted or all.")
    ] = None,
    baselines: Annotated[bool, typer.Option("--baselines", help="Add every baseline that fits.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write result files here. A run that was stopped resumes.")
    ] = None,
    names: options.Names = None,
    episodes: Annotated[int | None, typer.Option(help="The default is the suite's number, or else 20.")] = None,
    seed: Annotated[int | None, typer.Option(help="The first seed. The default is the official seeds.")] = None,
    suite_key: options.Key = None,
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
    """Score policies against the upper bound, all on the same channel draws.

    A policy that fails does not stop the others, but the exit code is then 2.

    Example: ofdma evaluate my_policy.py:Greedy --baselines --suite small --out runs --jobs 2
    """
    from ofdma_baselines.bounds.arrivals import deadlines_left_out
    from ofdma_bench import seeds, suites
    from ofdma_bench.cli.score_table import print_outcomes, summaries
    from ofdma_bench.policies.player import stated_modes
    from ofdma_bench.results.records import FORMAT, Record
    from ofdma_bench.results.short_episodes import short_episodes
    from ofdma_bench.results.storage import holds_only
    from ofdma_bench.run import cache, planning, pools, running
    from ofdma_bench.run.entrants import check_shared_names, make_entrants

    if not policies and not baselines:
        raise InputError("name a policy, or give --baselines. `ofdma list` shows the baselines")
    if suite is not None and scenario is not None:
        raise InputError("give --suite or --scenario, not both")
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out must be a folder, and {out} is a file")
    given = ["OFDMA/DownlinkSmall-v0" if scenario is None else scenario]
    if suite is not None:
        given = [name for each in suites.find_suites(suite) for name in each.scenarios]
    key = None if suite_key is None else seeds.SuiteKey(suite_key)
    with contextlib.redirect_stdout(sys.stderr):  # a policy's prints must not spoil --json
        modes = stated_modes(action=action, observation=observation, reward=reward, scope=scope)
        chosen = make_entrants(policies or [], names or [], allow_pickle, wraps or [], modes, statistics or [])
        check_shared_names(chosen)
        stages = [planning.make_stage(name, parse_settings(settings), episodes, seed, key) for name in given]
        for stage in stages:
            if out is not None:
                stage.check_size()
            if jobs != 1 or scheduler is not None:
                stage.check_sendable()
        entries, notes = planning.make_entries(chosen, stages, baselines)
    # Results are passed around without the cache, so one that has no receipt is known by its format.
    outputs = Outputs(force, out and out / cache.FOLDER, lambda path: holds_only(path, Record, FORMAT))
    outputs.check(*(out and out / entry.place() for entry in entries))
    for note in notes:
        typer.echo(note, err=True)
    plays = sum(len(entry.stage.seeds) for entry in entries)
    bounds = sum(len(stage.seeds) for stage in {entry.stage for entry in entries})
    kept = f"Finished episodes are kept in {out}: the same command goes on from here." if out else None
    with if_stopped(lambda: kept), pools.open_pool(jobs, scheduler) as pool, progress(plays + bounds) as update:
        run = running.Run(entries, out, update, outputs.write)
        outcomes = run.finish(pool)
    if as_json:
        print_json(summaries(outcomes) | {"skipped": notes})
    else:
        print_outcomes(outcomes)
    for note in planning.assumed(entries):  # after the scores, where it is read
        typer.echo(f"warning: {note}", err=True)
    for stage in stages:
        for note in filter(None, [short_episodes(stage.scenario), deadlines_left_out(stage.scenario)]):
            typer.echo(f"note: {stage.label}: {note}.", err=True)
    if out is not None:
        resumed = f" {run.reused} of {plays} episodes came from an earlier run." if run.reused else ""
        typer.echo(f"Result files written to {out}: {len(outcomes)}.{resumed}", err=True)
        if any(stage.suite is None for stage in stages):
            typer.echo("With changed options or other seeds, they stay out of the official ranking.", err=True)
    failed = [(record, record.failure) for _, record in outcomes if record.failure is not None]
    for record, failure in failed:
        public = "" if record.seeds.values is None else f" (seed {record.seeds.values[failure.episode]})"
        typer.echo(f"error: {record.policy.name} on {record.scenario_id} {failure}{public}", err=True)
    if failed:
        raise typer.Exit(2)
