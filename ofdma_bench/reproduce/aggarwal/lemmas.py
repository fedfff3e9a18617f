"""Aggarwal et al., Lemmas 2 and 5 and the lower plot of Fig. 6: how far CSRA and DSRA are from their optima."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ofdma_baselines.solvers.goodput.brute_force import best_allocation
from ofdma_baselines.solvers.goodput.optimum import goodput_slot
from ofdma_baselines.solvers.goodput.sra import Sra, ties
from ofdma_bench.reproduce.aggarwal.draws import (
    DRAWS,
    SLACK,
    SUBCHANNELS,
    Scheduler,
    csra,
    realisations,
    setting,
    worth,
)
from ofdma_bench.reproduce.aggarwal.goodput import SNRS_DB
from ofdma_bench.reproduce.report import Report, work
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import Bracket, Choice
from ofdma_env.api.scenarios import GoodputLink

ROUNDING = 1e-6  # bit per channel use, in the sum over subchannels
SMALL_CELL: dict[str, Any] = {"users": 2, "subchannels": 3}  # 29,791 allocations
Rounding = Callable[[Sra, Bracket], Choice]


class Gaps(NamedTuple):
    """`[draw]`, in bit per channel use summed over the subchannels."""

    bound: Floats  # (45)
    actual: Floats


def _slots(draws: int, snr_db: float, **options: Any) -> Iterator[Sra]:
    scenario, budget = setting(draws, snr_db, **options)
    tables = GoodputLink().goodput_tables(scenario.users)
    for draw in realisations(scenario):
        yield goodput_slot(draw.gain, draw.variance, np.ones(scenario.users), budget, tables)


def better_end(slot: Sra, bracket: Bracket) -> Choice:
    """Table I's DSRA in the limit that Lemma 5 takes. Any tolerance above 0 asks for one of the two ends, whole."""
    return slot.dsra(bracket, np.finfo(float).tiny.item())


def measure_gaps(draws: int, snr_db: float, small: bool = False, rounding: Rounding = better_end) -> Gaps:
    """A `small` cell's optimum comes from brute force. The paper's cell has CSRA's in its place, as the proof does."""
    rows, price = [], 0.0
    for slot in _slots(draws, snr_db, **(SMALL_CELL if small else {})):
        bracket = slot.narrow(0.0, price)[0]
        price, left = bracket.price, (slot.budget - bracket.under.powers.sum()) * ties(bracket).any()
        optimum = slot.worth(best_allocation(slot)) if small else bracket.bound
        rows.append([(price - slot.min_price) * left, optimum - slot.worth(rounding(slot, bracket))])
    return Gaps(*np.transpose(rows))


def check_lemma_5(report: Report, full: list[Gaps], small: Gaps) -> None:
    bound, actual = np.hstack([*full, small])
    broken = int(((actual < -ROUNDING) | (actual > bound + ROUNDING)).sum())
    report.claim(
        "Lemma 5",
        "DSRA is never further below the optimum than the bound (45).",
        f"{broken} of {bound.size} draws break that. With {SMALL_CELL['users']} users and {SMALL_CELL['subchannels']} "
        f"subchannels DSRA equals brute force in {np.mean(small.actual <= ROUNDING):.1%} of {small.actual.size}.",
        broken == 0,
    )
    bounds, gaps = np.mean(full, axis=2).T / SUBCHANNELS
    report.claim(
        "Fig. 6",
        "The mean of the bound (45) covers DSRA's loss, and stays below 7e-3 bit per channel use.",
        f"at most {bounds.max():.1e} per subchannel, as in the caption ({SUBCHANNELS * bounds.max():.2f} in sum), "
        f"for a loss of at most {gaps.max():.1e}.",
        bounds.max() <= 7e-3 and (gaps <= bounds + ROUNDING / SUBCHANNELS).all(),
    )


def check_lemma_2(report: Report, draws: int, scheduler: Scheduler = csra) -> None:
    gaps, misses, grants = [], [], []
    for slot in _slots(draws, 10):
        schedule = [(choice, share) for choice, share in scheduler(slot) if share > 0]
        gaps.append(slot.narrow(0.0)[0].bound - worth(slot, schedule))
        misses.append(abs(sum(share * choice.powers.sum() for choice, share in schedule) / slot.budget - 1))
        grants += [len({(each.rows[n], each.levels[n]) for each, _ in schedule}) for n in range(SUBCHANNELS)]
    report.claim(
        "Lemma 2",
        f"With at most two grants on a subchannel, CSRA spends the budget and is within {SLACK} of the optimum.",
        f"within {max(gaps):.1e} bit per channel use in sum, with {np.mean(grants):.3f} grants on a subchannel.",
        min(gaps) >= -ROUNDING and max(gaps) <= SLACK and max(misses) < 1e-9 and max(grants) <= 2,
    )


@work("aggarwal")
def lemmas(report: Report) -> None:
    report.say("Lemmas 2 and 5")
    draws = 5 if report.quick else DRAWS
    full = [measure_gaps(draws, snr_db) for snr_db in SNRS_DB]
    bounds, gaps = np.mean(full, axis=2).T / SUBCHANNELS
    report.table(
        "Fig. 6: DSRA's mean distance from the optimum with sharing, at tolerance 0, in bit per channel use",
        ["SNR (dB)", "bound (45)", "actual", "shares"],
        [
            [str(snr_db), float(bound), float(gap), float(np.mean(each.bound > 0))]
            for snr_db, bound, gap, each in zip(SNRS_DB, bounds, gaps, full, strict=True)
        ],
    )
    with report.figure("fig6-bound", "Fig. 6, lower plot: 16 users, pilot SNR -10 dB") as axes:
        axes.semilogy(SNRS_DB, bounds, "o-", label="bound (45)")
        axes.semilogy(SNRS_DB, gaps, "x:", label="actual gap to CSRA")
        axes.set(xlabel="SNR (dB)", ylabel="mean gap per subchannel (bit per channel use)")
    check_lemma_5(report, full, measure_gaps(min(draws, 200), 10, small=True))
    check_lemma_2(report, draws)
