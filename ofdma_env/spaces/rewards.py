"""The reward modes. All are scaled so that a user at the fair rate makes them about 1 per slot."""

import numpy as np

from ofdma_env.core.simulator import Outcome, Simulator
from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats


class UtilityReward:
    """The slot's increase of the objective, so the return is `scale * (final utility - first utility)`."""

    def __init__(self, simulator: Simulator) -> None:
        scenario, objective = simulator.scenario, simulator.objective
        ends = objective.utility(np.outer([0, scenario.fair_rate], np.ones(scenario.users)))
        self.scale = np.array(scenario.slots / float(ends[1] - ends[0]))  # NumPy multiplies by an array faster

    def __call__(self, outcome: Outcome, simulator: Simulator) -> Floats:
        return self.scale * outcome.utility_gain


class MarginalReward:
    """The papers' slot objective, `weights . rate`."""

    def __init__(self, simulator: Simulator) -> None:
        self.scale = 1 / (simulator.scenario.users * simulator.scenario.fair_rate)

    def __call__(self, outcome: Outcome, simulator: Simulator) -> Floats:
        return self.scale * (outcome.weights * outcome.info["rate"]).sum(axis=1)


class LossReward(MarginalReward):
    """Minus the weighted bits of the packets and frames that are lost. Data that cannot expire counts as in `marginal`.

    Arrivals do not depend on the policy, so what is not lost is delivered. But under a discount, this reward does not
    make a learner hurry packets that could wait for a better channel.
    """

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        if simulator.scenario.traffic.lifetimes(simulator.scenario) is None:
            raise InputError("the reward 'loss' needs packets or frames that expire: use 'marginal' or 'utility'")

    def __call__(self, outcome: Outcome, simulator: Simulator) -> Floats:
        expires, lost = simulator.queues.losses(outcome.info, simulator.slot == simulator.slots)
        rate = np.where(expires, -lost / simulator.scenario.slot_duration, outcome.info["rate"])
        return self.scale * (outcome.weights * rate).sum(axis=1)


REWARDS: dict[str, type[UtilityReward | MarginalReward]] = {
    "utility": UtilityReward,
    "marginal": MarginalReward,
    "loss": LossReward,
}
