"""Queues as per-user features, and per-user priorities as an assignment."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_agents.encoders.base import REACH, Encoder, feature_space, stack
from ofdma_baselines.policy import Observation
from ofdma_baselines.solvers.packets.search import BONUS, NEED, PER_BIT, assign_packets
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.scenarios import Scenario

USER_FEATURES, PRIORITIES = 23, 4
# At an output of 0, a completion is worth this share of the packet's bits.
BONUS_SHARE = 0.3


class PacketEncoder(Encoder):
    """The output is four logarithms for each user, which scale the objective's weight.

    They give the worth of a bit of the first packet, of its completion, and the same two for the packets behind it.
    `assign_packets` then looks for the assignment that is worth most, at even power.
    """

    action = "allocation"

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.traffic.deadlines(scenario.users) is not None and scenario.link.overhead == 0
        fits &= scenario.budget.total_per_slot and not scenario.link.transport_blocks
        return None if fits else "packet traffic, a total budget in each slot, no signalling cost and no HARQ"

    def prepare(self) -> None:
        self.sizes = {"user_features": USER_FEATURES, "priorities": PRIORITIES}
        self.observation_space = feature_space(user=(self.users, USER_FEATURES), active=(self.users,))
        self.action_space = spaces.Box(-REACH, REACH, (self.users * PRIORITIES,), np.float32)
        self.budget = float(self.scenario.budget.powers(self.users)[0])
        self.deadline = np.array(self.scenario.traffic.deadlines(self.users))
        self.slot_bits = self.objective.fair_rate * self.scenario.slot_duration

    def reset(self, envs: int) -> None:
        super().reset(envs)
        self.band_sum, self.last_band, self.arrivals = np.zeros((3, envs, self.users))

    def features(self, raw: Observation) -> dict[str, Floats]:
        rate, self.mcs = self.rate_at(self.budget / self.subchannels)
        self.bits = rate * (self.link.scale * self.scenario.slot_duration)
        self.order = np.argsort(-self.bits)
        band = self.bits.sum(axis=2) + 1e-3 * self.slot_bits  # what the whole band would carry
        best = np.take_along_axis(self.bits, self.order[..., :1], 2)[..., 0]
        trend = np.log(band / self.last_band) if self.time else 0.0
        self.band_sum, self.last_band = self.band_sum + band, band
        usual = self.band_sum / (self.time + 1)
        left, size, head, queue = raw["slots_left"], raw["packet_bits"], raw["head_bits"], raw["queue"]
        self.arrivals += 0.25 * ((left == self.deadline[:, None]).sum(axis=2) * size / self.slot_bits - self.arrivals)
        first, second = left[..., 0], left[..., min(1, left.shape[2] - 1)]
        active, time_left = first > 0, np.maximum(first, 1)
        features = [
            self.log_weights() * 2,
            active,
            np.log(size / self.slot_bits) - 1,
            np.log(self.deadline) - 2,
            head / size,
            np.log(head / band + 0.05) + 1,
            np.log(head / (band * time_left) + 0.02) + 2,
            np.log(queue / (band * np.maximum(left.max(axis=2), 1)) + 0.02) + 2,
            np.log(time_left) - 1,
            first == 1,
            first == 2,
            np.log1p(queue / size),
            second > 0,
            (second > 0) * (second - first) / self.deadline * 2,
            (second > 0) / np.maximum(second, 1),
            left[..., -1] > 0,
            np.log(usual / (self.slot_bits * self.users)) * 2,
            np.log(band / usual) * 4,
            trend * 15,
            best * self.subchannels / band * 3 - 4,
            np.log1p(self.arrivals),
            self.time / self.scenario.slots * 2 - 1,
            first > self.scenario.slots - self.time,
        ]
        return {"user": stack(features), "active": active.astype(np.float32)}

    def act(self, output: Array) -> Any:
        left, size = self.raw["slots_left"], self.raw["packet_bits"][..., None]
        factors = np.exp(output.reshape(self.envs, self.users, 2, 2).clip(-REACH, REACH))
        worth = (factors * self.weights[..., None, None])[:, :, np.minimum(np.arange(left.shape[2]), 1)]
        packets = np.empty((*left.shape, 3))
        packets[..., NEED] = (left > 0) * size
        packets[..., 0, NEED] = self.raw["head_bits"]
        # In its last slot, a packet is worth all or nothing.
        packets[..., PER_BIT] = worth[..., 0] * (left > 1)
        packets[..., BONUS] = worth[..., 1] * BONUS_SHARE * size + worth[..., 0] * (left == 1) * packets[..., NEED]
        holder = assign_packets(self.bits, self.order, packets)
        user, used = holder.clip(0), holder >= 0
        power = used * self.budget / used.sum(axis=1, keepdims=True).clip(1)
        return self.grants(user, power, np.take_along_axis(self.mcs, user[:, None], 1)[:, 0])
