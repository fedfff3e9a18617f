"""Wang and Giannakis, Fig. 2: the ergodic rate regions of the downlink and the uplink."""

import numpy as np

from ofdma_baselines.regions import RateRegion, rate_region
from ofdma_bench.reproduce.report import Report, work
from ofdma_env.api.basics import Floats
from ofdma_env.api.scenarios import make_scenario

UPLINK_POWERS = ([0.5, 0.5], [0.2, 0.8], [0.8, 0.2])


def boundary_weights(quick: bool) -> Floats:
    """From the first user alone to the second. At this SNR the boundary turns within a factor of 4 in the weights."""
    ratios = np.concatenate([[1e-3], 4 ** np.linspace(-1, 1, 7 if quick else 33), [1e3]])
    return np.vstack([[1, 0], np.column_stack([np.ones(ratios.size), ratios]), [0, 1]])


def _reach(downlink: RateRegion, uplinks: list[RateRegion]) -> Floats:
    """`[uplink, direction]`: how far each region reaches, as a part of the downlink's reach."""
    return np.array([(region.rates * region.weights).sum(axis=1) / downlink.bounds for region in uplinks])


@work("wang-giannakis")
def figure_2(report: Report) -> None:
    report.say("Fig. 2: rate regions")
    scenario = make_scenario("OFDMA/Ergodic-v0", gain_db=8.0, slots=100 if report.quick else 4000)
    weights = boundary_weights(report.quick)
    downlink = rate_region(scenario, weights)
    uplinks = {
        f"uplink, {first} and {second} W": rate_region(
            scenario, weights, budget={"kind": "average-per-user", "power": [first, second]}
        )
        for first, second in UPLINK_POWERS
    }
    reach = _reach(downlink, list(uplinks.values()))
    nearest = [region.rates[point] / 1e3 for region, point in zip(uplinks.values(), reach.argmax(axis=1), strict=True)]
    with report.figure("figure-2", "Fig. 2: ergodic rate regions, both users at 8 dB per watt") as axes:
        axes.plot(*downlink.rates.T / 1e3, "k", label="downlink, 1 W")
        for (name, region), point in zip(uplinks.items(), nearest, strict=True):
            (line,) = axes.plot(*region.rates.T / 1e3, label=name)
            axes.plot(*point, "o", color=line.get_color())
        axes.set(xlabel="user 1, kbit/s", ylabel="user 2, kbit/s", xlim=0, ylim=0)
    report.table(
        "Fig. 2: where each uplink region comes nearest to the downlink's boundary",
        ["region", "user 1, kbit/s", "user 2, kbit/s", "part of the downlink's weighted rate"],
        [
            [name, *point.tolist(), float(part)]
            for name, point, part in zip(uplinks, nearest, reach.max(axis=1), strict=True)
        ],
    )
    check_regions(report, downlink, list(uplinks.values()))


def check_regions(report: Report, downlink: RateRegion, uplinks: list[RateRegion]) -> None:
    reach = _reach(downlink, uplinks)
    report.claim(
        "Fig. 2",
        "The downlink region holds every uplink region of the same total power.",
        f"no uplink point passes {reach.max():.5f} of the downlink's weighted rate",
        reach.max() <= 1,
    )
    # A second contact would show as a second run of directions with almost no gap, and a shared edge as a long one.
    near = abs(reach - 1) < 1e-3
    contacts = [int(np.diff(row, prepend=False, append=False).sum()) // 2 for row in near]
    report.claim(
        "Fig. 2",
        "Each uplink region touches the downlink's boundary at one point.",
        f"they come within 0.1% of it in {contacts} places, over at most {near.sum(axis=1).max()} of "
        f"{near.shape[1]} directions, with gaps of at most {1 - reach.max(axis=1).min():.3%}",
        contacts == [1] * len(uplinks) and near.mean(axis=1).max() < 0.25,
    )
