"""`ofdma render`."""

import io
from pathlib import Path
from typing import Annotated

import typer

from ofdma_bench.cli import options
from ofdma_bench.cli.app import Settings, app, parse_settings, progress
from ofdma_bench.cli.outputs import Force, Outputs
from ofdma_env.api.basics import InputError, limits

MOST_FRAMES = 2000


@app.command()
def render(
    policy: Annotated[str, typer.Argument(help="A baseline's name, an agent's folder, a .zip or file.py:Object.")],
    scenario: Annotated[str, typer.Option(help="An id from `ofdma list`, or a file.")] = "OFDMA/DownlinkSmall-v0",
    out: Annotated[Path, typer.Option(help="The GIF to write.")] = Path("ofdma.gif"),
    frames: Annotated[int, typer.Option(help="How many of the episode's first slots to show.")] = 50,
    seed: Annotated[int, typer.Option(help="The episode's seed.")] = 0,
    settings: Settings = None,
    allow_pickle: options.AllowPickle = False,
    wraps: options.Wraps = None,
    statistics: options.Statistics = None,
    action: options.Action = None,
    observation: options.Observation = None,
    reward: options.Reward = None,
    scope: options.Scope = None,
    force: Force = False,
) -> None:
    """Film a policy: the gains with its grants on them, the power on each subchannel, and the users' rates.

    Example: ofdma render dual-optimal --scenario OFDMA/DownlinkSmall-v0 --out dual.gif
    """
    from PIL import Image

    from ofdma_bench.policies.player import stated_modes
    from ofdma_bench.run import playing
    from ofdma_bench.run.entrants import make_entrants
    from ofdma_bench.seeds import seeded_globals
    from ofdma_env.api.kernels import check_seed
    from ofdma_env.api.scenarios import make_scenario
    from ofdma_env.api.simulation import METADATA

    if out.suffix.lower() != ".gif":
        raise InputError(f"--out must end in .gif, got {out}")
    outputs = Outputs(force)
    outputs.check(out)
    resolved = make_scenario(scenario, **parse_settings(settings))
    count = min(limits.count("frames", frames, MOST_FRAMES), resolved.slots)
    modes = stated_modes(action=action, observation=observation, reward=reward, scope=scope)
    (entrant,) = make_entrants([policy], [], allow_pickle, wraps or [], modes, statistics or [])
    for assumption in entrant.enter(resolved).assumptions:
        typer.echo(f"warning: {entrant.label}: {assumption}.", err=True)
    with seeded_globals(0):
        seat = entrant.load().seat(resolved)
    out.parent.mkdir(parents=True, exist_ok=True)
    images: list[Image.Image] = []
    with progress(count) as update, seeded_globals(check_seed(seed)):
        env = playing.start(seat, resolved, seed)

        def draw() -> None:
            if len(images) < count:
                images.append(Image.fromarray(env.render()).quantize())
                update(description="drawing", advance=1)

        env.on_slot = draw
        for _ in playing.steps(seat, env, seed):
            if len(images) == count:
                break
    film = io.BytesIO()
    images[0].save(film, "gif", save_all=True, append_images=images[1:], duration=1000 / METADATA["render_fps"], loop=0)
    outputs.write(out, film.getvalue())
    typer.echo(f"wrote {out}")
