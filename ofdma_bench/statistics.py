"""Intervals and summaries."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ofdma_env.arrays import Floats


def mean_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """A seeded 95% bootstrap interval of the mean. One value gives none.

    The percentiles are moved out to Student's t (Hesterberg's expanded interval), since the plain ones are too
    narrow for 20 episodes or fewer.
    """
    count = len(values)
    if count < 2:
        return None
    tail = stats.norm.sf(stats.t.ppf(0.975, count - 1) * np.sqrt(count / (count - 1)))
    result = stats.bootstrap(
        (np.asarray(values),),
        np.mean,
        method="percentile",
        confidence_level=min(1 - 2 * tail, 0.9999),
        batch=500,
        rng=np.random.default_rng(0),
    )
    return float(result.confidence_interval.low), float(result.confidence_interval.high)


def jain_index(rates: Floats) -> float:
    """1 if all rates are equal, and 1 / users if one user has everything."""
    return float(rates.sum() ** 2 / (rates.size * (rates**2).sum())) if rates.any() else 1.0
