"""An uplink scheduler that counts the cost of signalling."""

from typing import cast

import numpy as np

from ofdma_baselines.policies.general.tuned import Tempered, parameter
from ofdma_baselines.policies.slot.huang_uplink import TwoPhase
from ofdma_baselines.policy import Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.uplink.exchange import improve
from ofdma_baselines.solvers.uplink.user_selection import select_users
from ofdma_env.api.basics import Ints
from ofdma_env.api.kernels import ShannonCurve
from ofdma_env.api.scenarios import Scenario


@register("overhead-greedy")
class OverheadGreedy(Tempered, TwoPhase):
    """Admits users one by one while each is worth their signalling, then shares the band.

    The overhead is reckoned at `cost_factor` times its true size.
    """

    def __init__(self, cost_factor: float = 0.9, optimism: float = 0.03) -> None:
        super().__init__(optimism)
        self.cost_factor = parameter("cost_factor", cost_factor, 0, 100)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return super().unmet_need(scenario) or (None if scenario.link.overhead > 0 else "a link with an overhead")

    def act(self, observation: Observation) -> Ints:
        weights = self.weights(observation) * self.waiting(observation)
        overhead = min(self.cost_factor * self.link.overhead, 0.999)
        holder = select_users(self.gain(observation) * self.powers[:, None], weights, overhead)
        scheduled = np.bincount(holder, minlength=weights.size) > 0
        improve(cast(ShannonCurve, self.curve(observation)), weights * scheduled, self.powers, holder)
        return holder
