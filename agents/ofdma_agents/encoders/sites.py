"""The encoder of an agent that each site of a network runs by itself."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_agents.encoders.base import FEATURE_LIMIT, Encoder, feature_space
from ofdma_agents.encoders.site_features import (
    NEIGHBOUR_FEATURES,
    SHARES,
    SITE_FEATURES,
    USER_FEATURES,
    Backhaul,
    blank_memory,
    remember,
    site_features,
)
from ofdma_baselines.policy import Observation
from ofdma_baselines.solvers.network.model import shannon_model
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.scenarios import Scenario
from ofdma_env.api.simulation import Simulator


class SiteEncoder(Encoder):
    """Observations have a row for each site, and a site's features depend on its own rows alone.

    Features are `[env, site, subchannel, ...]`, with one site when the agent plays. The output is
    `user * levels + level`.
    """

    action, scope = "joint", "site"

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        watts = scenario.radio.levels
        if watts is None or len(watts) != len(SHARES) or not np.allclose(watts / watts[-1], SHARES):
            return "a network of sites with the power levels 0, 1/16, 1/4 and 1"
        plain = scenario.link.capped_shannon() and scenario.traffic.unlimited and not scenario.reports_interference
        fits = plain and scenario.radio.present.all()
        return None if fits else "the Shannon link, full buffers, a report of each link, and as many users at each site"

    def prepare(self) -> None:
        self.model, self.sites = shannon_model(self.scenario), self.scenario.sites
        self.own_users, parts = self.users // self.sites, self.sites * self.subchannels
        self.sizes = {
            "user_features": USER_FEATURES,
            "neighbour_features": NEIGHBOUR_FEATURES,
            "site_features": SITE_FEATURES,
            "levels": len(SHARES),
        }
        self.observation_space = feature_space(
            user=(self.sites, self.subchannels, self.own_users, USER_FEATURES),
            neighbour=(self.sites, self.subchannels, self.sites - 1, NEIGHBOUR_FEATURES),
            site=(self.sites, self.subchannels, SITE_FEATURES),
            surplus=(self.sites, self.subchannels, self.own_users, len(SHARES)),
        )
        self.action_space = spaces.MultiDiscrete(np.full(parts, self.own_users * len(SHARES)))

    def priced(self, raw: Observation) -> Floats:
        return raw["weights"]  # a site does not know the other users' rates, so `trust` does this job

    def reward_weights(self, simulator: Simulator) -> Floats:
        return super().priced(simulator.observe()) if self.prior_slots else simulator.weights

    def features(self, raw: Observation) -> dict[str, Floats]:
        full = self.model.watts[-1]
        snr = np.ascontiguousarray(raw["gain"].transpose(0, 3, 1, 2), np.float32) * np.float32(full)
        if self.time == 0:
            self.memory, self.snr = blank_memory(len(snr), self.subchannels, self.sites), snr
            self.served = np.full(snr.shape[:2], -1)
        remember(Backhaul(*(raw[name] for name in Backhaul._fields)), full, self.memory)
        trust = self.time / (self.time + self.prior_slots) if self.prior_slots else 1.0
        features = site_features(self.model, self.memory, snr, self.snr, raw["weights"], self.served, trust)
        self.snr, shape = snr, (self.envs, len(snr) // self.envs)
        return {
            name: array.clip(-FEATURE_LIMIT, FEATURE_LIMIT, out=array).reshape(*shape, *array.shape[1:])
            for name, array in features._asdict().items()
        }

    def act(self, output: Array) -> Any:
        user, level = np.divmod(output.reshape(-1, self.subchannels), len(SHARES))
        self.served = np.where(level > 0, user, -1)
        return np.concatenate([user, level], axis=1)
