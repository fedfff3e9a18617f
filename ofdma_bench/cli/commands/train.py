"""`ofdma train`."""

import importlib.util
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ofdma_bench.cli.app import AsJson, Settings, app, if_stopped, parse_settings, print_json, print_table, progress
from ofdma_bench.cli.outputs import Force, Outputs
from ofdma_env.api.basics import InputError

EXTRA = ("torch", "stable_baselines3", "safetensors", "tensorboard")
KINDS = (
    "es-bids, ppo-sites, ppo-equivariant, ppo-priority, ppo-forecast, ppo-mlp or sac-weights. The default suits the "
    "scenario."
)
RANGE = "Draw a scenario's option for each training episode, as doppler=5:110 or users=[6,8,12]. May be repeated."


def _parse_ranges(entries: list[str]) -> dict[str, Any]:
    ranges: dict[str, Any] = {}
    for entry in entries:
        name, _, text = entry.partition("=")
        low, colon, high = text.partition(":")
        if name in ranges or not (text.startswith("[") or colon):
            raise InputError(f"--range expects NAME=LOW:HIGH or NAME=[A,B,C], and each name once, got {entry!r}")
        listed = text.startswith("[")
        ranges |= parse_settings([entry]) if listed else {name: parse_settings([f"low={low}", f"high={high}"])}
    return ranges


@app.command()
def train(
    out: Annotated[Path, typer.Option(help="The folder for the agent, its checkpoint, curves and TensorBoard logs.")],
    scenario: Annotated[str | None, typer.Option(help="An id from `ofdma list`. [default: DownlinkSmall-v0]")] = None,
    seed: Annotated[int | None, typer.Option(help="The training seed. [default: 0]")] = None,
    agent: Annotated[str | None, typer.Option(help=KINDS)] = None,
    steps: Annotated[int | None, typer.Option(help="How many slots to train on. The default is tuned.")] = None,
    imitate: Annotated[str | None, typer.Option(metavar="BASELINE", help="Start by imitating this baseline.")] = None,
    tune: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Change a training setting. May be repeated.")
    ] = None,
    ranges: Annotated[list[str] | None, typer.Option("--range", metavar="NAME=LOW:HIGH", help=RANGE)] = None,
    settings: Settings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the last checkpoint in --out.")] = False,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Train an agent, on one core.

    Example: ofdma train --scenario OFDMA/DownlinkSmall-v0 --seed 0 --out runs/downlink
    """
    if missing := [name for name in EXTRA if importlib.util.find_spec(name) is None]:
        raise InputError(
            f'training needs the agents extra ({missing[0]} is missing). In a clone: pip install ".[agents]"'
        )
    for entry in tune or []:
        if "=" not in entry:
            raise InputError(f"--tune expects NAME=VALUE, such as learning_rate=0.001, got {entry!r}")
    shortcuts: dict[str, Any] = {
        name: value for name, value in (("steps", steps), ("imitate", imitate)) if value is not None
    }
    if ranges:
        shortcuts["ranges"] = _parse_ranges(ranges)
    changes, options, place = parse_settings(tune) | shortcuts, parse_settings(settings), shlex.quote(str(out))
    from ofdma_agents.storage import checkpoint
    from ofdma_agents.storage.agent import CARD, WEIGHTS
    from ofdma_agents.training import curves
    from ofdma_agents.training import trainer as training

    # A folder with a checkpoint or a card is refused by the trainer, or else is that of the run which it resumes.
    if not (out / checkpoint.CHECKPOINT).exists() and not (out / CARD).exists():
        Outputs(force).check(out / WEIGHTS, out / curves.TABLE, out / curves.PICTURE)
    advice = f"To go on from the last checkpoint: ofdma train --out {place} --resume"
    with if_stopped(lambda: advice if (out / checkpoint.CHECKPOINT).exists() else None), progress(None) as update:
        run = training.train_with(
            scenario,
            options,
            out,
            seed,
            agent,
            changes,
            resume,
            lambda done, total, text: update(completed=done, total=total, description=text),
        )
    if as_json:
        print_json(run.model_dump(mode="json") | {"best": run.best.model_dump()})
        return
    request, last = run.request, run.curve[-1]
    rates = sorted(({request.agent: run.best.rate} | run.references).items(), key=lambda item: -item[1])
    print_table(
        f"{request.scenario}: {last.steps:,} steps in {last.cpu_seconds:.0f} s of CPU. On the validation episodes:",
        ["policy", "equivalent rate (Mbit/s)"],
        [[name, f"{rate / 1e6:.4f}"] for name, rate in rates],
    )
    same = shlex.join(["--scenario", request.scenario, *request.assignments("--set", request.options)])
    typer.echo(f"To score it on the official seeds: ofdma evaluate {place} {same}")
