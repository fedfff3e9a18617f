"""A policy is resolved once, into a `Player`. That gives a `Seat` for each episode."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, MutableMapping, MutableSequence, MutableSet
from typing import Any, Literal, NamedTuple

import gymnasium
import numpy as np

from ofdma_agents.adapter.archive import read_statistics
from ofdma_agents.adapter.matching import Wrap
from ofdma_agents.adapter.model import Model
from ofdma_agents.adapter.standalone import StandaloneModel
from ofdma_baselines import Policy, make_policy
from ofdma_bench.policies.loaded_files import loaded_files
from ofdma_bench.policies.sources import find, load_agent, policy_name, source_kind
from ofdma_bench.results.records import LoadedFile
from ofdma_bench.seeds import seeded_globals
from ofdma_env.api.basics import InputError, describe, one_of
from ofdma_env.api.scenarios import Scenario
from ofdma_env.api.simulation import DEFAULT_ACTIONS, SITE_REWARDS, check_modes


@dataclasses.dataclass(frozen=True)
class Setup:
    """What the user says about how a policy was trained. `evaluate` describes each field."""

    wraps: tuple[Wrap | str, ...] = ()  # innermost first
    modes: dict[str, str] = dataclasses.field(default_factory=dict)
    vec_normalize: Any = None
    allow_pickle: bool = False


def stated_modes(**modes: str | None) -> dict[str, str]:
    stated = {name: mode for name, mode in modes.items() if mode is not None}
    scope = {"scope": one_of("scope", stated.pop("scope"), DEFAULT_ACTIONS)} if "scope" in stated else {}
    own = {"reward": stated.pop("reward")} if stated.get("reward") in SITE_REWARDS else {}  # sites have one more
    return check_modes(**stated) | own | scope


class Seat(NamedTuple):
    """A policy with the environment that it plays in. `filters` names what stands between the two, after `wrap`."""

    policy: Policy
    name: str
    wrap: Wrap | None = None
    reward: str = "utility"
    filters: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    another: Callable[[], Policy] | None = None  # makes one for another site, in place of a deep copy
    loaders: tuple[Any, ...] = ()  # what may have `loaded_files`, beside the policy

    def loaded_files(self) -> list[LoadedFile]:
        """Call it after `reset`, in which a policy may choose them."""
        return loaded_files(self.name, [self.policy, *self.loaders])

    @property
    def scope(self) -> Literal["central", "site"]:
        return "site" if getattr(self.policy, "scope", None) == "site" else "central"


class FunctionPolicy:
    def __init__(self, function: Callable[[Any], Any], **modes: str) -> None:
        self.function, self.scope = function, modes.get("scope", getattr(function, "scope", "central"))
        self.action = modes.get("action", DEFAULT_ACTIONS.get(self.scope, "assignment"))
        self.observation = modes.get("observation", "flat")
        self.loaded_files = getattr(function, "loaded_files", None)

    def shared_state(self) -> tuple[str, ...]:
        """A function cannot be copied for each site, so what it keeps between calls is common to them."""
        if self.scope != "site" or not inspect.isfunction(self.function):
            return ()
        outer = inspect.getclosurevars(self.function)
        held = {**outer.globals, **outer.nonlocals, **vars(self.function)}
        names = [
            name for name, value in held.items() if isinstance(value, MutableSequence | MutableMapping | MutableSet)
        ]
        said = (
            f"all sites call one function, which is taken to keep nothing in {' or '.join(names)}. If it does, the "
            "sites see each other's observations: write a class, of which each gets its own instance"
        )
        return (said,) if names else ()

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        pass

    def act(self, observation: Any) -> Any:
        return self.function(observation)


class Player:
    """From a baseline's name, `file.py:Object`, `module:Object`, an agent, a policy or its class, or a function."""

    def __init__(self, source: Any, setup: Setup | None = None, name: str | None = None) -> None:
        self.setup = setup = setup or Setup()
        self.name = name or policy_name(source)
        self.wraps = tuple(find(each, "wrapper") if isinstance(each, str) else each for each in setup.wraps)
        self.wrap = _compose(self.wraps)
        self.statistics = read_statistics(setup.vec_normalize, setup.allow_pickle)
        self.is_class = False
        self.make = self._factory(source)
        self.unused: Any = self._fresh()  # so that a bad policy is refused at once
        self.is_model = isinstance(self.unused, Model)
        if setup.vec_normalize is not None and not self.is_model:
            raise InputError(f"vec_normalize is for a Stable-Baselines3 model, and {self.name} is not one")
        self.fitted: dict[Scenario, Any] = {}

    def seat(self, scenario: Scenario) -> Seat:
        """A class is instantiated anew each time, so that episodes do not depend on each other."""
        policy, self.unused = self._fresh() if self.unused is None else self.unused, None
        modes = self.setup.modes
        if not isinstance(policy, Model):
            return Seat(
                policy,
                self.name,
                self.wrap,
                modes.get("reward", "utility"),
                assumptions=policy.shared_state() if isinstance(policy, FunctionPolicy) else (),
                another=self._fresh if self.is_class else None,
                loaders=self.wraps,
            )
        if scenario not in self.fitted:
            self.fitted[scenario] = policy.fit(scenario, modes, self.wrap, self.statistics)
        policy = self.fitted[scenario]
        filters = tuple(each.name for each in policy.filters)
        wrap = self.wrap if policy.scope == "site" else policy.wrap
        assumptions, loaders = tuple(policy.assumptions), (policy.model.model, *self.wraps)
        return Seat(policy, self.name, wrap, policy.reward, filters, assumptions, policy.another, loaders)

    def _fresh(self) -> Any:
        with seeded_globals(0):
            return self.make()

    def _factory(self, source: Any) -> Callable[[], Any]:
        if isinstance(source, str | os.PathLike):
            where = os.fspath(source)
            if (kind := source_kind(where)) == "baseline":
                return lambda: self._adapt(make_policy(where))
            source = load_agent(where, self.setup.allow_pickle) if kind == "agent" else find(where, "policy")
        if inspect.isclass(source):
            self.is_class = True
            return lambda: self._adapt(self._create(source))
        policy = self._adapt(source)
        return lambda: policy

    def _create(self, cls: type) -> Any:
        try:
            return cls()
        except (Exception, SystemExit) as error:
            raise InputError(f"could not create {self.name} with no arguments: {describe(error)}") from error

    def _adapt(self, source: Any) -> Policy | Model:
        modes = {name: mode for name, mode in self.setup.modes.items() if name != "reward"}
        if isinstance(source, StandaloneModel):
            self.statistics = source.statistics if self.statistics is None else self.statistics
            return source.model
        if hasattr(source, "act"):
            if missing := [part for part in ("action", "observation", "reset") if not hasattr(source, part)]:
                raise InputError(
                    f"the policy {self.name} lacks {' and '.join(missing)}: it needs action, observation, reset, act"
                )
            for name, mode in modes.items():
                if (own := getattr(source, name, "central")) != mode:
                    raise InputError(f"{self.name} states its own {name}, {own!r}: leave out {name}={mode!r}")
            return source
        if all(hasattr(source, part) for part in ("predict", "action_space", "observation_space")):
            return Model(source, self.name)
        if callable(source):
            return FunctionPolicy(source, **modes)
        raise InputError(f"{self.name} is no policy: expected a name, an object with act(), an SB3 model or a function")


def _compose(functions: tuple[Wrap, ...]) -> Wrap | None:
    for each in functions:
        if isinstance(each, gymnasium.Env) or not callable(each):
            raise InputError(
                "wrap must be a function or a class that wraps an environment, as in lambda env: MyWrapper(env), "
                f"got {type(each).__name__}"
            )
    return (lambda env: functools.reduce(lambda inner, wrap: wrap(inner), functions, env)) if functions else None
