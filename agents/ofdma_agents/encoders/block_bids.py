"""What `pf-kalman` or `look-ahead` knows of each user as features, and bids as changes to what that rule assumes."""

from typing import Any

import numpy as np

from ofdma_agents.encoders.base import BidEncoder, stack
from ofdma_baselines.policies.transport_blocks.deadlines import FrameRule
from ofdma_baselines.policies.transport_blocks.kalman import BlockKalman
from ofdma_baselines.policies.transport_blocks.look_ahead import KalmanLookAhead
from ofdma_baselines.policy import Observation
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.scenarios import Scenario

# A slot is dear here, so training tries few changes. Each feature that is added makes the others harder to learn.
USER_FEATURES, FRAME_FEATURES = 9, 6


class BlockBidEncoder(BidEncoder):
    """The bids scale a user's forecast amplitude, the deviation of that, the cost of a failure, and the worth of a bit.

    With frames, one more scales the worth of a frame before the plan.
    """

    helps: tuple[str, ...] = ("Kalman forecast and block search of pf-kalman",)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return BlockKalman.unmet_need(scenario)

    def prepare(self) -> None:
        self.frames = FrameRule.unmet_need(self.scenario) is None
        self.helps += ("planner of look-ahead",) * self.frames
        self.steps = np.array([0.06, 0.3, 0.6, 0.4, 0.6] if self.frames else [0.055, 0.25, 0.25, 0.09])
        self.set_spaces(USER_FEATURES + FRAME_FEATURES * self.frames)
        self.rule = KalmanLookAhead() if self.frames else BlockKalman()
        self.rule.reset(self.scenario, np.random.default_rng(0))

    def reset(self, envs: int) -> None:
        super().reset(envs)
        self.rule.start(envs)
        self.acks = np.zeros((envs, self.users))

    def features(self, raw: Observation) -> dict[str, Floats]:
        self.review = review = self.rule.review(raw)
        shape, blocks = (self.envs, self.users), review.blocks
        amplitude, spread = (each.mean(axis=1).reshape(shape) + 1e-3 for each in (review.mean, review.spread))
        nats = np.log1p(np.minimum(review.mean**2, 100)).reshape(*shape, -1) + 1e-3
        usual = self.rule.forecast.belief.power.reshape(shape) + 1e-3
        worth = review.weights[..., None] * nats
        # The forecast does not use the ACKs, so a run of them says that it is off.
        self.acks = 0.8 * self.acks + raw["harq_ack"] - 0.4 * abs(raw["harq_ack"])
        typical = blocks.typical.max(axis=1) + 1
        features = [
            raw["retx_bits"] > 0,
            np.log1p(blocks.lack.clip(0) / typical).reshape(shape),
            np.minimum(np.log(usual), 5) / 2 - 1.5,
            np.log(amplitude**2 / usual),
            4 * np.minimum(spread / amplitude, 1),
            3 * (worth / (worth.max(axis=1, keepdims=True) + 1e-300)).mean(axis=2),
            self.acks,
            (raw["harq_free"].max(axis=1, keepdims=True) - raw["harq_free"]) / 2,
            2 * (self.log_weights() - self.log_weights(review.weights)),
        ]
        if self.frames:
            features += self._frame_features(raw, nats.sum(axis=2), typical.reshape(shape) * self.subchannels)
        return {"user": stack(features), "active": raw["ready"].astype(np.float32)}

    def _frame_features(self, raw: Observation, nats: Floats, usual_bits: Floats) -> list[Any]:
        band = nats * self.rule.model.coding.group_elements + 1  # about the bits that the whole band would carry
        left, queue = np.maximum(self.rule.slots_left(raw), 1), raw["queue"]
        ack_delay, need = self.rule.model.link.ack_delay, queue / (band + usual_bits) * 2 / left
        load = np.minimum(need, 1).sum(axis=1, keepdims=True)
        return [
            np.log1p(queue / band),
            np.minimum(need, 2) * 2,
            np.minimum(need, 2) * np.minimum(load, 2),
            np.log(np.minimum(left, 50)),
            left <= ack_delay,
            np.minimum(load, 3),
        ]

    def act(self, output: Array) -> Any:
        mean, spread, cost, worth, *frame = np.exp(self.logarithms(output)).transpose(2, 0, 1)
        review, blocks, cost = self.review, self.review.blocks, cost.ravel()
        weights = self.rule.bids(self.raw, review._replace(weights=review.weights * np.prod(frame, axis=0))) * worth
        blocks = blocks._replace(typical=blocks.typical * cost[:, None], lack=blocks.lack * cost**0.5)
        changed = {"mean": review.mean * mean.reshape(-1, 1), "spread": review.spread * spread.reshape(-1, 1)}
        return self.rule.send(self.raw, review._replace(blocks=blocks, **changed), weights)
