"""The kinds of agent."""

from typing import Literal, NamedTuple

from ofdma_agents import networks
from ofdma_agents.cqi_view import CqiView
from ofdma_agents.packet_view import PacketView
from ofdma_agents.settings import Settings
from ofdma_agents.views import FlatView, PairView, View, WeightView
from ofdma_env.errors import InputError, one_of
from ofdma_env.scenario import Scenario


class Design(NamedTuple):
    view: type[View]
    network: type[networks.Network]
    learner: Literal["subchannel credit", "slot credit", "ppo", "sac"]
    helps: tuple[str, ...]


# A scenario's default is the first that fits it.
DESIGNS = {
    "ppo-priority": Design(
        PacketView, networks.PriorityNetwork, "slot credit", ("engineered features", "greedy assignment")
    ),
    "ppo-forecast": Design(
        CqiView,
        networks.ForecastNetwork,
        "subchannel credit",
        ("engineered features", "linear predictor", "supervised forecast", "per-subchannel credit"),
    ),
    "ppo-equivariant": Design(
        PairView, networks.PairNetwork, "subchannel credit", ("engineered features", "per-subchannel credit")
    ),
    "ppo-mlp": Design(FlatView, networks.AssignmentMlp, "ppo", ()),
    "sac-weights": Design(WeightView, networks.WeightMlp, "sac", ("weight-action",)),
}


def default_agent(scenario: Scenario) -> str:
    return next(name for name, design in DESIGNS.items() if design.view.misfit(scenario) is None)


def make_view(agent: str, scenario: Scenario, settings: Settings) -> View:
    view = DESIGNS[one_of("agent", agent, DESIGNS)].view
    if (need := view.misfit(scenario)) is not None:
        raise InputError(f"{agent} does not fit this scenario: it needs {need}")
    return view(scenario, settings)
