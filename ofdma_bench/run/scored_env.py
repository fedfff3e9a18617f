"""The environment beneath a policy's wrappers. The score is read here, or from its referee if there are any."""

import copy
import time
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from gymnasium.error import ResetNeeded

from ofdma_bench.policies.each_site import EachSite
from ofdma_bench.run.referee import COPIED, RULE, Referee
from ofdma_env.api.basics import InputError
from ofdma_env.env import OfdmaEnv

T = TypeVar("T")


class SimulatorMemoryError(MemoryError):
    """The simulator ran out of memory, which is no fault of the policy that it was playing."""


def _simulating(work: Callable[..., T], *args: Any, **kwargs: Any) -> T:
    try:
        return work(*args, **kwargs)
    except MemoryError as error:
        cause = f" ({error})" if str(error) else ""
        raise SimulatorMemoryError(f"the simulator ran out of memory{cause}: use fewer users, tones or jobs") from error


class ScoredEnv(OfdmaEnv):
    """`outer` is what the policy plays: this environment, or the outermost of its wrappers.

    While an episode is scored, `played` gathers each slot's info and the seconds from the observation to the action.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        _simulating(super().__init__, *args, **kwargs)
        self.outer: Any = self
        self.referee: Referee | None = None  # if it has a user's wrappers
        self.each_site: EachSite | None = None  # the instances that play, if each site has its own
        self.scored_seed: int | None = None
        self.played: list[tuple[dict[str, Any], float]] = []
        self.on_slot: Callable[[], object] = lambda: None
        self.begun, self.shown = False, 0.0

    def begin(self, seed: int) -> Any:
        """Start the episode that counts, and return the policy's first observation."""
        self.scored_seed, self.begun = seed, False
        if self.referee is not None:
            _simulating(self.referee.prepare, seed)
        observation, _ = self.outer.reset(seed=seed)
        if not self.begun:
            raise InputError("a wrapper did not pass reset() on to the environment")
        return observation

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self.referee is not None and self.referee.env is not self:  # a copy may play any other episode
            if seed is not None and seed == self.referee.seed:
                self._refuse(COPIED)
            return super().reset(seed=seed, options=options)
        if self.scored_seed is not None:
            if self.begun and self.task.simulator.slot > 0:
                self._refuse("a wrapper reset the environment during the episode, which is scored whole and once")
            if seed != self.scored_seed:
                self._refuse("a wrapper changed or dropped the episode's seed: its reset() must pass seed on")
            self.begun = True
        result = _simulating(super().reset, seed=seed, options=options)
        if self.referee is not None and self.begun:
            self.referee.watch()
        self.shown = time.perf_counter()
        return result

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        seconds = time.perf_counter() - self.shown
        if not self.begun or (self.referee is not None and self.referee.env is not self):
            return _simulating(super().step, action)
        if self.referee is None:
            result = _simulating(super().step, action)
            info = result[4] if self.outer is self else copy.deepcopy(result[4])
        elif self.referee.twin.task.finished:
            self.referee.check()
            raise ResetNeeded(f"a wrapper stepped past the episode's last slot. {RULE}")
        else:
            result, info = _simulating(self.referee.step, super().step, action)
        self.played.append((info, seconds))
        self.on_slot()
        self.shown = time.perf_counter()
        return result

    def _refuse(self, fault: str) -> NoReturn:
        if self.referee is not None:
            self.referee.refuse(fault)
        raise InputError(fault)
