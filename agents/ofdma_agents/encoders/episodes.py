"""A batch of episodes in `raw` observations, for a central policy or for one at each site."""

from collections.abc import Callable, Sequence
from typing import Any

from ofdma_agents.encoders.base import Encoder
from ofdma_baselines.policy import Observation
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.scenarios import Scenario
from ofdma_env.api.simulation import Sites, Task


class Episodes:
    """Observations and actions have `rows` entries: one for each env, or with `scope="site"` for each of its sites."""

    def __init__(self, scenario: Scenario, envs: int, action: str, scope: str, layers: int = 1) -> None:
        self.task = Task(scenario, envs, action, "raw", "utility", layers)
        self.sites = Sites(self.task, "raw") if scope == "site" else None
        self.rows = envs * (1 if self.sites is None else scenario.sites)

    def reset(self, seeds: Sequence[int]) -> Observation:
        raw = self.task.reset(seeds)
        return raw if self.sites is None else self.sites.observe()

    def step(self, action: Any) -> tuple[Observation, Floats, dict[str, Array]]:
        """The reward and the info are always those of whole envs."""
        if self.sites is None:
            return self.task.step(action)
        _, reward, info = self.task.step(self.sites.decoder.join(action))
        return self.sites.observe(), reward, info

    def play(self, act: Callable[[Observation], Any], seeds: Sequence[int]) -> Floats:
        """Each whole episode's equivalent rate, in bit/s."""
        raw = self.reset(seeds)
        while not self.task.finished:
            raw = self.step(act(raw))[0]
        simulator = self.task.simulator
        return simulator.objective.equivalent_rate(simulator.rate_sum / simulator.slots)


def play_encoded(
    encoder: Encoder, decide: Callable[[Any], Any], seeds: Sequence[int], each_slot: Callable[[], None] = lambda: None
) -> Floats:
    """Each episode's equivalent rate, when `decide` turns the encoder's features into the encoder's actions."""

    def act(raw: Observation) -> Any:
        each_slot()
        return encoder.act(decide(encoder.observe(raw)))

    encoder.reset(len(seeds))
    return Episodes(encoder.scenario, len(seeds), encoder.action, encoder.scope).play(act, seeds)
