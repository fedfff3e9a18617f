"""The region of mean rates that a cell can reach (Wang and Giannakis, section III)."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ofdma_baselines.bounds.hindsight import MARGIN
from ofdma_baselines.bounds.price_search import PriceSearch
from ofdma_baselines.bounds.relaxation import Relaxation, relaxation_for
from ofdma_baselines.solvers.problem import amount, amounts
from ofdma_env.api.basics import Floats, InputError, limits
from ofdma_env.api.scenarios import AlphaFair, Scenario, make_scenario

MOST_POINTS = 10_000
MOST_SWEEPS = 120


@dataclass(frozen=True, eq=False)
class RateRegion:
    """Points on the boundary of a rate region, which `rate_region` returns.

    The region holds the convex hull of the points, and lies below each plane that `weights` and `bounds` give.

    Args:
        weights: `[point, user]`: the direction in which each point was sought.
        rates: `[point, user]` mean rates in bit/s, which can be reached and maximise `weights[point] . rates`.
        bounds: `[point]`, in weighted bit/s. No schedule takes that sum higher.

    >>> from ofdma_baselines import rate_region
    >>> region = rate_region("OFDMA/Ergodic-v0", [[1.0, 2.0]], slots=100)
    >>> bool(0.99 < region.weights[0] @ region.rates[0] / region.bounds[0] <= 1)
    True
    """

    weights: Floats
    rates: Floats
    bounds: Floats


def rate_region(
    scenario: str | Scenario,
    weights: ArrayLike | None = None,
    *,
    points: int = 21,
    seed: int = 0,
    tolerance: float = 1e-5,
    **options: Any,
) -> RateRegion:
    """The mean rates that the users can have together in one episode, with the true channel and time sharing.

    Each point is `argmax weights . rates` (Wang and Giannakis, section III). Over many independent `slots` this is the
    ergodic region. Any budget and link will do. The objective, the channel reports, the traffic and the link's overhead
    play no part.

    Args:
        scenario: An id, a TOML or JSON file, or a `Scenario`.
        weights: `[point, user]`, not negative. The default is an even grid of weights that sum to 1. For two users it
            runs from the first user's axis to the second's.
        points: The most rows in the default grid. However few, it has a row for each user alone.
        seed: The episode is the one that `reset(seed=seed)` starts.
        tolerance: A point's search stops within this share of its bound, or after a fixed amount of work.
        **options: Change the scenario, as in `make_scenario`.

    Returns:
        The `RateRegion`, whose `rates` are `[point, user]` bit/s.

    >>> from ofdma_baselines import rate_region
    >>> region = rate_region("OFDMA/Ergodic-v0", points=3, slots=500)
    >>> region.weights.tolist()
    [[1.0, 0.0], [0.5, 0.5], [0.0, 1.0]]
    >>> (region.rates[[0, 2]] / 1e3).round().tolist()  # kbit/s
    [[123.0, 0.0], [0.0, 74.0]]
    """
    scenario = make_scenario(make_scenario(scenario, **options), traffic="full-buffer", csi="perfect", overhead=0.0)
    rows = _grid(scenario.users, points) if weights is None else _checked(weights, scenario.users)
    if not 0 < amount("tolerance", tolerance) < 1:
        raise InputError(f"tolerance must be between 0 and 1, got {tolerance}")
    relaxation = relaxation_for(scenario, max_rank=0)(scenario, seed, tolerance / 5)
    rates, bounds = zip(*(_boundary_point(relaxation, row, tolerance) for row in rows), strict=True)
    return RateRegion(rows, np.array(rates), np.array(bounds))


def _grid(users: int, points: int) -> Floats:
    points, steps = limits.count("points", points, MOST_POINTS), 1
    while users > 1 and math.comb(steps + users, users - 1) <= points:
        steps += 1
    picks = itertools.combinations_with_replacement(range(users), steps)
    return np.array([np.bincount(pick, minlength=users) for pick in picks]) / steps


def _checked(weights: ArrayLike, users: int) -> Floats:
    rows = np.array(amounts("weights", weights), ndmin=2)
    if rows.ndim != 2 or rows.shape[1] != users or len(rows) == 0:
        raise InputError(f"weights must be [point, user] with {users} users, got shape {rows.shape}")
    if not rows.any(axis=1).all():
        raise InputError("every row of weights needs a positive entry")
    return rows


class _RateSearch(PriceSearch):
    """Also keeps the rates behind `lower`."""

    def _reach(self, rates: Floats, power: Floats) -> None:
        within = rates / (power / self.budgets).max(initial=1.0)
        if self.objective.concave(within) > self.lower:
            self.rates = within
        super()._reach(rates, power)


def _boundary_point(relaxation: Relaxation, weights: Floats, tolerance: float) -> tuple[Floats, float]:
    scenario = relaxation.scenario
    # A class weight must be positive. Raising one can only raise the bound, so it stays valid.
    relative = np.maximum(weights / weights.max(), 1e-9)
    objective = AlphaFair(alpha=1.0, class_weights=tuple(relative)).build(scenario)
    search = _RateSearch(objective, relaxation, tolerance)
    search.run(np.full(scenario.users, scenario.fair_rate), MOST_SWEEPS)
    return search.rates, search.upper * (1 + MARGIN) * relative.sum() * weights.max()
