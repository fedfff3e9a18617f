"""A table with a row for each time and user, or for each value, whose columns say where a row belongs."""

import re
from collections import Counter

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.files import columns as cols
from ofdma_env.files import names, phones
from ofdma_env.files.axes import FREQUENCY
from ofdma_env.files.lists import address_columns, list_columns
from ofdma_env.files.source import Index, Log, Recording, Source
from ofdma_env.files.table import Table
from ofdma_env.numerics.arrays import Ints

# A logger repeats a time now and then. With this many rows for each, something else tells them apart.
ROWS_PER_TIME = 1.5


def axis_columns(table: Table, source: Source) -> list[list[int]]:
    """For each of the axes, the columns that an option or the header names for it."""
    header, found = table.names or [], []
    for axis in source.axes:
        columns = cols.stated_columns(table, axis, source)
        if not columns and axis == "user":
            columns = cols.user_columns(table)
        elif not columns:
            columns = [i for i in names.for_axis(header, axis) if [i] not in found][:1]
        for name in filter(None, map(table.name, columns)):
            table.find(name)  # no other column may have this name
        found.append(columns)
    return found


def is_log(table: Table, source: Source) -> bool:
    return len(source.axes) > 2 or (len(source.axes) == 2 and all(axis_columns(table, source)))


def attached(table: Table, counts: Counter[str]) -> Table:
    """Without the rows that ns-3 writes, under the id 0, for phones that have not attached yet."""
    header = table.names or []
    if not {"cellid", "imsi", "rnti"} <= set(map(names.plain, header)):
        return table
    column = cols.user_columns(table)[-1]
    if names.plain(header[column]) not in ("imsi", "rnti"):
        return table
    keep = np.array([not cols.is_zero(cell) for cell in table.text(column)])
    if not keep.any():
        raise InputError("every IMSI and RNTI is 0: no phone has attached")
    counts[f"rows dropped, of phones that had not attached ({header[column].upper()} 0)"] += int((~keep).sum())
    return table if keep.all() else table.only(keep)


def direction_columns(table: Table) -> list[int]:
    """Those that say DL or UL. Older versions of 5G-LENA leave that column's name empty."""
    header = table.names or []
    unnamed = [i for i, name in enumerate(header[:1]) if not name and next(table.text(i)).upper() in ("DL", "UL")]
    return names.matching(header, names.DIRECTION) + unnamed


def is_uplink(table: Table) -> bool | None:
    """None if the table does not show its direction, or has both."""
    for column in direction_columns(table):
        ways = {cell.upper() for cell in set(table.text(column))}
        return True if ways <= {"UL", "UPLINK"} else False if ways <= {"DL", "DOWNLINK"} else None
    header = set(map(names.plain, table.names or []))
    if {"cellid", "imsi", "rnti"} <= header and header & {"sinrlinear", "rsrp"}:  # ns-3's two logs
        return "sinrlinear" in header
    return None


def read_log(table: Table, source: Source, counts: Counter[str]) -> Recording:
    """Rows may come in any order, and indices may start anywhere. One axis may run along a series of columns."""
    found = _by_position(table, source, axis_columns(table, source))
    used = [column for columns in found for column in columns]
    if len(set(used)) < len(used):
        raise InputError(f"{cols.describe(table, Counter(used).most_common(1)[0][0])} is given for two axes")
    lacking = [axis for axis, columns in zip(source.axes, found, strict=True) if not columns]
    columns, paired = _value_columns(table, used, source, bool(lacking))
    across = []
    listed = list_columns(table, columns)
    if listed and not lacking:
        raise cols.unnamed_lists(table, listed[0])
    if listed or (len(columns) > 1 and not paired):
        shown = names.axis_of_series([table.name(i) for i in columns])
        across = [shown if shown in lacking else next((axis for axis in lacking if axis != "user"), "user")]
        cols.check_series(table, columns, across[0])
    for axis in lacking:
        if axis == "slot" or axis not in ("user", *across):  # a file with no user column has one user
            option = "subchannel" if axis in FREQUENCY else axis
            fix = f"name one {axis}" if axis == "antenna" else f"set {option}_column"
            raise InputError(
                f"no column gives the {axis}: {fix}{'' if axis == 'slot' else f', or leave {axis} out of axes'}. "
                f"It has {', '.join(table.names or [f'{table.width} columns and no header'])!a:.200}"
            )
    given = [(axis, each) for axis, each in zip(source.axes, found, strict=True) if each and axis != "slot"]
    indices = [cols.read_index(table, each, axis) for axis, each in given]
    log = log_of(table, found[source.axes.index("slot")][0], indices)
    questions: list[str] = []
    if "user" in source.axes and phones.by_rnti(table, found[source.axes.index("user")]):
        log, questions = _follow_phones(table, log, source, counts)
        indices = log.indices
    # With a row for each value, once each, the other columns can hide nothing.
    if len(indices) < 2 or (source.gaps, source.repeats) != ("refuse", "refuse"):
        check_one_channel(table, used + columns, source, log, counts)
    values = cols.read_values(table, columns, source, paired=paired)
    users = next((index.names for index in indices if index.axis == "user"), [])
    return Recording(
        values if across else values[:, 0],
        ("slot", *(index.axis for index in indices), *across),
        lambda index: cols.value_place(table, columns, index[0], index[1] if across else 0),
        tuple(map(table.name, columns) if across == ["user"] and not listed else users),
        log,
        tuple(questions),
    )


def _follow_phones(table: Table, log: Log, source: Source, counts: Counter[str]) -> tuple[Log, list[str]]:
    """The log with handovers joined if that is asked for, and what is still unclear about its users."""
    (user,) = (index for index in log.indices if index.axis == "user")
    if condition := phones.unattached_condition(table):
        return log, [
            f"the rows with RNTI 0 are of phones that had not attached, and are no user: set where={condition!r}"
        ]
    if source.handovers == "join":
        indices = [phones.joined(user, log.times, counts) if index is user else index for index in log.indices]
        return log._replace(indices=indices), []
    question = None if source.handovers else phones.handover_question(user, log.times)
    return log, [question] if question else []


def log_of(table: Table, column: int, indices: list[Index]) -> Log:
    times, counted = cols.read_times(table, column), table.name(column) == "slot"
    if counted:
        cols.check_whole(table, column, times, "slot")
    return Log(times, counted, indices, table.lines)


def distinct_rows(log: Log, *more: Ints) -> int:
    """How many different combinations of a time, the indices and `more` there are."""
    key = np.unique(log.times, return_inverse=True)[1]
    for codes in (*(index.codes for index in log.indices), *more):
        key = np.unique(key * (codes.max() + 1) + codes, return_inverse=True)[1]
    return int(key.max()) + 1


def check_one_channel(table: Table, used: list[int], source: Source, log: Log | None, counts: Counter[str]) -> None:
    """Refuse rows that would be mixed or merged, although a column that is not in use tells them apart."""
    header = table.names or []
    users = [] if "user" in source.axes else cols.stated_columns(table, "user", source) or cols.user_columns(table)
    if log and phones.by_rnti(table, users) and source.handovers == "join":
        users = users if len(phones.joined(cols.read_index(table, users, "user"), log.times, counts).names) > 1 else []
    for column in users[-1:]:
        if column not in used and cols.varies(table, column):
            may_join = phones.by_rnti(table, users) and source.handovers is None
            hint = "; for one phone that was handed over, set handovers to 'join'" * may_join
            raise InputError(
                f"{cols.describe(table, column)} names several users: add user to axes, or set where{hint}"
            )
    for column in address_columns(table) if list_columns(table, used) else ():
        if column not in used and cols.varies(table, column):
            example = f"{column + 1} = {next(table.text(column))}"
            raise InputError(f"{cols.describe(table, column)} names several senders: pick one, as in where={example!r}")
    spare = [i for i, name in enumerate(header) if i not in used and names.is_id(name) and cols.varies(table, i)]
    for column in set(spare) & set(names.matching(header, names.CHANNEL)):
        example = f"{header[column]} = {next(table.text(column))}"
        raise InputError(f"{cols.describe(table, column)} has several values: pick one, as in where={example!a:.80}")
    times = names.for_axis(header, "slot")
    if log is None and spare and times and source.time_column is not False:
        log = log_of(table, times[0], [])
    if log is None:
        telling = [i for i in spare if i in names.for_axis(header, "subchannel") + names.for_axis(header, "antenna")]
    elif spare and len(table.rows) >= (many := ROWS_PER_TIME * distinct_rows(log)):
        telling = [i for i in spare if distinct_rows(log, np.unique_inverse(list(table.text(i)))[1]) >= many]
    else:
        telling = []
    for column in telling:
        raise InputError(
            f"{cols.describe(table, column)} tells apart rows of one time: add its axis to axes and name it in "
            "user_column or subchannel_column, or pick one of its values with where"
        )


def _by_position(table: Table, source: Source, found: list[list[int]]) -> list[list[int]]:
    """If the header does not name all the axes, the first columns are taken in their order, unless names forbid it."""
    header = table.names or [""] * table.width
    places = [i for i, name in enumerate(header) if not table.names or (name and not names.is_row_number(name))]
    if table.names and header[0] == "index" and len(places) == len(found):
        places.insert(0, 0)
    if all(found) or len(places) <= len(found):
        return found
    stems = Counter(map(names.stem, header))
    for axis, columns, place in zip(source.axes, found, places, strict=False):
        name = header[place]
        is_value = names.is_quantity(name) or ("#" in names.stem(name) and stems[names.stem(name)] > 1)
        of_another = axis in FREQUENCY and names.is_id(name) and not re.fullmatch(f"{names.BAND}|id|idx|.*index", name)
        if columns not in ([], [place]) or (not columns and (is_value or of_another)):
            return found
    return [[place] for place in places[: len(found)]]


def _value_columns(table: Table, used: list[int], source: Source, series: bool) -> tuple[list[int], bool]:
    """The columns of values, and whether they are the two parts of a complex one."""
    if source.variable is not None:
        columns = cols.named_values(table, source.variable, used)
    else:
        columns = [i for i in cols.spare_columns(table, used) if table.name(i) or not table.names]
        if pair := cols.complex_pair(table, columns):
            return pair, True
        if series:
            columns = cols.in_order(table.names or [], columns)
        elif not columns and table.width == len(used) + 1 > 3:  # whatever its name, there is no other
            columns = [i for i in range(table.width) if i not in used]
    if not columns:
        raise InputError(f"it needs a column of values beside those for {', '.join(source.axes)}: set variable")
    if len(columns) > 1 and not series:
        raise cols.which_variable(table, columns)
    return columns, False
