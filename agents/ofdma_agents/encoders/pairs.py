"""Features of each (user, subchannel) pair."""

import numpy as np

from ofdma_agents.encoders.base import Encoder, feature_space, stack
from ofdma_baselines.policy import Observation
from ofdma_env.api.basics import Floats


class PairEncoder(Encoder):
    """Each (user, subchannel) pair's channel and each user's weight, in units that do not depend on the sizes."""

    def prepare(self) -> None:
        self.sizes = {"pair_features": 4, "user_features": 4}
        self.observation_space = feature_space(pair=(self.users, self.subchannels, 4), user=(self.users, 4))
        powers = self.scenario.budget.powers(self.users)
        self.even_power = (powers / max(self.subchannels / len(powers), 1))[:, None]

    def features(self, raw: Observation) -> dict[str, Floats]:
        gain, rate = raw["gain"], self.rate_at(self.even_power)[0].astype(np.float32)
        doubt = raw["error_variance"] / (gain + raw["error_variance"] + 1e-300) if "error_variance" in raw else 0.0
        pair = [np.log(rate + 0.1), rate / 3 - 1, np.log(gain * self.even_power + 1e-3) / 3, doubt]
        user = [self.log_weights(), 0.0, 0.0, 0.0]
        if "queue" in raw:
            slot_bits = self.objective.fair_rate * self.scenario.slot_duration
            urgency = (raw["queue"] > 0) / np.maximum(raw["slots_left"][..., 0], 1) if "slots_left" in raw else 0.0
            user[1:] = raw["queue"] == 0, np.log1p(raw["queue"] / slot_bits), urgency
        return {"pair": stack(pair), "user": stack(user)}
