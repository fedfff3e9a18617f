"""What the wrappers share whose action is an input to a solver, which then gives out the subchannels and the power."""

from typing import Any, ClassVar, Protocol

import gymnasium

from ofdma_baselines.policy import Grants, Observation
from ofdma_env.api.basics import InputError
from ofdma_env.api.scenarios import Scenario
from ofdma_env.api.simulation import AllocationDecoder
from ofdma_env.env import OfdmaEnv


class Solver(Protocol):
    space: gymnasium.spaces.Box

    def __init__(self, scenario: Scenario) -> None: ...

    def restart(self) -> None:
        """Begin an episode."""

    def solve(self, observation: Observation, action: Any) -> Grants:
        """The `allocation` action for one `raw` observation."""


class SolverAction(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """`help` is how a result names it."""

    help: ClassVar[str]
    solver_type: ClassVar[type[Solver]]

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        base = getattr(env, "unwrapped", env)
        if not isinstance(base, OfdmaEnv):
            raise InputError(f"{type(self).__name__} needs a single OFDMA environment, got {type(base).__name__}")
        self.solver = self.solver_type(base.scenario)
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.task = base.task
        self.task.decoder = AllocationDecoder(self.task.simulator, (), 1)
        base.action_space, self.action_space = self.task.decoder.space, self.solver.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: As in `OfdmaEnv.reset`.
            options: Must be None or empty.

        Returns:
            The wrapped environment's `(observation, info)`.
        """
        result = super().reset(seed=seed, options=options)
        self.solver.restart()
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Play one slot with the solver's allocation.

        Args:
            action: Numbers, which are clipped to the range of `action_space`.

        Returns:
            The wrapped environment's `(observation, reward, terminated, truncated, info)`.
        """
        if not self.task.started or self.task.finished:
            raise gymnasium.error.ResetNeeded("call reset() before step(), and again when an episode is over")
        known = {name: value[0].astype(float) for name, value in self.task.simulator.observe().items()}
        return super().step(self.solver.solve(known, action))
