"""The geometry of the page's charts, in the units of an SVG view box."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ofdma_bench.board import words
from ofdma_bench.board.ratios import Family, Ratio
from ofdma_bench.board.tables import Row
from ofdma_env.api.basics import Floats

LEFT, RIGHT, TOP, BOTTOM = 52.0, 416.0, 10.0, 232.0
CDF_STEPS = 80


class Axis(NamedTuple):
    label: str
    place: Callable[[ArrayLike], Floats]
    ticks: list[tuple[float, str]]


class Chart(NamedTuple):
    """`paths` has an SVG path for each row, and `points` a marker's place if the chart has markers."""

    title: str
    x: Axis
    y: Axis
    paths: list[str]
    points: list[tuple[float, float]]


def score_against_time(rows: Sequence[Row]) -> Chart:
    times = np.array([row.figures.decision_time for row in rows if row.figures]).clip(1e-7, 1e4)
    low, high = math.floor(math.log10(times.min() / 1.2)), math.ceil(math.log10(times.max() * 1.2))
    ticks = 10.0 ** np.arange(low, high + 1, (high - low) // 6 + 1)
    x = _axis(
        "time for one decision (log scale)", np.log10, (10.0**low, 10.0**high), (LEFT, RIGHT), ticks, words.duration
    )
    y = _score_axis(np.array([row.score for row in rows]))
    points = [(float(x.place(time)), float(y.place(row.score))) for time, row in zip(times, rows, strict=True)]
    bars = [
        "M{} {}V{}".format(at[0], *y.place(row.interval)) if row.interval else ""
        for at, row in zip(points, rows, strict=True)
    ]
    return Chart("Score against decision time", x, y, bars, points)


def rate_distributions(rows: Sequence[Row]) -> Chart:
    rates = [np.concatenate([episode.rates for episode in row.figures.episodes]) for row in rows if row.figures]
    high = max(max(float(np.quantile(each, 0.99)) for each in rates), 1.0)
    low = max(min(float(np.quantile(each, 0.01)) for each in rates), high / 1e3)
    label, ends = "a user's mean rate in an episode, bit/s", (LEFT, RIGHT)

    def text(rate: float) -> str:
        return words.quantity(rate, ("", "k", "M", "G")).replace(" ", "")

    if high > 30 * low:
        ticks = np.outer(10.0 ** np.arange(-3, 31), [1, 3]).ravel()
        x = _axis(label, np.log10, (low, high * 1.1), ends, ticks, text)
    else:
        ticks = _round_ticks(0, high)
        x = _axis(label, np.asarray, (0, ticks[-1]), ends, ticks, text)
    y = _axis("share of users", np.asarray, (0, 1), (BOTTOM, TOP), np.linspace(0, 1, 5), "{:.0%}".format)
    paths = []
    for each in rates:
        steps = min(each.size, CDF_STEPS)
        at = x.place(np.quantile(each, (np.arange(steps) + 0.5) / steps, method="inverted_cdf"))
        heights = y.place(np.arange(1, steps + 1) / steps)
        paths.append(f"M{at[0]:g} {BOTTOM:g}" + "".join(f"H{a:g}V{b:g}" for a, b in zip(at, heights, strict=True)))
    return Chart("Distribution of rates (CDF)", x, y, paths, [])


def ratio_axis(families: Sequence[Family]) -> Axis:
    """For the small plot in each row of ratios, with 1 in its middle. What lies farther out is drawn at the edge."""
    ratios = [ratio for family in families for each in family.entries for ratio in (each.home, each.away)]
    ends = [end for ratio in ratios if isinstance(ratio, Ratio) for end in ratio.interval or [ratio.value]]
    farthest = max((abs(end - 1) for end in ends), default=0)
    reach = next((each for each in (0.02, 0.05, 0.1, 0.2, 0.3) if farthest <= each), 0.5)
    ticks = np.array([1 - reach, 1, 1 + reach])
    return _axis("ratio", np.asarray, (ticks[0], ticks[-1]), (6, 114), ticks, "{:g}".format)


def _score_axis(scores: Floats) -> Axis:
    """Near the bound, it is the gap that tells policies apart, so that goes on a log scale."""
    if scores.max() < 0.97:
        ticks = _round_ticks(max(scores.min() - 0.03, 0), scores.max() + 0.03)
        return _axis("score", np.asarray, (ticks[0], ticks[-1]), (BOTTOM, TOP), ticks, "{:.3g}".format)
    marks = np.array([0, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9999])
    limits = marks[marks <= min(scores.min(), 0.99)][-1], marks[marks > min(scores.max(), 0.999)][0]
    return _axis("score (log scale of the gap to 1)", _closeness, limits, (BOTTOM, TOP), marks, "{:g}".format)


def _closeness(score: ArrayLike) -> Floats:
    return -np.log1p(-np.asarray(score))


def _round_ticks(low: float, high: float) -> Floats:
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * size for size in (1, 2, 5, 10) if (high - low) / (unit * size) <= 6)
    return step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)


def _axis(
    label: str,
    scale: Callable[..., Floats],
    limits: tuple[float, float],
    ends: tuple[float, float],
    ticks: Floats,
    text: Callable[[float], str],
) -> Axis:
    def place(values: ArrayLike) -> Floats:
        return np.interp(scale(np.clip(np.asarray(values), *limits)), scale(limits), ends).round(1)

    shown = [tick for tick in ticks.tolist() if limits[0] - 1e-12 <= tick <= limits[1] * (1 + 1e-9)]
    return Axis(label, place, [(float(place(tick)), text(tick)) for tick in shown])
