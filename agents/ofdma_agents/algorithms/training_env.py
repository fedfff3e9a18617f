"""The batch of environments that our own agents learn in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ofdma_agents.encoders.base import Encoder
from ofdma_agents.encoders.cqi import CqiEncoder
from ofdma_agents.encoders.episodes import Episodes
from ofdma_agents.settings import Settings
from ofdma_agents.vec_env import VALIDATION_SEEDS, TaskVecEnv
from ofdma_baselines.policy import Observation
from ofdma_env.api.basics import Array, Floats, InputError
from ofdma_env.api.kernels import average
from ofdma_env.api.scenarios import SparePower
from ofdma_env.api.simulation import power_boost, subchannel_credit


class TrainingEnv(TaskVecEnv):
    """The envs as an agent's encoder shows them. Each run of `twins` envs plays the same episode.

    After a step, `credit` is the reward as `[env, 1]`, or each subchannel's part in it in bit per channel use. For a
    `CqiEncoder`, `level` is what the CQI of that slot will be.
    """

    def __init__(self, encoder: Encoder, settings: Settings, by_subchannel: bool) -> None:
        self.episodes = Episodes(encoder.scenario, settings.cells, encoder.action, encoder.scope)
        if settings.reward == "loss" and "late_packets" not in self.episodes.task.blank_info():
            raise InputError("the reward 'loss' needs packet traffic, with no HARQ: use 'marginal' or 'utility'")
        super().__init__(self.episodes.task, encoder.observation_space, encoder.action_space)
        self.encoder, self.settings, self.by_subchannel = encoder, settings, by_subchannel
        self.level: Array | None = None
        self.seed(0)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self.rng = np.random.default_rng(seed)
        return [seed] * self.num_envs

    def begin(self) -> Any:
        seeds = self.rng.integers(VALIDATION_SEEDS, size=self.num_envs // self.settings.twins)
        self.encoder.reset(self.num_envs)
        return self.encoder.observe(self.episodes.reset(np.repeat(seeds, self.settings.twins).tolist()))

    def advance(self, actions: Array) -> tuple[Any, Floats, list[dict[str, Any]]]:
        encoder, simulator = self.encoder, self.task.simulator
        weights = encoder.reward_weights(simulator)
        raw, reward, info = self.episodes.step(encoder.act(actions))
        if self.settings.reward == "marginal":
            reward = (weights * info["rate"]).mean(axis=1) / encoder.objective.fair_rate
        elif self.settings.reward == "loss":
            # Arrivals do not depend on the policy, so this has the same optimum. But a discount does not make it
            # hurry packets that could wait for a better channel.
            fair_bits = encoder.objective.fair_rate * self.scenario.slot_duration
            reward = -(weights * self._lost_bits(raw, info)).mean(axis=1) / fair_bits
        if not self.by_subchannel:
            self.credit = reward[:, None]
        else:
            self.credit = self._network_credit(weights) if encoder.scope == "site" else self._cell_credit(weights)
        if isinstance(encoder, CqiEncoder):
            self.level = encoder.level(average(simulator.last_slot[0], "geometric"))
        return self.encoder.observe(raw), reward, [{} for _ in range(self.num_envs)]

    def _lost_bits(self, raw: Observation, info: dict[str, Array]) -> Floats:
        """`[env, user]`. A packet that still waits at the end is lost whole, whatever was sent of it."""
        waiting = np.count_nonzero(raw["slots_left"], axis=2) * self.task.finished
        return (info["late_packets"] + info["overflow_packets"] + waiting) * raw["packet_bits"]

    def _cell_credit(self, weights: Floats) -> Floats:
        scenario, simulator, raw = self.scenario, self.task.simulator, self.encoder.raw
        tones, allocation = simulator.last_slot
        spare = SparePower.UNUSED if scenario.link.has_mcs else SparePower.SHARED
        no_limit = np.full(simulator.meter.limit.shape, np.inf)  # the watts are those that were sent
        return subchannel_credit(
            simulator.link.true_curve(tones),
            allocation,
            weights if "queue" not in raw else weights * (raw["queue"] > 0),
            power_boost(allocation, no_limit, spare),
            scenario.budget.per_user,
            scenario.link.overhead,
        )[0]

    def _network_credit(self, weights: Floats) -> Floats:
        """All sites share a subchannel's weighted rate. It is centred, since the critic starts at 0."""
        per_watt, grants = self.task.simulator.last_slot
        gap, cap = self.scenario.link.capped_shannon() or (1.0, np.inf)
        user, power = grants.user[:, :, 0], grants.power[:, :, 0]
        sinr = gap * power * np.take_along_axis(average(per_watt, "geometric"), user, axis=1)
        served = np.take_along_axis(weights[..., None], user, axis=1)
        worth = (served * np.log2(1 + np.minimum(sinr, cap))).mean(axis=1)
        return np.tile(worth - worth.mean(), self.scenario.sites)
