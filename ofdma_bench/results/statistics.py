"""Intervals and summaries."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ofdma_env.api.basics import Floats

RESAMPLES = 4000
BATCH_VALUES = 2**21

# From values `[value]` and weights `[resample, value]` whose rows sum to 1, to `[resample]`.
Statistic = Callable[[Floats, Floats], Floats]


def mean(values: Floats, weights: Floats) -> Floats:
    return weights @ values


def interquartile_mean(values: Floats, weights: Floats) -> Floats:
    """The mean of the middle half of the weight."""
    order = np.argsort(values)
    reached = np.cumsum(weights[:, order], axis=1).clip(0.25, 0.75)
    return 2 * np.diff(reached, axis=1, prepend=0.25) @ values[order]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A statistic and its bootstrap resamples. All estimates draw the same episodes, so a difference is paired."""

    value: float
    episodes: int
    resamples: Floats  # of training seeds and episodes together
    by_episode: Floats  # of episodes alone
    by_run: tuple[tuple[float, int], ...]  # for each agent in it: the variance from training seeds, and their number

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.value - other.value,
            self.episodes,
            self.resamples - other.resamples,
            self.by_episode - other.by_episode,
            self.by_run + other.by_run,
        )

    @property
    def interval(self) -> tuple[float, float] | None:
        """95%, or None with one episode.

        Plain percentiles are too narrow for 10 episodes, and far too narrow for 3 training seeds. They are stretched
        by Bessel's correction and Student's t, with Satterthwaite's degrees of freedom for the sources of variance.
        """
        if self.episodes < 2:
            return None
        variances, counts = np.array([(self.by_episode.var(), self.episodes), *self.by_run]).T
        if variances.sum() < 1e-30 * self.value**2 + 1e-100:
            return self.value, self.value
        unbiased = variances / variances.sum() * counts / (counts - 1)
        freedom = unbiased.sum() ** 2 / (unbiased**2 / (counts - 1)).sum()
        stretch = special.stdtrit(freedom, 0.975) / special.ndtri(0.975) * np.sqrt(unbiased.sum())
        low, high = self.value + stretch * (np.quantile(self.resamples, [0.025, 0.975]) - self.value)
        return min(float(low), self.value), max(float(high), self.value)


def estimate(tables: Sequence[Floats], statistic: Statistic = mean, name: str = "") -> Estimate:
    """A seeded bootstrap of one `[training seed, episode]` table for each scenario, all of equal weight.

    The scenarios of a suite share their seeds, so one draw of episodes serves them all. The draw of training seeds
    follows from `name`, which makes it independent between agents.
    """
    values = np.concatenate([table.ravel() for table in tables])
    episodes, runs = tables[0].shape[1], [len(table) for table in tables]

    def resample(count: int, draw_episodes: bool, draw_runs: bool) -> Floats:
        episode_rng = np.random.default_rng(0) if draw_episodes else None
        run_rngs = {n: np.random.default_rng([n, zlib.crc32(name.encode())]) if draw_runs else None for n in runs}
        found, batch = [], max(BATCH_VALUES // values.size, 1)
        for first in range(0, count, batch):
            size = min(batch, count - first)
            columns = _weights(episode_rng, episodes, size)
            rows = {n: _weights(rng, n, size) for n, rng in run_rngs.items()}
            weights = np.hstack([(rows[n][:, :, None] * columns[:, None]).reshape(size, -1) for n in runs])
            found.append(statistic(values, weights / len(tables)))
        return np.concatenate(found)

    value, by_episode = float(resample(1, False, False)[0]), resample(RESAMPLES, True, False)
    if max(runs) == 1:
        return Estimate(value, episodes, by_episode, by_episode, ())
    by_run = float(resample(RESAMPLES, False, True).var()), min(n for n in runs if n > 1)
    return Estimate(value, episodes, resample(RESAMPLES, True, True), by_episode, (by_run,))


def _weights(rng: np.random.Generator | None, count: int, size: int) -> Floats:
    even = np.full(count, 1 / count)
    return np.tile(even, (size, 1)) if rng is None else rng.multinomial(count, even, size) / count


def mean_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """A seeded 95% bootstrap interval of the mean. One value gives none."""
    return estimate([np.array([values], float)]).interval


def jain_index(rates: Floats) -> float:
    """1 if all rates are equal, and 1 / users if one user has everything."""
    if not rates.any():
        return 1.0
    scaled = rates / rates.max()
    return float(scaled.sum() ** 2 / (scaled.size * (scaled**2).sum()))
