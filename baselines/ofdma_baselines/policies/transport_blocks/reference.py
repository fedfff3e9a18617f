"""A good rule that is shown the true channel. Its lead over the others is what missing information costs them."""

from ofdma_baselines.policies.slot.huang_downlink import SlotDual
from ofdma_baselines.policies.transport_blocks.deadlines import BlockWeightedDelay
from ofdma_baselines.policies.transport_blocks.fair import BlockOuterLoop
from ofdma_baselines.policy import Observation
from ofdma_baselines.registry import register
from ofdma_env.api.kernels import RateCurve
from ofdma_env.api.scenarios import Scenario

NEED = "imperfect CSI, on a staircase or nr link with a total budget in each slot, or on the transport-block link"


@register("true-channel")
class TrueChannelStaircase(SlotDual):
    """A reference, never ranked: a good rule that sees the true channel with no delay.

    On a staircase link it is `dual-optimal` with no margin.
    """

    true_channel = True

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = scenario.link.staircase() is not None and scenario.budget.total_per_slot
        return None if fits and not scenario.csi.perfect else NEED

    def curve(self, observation: Observation) -> RateCurve:
        return self.link.true_curve(observation["gain"][:, None])


@register("true-channel")
class TrueChannelBlocks(BlockOuterLoop):
    """`pf-olla`, tuned for the true channel."""

    true_channel, any_radio = True, False  # among sites, a rule that does not coordinate is no reference

    def __init__(
        self,
        backoff_db: float = 0.0,
        step_db: float = 0.03,
        target_bler: float = 0.01,
        optimism: float = 0.1,
        retry_share: float = 0.06,
    ) -> None:
        super().__init__(backoff_db, step_db, target_bler, optimism, retry_share)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        fits = super().unmet_need(scenario) is None and scenario.traffic.lifetimes(scenario) is None
        return None if fits and not scenario.csi.perfect else NEED


@register("true-channel")
class TrueChannelFrames(BlockWeightedDelay):
    """`m-lwdf`, tuned for the true channel."""

    true_channel, any_radio = True, False  # among sites, a rule that does not coordinate is no reference

    def __init__(
        self,
        urgency: float = 1.5,
        fairness: float = 2.0,
        optimism: float = 0.1,
        backoff_db: float = 0.0,
        step_db: float = 0.1,
        target_bler: float = 0.03,
        retry_share: float = 0.06,
    ) -> None:
        super().__init__(urgency, fairness, optimism, backoff_db, step_db, target_bler, retry_share)

    @classmethod
    def unmet_need(cls, scenario: Scenario) -> str | None:
        return None if super().unmet_need(scenario) is None and not scenario.csi.perfect else NEED
