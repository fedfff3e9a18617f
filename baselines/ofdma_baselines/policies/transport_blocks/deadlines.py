"""The classical rules for deadlines, on frames in transport blocks."""

import functools

import numpy as np

from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policies.transport_blocks.base import OwnOuterLoop
from ofdma_baselines.policy import Observation
from ofdma_baselines.registry import register
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import Scenario


class FrameRule(OwnOuterLoop):
    """`fairness` is the exponent of the objective's weights: 1 is proportional fair, and 0 ignores past service."""

    def __init__(self, fairness: float, *outer_loop: float) -> None:
        super().__init__(*outer_loop)
        self.fairness = parameter("fairness", fairness, 0, 16)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.traffic.lifetimes(scenario) is not None
        return OwnOuterLoop.unmet_need(scenario) or (None if fits else "frames with a delay budget")

    def start(self, envs: int = 1) -> None:
        super().start(envs)
        self.lifetime = np.array(self.scenario.traffic.lifetimes(self.scenario))

    def weights(self, seen: Observation) -> Floats:
        return super().weights(seen) ** self.fairness

    @staticmethod
    def slots_left(seen: Observation) -> Floats:
        """`[env, user]`: of the frame that goes next. A retransmission is taken to be of the oldest one."""
        place = (seen["unsent_bits"] > 0).argmax(axis=2) * (seen["retx_bits"] == 0)
        return np.take_along_axis(seen["slots_left"], place[..., None], axis=2)[..., 0]

    def age(self, seen: Observation) -> Floats:
        """That frame's delay if it left in this slot, as a part of its budget. Data that cannot expire stays young."""
        waited = np.where(self.lifetime < self.scenario.slots, self.lifetime - self.slots_left(seen), 0)
        return (waited + 1) / np.where(self.lifetime < self.scenario.slots, self.lifetime, self.lifetime.min())


@register("m-lwdf")
class BlockWeightedDelay(FrameRule):
    """Proportional fair, times the head packet's delay over its deadline.

    Modified largest weighted delay first. `urgency` is the exponent of the delay.
    """

    def __init__(
        self,
        urgency: float = 1.0,
        fairness: float = 4.0,
        optimism: float = 0.3,
        backoff_db: float = 1.0,
        step_db: float = 0.2,
        target_bler: float = 0.3,
        retry_share: float = 0.1,
    ) -> None:
        super().__init__(fairness, backoff_db, step_db, target_bler, optimism, retry_share)
        self.urgency = parameter("urgency", urgency, 0, 16)

    def weights(self, seen: Observation) -> Floats:
        return super().weights(seen) * self.age(seen) ** self.urgency


@register("exp-pf")
class BlockExponential(FrameRule):
    """Proportional fair, times an exponential of the head packet's delay.

    The factor is `exp(x / (1 + sqrt(mean x)))`, where x is `urgency * delay / budget`, over a site's ready users.
    """

    def __init__(
        self,
        urgency: float = 4.5,
        fairness: float = 4.0,
        optimism: float = 0.03,
        backoff_db: float = -0.5,
        step_db: float = 0.01,
        target_bler: float = 0.1,
        retry_share: float = 0.2,
    ) -> None:
        super().__init__(fairness, backoff_db, step_db, target_bler, optimism, retry_share)
        self.urgency = parameter("urgency", urgency, 0, 100)

    def weights(self, seen: Observation) -> Floats:
        delay = self.urgency * self.age(seen) * seen["ready"]
        mean = (self.radio.site_sums(delay) / self.radio.site_sums(seen["ready"]).clip(1))[:, self.radio.serving]
        return super().weights(seen) * np.exp(delay / (1 + np.sqrt(mean)))


@register("m-lwdf-textbook")
class BlockTextbookWeightedDelay(BlockWeightedDelay):
    """`m-lwdf` as the textbook has it: the delay times the rate, over the mean rate.

    The textbook has no outer loop, so that stays the tuned one.
    """

    __init__ = functools.partialmethod(BlockWeightedDelay.__init__, urgency=1.0, fairness=1.0, optimism=0.0)


@register("exp-pf-textbook")
class BlockTextbookExponential(BlockExponential):
    """`exp-pf` as the textbook has it: the exponential times the rate, over the mean rate.

    The textbook has no outer loop, so that stays the tuned one.
    """

    __init__ = functools.partialmethod(BlockExponential.__init__, fairness=1.0, optimism=0.0)


@register("earliest-deadline")
class BlockEarliestDeadline(FrameRule):
    """The packet that expires first gets its best subchannels; ties go to the weighted rate."""

    def __init__(
        self,
        fairness: float = 4.0,
        optimism: float = 0.03,
        backoff_db: float = -0.5,
        step_db: float = 0.01,
        target_bler: float = 0.3,
        retry_share: float = 0.2,
    ) -> None:
        super().__init__(fairness, backoff_db, step_db, target_bler, optimism, retry_share)

    def rank(self, seen: Observation) -> Floats:
        return -self.slots_left(seen)
