"""Wang and Giannakis, Figs. 3 to 5: the stochastic dual scheduler, its rivals, and noisy CSI. Rates are in kbit/s."""

import functools
from typing import Any

import numpy as np

from ofdma_baselines import hindsight_bound, make_policy
from ofdma_baselines.bounds.ergodic_prices import Prices, ergodic_prices
from ofdma_baselines.policies.ergodic.wang_giannakis import ADDITIVE_STEP
from ofdma_baselines.regions import RateRegion, rate_region
from ofdma_bench.reproduce.report import Report, work
from ofdma_bench.reproduce.wang_giannakis.regions import boundary_weights
from ofdma_bench.reproduce.wang_giannakis.runs import DUAL, GRADIENT, GREEDY, Run, printed, setting, settled, simulate
from ofdma_bench.run.playing import play
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import Draws
from ofdma_env.api.scenarios import Scenario
from ofdma_env.api.simulation import Channel

SLOTS = 24_000  # at this step the price of power takes thousands of slots to settle
MINIMUM = 50.0
FREE, GUARANTEED = "best effort", "50 kbit/s each"
TRAFFIC = {FREE: 0.0, GUARANTEED: MINIMUM}
NOISE_VARIANCES = (0.0, 0.02019, 0.2019, 2.019)  # the paper's text gives only the last
FAN = np.column_stack([np.ones(81), np.geomspace(1e-3, 1e3, 81)])  # weights, [direction, user]


def _slots(report: Report) -> int:
    return 100 if report.quick else SLOTS


def _pair(values: Floats) -> str:
    return f"({values[0]:.1f}, {values[1]:.1f})"


@work("wang-giannakis")
def theorem_1(report: Report) -> None:
    report.say("Theorem 1")
    check_one_user_each(report, make_policy("ergodic-dual"), setting(_slots(report) // 2))


def check_one_user_each(report: Report, policy: Any, scenario: Scenario) -> None:
    played, bound = play(policy, scenario, 0), hindsight_bound(scenario, 0).rate
    report.claim(
        "Theorem 1",
        "Fixed prices and one user on each subchannel reach the best utility that sharing in time allows.",
        f"a log utility of {np.log(played.rates / 1e3).sum():.3f}, where none is above {2 * np.log(bound / 1e3):.3f}",
        not played.time_sharing and played.equivalent_rate > 0.98 * bound,
    )


@work("wang-giannakis")
def figures_3_and_4(report: Report) -> None:
    runs: dict[str, dict[str, Run]] = {}
    best, seeds = {}, 1 if report.quick else 2
    for traffic, minimum in TRAFFIC.items():
        report.say(f"Fig. 3: {traffic}")
        scenario = setting(_slots(report), minimum)
        runs[traffic] = {
            name: simulate(functools.partial(printed, name), scenario, 1 if name == GRADIENT else seeds)
            for name in (DUAL, GREEDY, GRADIENT)
        }
        offline = ergodic_prices(scenario)
        best[traffic] = offline.rates / 1e3
        check_convergence(report, traffic, runs[traffic][DUAL], runs[traffic][GREEDY], offline)
    _figure_3(report, runs, best)
    report.say("Fig. 4: rate region")
    free, guaranteed = runs.values()
    scenario = setting(_slots(report) // 2)
    region, equal_power = rate_region(scenario, boundary_weights(report.quick)), equal_power_boundary(scenario)
    with report.figure("figure-4", "Fig. 4: rate region, and what the stochastic dual scheme reaches") as axes:
        axes.plot(*region.rates.T / 1e3, "k", label="ergodic rate region")
        axes.plot(*equal_power.T, color="C2", label="region at equal power")
        axes.axline((MINIMUM, 0), (MINIMUM, 1), color="grey", linestyle="--", label="minimum rates")
        axes.axhline(MINIMUM, color="grey", linestyle="--")
        for traffic, marker in zip(TRAFFIC, "os", strict=True):
            axes.plot(*runs[traffic][DUAL].rates(), marker, label=traffic)
        axes.set(xlabel="user 1, kbit/s", ylabel="user 2, kbit/s", xlim=0, ylim=0)
    check_guarantees(report, guaranteed[DUAL], guaranteed[GREEDY])
    check_gradient(report, free[GRADIENT], guaranteed[GRADIENT], best[FREE], equal_power)
    check_boundary(report, free[DUAL], guaranteed[DUAL], region)


def _figure_3(report: Report, runs: dict[str, dict[str, Run]], best: dict[str, Floats]) -> None:
    with report.figure("figure-3", "Fig. 3: learning curves (user 1 above, user 2 below)", 2) as panels:
        for axes, traffic in zip(panels, TRAFFIC, strict=True):
            for (name, run), colour, width in zip(runs[traffic].items(), ("C9", "C1", "C2"), (0.2, 1, 1), strict=True):
                first, second = run.estimate[0].T
                axes.plot(first, color=colour, linewidth=width, label=name)
                axes.plot(second, color=colour, linewidth=width)
            axes.hlines(best[traffic], 0, first.size, "k", "dotted", label="optimum")
            axes.set(title=traffic, xlabel="slot", ylabel="estimated mean rate, kbit/s", ylim=(20, 120))
    rows: list[list[Any]] = []
    for traffic in TRAFFIC:
        rows.append([traffic, "optimum", *best[traffic].tolist(), float(np.log(best[traffic]).sum()), None, None])
        for name, run in runs[traffic].items():
            utility = float(np.log(run.rates()).sum())
            rows.append([traffic, name, *run.rates().tolist(), utility, run.settling(), 100 * run.variation()])
    report.table(
        "Fig. 3: mean rates over the second half of the runs, kbit/s",
        ["traffic", "scheme", "user 1", "user 2", "log utility", "slots to settle", "variation, %"],
        rows,
        f"Every scheme has the step {ADDITIVE_STEP}. The paper gives no step, and its text gives no rates.",
    )


def check_convergence(report: Report, traffic: str, dual: Run, greedy: Run, offline: Prices) -> None:
    best = offline.rates / 1e3
    report.claim(
        f"Fig. 3, {traffic}",
        "The stochastic dual and greedy primal-dual schemes reach the same, optimal rates.",
        f"{_pair(dual.rates())} and {_pair(greedy.rates())} kbit/s, and the optimum is {_pair(best)}",
        np.allclose([dual.rates(), greedy.rates()], best, rtol=0.03),
    )
    ours = np.append(settled(dual.weights), settled(dual.power_price))
    theirs = np.append(offline.weights, offline.power)
    ratios = np.array([ours[1:] / ours[0], theirs[1:] / theirs[0]])
    report.claim(
        f"Theorem 2, {traffic}",
        "The stochastic prices settle at those of Algorithm 1.",
        "user 2's and power's are {:.2f} and {:.2f} times user 1's, against {:.2f} and {:.2f}".format(*ratios.flat),
        np.allclose(ratios[0], ratios[1], rtol=0.03),
    )
    report.claim(
        f"Fig. 3, {traffic}",
        "The stochastic dual scheme settles sooner than greedy primal-dual, and then varies more.",
        " against ".join(f"{run.settling()} slots and {run.variation():.1%}" for run in (dual, greedy)),
        dual.settling() < 0.9 * greedy.settling() and dual.variation() > 1.1 * greedy.variation(),
    )


def check_guarantees(report: Report, dual: Run, greedy: Run) -> None:
    least = min(dual.rates().min(), greedy.rates().min())
    report.claim(
        f"Fig. 3, {GUARANTEED}",
        "The stochastic dual and greedy primal-dual schemes meet both minimum rates.",
        f"the lowest of the four rates is {least:.1f} kbit/s",
        least >= 0.98 * MINIMUM,
    )
    pinned = np.isclose(dual.estimate[..., 1], MINIMUM).mean()
    report.claim(
        f"Fig. 3, {GUARANTEED}",
        "The rate that user 2's price asks for sits at 50 kbit/s from the start.",
        f"it does in {pinned:.1%} of the slots",
        pinned > 0.98,
    )


def equal_power_boundary(scenario: Scenario) -> Floats:
    """`[direction, user]` for the weights `FAN`, on the episode of seed 0."""
    gain = np.concatenate(list(Channel(scenario, Draws([0])).true_blocks()))[:, 0, :, 0]
    rate = np.log2(1 + gain * scenario.nominal_power) * scenario.subchannel_bandwidth / 1e3
    first, second = rate[:, 0], rate[:, 1]
    wins = (one * first >= two * second for one, two in FAN)
    return np.array([(first[won].sum(), second[~won].sum()) for won in wins]) / len(rate)


def check_gradient(report: Report, free: Run, guaranteed: Run, optimum: Floats, equal_power: Floats) -> None:
    planes = (equal_power * FAN).sum(axis=1)
    # A rival that did badly for some other reason would pass, were it not held to the best that equal power can do.
    reach = [(FAN @ run.rates() / planes).max() for run in (free, guaranteed)]
    report.claim(
        f"Fig. 3, {FREE}",
        "Held to equal power, gradient scheduling ends below the optimum for both users.",
        f"{_pair(free.rates())} against {_pair(optimum)} kbit/s, and {reach[0]:.1%} of what equal power can reach",
        (free.rates() < 0.98 * optimum).all() and abs(reach[0] - 1) < 0.02,
    )
    most = (planes / FAN.sum(axis=1)).min()  # no common rate can pass any of the planes
    report.claim(
        f"Fig. 3, {GUARANTEED}",
        "Gradient scheduling misses the minimum rates, which equal power cannot reach.",
        f"it gets {_pair(guaranteed.rates())} kbit/s, and equal power can give both users at most {most:.1f}",
        guaranteed.rates().min() < 0.98 * MINIMUM and most < MINIMUM and abs(reach[1] - 1) < 0.02,
    )


def check_boundary(report: Report, free: Run, guaranteed: Run, region: RateRegion) -> None:
    points, boundary = np.array([free.rates(), guaranteed.rates()]), region.rates / 1e3
    reach = (points @ region.weights.T / (region.bounds / 1e3)).max(axis=1)
    report.claim(
        "Fig. 4",
        "The rates reached lie on the region's boundary.",
        f"they are {reach[0]:.1%} and {reach[1]:.1%} of the way to it",
        abs(reach - 1).max() < 0.02,
    )
    corner = np.array([np.interp(MINIMUM, boundary[:, 1], boundary[:, 0]), MINIMUM])
    report.claim(
        "Fig. 4",
        "Best effort misses a minimum rate, and the guarantees move it to the nearest point that meets them.",
        f"from {_pair(points[0])} to {_pair(points[1])} kbit/s, and that point is {_pair(corner)}",
        points[0].min() < 0.98 * MINIMUM and np.allclose(points[1], corner, rtol=0.03),
    )


@work("wang-giannakis")
def figure_5(report: Report) -> None:
    report.say("Fig. 5: noisy CSI")
    scenarios = [setting(_slots(report), csi={"kind": "noisy", "noise_variance": each}) for each in NOISE_VARIANCES]
    runs = [simulate(functools.partial(printed, DUAL), scenario, 1) for scenario in scenarios]
    with report.figure("figure-5", "Fig. 5: rate prices under noisy CSI", 2) as panels:
        for user, axes in enumerate(panels):
            for variance, run in zip(NOISE_VARIANCES, runs, strict=True):
                axes.plot(run.weights[0, :, user], linewidth=0.3, label=f"noise variance {variance:g}")
            axes.set(title=f"user {user + 1}", xlabel="slot", ylabel="price per bit per channel use", ylim=0)
    loss = 100 * np.array([run.rates() / runs[0].rates() - 1 for run in runs])
    changes = np.hstack([_price_shifts(runs), loss]).tolist()
    report.table(
        "Fig. 5: change from perfect CSI, %",
        ["noise variance", "price 1", "price 2", "delivered rate 1", "delivered rate 2"],
        [[f"{each:g}", *row] for each, row in zip(NOISE_VARIANCES, changes, strict=True)],
        "Noise makes the channel look better than it is, so prices fall while the delivered rates fall too.",
    )
    check_noise(report, runs)


def _price_shifts(runs: list[Run]) -> Floats:
    """`[run, user]`, in percent of the first run's prices."""
    return 100 * np.array([settled(run.weights) / settled(runs[0].weights) - 1 for run in runs])


def check_noise(report: Report, runs: list[Run]) -> None:
    shift = _price_shifts(runs)
    report.claim(
        "Fig. 5",
        "Noisy CSI moves the prices markedly only at the variance 2.019.",
        f"by {_pair(shift[-1])}% there, and by {_pair(shift[-2])}% at a tenth of it",
        abs(shift[:-1]).max() < 10 < abs(shift[-1]).min(),
    )
