"""Wong's dissertation, chapter 3: ergodic, instantaneous and constant power, with perfect CSI."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ofdma_baselines.policies.ergodic.wong import offline_optimum
from ofdma_baselines.solvers.imperfect_csi.slot_rules import SlotRule
from ofdma_bench.reproduce.report import Report, work
from ofdma_bench.reproduce.wong import slots
from ofdma_bench.reproduce.wong.slots import SNRS_DB, percents
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import Scenario, make_scenario

SCHEDULERS = ("ergodic", "instantaneous", "constant power")


class Case(NamedTuple):
    link: str
    rates: str
    region: str
    users: str


CASES = (Case("shannon", "continuous", "3.12", "3.14"), Case("staircase", "discrete", "3.15", "3.16"))


class Comparison(NamedTuple):
    rates: Floats  # [scheduler, user], bit/s/Hz
    values: Floats  # [scheduler], the weighted rate, with weights that sum to 1
    powers: Floats  # [user], the ergodic scheduler's watts by the integral
    spent: float  # its total on the draws
    fair: bool  # whether it keeps the budget in the long run


def compare(scenario: Scenario, gain: Floats, weights: Floats) -> Comparison:
    """The three schedulers on the same draws."""
    point = offline_optimum(make_scenario(scenario, class_weights=weights))
    solved = slots.instantaneous(SlotRule(scenario), gain, 0 * gain, point.weights)
    schedules = slots.ergodic(scenario, gain, point), solved.schedule, slots.constant_power(scenario, gain, weights)
    rates = np.array([schedule.per_user(schedule.rate, scenario.users) for schedule in schedules])
    values, spent = rates @ point.weights, float(schedules[0].power.mean())
    # A finite sample misses the budget by a little, which would swamp the gain at high SNR. Charge for it.
    values[0] += point.price * (scenario.nominal_power - spent)
    # At a wrong price the charged value is an upper bound, which would win every comparison.
    mean = slots.ergodic(scenario, slots.even_gains(scenario, 2**14), point).power.mean()
    size, fair = scenario.subchannels, abs(mean / scenario.nominal_power - 1) < 0.01
    return Comparison(rates, values / point.weights.sum(), point.powers * size, spent * size, fair)


def two_users(report: Report, case: Case, draws: int) -> Floats:
    """The rate regions. Returns the weighted rates, `[SNR, weights, scheduler]`."""
    pairs, results = slots.weight_pairs(report.quick), {}
    for snr_db in SNRS_DB:
        report.say(f"Fig. {case.region}, {snr_db} dB")
        scenario = slots.known(snr_db, case.link)
        gain = slots.sample(scenario, draws).true
        results[snr_db] = [compare(scenario, gain, weights) for weights in pairs]
    rates, values, powers, spent, fair = (
        np.array([[getattr(each, field) for each in row] for row in results.values()]) for field in Comparison._fields
    )
    with report.figure(f"fig-{case.region}", f"Fig. {case.region}: rate regions, {case.rates} rates") as axes:
        by_snr = zip(SNRS_DB, rates.swapaxes(1, 2), strict=True)
        slots.draw_regions(axes, {snr: dict(zip(SCHEDULERS, curves, strict=True)) for snr, curves in by_snr})
    if case.link == "shannon":
        power_split(report, pairs[:, 0], powers, spent)
    gain = values[..., 0] / values[..., 1] - 1
    report.claim(
        f"Fig. {case.region}",
        f"With {case.rates} rates, ergodic beats instantaneous, which beats constant power.",
        f"at 5, 10 and 15 dB, ergodic is {percents(gain.mean(axis=1))} above instantaneous and "
        f"{percents((values[..., 0] / values[..., 2] - 1).mean(axis=1))} above constant power",
        (np.diff(values) < 0).all() and fair.all(),
    )
    middle, ends = gain[:, len(pairs) // 2], gain[:, [0, -1]].mean(axis=1)
    report.claim(
        f"Fig. {case.region}",
        "The ergodic gain is larger at low SNR and with unequal weights.",
        f"{percents(middle)} with equal weights, {percents(ends)} with all weight on one user",
        (np.diff(gain.mean(axis=1)) < 0).all() and (ends > middle).all() and fair.all(),
    )
    return values


def power_split(report: Report, first_weight: Floats, powers: Floats, spent: Floats) -> None:
    with report.figure("fig-3.13", "Fig. 3.13: the ergodic scheduler's mean power") as axes:
        for colour, snr_db in enumerate(SNRS_DB):
            for user, style in enumerate(("-", "--")):
                label = f"user {user + 1}, {snr_db} dB"
                axes.plot(first_weight, powers[colour, :, user], style, color=f"C{colour}", label=label)
        axes.plot(first_weight, powers.sum(axis=2).T, "k:")
        axes.set(xlabel="weight of user 1", ylabel="watts")
    by_integral, on_draws = abs(powers.sum(axis=2) - 1).max(), abs(spent - 1).max()
    report.claim(
        "Fig. 3.13",
        "The two users' mean powers add up to the budget.",
        f"to within {by_integral:.0e} by the integral, and {on_draws:.1%} on the draws",
        by_integral < 1e-5 and on_draws < 0.03,
    )


def many_users(report: Report, case: Case, counts: tuple[int, ...], frames: int, size: int) -> None:
    """Sum rates for these numbers of users, over frames of `size` slots that each have their own random weights."""
    rng = np.random.default_rng(0)
    weights = {users: rng.uniform(size=(frames, users)) for users in counts}
    sums, gains = np.zeros((len(SNRS_DB), len(counts), 3)), np.zeros((len(SNRS_DB), len(counts)))
    fair = np.zeros(gains.shape, bool)
    for i, snr_db in enumerate(SNRS_DB):
        report.say(f"Fig. {case.users}, {snr_db} dB")
        for j, users in enumerate(counts):
            scenario = slots.known(snr_db, case.link, users)
            draws = np.split(slots.sample(scenario, frames * size).true, frames)
            results = [compare(scenario, *frame) for frame in zip(draws, weights[users], strict=True)]
            sums[i, j] = np.mean([each.rates.sum(axis=1) for each in results], axis=0)
            gains[i, j] = np.mean([each.values[0] / each.values[1] - 1 for each in results])
            fair[i, j] = all(each.fair for each in results)
    with report.figure(f"fig-{case.users}", f"Fig. {case.users}: sum rate, {case.rates} rates") as axes:
        for (i, k), _ in np.ndenumerate(sums[:, 0]):
            label = f"{SCHEDULERS[k]}, {SNRS_DB[i]} dB"
            axes.plot(counts, sums[i, :, k], ("o-", "x--", "s:")[k], color=f"C{i}", mfc="none", label=label)
        axes.set(xlabel="users", ylabel="bit/s/Hz", xticks=counts, xlim=(0, 1.7 * counts[-1]))
    report.claim(
        f"Fig. {case.users}",
        "The sum rate grows with the number of users, and the ergodic gain shrinks.",
        f"at 5 dB, from {counts[0]} to {counts[-1]} users, {sums[0, 0, 0]:.2f} to {sums[0, -1, 0]:.2f} bit/s/Hz, "
        f"with gains of {percents(gains[0])}",
        (np.diff(sums[..., 0]) > 0).all() and (gains[:, -1] < gains[:, 0]).all() and fair.all(),
    )


def rate_levels(report: Report, continuous: Floats, discrete: Floats) -> None:
    """From the weighted rates `[SNR, weights, scheduler]`."""
    leads = [(values[..., :1] / values[..., 1:] - 1).mean(axis=(0, 1)) for values in (continuous, discrete)]
    report.claim(
        "Section 3.4.2",
        "The ergodic lead over instantaneous and over constant power is much larger with discrete rates.",
        f"{percents(leads[1])} against {percents(leads[0])} with continuous rates",
        (leads[1] > 2 * leads[0]).all(),
    )
    rates = np.hstack([continuous.mean(axis=1), discrete.mean(axis=1)])
    report.table(
        "Table 3.4: weighted rate in bit/s/Hz, with weights that sum to 1",
        ["rates", "scheduler", *(f"{snr_db} dB" for snr_db in SNRS_DB)],
        [[case.rates, name, *row] for (case, name), row in zip(product(CASES, SCHEDULERS), rates.T, strict=True)],
        "Means over the weights.",
    )
    high, medium, low = rates[:, :3], rates[:, 3:5], rates[:, 5]
    steps = np.column_stack([high.min(axis=1) - medium.max(axis=1), medium.min(axis=1) - low])
    report.claim(
        "Table 3.4",
        "Rates are high if continuous, medium if discrete, and low if discrete at constant power.",
        "at 10 dB, " + ", ".join(f"{rate:.2f}" for rate in rates[1]) + " bit/s/Hz",
        (steps.min(axis=1) > np.maximum(np.ptp(high, axis=1), np.ptp(medium, axis=1))).all(),
    )
    lost = 1 - high[:, 2] / high[:, 1]
    report.claim(
        "Section 3.2.7",
        "Constant power does about as well as water-filling, above all at high SNR.",
        f"{percents(lost)} below it at 5, 10 and 15 dB",
        (np.diff(lost) < 0).all() and abs(lost[-1]) < 0.01,
    )


@work("wong")
def perfect_csi(report: Report) -> None:
    """Figs. 3.12 to 3.16, and Table 3.4."""
    values = []
    for case in CASES:
        values.append(two_users(report, case, 30 if report.quick else 1500))
        many_users(report, case, *(((2, 6), 1, 30) if report.quick else ((2, 4, 8, 16), 12, 80)))
    rate_levels(report, *values)
