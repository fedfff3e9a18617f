"""The one adapter for a Stable-Baselines3 model, whether it is in memory or came from a zip."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from ofdma_agents.adapter import filters
from ofdma_agents.adapter.evidence import (
    arguments_of,
    evidence_of,
    is_genuine,
    newest_frame,
    only_flattens,
    samples_in,
    surely_matters,
    wrappers_of,
)
from ofdma_agents.adapter.matching import WRAP, Match, Wrap, find_match
from ofdma_baselines import PriorityAction, WeightAction
from ofdma_baselines.priority_step import PriorityStep
from ofdma_baselines.solver_action import SolverAction
from ofdma_env.api.basics import InputError
from ofdma_env.api.scenarios import Scenario

STATISTICS = "vec_normalize= (--vec-normalize FILE)"
NO_STATISTICS = "vec_normalize=False (--vec-normalize none)"


class Model:
    """Anything with Stable-Baselines3's `predict` and spaces."""

    def __init__(self, model: Any, name: str, training_seed: int | None = None) -> None:
        self.model, self.name, self.training_seed = model, name, training_seed
        self.evidence = evidence_of(model)
        self.takes = set(inspect.signature(model.predict).parameters)
        self.masked = "action_masks" in self.takes

    def fit(self, scenario: Scenario, modes: Mapping[str, str], wrap: Wrap | None, statistics: Any) -> "ModelPolicy":
        """The policy that plays the model as it was trained, or an `InputError` that says what is missing.

        `modes` are those that the user stated. `statistics` is a `VecNormalize`, False for none, or None if not said.
        """
        evidence, wrapped = self.evidence, wrap is not None
        known = dict(evidence.modes)
        if not wrapped and known.get("observation") == "dict" and any(map(only_flattens, evidence.wrappers)):
            known["observation"] = "flat"
        if statistics is None:
            statistics = next(filter(filters.is_normalizer, evidence.vec_wrappers), None)
        if statistics and not statistics.norm_obs:
            statistics = False
        assumptions = []
        if not wrapped and (solver := self._solver_wrapper(scenario)) is not None:
            wrap, known["action"] = solver, "allocation"
            if not evidence.modes and solver is WeightAction:
                assumptions.append(
                    "its action is a number for each user, so it is played as WeightAction, where a solver does the "
                    f"scheduling. If it was trained with a wrapper of your own, this score is wrong: give {WRAP}"
                )
            elif not evidence.modes:
                assumptions.append(
                    f"its action has the space of PriorityAction, so it is played with that. If it is not, give {WRAP}"
                )
        match = find_match(self.model, self.name, scenario, known | dict(modes), wrap, statistics)
        assumptions += match.assumptions
        if statistics is None:
            assumptions += self._check_scaling(match, wrapped)
        else:
            assumptions += self._check_statistics(match, wrapped, statistics)
        assumptions += self._check_wrappers(match, wrapped) + self._check_arguments(match)
        if evidence.unseen and wrap is None:
            assumptions.append(
                f"it is played without the wrappers that its vector environment hides. If they matter, give {WRAP}"
            )
        for each in evidence.vec_wrappers:
            if not filters.is_normalizer(each) and not filters.is_stacker(each):
                assumptions.append(f"it is played without {type(each).__name__}, which it was trained under")
        return ModelPolicy(self, match, wrap, assumptions)

    def _solver_wrapper(self, scenario: Scenario) -> type[SolverAction] | None:
        """The wrapper of ours whose action space the model has, unless it was seen to train without it."""
        evidence = self.evidence
        spaces: dict[type[SolverAction], Any] = {PriorityAction: PriorityStep(scenario).space}
        if "site" not in scenario.scopes:
            spaces[WeightAction] = gymnasium.spaces.Box(-1, 1, (scenario.users,), np.float32)
        for wrapper, space in spaces.items():
            seen = wrapper.help in evidence.helps or any(isinstance(each, wrapper) for each in evidence.wrappers)
            if self.model.action_space == space and (seen or not evidence.modes):
                return wrapper
        return None

    def _check_wrappers(self, match: Match, wrapped: bool) -> list[str]:
        """A wrapper may change what observations or actions mean, and leave their spaces as they are."""
        played = wrappers_of(match.env)
        present = {type(each).__name__ for each in played}
        left_out = [w for w in self.evidence.wrappers if type(w).__name__ not in present and not only_flattens(w)]
        names = ", ".join(type(each).__name__ for each in left_out)
        if not wrapped and any(surely_matters(each, self.masked) for each in left_out):
            raise InputError(f"{self.name} was trained under {names}: give the same wrappers with {WRAP}")
        if left_out:
            return [f"it is played without {names}, which it was trained under. If that matters, give {WRAP}"]
        if self.masked and not self.evidence.modes and not any("action_masks" in dir(each) for each in played):
            return [f"it gets the environment's own action masks. If it was trained with others, give {WRAP}"]
        return []

    def _check_arguments(self, match: Match) -> list[str]:
        played = wrappers_of(match.env)
        differences = []
        for trained in self.evidence.wrappers:
            name = type(trained).__name__
            then = arguments_of(trained)
            now = [arguments_of(each) for each in played if type(each).__name__ == name]
            if now and all(any(each.get(key, value) != value for key, value in then.items()) for each in now):
                differences.append(f"it is played under {name} with {now[0]}, and was trained with {then}")
        return differences

    def _check_statistics(self, match: Match, wrapped: bool, statistics: Any) -> list[str]:
        """The statistics, or False for none, are known. They may be stale, or not all that scaled its input."""
        steps, doubts = getattr(self.model, "num_timesteps", 0), []
        if statistics and samples_in(statistics) < steps / 2:
            doubts.append(
                f"it is played with VecNormalize statistics of {samples_in(statistics):.0f} observations, though it "
                f"trained on {steps}. If they are not the trained ones, give those with {STATISTICS}"
            )
        before = vars(statistics).get("old_obs") if statistics else getattr(self.model, "_last_obs", None)
        stored = not wrapped and before is not None and len(before) > 0
        if stored and not is_genuine(newest_frame(before, match.observer), match.observer):
            doubts.append(f"it is played on other observations than it was last trained on. Give its {WRAP}")
        return doubts

    def _check_scaling(self, match: Match, wrapped: bool) -> list[str]:
        """With no statistics at hand, the last observations that the model stored show whether it needs some.

        `_last_obs` is what it saw. `_last_original_obs` is only set under `VecNormalize`, except that an off-policy
        algorithm otherwise keeps the observation before there.
        """
        seen, original = (getattr(self.model, name, None) for name in ("_last_obs", "_last_original_obs"))
        off_policy, observer = hasattr(self.model, "buffer_size"), match.observer
        if seen is None and original is None:  # a bare policy, copied weights, or a model loaded onto an environment
            return [
                "it keeps no observation from its training, so it is taken to need no VecNormalize and no other "
                f"wrappers. Say so with {NO_STATISTICS}, or give {STATISTICS} or {WRAP}"
            ]
        frame = None if wrapped or seen is None else newest_frame(seen, observer)
        genuine = None if frame is None else is_genuine(frame, observer)
        if original is None or (off_policy and data_equivalence(seen, original, exact=True)):
            if genuine is False:
                raise InputError(
                    f"the last observation that {self.name} was trained on is not one that this environment gives, so "
                    f"a wrapper changed it: give the same wrappers with {WRAP}"
                )
            return []
        if off_policy and frame is not None and genuine and frame["time"] != newest_frame(original, observer)["time"]:
            return []
        if off_policy and genuine is None and self.evidence.modes and seen is not None:
            return []  # the environment that it holds gave that observation, with no VecNormalize
        if off_policy and genuine is None and not self._left_its_space(seen, original):
            return [f"it is taken to need no VecNormalize. Say so with {NO_STATISTICS}, or give {STATISTICS}"]
        if genuine:
            return [f"its VecNormalize is taken to have scaled rewards only. If not, give {STATISTICS}"]
        raise InputError(
            f"{self.name} was trained on observations that VecNormalize or a wrapper had scaled. Give the statistics "
            f"that env.save(FILE) wrote with {STATISTICS}, or your {WRAP}. If only rewards were scaled, give "
            f"{NO_STATISTICS}"
        )

    def _left_its_space(self, seen: Any, original: Any) -> bool:
        def inside(batch: Any) -> bool:
            one = {name: value[0] for name, value in batch.items()} if isinstance(batch, dict) else batch[0]
            return bool(self.model.observation_space.contains(one))

        return seen is not None and inside(original) and not inside(seen)


class ModelPolicy:
    """A model in the spaces that are its own, played without exploration. It is played on what `wrap` returns."""

    def __init__(self, model: Model, match: Match, wrap: Wrap | None, assumptions: list[str]) -> None:
        self.model, self.filters, self.assumptions, self._wrap = model, match.filters, assumptions, wrap
        self.action, self.observation = match.modes["action"], match.modes["observation"]
        self.scope = match.modes["scope"]
        self.reward, self.space = match.modes["reward"], match.env.observation_space
        self.name, self.training_seed = model.name, model.training_seed
        self.solver_wrapper = wrap if isinstance(wrap, type) and issubclass(wrap, SolverAction) else None
        self.masks: Callable[[], Any] = lambda: None  # a site has none

    def wrap(self, env: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
        wrapped = env if self._wrap is None else self._wrap(env)
        self.masks = lambda: wrapped.get_wrapper_attr("action_masks")()
        return wrapped

    def another(self) -> "ModelPolicy":
        """For another site: the same model, with its own state and frames."""
        twin = copy.copy(self)
        twin.filters = [copy.deepcopy(each) if isinstance(each, filters.Stack) else each for each in self.filters]
        return twin

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.state, self.first = None, True

    def act(self, observation: Any) -> Any:
        if self.filters:
            observation = filters.apply(self.filters, observation, self.space, self.first)
        extras = {"episode_start": np.array([self.first])} if "episode_start" in self.model.takes else {}
        if self.model.masked:
            extras["action_masks"] = self.masks()
        action, self.state = self.model.model.predict(observation, state=self.state, deterministic=True, **extras)
        self.first = False
        return action
