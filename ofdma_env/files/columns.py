"""A trace's table, column by column: the rows that count, their times and indices, and their values."""

import operator
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.files import names
from ofdma_env.files.axes import FREQUENCY
from ofdma_env.files.cells import CLOCK, clock_seconds, is_missing, number
from ofdma_env.files.lists import list_columns, read_lists
from ofdma_env.files.source import Index, Source
from ofdma_env.files.table import MissingValueError, Table
from ofdma_env.files.units import GAPS_HINT, check_name
from ofdma_env.numerics.arrays import Array, Floats

CONDITION = re.compile(r"\s*([^=!<>]+?)\s*(==?|!=|<=?|>=?)\s*([^=!<>]+?)\s*")
_TESTS = {"=": "eq", "==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_COMPLEX_PAIRS = [("real", "imag"), ("re", "im"), ("real", "imaginary")]


def parse_condition(condition: str) -> tuple[str, str, str]:
    """The column, the sign and the value."""
    found = CONDITION.fullmatch(condition) if len(condition) < 200 else None
    if found is None or (found[2][0] in "<>" and number(found[3], float) is None):
        raise InputError(f"where needs conditions such as 'direction = DL' or 'cqi <= 15', got {condition!r:.80}")
    return found[1], found[2], found[3].strip("'\"")


def rows_where(table: Table, conditions: Sequence[str], counts: Counter[str]) -> Table:
    for condition in conditions:
        name, sign, wanted = parse_condition(condition)
        column, test = table.find(name, "column in where"), getattr(operator, _TESTS[sign])
        if sign[0] in "<>":
            keep = test(table.numbers([column], missing=True)[:, 0], number(wanted, float))
        else:
            cells = list(table.text(column))
            kept = {cell: test(_meaning(cell), _meaning(wanted)) for cell in set(cells)}
            keep = np.array([kept[cell] for cell in cells])
        if not keep.any():
            raise InputError(f"no row has {condition!r}")
        counts[f"rows dropped, for not having {condition.strip()}"] += int((~keep).sum())
        table = table.only(keep)
    return table


def _meaning(cell: str) -> object:
    value = number(cell, float)
    return cell.lower() if value is None or value != value else value


def stated_columns(table: Table, axis: str, source: Source) -> list[int]:
    """The columns that an option names for this axis."""
    option = f"{'subchannel' if axis in FREQUENCY else axis}_column"
    stated = getattr(source, option, None) or ()
    return [table.find(name, option) for name in ([stated] if isinstance(stated, str) else stated)]


def is_zero(cell: str) -> bool:
    return cell.startswith("0") and number(cell, float) == 0


def user_columns(table: Table) -> list[int]:
    """The columns that together name a row's user. An RNTI is unique only within its cell."""
    header = table.names or []
    found = names.for_axis(header, "user")
    if len(found) > 1 and names.plain(header[found[0]]) == "imsi" and all(map(is_zero, table.text(found[0]))):
        found = found[1:]  # ns-3 logs no IMSI in some setups
    if found and names.plain(header[found[0]]).endswith("rnti"):
        return [*names.matching(header, names.CELL)[:1], found[0]]
    return found[:1]


def varies(table: Table, column: int) -> bool:
    cells = table.text(column)
    first = next(cells)
    return any(cell != first for cell in cells)


def describe(table: Table, column: int) -> str:
    return f"the column {table.name(column)!r:.40}" if table.name(column) else f"column {column + 1}"


def read_times(table: Table, column: int) -> Floats:
    """Numbers as they stand, and dates and times of day in seconds."""
    if CLOCK.fullmatch(next(table.text(column))):
        times = clock_seconds(list(table.text(column)))
    else:
        times = table.numbers([column])[:, 0]
    if (wrong := np.flatnonzero(~(np.abs(times) < 1e30))).size:
        got = next(islice(table.text(column), wrong[0], None))
        raise InputError(f"{table.place(wrong[0], column)}: expected a time, got {got!r:.40}")
    return times


def check_whole(table: Table, column: int, labels: Floats, axis: str) -> None:
    if (wrong := np.flatnonzero(~(np.abs(labels) < 2**53) | (labels != np.rint(labels)))).size:
        raise InputError(f"{table.place(wrong[0], column)}: a {axis} must be a whole number, got {labels[wrong[0]]}")


def read_index(table: Table, columns: Sequence[int], axis: str) -> Index:
    """The rows' places along an axis, in the order of the labels in these columns."""
    index, *others = (_labels(table, column, axis) for column in columns)
    for other in others:
        pairs, codes = np.unique(index.codes * len(other.names) + other.codes, return_inverse=True)
        both = [divmod(pair, len(other.names)) for pair in pairs.tolist()]
        index = Index(axis, [f"{index.names[i]}/{other.names[k]}" for i, k in both], codes)
    return index


def _labels(table: Table, column: int, axis: str) -> Index:
    name, start = names.plain(table.name(column)), list(islice(table.text(column), 200))
    in_words = 2 * sum(number(cell, float) is None for cell in start) > len(start)
    if not in_words and not name.endswith("rnti"):  # an RNTI may be hexadecimal
        labels = table.numbers([column])[:, 0]
        if not re.fullmatch(names.BAND, name) or not np.isfinite(labels).all():
            check_whole(table, column, labels, axis)
        known = np.unique(labels)
        return Index(axis, [f"{label:.16g}" for label in known.tolist()], known.searchsorted(labels))
    cells = list(table.text(column))
    words = sorted(set(cells), key=lambda cell: re.sub(r"\d+", lambda digits: digits[0].zfill(20), cell) + cell)
    for word in filter(is_missing, words):
        raise InputError(f"{table.place(cells.index(word), column)} names no {axis}; where can leave such rows out")
    places = {word: i for i, word in enumerate(words)}
    return Index(axis, [ascii(word)[1:-1][:40] for word in words], np.array([places[cell] for cell in cells]))


def spare_columns(table: Table, used: Sequence[int]) -> list[int]:
    """Those that may hold values: not yet used, and no id, row number or remark."""
    header = table.names or [""] * table.width
    spare = [i for i, name in enumerate(header) if not (i in used or names.is_id(name) or names.is_row_number(name))]
    return list_columns(table, spare) or [i for i in spare if not table.is_remarks(i)] or spare


def named_values(table: Table, variable: str, used: Sequence[int]) -> list[int]:
    """The column that `variable` names, or the series: `sinr` also stands for `sinr_0`, `sinr_1` and so on."""
    header = table.names or []
    stems = [names.plain(re.sub(r"[(\[]#[)\]]", "", names.stem(name))) for name in header]
    columns = [i for i, each in enumerate(stems) if each and each == names.plain(variable)]
    if variable.strip().lower() in header or len({names.stem(header[i]) for i in columns}) != 1:
        columns = [table.find(variable, "variable")]
    elif len({header[i] for i in columns}) < len(columns):
        table.find(header[columns[0]])
    for column in set(columns) & set(used):
        raise InputError(f"variable names {describe(table, column)}, which labels the rows")
    return in_order(header, columns)


def complex_pair(table: Table, columns: Sequence[int]) -> list[int]:
    named = {table.name(i): i for i in columns}
    return next(([named[name] for name in pair] for pair in _COMPLEX_PAIRS if set(pair) <= named.keys()), [])


def which_variable(table: Table, columns: Sequence[int]) -> InputError:
    if table.names is None:
        return InputError(
            f"it has no header and {len(columns)} columns of values: set variable to the number of one. A matrix needs "
            "two axes, and a complex value in two columns needs the names real and imag"
        )
    levels = [i for i in columns if re.search(names.LEVEL, table.name(i))]
    choices = dict.fromkeys(table.name(i) for i in levels + list(columns))
    return InputError(f"set variable to the column that holds the trace: {', '.join(map(repr, islice(choices, 20)))}")


def check_series(table: Table, columns: Sequence[int], axis: str) -> None:
    """Columns that run along an axis hold one quantity, and their names do not speak of another axis."""
    header = [table.name(i) for i in columns]
    kinds = {re.sub(r"[\d\W_]", "", name) for name in header}
    words = [set(re.findall("[a-z]+", name)) for name in header]
    one_quantity = any(map(names.is_quantity, set.intersection(*words)))  # as in gain_low, gain_high
    if len(kinds) > 1 and not one_quantity and any(map(names.is_quantity, header)):
        raise which_variable(table, columns)
    shown = names.axis_of_series(header)
    if shown not in (None, "subchannel" if axis in FREQUENCY else axis):
        raise InputError(f"{describe(table, columns[0])} is named as a {shown}, but axes says that it is a {axis}")


def in_order(header: list[str], columns: list[int]) -> list[int]:
    """Columns named g0, g1, ... go by their numbers, and one that is not of the series is no subchannel."""
    if not header or not columns:
        return columns
    if all(re.fullmatch(r"-?\d{1,18}", header[i]) for i in columns):
        return sorted(columns, key=lambda i: int(header[i]))
    if all(re.fullmatch(r"[-+]?\d[-+\d.,e]* ?([kmg]?hz)?", header[i]) for i in columns):
        return columns
    stems = {i: names.stem(header[i]) for i in columns}
    stem, count = Counter(stems.values()).most_common(1)[0]
    if stem.count("#") != 1 or count == 1:
        return columns
    for i in columns:
        if stems[i] != stem:
            fix = f"set variable to {names.plain(stem)!r:.40}" if names.plain(stem) else "remove it"
            raise InputError(
                f"column {i + 1}, {header[i]!r:.40}, is not one of the series {stem!r:.40}: {fix}, "
                "or set slot_column if it holds the time"
            )
    if any("-" in header[i] for i in columns):  # a hyphen or a sign
        return columns
    return sorted(columns, key=lambda i: float(re.sub(r"\D", "", header[i]) or 0))


def value_place(table: Table, columns: Sequence[int], row: int, entry: int) -> str:
    """Where an entry of `read_values` is in the file."""
    if list_columns(table, columns):
        return f"{table.place(row, columns[0])}, value {entry + 1}"
    return table.place(row, columns[entry])


def unnamed_lists(table: Table, column: int) -> InputError:
    return InputError(f"{describe(table, column)} holds lists: end axes with what they run along, such as tone")


def read_values(table: Table, columns: Sequence[int], source: Source, *, paired: bool = False) -> Array:
    """`[row, column]`, or `[row, item]` for one column of lists. If `paired`, the two columns are one complex value."""
    check_name(table.name(columns[0]), source.unit)
    if list_columns(table, columns):
        if len(columns) > 1:
            raise which_variable(table, columns)
        return read_lists(table, columns[0], source.unit == "complex", source.gaps != "refuse")
    if paired and source.unit != "complex":
        both = " and ".join(map(table.name, columns))
        raise InputError(f"the columns {both} need unit='complex', got {source.unit!r}")
    kind = complex if source.unit == "complex" and not paired else float
    try:
        values = table.numbers(columns, kind, missing=source.gaps != "refuse")
    except MissingValueError as error:
        raise InputError(f"{error}; {GAPS_HINT}") from None
    if paired:
        return np.ascontiguousarray(values).view(complex)
    if kind is complex and not values.imag.any():
        written = any(re.search(r"(?i)[ij]\)?$", cell) for column in columns for cell in table.text(column))
        return values if written else values.real
    return values
