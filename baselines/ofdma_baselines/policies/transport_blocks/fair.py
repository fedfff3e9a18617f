"""Proportional fair scheduling of transport blocks."""

from typing import cast

import numpy as np

from ofdma_baselines.policies.general.classic import ProportionalFair
from ofdma_baselines.policies.general.gradient import FairWeights
from ofdma_baselines.policies.general.tuned import parameter
from ofdma_baselines.policies.transport_blocks.base import BlockRule, OwnOuterLoop
from ofdma_baselines.policy import Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.imperfect_csi.linear_predictor import LinearPredictor
from ofdma_env.api.basics import Floats, limits
from ofdma_env.api.scenarios import Scenario


@register("proportional-fair")
class BlockFair(FairWeights, BlockRule):
    """The largest rate over the user's mean rate so far, at equal power."""


@register("proportional-fair")
class OwnPowerBlockFair(ProportionalFair):
    """The largest rate over the user's mean rate so far, at equal power."""

    transport_blocks = True

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.link.transport_blocks and scenario.budget.per_user
        return None if fits else "the transport-block link and a budget for each user"

    def weights(self, observation: Observation) -> Floats:
        return super().weights(observation) * self.waiting(observation)

    def act(self, observation: Observation) -> Grants:
        user, power, _ = self.assign(observation)
        return self.grants(user, power, self.link.adapt(observation, user[None], power[None])[1])


@register("pf-olla")
class BlockOuterLoop(OwnOuterLoop):
    """Proportional fair with outer-loop link adaptation: ACKs and NACKs steer each margin."""

    def __init__(
        self,
        backoff_db: float = -1.0,
        step_db: float = 0.1,
        target_bler: float = 0.4,
        optimism: float = 0.1,
        retry_share: float = 0.1,
    ) -> None:
        super().__init__(backoff_db, step_db, target_bler, optimism, retry_share)


@register("pf-predictor")
class BlockPredictor(OwnOuterLoop):
    """Proportional fair with the outer loop, on a linear prediction from the past CQI.

    It predicts `log(1 + SNR)`, which the CQI's steps divide about evenly, less `caution` times its own RMS error.
    """

    def __init__(
        self,
        order: int = 6,
        prior: float = 0.1,
        caution: float = 0.5,
        backoff_db: float = -3.0,
        step_db: float = 0.01,
        target_bler: float = 0.1,
        optimism: float = 0.3,
        retry_share: float = 0.1,
    ) -> None:
        super().__init__(backoff_db, step_db, target_bler, optimism, retry_share)
        self.order, self.prior = limits.count("order", order, 64), parameter("prior", prior, 0, 1e6)
        self.caution = parameter("caution", caution, -10, 10)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return super().unmet_need(scenario) or (None if scenario.csi.cqi_timing() else "CQI reports")

    def start(self, envs: int = 1) -> None:
        super().start(envs)
        self.period, lead = cast(tuple[int, int], self.scenario.csi.cqi_timing())
        shape = (envs * self.scenario.users, self.scenario.subchannels)
        self.predictor = LinearPredictor(shape, self.order, lead, self.prior)

    def reported_gain(self, seen: Observation) -> Floats:
        gain, power = seen["gain"], self.scenario.nominal_power
        if seen["time"][0, 0] % self.period == 0:
            nats, error = self.predictor.update(np.log1p(gain * power).reshape(-1, gain.shape[2]))
            self.forecast = np.expm1((nats - self.caution * error[:, None]).clip(0, 50)).reshape(gain.shape) / power
        return self.forecast
