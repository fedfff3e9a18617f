"""The channel of one episode in each env: the truth and the report, for any slots, whatever the actions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ofdma_env.config.scenario import Scenario
from ofdma_env.numerics.arrays import Floats, Ints
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import from_db

# Slots are drawn in blocks of about this many gains: enough to hide Python's overhead, and still in the CPU's cache.
BLOCK_GAINS = 2**17
MOST_BLOCK_GAINS = 2**22


class Block(NamedTuple):
    """Consecutive slots. There is a link from each site to each user, numbered `user * sites + site`."""

    first: int
    tones: Floats  # true gain, [slot, env, link, tone, subchannel]
    reported: Floats  # [slot, env, link, subchannel], or empty if the reports depend on the actions


class Channel:
    def __init__(self, scenario: Scenario, draws: Draws) -> None:
        self.slots = scenario.slots
        self.mean_gain = from_db(scenario.cell.place_users(scenario, draws))
        self.fading = scenario.fading.start(scenario.links, draws)
        self.reporter = scenario.csi.start(scenario.links, self.fading, self.mean_gain)
        self.reports_ahead = not scenario.reports_interference
        self.error_variance = self.reporter.error_variance
        gains = draws.envs * scenario.gains
        self.block_slots = max(BLOCK_GAINS // gains, min(self.fading.best_block, MOST_BLOCK_GAINS // gains), 1)

    def block(self, first: int) -> Block:
        """The next few slots, from `first` on."""
        slots = self._span(first)
        tones = self.fading.gain(slots, self.mean_gain)
        return Block(first, tones, self.reporter.report(slots, tones) if self.reports_ahead else np.zeros(0))

    def true_blocks(self) -> Iterator[Floats]:
        """The whole episode's true gains, a few slots at a time."""
        for first in range(0, self.slots, self.block_slots):
            yield self.fading.gain(self._span(first), self.mean_gain)

    def _span(self, first: int) -> Ints:
        return np.arange(first, min(first + self.block_slots, self.slots))
