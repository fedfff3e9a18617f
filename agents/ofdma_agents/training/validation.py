"""Playing batches of episodes without exploration, for learning curves and model selection."""

from typing import Any

import numpy as np

from ofdma_agents.encoders.base import Encoder
from ofdma_agents.encoders.episodes import Episodes, play_encoded
from ofdma_agents.networks.base import Network
from ofdma_agents.settings import Settings
from ofdma_agents.vec_env import VALIDATION_SEEDS
from ofdma_baselines import hindsight_bound, make_policy, policy_names
from ofdma_baselines.policy import Observation
from ofdma_env.api.basics import InputError, batch_of, one_env
from ofdma_env.api.scenarios import Scenario

# The bound is left off a curve if the validation episodes have more gains than this.
BOUND_GAINS = 10**6


class Baselines:
    """One baseline in each env of a batch."""

    def __init__(self, name: str, scenario: Scenario, envs: int) -> None:
        first: Any = make_policy(name)
        first.reset(scenario, np.random.default_rng(0))
        if getattr(first, "true_channel", False):
            raise InputError(f"{name} needs the true channel, which training does not show: choose another baseline")
        self.episodes = Episodes(scenario, envs, first.action, first.scope, first.layers)
        self.policies = [first, *(make_policy(name) for _ in range(self.episodes.rows - 1))]
        for row, policy in enumerate(self.policies[1:], 1):
            policy.reset(scenario, np.random.default_rng(row))

    def act(self, raw: Observation) -> Any:
        return batch_of([policy.act(one_env(raw, row)) for row, policy in enumerate(self.policies)])


def validation_seeds(settings: Settings) -> range:
    return range(VALIDATION_SEEDS, VALIDATION_SEEDS + settings.validation_episodes)


def network_rate(network: Network, encoder: Encoder, seeds: range) -> float:
    """The mean equivalent rate, in bit/s."""
    return float(play_encoded(encoder, network.player(), seeds).mean())


def reference_rates(scenario: Scenario, settings: Settings) -> dict[str, float]:
    """The mean equivalent rate of each rival that fits the scenario, and the mean bound if that is cheap."""
    seeds, rates = validation_seeds(settings), {}
    if settings.show_bound and len(seeds) * scenario.slots * scenario.users * scenario.tones <= BOUND_GAINS:
        rates["bound"] = float(np.mean([hindsight_bound(scenario, seed, 1e-3).rate for seed in seeds]))
    for name in settings.rivals:
        if name in policy_names(scenario):
            baselines = Baselines(name, scenario, len(seeds))
            rates[name] = float(baselines.episodes.play(baselines.act, seeds).mean())
    return rates
