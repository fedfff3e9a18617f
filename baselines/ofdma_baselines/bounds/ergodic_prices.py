"""The optimal prices under average power, from the channel's distribution (Wang and Giannakis, Algorithm 1)."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ofdma_baselines.bounds.budgets import AveragePower
from ofdma_baselines.bounds.price_search import PriceSearch
from ofdma_baselines.bounds.relaxation import Slots
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import Draws
from ofdma_env.api.scenarios import Scenario, as_rows
from ofdma_env.api.simulation import BLOCK_GAINS, Channel

# The sample's seeds start here, beyond those of training and of evaluation.
SAMPLE_SEEDS = 2**63
# With a sample this many episodes long, its error is a quarter of an episode's own noise.
SAMPLE_EPISODES = 16
SAMPLE_GAINS = 2**22
# The dual is flat at its minimum, so prices are only as good as the square root of this.
TOLERANCE = 1e-6


class Prices(NamedTuple):
    """`weights[user]` has mean 1, and `power[group]` is in weighted bit per channel use per watt.

    `rates[user]` are the mean bit/s that they give on the sample.
    """

    weights: Floats
    power: Floats
    rates: Floats


class _ReportSample(AveragePower):
    """Independent draws of the reported channel in place of an episode: the first slot of many episodes."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        super().__init__(scenario, SAMPLE_SEEDS, TOLERANCE)
        self.first_slot = scenario.model_copy(update={"slots": 1})
        self.scenario = scenario.model_copy(update={"slots": size})

    @classmethod
    def fits(cls, scenario: Scenario) -> bool:
        return False  # it bounds no episode

    def _draw(self) -> Iterable[Slots]:
        size, batch = self.scenario.slots, max(BLOCK_GAINS // (self.scenario.users * self.scenario.tones), 1)
        for first in range(0, size, batch):
            seeds = range(SAMPLE_SEEDS + first, SAMPLE_SEEDS + min(first + batch, size))
            channel = Channel(self.first_slot, Draws(seeds))
            gain, variance = channel.block(0).reported[0], channel.reporter.error_variance
            upper = as_rows(gain)
            lower = upper if self.link.alike and variance is None else np.full_like(upper, -1)
            yield Slots(first, len(seeds), self.link.curve(gain, variance), upper, lower)


@functools.lru_cache(maxsize=256)
def ergodic_prices(scenario: Scenario) -> Prices:
    """The prices that minimise the dual (18), with the expectation taken over a sample of the reported channel.

    The scenario has an average budget and fixed mean gains. The sample is the same in every call, so a result does
    not depend on which episode was played first. A minimum rate that cannot be met has its price capped by the
    objective's cost of a shortfall.
    """
    size = min(max(SAMPLE_EPISODES * scenario.slots, 256), SAMPLE_GAINS // (scenario.users * scenario.tones))
    sample = _ReportSample(scenario, max(size, 1))
    search = PriceSearch(scenario.objective.build(scenario), sample, TOLERANCE)
    search.run(np.full(scenario.users, scenario.fair_rate), 120)
    unit = search.best_plane.prices.mean()
    # At a price of exactly 0 the best power is infinite.
    power = np.maximum(search.best_power_prices / unit, 1e-15 * scenario.fair_rate / sample.powers)
    weights = search.best_plane.prices / unit
    return Prices(weights, power / sample.link.scale, sample.sweep(weights, power).rates)
