"""How a row reads, the same in every format."""

from collections.abc import Mapping
from typing import Any

from ofdma_bench.board.ratios import Family, Ratio, Transfer
from ofdma_bench.board.tables import Interval, Row, Table
from ofdma_bench.verify.marks import MARKS, Mark
from ofdma_env.api.basics import SHIFTS

ABOUT = (
    "A score is a policy's equivalent rate as a share of a proven upper bound on the same channel draws. "
    "Intervals are 95% bootstrap intervals over episodes and training seeds. A range of ranks is a tie: the paired "
    "difference does not tell those entries apart."
)
RATIOS = (
    "Each figure is an entry's mean score over that of the best rule there, on the same episodes, so above 1 is a "
    "gain. Home is the scenario itself. Away is the mean over its three variants, which the entry plays unchanged."
)
PARAMETERS = "The baselines played with these parameters. The manual says which are tuned, and on what."
NO_ENTRIES = "Only baselines have played the variants so far."


def rank(row: Row) -> str:
    if row.ranks is None:
        return "-"
    best, worst = row.ranks
    return str(best) if best == worst else f"{best}-{worst}"


def interval(ends: Interval) -> str:
    return "-" if ends is None else "{:.4f}-{:.4f}".format(*ends)


def signed(value: float) -> str:
    return f"{value:+.4f}" if abs(value) >= 5e-5 else "0.0000"


def difference(row: Row) -> str:
    if row.lead is None:
        return "-"
    return signed(row.lead) + (" ({}, {})".format(*map(signed, row.lead_interval)) if row.lead_interval else "")


def duration(seconds: float) -> str:
    return quantity(seconds * 1e6, ("µs", "ms", "s"))


def bit_rate(rate: float) -> str:
    return quantity(rate, ("bit/s", "kbit/s", "Mbit/s", "Gbit/s"))


def quantity(value: float, units: tuple[str, ...]) -> str:
    """Three digits, in the largest of these units, each 1,000 times the last, that keeps the number above 1."""
    step = sum(value >= 999.5 * 1000**i for i in range(len(units) - 1))
    return f"{value / 1000**step:.3g} {units[step]}"


def remarks(row: Row) -> list[str]:
    found = ["baseline"] * row.baseline + [f"{row.runs} training seeds"] * (row.runs > 1)
    found += [f"help: {each}" for each in row.helps]
    return found + [f"wrappers: {', '.join(row.wrappers)}"] * bool(row.wrappers)


def settings(parameters: Mapping[str, Any]) -> list[str]:
    """As `make_policy` takes them."""
    return [f"{name}={value!r}" for name, value in parameters.items()]


def caption(table: Table) -> str:
    if table.bound_kind is None:
        return "Entries with a result on every scenario of the suite. IQM is the mean of the middle half of all scores."
    reach = "" if table.bound_kind == "tight" else ", which may be out of any policy's reach"
    return f"{table.episodes} episodes against a {table.bound_kind} bound{reach}."


def short(scenario_id: str) -> str:
    return scenario_id.removeprefix("OFDMA/")


def family_title(family: Family) -> str:
    return (
        "All families" if family.home is None else short(family.home) + ", each site alone" * (family.scope == "site")
    )


def place(scenario_id: str) -> str:
    """Within a family, as in "home" or "Fast"."""
    return SHIFTS[scenario_id].label if scenario_id in SHIFTS else "home"


def best_rules(family: Family) -> str:
    """One name, or each with the places where it is the best."""
    places: dict[str, list[str]] = {}
    for name, rule in family.rules.items():
        places.setdefault(rule or "no result", []).append(place(name))
    return "; ".join(rule + f" ({', '.join(on)})" * (len(places) > 1) for rule, on in places.items())


def ratio_parts(ratio: Ratio | str, sign: bool = False) -> tuple[str, str]:
    """The figure and its interval, or a dash and the reason."""
    if isinstance(ratio, str):
        return "-", ratio
    show = ("{:+z.3f}" if sign else "{:.3f}").format
    return show(ratio.value), " to ".join(map(show, ratio.interval or ()))


def ratio(found: Ratio | str, sign: bool = False) -> str:
    figure, more = ratio_parts(found, sign)
    return f"{figure} ({more})" if more else figure


def standing(found: Ratio | str) -> str:
    """Where the interval lies against the best rule. Within rounding of 1 is level."""
    if isinstance(found, str) or found.interval is None:
        return ""
    low, high = found.interval
    return "ahead" if low > 1 + 1e-6 else "behind" if high < 1 - 1e-6 else "level"


def weakest_mark(transfer: Transfer) -> Mark:
    return min((row.mark for row in transfer.rows), key=MARKS.index)


def transfer_remarks(transfer: Transfer) -> list[str]:
    """Helps and wrappers stand in the scenarios' own tables."""
    runs = min(row.runs for row in transfer.rows)
    return [f"{runs} training seeds"] * (runs > 1)
