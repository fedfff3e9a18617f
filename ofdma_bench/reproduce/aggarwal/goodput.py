"""Aggarwal et al., Figs. 4 to 6: goodput against the pilots' SNR, the number of users and the SNR."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ofdma_baselines import make_policy
from ofdma_baselines.solvers.goodput.optimum import goodput_slot
from ofdma_bench.reproduce.aggarwal.draws import (
    DRAWS,
    SEED,
    SLACK,
    SUBCHANNELS,
    Draw,
    Schedule,
    Scheduler,
    csra,
    dsra,
    realisations,
    setting,
    worth,
)
from ofdma_bench.reproduce.report import Report, work
from ofdma_bench.run.playing import play
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import Allocation, GoodputLink, GoodputModel

SNRS_DB = [-10, 0, 10, 20, 30, 40]
ROUNDING = 1e-12  # bit per channel use


def _delivered(link: GoodputModel, draw: Draw, schedule: Schedule) -> float:
    layers = [
        (np.maximum(choice.rows, 0), np.full(SUBCHANNELS, share), share * choice.powers, choice.levels)
        for choice, share in schedule
    ]
    allocation = Allocation(*(np.array([[each]]) for each in zip(*layers, strict=True)))
    return float(link.deliver(draw.tones, allocation).sum() / link.scale)


class Point(NamedTuple):
    """Bit per channel use and subchannel. Arrays have one value for each draw."""

    perfect: float
    csra: Floats
    dsra: Floats
    csra_expected: Floats
    dsra_expected: Floats
    fp_rus: float
    fp_rus_expected: float

    def ahead(self) -> float:
        """The part of the draws in which CSRA delivers more than DSRA."""
        return float(np.mean(self.csra > self.dsra + ROUNDING))


@functools.cache
def _references(draws: int, snr_db: float, users: int) -> tuple[float, float]:
    """CSRA with perfect CSI, and FP-RUS. Neither looks at the pilots."""
    scenario, budget = setting(draws, snr_db, users=users, csi="perfect")
    perfect, blind = make_policy("csra", tolerance=SLACK / budget), make_policy("fp-rus")
    best, worst = (float(play(policy, scenario, SEED).rates.sum() / scenario.bandwidth) for policy in (perfect, blind))
    return best, worst


@functools.cache
def measure(
    draws: int, pilot_snr_db: float, users: int, snr_db: float, schedulers: tuple[Scheduler, Scheduler] = (csra, dsra)
) -> Point:
    """One point of a figure."""
    scenario, budget = setting(draws, snr_db, users=users, pilot_snr_db=pilot_snr_db)
    link, rows = GoodputLink().build(scenario), []
    for draw in realisations(scenario):
        slot = goodput_slot(draw.gain, draw.variance, np.ones(users), budget, link.tables)
        schedules = [scheduler(slot) for scheduler in schedulers]
        rows.append([_delivered(link, draw, each) for each in schedules] + [worth(slot, each) for each in schedules])
    shared, whole, shared_expected, whole_expected = np.array(rows).T / SUBCHANNELS
    perfect, blind = _references(draws, snr_db, users)
    rayleigh = link.curve(np.zeros((1, 1)), np.ones((1, 1)))
    exact = max(rayleigh.rate(0, 0, level, budget / SUBCHANNELS) for level in range(link.levels))
    return Point(perfect, shared, whole, shared_expected, whole_expected, blind, exact)


def _sweep(report: Report, figure: str, axis: str, values: Sequence[int], option: str, fixed: str) -> list[Point]:
    """One figure's points, with their table and their plot. `fixed` describes the options that do not vary."""
    points, draws = [], 5 if report.quick else DRAWS
    for value in values:
        report.say(f"{figure}, {axis} {value}")
        points.append(measure(draws, **{"pilot_snr_db": -10, "users": 16, "snr_db": 10, option: value}))
    report.table(
        f"{figure}: goodput in bit per channel use, over {draws} draws",
        [axis, "perfect CSI", "CSRA", "DSRA", "+-", "DSRA expected", "FP-RUS", "FP-RUS exact", "CSRA - DSRA", "ahead"],
        [
            [
                str(value),
                *(float(np.mean(x)) for x in (p.perfect, p.csra, p.dsra, 1.96 * p.dsra.std() / draws**0.5)),
                *(float(np.mean(x)) for x in (p.dsra_expected, p.fp_rus, p.fp_rus_expected)),
                *(float(np.mean(x)) for x in (p.csra_expected - p.dsra_expected, p.ahead())),
            ]
            for value, p in zip(values, points, strict=True)
        ],
        "+- is DSRA's 95% interval. Expected goodput is the mean given the pilots, and CSRA - DSRA is its difference. "
        "Ahead is the part of the draws in which CSRA delivers more.",
    )
    with report.figure(figure.replace("Fig. ", "fig"), f"{figure}: {fixed}") as axes:
        _plot(axes, axis, values, points)
    return points


def _plot(axes: Any, axis: str, values: Sequence[int], points: list[Point]) -> None:
    axes.plot(values, [p.perfect for p in points], "k--", label="CSRA, perfect CSI")
    axes.plot(values, [p.csra.mean() for p in points], "o-", fillstyle="none", label="CSRA")
    axes.plot(values, [p.dsra.mean() for p in points], "x:", label="DSRA")
    axes.plot(values, [p.fp_rus for p in points], "s-", markersize=3, label="FP-RUS")
    axes.set(xlabel=axis, ylabel="goodput per subchannel (bit per channel use)")


def compare(report: Report, figure: str, points: list[Point], often: float, most: float, differs: bool = False) -> None:
    """The two claims that the text makes of CSRA and DSRA for every figure. `differs` is about the second."""
    gaps = np.array([p.csra_expected - p.dsra_expected for p in points])
    means = gaps.mean(axis=1)
    report.claim(
        figure,
        f"CSRA's curve is above DSRA's, by at most {most:.0e} bit per channel use.",
        f"by at most {means.max():.1e}, and by {gaps.max():.1e} in the worst single draw.",
        means.max() > ROUNDING and means.max() >= -means.min() and means.max() <= most,
    )
    # Both figures come from a sample, and each is the largest of several. So the interval is the 99% one.
    ahead = max(p.ahead() for p in points)
    error = 2.576 * math.sqrt(often * (1 - often) * (1 / DRAWS + 1 / gaps.shape[1]))
    report.claim(
        figure,
        f"CSRA delivers more than DSRA in up to {often:.0%} of the draws.",
        f"up to {ahead:.1%}, where sampling explains a difference of {error:.1%}.",
        abs(ahead - often) <= error,
        known_difference=differs,
    )


def _rising(values: Any) -> bool:
    return bool((np.diff(values) > 0).all())


def check_pilots(report: Report, points: list[Point]) -> None:
    first, last, expected = points[0], points[-1], [p.dsra_expected.mean() for p in points]
    above, below = expected[0] / first.fp_rus_expected - 1, 1 - last.dsra.mean() / last.perfect
    report.claim(
        "Fig. 4",
        "Better pilots take DSRA from the goodput of FP-RUS to that of perfect CSI.",
        f"from {expected[0]:.4f}, {above:.2%} above FP-RUS ({first.fp_rus_expected:.4f}), "
        f"to {last.dsra.mean():.4f}, {below:.3%} below perfect CSI ({last.perfect:.4f}).",
        _rising(expected[:-2]) and abs(above) <= 0.005 and abs(below) <= 0.005,
    )


def check_users(report: Report, points: list[Point]) -> None:
    perfect, whole, blind = np.transpose([(p.perfect, p.dsra.mean(), p.fp_rus) for p in points])
    flat = 0.05 * blind.mean()
    report.claim(
        "Fig. 5",
        "More users raise goodput with perfect and with imperfect CSI, and leave FP-RUS as it is.",
        f"{perfect[0]:.2f} to {perfect[-1]:.2f} and {whole[0]:.2f} to {whole[-1]:.2f}; "
        f"FP-RUS stays between {blind.min():.2f} and {blind.max():.2f}.",
        _rising(perfect) and _rising(whole) and np.ptp(blind) <= flat < min(np.ptp(perfect), np.ptp(whole)),
    )


def check_snr(report: Report, points: list[Point]) -> None:
    perfect, shared, whole, blind = np.transpose([(p.perfect, p.csra.mean(), p.dsra.mean(), p.fp_rus) for p in points])
    loss, spread = perfect - shared, perfect - blind
    report.claim(
        "Fig. 6",
        "The loss to imperfect CSI grows with the SNR, and more slowly than the loss of FP-RUS.",
        f"{loss[0]:.2f} to {loss[-1]:.2f}; FP-RUS {spread[0]:.2f} to {spread[-1]:.2f}.",
        _rising(loss) and _rising(spread - loss),
    )
    report.claim(
        "Fig. 6",
        "DSRA's goodput lies between that of FP-RUS and that of perfect CSI, and comes to 10 bit or more.",
        f"{whole[0]:.2f} to {whole[-1]:.2f} bit per channel use, "
        f"which is {(whole / perfect).min():.0%} to {(whole / perfect).max():.0%} of perfect CSI's.",
        (blind < whole).all() and (whole < perfect).all() and whole[-1] >= 10,
    )


@work("aggarwal")
def pilots(report: Report) -> None:
    values = [-60, -40, -30, -20, -15, -10, -5, 0, 10, 30]
    points = _sweep(report, "Fig. 4", "pilot SNR (dB)", values, "pilot_snr_db", "16 users, SNR 10 dB")
    check_pilots(report, points)
    compare(report, "Fig. 4", points, 0.49, 4e-3)


@work("aggarwal")
def users(report: Report) -> None:
    points = _sweep(report, "Fig. 5", "users", [1, 2, 4, 8, 16, 32], "users", "SNR 10 dB, pilot SNR -10 dB")
    check_users(report, points)
    compare(report, "Fig. 5", points, 0.29, 7e-4, differs=True)


@work("aggarwal")
def snr(report: Report) -> None:
    points = _sweep(report, "Fig. 6", "SNR (dB)", SNRS_DB, "snr_db", "16 users, pilot SNR -10 dB")
    check_snr(report, points)
    compare(report, "Fig. 6", points, 0.28, 4e-5, differs=True)
