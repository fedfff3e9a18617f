"""Scoring a policy."""

from collections.abc import Callable, Iterable
from typing import Any

from ofdma_baselines.bounds.hindsight import bound_kind
from ofdma_bench.loading import load_policy, policy_name
from ofdma_bench.playing import play
from ofdma_bench.results import Episode, Result
from ofdma_bench.seeds import check_seeds, official_seeds, seeded_globals
from ofdma_bench.suites import episode_count
from ofdma_bench.work import find_bound
from ofdma_env import CUSTOM
from ofdma_env.resolve import ScenarioLike, make_scenario


def evaluate(
    policy: Any,
    env_id: ScenarioLike = CUSTOM,
    seeds: Iterable[int] | None = None,
    *,
    on_episode: Callable[[Episode], object] | None = None,
    **options: Any,
) -> Result:
    """Play an episode for each seed, and score it against the bound on the same channel draws.

    `policy` is a baseline's name, a `Policy`, a Stable-Baselines3 model, a function from the default observation to
    the default action, `"file.py:Object"`, `"module:Object"` or a trained agent's folder. The default seeds are the
    official ones of the scenario's suite. `env_id` may also be a TOML or JSON file, a dict or a `Scenario`, and the
    options change it as they do in `gym.make`.

    >>> evaluate("dual-optimal", "OFDMA/DownlinkSmall-v0", seeds=range(2)).score > 0.97
    True
    """
    resolved = make_scenario(env_id, **options)
    name, episodes = policy_name(policy), []
    for seed in official_seeds(episode_count(resolved, env_id)) if seeds is None else check_seeds(seeds):
        with seeded_globals(0):
            player = load_policy(policy)
        with seeded_globals(seed):
            played = play(player, resolved, seed, name)
        episode = Episode(**vars(played), bound=find_bound(resolved, seed).rate)
        if episode.equivalent_rate > episode.bound:
            raise RuntimeError(f"{name} exceeded the proven bound on seed {seed}. This is a bug: please report it")
        episodes.append(episode)
        if on_episode is not None:
            on_episode(episode)
    time_sharing = any(episode.time_sharing for episode in episodes)
    return Result(
        name, resolved, player.action, player.observation, time_sharing, bound_kind(resolved), tuple(episodes)
    )
