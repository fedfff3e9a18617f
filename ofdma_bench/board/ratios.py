"""Whether a gain survives a shift: each entry's ratio to the best rule, at home and on the variants of `shifted-v0`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ofdma_bench.board.tables import Interval, Row, Table
from ofdma_bench.results.statistics import estimate
from ofdma_env.api.basics import Floats, families


class Ratio(NamedTuple):
    """`terms` has a `[training seed, episode]` table for each family, and `value` is the mean of their means."""

    value: float
    interval: Interval
    terms: list[Floats]


@dataclasses.dataclass(eq=False)
class Transfer:
    """One entry in one family, or in all. Where a figure is missing, text says why."""

    rows: list[Row]  # what it was worked out from
    home: Ratio | str
    away: Ratio | str  # the mean over the variants
    change: Ratio | str  # away less home
    variants: dict[str, Ratio | str]

    @property
    def name(self) -> str:
        return self.rows[0].name

    @property
    def baseline(self) -> bool:
        return all(row.baseline for row in self.rows)

    @property
    def unranked(self) -> str:
        return next((row.unranked for row in self.rows if row.unranked), "")

    def worst(self) -> tuple[str, Ratio]:
        played = [(name, ratio) for name, ratio in self.variants.items() if isinstance(ratio, Ratio)]
        return min(played, key=lambda each: each[1].value)


@dataclasses.dataclass(eq=False)
class Family:
    """A scenario and its variants, in one scope. With no `home`, the mean over all families."""

    home: str | None
    scope: str | None
    rules: dict[str, str | None]  # the best rule at home and on each variant
    transfers: list[Transfer]

    @property
    def entries(self) -> list[Transfer]:
        """Those that are not baselines."""
        return [each for each in self.transfers if not each.baseline]


def compare_families(tables: Mapping[str, Sequence[Table]]) -> list[Family]:
    """The mean over all families, if any entry has one, and then each family that has a result on a variant."""
    found = []
    for home, variants in families().items():
        for scope in sorted({table.scope for name in variants for table in tables.get(name, [])}):
            own = {name: table for name in (home, *variants) for table in tables.get(name, []) if table.scope == scope}
            names = sorted({row.name for name in own.keys() - {home} for row in own[name].rows})
            rules = {name: own[name].best_baseline if name in own else None for name in (home, *variants)}
            found.append(Family(home, scope, rules, [_transfer(name, home, variants, own) for name in names]))
    if overall := _overall(found):
        found.insert(0, Family(None, None, {}, overall))
    for family in found:
        family.transfers.sort(key=lambda each: (bool(each.unranked), -getattr(each.away, "value", -1), each.name))
    return found


def _transfer(name: str, home: str, variants: list[str], tables: dict[str, Table]) -> Transfer:
    rows = {on: row for on, table in tables.items() for row in table.rows if row.name == name}
    ratios = {on: _ratio(name, tables.get(on)) for on in (home, *variants)}
    # Otherwise the entry may have been trained again for a variant, or shown only its best seeds there.
    first = next(iter(rows.values()))
    ratios |= {on: "another file or training seeds" for on, row in rows.items() if row.sources != first.sources}
    at_home = ratios.pop(home)
    terms = [ratio.terms[0] for ratio in ratios.values() if isinstance(ratio, Ratio)]
    away = _mean([np.mean(terms, axis=0)], name) if len(terms) == len(variants) else "needs every variant"
    return Transfer(list(rows.values()), at_home, away, _change(at_home, away, name), ratios)


def _ratio(name: str, table: Table | None) -> Ratio | str:
    """The entry's mean score over the best rule's.

    To first order (the delta method), the error of a ratio r of the means of x and y is that of the mean of
    `(x - r y) / mean(y)`. Each term pairs one episode's two scores, and the usual bootstrap of a mean applies.
    """
    rows = {row.name: row for row in table.rows} if table else {}
    if table is None or name not in rows:
        return "failed" if table and name in dict(table.failures) else "not played"
    if table.best_baseline is None or rows[table.best_baseline].score <= 0:
        return "no rule to compare"
    own, rule = rows[name].scores[0], rows[table.best_baseline].scores[0]
    value = own.mean() / rule.mean()
    return _mean([value + (own - value * rule) / rule.mean()], name)


def _mean(terms: list[Floats], name: str) -> Ratio:
    found = estimate(terms, name=name)
    return Ratio(found.value, found.interval and (max(found.interval[0], 0.0), found.interval[1]), terms)


def _change(home: Ratio | str, away: Ratio | str, name: str) -> Ratio | str:
    """The variants play the first of the home's seeds, so those episodes are paired, and weigh more."""
    if isinstance(home, str) or isinstance(away, str):
        return ""
    terms, episodes = [], away.terms[0].shape[1]
    for before, after in zip(home.terms, away.terms, strict=True):
        of_run = after.mean(axis=1, keepdims=True)
        terms.append(of_run - before)
        terms[-1][:, :episodes] += (after - of_run) * before.shape[1] / episodes
    found = dataclasses.replace(estimate(terms, name=name), episodes=episodes)  # the fewer degrees of freedom
    return Ratio(found.value, found.interval, terms)


def _overall(found: list[Family]) -> list[Transfer]:
    """An entry may be central in one cell and per-site in a network: each ratio is to the rules of its own scope."""
    by_name: dict[str, list[tuple[str | None, Transfer]]] = {}
    for family in found:
        for each in family.transfers:
            if isinstance(each.away, Ratio):
                by_name.setdefault(each.name, []).append((family.home, each))
    overall = []
    for name, played in by_name.items():
        if [home for home, _ in played] == list(families()):
            parts = [each for _, each in played]
            home, away = _over([each.home for each in parts], name), _over([each.away for each in parts], name)
            variants = {on: ratio for each in parts for on, ratio in each.variants.items()}
            rows = [row for each in parts for row in each.rows]
            overall.append(Transfer(rows, home, away, _change(home, away, name), variants))
    return overall


def _over(ratios: list[Ratio | str], name: str) -> Ratio | str:
    terms = [ratio.terms[0] for ratio in ratios if isinstance(ratio, Ratio)]
    return _mean(terms, name) if len(terms) == len(ratios) else "needs every family"
