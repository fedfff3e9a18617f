"""Write a scheduler and score it. Run this file, or: ofdma evaluate own_policy.py:BestWeightedRate"""

import numpy as np

from ofdma_bench import evaluate


class BestWeightedRate:
    """Gives each subchannel to the largest weighted Shannon rate at even power. The environment sets the power."""

    action = "assignment"  # one user for each subchannel
    observation = "raw"  # named arrays in physical units

    def reset(self, scenario, rng):
        self.watts = scenario.nominal_power

    def act(self, observation):
        rate = np.log2(1 + self.watts * observation["gain"])  # [user, subchannel]
        return (observation["weights"][:, None] * rate).argmax(axis=0)


if __name__ == "__main__":
    # Every policy meets the same channels. Leave out `seeds` for the official ones, once the design is final.
    for policy in (BestWeightedRate(), "max-gain", "dual-optimal"):
        print(evaluate(policy, "OFDMA/DownlinkSmall-v0", seeds=range(3)))
