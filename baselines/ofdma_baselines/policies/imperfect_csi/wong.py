"""Wong's schedulers that give every slot the same power (3.2.6, 3.2.7 and chapter 4).

Wong: A Unified Framework for Optimal Resource Allocation in Multiuser Multicarrier Wireless Systems.
"""

from typing import cast

from ofdma_baselines.policies.general.classic import EqualPower
from ofdma_baselines.policies.slot.huang_downlink import SlotDual
from ofdma_baselines.policy import Baseline, Grants, Observation
from ofdma_baselines.registry import register
from ofdma_baselines.solvers.imperfect_csi import slot_rules
from ofdma_baselines.solvers.imperfect_csi.average_ber import Credit
from ofdma_env.api.basics import Floats, one_of
from ofdma_env.api.kernels import Choice, Options, RateCurve, everyone
from ofdma_env.api.scenarios import Scenario


class EvenPace(Baseline):
    """Treats an average budget as a limit on each slot."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return None if scenario.budget.average and not scenario.budget.per_user else "an average total power budget"

    def allowance(self, observation: Observation) -> Floats:
        return self.powers


@register("instantaneous-dual")
class InstantaneousDual(EvenPace, SlotDual):
    """Each slot's dual optimum at the mean power, so no energy moves between slots."""


@register("constant-power")
class ConstantPower(EvenPace, EqualPower):
    """The largest weighted rate, with the same power on every subchannel in every slot."""


class RuleDual(SlotDual):
    """The slot's dual optimum under a slot rule."""

    rule_type = slot_rules.SlotRule

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return "a total power budget" if scenario.budget.per_user else cls.rule_type.unmet_need(scenario)

    def start(self) -> None:
        super().start()
        self.slot_rule = self.rule_type(self.scenario)

    def curve(self, observation: Observation) -> RateCurve:
        return self.slot_rule(observation["gain"], observation.get("error_variance"))

    def options(self, observation: Observation, weights: Floats) -> Options:
        if isinstance(self.slot_rule, slot_rules.AverageBer):  # a better estimate may be the likelier to fail
            return everyone(self.scenario.users, self.scenario.subchannels, self.slot_rule.levels)
        return super().options(observation, weights)

    def exclusive(self, choice: Choice) -> Grants:
        return self.grants(choice.rows, choice.powers, self.slot_rule.mcs(choice.levels))


@register("naive-dual")
class NaiveDual(RuleDual):
    """The slot's dual optimum if the estimate were the true channel."""

    rule_type = slot_rules.Naive


@register("expected-capacity-dual")
class ExpectedCapacityDual(RuleDual):
    """The slot's dual optimum of the capacity to expect, given the estimate and its error."""

    rule_type = slot_rules.ExpectedCapacity


@register("gamma-capacity-dual")
class GammaCapacityDual(RuleDual):
    """As expected-capacity-dual, with powers from a gamma law for the true gain."""

    rule_type = slot_rules.GammaCapacity


@register("average-ber-dual")
class AverageBerDual(RuleDual):
    """The slot's best QAM levels, each at the power that meets the BER limit on average.

    `count` names the bits that it maximises: those `delivered` by the link, those `sent`, or the text's `staircase`
    (4.31), which credits the highest threshold that the true SNR reaches.
    """

    rule_type = slot_rules.AverageBer

    def __init__(self, count: str = "delivered") -> None:
        rules = {rule.credit: rule for rule in (slot_rules.AverageBer, slot_rules.SentBits, slot_rules.StaircaseBits)}
        self.rule_type = rules[cast(Credit, one_of("count", count, rules))]


@register("ber-margin-dual")
class BerMarginDual(RuleDual):
    """As average-ber-dual, but adds power where fewer failed grants are worth it."""

    rule_type = slot_rules.BerMargin
