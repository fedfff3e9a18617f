"""What a scheduler expects of a grant, given what it is told of the channel.

A price search or a scheme that learns prices takes any of these, so each serves continuous rates, discrete rates and
partial CSI alike (Wong, 5.2.5 and 5.3.5).
"""

from typing import cast

from ofdma_baselines.solvers.imperfect_csi.average_ber import Credit, average_ber_curve
from ofdma_baselines.solvers.imperfect_csi.expected_capacity import ExpectedCapacityCurve
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import RateCurve
from ofdma_env.api.scenarios import Scenario, Staircase

_VARIANCE = "CSI with an error variance (pilot or predicted)"


class SlotRule:
    """The link's own rule, on the reported channel."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return None

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.link = scenario, scenario.link.build(scenario)
        self.levels = self.link.levels  # the options that a user has on a subchannel

    def __call__(self, gain: Floats, variance: Floats | None) -> RateCurve:
        """From float64 arrays `[row, subchannel]`."""
        return self.link.curve(gain, variance)

    def mcs(self, levels: Ints) -> Ints:
        return levels % self.link.levels


class Naive(SlotRule):
    """The estimate is taken for the truth."""

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return None if scenario.csi.has_error_variance else _VARIANCE

    def __call__(self, gain: Floats, variance: Floats | None) -> RateCurve:
        return self.link.curve(gain, 0 * gain)


class ExpectedCapacity(SlotRule):
    """The mean of the capacity over the estimate's error (4.3)."""

    gamma = False

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return Naive.unmet_need(scenario) or (
            None if scenario.link.plain_shannon() else "a Shannon link with no self-noise or cap"
        )

    def __call__(self, gain: Floats, variance: Floats | None) -> RateCurve:
        assert variance is not None
        gap = self.scenario.link.shannon_gap() or 1.0
        return ExpectedCapacityCurve(gap * gain, gap * variance, self.gamma)


class GammaCapacity(ExpectedCapacity):
    """The same, with the power that suits a gamma law (4.3.3)."""

    gamma = True


class AverageBer(SlotRule):
    """Each level at the power that just meets the BER limit on average (4.4)."""

    credit: Credit = "delivered"
    margins_db: tuple[float, ...] = (0.0,)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        uncoded = (staircase := scenario.link.staircase()) and staircase.max_ber
        need = None if uncoded else "a staircase link whose thresholds come from max_ber"
        return Naive.unmet_need(scenario) or need

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.staircase = cast(Staircase, scenario.link.staircase())
        self.levels *= len(self.margins_db)

    def __call__(self, gain: Floats, variance: Floats | None) -> RateCurve:
        assert variance is not None
        return average_ber_curve(self.staircase, gain, variance, self.credit, self.margins_db)


class SentBits(AverageBer):
    """The same powers, chosen for the bits sent, whether or not they arrive."""

    credit = "sent"


class StaircaseBits(AverageBer):
    """The same powers, chosen for the mean of the highest level whose threshold the true SNR reaches (4.31)."""

    credit = "staircase"


class BerMargin(AverageBer):
    """The same, or with more power than the limit needs, so that fewer grants miss their threshold."""

    margins_db = (0.0, 0.1, 0.3, 0.6, 1.0, 1.5, 2.2, 3.0)


SLOT_RULES: dict[str, type[SlotRule]] = {
    "average-ber": AverageBer,
    "average-ber-sent": SentBits,
    "average-ber-staircase": StaircaseBits,
    "expected-capacity": ExpectedCapacity,
    "link": SlotRule,
    "ber-margin": BerMargin,
    "gamma-capacity": GammaCapacity,
    "naive": Naive,
}


def default_slot_rule(scenario: Scenario) -> type[SlotRule]:
    """The dissertation's rule for this link and CSI, or else the link's own."""
    return next(rule for rule in (AverageBer, ExpectedCapacity, SlotRule) if rule.unmet_need(scenario) is None)
