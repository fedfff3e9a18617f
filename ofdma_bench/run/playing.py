"""Playing one episode."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium.wrappers import NormalizeObservation

from ofdma_agents.adapter.evidence import wrappers_of
from ofdma_agents.adapter.matching import modes_beneath, wrapped, wrapped_sites
from ofdma_agents.adapter.sites import WrappedSites
from ofdma_baselines import Policy
from ofdma_baselines.solver_action import SolverAction
from ofdma_bench.policies.each_site import EachSite, SiteError
from ofdma_bench.policies.player import Seat
from ofdma_bench.policies.sources import policy_name
from ofdma_bench.results.figures import Play
from ofdma_bench.run.referee import Referee
from ofdma_bench.run.scored_env import ScoredEnv, SimulatorMemoryError
from ofdma_bench.seeds import policy_rng, seeded_globals
from ofdma_env.api.basics import InputError, describe
from ofdma_env.api.scenarios import PerfectCsi, Scenario
from ofdma_env.api.simulation import SplitBySite

# A wrapper may take several steps for a slot, as SequentialAction does, but not this many.
MOST_STEPS_PER_SLOT = 100_000


class PolicyError(InputError):
    """A policy raised, or returned a bad action. `slot` is None if that was before the first one."""

    slot: int | None = None
    cause = ""


def _failure(name: str, seed: int, slot: int | None, error: BaseException) -> PolicyError:
    """The cause leaves out the seed, since it is stored, and a seed may be private."""
    cause = str(error) if isinstance(error, SiteError) else describe(error)
    failure = PolicyError(f"{name} failed in {'reset()' if slot is None else f'slot {slot}'}: {cause} (seed {seed})")
    failure.slot, failure.cause = slot, cause
    return failure


def _seated(policy: Policy | Seat) -> Seat:
    return policy if isinstance(policy, Seat) else Seat(policy, policy_name(policy))


def _make_env(seat: Seat, scenario: Scenario) -> ScoredEnv:
    policy, layers = seat.policy, getattr(seat.policy, "layers", 1)
    modes = modes_beneath(seat.scope, policy.action, policy.observation, seat.reward)
    true_channel = bool(getattr(policy, "true_channel", False)) and not scenario.csi.perfect
    shown = scenario.model_copy(update={"csi": PerfectCsi()}) if true_channel else scenario  # the draws are the same
    env = ScoredEnv(shown, layers=layers, render_mode="rgb_array", **modes)
    if seat.wrap is not None:
        env.referee = Referee(env)  # before the wrappers, which may keep a copy of the environment
        sites = seat.scope == "site"
        env.outer = wrapped_sites(env, seat.wrap, policy.observation, seat.reward) if sites else wrapped(env, seat.wrap)
    elif seat.scope == "site":
        env.outer = SplitBySite(env, policy.observation)
    return env


def describe_seat(seat: Seat, scenario: Scenario) -> tuple[tuple[str, ...], list[Any], tuple[str, ...]]:
    """The names of its wrappers, innermost first; its helps; and what is assumed about it."""
    outer = None if seat.wrap is None and seat.scope == "central" else _make_env(seat, scenario).outer
    wrappers = [each for each in wrappers_of(outer) if not isinstance(each, SplitBySite)]
    own = getattr(seat.policy, "helps", [])
    helps, assumptions = list(own) if isinstance(own, tuple | list) else [own], seat.assumptions
    helps += [each.help for each in wrappers if isinstance(each, SolverAction) and each.help not in helps]
    if seat.policy.observation == "features" and "engineered features" not in helps:
        helps.append("engineered features")
    if any(isinstance(each, NormalizeObservation) and each.update_running_mean for each in wrappers):
        assumptions += (
            "its NormalizeObservation is still learning, so it is not scaling as at the end of training. In wrap, "
            "set its obs_rms to the trained one, and update_running_mean to False",
        )
    names = outer.wrappers if isinstance(outer, WrappedSites) else [type(each).__name__ for each in wrappers]
    return (*names, *seat.filters), helps, assumptions


def start(policy: Policy | Seat, scenario: Scenario, seed: int) -> ScoredEnv:
    """Reset the policy for an episode, and make the environment in the modes that it asks for."""
    seat = _seated(policy)
    try:
        player: Any = seat.policy
        # A policy may set its scope in reset, or still have that of its last scenario. This reset only finds it out.
        if "site" in scenario.scopes or seat.scope == "site":
            with seeded_globals(0):
                player.reset(scenario, policy_rng(0))
        if seat.scope == "site":
            player = EachSite(player, seat.another or (lambda: copy.deepcopy(seat.policy)), scenario)
        player.reset(scenario, policy_rng(seed))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise _failure(seat.name, seed, None, error) from error
    env = _make_env(seat, scenario)
    env.each_site = player if seat.scope == "site" else None
    return env


def steps(policy: Policy | Seat, env: ScoredEnv, seed: int) -> Iterator[tuple[dict[str, Any], float]]:
    """Each slot's info, and the seconds that the policy and its wrappers took to decide it."""
    seat, slot, waited = _seated(policy), None, 0
    try:
        observation, slot, ended = env.begin(seed), 0, False
        while True:
            if env.referee is not None:
                env.referee.check()
            slot, waited = slot + len(env.played), 0 if env.played else waited + 1
            played, env.played = env.played, []
            yield from played
            if env.task.finished:
                return
            if ended:
                raise InputError(f"a wrapper ended the episode after {slot} of its {env.scenario.slots} slots")
            if waited > MOST_STEPS_PER_SLOT:
                raise InputError(f"a wrapper took {MOST_STEPS_PER_SLOT:,} steps and played no slot")
            observation, _, terminated, truncated, _ = env.outer.step((env.each_site or seat.policy).act(observation))
            ended = terminated or truncated
    except SimulatorMemoryError:
        raise
    except (Exception, SystemExit) as error:
        raise _failure(seat.name, seed, slot, error) from error
    finally:
        env.outer.close()


def play(policy: Policy | Seat, scenario: Scenario, seed: int) -> Play:
    """One whole episode, without its bound."""
    totals: dict[str, Any] = {}
    scheduled, times = 0, []
    env = start(policy, scenario, seed)
    time_sharing = env.task.decoder.layers > 1  # as the environment was made, whatever the policy says later
    true_channel = env.scenario.csi != scenario.csi
    for info, seconds in steps(policy, env, seed):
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
        true_channel=true_channel,
        metrics=scenario.link.metrics(totals) | scenario.traffic.metrics(totals),
        shortfalls=objective.shortfalls(rates) | scenario.link.shortfalls(totals),
    )
