"""Scoring a policy."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

from ofdma_baselines.bounds.hindsight import bound_kind, hindsight_bound
from ofdma_bench.loading import load_policy, policy_name
from ofdma_bench.playing import play
from ofdma_bench.results import Episode, Result
from ofdma_bench.seeds import check_seeds, official_seeds
from ofdma_env.resolve import make_scenario
from ofdma_env.scenario import Scenario

_bound = functools.lru_cache(maxsize=4096)(hindsight_bound)


def evaluate(
    policy: Any,
    scenario: str | Scenario,
    seeds: Iterable[int] | None = None,
    *,
    on_episode: Callable[[Episode], object] | None = None,
    **options: Any,
) -> Result:
    """Play an episode for each seed, and score it against the bound on the same channel draws.

    `policy` is a baseline's name, a `Policy`, a Stable-Baselines3 model, a function from the default observation to
    the default action, `"file.py:Object"` or `"module:Object"`. The default seeds are the 20 official ones. The
    options change the scenario, as they do in `gym.make`.

    >>> evaluate("dual-optimal", "OFDMA/DownlinkSmall-v0", seeds=range(2)).score > 0.97
    True
    """
    resolved = make_scenario(scenario, **options)
    name, player = policy_name(policy), load_policy(policy)
    episodes = []
    for seed in official_seeds() if seeds is None else check_seeds(seeds):
        played = play(player, resolved, seed, name)
        episode = Episode(**vars(played), bound=_bound(resolved, seed).rate)
        if episode.equivalent_rate > episode.bound:
            raise RuntimeError(f"{name} exceeded the proven bound on seed {seed}. This is a bug: please report it")
        episodes.append(episode)
        if on_episode is not None:
            on_episode(episode)
    time_sharing = getattr(player, "layers", 1) > 1
    return Result(
        name, resolved, player.action, player.observation, time_sharing, bound_kind(resolved), tuple(episodes)
    )
