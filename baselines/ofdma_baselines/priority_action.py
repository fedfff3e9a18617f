"""An action of a few priorities for each user, which a stock learner can master."""

from typing import cast

from ofdma_baselines.priority_step import PriorityStep
from ofdma_baselines.solver_action import SolverAction


class PriorityAction(SolverAction):
    """A wrapper whose action is a few numbers for each user. A fixed, quick step turns them into the allocation.

    The step knows the present slot: the reported rates, the packets' sizes, and that a packet in its last slot counts
    only if it is finished. It has no forecast, and no urgency that grows with age. Those are for the learner to find.
    An action of zeros is already a fair scheduler, so report its score beside yours. docs/own-agent.md says what each
    number does. For a batch, use `OfdmaVecEnv(..., priorities=True)`.

    Args:
        env: An environment from `gym.make`. The wrapper puts it into the `allocation` mode, and keeps its observation
            and reward.

    >>> import gymnasium as gym
    >>> import numpy as np
    >>> from ofdma_baselines import PriorityAction
    >>> env = PriorityAction(gym.make("OFDMA/Deadline-v0", observation="features", reward="loss"))
    >>> env.numbers, env.action_space.shape
    (['bit', 'completion', 'later bit', 'later completion'], (32,))
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(np.zeros(32))
    """

    help = "priority-action"
    solver_type = PriorityStep

    @property
    def numbers(self) -> list[str]:
        """The names of a user's numbers. The action is a `Box(-4, 4)` with `[user, number]`, flattened."""
        return cast(PriorityStep, self.solver).numbers
