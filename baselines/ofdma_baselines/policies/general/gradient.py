"""The weights of a gradient scheduler, from the mean rate so far or from an exponential average."""

import math

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policy import Baseline, Observation
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import Scenario


class RecentRates:
    """Each user's exponential average of throughput over one episode, in bit/s."""

    def __init__(self, scenario: Scenario, memory: float) -> None:
        self.memory, self.objective = memory, scenario.objective.build(scenario)
        self.slot, self.rates = 0, np.zeros(scenario.users)

    def update(self, observation: Observation) -> Floats:
        """Count the last slot, once however often this is called. Return the averages `[user]`."""
        slot = int(observation["time"].flat[0])
        if slot != self.slot:
            self.rates = self.rates + (observation["last_rate"] - self.rates) / min(max(slot, 1), self.memory)
            self.slot = slot
        return self.rates

    def weights(self, observation: Observation) -> Floats:
        """The objective's weights `[user]`, had each user been given that average in every slot so far."""
        delivered = self.update(observation) * (self.slot / self.objective.slots)
        return self.objective.track(delivered[None], self.slot)[1][0]


class Gradient(Baseline):
    """A scheduler whose weights follow each user's average throughput.

    Args:
        memory: In slots, at least 1. Each slot moves the average by `(rate - average) / memory`, as in deployed
            schedulers; until `memory` slots have passed it is the plain mean. `None` keeps the plain mean for the
            whole episode, which is what the score counts.

    >>> from ofdma_baselines import make_policy
    >>> make_policy("proportional-fair", memory=100).memory
    100.0
    """

    memory: float | None = None  # for a subclass whose own parameters leave it out
    recent_rates: RecentRates | None = None

    def __init__(self, memory: float | None = None) -> None:
        self.memory = None if memory is None else parameter("memory", memory, 1, math.inf)

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.recent_rates = None if self.memory is None else RecentRates(scenario, self.memory)
        super().reset(scenario, rng)

    def average_rates(self, observation: Observation) -> Floats:
        """`[user]` bit/s."""
        return observation["mean_rate"] if self.recent_rates is None else self.recent_rates.update(observation)

    def gradient(self, observation: Observation) -> Floats:
        """The objective's weights `[user]` at those rates."""
        return observation["weights"] if self.recent_rates is None else self.recent_rates.weights(observation)

    def weights(self, observation: Observation) -> Floats:
        """`[user]`: what a bit is worth. By default the gradient, and 0 for a user with nothing to send."""
        return self.gradient(observation) * self.waiting(observation)


class FairWeights(Gradient):
    """Proportional fair: a user's class weight over what it has had so far, plus one slot at the fair rate."""

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        fairness = scenario.objective.fairness(scenario.users)
        self.class_weights, self.prior = fairness.class_weights if fairness else 1.0, scenario.fair_rate
        super().reset(scenario, rng)

    def weights(self, observation: Observation) -> Floats:
        return self.class_weights / (self.average_rates(observation) * observation["time"] + self.prior)
