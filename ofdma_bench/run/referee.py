"""The check that a policy's wrappers play each slot of the true episode once, in order."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from ofdma_env.api.basics import InputError
from ofdma_env.env import OfdmaEnv

RULE = "A score comes from playing each slot once, in order, through step()"
COPIED = (
    "a wrapper stepped a copy of the episode, which shows it the true future. To plan, use an environment of your "
    "own with another seed"
)


class Referee:
    """A wrapper can reach all of its environment, so the actions are played again on a second one that it cannot.

    The score is read from that one. If the two differ, the episode is refused, even if the wrapper hides the error.
    """

    def __init__(self, env: OfdmaEnv) -> None:
        self.env, self.scenario = env, env.scenario
        self.seed: int | None = None
        self.simulator: Any = None  # that of `env`, once the episode has begun
        self.stepping, self.fault = False, ""

    def __deepcopy__(self, memo: dict[int, Any]) -> "Referee":
        return self  # a copy of the environment answers to the same referee

    def refuse(self, fault: str) -> NoReturn:
        self.fault = self.fault or fault
        raise InputError(self.fault)

    def prepare(self, seed: int) -> None:
        """Call it once the wrappers are made, since one may choose another action mode, as `WeightAction` does."""
        task = self.env.task
        if "action" not in task.modes:
            self.refuse("a wrapper replaced the decoder of actions: turn its actions into one of the modes instead")
        self.seed = seed
        self.twin = OfdmaEnv(self.scenario, action=task.modes["action"], layers=task.decoder.layers)
        self.twin.reset(seed=seed)

    def watch(self) -> None:
        """Call it after the environment's reset."""
        self.simulator = self.env.task.simulator
        self.simulator.step = _WatchedStep(self, self.simulator.step)
        self.check()
        self._compare({}, {})

    def check(self) -> None:
        """Refuse an environment that is not at the slot where the last step left it."""
        if self.fault:
            self.refuse(self.fault)
        task, slot = self.env.task, self.twin.task.simulator.slot
        if any(each is not self.scenario and each != self.scenario for each in (self.env.scenario, task.scenario)):
            self.refuse("a wrapper changed the scenario. Give its options to evaluate, so that the bound has them too")
        if (now := task.simulator.slot) != slot:
            move = f"back from slot {slot} to slot {now}" if now < slot else f"ahead from slot {slot} to slot {now}"
            self.refuse(f"a wrapper moved the episode {move}. {RULE}")
        if task.simulator is not self.simulator:
            self.refuse(f"a wrapper replaced the episode's task or simulator. {RULE}")

    def step(self, step: Callable[[Any], Any], action: Any) -> tuple[Any, dict[str, Any]]:
        """What the environment's `step` returns, and the info that counts."""
        self.check()
        self.stepping = True
        try:
            result = step(action)
        finally:
            self.stepping = False
        try:
            info = self.twin.step(action)[4]
        except InputError as error:
            self.refuse(f"a wrapper made the environment take an action that its mode does not allow: {error}")
        self._compare(result[4], info)
        return result, info

    def _compare(self, info: Mapping[str, Any], true_info: Mapping[str, Any]) -> None:
        found, true = (
            {"rate_sum": each.rate_sum, **each.observe(), **own}
            for each, own in ((self.simulator, info), (self.twin.task.simulator, true_info))
        )
        if changed := [name for name, value in true.items() if not np.array_equal(found.get(name, ()), value)]:
            self.refuse(
                f"a wrapper changed the simulator's state: the same seed and actions give other {', '.join(changed)} "
                "without it. Edit only what step() and reset() return"
            )


class _WatchedStep:
    """Stands in for one simulator's `step`. A copy of that simulator gets one that only refuses."""

    def __init__(self, referee: Referee | None = None, step: Callable[..., Any] | None = None) -> None:
        self.referee, self.step = referee, step

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self.referee is None:
            raise InputError(COPIED)
        if self.step is None:
            self.referee.refuse(COPIED)
        if not self.referee.stepping:
            self.referee.refuse(f"a wrapper stepped the task or the simulator directly. {RULE}")
        return self.step(*args, **kwargs)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_WatchedStep":
        return _WatchedStep(self.referee)

    def __reduce__(self) -> tuple[Any, ...]:
        return _WatchedStep, ()
