"""Slot solvers, the literature's schedulers as policies, and the upper bound that scores are measured against."""

from ofdma_baselines.bounds.hindsight import Bound, hindsight_bound
from ofdma_baselines.policy import Baseline, Policy
from ofdma_baselines.priority_action import PriorityAction
from ofdma_baselines.regions import RateRegion, rate_region
from ofdma_baselines.registry import make_policy, policy_names, register
from ofdma_baselines.solvers.downlink.optimum import solve_downlink
from ofdma_baselines.solvers.goodput.optimum import GoodputSolution, solve_goodput
from ofdma_baselines.solvers.problem import SlotSolution
from ofdma_baselines.solvers.uplink.optimum import solve_uplink
from ofdma_baselines.weight_action import WeightAction

__all__ = [
    "Baseline",
    "Bound",
    "GoodputSolution",
    "Policy",
    "PriorityAction",
    "RateRegion",
    "SlotSolution",
    "WeightAction",
    "hindsight_bound",
    "make_policy",
    "policy_names",
    "rate_region",
    "register",
    "solve_downlink",
    "solve_goodput",
    "solve_uplink",
]
