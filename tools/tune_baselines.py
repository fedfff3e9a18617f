"""Tune the baselines on training seeds, and print the values to keep as their defaults.

    python tools/tune_baselines.py                 # every baseline
    python tools/tune_baselines.py knapsack --episodes 32

The search starts from a policy's defaults and moves one parameter at a time along its grid, for as long as that raises
the geometric mean of the equivalent rate. A policy whose defaults are tuned therefore stays where it is.
"""

import argparse
import functools
import inspect
import statistics
from collections.abc import Callable, Iterable

from ofdma_baselines import make_policy
from ofdma_baselines.registry import fitting_class
from ofdma_bench.run.playing import play
from ofdma_env import Scenario, make_scenario

OPTIMISM = [0.0, 0.03, 0.1, 0.3, 1.0]
WEIGHTS = {"fairness": [0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 3.0, 4.0], "optimism": OPTIMISM}
BACKOFF = {"backoff_db": [-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0], "optimism": OPTIMISM}
OUTER_LOOP = BACKOFF | {
    "step_db": [0.0, 0.01, 0.03, 0.06, 0.1, 0.2, 0.4, 0.8],
    "target_bler": [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5],
}
FILTER = {"noise": [1e-4, 1e-3, 3e-3, 1e-2, 3e-2], "drift": [1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2]}
GRIDS: dict[str, tuple[str, dict[str, list[float]]]] = {
    "max-weight": (
        "Deadline-v0",
        {
            "queue_weight": [0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0],
            "exponent": [1.25, 1.5, 2.0, 3.0],
            "optimism": OPTIMISM,
        },
    ),
    "m-lwdf": ("Deadline-v0", {"urgency": [0.0, 0.125, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0]} | WEIGHTS),
    "exp-pf": ("Deadline-v0", {"urgency": [0.0, 0.5, 1.0, 2.0, 3.0, 4.5, 7.0, 10.0]} | WEIGHTS),
    "earliest-deadline": ("Deadline-v0", WEIGHTS),
    "knapsack": (
        "Deadline-v0",
        {"urgency": [0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0], "reach": [0.25, 0.5, 0.75, 1.0, 1.5, 3.0]} | WEIGHTS,
    ),
    "look-ahead": (
        "Deadline-v0",
        {
            "rent": [0.2, 0.4, 0.6, 0.8, 1.0, 1.3],
            "rent_slots": [1.0, 2.0, 3.0, 5.0, 8.0],
            "trust": [0.7, 0.8, 0.9, 1.0, 1.1],
            "softness": [0.02, 0.04, 0.08, 0.16],
            "bonus": [0.0, 0.005, 0.01, 0.02, 0.05],
            "stretch": [0.7, 0.8, 0.9, 0.95, 1.0],
            "noise": [1e-8, 1e-6, 1e-4, 1e-2],
        }
        | WEIGHTS,
    ),
    "pf-backoff": ("StaleCqi-v0", BACKOFF),
    "pf-olla": ("StaleCqi-v0", OUTER_LOOP),
    "pf-predictor": (
        "StaleCqi-v0",
        {
            "order": [2, 4, 6, 10, 16, 24, 32, 48],
            "prior": [0.1, 1.0, 3.0, 10.0, 30.0, 100.0],
            "caution": [0.0, 0.25, 0.5, 0.75, 1.0, 1.5],
        }
        | OUTER_LOOP,
    ),
    "pf-kalman": ("StaleCqi-v0", {"caution": [0.8, 0.9, 1.0, 1.1, 1.25], "optimism": OPTIMISM} | FILTER),
    "overhead-greedy": ("Overhead-v0", {"cost_factor": [0.8, 0.9, 1.0, 1.1, 1.25, 1.5], "optimism": OPTIMISM}),
    "exhaustive-search": ("MultiCell-v0", {"optimism": OPTIMISM}),
    "coordinate-descent": ("MultiCell-v0", {"optimism": OPTIMISM}),
    "wmmse": (
        "MultiCell-v0",
        {"iterations": [10, 30, 100, 300, 1000], "rounding": [0.1, 0.2, 0.35, 0.5, 0.65], "optimism": OPTIMISM},
    ),
    "interference-pricing": (
        "MultiCell-v0",
        {"price_scale": [0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0], "activity": [0.4, 0.6, 0.8, 1.0], "optimism": OPTIMISM},
    ),
    "soft-reuse": ("MultiCell-v0", {"parts": [2, 3, 4, 7], "drop": [1, 2, 3], "optimism": OPTIMISM}),
    "full-power": ("MultiCell-v0", {"optimism": OPTIMISM}),
}


def defaults(name: str, scenario: Scenario, keys: Iterable[str]) -> dict[str, float]:
    parameters = inspect.signature(fitting_class(name, scenario)).parameters
    return {key: parameters[key].default for key in keys}


def climb(rate: Callable[..., float], start: dict[str, float], grids: dict[str, list[float]]) -> dict[str, float]:
    """The parameters that the search ends at."""
    best, last = start, None
    while best != last:
        last = best
        for key, grid in grids.items():
            above, below = [x for x in grid if x > best[key]], [x for x in grid[::-1] if x < best[key]]
            for values in (above, below):
                for value in values:
                    trial = best | {key: value}
                    if rate(**trial) < rate(**best):  # a tie is walked through: MCS steps make plateaus
                        break
                    best = max(best, trial, key=lambda parameters: rate(**parameters))
    return best


def tune(name: str, episodes: int, **options: object) -> tuple[dict[str, float], float]:
    """The best parameters found on the seeds from 0, and their equivalent rate in bit/s."""
    scenario, grids = make_scenario(GRIDS[name][0], **options), GRIDS[name][1]

    @functools.cache
    def rate(**parameters: float) -> float:
        policy = make_policy(name, **parameters)
        return statistics.geometric_mean(play(policy, scenario, seed).equivalent_rate for seed in range(episodes))

    best = climb(rate, defaults(name, scenario, grids), grids)
    return best, rate(**best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("policies", nargs="*", help=f"any of {', '.join(GRIDS)} (default: all)")
    parser.add_argument("--episodes", type=int, default=12, help="training episodes for each trial (default: 12)")
    arguments = parser.parse_args()
    if arguments.episodes < 1 or not set(arguments.policies) <= GRIDS.keys():
        parser.error(f"expected at least 1 episode, and policies among {', '.join(GRIDS)}")
    for name in arguments.policies or GRIDS:
        best, rate = tune(name, arguments.episodes)
        settings = ", ".join(f"{key}={value}" for key, value in best.items())
        print(f"{name}: {settings}  ({rate / 1e3:.1f} kbit/s)", flush=True)


if __name__ == "__main__":
    main()
