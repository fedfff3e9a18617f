"""A network's sites, inside the PettingZoo wrappers that their policy was trained under."""

from collections.abc import Sequence
from typing import Any

from ofdma_env.api.basics import InputError

# These only turn one of PettingZoo's interfaces into the other, or check the order of calls.
PLUMBING = ("pettingzoo.utils.conversions", "pettingzoo.utils.wrappers.order_enforcing")


class WrappedSites:
    """`outer` is what `wrap` made of the parallel environment `base`. Observations and actions are lists, by site.

    `wrappers` has the wrappers' names, innermost first. The two spaces are the first site's.
    """

    def __init__(self, base: Any, outer: Any) -> None:
        from pettingzoo import ParallelEnv

        chain = _chain(outer, base, set()) if isinstance(outer, ParallelEnv) else None
        if chain is None:
            got = "another environment" if isinstance(outer, ParallelEnv) else type(outer).__name__
            raise InputError(
                "for a site's policy, wrap must return the environment that it is given, inside PettingZoo's parallel "
                f"wrappers and not as a vector environment, got {got}"
            )
        self.outer, self.agents = outer, list(outer.possible_agents)
        if len(self.agents) != len(base.possible_agents):
            raise InputError(f"wrap must keep an agent for each of the {len(base.possible_agents)} sites")
        self.wrappers = [_name(each) for each in chain if type(each).__module__ not in PLUMBING]
        self.observation_space = outer.observation_space(self.agents[0])
        self.action_space = outer.action_space(self.agents[0])

    def reset(self, *, seed: int) -> tuple[list[Any], Any]:
        seen, infos = self.outer.reset(seed=seed)
        return [seen[agent] for agent in self.agents], infos

    def step(self, actions: Sequence[Any]) -> tuple[list[Any], Any, bool, bool, Any]:
        seen, rewards, terminated, truncated, infos = self.outer.step(dict(zip(self.agents, actions, strict=True)))
        ends = any(terminated.values()), any(truncated.values())
        return [] if any(ends) else [seen[agent] for agent in self.agents], rewards, *ends, infos

    def close(self) -> None:
        self.outer.close()


def _chain(env: Any, base: Any, seen: set[int]) -> list[Any] | None:
    """The wrappers from `base` out to `env`, or None. PettingZoo has no one name for what a wrapper holds."""
    from pettingzoo import AECEnv, ParallelEnv

    if env is base:
        return []
    seen.add(id(env))
    for inner in vars(env).values():
        is_new = isinstance(inner, ParallelEnv | AECEnv) and id(inner) not in seen
        if is_new and (chain := _chain(inner, base, seen)) is not None:
            return [*chain, env]
    return None


def _name(wrapper: Any) -> str:
    """Many of SuperSuit's wrappers are one class, and differ in their modifier."""
    return str(getattr(vars(wrapper).get("modifier_class"), "__name__", type(wrapper).__name__))
