"""An action that adjusts the users' weights, and leaves the slot to a solver."""

from typing import Any

import gymnasium
import numpy as np

from ofdma_baselines.policy import Baseline, Grants, Observation, Policy
from ofdma_baselines.registry import make_policy
from ofdma_baselines.solver_action import Solver, SolverAction
from ofdma_env.api.basics import InputError
from ofdma_env.api.kernels import choose, everyone, idle
from ofdma_env.api.scenarios import Allocation, Scenario
from ofdma_env.api.simulation import reals

# An action of 1 multiplies a weight by e to this power.
REACH = 2.0


class PacedSurplus(Baseline):
    """For energy stores: the largest surplus at the paced price of power, with the environment's power control."""

    def start(self) -> None:
        self.meter = self.scenario.budget.start(self.scenario, 1)
        self.everyone = everyone(self.scenario.users, self.scenario.subchannels, self.link.levels)

    def act(self, observation: Observation) -> Grants:
        curve, weights = self.curve(observation), observation["weights"] * self.waiting(observation)
        limit, price = self.meter.offer(observation["weights"][None], observation["gain"][None])
        if price.all():  # the last slot's power is free, and there the users are compared at the price before
            self.price = price[0]
        elif self.scenario.slots == 1:
            self.price = 1 / (self.scenario.nominal_power + 1 / np.full(1, self.scenario.typical_gain))
        choice = idle(self.scenario.subchannels)
        choose(curve, self.everyone, weights, self.price, choice)
        power, mcs = self.link.load(curve, choice.rows[None], weights, limit, price)
        user = choice.rows.clip(0)
        watts = power[None, None]
        self.meter.spend(Allocation(user[None, None, None], np.ones_like(watts), watts, mcs[None, None]))
        return self.grants(user, power, mcs)


class WeightedSolver(Solver):
    """Turns weight adjustments into an `allocation` action, by `dual-optimal`.

    With energy stores it is by pacing, and with transport blocks by `pf-olla`.
    """

    def __init__(self, scenario: Scenario) -> None:
        if scenario.radio.levels is not None:
            raise InputError("WeightAction is for one cell, not for a network of sites")
        self.scenario, self.space = scenario, gymnasium.spaces.Box(-1, 1, (scenario.users,), np.float32)
        self.solver: Policy = PacedSurplus() if scenario.budget.average else make_policy("dual-optimal")
        if scenario.link.transport_blocks:
            self.solver = make_policy("pf-olla", optimism=0.0)
        self.restart()

    def restart(self) -> None:
        self.solver.reset(self.scenario, np.random.default_rng(0))

    def solve(self, observation: Observation, action: Any) -> Grants:
        """`observation` is a `raw` one, and `action[user]` is clipped to [-1, 1]."""
        adjustment = reals("the action", action, (self.scenario.users,), signed=True).clip(-1, 1)
        weights = observation["weights"] * np.exp(REACH * adjustment)
        return self.solver.act(observation | {"weights": weights / weights.mean()})


class WeightAction(SolverAction):
    """A wrapper whose action only adjusts the users' weights. A baseline then gives out the subchannels and the power.

    The action is a `Box(-1, 1)` with an entry a for each user, whose weight is multiplied by `exp(2 a)`. An action of
    zeros is already a baseline, so say that an agent had this help when you report it.

    Args:
        env: An environment of one cell from `gym.make`. The wrapper puts it into the `allocation` mode, and keeps its
            observation and reward.

    >>> import gymnasium as gym
    >>> import numpy as np
    >>> from ofdma_baselines import WeightAction
    >>> env = WeightAction(gym.make("OFDMA/DownlinkSmall-v0"))
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(np.zeros(8))
    >>> env.action_space.shape, reward > 0
    ((8,), True)
    """

    help = "weight-action"
    solver_type = WeightedSolver
