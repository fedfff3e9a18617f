"""A table whose rows run along one axis and whose columns run along another, or that is a single series."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.files import columns as cols
from ofdma_env.files import names
from ofdma_env.files.axes import FREQUENCY
from ofdma_env.files.cells import CLOCK, number
from ofdma_env.files.lists import list_columns
from ofdma_env.files.logs import check_one_channel, log_of
from ofdma_env.files.rows import LABEL, header_question
from ofdma_env.files.source import Recording, Source
from ofdma_env.files.table import Table
from ofdma_env.numerics.arrays import Array, Floats


def read_matrix(table: Table, source: Source, counts: Counter[str]) -> Recording:
    """Rows are the first axis and columns the second. Columns that label the rows are checked and left out."""
    down, *across = source.axes
    if source.header is None:
        check_first_row(table)
    labels, time = _labels(table, source)
    columns, paired = _value_columns(table, labels, source)
    if (listed := list_columns(table, columns)) and not across:
        raise cols.unnamed_lists(table, listed[0])
    # With two axes, each row is a slot unless an option speaks of the times.
    rules = source.time_step or source.shared_clock or (source.gaps, source.repeats) != ("refuse", "refuse")
    log = log_of(table, time, []) if time is not None and down == "slot" and (rules or not across) else None
    if log is None and (source.time_step or source.shared_clock):
        raise InputError("time_step and shared_clock need a column of times: set slot_column")
    if not listed and (source.time_column is None or (source.time_column and source.variable is None)):
        _check_not_long(table, labels, columns, source)
    check_one_channel(table, [*labels, *columns], source, log, counts)
    for column in [] if log or down == "user" else labels if time is None else [time]:
        _check_times(table, column, counts)
    values = cols.read_values(table, columns, source, paired=paired)
    first = values[:, 0 if paired else columns.index(min(columns))].real
    unsure = source.time_column is None and source.variable is None and across and time is None and not labels + listed
    if unsure and len(first) > 2 and (first[1:] >= first[:-1]).all() and first[-1] > first[0]:
        raise InputError(
            f"column {min(columns) + 1} never falls from line {table.lines[0]} on, so it may be a time; "
            "set time_column to true or false"
        )
    users = tuple(map(table.name, columns)) if across == ["user"] and table.names and not (paired or listed) else ()
    if down == "user" and time is not None:
        users = tuple(table.text(time))
    return Recording(
        values if across else values[:, 0],
        source.axes,
        lambda index: cols.value_place(table, columns, index[0], index[1] if across else 0),
        users,
        log,
    )


def _labels(table: Table, source: Source) -> tuple[list[int], int | None]:
    """The columns that label the rows, and the one among them that places each row along its axis."""
    header, down = table.names or [], source.axes[0]
    numbering = [i for i, name in enumerate(header) if names.is_row_number(name) or (i == 0 and not name)]
    if source.time_column is False:
        return [i for i in numbering if header[i]], None
    labels = [i for i, name in enumerate(header) if name and LABEL.fullmatch(name) and i not in numbering]
    for name in (header[i] for i in labels):
        fitting = FREQUENCY if name.startswith(FREQUENCY) else ("slot",)
        if down not in fitting and not name.startswith("index"):
            raise InputError(f"the rows are labelled {name!r:.40}, but axes says that each row is a {down}")
    own = cols.stated_columns(table, down, source) or names.for_axis(header, down)[:1] or labels[:1]
    if source.time_column and not own and not numbering:
        own = [0]
    return list(dict.fromkeys(numbering + labels + own)), own[0] if own else None


def _value_columns(table: Table, labels: list[int], source: Source) -> tuple[list[int], bool]:
    """The columns of values, and whether they are the two parts of a complex one."""
    if source.variable is not None:
        columns = cols.named_values(table, source.variable, labels)
    else:
        columns = cols.spare_columns(table, labels)
        if source.time_column is False:
            columns = sorted({*columns, *names.for_axis(table.names or [], "slot")})
        if pair := cols.complex_pair(table, columns):
            return pair, True
        columns = cols.in_order(table.names or [], columns)
    if not columns:
        raise InputError("it has columns of times or ids, and no other")
    if len(source.axes) == 1 and len(columns) > 1:
        raise cols.which_variable(table, columns)
    cols.check_series(table, columns, source.axes[-1])
    return columns, False


def _check_times(table: Table, column: int, counts: Counter[str]) -> None:
    if all(CLOCK.fullmatch(cell) for cell in table.text(column)):
        return
    times = table.numbers([column])[:, 0]
    wrong = np.flatnonzero(~np.isfinite(times) | np.append(False, times[1:] < times[:-1]))
    if wrong.size:
        raise InputError(f"{table.place(wrong[0], column)}: times must be finite and in order, got {times[wrong[0]]:g}")
    if (steps := np.diff(times)).size:
        uneven = abs(steps - np.median(steps)) > np.median(steps) / 2
        counts["uneven steps between rows, played as even ones"] += int(uneven.sum())


def _check_not_long(table: Table, labels: list[int], columns: list[int], source: Source) -> None:
    """Refuse a file whose first columns list every combination of their values once: they are indices, not gains."""
    if source.variable is not None or len(table.rows) < 6:
        return
    first = sorted(i for i in {*labels, *columns} if not names.is_row_number(table.name(i)))
    first = first[bool(table.names) and not table.name(first[0]) :][:-1][:4]
    seen: list[list[str]] = []
    sizes: list[int] = []
    for column in first:
        seen.append(list(table.text(column)))
        sizes.append(len(set(seen[-1])))
        if math.prod(sizes) > len(table.rows) or max(sizes) == len(table.rows):
            return
        if math.prod(sizes) == len(table.rows) == len(set(zip(*seen, strict=True))):
            raise InputError(
                f"{cols.describe(table, column)} seems to be an index, with a row for each value: set slot_column, and "
                "user_column or subchannel_column, to names or numbers. If all are values, set time_column to false"
            )


def check_first_row(table: Table) -> None:
    """Ask about a first row that may be a header of tone numbers or frequencies."""
    if table.names is not None or table.width < 2 or len(table.rows) < 2:
        return
    cells = replace(table, rows=table.rows[: max(2, min(100, 20_000 // table.width))]).cells
    start = np.array([[number(cell, float) for cell in row] for row in cells], float)
    with np.errstate(all="ignore"):
        # Above a column of times, a header may have anything or nothing.
        if _is_header(start[0], start[1:]) or (table.width > 3 and _is_header(start[0, 1:], start[1:, 1:])):
            raise header_question(table.lines[0])


def _is_header(first: Floats, rest: Floats) -> bool:
    """Whether the row is in order, and unlike the rows below: in its spacing, its whole numbers or its size."""
    if not np.isfinite(first).all() or not _in_order(first):
        return False
    even, whole = bool(_evenly_spaced(first)), bool((first == np.rint(first)).all())
    if even and len(first) > 3 and np.mean([_evenly_spaced(row) for row in rest]) < 0.5:
        return True
    rest = rest[np.isfinite(rest).all(axis=1)]
    if not rest.size:  # complex values
        return whole or even
    if whole and np.mean(rest == np.rint(rest)) ** len(first) < 1e-3 and rest.size > 3:
        return True
    enough = len(rest) >= (2 if even else 8)
    return bool(enough and abs(first - rest[0]).max() > 4 * abs(np.diff(rest, axis=0)).max())


def _in_order(row: Array) -> bool:
    steps = np.diff(row)
    as_an_fft = len(row) > 3 and row[0] >= 0 > row[-1] and (steps <= 0).sum() == 1 and _evenly_spaced(np.sort(row))
    return bool((steps > 0).all() or (steps < 0).all() or as_an_fft)


def _evenly_spaced(row: Array) -> bool:
    """Most steps are alike. A header may skip the carrier and the pilots."""
    steps = abs(np.diff(row))
    alike = np.count_nonzero(steps <= 1.02 * steps.min())
    return bool(steps.min() > 0 and alike > max(1, len(steps) / 2))
