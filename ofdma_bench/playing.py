"""Playing one episode."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ofdma_baselines import Policy
from ofdma_bench.loading import describe, policy_name
from ofdma_bench.results import Play
from ofdma_bench.seeds import policy_rng
from ofdma_env.env import OfdmaEnv
from ofdma_env.errors import InputError
from ofdma_env.scenario import Scenario


class PolicyError(InputError):
    """A policy raised, or returned a bad action. `slot` is None if that was before the first one."""

    slot: int | None = None
    cause = ""


def _failure(name: str, slot: int | None, error: BaseException) -> PolicyError:
    failure = PolicyError(f"{name} failed in {'reset()' if slot is None else f'slot {slot}'}: {describe(error)}")
    failure.slot, failure.cause = slot, describe(error)
    return failure


def start(policy: Policy, scenario: Scenario, seed: int, name: str | None = None) -> OfdmaEnv:
    """Reset the policy for an episode, and make the environment in the modes that it asks for."""
    try:
        policy.reset(scenario, policy_rng(seed))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise _failure(name or policy_name(policy), None, error) from error
    return OfdmaEnv(scenario, action=policy.action, observation=policy.observation, layers=getattr(policy, "layers", 1))


def steps(policy: Policy, env: OfdmaEnv, seed: int, name: str | None = None) -> Iterator[tuple[dict[str, Any], float]]:
    """Each slot's info, and the seconds that its decision took."""
    observation, _ = env.reset(seed=seed)
    for slot in range(env.scenario.slots):
        try:
            began = time.perf_counter()
            action = policy.act(observation)
            seconds = time.perf_counter() - began
            observation, _, _, _, info = env.step(action)
        except (Exception, SystemExit) as error:
            raise _failure(name or policy_name(policy), slot, error) from error
        yield info, seconds


def play(policy: Policy, scenario: Scenario, seed: int, name: str | None = None) -> Play:
    """One whole episode, without its bound."""
    totals: dict[str, Any] = {}
    scheduled, times = 0, []
    env = start(policy, scenario, seed, name)
    time_sharing = bool(getattr(policy, "layers", 1) > 1)  # as the environment was made, whatever the policy says later
    for info, seconds in steps(policy, env, seed, name):
        for key, value in info.items():
            totals[key] = totals.get(key, 0) + value
        scheduled += int(np.count_nonzero(info["power"]))
        times.append(seconds)
    objective = scenario.objective.build(scenario)
    rates = totals["rate"] / scenario.slots
    return Play(
        seed=seed,
        rates=rates,
        utility=float(objective.utility(rates)),
        equivalent_rate=float(objective.equivalent_rate(rates)),
        users_per_slot=float(scheduled / scenario.slots),
        decision_time=float(np.median(times)),  # the median leaves out compilation
        over_budget_slots=int(totals["over_budget"]),
        time_sharing=time_sharing,
        metrics=scenario.link.metrics(totals) | scenario.traffic.metrics(totals),
        shortfalls=objective.shortfalls(rates) | scenario.link.shortfalls(totals),
    )
