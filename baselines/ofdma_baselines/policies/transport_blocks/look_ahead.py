"""The planner for deadlines, on frames in transport blocks."""

import itertools

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policies.packets.look_ahead import MOST_SLOTS, Planner, within_reach
from ofdma_baselines.policies.transport_blocks.deadlines import FrameRule
from ofdma_baselines.policies.transport_blocks.kalman import BlockKalman, Review
from ofdma_baselines.policy import Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.imperfect_csi.forecast import GainForecast
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import SNRS, TEN_PERCENT_DB, Coding
from ofdma_env.api.scenarios import Scenario, from_db


class FramePlan:
    """What a bit of each user's next block is worth, by a plan of the waiting frames up to their deadlines.

    The plan ends `reserve` slots before each deadline, which leaves time for a retransmission. A user whose plan is
    easy still bids the share `floor` of its frame's worth.
    """

    def __init__(self, planner: Planner, reserve: float, floor: float) -> None:
        self.planner = planner
        self.reserve, self.floor = parameter("reserve", reserve, 0, 1000), parameter("floor", floor, 1e-9, 10)

    def start(self, scenario: Scenario, envs: int, coding: Coding) -> None:
        self.sites = list(map(slice, scenario.radio.first, scenario.radio.first[1:]))
        self.slots, self.lifetime = scenario.slots, np.array(scenario.traffic.lifetimes(scenario))
        slots = int(np.clip(self.lifetime.min(), 1, MOST_SLOTS))
        self.forecast = GainForecast((envs * scenario.users, scenario.subchannels), slots)
        self.snrs = SNRS * from_db(coding.gap_db + TEN_PERCENT_DB)
        top = coding.sizes[-1, -1] / scenario.subchannels
        self.group_bits = np.minimum(coding.group_elements * coding.information.max(axis=0), top)

    def bids(self, seen: Observation, weights: Floats, snr: Floats) -> Floats:
        """`[env, user]`, given the `snr[env, user, group]` that is trusted in this slot."""
        now = np.interp(snr, self.snrs, self.group_bits)
        coming = self.forecast(now.reshape(-1, now.shape[2])).reshape(-1, *now.shape)
        # Frames that only wait for their ACKs leave the plan.
        order = np.argsort(seen["unsent_bits"] == 0, axis=2, kind="stable")
        needs, sizes, left = (
            np.take_along_axis(seen[name], order, axis=2) for name in ("unsent_bits", "frame_bits", "slots_left")
        )
        left = np.minimum(np.maximum(left - np.round(self.reserve), 1), self.slots - seen["time"][..., None])
        lasting = (self.lifetime >= self.slots)[:, None]
        needs, sizes, left = within_reach(lasting, coming, needs, sizes, left)
        prices = np.empty(weights.shape)
        for own in itertools.product(range(len(now)), self.sites):
            prices[own] = self.planner.prices(coming[:, *own], weights[own], needs[own], sizes[own], left[own])[:, 0]
        worth = weights * sizes[..., 0] / np.maximum(needs[..., 0], 1)
        bid = np.minimum(prices, worth) + self.floor * worth
        # A failed block is taken to be of the oldest frame, which is lost without it.
        missing = np.maximum(seen["unsent_bits"][..., 0] + seen["retx_bits"], 1)
        saved = weights * np.where(lasting[:, 0], 1, np.maximum(seen["frame_bits"][..., 0] / missing, 1))
        return np.where(seen["retx_bits"] > 0, saved, bid)


@register("look-ahead")
class KalmanLookAhead(BlockKalman):
    """Forecasts the fading, plans the waiting data up to its deadlines, and serves each user at the plan's price.

    Its blocks are those of `pf-kalman`, with no more tries than a frame has time for. `FramePlan` and `Planner`
    describe the other parameters.
    """

    def __init__(
        self,
        rent: float = 0.3,
        rent_slots: float = 1.0,
        trust: float = 1.0,
        softness: float = 0.08,
        reserve: float = 8.0,
        floor: float = 0.1,
        fairness: float = 1.0,
        missing: float = 1.3,
        waste: float = 0.8,
        last_try: float = 2.0,
        haste: float = 0.4,
        correlation: float = 0.1,
        caution: float = 0.9,
        power_db: float = 6.0,
        noise: float = 3e-3,
        drift: float = 3e-3,
        optimism: float = 0.0,
        standard_power: bool = False,
    ) -> None:
        super().__init__(
            missing, waste, last_try, haste, correlation, caution, power_db, noise, drift, optimism, standard_power
        )
        self.plan = FramePlan(Planner(rent, rent_slots, trust, softness), reserve, floor)
        self.fairness = parameter("fairness", fairness, 0, 16)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return FrameRule.unmet_need(scenario) or super().unmet_need(scenario)

    def start(self, envs: int = 1) -> None:
        super().start(envs)
        self.plan.start(self.scenario, envs, self.model.coding)

    def bids(self, seen: Observation, review: Review) -> Floats:
        return self.plan.bids(seen, review.weights**self.fairness, review.mean.reshape(seen["gain"].shape) ** 2)

    def slots_left(self, seen: Observation) -> Floats:
        return np.minimum(FrameRule.slots_left(seen), super().slots_left(seen))


@register("look-ahead")
class BlockLookAhead(FrameRule):
    """Where `pf-kalman` has no model of the channel: the same plan, on the reports, with an outer loop."""

    def __init__(
        self,
        rent: float = 0.3,
        rent_slots: float = 1.0,
        trust: float = 1.0,
        softness: float = 0.08,
        reserve: float = 6.0,
        floor: float = 0.3,
        fairness: float = 2.0,
        optimism: float = 0.0,
        backoff_db: float = -0.5,
        step_db: float = 0.01,
        target_bler: float = 0.03,
        retry_share: float = 0.2,
    ) -> None:
        super().__init__(fairness, backoff_db, step_db, target_bler, optimism, retry_share)
        self.plan = FramePlan(Planner(rent, rent_slots, trust, softness), reserve, floor)

    def start(self, envs: int = 1) -> None:
        super().start(envs)
        self.plan.start(self.scenario, envs, self.model.coding)

    def weights(self, seen: Observation) -> Floats:
        return self.plan.bids(seen, super().weights(seen), self.trusted_gain(seen) * self.scenario.nominal_power)
