"""A rule's own outer loop: a margin on each user's reported SINR, which ACKs and NACKs steer."""

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.kernels import steered
from ofdma_env.api.scenarios import from_db


class OuterLoop:
    """A user's margin starts at `backoff_db`, and settles where the share `target_bler` of its transmissions fail.

    Each NACK raises it by `step_db * (1 - target_bler)`, and each ACK lowers it by `step_db * target_bler`.
    """

    def __init__(self, backoff_db: float, step_db: float, target_bler: float) -> None:
        self.backoff_db = parameter("backoff_db", backoff_db, -30, 30)
        self.step_db = parameter("step_db", step_db, 0, 10)
        self.target_bler = parameter("target_bler", target_bler, 0, 1)

    def start(self, shape: tuple[int, ...], least_db: float) -> None:
        """Without `least_db`, a user who never fails at the top MCS would run up a credit that takes long to undo."""
        self.margin_db, self.least_db = np.full(shape, self.backoff_db), least_db

    def hear(self, failed: Array, sent: Array) -> None:
        """Take the feedback on so many transmissions of each user."""
        self.margin_db = steered(self.margin_db, failed, sent, self.step_db, self.target_bler, self.least_db)

    def trusted(self, gain: Floats) -> Floats:
        """`gain[..., user, subchannel]` less the margin."""
        return gain / from_db(self.margin_db)[..., None]
