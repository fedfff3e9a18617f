"""Proportional fair scheduling on reports that cannot be trusted, with three ways to choose a margin."""

from typing import cast

import numpy as np

from ofdma_baselines.policies.general.classic import EqualPower
from ofdma_baselines.policies.general.outer_loop import OuterLoop
from ofdma_baselines.policies.general.tuned import Tempered, parameter
from ofdma_baselines.policy import Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.imperfect_csi.linear_predictor import LinearPredictor
from ofdma_env.api.basics import Array, Floats, Ints, limits
from ofdma_env.api.scenarios import Scenario, StaircaseModel

# How far a margin may go below 0 dB, or below a start that is lower.
MAX_CREDIT_DB = 3.0


@register("pf-backoff")
class FixedBackoff(Tempered, EqualPower):
    """Proportional fair on the reported gain less a fixed margin.

    `backoff_db` takes the place of the link's own. A subchannel on which nobody reaches the lowest MCS is still
    tried at that MCS.
    """

    any_radio = True

    def __init__(self, backoff_db: float = 3.0, optimism: float = 0.03) -> None:
        super().__init__(optimism)
        self.loop = OuterLoop(backoff_db, 0.0, 0.0)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.link.staircase() is not None and not scenario.csi.perfect
        return None if fits else "a staircase or nr link and imperfect CSI"

    def start(self) -> None:
        super().start()
        self.loop.start((self.scenario.users,), min(self.loop.backoff_db, 0.0) - MAX_CREDIT_DB)
        self.staircase = cast(StaircaseModel, self.link)

    def reported_gain(self, observation: Observation) -> Floats:
        return observation["gain"]

    def assign(self, observation: Observation) -> tuple[Ints, Floats, Ints]:
        self.loop.hear((observation["ack"] < 0).sum(axis=1), (observation["ack"] != 0).sum(axis=1))
        gain, waiting = self.loop.trusted(self.reported_gain(observation)), self.waiting(observation)
        curve = self.link.curve(gain * self.staircase.backoff)
        power = self.even_power(observation)
        rate = self.link.plan(curve, self.rows, power)[0]
        # The small term breaks ties within an MCS in favour of the likelier success.
        worth = (rate + 1e-3 * np.log1p(gain * power)) * self.weights(observation)[:, None]
        allowance = self.allowance(observation)

        def among(allowed: Array) -> tuple[Ints, Floats, Ints]:
            able = waiting & allowed
            user = np.where(able[:, None], worth, -1).argmax(axis=0)
            group = user % allowance.size
            power = able[user] * allowance[group] / np.bincount(group)[group]
            return user, power, self.link.plan(curve, user[None], power[None])[1][0]

        return self.at_each_site(among)


@register("pf-olla")
class SteeredBackoff(FixedBackoff):
    """Proportional fair with outer-loop link adaptation: ACKs and NACKs steer each margin.

    `OuterLoop` describes the parameters.
    """

    def __init__(
        self, backoff_db: float = 2.0, step_db: float = 0.03, target_bler: float = 0.2, optimism: float = 0.03
    ) -> None:
        super().__init__(backoff_db, optimism)
        self.loop = OuterLoop(backoff_db, step_db, target_bler)


@register("pf-predictor")
class Predictor(SteeredBackoff):
    """Proportional fair with the outer loop, on a linear prediction from the past CQI.

    Each user's predictor of the gain has `order` taps and is fitted by least squares as the episode goes, from a
    `prior` of no change. It is lowered by `caution` times its own RMS error, so fast users get the larger margin.
    """

    def __init__(
        self,
        order: int = 16,
        prior: float = 0.1,
        caution: float = 0.5,
        backoff_db: float = -0.5,
        step_db: float = 0.01,
        target_bler: float = 0.1,
        optimism: float = 0.3,
    ) -> None:
        super().__init__(backoff_db, step_db, target_bler, optimism)
        self.order = limits.count("order", order, 64)
        self.prior = parameter("prior", prior, 0, 1e6)
        self.caution = parameter("caution", caution, -10, 10)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.csi.cqi_timing() is not None and super().unmet_need(scenario) is None
        return None if fits else "a staircase or nr link and CQI reports"

    def start(self) -> None:
        super().start()
        self.period, lead = cast(tuple[int, int], self.scenario.csi.cqi_timing())
        self.predictor = LinearPredictor(self.rows.shape, self.order, lead, self.prior)

    def reported_gain(self, observation: Observation) -> Floats:
        unit = self.scenario.nominal_power
        if observation["time"][0] % self.period == 0:
            value, error = self.predictor.update(observation["gain"] * unit)
            self.gain = np.maximum(value - self.caution * error[:, None], 0) / unit
        return self.gain
