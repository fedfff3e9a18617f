"""Tune `best-response` on training seeds, and print the values to keep as its defaults.

    python tools/tune_sites.py --episodes 16

The search is that of tune_baselines.py. A trial plays all the sites of all its episodes as one batch.
"""

import argparse
import copy
import functools
import statistics

import numpy as np

from ofdma_env import make_scenario
from ofdma_env.spaces.sites import Sites
from ofdma_env.spaces.task import Task
from tune_baselines import climb, defaults, fitting_class

NAME = "best-response"
GRIDS = {
    "care": [0.4, 0.5, 0.6, 0.7, 0.85, 1.0],
    "courtesy": [0.0, 0.05, 0.1, 0.15, 0.2, 0.3],
    "thrift": [0.0, 0.1, 0.2, 0.35, 0.5, 0.8],
    "presence": [0.0, 0.05, 0.1, 0.2, 0.4],
    "doubt": [0.1, 0.25, 0.5, 1.0, 2.0],
    "balance": [0.0, 0.3, 0.7, 1.0, 1.5],
    "hope": [0.0, 0.2, 0.4, 0.7, 1.0],
    "wariness": [0.0, 0.005, 0.012, 0.03, 0.06],
    "optimism": [0.0, 0.03, 0.06, 0.1, 0.2],
}


def tune(episodes: int) -> tuple[dict[str, float], float]:
    """The best parameters found on the seeds from 0, and their equivalent rate in bit/s."""
    scenario = make_scenario("MultiCell-v0")
    rule, fresh = fitting_class(NAME, scenario), Task(scenario, episodes, "joint", "raw", "utility", 1)
    fresh.reset(range(episodes))
    channel = fresh.simulator.receiver.channel
    channel.block = functools.cache(channel.block)  # the copies below share it

    @functools.cache
    def rate(**parameters: float) -> float:
        policy, task = rule(**parameters), copy.deepcopy(fresh)
        sites, simulator = Sites(task, "raw"), task.simulator
        policy.reset(scenario, np.random.default_rng(0))
        policy.start(episodes * scenario.sites)
        while not task.finished:
            task.step(policy.act_in_batch(sites.observe()).reshape(episodes, -1))
        return statistics.geometric_mean(simulator.objective.equivalent_rate(simulator.rate_sum / scenario.slots))

    best = climb(rate, defaults(NAME, scenario, GRIDS), GRIDS)
    return best, rate(**best)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--episodes", type=int, default=12, help="training episodes for each trial (default: 12)")
    best, rate = tune(parser.parse_args().episodes)
    print(f"{NAME}: {best}  ({rate / 1e3:.1f} kbit/s)")
