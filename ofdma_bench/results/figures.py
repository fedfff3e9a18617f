"""What an evaluation returns."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ofdma_bench.results.statistics import jain_index, mean_interval
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import Scenario

# A constraint counts as missed if the mean over the episodes falls short by more than this.
SLACK = 0.02


def score_of(equivalent_rate: float, bound: float) -> float:
    """A bound of 0 means that there was nothing to gain, and a negative one that the minimum rates are out of reach."""
    return max(equivalent_rate, 0.0) / bound if bound > 0 else float(bound == 0)


def idle_notes(bounds: Sequence[float]) -> list[str]:
    """What to say of the episodes that have a bound of 0, if any do."""
    idle = sum(bound == 0 for bound in bounds)
    note = (
        f"In {idle} of {len(bounds)} episodes no scheduler can gain anything, for want of data or of signal, "
        "so every policy scores 1 there. Longer episodes have fewer such."
    )
    return [note] if idle else []


@dataclass(frozen=True, eq=False)
class Play:
    """What a policy did in one episode. Rates are in bit/s and times in seconds."""

    seed: int
    rates: Floats  # each user's mean
    utility: float
    equivalent_rate: float
    users_per_slot: float
    decision_time: float
    over_budget_slots: int
    time_sharing: bool
    metrics: dict[str, float]
    shortfalls: dict[str, list[float]]
    true_channel: bool = field(default=False, kw_only=True)  # it was shown the truth in place of the reports


@dataclass(frozen=True, eq=False)
class Episode(Play):
    """What a policy did in one episode, and the bound on the same channel draws. A `Result` holds one for each seed.

    Args:
        seed: The episode is the one that `reset(seed=seed)` starts.
        rates: `[user]` mean rates, in bit/s.
        utility: The objective at those rates.
        equivalent_rate: The one rate that would be worth the same if every user had it, in bit/s.
        users_per_slot: The mean number of users who were given power in a slot.
        decision_time: The median time from a slot's observation to its action, in seconds.
        over_budget_slots: The number of slots in which the policy's power had to be scaled down.
        time_sharing: Whether the policy could put several users on a subchannel in one slot.
        metrics: What else the scenario reports, by name, such as the bit error rate.
        shortfalls: For each constraint, by name, the share by which it was missed, as a list with an entry for each
            user that has it, or one for the cell. A negative share is room to spare.
        bound: No scheduler's equivalent rate on this episode is higher, in bit/s.
        true_channel: Whether the policy was shown the true channel in place of the reports.

    >>> from ofdma_bench import evaluate
    >>> episode = evaluate("round-robin", "OFDMA/DownlinkSmall-v0", seeds=[0]).episodes[0]
    >>> episode.rates.shape, episode.score == episode.equivalent_rate / episode.bound
    ((8,), True)
    """

    bound: float

    @property
    def score(self) -> float:
        """`max(equivalent_rate, 0) / bound`, from 0 to 1. It is 1 if the bound is 0, and 0 if it is negative."""
        return score_of(self.equivalent_rate, self.bound)


class Figures:
    """Means over some episodes."""

    def __init__(self, episodes: Sequence[Episode]) -> None:
        self.episodes = tuple(episodes)

    @property
    def score(self) -> float:
        """The mean of the episodes' scores, from 0 to 1."""
        return self._mean("score")

    @property
    def utility(self) -> float:
        """The mean of the episodes' objectives, which are taken on rates in bit/s."""
        return self._mean("utility")

    @property
    def mean_rate(self) -> float:
        """The mean rate of a user, in bit/s."""
        return self._mean("rates")

    @property
    def edge_rate(self) -> float:
        """The 5th percentile of the users' mean rates over all episodes, in bit/s."""
        return float(np.percentile([episode.rates for episode in self.episodes], 5))

    @property
    def jain(self) -> float:
        """The mean of Jain's fairness index, `sum(r)**2 / (users * sum(r**2))` for the users' mean rates r.

        It is 1 if all rates are equal, and `1 / users` if one user has everything.
        """
        return float(np.mean([jain_index(episode.rates) for episode in self.episodes]))

    @property
    def users_per_slot(self) -> float:
        """The mean number of users who were given power in a slot."""
        return self._mean("users_per_slot")

    @property
    def decision_time(self) -> float:
        """The seconds from a slot's observation to its action, as the mean of the episodes' medians."""
        return self._mean("decision_time")

    @property
    def metrics(self) -> dict[str, float]:
        """The means of what else the scenario reports, by name, such as the bit error rate."""
        return {name: float(np.mean([e.metrics[name] for e in self.episodes])) for name in self.episodes[0].metrics}

    @property
    def shortfalls(self) -> dict[str, float]:
        """The part of each constraint that is missed in the mean over episodes, by the user who misses most."""
        return {
            name: float(np.mean([e.shortfalls[name] for e in self.episodes], axis=0).max(initial=0))
            for name in self.episodes[0].shortfalls
        }

    @property
    def true_channel(self) -> bool:
        """Whether the policy was shown the true channel in place of the scenario's reports."""
        return any(episode.true_channel for episode in self.episodes)

    @property
    def violations(self) -> list[str]:
        """The constraints that are missed by more than 2%."""
        return [name for name, shortfall in self.shortfalls.items() if shortfall > SLACK]

    def _mean(self, name: str) -> float:
        return float(np.mean([getattr(episode, name) for episode in self.episodes]))


@dataclass(frozen=True, eq=False)
class Result(Figures):
    """One policy's scores on one scenario, which `evaluate` returns. docs/score.md explains the score.

    Args:
        policy: The policy's name.
        scenario: The `Scenario` that was played.
        action: The action mode of the environment, beneath any wrappers.
        observation: Its observation mode.
        time_sharing: Whether the policy could put several users on a subchannel in one slot.
        bound_kind: `tight`, or `relaxed` if the bound may be far out of any policy's reach.
        episodes: An `Episode` for each seed, in order.
        wrappers: The names of the wrappers that the policy played in, innermost first.
        assumptions: What had to be assumed about how the policy was trained, as sentences.
        scope: `central`, or `site` if each site of a network decided by itself.
        loaded_files: The name and SHA-256 of each file that the policy says that it loads.
        helps: What did part of the policy's work, such as `priority-action`. The leaderboard shows them.

    >>> from ofdma_bench import evaluate
    >>> result = evaluate("proportional-fair", "OFDMA/DownlinkSmall-v0", seeds=range(3))
    >>> low, high = result.interval
    >>> low < result.score < high, result.edge_rate < result.mean_rate, 0.5 < result.jain < 1
    (True, True, True)
    >>> round(result.utility), result.users_per_slot <= 8, result.decision_time > 0
    (14, True, True)
    >>> result.metrics, result.shortfalls, result.violations, result.true_channel
    ({}, {}, [], False)
    >>> result.summary()["bound_kind"]
    'tight'
    """

    policy: str
    scenario: Scenario
    action: str
    observation: str
    time_sharing: bool
    bound_kind: str
    episodes: tuple[Episode, ...]
    wrappers: tuple[str, ...] = ()  # innermost first
    assumptions: tuple[str, ...] = ()  # what the policy did not show about how it was trained
    scope: str = "central"  # or "site", if each site of a network decided by itself
    loaded_files: tuple[tuple[str, str], ...] = ()
    helps: tuple[str, ...] = ()

    @functools.cached_property
    def interval(self) -> tuple[float, float] | None:
        """The 95% bootstrap interval of the mean score, as `(low, high)`.

        It is None with one episode, or if the episodes are windows of one recording.
        """
        found = None if self.scenario.fading.recorded else mean_interval([episode.score for episode in self.episodes])
        return found and (max(found[0], 0.0), min(found[1], 1.0))

    def summary(self) -> dict[str, Any]:
        """The figures as plain data, for `json.dumps` or a row of a table.

        Returns:
            A dict of every property and field but `scenario`, `episodes`, `action` and `observation`, in the same
            units. `trace_sha256` lists the hashes of any recordings that were played.
        """
        names = (
            "policy score interval bound_kind utility mean_rate edge_rate jain users_per_slot decision_time "
            "metrics shortfalls violations time_sharing true_channel wrappers assumptions scope loaded_files"
        )
        trace = [each for part in self.scenario.parts().values() for each in getattr(part, "sha256", ())]
        return {name: getattr(self, name) for name in names.split()} | {"trace_sha256": trace}

    def __repr__(self) -> str:
        shown = ", true_channel=True" * self.true_channel
        return f"Result({self.policy!r}, score={self.score:.4f}, episodes={len(self.episodes)}{shown})"
