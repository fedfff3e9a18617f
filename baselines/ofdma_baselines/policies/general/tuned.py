"""What the tuned rules of the open problems share."""

import numbers

import numpy as np

from ofdma_baselines.policy import Baseline, Observation
from ofdma_env.api.basics import Floats, InputError


def parameter(name: str, value: object, low: float, high: float) -> float:
    """A policy's parameter, checked."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, got {value!r}")
    return float(value)


class Tempered(Baseline):
    """Its weights are the objective's, as if each user were sure of `optimism` fair rates for the time that is left.

    At 0 they are the observed weights, which swing widely in the first slots, when little has been delivered.
    """

    def __init__(self, optimism: float) -> None:
        self.optimism = parameter("optimism", optimism, 0, 100)

    def start(self) -> None:
        super().start()
        self.objective = self.scenario.objective.build(self.scenario)

    def weights(self, observation: Observation) -> Floats:
        slots, time = self.scenario.slots, int(observation["time"][0])
        if self.optimism == 0 or not self.scenario.objective.smooth():  # a forecast would hide a lag
            return observation["weights"]
        expected = observation["mean_rate"] * time + self.optimism * self.objective.fair_rate * (slots - time)
        return self.objective.track(np.atleast_2d(expected / slots), time)[1][0]
