"""The leaderboard as Markdown and as CSV."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from ofdma_bench.board import words
from ofdma_bench.board.ranking import Board, Section
from ofdma_bench.board.ratios import Family, Ratio, Transfer
from ofdma_bench.board.submissions import LeftOut
from ofdma_bench.board.tables import Row, Table
from ofdma_bench.suites import SUITES
from ofdma_bench.verify.marks import WORDS

FIGURES = ("utility", "mean_rate", "edge_rate", "jain", "users_per_slot", "decision_time")
COLUMNS = (
    *("board", "section", "table", "entry", "baseline", "rank_best", "rank_worst", "tied_with", "not_ranked_because"),
    *("score", "score_low", "score_high", "iqm", "iqm_low", "iqm_high"),
    *("best_baseline", "difference", "difference_low", "difference_high"),
    *("mark", "training_seeds", "helps", "episodes", "bound_kind", *FIGURES, "metrics", "wrappers", "scope"),
    "family",
    *(f"{name}{end}" for name in ("home_ratio", "away_ratio", "ratio_change") for end in ("", "_low", "_high")),
    "parameters",
)


def plain(text: str) -> str:
    """With whatever Markdown could act on, links included, as character references."""
    active = r"[&<>\[\]\\`*|~$@#{}!]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|^[-+=]|(?<=\d)[.)](?= )"
    return re.sub(active, lambda found: f"&#{ord(found[0])};", text, flags=re.IGNORECASE)


def markdown(title: str, boards: Sequence[Board], left_out: LeftOut) -> str:
    blocks = [f"# {plain(title)}", words.ABOUT]
    for board in boards:
        blocks.append(f"## {board.title}")
        for section in board.sections:
            blocks.append(f"### {plain(section.title)}")
            if section.summary and section.summary.rows:
                blocks += _table(section.summary)
            if section.families:
                blocks += _families(section)
            for table in section.scenarios:
                if not section.families or table.best_baseline is None:  # a variant's table only if it has no ratios
                    blocks += [f"#### {plain(table.title)}", *_table(table)]
    if left_out:
        blocks += ["## Left out", "\n".join(f"- File {plain(file)}: {plain(reason)}" for file, reason in left_out)]
    return "\n\n".join(blocks) + "\n"


def _table(table: Table) -> list[str]:
    last = "IQM (95% interval)" if table.bound_kind is None else "decision"
    versus = f"minus {table.best_baseline or 'best baseline'}"
    lines = [["rank", "entry", "score", "95% interval", versus, last, "mark", "notes"]]
    lines += ["--: :-- --: --: --: --: :-- :--".split(), *map(_cells, table.rows)]  # noqa: SIM905
    blocks = [" ".join([words.caption(table), *table.notes])]
    if table.rows:
        blocks.append(_grid(lines))
    if table.failures:
        blocks.append("\n".join(f"- Entry {plain(name)} {plain(failure)}" for name, failure in table.failures))
    # These come from our own code, and never from a result file.
    if listed := [
        f"- {row.name}: `{', '.join(words.settings(row.parameters))}`" for row in table.rows if row.parameters
    ]:
        blocks += [words.PARAMETERS, "\n".join(listed)]
    return blocks


def _grid(lines: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _families(section: Section) -> list[str]:
    lines = [["family", "entry", "home", "away", "change", "variants", "mark", "notes"]]
    lines += [[":--", ":--", "--:", "--:", "--:", ":--", ":--", ":--"]]
    lines += [_transfer_cells(family, each) for family in section.families for each in family.entries]
    rules = [["family", "best rule"], [":--", ":--"]]
    rules += [[words.family_title(family), words.best_rules(family)] for family in section.families if family.home]
    failures = [
        f"- Entry {plain(name)} on {table.title} {plain(failure)}"
        for table in section.scenarios
        if table.best_baseline is not None
        for name, failure in table.failures
    ]
    about = f"{words.RATIOS} The page and the CSV have each variant's full table."
    blocks = [about, _grid(lines) if lines[2:] else words.NO_ENTRIES, _grid(rules)]
    return blocks + ["\n".join(failures)] * bool(failures)


def _transfer_cells(family: Family, transfer: Transfer) -> list[str]:
    if family.home is None:
        name, worst = transfer.worst()
        variants = [f"worst: {words.short(name)} {words.ratio(worst)}"]
    else:
        variants = [f"{words.place(name)} {words.ratio(ratio)}" for name, ratio in transfer.variants.items()]
    notes = words.transfer_remarks(transfer) + [f"not ranked: {transfer.unranked}"] * bool(transfer.unranked)
    return [
        words.family_title(family),
        plain(transfer.name),
        words.ratio(transfer.home),
        words.ratio(transfer.away),
        words.ratio(transfer.change, sign=True),
        "; ".join(variants),
        WORDS[words.weakest_mark(transfer)],
        plain("; ".join(notes)),
    ]


def _cells(row: Row) -> list[str]:
    notes = words.remarks(row) + [f"not ranked: {row.unranked}"] * bool(row.unranked)
    return [
        words.rank(row) + " (tied)" * bool(row.tied_with),
        plain(row.name),
        f"{row.score:.4f}",
        words.interval(row.interval),
        words.difference(row),
        words.duration(row.figures.decision_time)
        if row.figures
        else f"{row.iqm:.4f} ({words.interval(row.iqm_interval)})",
        WORDS[row.mark],
        plain("; ".join(notes)),
    ]


def flat_rows(boards: Sequence[Board]) -> list[dict[str, Any]]:
    """Every row of every table with the same `COLUMNS`. Rates are in bit/s and times in seconds."""
    found = []
    for board in boards:
        for section in board.sections:
            empty = dict.fromkeys(COLUMNS) | {"board": board.name, "section": section.title}
            ratios = {
                (name, family.scope, each.name): {"family": family.home} | _ratio_fields("away_ratio", ratio)
                for family in section.families
                for each in family.transfers
                for name, ratio in each.variants.items()
            }
            for table in section.tables():
                common = empty | {"table": table.name}
                common |= {name: getattr(table, name) for name in ("best_baseline", "episodes", "bound_kind", "scope")}
                found += [
                    common | _fields(row) | ratios.get((table.name, table.scope, row.name), {}) for row in table.rows
                ]
                found += [common | {"entry": name, "not_ranked_because": why} for name, why in table.failures]
            found += [
                empty | _transfer_fields(family, each) for family in section.families for each in family.transfers
            ]
    return found


def _transfer_fields(family: Family, transfer: Transfer) -> dict[str, Any]:
    return {
        "table": SUITES["shifted"].id,
        "family": family.home or "all",
        "scope": family.scope,
        "entry": transfer.name,
        "baseline": transfer.baseline,
        "not_ranked_because": transfer.unranked or None,
        "mark": words.weakest_mark(transfer),
        "training_seeds": min(row.runs for row in transfer.rows),
        **_ratio_fields("home_ratio", transfer.home),
        **_ratio_fields("away_ratio", transfer.away),
        **_ratio_fields("ratio_change", transfer.change),
    }


def _ratio_fields(name: str, ratio: Ratio | str) -> dict[str, Any]:
    if isinstance(ratio, str):
        return {}
    low, high = ratio.interval or (None, None)
    return {name: ratio.value, f"{name}_low": low, f"{name}_high": high}


def _fields(row: Row) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "entry": row.name,
        "baseline": row.baseline,
        "tied_with": row.tied_with,
        "not_ranked_because": row.unranked or None,
        "mark": row.mark,
        "training_seeds": row.runs,
        "helps": row.helps,
        "wrappers": row.wrappers,
        "parameters": words.settings(row.parameters),
    }
    fields["rank_best"], fields["rank_worst"] = row.ranks or (None, None)
    for name, value, ends in [
        ("score", row.score, row.interval),
        ("iqm", row.iqm, row.iqm_interval),
        ("difference", row.lead, row.lead_interval),
    ]:
        fields[name], (fields[f"{name}_low"], fields[f"{name}_high"]) = value, ends or (None, None)
    return fields | {name: getattr(row.figures, name) for name in (*FIGURES, "metrics") if row.figures}


def comma_separated(boards: Sequence[Board]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows([_csv_cell(row[name]) for name in COLUMNS] for row in flat_rows(boards))
    return out.getvalue()


def _csv_cell(value: Any) -> Any:
    """A quote keeps a spreadsheet from taking text for a formula, also one that splits cells at semicolons."""
    if isinstance(value, dict):
        value = [f"{name}={number:.6g}" for name, number in value.items()]
    if isinstance(value, list):
        value = "; ".join(value)
    if isinstance(value, float):
        return f"{value:.8g}"
    return re.sub(r'(^|;)(?=[\s"]*[=+\-@])', r"\1'", value) if isinstance(value, str) else value
