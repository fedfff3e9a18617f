"""The duality gaps (3.22) of Wong's dissertation: Tables 3.2, 3.3 and 4.3.

A gap is `dual / primal - 1`. The dual is worked out here from the price alone, so a wrong price or schedule shows.
"""

from typing import NamedTuple

import numpy as np

from ofdma_baselines.policies.ergodic.wong import offline_optimum
from ofdma_baselines.solvers.imperfect_csi.slot_rules import ExpectedCapacity, SlotRule, StaircaseBits
from ofdma_bench.reproduce.report import Cell, Report, work
from ofdma_bench.reproduce.wong import slots
from ofdma_bench.reproduce.wong.slots import SNRS_DB, Sample
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import choose, everyone, idle, rerate, weighted_rate
from ofdma_env.api.scenarios import Scenario, make_scenario

LINKS = {"continuous": "shannon", "discrete": "staircase"}


class Row(NamedTuple):
    """The text's figures at 5, 10 and 15 dB."""

    table: str
    rates: str
    gaps: tuple[float, ...]
    steps: tuple[float, ...] = ()
    rule: type[SlotRule] = SlotRule


ERGODIC = (
    Row("3.2", "continuous", (7.936e-6, 5.462e-6, 5.444e-6)),
    Row("3.3", "discrete", (8.71e-5, 9.51e-5, 5.32e-5)),
)
PER_SLOT = (
    Row("3.2", "continuous", (2.5e-8, 2.3e-8, 1.6e-8), (8.344, 8.333, 8.539)),
    Row("3.3", "discrete", (3.602e-4, 1.038e-4, 3.4e-5), (17.241, 17.2, 17.304)),
    Row("4.3", "continuous", (8.4e-6, 5.68e-6, 4.12e-6), (8.599, 8.501, 8.686), ExpectedCapacity),
    Row("4.3", "discrete", (7.148e-3, 7.707e-4, 5.662e-4), (21.33, 21.15, 21.12), StaircaseBits),
)


def ergodic_gap(scenario: Scenario, weights: Floats) -> float:
    """Of the scheduler whose price comes from the integral, once it is made to keep the budget.

    Continuous powers are scaled (3.17). Discrete ones cannot be, so an overdraft is paid for with silent slots.
    """
    point, gain = offline_optimum(make_scenario(scenario, class_weights=weights)), slots.even_gains(scenario, 2**18)
    schedule, budget = slots.ergodic(scenario, gain, point), scenario.nominal_power
    scale, snr, weight = budget / schedule.power.mean(), schedule.snr(gain), point.weights[:, None]
    if (staircase := scenario.link.staircase()) is None:
        power = np.maximum(weight / (point.price * np.log(2)) - 1 / gain, 0)  # (3.5)
        surplus, rate = weight * np.log2(1 + power * gain) - point.price * power, np.log2(1 + scale * snr)
    else:
        bits, thresholds = staircase.bits[:, None, None], staircase.thresholds[:, None, None]
        surplus = weight * bits - point.price * thresholds / gain  # (3.38)
        rate = min(scale, 1) * (bits * (snr * (1 + 1e-10) >= thresholds)).max(axis=0)
    dual = point.price * budget + surplus.max(axis=(0, 1), initial=0).mean()
    return float(dual / (point.weights @ schedule.per_user(rate, 2)) - 1)


def slot_gaps(rule: SlotRule, draws: Sample, weights: Floats) -> tuple[float, float, float]:
    """Means over the slots: the gap of the text's rule, that of our schedule, and the prices that our search tried.

    The text takes the best options at the price where a line search stops, which is just above or just below the
    optimum: both count equally here. It scales continuous powers into the budget, and prints no such step for discrete
    ones. Those overspend below the optimal price, and their gap is then negative.
    """
    scenario = rule.scenario
    solved = slots.instantaneous(rule, draws.reported, draws.variance, weights)
    curve = rule(*(array.reshape(-1, scenario.subchannels) for array in (draws.reported, draws.variance)))
    options, choice = everyone(2, scenario.subchannels, rule.levels), idle(scenario.subchannels)
    budget, stacked = scenario.budget.powers(2)[0], np.tile(weights, len(solved.prices))
    dual, primal = np.zeros((2, len(solved.prices), 2))
    for slot, prices in enumerate(solved.prices[:, None, None] * [[1 - 1e-6], [1 + 1e-6]]):
        for side, price in enumerate(prices):
            value, spent = choose(curve, options, stacked, price, choice)
            dual[slot, side] = value + price[0] * (budget - spent)
            if not scenario.link.has_mcs and spent > 0:
                choice.powers[:] *= budget / spent
                rerate(curve, choice)
            primal[slot, side] = weighted_rate(choice, stacked)
        options.rows[:] += 2
    ours = (weights[solved.schedule.user] * solved.schedule.rate).sum(axis=1)
    served = (primal > 0).all(axis=1) & (ours > 0)  # a slot with no rate has no relative gap
    printed, kept = dual[served] / primal[served], dual[served].min(axis=1) / ours[served]
    return float(printed.mean() - 1), float(kept.mean() - 1), solved.steps


def _figures(gaps: Floats) -> str:
    return ", ".join(f"{gap:.1e}" for gap in gaps)


def _of_order(gaps: Floats, row: Row) -> bool:
    return bool(abs(gaps).mean() < 3 * np.mean(row.gaps))


def _claim(report: Report, row: Row, name: str, gaps: Floats) -> None:
    statement = f"With {row.rates} rates, the {name} is of order {np.mean(row.gaps):.0e} or less."
    report.claim(f"Table {row.table}", statement, _figures(gaps), _of_order(gaps, row))


def ergodic_gaps(report: Report) -> None:
    cells: list[list[Cell]] = []
    for row in ERGODIC:
        report.say(f"Table {row.table}, ergodic")
        scenarios, pairs = [slots.known(snr, LINKS[row.rates]) for snr in SNRS_DB], slots.weight_pairs(report.quick)
        gaps = np.mean([[ergodic_gap(scenario, weights) for weights in pairs] for scenario in scenarios], axis=1)
        cells += [[row.rates, f"{snr} dB", *rest] for snr, *rest in zip(SNRS_DB, gaps, row.gaps, strict=True)]
        _claim(report, row, "ergodic duality gap", gaps)
    report.table(
        "Tables 3.2 and 3.3: relative duality gap of the ergodic scheduler",
        ["rates", "SNR", "gap", "Wong"],
        cells,
        "Means over the weights, on Sobol points. The exact gap is 0, so all these figures are errors of integration.",
    )


def per_slot_gaps(report: Report, rows: tuple[Row, ...], size: int) -> None:
    """Each pair of weights gets `size` slots of its own, or a third as many with continuous rates."""
    cells: list[list[Cell]] = []
    discrete = []
    for row in rows:
        setting, means = slots.known if row.rule is SlotRule else slots.predicted, []
        count = size if row.rates == "discrete" else size // 3
        for snr_db in SNRS_DB:
            report.say(f"Table {row.table}, {row.rates} rates, {snr_db} dB")
            scenario = setting(snr_db, LINKS[row.rates])
            pairs = enumerate(slots.weight_pairs(report.quick))
            each = [slot_gaps(row.rule(scenario), slots.sample(scenario, count, i * count), pair) for i, pair in pairs]
            means.append(np.mean(each, axis=0))
        printed, ours, steps = np.transpose(means)
        columns = zip(SNRS_DB, printed, row.gaps, ours, steps, row.steps, strict=True)
        cells += [[row.table, row.rates, f"{snr_db} dB", *rest] for snr_db, *rest in columns]
        _claim(report, row, f"mean {'signed ' * (row.rates == 'discrete')}gap of the text's rule in a slot", printed)
        if row.rates == "discrete":
            discrete.append((ours, row))
    report.table(
        "Tables 3.2, 3.3 and 4.3: relative duality gap in a slot, and prices tried",
        ["table", "rates", "SNR", "text's rule", "Wong", "our schedule", "prices tried", "Wong"],
        cells,
        "Means over the weights. Our schedule always keeps the budget, and the text's discrete rule does not.",
    )
    if discrete:
        report.claim(
            "Theorem 3.2.2",
            "The discrete gaps of the tables are those of a schedule that keeps the slot's budget.",
            "; ".join(f"{_figures(gaps)} for Table {row.table}" for gaps, row in discrete),
            all(_of_order(gaps, row) for gaps, row in discrete),
            known_difference=True,
        )


@work("wong")
def duality_gaps(report: Report) -> None:
    """Tables 3.2, 3.3 and 4.3."""
    ergodic_gaps(report)
    per_slot_gaps(report, PER_SLOT, 30 if report.quick else 1500)
