"""The one simulator. Every array is batch-first, and all envs move through their episodes together.

In every scenario a slot passes the same stages:

    channel -> report -> (policy) -> action -> allocation -> meter -> radio -> link -> queues -> ledger
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ofdma_env import limits
from ofdma_env.config.scenario import Scenario
from ofdma_env.core.channel import Channel
from ofdma_env.core.ledger import LAST, OVER_HORIZON, SO_FAR, SUM, open_ledger
from ofdma_env.core.receiver import open_receiver
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.numerics.curves import RateCurve
from ofdma_env.numerics.draws import Draws
from ofdma_env.numerics.interrupts import protect_kernels
from ofdma_env.parts import fields
from ofdma_env.parts.allocation import Allocation
from ofdma_env.parts.link.model import LinkModel
from ofdma_env.parts.objective.base import ObjectiveModel
from ofdma_env.parts.radio.base import Radio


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
        self.radio: Radio = earlier.radio if earlier else scenario.radio
        self.receiver = open_receiver(scenario, self.radio, Channel(scenario, self.draws))
        self.meter = scenario.budget.start(scenario, envs)
        self.link: LinkModel = earlier.link if earlier else scenario.link.build(scenario)
        self.queues = scenario.traffic.start(scenario, self.draws)
        self.transmitter = self.link.start(self.queues, self.draws)
        self.objective: ObjectiveModel = earlier.objective if earlier else scenario.objective.build(scenario)
        self.ledger = open_ledger(self.objective, envs, self.transmitter.ack_delay)
        self.utility, self.weights = self.objective.track(self.ledger.rates[OVER_HORIZON], 0)
        # The true SINR per watt and the grants of the slot just played, for drawing. Schedulers never see them.
        nothing = np.zeros((envs, scenario.sites, 1, scenario.subchannels), np.int64)
        silence = Allocation(nothing, nothing * 0.0, nothing * 0.0, nothing)
        self.last_slot = self.sinr(silence), silence

    def step(self, allocation: Allocation) -> Outcome:
        """Play one slot. The allocation must be valid, and its power may be scaled in place."""
        power, over_budget = self.meter.spend(allocation)
        tones = self.radio.sinr(self.receiver.tones, self.receiver.gain, allocation)
        rate, more = self.transmitter.send(tones, allocation)
        self.last_slot = tones, allocation
        self.slot += 1
        utility, weights = self.utility, self.weights
        self.utility, self.weights = self.ledger.enter(rate, self.slot)
        if self.slot < self.slots:  # the last observation repeats the last slot's channel
            self.receiver.advance(self.slot, allocation)
        info = {"rate": rate, "power": power, "over_budget": over_budget, **more}
        return Outcome(self.utility - utility, weights, info)

    def sinr(self, sent: Allocation) -> Floats:
        """The true SINR per watt `[env, user, tone, subchannel]` under these grants, in the coming slot."""
        return self.radio.sinr(self.receiver.tones, self.receiver.gain, sent)

    def would_count(self, sent: Allocation) -> Floats:
        """The `[env, user]` bit/s that `step` would count for grants that are within the budget. Nothing is changed."""
        return self.transmitter.would_send(self.sinr(sent), sent)

    def promised_rate(self, known: Mapping[str, Array], allocation: Allocation) -> Floats:
        """The `[env, user]` bit/s that grants would carry if the reports were true.

        Of the episode it reads only the raw observations `known`, so it gives nothing away. Nothing is changed.
        """
        sent, links = self.meter.within_limit(allocation, known), self.radio.links(known)
        tones = np.ascontiguousarray(links, np.float32).reshape(len(links), -1, 1, links.shape[-1])
        return self.link.promise(self.radio.sinr(tones, known["gain"], sent), sent, known)

    def user_info(self) -> tuple[str, ...]:
        """The names of the `[env, user]` arrays in a step's info."""
        return "rate", "power", *self.transmitter.info_names, *self.queues.info_names

    def blank_info(self) -> dict[str, Array]:
        """A step's info with every entry zero."""
        info = {name: np.zeros(self.weights.shape) for name in self.user_info()} | self.queues.blank_info()
        return info | {"over_budget": np.zeros(self.envs, bool)}

    def reported_curve(self) -> RateCurve:
        """The rate that the coming slot's report promises, where grants do not disturb each other."""
        return self.link.curve(self.receiver.gain, self.receiver.known.get("error_variance"))

    @property
    def rate_sum(self) -> Floats:
        """`[env, user]` bit/s, summed over the slots so far."""
        return self.ledger.rates[SUM]

    def observe(self) -> dict[str, Array]:
        """What a scheduler may know, in physical units. The arrays are not copies."""
        return {
            **self.receiver.known,
            "weights": self.weights,
            "mean_rate": self.ledger.known[SO_FAR],
            "last_rate": self.ledger.known[LAST],
            "time": self.ledger.time,
            **self.meter.observe(),
            **self.queues.observe(),
            **self.transmitter.feedback,
        }

    def fields(self) -> dict[str, fields.Field]:
        """The axes and scale of each array that `observe` gives, for one env."""
        scenario = self.scenario
        rate, weights = fields.compressed(scenario.fair_rate), fields.Scale(1.0, -10.0, 10.0, factor=1.0)
        time = fields.linear(scenario.slots)
        return {
            **self.receiver.fields,
            **fields.declare(scenario.axes, weights=weights, mean_rate=rate, last_rate=rate, time=time),
            **self.meter.fields,
            **self.queues.fields,
            **self.transmitter.fields,
        }
