"""One scheduler for the frames of all the sites, which quiets a site where that helps its neighbours more."""

import collections
import itertools

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policies.transport_blocks.deadlines import FrameRule
from ofdma_baselines.policies.transport_blocks.kalman import BlockKalman, Review
from ofdma_baselines.policy import Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.network.coordination import coordinate
from ofdma_baselines.solvers.network.model import shannon_model, up_to_even_power
from ofdma_baselines.solvers.network.sinr_forecast import SinrForecast
from ofdma_baselines.solvers.transport_blocks.block_value import Blocks
from ofdma_baselines.solvers.transport_blocks.search import search_blocks
from ofdma_env.api.basics import Floats, Ints, flag
from ofdma_env.api.scenarios import Scenario, from_db

MOST_PATTERNS = 4**5
# A frame that is given up still bids this share, and so gets what nobody else wants.
GIVEN_UP = 1e-3


@register("coordinated")
class Coordinated(BlockKalman):
    """Forecasts every link from the CQI, picks the sites' power levels together, and serves the most valuable frames.

    A bit of a user's next frame is bid at

        weight^fairness * (the frame's size / the bits that it lacks)^progress * exp(urgency * age)

    where the age is a share of the delay budget. A failed block bids `retry_bid` times that. A frame is given up if the
    share `reach` of the band would not finish it, even with no interference. Patterns of power levels are rated at the
    SINR less `margin_db`, and each site then builds its blocks as `pf-kalman` does. With `coordinate=False`, a site
    sends at even power on all the subchannels that it needs.
    """

    network = True

    def __init__(
        self,
        fairness: float = 0.75,
        progress: float = 1.0,
        urgency: float = 3.0,
        reach: float = 0.3,
        margin_db: float = 4.5,
        retry_bid: float = 1.0,
        missing: float = 1.6,
        waste: float = 1.5,
        last_try: float = 2.0,
        haste: float = 0.0,
        caution: float = 0.9,
        noise: float = 0.1,
        optimism: float = 0.0,
        coordinate: bool = True,
    ) -> None:
        super().__init__(missing, waste, last_try, haste, caution=caution, power_db=0.0, noise=noise, optimism=optimism)
        self.fairness, self.progress = parameter("fairness", fairness, 0, 16), parameter("progress", progress, 0, 16)
        self.urgency, self.reach = parameter("urgency", urgency, -100, 100), parameter("reach", reach, 0, 100)
        self.margin = from_db(parameter("margin_db", margin_db, -30, 30))
        self.retry_bid, self.coordinate = parameter("retry_bid", retry_bid, 0, 100), flag("coordinate", coordinate)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        few = len(up_to_even_power(shannon_model(scenario), scenario).watts) ** scenario.sites <= MOST_PATTERNS
        need = None if few else f"at most {MOST_PATTERNS:,} patterns of power levels"
        return FrameRule.unmet_need(scenario) or super().unmet_need(scenario) or need

    def start_forecast(self, envs: int) -> None:
        scenario, coding = self.scenario, self.model.coding
        self.links = SinrForecast(scenario, self.noise)
        self.top_rate = coding.sizes[-1, -1] / (scenario.subchannels * coding.group_elements)
        model = up_to_even_power(shannon_model(scenario), scenario)
        self.rate = model._replace(gap=1 / self.margin, cap=2**self.top_rate - 1)
        self.patterns = np.array(list(itertools.product(model.watts, repeat=scenario.sites))).T.copy()
        self.even = np.full((envs, scenario.sites, scenario.subchannels), scenario.nominal_power)
        self.lifetime = np.array(scenario.traffic.lifetimes(scenario))
        self.watts: collections.deque[Floats] = collections.deque(maxlen=self.model.link.ack_delay)

    def listen(self, slot: int, seen: Observation) -> Floats:
        self.slot = slot
        self.links.update(slot, seen["gain"], seen["mean_gain"], seen["measured_power"])
        self.gain = self.links.gain(slot)
        # A user is mostly served while its neighbours are turned down.
        return (self.links.amplitude(slot, self.even / 4)[0] ** 2).mean(axis=1)

    def amplitude(self, slot: int) -> tuple[Floats, Floats]:
        return self.links.amplitude(slot, self.even if slot == self.slot else self.watts[slot - self.slot])

    def slots_left(self, seen: Observation) -> Floats:
        return np.minimum(FrameRule.slots_left(seen), super().slots_left(seen))

    def bids(self, seen: Observation, review: Review) -> Floats:
        again, left = seen["retx_bits"] > 0, self.slots_left(seen)
        place = ((seen["unsent_bits"] > 0).argmax(axis=2) * ~again)[..., None]
        size, unsent = (np.take_along_axis(seen[name], place, 2)[..., 0] for name in ("frame_bits", "unsent_bits"))
        lacks = np.maximum(unsent + review.blocks.lack.reshape(size.shape), 1)
        frame = (size / lacks).clip(1, 100) ** self.progress * np.exp(self.urgency * (1 - left / self.lifetime))
        frame *= np.where(lacks <= self.reach * self.band_bits() * left, 1, GIVEN_UP)
        lasting = self.lifetime >= self.scenario.slots
        return review.weights**self.fairness * np.where(lasting, 1, frame) * np.where(again, self.retry_bid, 1)

    def band_bits(self) -> Floats:
        """`[env, user]`: what the whole band would carry in this slot if the other sites were silent."""
        snr = (self.gain * self.radio.members.T[:, None]).sum(axis=3) * self.scenario.nominal_power
        rate = np.minimum(np.log2(1 + snr / self.margin), self.top_rate)
        return rate.sum(axis=2) * self.model.coding.group_elements

    def best_watts(self, blocks: Blocks, bids: Floats) -> Floats:
        """`[env, site, subchannel]`."""
        needs = np.where(blocks.mcs >= 0, blocks.lack + np.sqrt(blocks.lack_variance), blocks.bits)
        needs = needs.reshape(bids.shape).clip(1) / self.model.coding.group_elements
        relative = bids / np.maximum(bids.max(axis=1, keepdims=True), 1e-300)
        chosen = coordinate(self.gain, self.rate, self.patterns.astype(np.float32), relative, needs)
        return self.patterns[:, chosen].swapaxes(0, 1).copy()

    def search(self, review: Review, bids: Floats) -> tuple[Ints, Ints, Floats]:
        watts = self.best_watts(review.blocks, bids) if self.coordinate else self.even
        power, (mean, spread) = watts / self.scenario.nominal_power, self.links.amplitude(self.slot, watts)
        user, mcs = np.full(watts.shape, -1), np.zeros(watts.shape, np.int64)
        for env, site in np.ndindex(watts.shape[:2]):
            own, on = np.flatnonzero(self.radio.members[site]), np.flatnonzero(watts[env, site])
            if on.size and bids[env, own].any():
                rows, scale = env * self.radio.users + own, np.sqrt(power[env, site, on])
                channel = mean[rows[:, None], on] * scale, self.caution * spread[rows[:, None], on] * scale
                blocks = Blocks._make(each[rows] for each in review.blocks)
                found = search_blocks(
                    self.model.coding, self.costs, blocks, bids[env, own][None], *channel, self.levels, self.tops
                )
                user[env, site, on], mcs[env, site, on] = np.where(found[0] < 0, -1, own[found[0]]), found[1]
        self.watts.append(watts * (user >= 0))
        return user, mcs, power * (user >= 0)
