"""The kinds of agent."""

from typing import Literal, NamedTuple

from ofdma_agents.encoders.base import Encoder
from ofdma_agents.encoders.block_bids import BlockBidEncoder
from ofdma_agents.encoders.cqi import CqiEncoder
from ofdma_agents.encoders.flat import FlatEncoder, WeightEncoder
from ofdma_agents.encoders.packet_bids import PacketBidEncoder
from ofdma_agents.encoders.packets import PacketEncoder
from ofdma_agents.encoders.pairs import PairEncoder
from ofdma_agents.encoders.sites import SiteEncoder
from ofdma_agents.networks.base import Network
from ofdma_agents.networks.bids import BidNetwork
from ofdma_agents.networks.forecast import ForecastNetwork
from ofdma_agents.networks.pairs import PairNetwork
from ofdma_agents.networks.priority import PriorityNetwork
from ofdma_agents.networks.sites import SiteNetwork
from ofdma_agents.networks.stock import AssignmentMlp, WeightMlp
from ofdma_agents.settings import Settings
from ofdma_env.api.basics import InputError, one_of
from ofdma_env.api.scenarios import Scenario


class Design(NamedTuple):
    encoders: tuple[type[Encoder], ...]  # the first that fits a scenario is used
    network: type[Network]
    learner: Literal["subchannel credit", "slot credit", "evolution", "ppo", "sac"]
    helps: tuple[str, ...]


# A scenario's default is the first that fits it.
DESIGNS = {
    "ppo-sites": Design(
        (SiteEncoder,),
        SiteNetwork,
        "subchannel credit",
        ("engineered features", "surplus rule", "per-subchannel credit", "central critic"),
    ),
    "es-bids": Design((PacketBidEncoder, BlockBidEncoder), BidNetwork, "evolution", ("engineered features",)),
    "ppo-priority": Design(
        (PacketEncoder,), PriorityNetwork, "slot credit", ("engineered features", "greedy assignment")
    ),
    "ppo-forecast": Design(
        (CqiEncoder,),
        ForecastNetwork,
        "subchannel credit",
        ("engineered features", "linear predictor", "supervised forecast", "per-subchannel credit"),
    ),
    "ppo-equivariant": Design(
        (PairEncoder,), PairNetwork, "subchannel credit", ("engineered features", "per-subchannel credit")
    ),
    "ppo-mlp": Design((FlatEncoder,), AssignmentMlp, "ppo", ()),
    "sac-weights": Design((WeightEncoder,), WeightMlp, "sac", ("weight-action",)),
}


def _needs(design: Design, scenario: Scenario) -> list[str | None]:
    """What each of its encoders needs and the scenario lacks."""
    return [
        "one cell" if "site" in scenario.scopes and encoder.scope != "site" else encoder.unmet_need(scenario)
        for encoder in design.encoders
    ]


def fits(agent: str, scenario: Scenario) -> bool:
    return None in _needs(DESIGNS[agent], scenario)


def default_agent(scenario: Scenario, by_gradient: bool = False) -> str:
    for name, design in DESIGNS.items():
        if fits(name, scenario) and not (by_gradient and design.learner == "evolution"):
            return name
    need = SiteEncoder.unmet_need(scenario)
    raise InputError(f"no kind of agent fits: ppo-sites needs {need}. examples/train_sites.py trains on any network")


def make_encoder(agent: str, scenario: Scenario, settings: Settings) -> Encoder:
    design = DESIGNS[one_of("agent", agent, DESIGNS)]
    if None not in (needs := _needs(design, scenario)):
        wanted = ", or ".join(map(str, dict.fromkeys(needs)))
        raise InputError(f"{agent} does not fit this scenario: it needs {wanted}")
    return design.encoders[needs.index(None)](scenario, settings)
