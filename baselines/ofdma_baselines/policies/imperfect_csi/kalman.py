"""Proportional fair scheduling on a staircase link, by the bits that a forecast lets it expect."""

import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from ofdma_baselines.policies.general.tuned import Tempered, parameter
from ofdma_baselines.policy import Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.imperfect_csi.cqi_forecast import NEED, CqiForecast, can_forecast
from ofdma_baselines.solvers.imperfect_csi.expected_bits import grant_at_levels, grant_by_chance
from ofdma_baselines.solvers.power_range import RANGE_DB, standard_levels
from ofdma_env.api.basics import Floats, InputError, Ints, flag
from ofdma_env.api.kernels import standard_table
from ofdma_env.api.scenarios import Scenario, StaircaseModel


def _modulation_orders(link: StaircaseModel) -> Ints:
    """The bits per symbol of each level's modulation, before any coding."""
    table = standard_table("cqi")
    if np.array_equal(link.bits, table["modulation_order"] * table["code_rate_x1024"] / 1024):
        return table["modulation_order"]
    if link.max_ber is not None and set(link.bits) <= set(RANGE_DB):  # uncoded QAM
        return link.bits.astype(np.int64)
    raise InputError(
        "standard_power must know each level's modulation: use link='nr', "
        "or a staircase with bits of 2, 4, 6 or 8 and no thresholds_db"
    )


@register("pf-kalman")
class Kalman(Tempered):
    """Proportional fair by expected bits, on a Kalman forecast of the fading and of its error.

    It picks each subchannel's user, MCS and power, and takes the forecast's deviation to be `caution` times as large.
    With `standard_power`, a power stays within the range that 3GPP TS 36.104 gives for the grant's modulation.
    `CqiForecast` describes `noise` and `drift`.
    """

    def __init__(
        self,
        caution: float = 0.9,
        noise: float = 1e-3,
        drift: float = 3e-4,
        optimism: float = 0.1,
        standard_power: bool = False,
    ) -> None:
        super().__init__(optimism)
        self.standard_power = flag("standard_power", standard_power)
        self.caution = parameter("caution", caution, 0.01, 10)
        self.noise, self.drift = parameter("noise", noise, 1e-6, 10), parameter("drift", drift, 1e-6, 10)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.link.staircase() is not None and not scenario.budget.per_user and can_forecast(scenario)
        return None if fits else f"a staircase or nr link, a shared budget, {NEED}"

    def start(self) -> None:
        super().start()
        self.forecast = CqiForecast(self.scenario, 1, self.noise, self.drift)
        self.needed = np.zeros(self.scenario.subchannels)
        self.grant: Callable[..., tuple[Ints, Ints, Floats]] = grant_by_chance
        if self.standard_power:
            levels, allowed = standard_levels(-RANGE_DB[2][0], _modulation_orders(cast(StaircaseModel, self.link)))
            self.grant = functools.partial(grant_at_levels, levels=levels, allowed=allowed)

    def act(self, observation: Observation) -> Grants:
        slot, link, unit = int(observation["time"][0]), cast(StaircaseModel, self.link), self.scenario.nominal_power
        self.forecast.update(slot, observation["gain"])
        self.forecast.acknowledge(slot - 1, observation["ack"], self.needed)
        mean, spread = self.forecast.amplitude(slot)
        weights, budget = self.weights(observation) * self.waiting(observation), self.allowance(observation)[0] / unit
        user, mcs, power = self.grant(mean, self.caution * spread, weights, link.bits, link.thresholds, budget)
        self.needed = np.sqrt(link.thresholds[mcs] / np.maximum(power, 1e-30))
        return self.grants(user, power * unit, mcs)
