"""The one simulator. Every array is batch-first, and all cells move through their episodes together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ofdma_env import fields, limits
from ofdma_env.allocation import Allocation
from ofdma_env.arrays import Array, Floats
from ofdma_env.channel import Channel
from ofdma_env.numerics.draws import Draws
from ofdma_env.scenario import Scenario


class Outcome(NamedTuple):
    utility_gain: Floats  # [cell]
    weights: Floats  # [cell, user], as they stood when the slot was scheduled
    info: dict[str, Array]


class Simulator:
    """One episode in each of `len(seeds)` cells."""

    def __init__(self, scenario: Scenario, seeds: Sequence[int]) -> None:
        cells, users = len(seeds), scenario.users
        limits.check("cells x users x tones", cells * users * scenario.tones, limits.GAINS_PER_BATCH)
        self.scenario = scenario
        self.cells, self.slots, self.slot = cells, scenario.slots, 0
        self.draws = Draws(seeds)
        self.channel = Channel(scenario, self.draws)
        self.meter = scenario.budget.start(scenario, cells)
        self.link = scenario.link.build(scenario)
        self.queues = scenario.traffic.start(scenario, self.draws)
        self.objective = scenario.objective.build(scenario)
        self.error_variance = self.channel.reporter.error_variance
        self.last_rate: Floats = np.zeros((cells, users))
        self.rate_sum = np.zeros((cells, users))
        self.utility, self.weights = self.objective.track(self.rate_sum, 0)
        self._feedback = {name: np.zeros((cells, *field.shape)) for name, field in self.link.fields.items()}
        self._block = self.channel.block(0)
        self._show_slot()

    def step(self, allocation: Allocation) -> Outcome:
        """Play one slot. The allocation must be valid, and its power may be scaled in place."""
        power, over_budget = self.meter.spend(allocation)
        capacity, link_info, self._feedback = self.link.deliver(self._tones, allocation)
        rate, traffic_info = self.queues.serve(capacity)
        self.slot += 1
        self.last_rate = rate
        self.rate_sum += rate
        utility, weights = self.utility, self.weights
        self.utility, self.weights = self.objective.track(self.rate_sum / self.slots, self.slot)
        if self.slot < self.slots:  # the last observation repeats the last slot's channel
            self._show_slot()
        info = {"rate": rate.copy(), "power": power, "over_budget": over_budget, **link_info, **traffic_info}
        return Outcome(self.utility - utility, weights, info)

    def observe(self) -> dict[str, Array]:
        """What a scheduler may know, in physical units. The arrays are not copies."""
        known = {
            "gain": self.gain,
            "weights": self.weights,
            "mean_rate": self.rate_sum / max(self.slot, 1),
            "last_rate": self.last_rate,
            "time": np.full((self.cells, 1), float(self.slot)),
            **self.meter.observe(),
            **self.queues.observe(),
            **self._feedback,
        }
        if self.error_variance is not None:
            known["error_variance"] = self.error_variance
        return known

    def fields(self) -> dict[str, fields.Field]:
        """The shape and scale of each array that `observe` gives, for one cell."""
        scenario = self.scenario
        gain = fields.decibels((scenario.users, scenario.subchannels), 1 / scenario.nominal_power)
        rate = fields.compressed((scenario.users,), scenario.fair_rate)
        return {
            "gain": gain,
            "weights": fields.Field((scenario.users,), 1.0, -10.0, 10.0, factor=1.0),
            "mean_rate": rate,
            "last_rate": rate,
            "time": fields.linear((1,), scenario.slots),
            **self.meter.fields,
            **self.queues.fields,
            **self.link.fields,
            **({} if self.error_variance is None else {"error_variance": gain}),
        }

    def _show_slot(self) -> None:
        if self.slot - self._block.first == len(self._block.tones):
            self._block = self.channel.block(self.slot)
        self._tones = self._block.tones[self.slot - self._block.first]
        self.gain = self._block.reported[self.slot - self._block.first]
