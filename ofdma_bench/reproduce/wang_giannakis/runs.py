"""Runs of Wang and Giannakis's schedulers, and what is measured on them. Rates are in kbit/s."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ofdma_baselines import make_policy
from ofdma_baselines.policies.ergodic.wang_giannakis import ADDITIVE_STEP
from ofdma_bench.run.playing import start, steps
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import Scenario, make_scenario

DUAL, GREEDY, GRADIENT = "stochastic-dual", "greedy-primal-dual", "gradient-scheduling"
SMOOTHING = 500  # slots


class Run(NamedTuple):
    """`[seed, slot, user]`: the scheme's own estimate of the mean rates, the delivered rates, and its rate prices.

    `power_price` is `[seed, slot, 1]`.
    """

    estimate: Floats
    delivered: Floats
    weights: Floats
    power_price: Floats

    def rates(self) -> Floats:
        return settled(self.delivered)

    def variation(self) -> float:
        """The first user's estimate: its standard deviation over the second half, relative to its mean."""
        late = self.estimate[:, self.estimate.shape[1] // 2 :, 0]
        return float(late.std() / late.mean())

    def settling(self) -> int:
        """The first slot in which both estimates are within 5% of where they end up.

        They are smoothed first. Otherwise a scheme would seem to settle sooner only because it varies more.
        """
        curve = uniform_filter1d(self.estimate.mean(axis=0), SMOOTHING, axis=0)
        near = abs(curve / settled(self.estimate) - 1).max(axis=1) < 0.05
        return int(near.argmax()) if near.any() else near.size


def settled(values: Floats) -> Floats:
    """The mean over seeds and over the second half of the slots."""
    return values[:, values.shape[1] // 2 :].mean(axis=(0, 1))


def setting(slots: int, minimum: float = 0.0, **options: Any) -> Scenario:
    return make_scenario("OFDMA/Ergodic-v0", slots=slots, min_rates=1e3 * minimum, **options)


def printed(name: str, step: float = ADDITIVE_STEP) -> Any:
    """The scheme in its published form. Gradient scheduling has only one: a moving average, and tokens."""
    return make_policy(name, step=step) if name == GRADIENT else make_policy(name, step=step, update="additive")


def simulate(make: Callable[[], Any], scenario: Scenario, seeds: int) -> Run:
    """The paper has no horizon. So the episode is twice as long as the run, and its energy does not run out."""
    endless, log = make_scenario(scenario, slots=2 * scenario.slots), np.zeros((4, seeds, scenario.slots, 2))
    for seed in range(seeds):
        policy = make()
        played = steps(policy, start(policy, endless, seed), seed)
        for slot, (info, _) in enumerate(itertools.islice(played, scenario.slots)):
            log[1, seed, slot] = info["rate"] / 1e3
            if policy.name == GRADIENT:
                log[0, seed, slot] = policy.rate_prices.estimate * policy.rate_prices.unit / 1e3
            else:
                log[0, seed, slot] = policy.prices.mean_rates() * policy.prices.unit / 1e3
                log[2, seed, slot], log[3, seed, slot] = policy.weights, policy.power_prices
    return Run(log[0], log[1], log[2], log[3, ..., :1])
