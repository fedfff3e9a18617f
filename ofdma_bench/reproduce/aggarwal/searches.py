"""Aggarwal et al., Fig. 8: bisection against the golden-section and subgradient searches for the price of power."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ofdma_baselines.solvers.goodput.kernels import revalue
from ofdma_baselines.solvers.goodput.optimum import capacity_slot, undominated
from ofdma_baselines.solvers.goodput.sra import Sra
from ofdma_bench.reproduce.aggarwal.draws import Draw, realisations, setting
from ofdma_bench.reproduce.report import Report, work
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import LN2, ShannonCurve

UPDATES = 20
# After each update of the price: the estimate of it, and the utility that stopping there would give.
Search = Iterator[tuple[float, float]]


def effective_snr_slot(gain: Floats, variance: Floats, weights: Floats, power: float) -> Sra:
    """Capacity at the SNR `p gain / (1 + p variance)`, which counts the estimate's error as noise."""
    curve = ShannonCurve(gain, 0.0, float(variance.mean()), math.inf)
    return Sra(curve, undominated(gain, weights, 1), weights, power, 1.000001 * weights.max() * gain.max() / LN2)


def csra(slot: Sra) -> Search:
    for low, high in itertools.islice(slot.bisection(), 1, None):
        yield (low + high) / 2, slot.csra(slot.between(low, high)).value


def dsra(slot: Sra) -> Search:
    for low, high in itertools.islice(slot.bisection(), 1, None):
        yield (low + high) / 2, slot.worth(slot.dsra(slot.between(low, high), high - low))


def _stop_at(slot: Sra, price: float, fill: bool = False) -> tuple[float, float]:
    """The choice at one price. Its power is scaled down to the budget, and with `fill` also up to it."""
    choice, value, spent, _ = slot.at(price)
    if spent > slot.budget or (fill and spent):
        value = slot.worth(revalue(slot.curve, choice, choice.powers * slot.budget / spent))
    return price, value


def _golden_prices(slot: Sra) -> Iterator[float]:
    """The middles of ever narrower ranges that hold the dual's minimum, found from its values alone."""
    low, high, ratio = slot.min_price, slot.max_price, (math.sqrt(5) - 1) / 2
    left, right = high - ratio * (high - low), low + ratio * (high - low)
    while True:
        yield (low + high) / 2
        if slot.at(left).dual <= slot.at(right).dual:
            high, right, left = right, left, right - ratio * (right - low)
        else:
            low, left, right = left, right, left + ratio * (high - left)


def golden_section(slot: Sra) -> Search:
    """The paper's rival, which has a new estimate only after every second update."""
    for before, after in itertools.pairwise(_golden_prices(slot)):
        yield _stop_at(slot, before)
        yield _stop_at(slot, after)


def better_golden_section(slot: Sra) -> Search:
    """Not in the paper: each update reuses one value and so narrows the range, and the whole budget is spent."""
    return (_stop_at(slot, price, fill=True) for price in _golden_prices(slot))


def subgradient(slot: Sra) -> Search:
    """The paper's rival: update i adds the excess watts over i, within the range that bisection starts from."""
    price = (slot.min_price + slot.max_price) / 2
    for update in itertools.count(1):
        price = min(max(price + (slot.at(price).spent - slot.budget) / update, slot.min_price), slot.max_price)
        yield _stop_at(slot, price)


def better_subgradient(slot: Sra) -> Search:
    """Not in the paper: steps on the log of the price, relative to the budget, and the whole budget is spent."""
    price = (slot.min_price + slot.max_price) / 2
    for update in itertools.count(1):
        price *= math.exp(min(slot.at(price).spent / slot.budget - 1, 1) / update)
        yield _stop_at(slot, price, fill=True)


PROBLEMS: dict[str, tuple[Callable[[Floats, Floats, Floats, float], Sra], dict[str, Callable[[Sra], Search]]]] = {
    "effective SNR": (
        effective_snr_slot,
        {"CSRA": csra, "golden section": golden_section, "better golden section": better_golden_section},
    ),
    "expected capacity": (
        capacity_slot,
        {"DSRA": dsra, "subgradient": subgradient, "better subgradient": better_subgradient},
    ),
}


def _race(draw: Draw, budget: float) -> dict[str, Floats]:
    """For each search, `[update, 3]`: the price's error, the utility, and the optimum."""
    users, paths = len(draw.gain), {}
    for build, searches in PROBLEMS.values():
        slot = build(draw.gain, draw.variance, np.full(users, LN2 / users), budget)  # nats over users, as in the paper
        exact = slot.narrow(0.0)[0]
        for name, search in searches.items():
            steps = itertools.islice(search(slot), UPDATES)
            paths[name] = np.array([(abs(price - exact.price), value, exact.value) for price, value in steps])
    return paths


def race(draws: int) -> tuple[dict[str, Floats], dict[str, Floats], dict[str, Floats]]:
    """For each search, the means `[update]` of the price's error, of the utility, and of the optimum."""
    scenario, budget = setting(draws)
    races = [_race(draw, budget) for draw in realisations(scenario)]
    error, utility, optimum = (
        {name: np.mean([r[name][:, i] for r in races], 0) for name in races[0]} for i in range(3)
    )
    return error, utility, optimum


@work("aggarwal")
def searches(report: Report) -> None:
    report.say("Fig. 8")
    draws = 2 if report.quick else 100
    error, utility, optimum = race(draws)
    with report.figure("fig8", "Fig. 8: 16 users, SNR 10 dB, pilot SNR -10 dB", 2) as (left, right):
        for problem, (_, names) in PROBLEMS.items():
            for name, style in zip(names, ("o-", "x--", "+:"), strict=True):
                label = f"{name} ({problem})"
                left.semilogy(range(1, UPDATES + 1), error[name], style, label=label, markersize=4)
                right.plot(range(1, UPDATES + 1), utility[name], style, label=label, markersize=4)
        left.set(xlabel="updates of the price", ylabel="mean error of the price", xticks=range(0, UPDATES + 1, 5))
        right.set(xlabel="updates of the price", ylabel="sum of utility (nat / users)", xticks=range(0, UPDATES + 1, 5))
    shown = (1, 2, 3, 9, 10, UPDATES)
    report.table(
        f"Fig. 8: mean error of the price after some updates, over {draws} draws",
        ["search", *map(str, shown)],
        [[name, *(float(error[name][i - 1]) for i in shown)] for name in error],
    )
    report.table(
        "Fig. 8: utility as a part of the optimum",
        ["search", *map(str, shown)],
        [[name, *(float(utility[name][i - 1] / optimum[name][0]) for i in shown)] for name in utility],
        "A rival sends its choice at the current price, cut to the budget if it is over. "
        "The subgradient's steps are far too long, so it swings between the ends of the range. "
        "The better rivals are not in the paper. They narrow the price faster, and always spend the whole budget.",
    )
    check_race(report, error, utility, optimum)


def check_race(report: Report, error: dict[str, Floats], utility: dict[str, Floats], best: dict[str, Floats]) -> None:
    for ours, rival in (("CSRA", "golden section"), ("DSRA", "subgradient")):
        names = (ours, rival, f"better {rival}")
        errors = [error[name][-1] for name in names]
        report.claim(
            "Fig. 8",
            f"The price converges much faster in {ours} than by {rival}.",
            "an error of {:.1e} against {:.1e} ({:.1e} for the better one) after {} updates.".format(*errors, UPDATES),
            10 * errors[0] <= errors[1],
        )
        early = [utility[name][:3].mean() / best[name][0] for name in names]
        report.claim(
            "Fig. 8",
            f"In the first few updates {ours} has a much higher utility than {rival}.",
            "{:.0%} of the optimum against {:.0%} ({:.0%} for the better one), over the first three.".format(*early),
            1.1 * early[1] <= early[0] <= 1 + 1e-6,
        )
