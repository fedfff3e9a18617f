"""Tables I to V and Fig. 2 of Huang et al.'s downlink paper."""

import itertools
from typing import Any

import numpy as np

from ofdma_baselines.policies.slot.huang_downlink import DualOptimal
from ofdma_bench.reproduce.huang.comparing import MEMORY, Measured, errors, scheduler, side_by_side
from ofdma_bench.reproduce.huang.downlink_claims import claim_tables, claim_ties
from ofdma_bench.reproduce.huang.downlink_tables import (
    FITTED_POLICIES,
    PLAIN,
    POLICIES,
    SELF_NOISE,
    SETTINGS,
    TABLES,
    TIES,
    measure,
    paper_scenario,
)
from ofdma_bench.reproduce.report import Cell, Report, work
from ofdma_bench.run.playing import play
from ofdma_env.api.basics import Floats
from ofdma_env.api.kernels import Bracket

TITLES = {"I": "fairness", "II": "grouping of tones", "III": "grouping, with self-noise 0.01", "IV": "SNR cap"}
FIGURES = ["utility", "paper", "error %", "log U", "paper", "kbit/s", "paper", "users", "paper"]


@work("huang-downlink")
def reproduce(report: Report) -> None:
    seeds, slots = (range(1), 20) if report.quick else (range(2), 3000)
    measured: Measured = {}
    rates = {}
    for label, name in [*itertools.product(SETTINGS, POLICIES), (PLAIN.label, "dual-time-sharing")]:
        report.say(f"{label}, {name}")
        scenario = paper_scenario(slots, **SETTINGS[label].options)
        measured[label, name], rates[label, name] = measure(scheduler(name), scenario, seeds, SETTINGS[label].alpha)
    for number, settings in TABLES.items():
        rows: list[list[Cell]] = []
        for setting, name in itertools.product(settings, POLICIES):
            ours, printed = measured[setting.label, name], setting.row(name)
            kind = "fitted" if setting in TABLES["I"] and name in FITTED_POLICIES else "predicted"
            error = errors(ours, printed, setting.alpha).utility
            rows.append([setting.label, name, kind, *side_by_side(ours, printed, error)])
        note = "The error is that of the utility's equivalent rate." if number == "I" else ""
        report.table(f"Table {number}: {TITLES[number]}", ["setting", "policy", "row", *FIGURES], rows, note)
    claim_tables(report, measured)
    _ties(report, slots)
    with report.figure("fig2-throughput-cdf", "Fig. 2: the users' throughputs, alpha 0.5") as axes:
        for (label, style), (i, name) in itertools.product(
            ((PLAIN.label, "-"), ("self-noise", "--")), enumerate(POLICIES)
        ):
            axes.ecdf(rates[label, name] / 1e3, linestyle=style, color=f"C{i}", label=f"{name}, {label}")
        axes.set(xscale="log", xlabel="throughput (kbit/s)", ylabel="share of users")


class TieCounter(DualOptimal):
    """Notes in each slot the number of ways to break the ties at the optimal price."""

    def start(self) -> None:
        super().start()
        self.counts: list[float] = []

    def bracket(self, *arguments: Any) -> Bracket:
        found = super().bracket(*arguments)
        over, under = found.over.rows, found.under.rows
        self.counts.append(2.0 ** np.count_nonzero((over != under) & (over >= 0) & (under >= 0)))
        return found


def tie_shares(counter: TieCounter, slots: int, alpha: float, grouping: str) -> Floats:
    """A row of Table V: the percentage of slots with 2, 3, 4, and 5 or more extreme points."""
    play(counter, paper_scenario(slots, alpha=alpha, grouping=grouping, **SELF_NOISE), seed=0)
    counts = np.array(counter.counts)
    return 100 * np.mean([counts == 2, counts == 3, counts == 4, counts >= 5], axis=1)


def _ties(report: Report, slots: int) -> None:
    rows: list[list[Cell]] = []
    shares = {}
    for (alpha, grouping), printed in TIES.items():
        report.say(f"Table V, alpha {alpha:g}, {grouping}")
        ours = shares[alpha, grouping] = tie_shares(TieCounter(MEMORY), slots, alpha, grouping)
        rows.append([f"alpha {alpha:g}", grouping, *itertools.chain(*zip(ours.tolist(), printed, strict=True))])
    report.table(
        "Table V: slots by number of extreme points, %",
        ["setting", "grouping", "2", "paper", "3", "paper", "4", "paper", "5 or more", "paper"],
        rows,
        "We count exact ties. A search that stops at a tolerance also counts near ones.",
    )
    claim_ties(report, shares)
