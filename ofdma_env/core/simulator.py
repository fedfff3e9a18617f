"""The one simulator. Every array is batch-first, and all envs move through their episodes together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ofdma_env import limits
from ofdma_env.config.scenario import Scenario
from ofdma_env.core.channel import Channel
from ofdma_env.core.ledger import LAST, OVER_HORIZON, SO_FAR, SUM, open_ledger
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.numerics.curves import RateCurve
from ofdma_env.numerics.draws import Draws
from ofdma_env.numerics.interrupts import protect_kernels
from ofdma_env.parts import fields
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.link.model import LinkModel
from ofdma_env.parts.objective.base import ObjectiveModel


class Outcome(NamedTuple):
    utility_gain: Floats  # [env]
    weights: Floats  # [env, user], as they stood when the slot was scheduled
    info: dict[str, Array]


class Simulator:
    """One episode in each of `len(seeds)` envs. An `earlier` one of the same scenario lends what holds no state."""

    def __init__(self, scenario: Scenario, seeds: Sequence[int], earlier: "Simulator | None" = None) -> None:
        protect_kernels()
        envs = len(seeds)
        limits.check("envs x users x tones", envs * scenario.gains, limits.GAINS_PER_BATCH)
        self.scenario = scenario
        self.envs, self.slots, self.slot = envs, scenario.slots, 0
        self.draws = Draws(seeds)
        self.receiver = scenario.cell.start(scenario, Channel(scenario, self.draws))
        self.meter = scenario.budget.start(scenario, envs)
        self.link: LinkModel = earlier.link if earlier else scenario.link.build(scenario)
        self.queues = scenario.traffic.start(scenario, self.draws)
        self.transmitter = self.link.start(self.queues, self.draws)
        self.objective: ObjectiveModel = earlier.objective if earlier else scenario.objective.build(scenario)
        self.ledger = open_ledger(self.objective, envs, self.transmitter.ack_delay)
        self.utility, self.weights = self.objective.track(self.ledger.rates[OVER_HORIZON], 0)
        # The true gains and the grants of the slot just played, for drawing. Schedulers never see them.
        nothing = np.zeros((envs, 1, scenario.subchannels), np.int64)
        self.last_slot = self.receiver.tones, Allocation(nothing, nothing * 0.0, nothing * 0.0, nothing)

    def step(self, allocation: Allocation) -> Outcome:
        """Play one slot. The allocation must be valid, and its power may be scaled in place."""
        power, over_budget = self.meter.spend(allocation)
        tones = self.receiver.receive(allocation)
        rate, more = self.transmitter.send(tones, allocation)
        self.last_slot = tones, allocation
        self.slot += 1
        utility, weights = self.utility, self.weights
        self.utility, self.weights = self.ledger.enter(rate, self.slot)
        if self.slot < self.slots:  # the last observation repeats the last slot's channel
            self.receiver.advance(self.slot)
        info = {"rate": rate, "power": power, "over_budget": over_budget, **more}
        return Outcome(self.utility - utility, weights, info)

    def blank_info(self) -> dict[str, Array]:
        """A step's info with every entry zero."""
        names = ("rate", "power", *self.transmitter.info_names, *self.queues.info_names)
        info = {name: np.zeros(self.weights.shape) for name in names} | self.queues.blank_info()
        return info | {"over_budget": np.zeros(self.envs, bool)}

    def reported_curve(self) -> RateCurve:
        """The rate that the coming slot's report promises."""
        return self.link.curve(self.receiver.gain, self.receiver.error_variance)

    @property
    def rate_sum(self) -> Floats:
        """`[env, user]` bit/s, summed over the slots so far."""
        return self.ledger.rates[SUM]

    def observe(self) -> dict[str, Array]:
        """What a scheduler may know, in physical units. The arrays are not copies."""
        return {
            **self.receiver.observe(),
            "weights": self.weights,
            "mean_rate": self.ledger.known[SO_FAR],
            "last_rate": self.ledger.known[LAST],
            "time": self.ledger.time,
            **self.meter.observe(),
            **self.queues.observe(),
            **self.transmitter.feedback,
        }

    def fields(self) -> dict[str, fields.Field]:
        """The shape and scale of each array that `observe` gives, for one env."""
        scenario = self.scenario
        rate = fields.compressed((scenario.users,), scenario.fair_rate)
        return {
            **self.receiver.fields,
            "weights": fields.Field((scenario.users,), 1.0, -10.0, 10.0, factor=1.0),
            "mean_rate": rate,
            "last_rate": rate,
            "time": fields.linear((1,), scenario.slots),
            **self.meter.fields,
            **self.queues.fields,
            **self.transmitter.fields,
        }
