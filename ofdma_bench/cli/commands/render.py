"""`ofdma render`."""

from pathlib import Path
from typing import Annotated

import typer

from ofdma_bench.cli.app import Settings, app, parse_settings, progress
from ofdma_env import limits
from ofdma_env.errors import InputError

MOST_FRAMES = 2000


@app.command()
def render(
    policy: Annotated[str, typer.Argument(help="A baseline's name, an agent's folder or file.py:Object.")],
    scenario: Annotated[str, typer.Option(help="An id from `ofdma list`, or a file.")] = "OFDMA/DownlinkSmall-v0",
    out: Annotated[Path, typer.Option(help="The GIF to write.")] = Path("ofdma.gif"),
    frames: Annotated[int, typer.Option(help="How many of the episode's first slots to show.")] = 50,
    seed: Annotated[int, typer.Option(help="The episode's seed.")] = 0,
    settings: Settings = None,
) -> None:
    """Film a policy: the gains with its grants on them, the power on each subchannel, and the users' rates.

    Example: ofdma render dual-optimal --scenario OFDMA/DownlinkSmall-v0 --out dual.gif
    """
    from itertools import islice

    from PIL import Image

    from ofdma_bench import loading, playing
    from ofdma_env.numerics.draws import check_seed
    from ofdma_env.rendering import Renderer
    from ofdma_env.resolve import make_scenario
    from ofdma_env.viewer import METADATA

    if out.suffix.lower() != ".gif":
        raise InputError(f"--out must end in .gif, got {out}")
    resolved = make_scenario(scenario, **parse_settings(settings))
    count = min(limits.count("frames", frames, MOST_FRAMES), resolved.slots)
    player, images = loading.load_policy(policy), []
    out.parent.mkdir(parents=True, exist_ok=True)
    with progress(count) as update:
        env, renderer = playing.start(player, resolved, check_seed(seed), policy), Renderer(resolved)
        for _ in islice(playing.steps(player, env, seed, policy), count):
            images.append(Image.fromarray(renderer.frame(env.task.simulator)).quantize())
            update(description="drawing", advance=1)
    images[0].save(out, save_all=True, append_images=images[1:], duration=1000 / METADATA["render_fps"], loop=0)
    typer.echo(f"wrote {out}")
