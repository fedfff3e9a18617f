"""`ofdma evaluate`."""

from typing import Annotated

import typer

from ofdma_bench.cli.app import AsJson, Settings, app, parse_settings, print_json, progress
from ofdma_bench.cli.score_table import print_scores


@app.command()
def evaluate(
    policies: Annotated[list[str], typer.Argument(help="Baseline names, file.py:Object or module:Object.")],
    scenario: Annotated[str, typer.Option(help="An id from `ofdma list`.")] = "OFDMA/DownlinkSmall-v0",
    episodes: Annotated[int, typer.Option(help="How many episodes to play.")] = 20,
    seed: Annotated[int | None, typer.Option(help="The first seed. The default is the official seeds.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Score policies against the upper bound, all on the same channel draws.

    Example: ofdma evaluate dual-optimal my_policy.py:Greedy --scenario OFDMA/Downlink-v0 --set users=20
    """
    from ofdma_bench import evaluation, loading, playing, seeds
    from ofdma_env.resolve import make_scenario

    resolved = make_scenario(scenario, **parse_settings(settings))
    chosen = seeds.official_seeds(episodes)
    if seed is not None:
        chosen = seeds.check_seeds(range(seed, seed + episodes))
    results = []
    with progress(len(policies) * len(chosen)) as update:
        for name in policies:  # a misspelt last name should not cost the first one's run
            playing.start(loading.load_policy(name), resolved, chosen[0], name)
        for name in policies:
            update(description=name)
            results.append(evaluation.evaluate(name, resolved, chosen, on_episode=lambda _: update(advance=1)))
    if as_json:
        print_json({"results": [result.summary() for result in results]})
    else:
        print_scores(scenario, results)
