"""A memory of old CQI reports and of ACKs, from which a network can forecast the channel."""

from typing import Any, cast

import numpy as np
from gymnasium import spaces
from scipy.ndimage import correlate1d

from ofdma_agents.encoders.base import Encoder, feature_space, stack
from ofdma_baselines.policy import Observation
from ofdma_baselines.solvers.imperfect_csi.linear_predictor import LinearPredictor
from ofdma_env.api.basics import Array, Floats, Ints
from ofdma_env.api.scenarios import Scenario, StaircaseModel

REPORTS, ACKS = 8, 3
PREDICTOR_TAPS, PREDICTOR_PRIOR = 12, 0.1
PAIR_FEATURES, USER_FEATURES = 31, 9
# Levels are given to the network in units of this many.
LEVEL_UNIT = 3


def _push(history: Floats, newest: Any) -> None:
    history[1:] = history[:-1]
    history[0] = newest


class CqiEncoder(Encoder):
    """The output is a user for each subchannel, then an MCS for each. Power is even.

    A level is the number of MCSs that a gain can carry. Adjacent subchannels fade together, so a pair also sees its
    neighbours, and the encoder is equivariant in the users only.
    """

    action = "allocation"

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.csi.cqi_timing() is not None and scenario.link.staircase() is not None
        fits &= scenario.traffic.unlimited and scenario.budget.total_per_slot
        return None if fits else "CQI reports, a staircase or nr link, full buffers and a total budget in each slot"

    def prepare(self) -> None:
        link = cast(StaircaseModel, self.link)
        self.power = float(self.scenario.budget.powers(self.users)[0]) / self.subchannels
        self.least_gain, self.bits = link.thresholds / self.power, link.bits
        self.period, self.lead = cast(tuple[int, int], self.scenario.csi.cqi_timing())
        self.sizes = {"pair_features": PAIR_FEATURES, "user_features": USER_FEATURES, "levels": link.levels}
        self.observation_space = feature_space(
            pair=(self.users, PAIR_FEATURES, self.subchannels),
            user=(self.users, USER_FEATURES),
            log_weights=(self.users,),
            log_bits=(link.levels,),
        )
        self.action_space = spaces.MultiDiscrete(np.repeat([self.users, link.levels], self.subchannels))
        # As a matrix, the mean over the two adjacent subchannels, and over the two beyond those.
        self.near, self.far = (
            correlate1d(np.eye(self.subchannels, dtype=np.float32), taps, mode="nearest")
            for taps in ([0.5, 0, 0.5], [0.5, 0, 0, 0, 0.5])
        )

    def reset(self, envs: int) -> None:
        super().reset(envs)
        shape = (envs, self.users, self.subchannels)
        rows = (envs * self.users, self.subchannels)
        self.predictor = LinearPredictor(rows, PREDICTOR_TAPS, self.lead, PREDICTOR_PRIOR)
        self.reports = np.zeros((REPORTS, *shape), np.float32)
        self.acks = np.zeros((ACKS, 3, *shape), np.float32)
        self.moments = np.zeros((5, envs, self.users), np.float32)
        self.sent: Floats = np.zeros((envs, 1, self.subchannels), np.float32)
        self.expected: Floats = np.zeros(shape, np.float32)

    def level(self, gain: Floats) -> Ints:
        return np.searchsorted(self.least_gain, gain, side="right")

    def features(self, raw: Observation) -> dict[str, Floats]:
        ack = raw["ack"].astype(np.float32)
        # An ACK says more the bolder its MCS was, and a NACK the more timid.
        boldness = self.sent - self.expected
        _push(self.acks, [ack, (ack > 0) * boldness, (ack < 0) * boldness])
        if self.time % self.period == 0:
            self._take_report(raw["gain"])
        count = self.predictor.steps
        mean, *changes = self.moments / count
        newest, acks = self.reports[0], self.acks.reshape(-1, *ack.shape)
        pair = [
            self.expected - self.link.levels / (2 * LEVEL_UNIT),
            self.expected - newest,
            self.expected @ self.near - self.expected,
            newest - mean[..., None],
            *(self.reports[1:] - newest),
            *(self.reports[:3] @ self.near - self.reports[:3]),
            *(self.reports[:2] @ self.far - self.reports[:2]),
            *acks,
            *(acks[:5] @ self.near),
            ack @ self.far,
        ]
        user = [
            mean - self.link.levels / (2 * LEVEL_UNIT),
            *(np.log(change + 0.02) + 1 for change in changes),
            np.log(self.error + 0.05) + 1,
            newest.mean(axis=2) - mean,
            ack.mean(axis=2),
            2 / np.sqrt(count),
        ]
        return {
            "pair": stack(pair, axis=2),
            "user": stack(user),
            "log_weights": stack([self.log_weights()])[..., 0],
            "log_bits": np.tile(np.log(self.bits, dtype=np.float32), (self.envs, 1)),
        }

    def _take_report(self, gain: Floats) -> None:
        level = self.level(gain).astype(np.float32) / LEVEL_UNIT
        if self.predictor.steps == 0:
            self.reports[:] = level
        # How far a report moves in 1, 2, 4 and 8 reports shows the user's speed.
        self.moments[0] += level.mean(axis=2)
        self.moments[1:] += np.abs(self.reports[[0, 1, 3, 7]] - level).mean(axis=3)
        _push(self.reports, level)
        snr = (gain * self.power).reshape(-1, self.subchannels)
        predicted, error = self.predictor.update(snr)
        least = self.least_gain * self.power
        expected = np.interp(predicted, np.append(0, least), np.arange(self.link.levels + 1) / LEVEL_UNIT)
        self.expected = expected.reshape(level.shape).astype(np.float32)
        self.error = (error / (predicted.mean(axis=1).clip(0) + least[0])).reshape(self.envs, -1)

    def act(self, output: Array) -> Any:
        user, mcs = output[:, : self.subchannels], output[:, self.subchannels :]
        self.sent = (mcs[:, None] + 1).astype(np.float32) / LEVEL_UNIT
        return self.grants(user, np.full(user.shape, self.power), mcs)
