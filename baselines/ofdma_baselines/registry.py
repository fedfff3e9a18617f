"""The baselines by name."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ofdma_baselines.policy import Baseline, Policy, need_of, unsupported_error
from ofdma_env.api.basics import InputError, import_all, load_plugins, one_of, unknown
from ofdma_env.api.scenarios import Scenario, ScenarioLike, make_scenario

B = TypeVar("B", bound=type[Baseline])
_CLASSES: dict[str, list[type[Baseline]]] = {}


def register(name: str) -> Callable[[B], B]:
    """A decorator that gives a `Baseline` its name, for `make_policy` and `evaluate`. It may be used at any time.

    Args:
        name: Letters, digits, `-`, `_` and `+`. Classes that fit different scenarios may share one, if their modes
            are the same. The names of the shipped baselines are taken.

    Returns:
        The decorator, which returns the class.

    Raises:
        InputError: If the name is not allowed, or belongs to a shipped baseline or to another module's.

    >>> from ofdma_baselines import Baseline, make_policy, register
    >>> @register("first-user")
    ... class FirstUser(Baseline):
    ...     action = "assignment"
    ...     def act(self, observation):
    ...         return [0] * self.scenario.subchannels
    >>> make_policy("first-user").action
    'assignment'
    """
    if not isinstance(name, str) or not re.fullmatch(r"(?!pretrained(-\d+)?$)\w[\w+-]{0,59}", name):
        raise InputError(f'a baseline needs a short name with no spaces, as in @register("my-rule"), got {name!r:.80}')

    def add(cls: B) -> B:
        if not (inspect.isclass(cls) and issubclass(cls, Baseline)):
            raise InputError(f"register needs a subclass of Baseline, got {cls!r:.80}")
        if not _ours(cls) and name in shipped_names():
            raise InputError(f"{name} is the name of a shipped baseline: choose another")
        # A notebook may define the same class again.
        others = [old for old in _CLASSES.get(name, []) if old.__qualname__ != cls.__qualname__ or _ours(old)]
        if clash := [old for old in others if not _ours(old) and old.__module__ != cls.__module__]:
            raise InputError(f"{name} is already the name of {clash[0].__module__}.{clash[0].__name__}")
        cls.name, _CLASSES[name] = name, [*others, cls]
        return cls

    return add


def _ours(cls: type) -> bool:
    return cls.__module__.startswith("ofdma_baselines.policies.")


@functools.cache
def shipped_names() -> frozenset[str]:
    """Only these count as baselines on a leaderboard, since anyone can replay them."""
    import_all("ofdma_baselines.policies")
    return frozenset(name for name, classes in list(_CLASSES.items()) if _ours(classes[0]))


def baselines() -> dict[str, list[type[Baseline]]]:
    """The classes behind each name: ours, those of plugins, and any that have been registered since."""
    shipped_names()
    load_plugins()
    return dict(sorted(_CLASSES.items()))


def policy_names(scenario: ScenarioLike | None = None) -> list[str]:
    """List the baselines: the shipped ones, those of plugins, and any that you have registered.

    Args:
        scenario: An id, a file, a dict or a `Scenario`, to list only those that fit it.

    Returns:
        Their names, in alphabetical order.

    >>> from ofdma_baselines import policy_names
    >>> "dual-optimal" in policy_names("OFDMA/DownlinkSmall-v0")
    True
    """
    resolved = None if scenario is None else make_scenario(scenario)
    return [
        name
        for name, classes in baselines().items()
        if resolved is None or any(need_of(cls, resolved) is None for cls in classes)
    ]


def fitting_class(name: str, scenario: Scenario) -> type[Baseline] | None:
    """The class that plays this scenario under that name."""
    return next((cls for cls in baselines()[name] if need_of(cls, scenario) is None), None)


def default_parameters(cls: type[Baseline]) -> dict[str, Any]:
    """What a rule plays with when it is given only by name. A default of None switches an option off."""
    defaults = {name: each.default for name, each in inspect.signature(cls).parameters.items()}
    return {name: value for name, value in defaults.items() if value is not None}


def make_policy(name: str, **parameters: Any) -> Policy:
    """Get a baseline by its name. docs/baselines.md describes them all.

    Args:
        name: One of `policy_names()`.
        **parameters: The rule's own, such as `memory`. Those left out keep their defaults.

    Returns:
        A new `Policy`. To play it yourself, call its `reset`, and make the environment in its modes.

    Raises:
        InputError: If the name or a parameter is unknown.

    >>> from ofdma_baselines import make_policy
    >>> policy = make_policy("proportional-fair", memory=50)
    >>> policy.action, policy.observation
    ('allocation', 'raw')
    """
    classes = baselines()[one_of("policy", name, baselines())]
    for parameter in parameters:  # a class that lacks one is left out, so that it is never played without it
        known = {cls: inspect.signature(cls).parameters for cls in classes}
        if not (classes := [cls for cls in classes if parameter in known[cls]]):
            raise unknown(f"parameter of {name}", parameter, set().union(*known.values()) or ["(none)"])
    policies = [cls(**parameters) for cls in classes]
    return policies[0] if len(policies) == 1 else FirstFit(name, policies)


class FirstFit:
    """Plays whichever of its policies fits the scenario."""

    def __init__(self, name: str, policies: list[Baseline]) -> None:
        self.name, self.policies, self.chosen = name, policies, policies[0]
        self.action, self.observation, self.scope = self.chosen.action, self.chosen.observation, self.chosen.scope

    def __getattr__(self, name: str) -> Any:
        """Anything else, such as `layers`, is the chosen policy's."""
        if name.startswith("_") or name == "chosen":  # a copy asks before it has one
            raise AttributeError(name)
        return getattr(self.chosen, name)

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        needs = [need_of(type(policy), scenario) for policy in self.policies]
        if None not in needs:
            classes = [type(policy) for policy in self.policies]
            raise unsupported_error(self.name, classes, ", or ".join(map(str, dict.fromkeys(needs))))
        self.chosen = self.policies[needs.index(None)]
        self.chosen.reset(scenario, rng)

    def act(self, observation: Any) -> Any:
        return self.chosen.act(observation)
