"""The scheduler that Wong's Fig. 5.2 sets against the ergodic ones."""

from typing import cast

import numpy as np

from ofdma_baselines.policy import Baseline, Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.ergodic.linear_proportional import assign, equal_rate_powers
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import Scenario


@register("linear-proportional")
class LinearProportional(Baseline):
    """Rates roughly in proportion within each slot, from quotas of subchannels and a linear split of the power."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        if scenario.objective.rate_shares(scenario.users) is None:
            return "proportional rates"
        if scenario.budget.per_user:
            return "a total power budget"
        if scenario.subchannels < scenario.users:
            return "at least as many subchannels as users"
        return None if scenario.link.plain_shannon() else "a Shannon link with no self-noise or cap"

    def start(self) -> None:
        self.shares = cast(Floats, self.scenario.objective.rate_shares(self.scenario.users))
        self.gap = self.scenario.link.shannon_gap() or 1.0

    def act(self, observation: Observation) -> Grants:
        users, subchannels = np.flatnonzero(self.waiting(observation)), self.scenario.subchannels
        if not users.size:
            return self.grants(np.full(subchannels, -1), np.zeros(subchannels))
        gain, budget = self.gap * observation["gain"][users], self.powers[0]
        owner = assign(gain, self.shares[users], budget)
        return self.grants(users[owner], equal_rate_powers(gain[owner, np.arange(subchannels)], owner, budget))
