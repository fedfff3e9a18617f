"""Checks of a result that play nothing. Each raises `InputError` with the reason for rejecting it."""

import math
from collections.abc import Sequence

import numpy as np

from ofdma_baselines.bounds.hindsight import bound_kind
from ofdma_baselines.registry import baselines, shipped_names
from ofdma_bench import suites
from ofdma_bench.results.figures import score_of
from ofdma_bench.results.records import Record, StoredPlay, differences
from ofdma_bench.seeds import official_seeds
from ofdma_env.api.basics import InputError, all_presets, one_line
from ofdma_env.api.scenarios import Scenario

# The bound's search may stop at another step on another machine. A board scores all entries against the same bounds.
BOUND_TOLERANCE = 1e-3
REPLAY_TOLERANCE = 1e-6
# A power at the water level rounds to 0 on one processor and not on another. That moves this count, and no rate.
USERS_TOLERANCE = 1e-2


def named_scenario(record: Record) -> Scenario | None:
    """The named scenario that the result says it started from."""
    return suites.named(record.scenario_id) if record.scenario_id in all_presets() else None


def check_record(record: Record, given: Sequence[Scenario] = ()) -> Scenario | None:
    """All that needs no bound. Returns the result's scenario, if it is a named one or among those `given`."""
    if record.policy.name in shipped_names() and record.policy.kind != "baseline":
        raise InputError(f"{record.policy.name} is the name of a baseline")
    if record.policy.kind == "baseline" and (record.policy.training_seed is not None or record.policy.helps):
        raise InputError("a baseline has no training seed and no helps")
    if record.policy.kind == "baseline" and record.policy.wrappers:
        raise InputError("a baseline has no wrappers")
    if record.policy.kind == "baseline" and record.policy.name in shipped_names():
        sees = any(getattr(cls, "true_channel", False) for cls in baselines()[record.policy.name])
        if any(episode.true_channel != sees for episode in record.episodes):
            raise InputError(f"{record.policy.name} {'sees' if sees else 'does not see'} the true channel")
    named = named_scenario(record)
    if record.suite is not None:
        _check_suite(record, named)
    known = [*given] if named is None else [named, *given]
    scenario = next((each for each in known if not differences(record.scenario, each)), None)
    if scenario is not None:
        _check_figures(record, scenario)
    for i, episode in enumerate(record.episodes):
        if episode.equivalent_rate > episode.bound:
            raise InputError(f"episode {i} is above its bound")
        if not math.isclose(episode.score, score_of(episode.equivalent_rate, episode.bound), abs_tol=1e-9):
            raise InputError(f"the score of episode {i} does not follow from its rates and its bound")
    return scenario


def check_bounds(record: Record, bounds: Sequence[float]) -> None:
    for i, (episode, bound) in enumerate(zip(record.episodes, bounds, strict=True)):
        if episode.equivalent_rate > bound:
            raise InputError(f"episode {i} is above its bound: {episode.equivalent_rate:.6g} > {bound:.6g} bit/s")
        if not math.isclose(episode.bound, bound, rel_tol=BOUND_TOLERANCE):
            raise InputError(f"episode {i} gives its bound as {episode.bound:.6g} bit/s, and it is {bound:.6g}")


def check_replay(stored: StoredPlay, replayed: StoredPlay, episode: int) -> None:
    if stored.shape() != replayed.shape():
        raise InputError(f"episode {episode} has other metrics or constraints when replayed")
    for name in [name for name in StoredPlay.model_fields if name != "decision_time"]:
        old, new = (_numbers(getattr(play, name)) for play in (stored, replayed))
        tolerance = USERS_TOLERANCE if name == "users_per_slot" else REPLAY_TOLERANCE
        if not np.allclose(old, new, rtol=tolerance, atol=1e-9):
            raise InputError(f"the replay of episode {episode} differs in {name.replace('_', ' ')}")


def _numbers(value: object) -> list[float]:
    parts = [value[name] for name in sorted(value)] if isinstance(value, dict) else [value]
    return [number for part in parts for number in np.array(part, float, ndmin=1)]


def _check_suite(record: Record, named: Scenario | None) -> None:
    suite = suites.suite_of(record.scenario_id)
    if suite is None or named is None or suite.id != record.suite:
        raise InputError(f"this ofdma-env has no suite {record.suite} with the scenario {record.scenario_id}")
    if changed := differences(record.scenario, named):
        raise InputError(one_line(f"its scenario is not {record.scenario_id}: it differs in {', '.join(changed)}"))
    if record.seeds.count != suite.episodes or record.seeds.values not in (None, official_seeds(suite.episodes)):
        raise InputError(f"its seeds are not the {suite.episodes} of {suite.id}")


def _check_figures(record: Record, scenario: Scenario) -> None:
    if record.policy.scope not in scenario.scopes:
        raise InputError("its scope is site, and its scenario has no network of sites")
    if (record.bound_kind, record.recorded) != (bound_kind(scenario), scenario.fading.recorded):
        raise InputError("bound_kind or recorded is not that of its scenario")
    objective = scenario.objective.build(scenario)
    for i, episode in enumerate(record.episodes):
        rates = np.array(episode.rates)
        expected = {"equivalent rate": objective.equivalent_rate(rates), "utility": objective.utility(rates)}
        stored = {"equivalent rate": episode.equivalent_rate, "utility": episode.utility} | {
            f"{name} shortfall": value for name, value in episode.shortfalls.items()
        }
        expected |= {f"{name} shortfall": np.array(value) for name, value in objective.shortfalls(rates).items()}
        for name, value in expected.items():
            slack = 1e-9 * scenario.rate_floor if name == "equivalent rate" else 1e-9
            found = np.array(stored.get(name, np.nan))
            if found.shape != np.shape(value) or not np.allclose(found, value, rtol=1e-9, atol=slack):
                raise InputError(f"the {name} of episode {i} does not follow from its rates")
