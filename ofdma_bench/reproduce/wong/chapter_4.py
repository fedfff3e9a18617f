"""Wong's dissertation, chapter 4: scheduling on a predicted channel."""

import numpy as np

from ofdma_baselines.solvers.imperfect_csi.slot_rules import (
    ExpectedCapacity,
    GammaCapacity,
    Naive,
    SlotRule,
    StaircaseBits,
)
from ofdma_bench.reproduce.report import Report, work
from ofdma_bench.reproduce.wong import slots
from ofdma_bench.reproduce.wong.slots import SNRS_DB, Sample, Schedule, percents
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import BER_DECAY, BER_SCALE, Scenario, StaircaseLink

QAM = StaircaseLink()
EQUAL = np.full(2, 0.5)


def solve(rule: type[SlotRule], scenario: Scenario, draws: Sample, weights: Floats) -> Schedule:
    """`SlotRule` itself stands for perfect CSI."""
    gain = draws.true if rule is SlotRule else draws.reported
    return slots.instantaneous(rule(scenario), gain, draws.variance, weights).schedule


def sweep(
    rules: dict[str, type[SlotRule]], scenario: Scenario, draws: Sample, pairs: Floats
) -> dict[str, list[Schedule]]:
    """Each rule at each pair of weights."""
    return {name: [solve(rule, scenario, draws, weights) for weights in pairs] for name, rule in rules.items()}


def capacity(schedule: Schedule, draws: Sample) -> Floats:
    return schedule.per_user(np.log2(1 + schedule.snr(draws.true)), 2)


def sent_bits(schedule: Schedule) -> Floats:
    return np.array(QAM.bits)[schedule.mcs] * (schedule.user >= 0)


def continuous(report: Report, size: int) -> None:
    """Fig. 4.5."""
    pairs, regions, gamma = slots.weight_pairs(report.quick), {}, []
    rules = {"perfect CSI": SlotRule, "expected capacity": ExpectedCapacity, "naive": Naive}
    for snr_db in SNRS_DB:
        report.say(f"Fig. 4.5, {snr_db} dB")
        scenario = slots.predicted(snr_db, "shannon")
        draws = slots.sample(scenario, size)
        solved = sweep(rules, scenario, draws, pairs)
        regions[snr_db] = {name: np.array([capacity(each, draws) for each in row]) for name, row in solved.items()}
        exact, rough = solved["expected capacity"][len(pairs) // 2], solve(GammaCapacity, scenario, draws, EQUAL)
        gamma.append(
            [
                np.mean((rough.power - exact.power) ** 2) / np.mean(exact.power**2),
                1 - rough.rate.sum() / exact.rate.sum(),
            ]
        )
    with report.figure("fig-4.5", "Fig. 4.5: rate regions with a predicted channel, continuous rates") as axes:
        slots.draw_regions(axes, regions)
    values = np.array([[(rates * pairs).sum() for rates in curves.values()] for curves in regions.values()])
    loss, naive = 1 - values[:, 1] / values[:, 0], 1 - values[:, 2] / values[:, 1]
    report.claim(
        "Fig. 4.5",
        "With continuous rates, prediction comes close to perfect CSI.",
        f"{percents(loss)} below it at 5, 10 and 15 dB",
        0 < loss.min() <= loss.max() < 0.05,
    )
    report.claim(
        "Fig. 4.5",
        "Water-filling on the estimate does about as well as the expected-capacity dual.",
        f"{percents(naive)} below it",
        abs(naive).max() < 0.01,
    )
    error, lost = np.max(gamma, axis=0)
    report.claim(
        "Section 4.3.3",
        "The gamma approximation's powers have a normalised mean squared error near 5e-5.",
        f"at most {error:.1e} on the scheduled powers, which costs {lost:.0e} of the expected rate",
        error < 1.5e-4,
    )


def discrete(report: Report, size: int) -> None:
    """Fig. 4.6. The text's rule chooses by (4.31), and the rate that it allocates is that of the level sent (4.39)."""
    pairs, regions, losses = slots.weight_pairs(report.quick), {}, []
    rules = {"perfect CSI": SlotRule, "average BER": StaircaseBits, "naive": Naive}
    thresholds = QAM.staircase().thresholds
    for snr_db in SNRS_DB:
        report.say(f"Fig. 4.6, {snr_db} dB")
        scenario = slots.predicted(snr_db, "staircase")
        draws = slots.sample(scenario, size)
        solved = sweep(rules, scenario, draws, pairs)
        regions[snr_db] = {
            name: np.array([each.per_user(sent_bits(each), 2) for each in row]) for name, row in solved.items()
        }
        perfect, *others = (row[len(pairs) // 2] for row in solved.values())
        counts = []
        for schedule in others:
            snr, sent = schedule.snr(draws.true), sent_bits(schedule)
            reached = np.append(0, QAM.bits)[np.searchsorted(thresholds, snr, side="right")]
            counts.append([sent.sum(), reached.sum(), (sent * (snr >= thresholds[schedule.mcs])).sum()])
        losses.append(1 - np.array(counts) / sent_bits(perfect).sum())
    with report.figure("fig-4.6", "Fig. 4.6: rate regions with a predicted channel, bits sent") as axes:
        slots.draw_regions(axes, regions)
    by_rule = np.swapaxes(losses, 0, 1)
    report.table(
        "Fig. 4.6: per cent of the perfect-CSI sum rate that is lost, at equal weights",
        ["scheduler", "SNR", "bits sent", "staircase (4.25)", "bits delivered"],
        [
            [name, f"{snr_db} dB", *(100 * row)]
            for name, rows in zip(("average BER", "naive"), by_rule, strict=True)
            for snr_db, row in zip(SNRS_DB, rows, strict=True)
        ],
        "The text has the naive scheduler close to perfect CSI, so it counts bits sent. Scores count bits delivered.",
    )
    robust, naive = by_rule[..., 0]
    report.claim(
        "Fig. 4.6",
        "The average-BER dual loses about 8% of the sum rate of perfect CSI.",
        f"{percents(robust)} of the bits sent at 5, 10 and 15 dB, a mean of {robust.mean():.1%}",
        abs(robust.mean() - 0.08) < 0.03,
    )
    report.claim(
        "Fig. 4.6",
        "The naive scheduler sends almost as many bits as with perfect CSI, and more than the robust one.",
        f"{percents(naive)} below perfect CSI",
        (naive < robust).all() and abs(naive).max() < 0.08,
    )


def error_counts(schedule: Schedule, draws: Sample) -> Floats:
    """`[3, subchannel]`: bits sent, bit errors on the true channel, and their mean over the prediction error (4.11).

    That mean is a quadrature over the error's two parts. Draws alone would leave a subcarrier's BER unsure by 2%.
    """
    bits = sent_bits(schedule)
    decay = BER_DECAY / np.maximum(2**bits - 1, 1)
    known, unknown = decay * schedule.snr(draws.reported), decay * schedule.snr(draws.variance)
    along, across = 0 * known, 0 * known
    for node, weight in zip(*np.polynomial.hermite.hermgauss(24), strict=True):
        along += weight * np.exp(-((np.sqrt(known) + node * np.sqrt(unknown)) ** 2))
        across += weight * np.exp(-unknown * node**2)
    true, mean = BER_SCALE * np.exp(-decay * schedule.snr(draws.true)), BER_SCALE * along * across / np.pi
    return np.array([bits, bits * true, bits * mean]).sum(axis=1)


def bit_errors(report: Report, size: int) -> None:
    """Figs. 4.7 and 4.8, and the error rates of Table 4.1."""
    rules = {"average BER": StaircaseBits, "naive": Naive}
    counts, variance = np.zeros((len(SNRS_DB), len(rules), 3, 33)), []
    for i, snr_db in enumerate(SNRS_DB):
        report.say(f"Fig. 4.7, {snr_db} dB")
        scenario = slots.predicted(snr_db, "staircase")
        for first in range(0, size, 5000):
            draws = slots.sample(scenario, min(size - first, 5000), first)
            counts[i] += [error_counts(solve(rule, scenario, draws, EQUAL), draws) for rule in rules.values()]
        variance.append(draws.variance[0, 0] / scenario.typical_gain)
    ber, band = counts[:, :, 2] / counts[:, :, 0], counts[:, :, 1].sum(axis=2) / counts[:, :, 0].sum(axis=2)
    with report.figure("fig-4.7", "Figs. 4.7 and 4.8: bit error rate and prediction error", 2) as (left, right):
        for i, snr_db in enumerate(SNRS_DB):
            for name, style, curve in zip(rules, ("-", "--"), ber[i], strict=True):
                left.plot(1e3 * curve, style, color=f"C{i}", label=f"{name}, {snr_db} dB")
            right.plot(variance[i], label=f"{snr_db} dB")
        left.set(xlabel="subcarrier", ylabel="mean BER x 1,000")
        right.set(xlabel="subcarrier", ylabel="error variance / mean gain")
    over = ber / QAM.max_ber - 1
    report.claim(
        "Fig. 4.7",
        "The average-BER dual is within 2% of the BER limit.",
        f"within {abs(over[:, 0]).max():.0e} on every subcarrier, averaged over the prediction error; on the true "
        f"channel, off by {percents(band[:, 0] / QAM.max_ber - 1)} over the band",
        abs(over[:, 0]).max() < 0.02 and abs(band[:, 0] / QAM.max_ber - 1).max() < 0.02,
    )
    report.claim(
        "Fig. 4.7",
        "The naive scheduler is 30% to 180% over the limit.",
        f"{over[:, 1].min():.0%} to {over[:, 1].max():.0%} over subcarriers and SNRs",
        over[:, 1].min() > 0.3 and over[:, 1].max() < 1.8,
        known_difference=True,
    )
    report.claim(
        "Table 4.1",
        "The naive scheduler's mean BER is 1.8e-3, at an SNR that is not given.",
        ", ".join(f"{value:.2e}" for value in band[:, 1]) + " at 5, 10 and 15 dB",
        band[:, 1].min() < 1.8e-3 < band[:, 1].max(),
    )
    likeness = [np.corrcoef(*pair)[0, 1] for pair in zip(ber[:, 1], variance, strict=True)]
    report.claim(
        "Fig. 4.8",
        "The naive scheduler's BER has the shape of the prediction error variance.",
        "correlations over the subcarriers of " + ", ".join(f"{value:.2f}" for value in likeness),
        min(likeness) > 0.8,
    )


@work("wong")
def partial_csi(report: Report) -> None:
    """Figs. 4.5 to 4.8."""
    continuous(report, 20 if report.quick else 500)
    discrete(report, 20 if report.quick else 1000)
    bit_errors(report, 100 if report.quick else 30_000)
