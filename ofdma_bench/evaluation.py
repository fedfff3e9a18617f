"""Scoring a policy."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

from ofdma_agents.adapter.matching import Wrap
from ofdma_baselines.bounds.arrivals import deadlines_left_out
from ofdma_baselines.bounds.hindsight import bound_kind
from ofdma_bench.policies.loaded_files import check_unchanged
from ofdma_bench.policies.player import Player, Setup, stated_modes
from ofdma_bench.results.figures import Episode, Result, idle_notes
from ofdma_bench.results.short_episodes import short_episodes
from ofdma_bench.run.bound_cache import cached_bound
from ofdma_bench.run.playing import describe_seat, play
from ofdma_bench.seeds import check_seeds, official_seeds, seeded_globals
from ofdma_bench.suites import episode_count
from ofdma_env.api.basics import CUSTOM, OfdmaWarning, interruptible
from ofdma_env.api.scenarios import ScenarioLike, make_scenario


def evaluate(
    policy: Any,
    env_id: ScenarioLike = CUSTOM,
    seeds: Iterable[int] | None = None,
    *,
    on_episode: Callable[[Episode], object] | None = None,
    wrap: Wrap | str | None = None,
    action: str | None = None,
    observation: str | None = None,
    reward: str | None = None,
    scope: str | None = None,
    vec_normalize: Any = None,
    allow_pickle: bool = False,
    **options: Any,
) -> Result:
    """Play an episode for each seed, and score it against the bound on the same channel draws.

    An episode's score is its equivalent rate divided by `hindsight_bound`. docs/score.md explains both.

    Args:
        policy: A baseline's name, a `Policy` or its class, a function from an observation to an action, a
            Stable-Baselines3 model or its zip, a trained agent's folder, `"file.py:Object"` or `"module:Object"`.
        env_id: A scenario's id, a TOML or JSON file, a dict or a `Scenario`.
        seeds: One for each episode. The default is the official seeds of the scenario's suite.
        on_episode: Called with each `Episode` as it ends.
        wrap: Takes a Gymnasium environment, and returns it inside the wrappers that the policy was trained under.
            For a site's policy, it takes and returns a PettingZoo parallel environment.
        action: The action mode of the environment beneath the wrappers. A model's is found from its spaces. A
            function's default is `assignment`, or `joint` with `scope="site"`.
        observation: The observation mode, likewise. A function's default is `flat`.
        reward: The reward mode, for a wrapper that shows the reward to the policy. It never changes the score.
        scope: In a network, `site` has each site play the policy by itself. A model or a class shows its own.
        vec_normalize: The `VecNormalize` that a model was trained under, or its file. False says that there is none.
        allow_pickle: Load a zip or a `VecNormalize` file. These can run any code, so only for files that you trust.
        **options: Change the scenario, as in `make_scenario`.

    Returns:
        The `Result`. Whatever had to be assumed about the policy is in its `assumptions`, and is also a warning.

    Warns:
        UserWarning: If the episodes are so short that every score is low.

    Raises:
        InputError: If the policy cannot be loaded, does not fit the scenario, raises an error or returns a bad action.

    >>> from ofdma_bench import evaluate
    >>> evaluate("dual-optimal", "OFDMA/DownlinkSmall-v0", seeds=range(2)).score > 0.97
    True
    >>> def strongest(observation):
    ...     return observation["gain"].argmax(axis=0)
    >>> evaluate(strongest, "OFDMA/DownlinkSmall-v0", seeds=[0], observation="raw").score < 0.5
    True
    """
    modes = stated_modes(action=action, observation=observation, reward=reward, scope=scope)
    with seeded_globals(0), interruptible():
        scenario = make_scenario(env_id, **options)
        seeds = official_seeds(episode_count(scenario, env_id)) if seeds is None else check_seeds(seeds)
        player = Player(policy, Setup(() if wrap is None else (wrap,), modes, vec_normalize, allow_pickle))
    for note in filter(None, [short_episodes(scenario), deadlines_left_out(scenario)]):
        warnings.warn(note, OfdmaWarning, stacklevel=2)
    episodes: list[Episode] = []
    for seed in seeds:
        with seeded_globals(0), interruptible():
            seat = player.seat(scenario)
            with seeded_globals(seed):
                played = play(seat, scenario, seed)
            if not episodes:  # some policies know their modes only once they have been reset
                own_modes = seat.policy.action, seat.policy.observation
                wrappers, helps, assumptions = describe_seat(seat, scenario)
                files = seat.loaded_files()
            check_unchanged(files, seat.loaded_files())
        for assumption in () if episodes else assumptions:
            warnings.warn(f"{player.name}: {assumption}", stacklevel=2)
        episode = Episode(**vars(played), bound=cached_bound(scenario, seed).rate)
        if episode.equivalent_rate > episode.bound:
            raise RuntimeError(
                f"{player.name} exceeded the proven bound on seed {seed}. This is a bug: please report it"
            )
        episodes.append(episode)
        if on_episode is not None:
            on_episode(episode)
    for note in idle_notes([episode.bound for episode in episodes]):
        warnings.warn(note, stacklevel=2)
    sharing = any(episode.time_sharing for episode in episodes)
    kind = bound_kind(scenario)
    hashes = tuple((each.name, each.sha256) for each in files)
    played_as = wrappers, assumptions, seat.scope, hashes, tuple(map(str, helps))
    return Result(player.name, scenario, own_modes[0], own_modes[1], sharing, kind, tuple(episodes), *played_as)
