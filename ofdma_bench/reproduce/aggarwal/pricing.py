"""Aggarwal et al., Fig. 7: the revenue `1 - exp(-w g)` from two classes of users."""

import numpy as np

from ofdma_baselines.solvers.goodput.kernels import revalue
from ofdma_baselines.solvers.goodput.optimum import exponential_slot, goodput_slot
from ofdma_bench.reproduce.aggarwal.draws import Scheduler, dsra, realisations, setting
from ofdma_bench.reproduce.report import Report, work
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import GoodputLink

CURVES = ["all users", "class 1", "class 2", "maximising goodput"]


def revenue(draws: int, weight: float, snr_db: float, pilot_snr_db: float = -10, scheduler: Scheduler = dsra) -> Floats:
    """The mean expected utility of each of `CURVES`, where class 1 has this weight and class 2 has 1."""
    scenario, budget = setting(draws, snr_db, pilot_snr_db=pilot_snr_db)
    half, total = scenario.users // 2, np.zeros(len(CURVES))
    tables, weights = GoodputLink().goodput_tables(scenario.users), np.repeat([weight, 1.0], half)
    for draw in realisations(scenario):
        priced = exponential_slot(draw.gain, draw.variance, weights, budget, tables)
        plain = goodput_slot(draw.gain, draw.variance, np.ones(scenario.users), budget, tables)
        [(best, _)], [(naive, _)] = scheduler(priced), dsra(plain)
        first, second = best.rates[best.rows < half].sum(), best.rates[best.rows >= half].sum()
        total += [first + second, first, second, revalue(priced.curve, naive, naive.powers).rates.sum()]
    return total / draws


@work("aggarwal")
def pricing(report: Report) -> None:
    draws = 1 if report.quick else 80
    weights = [0.25, 0.5, 0.85, 1.0, 1.25, 2.0, 4.0]
    snrs: list[float] = [-20, -10, 0, 10, 20, 30]
    report.say("Fig. 7, weights")
    by_weight = np.array([revenue(draws, weight, 0) for weight in weights])
    report.say("Fig. 7, SNR")
    by_snr = np.array([revenue(draws, 0.85, snr) for snr in snrs])
    panels = [("weight of class 1", weights, by_weight, "SNR 0 dB"), ("SNR (dB)", snrs, by_snr, "weight 0.85")]
    with report.figure("fig7", "Fig. 7: DSRA with the utility 1 - exp(-w g), class 2 at w = 1", 2) as both:
        for axes, (axis, values, earned, fixed) in zip(both, panels, strict=True):
            for label, curve, style in zip(CURVES, earned.T, ("o-", "v-", "^-", "k--"), strict=True):
                axes.plot(values, curve, style, label=label)
            axes.set(xlabel=axis, ylabel="sum of utility", title=fixed)
            rows = [[f"{value:g}", *row] for value, row in zip(values, earned.tolist(), strict=True)]
            report.table(f"Fig. 7: expected utility at {fixed}, over {draws} draws", [axis, *CURVES], rows)
    few = min(draws, 20)
    others = {
        "30 dB, flawless pilots": revenue(draws, 0.85, 30, pilot_snr_db=80),
        **{f"{snr} dB": revenue(few, 0.85, snr) for snr in (50, 70)},
    }
    report.table(
        "Fig. 7: the part of the utility that class 1 earns at weight 0.85, in other settings",
        ["SNR", "part"],
        [[name, float(earned[1] / earned[0])] for name, earned in others.items()],
        f"The last two are over {few} draws.",
    )
    check_weights(report, weights, by_weight)
    check_classes(report, snrs, by_snr)


def check_weights(report: Report, weights: list[float], earned: Floats) -> None:
    part = earned[:, 1] / earned[:, 0]
    report.claim(
        "Fig. 7",
        "The class that pays much more gets nearly everything.",
        f"class 1 earns {part[0]:.1%} of the utility at weight {weights[0]:g}, and {part[-1]:.1%} at {weights[-1]:g}.",
        part[0] < 0.1 and part[-1] > 0.9,
    )
    lead = earned[:, 0] / earned[:, 3] - 1
    others = np.delete(lead, weights.index(1.0))
    report.claim(
        "Fig. 7",
        "Maximising utility earns more than maximising goodput, unless the weights are equal.",
        f"{others.min():.1%} to {others.max():.1%} more, and {lead[weights.index(1.0)]:.1%} at equal weights.",
        others.min() > 1e-3,
    )


def check_classes(report: Report, snrs: list[float], earned: Floats) -> None:
    part = earned[:, 1] / earned[:, 0]
    report.claim(
        "Fig. 7",
        "At weight 0.85 and low SNR, class 1 earns a smaller part than class 2, but a like one.",
        f"{part[0]:.1%} of the utility at {snrs[0]} dB.",
        0.2 < part[0] < 0.5,
    )
    report.claim(
        "Fig. 7",
        "At weight 0.85 and high SNR, class 1 tends to earn nothing.",
        f"{part[-1]:.1%} of the utility at {snrs[-1]} dB.",
        part[-1] < 0.05,
        known_difference=True,
    )
