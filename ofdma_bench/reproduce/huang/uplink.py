"""Tables II to IV of Huang et al.'s uplink paper, with `dual-optimal` added."""

from collections.abc import Iterable

import numpy as np

from ofdma_baselines import Policy, solve_uplink
from ofdma_baselines.policies.general.gradient import RecentRates
from ofdma_bench.reproduce.huang.comparing import MEMORY, Key, Measured, Row, errors, scheduler, side_by_side
from ofdma_bench.reproduce.huang.uplink_claims import claim_tables
from ofdma_bench.reproduce.huang.uplink_tables import (
    FITTED_POLICIES,
    FITTED_TABLE,
    TABLES,
    USERS,
    measure,
    paper_scenario,
)
from ofdma_bench.reproduce.report import Cell, Report, work
from ofdma_bench.run.playing import play
from ofdma_env.api.basics import Array, Floats
from ofdma_env.api.scenarios import Scenario

OURS = "dual-optimal"
FIGURES = ["utility", "paper", "error %", "log U", "paper", "Mbit/s", "paper", "users", "paper", "opt. ratio", "paper"]
STRIDE = 10


class Judged:
    """Plays a policy, and in every `STRIDE`-th slot divides its weighted rate by the slot's time-sharing bound."""

    def __init__(self, policy: Policy) -> None:
        self.policy, self.action, self.observation = policy, policy.action, policy.observation
        self.ratios: list[float] = []

    def reset(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.policy.reset(scenario, rng)
        self.link, self.powers = scenario.link.build(scenario), scenario.budget.powers(scenario.users)
        self.recent_rates = RecentRates(scenario, MEMORY)

    def act(self, observation: dict[str, Array]) -> object:
        action, weights = self.policy.act(observation), self.recent_rates.weights(observation)
        if observation["time"][0] % STRIDE == STRIDE - 1:
            gain, limit = observation["gain"], self.powers[None]
            user, curve = action["user"] if self.action == "allocation" else action[None], self.link.curve(gain)
            power = self.link.load(curve, user, weights, limit, np.zeros(limit.shape))[0]
            value = weights[user[0]] @ self.link.plan(curve, user, power)[0][0]
            self.ratios.append(value / solve_uplink(gain, weights, self.powers, time_sharing=True).bound)
        return action


def judge(policy: Policy, alpha: float, slots: int, seeds: Iterable[int]) -> tuple[Row, float, Floats]:
    """Our row and optimality ratio, as means over episodes, and the users' bit/s."""
    judged, scenario = Judged(policy), paper_scenario(slots, alpha)
    plays = [play(judged, scenario, seed) for seed in seeds]
    row = Row(*np.mean([measure(each, alpha) for each in plays], axis=0).tolist())
    return row, float(np.mean(judged.ratios)), np.concatenate([each.rates for each in plays])


@work("huang-uplink")
def reproduce(report: Report) -> None:
    seeds, slots = (range(1), 10) if report.quick else (range(2), 1000)
    measured: Measured = {}
    ratios: dict[Key, float] = {}
    rates = {}
    for number, table in TABLES.items():
        rows: list[list[Cell]] = []
        for name in (*table.rows, OURS):
            report.say(f"Table {number}, {name}")
            key, printed = (number, name), table.rows.get(name)
            measured[key], ratios[key], rates[key] = judge(scheduler(name), table.alpha, slots, seeds)
            # The log utility of max-gain is set by what a starved user counts as, which the paper does not say.
            comparable = table.alpha > 0 or name != "max-gain"
            error = errors(measured[key], printed, table.alpha, USERS).utility if printed and comparable else None
            fitted = number == FITTED_TABLE and name in FITTED_POLICIES
            kind = "not in the paper" if printed is None else "fitted" if fitted else "predicted"
            printed_ratio = table.optimality_ratio if name == "integer-dual" else None
            rows.append([name, kind, *side_by_side(measured[key], printed, error), ratios[key], printed_ratio])
        note = "The error is that of the utility's equivalent rate." if number == FITTED_TABLE else ""
        report.table(f"Table {number}: alpha {table.alpha:g}", ["policy", "row", *FIGURES], rows, note)
    claim_tables(report, measured, ratios)
    with report.figure("throughput-cdf", "The users' throughputs in the setting of Table II") as axes:
        for name in (OURS, "soa2", "integer-dual", "soa1-4a5b", "max-gain"):
            axes.ecdf(rates[FITTED_TABLE, name] / 1e3, label=name)
        axes.set(xlim=(0, 2500), xlabel="throughput (kbit/s)", ylabel="share of users")
