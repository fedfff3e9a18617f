"""The PettingZoo environment, in which each site of a network is an agent."""

import copy
from typing import Any

from gymnasium.error import ResetNeeded

from ofdma_env.config.resolve import ScenarioLike
from ofdma_env.env import OfdmaEnv
from ofdma_env.errors import InputError
from ofdma_env.rendering.viewer import METADATA
from ofdma_env.spaces.sites import task_reward
from ofdma_env.wrappers import SplitBySite

try:
    from pettingzoo import ParallelEnv
except ImportError:
    raise ImportError('parallel_env needs PettingZoo. In your clone, run: pip install ".[pettingzoo]"') from None

ByAgent = dict[str, Any]


class OfdmaParallelEnv(ParallelEnv):
    """The agents are `site_0`, `site_1` and so on. `state()` is the central `flat` observation."""

    metadata = METADATA | {"name": "ofdma_multicell_v0", "is_parallelizable": True}

    def __init__(self, env: SplitBySite, central: OfdmaEnv) -> None:
        self.env, self.central, self.scenario, self.render_mode = env, central, central.scenario, central.render_mode
        self.possible_agents = [f"site_{site}" for site in range(env.sites.count)]
        self.agents: list[str] = []
        # A copy for each agent, since a space has its own generator.
        self.observation_spaces = {agent: copy.deepcopy(env.sites.observation_space) for agent in self.possible_agents}
        self.action_spaces = {agent: copy.deepcopy(env.sites.action_space) for agent in self.possible_agents}
        self.state_space = central.observation_space

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """PettingZoo's API requires that any `options` are accepted. None has an effect."""
        observations, info = self.env.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return self._by_agent(observations), self._by_agent(info["sites"])

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and again when an episode is over")
        if not hasattr(actions, "keys") or actions.keys() != set(self.agents):
            got = list(actions) if hasattr(actions, "keys") else type(actions).__name__
            raise InputError(f"step needs a dict with an action for each of {', '.join(self.agents)}, got {got}")
        observations, rewards, ended, _, info = self.env.step([actions[agent] for agent in self.agents])
        flags = dict.fromkeys(self.agents, ended), dict.fromkeys(self.agents, False)
        self.agents = [] if ended else self.agents
        return self._by_agent(observations), self._by_agent(rewards), *flags, self._by_agent(info["sites"])

    def state(self) -> Any:
        task = self.central.task
        return task.observer(task.simulator.observe())[0]

    def render(self) -> Any:
        return self.central.render()

    def close(self) -> None:
        self.central.close()

    def _by_agent(self, values: Any) -> ByAgent:
        return dict(zip(self.possible_agents, values, strict=True))


def parallel_env(
    scenario: ScenarioLike = "OFDMA/MultiCell-v0",
    *,
    action: str = "joint",
    observation: str = "flat",
    reward: str = "utility",
    credit: bool = False,
    render_mode: str | None = None,
    **options: Any,
) -> OfdmaParallelEnv:
    """A network in which each site decides for itself, as a PettingZoo `ParallelEnv`. docs/sites.md has the spaces.

    It needs the `pettingzoo` extra.

    Args:
        scenario: An id, a file, a dict or a `Scenario`, with a network of sites.
        action: `joint` (a user and a power level for each subchannel), `assignment`, `continuous` or `allocation`.
        observation: `flat`, `dict` or `raw`.
        reward: `utility`, `marginal` or `loss`, which all sites share; or `difference`, a site's part in `marginal`.
        credit: Put each subchannel's part in the marginal reward into the site's info.
        render_mode: None, `rgb_array` or `human`.
        **options: Change the scenario, as in `make_scenario`.

    Returns:
        The environment, with the agents `site_0`, `site_1` and so on. Its `reset` and `step` return dicts with an entry
        for each agent, and `step` takes such a dict. Its `state()` is the central `flat` observation.

    >>> from ofdma_env import parallel_env
    >>> env = parallel_env("OFDMA/MultiCell-v0", sites=3)
    >>> observations, infos = env.reset(seed=0)
    >>> actions = {agent: env.action_space(agent).sample() for agent in env.agents}
    >>> observations, rewards, terminated, truncated, infos = env.step(actions)
    >>> list(rewards)
    ['site_0', 'site_1', 'site_2']
    """
    central = OfdmaEnv(
        scenario, action=action, reward=task_reward(reward), credit=credit, render_mode=render_mode, **options
    )
    return as_parallel(central, observation, reward)


def as_parallel(central: OfdmaEnv, observation: str, reward: str) -> OfdmaParallelEnv:
    """The sites of an environment that exists already. Each slot is played through its `step`."""
    return OfdmaParallelEnv(SplitBySite(central, observation, reward), central)
