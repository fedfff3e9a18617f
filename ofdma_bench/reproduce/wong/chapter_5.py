"""Wong's dissertation, chapter 5: proportional rates, at 15 dB."""

from itertools import islice

import numpy as np
from scipy.signal import lfilter

from ofdma_baselines.policies.ergodic.linear_proportional import LinearProportional
from ofdma_baselines.policies.ergodic.wong import TEXT_STEP, AdaptiveProportional, offline_optimum
from ofdma_bench.reproduce.report import Report, work
from ofdma_bench.reproduce.wong import slots
from ofdma_bench.run.playing import play, start, steps
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import Scenario, make_scenario

NAME = "OFDMA/Proportional-v0"
METHODS = ("integral", "fixed prices", "adaptive", "rival [46]")
SAME = 0.02  # sum rates that are closer than this count as the same


def adapt(scenario: Scenario, size: int, update: str = "additive") -> Floats:
    """The printed iteration: each slot's two rates in bit/s/Hz, power, two weights and price."""
    policy = AdaptiveProportional(update=update)
    # The text has no store of energy, so the episode is made too long for its store to run out.
    played = steps(policy, start(policy, make_scenario(scenario, slots=10 * size), 0), 0)
    return np.array(
        [
            [*info["rate"] / scenario.bandwidth, info["power"].sum(), *policy.rate_prices, policy.power_price]
            for info, _ in islice(played, size)
        ]
    )


def offline_values(scenario: Scenario) -> Floats:
    """What the columns of `adapt` should tend to."""
    point = offline_optimum(scenario)
    return np.array([*point.rates, 1.0, *point.weights, point.price])


def convergence(report: Report, size: int) -> None:
    """Fig. 5.3, over `size` slots."""
    report.say("Fig. 5.3")
    scenario = make_scenario(NAME, shares=[0.1, 0.9])
    offline, trace = offline_values(scenario), adapt(scenario, size)
    shown = np.column_stack([lfilter([TEXT_STEP], [1, TEXT_STEP - 1], trace[:, :3], axis=0), trace[:, 3:]])
    names = ("rate 1, bit/s/Hz", "rate 2, bit/s/Hz", "power, W", "weight 1", "weight 2", "power price")
    with report.figure("fig-5.3", "Fig. 5.3: the adaptive scheme, and the offline values (dotted)", 3) as panels:
        for i, (name, panel) in enumerate(zip(names, (0, 0, 0, 1, 1, 2), strict=True)):
            panels[panel].plot(shown[:, i], color=f"C{i}", lw=1, label=name)
            panels[panel].axhline(offline[i], color=f"C{i}", ls=":")
            panels[panel].set(xlabel="slot")
    errors = trace[len(trace) // 2 :].mean(axis=0) / offline - 1
    report.claim(
        "Fig. 5.3",
        "The adaptive rates, power and prices converge to the offline ones.",
        f"over the second half, rates and power are within {abs(errors[:3]).max():.1%}, "
        f"and prices within {abs(errors[3:]).max():.1%}",
        abs(errors).max() < 0.03,
    )


def rate_units(report: Report, size: int) -> None:
    """The text gives its steps, but leaves a constant factor out of the rates (footnote 4 of chapter 3)."""
    scenario = make_scenario(NAME, shares=1)
    offline, rows = offline_values(scenario), []
    for unit, update in (("bit/s/Hz", "additive"), ("bits per symbol", "additive-bits")):
        report.say(f"Section 5.4, rates in {unit}")
        late = adapt(scenario, size, update)[size // 2 :]
        rows.append([unit, late[:, :2].sum(axis=1).mean() / offline[:2].sum(), late[:, 2].mean(), late[:, 3].std()])
    report.table(
        "Section 5.4: the printed steps at equal shares, by the unit of the rates",
        ["unit", "sum rate / optimum", "watts", "standard deviation of a weight"],
        rows,
        f"Over the second half of {size:,} slots. Figs. 5.2 and 5.3 use bit/s/Hz.",
    )


def region(report: Report, parts: Floats, size: int) -> None:
    """Fig. 5.2 for these shares of user 1. The adaptive scheme runs for `size` slots."""
    gain = slots.sample(make_scenario(NAME), 4 * size).true
    points = []
    for part in parts:
        report.say(f"Fig. 5.2, share {part:.1f}")
        scenario = make_scenario(NAME, shares=[part, 1 - part], slots=size // 4)
        point, trace = offline_optimum(scenario), adapt(scenario, size)
        schedule, rival = slots.ergodic(scenario, gain, point), play(LinearProportional(), scenario, 0)
        fixed, adaptive = schedule.per_user(schedule.rate, 2), trace[:, :2].mean(axis=0)
        points.append([point.rates, fixed, adaptive, rival.rates / scenario.bandwidth])
    curves = np.swapaxes(points, 0, 1)
    with report.figure("fig-5.2", "Fig. 5.2: rates in the proportions 1:9 to 9:1") as axes:
        slots.draw_regions(axes, {15: dict(zip(METHODS, curves, strict=True))})
    sums = curves.sum(axis=2)
    apart, lost = abs(sums[1:3] / sums[0] - 1).max(axis=1), 1 - sums[3] / sums[0]
    report.claim(
        "Fig. 5.2",
        "The integral, the fixed prices on channel draws and the adaptive scheme give the same rates.",
        f"the sum rates of the last two are within {slots.percents(apart)} of the integral's",
        apart.max() < SAME,
    )
    report.claim(
        "Fig. 5.2",
        "The rival, which works slot by slot, has clearly lower rates.",
        f"its sum rate is {lost.min():.1%} to {lost.max():.1%} below the integral's",
        lost.min() > SAME,
    )
    off = abs(curves[..., 0] / sums - parts).max(axis=1)
    report.claim(
        "Fig. 5.2",
        "All four keep the rates in proportion, the rival to within one subcarrier's part.",
        "user 1's part of the sum is off by at most " + ", ".join(f"{value:.4f}" for value in off),
        off[:3].max() < 0.01 and off[3] < 1 / scenario.subchannels,
    )


@work("wong")
def proportional_rates(report: Report) -> None:
    """Figs. 5.2 and 5.3."""
    region(report, np.linspace(0.1, 0.9, 2 if report.quick else 9), 300 if report.quick else 10_000)
    convergence(report, 300 if report.quick else 40_000)
    rate_units(report, 100 if report.quick else 40_000)
