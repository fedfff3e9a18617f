"""Tune the rules of the NR link on training seeds, and print the values to keep as their defaults.

    python tools/tune_nr.py                        # every rule
    python tools/tune_nr.py m-lwdf --episodes 32

The search is that of tune_baselines.py. A trial plays all its episodes as one batch, on channels that are drawn once.
"""

import argparse
import copy
import functools
import statistics

import numpy as np

from ofdma_baselines.registry import fitting_class
from ofdma_env import make_scenario
from ofdma_env.spaces.task import Task
from tune_baselines import FILTER, climb, defaults

OUTER_LOOP = {
    "target_bler": [0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9],
    "retry_share": [0.03, 0.06, 0.1, 0.2, 0.3, 0.5, 1.0],
    "backoff_db": [-4.0, -3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0, 4.0],
    "step_db": [0.0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.6],
    "optimism": [0.0, 0.03, 0.1, 0.3, 1.0],
}
FRAMES = OUTER_LOOP | {"fairness": [0.0, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 12.0]}
DELAY = FRAMES | {"urgency": [0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0]}
PREDICTOR = {"order": [1, 2, 4, 6, 10, 16], "prior": [0.1, 1.0, 10.0], "caution": [-0.5, -0.25, 0.0, 0.25, 0.5, 1.0]}
PLANNER = {
    "reserve": [0, 2, 3, 4, 5, 6, 8, 10, 12],
    "rent": [0.0, 0.1, 0.3, 0.8, 1.3],
    "trust": [0.6, 0.8, 1.0, 1.2, 1.5],
    "softness": [0.04, 0.08, 0.16, 0.32, 0.64],
    "floor": [0.01, 0.1, 0.3, 1.0, 3.0],
    "rent_slots": [1.0, 3.0, 8.0],
}
EXPECTED_BITS = {
    "missing": [1.0, 1.1, 1.2, 1.3, 1.6, 2.0],
    "waste": [0.25, 0.35, 0.5, 0.8, 1.5, 2.5, 4.0],
    "last_try": [1.5, 2.0, 3.0, 5.0],
    "haste": [0.0, 0.4, 1.0, 2.5, 6.0],
    "correlation": [0.0, 0.1, 0.3],
    "caution": [0.7, 0.9, 1.1, 1.4],
}
COORDINATION = {
    "fairness": [0.0, 0.25, 0.5, 0.75, 1.0, 1.5],
    "progress": [0.0, 0.25, 0.5, 1.0, 1.5],
    "urgency": [0.0, 1.0, 2.0, 3.0, 4.5, 6.0],
    "reach": [0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.8],
    "margin_db": [1.5, 3.0, 4.5, 6.0, 7.5],
    "retry_bid": [0.5, 1.0, 2.0, 4.0],
    "noise": [0.03, 0.06, 0.1, 0.2],
    "optimism": OUTER_LOOP["optimism"],
    **{name: EXPECTED_BITS[name] for name in ("missing", "waste", "last_try", "haste", "caution")},
}
GRIDS = [
    ("pf-olla", "Harq-v0", OUTER_LOOP),
    ("pf-predictor", "Harq-v0", OUTER_LOOP | PREDICTOR),
    ("pf-kalman", "Harq-v0", EXPECTED_BITS | FILTER | {"optimism": OUTER_LOOP["optimism"]}),
    ("true-channel", "Harq-v0", OUTER_LOOP),
    ("m-lwdf", "Xr-v0", DELAY),
    ("exp-pf", "Xr-v0", FRAMES | {"urgency": [0.0, 1.0, 2.0, 4.5, 7.0, 10.0, 15.0, 25.0]}),
    ("earliest-deadline", "Xr-v0", FRAMES),
    ("look-ahead", "Xr-v0", PLANNER | EXPECTED_BITS | {"fairness": FRAMES["fairness"]}),
    ("true-channel", "Xr-v0", DELAY),
    ("coordinated", "MultiCellXr-v0", COORDINATION),
]


def tune(name: str, scenario_id: str, grids: dict[str, list[float]], episodes: int) -> tuple[dict[str, float], float]:
    """The best parameters found on the seeds from 0, and their equivalent rate in bit/s."""
    scenario = make_scenario(scenario_id)
    rule = fitting_class(name, scenario)
    shown = make_scenario(scenario, csi="perfect") if getattr(rule, "true_channel", False) else scenario
    fresh = Task(shown, episodes, "allocation", "raw", "utility", 1)
    first = fresh.reset(range(episodes))
    channel = fresh.simulator.receiver.channel
    channel.block = functools.cache(channel.block)  # the copies below share it

    @functools.cache
    def rate(**parameters: float) -> float:
        policy, task, seen = rule(**parameters), copy.deepcopy(fresh), first
        policy.reset(scenario, np.random.default_rng(0))
        policy.start(episodes)
        while not task.finished:
            seen = task.step(policy.act_in_batch(seen))[0]
        return statistics.geometric_mean(policy.objective.equivalent_rate(task.simulator.rate_sum / scenario.slots))

    best = climb(rate, defaults(name, scenario, grids), grids)
    return best, rate(**best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rules", nargs="*", help="the default is all")
    parser.add_argument("--episodes", type=int, default=24, help="training episodes for each trial (default: 24)")
    arguments, names = parser.parse_args(), {name for name, _, _ in GRIDS}
    if arguments.episodes < 1 or not set(arguments.rules) <= names:
        parser.error(f"expected at least 1 episode, and rules among {', '.join(sorted(names))}")
    for name, scenario_id, grids in GRIDS:
        if name in (arguments.rules or names):
            best, rate = tune(name, scenario_id, grids, arguments.episodes)
            print(f"{name} on {scenario_id}: {best}  ({rate / 1e6:.3f} Mbit/s)", flush=True)


if __name__ == "__main__":
    main()
