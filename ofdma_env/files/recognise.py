"""The options for reading a trace, as far as its files show them. What they do not show is asked for."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.files import columns as cols
from ofdma_env.files import names, phones
from ofdma_env.files.cells import CLOCK, is_missing
from ofdma_env.files.lists import list_columns
from ofdma_env.files.logs import ROWS_PER_TIME, attached, direction_columns, distinct_rows, is_uplink, log_of
from ofdma_env.files.matrix import check_first_row
from ofdma_env.files.source import Source
from ofdma_env.files.table import Table, read_table
from ofdma_env.files.text import blame, inner_suffix, read_bytes, unpacked
from ofdma_env.files.trace import ARRAY_READERS, most_bytes
from ofdma_env.files.units import units_shown

LOG_RULES = {"gaps": "hold", "repeats": "mean", "ends": "trim"}
NOT_REPORTED = str(2**31 - 1)  # Android's mark for a value that the phone does not have
_UNIT_QUESTION = "its unit: --set unit=snr_db, snr or cqi for levels at even power, or db or gain for gains per watt"


class Writer(NamedTuple):
    """A program whose logs are known by their columns. Each writes one wideband level in a row."""

    name: str
    columns: frozenset[str]
    variable: str
    unit: str
    simulator: bool  # its times are seconds, and it has all users in one file


WRITERS = (
    Writer("ns-3 LTE", frozenset({"time", "cellid", "imsi", "rnti"}), "sinr", "snr", True),
    Writer("ns-3 LTE", frozenset({"time", "cellid", "imsi", "rnti"}), "sinrlinear", "snr", True),
    Writer("5G-LENA", frozenset({"time", "cellid", "rnti"}), "sinr(db)", "snr_db", True),
    Writer("G-NetTrack", frozenset({"timestamp", "operatorname", "networkmode"}), "snr", "snr_db", False),
    Writer("G-NetTrack", frozenset({"timestamp", "operatorname", "networktech"}), "snr", "snr_db", False),
)


class Found(NamedTuple):
    what: str  # the kind of file, in words
    options: dict[str, Any]  # of `TraceFading`
    seconds: bool = False  # whether its times are known to be seconds
    notes: tuple[str, ...] = ()  # the choices that were made for the user
    uplink: bool | None = None  # of the rows that count, if they show it


def recognise(source: Source, stated: Mapping[str, Any], slot_duration: float, uplink: bool) -> Found:
    """What the files show, with the `stated` options laid over it.

    `source` holds the paths and those same options, checked. Its axes and unit are empty unless they are stated.
    """
    path, kind = source.path[0], inner_suffix(source.path[0])
    packed = read_bytes(path, most_bytes(path))
    with blame(path):
        data = unpacked(path, packed, most_bytes(path))
        if kind not in ARRAY_READERS:
            table = attached(cols.rows_where(read_table(data, source.header), source.where, Counter()), Counter())
            found, form = _table(table, source, slot_duration, uplink), f"{len(table.rows):,} rows of {table.width}"
            found = found._replace(uplink=is_uplink(cols.rows_where(table, found.options.get("where", ()), Counter())))
        elif source.axes and source.unit:
            found, form = Found("an array", {}), ""
        else:
            array = ARRAY_READERS[kind](data, source.variable)
            found = Found("an array", {"unit": "complex"} if np.iscomplexobj(array) else {})
            form = f"the shape {array.shape}"
        options = {**found.options, **stated, "where": (*source.where, *found.options.get("where", ()))}
        questions = {
            "axes": f"its axes: give their order for {form}, as in --set axes=slot,user,subchannel or slot,user",
            "unit": _UNIT_QUESTION,
        }
        if unknown := [question for name, question in questions.items() if not options.get(name)]:
            raise InputError(f"it does not show {'; nor '.join(unknown)}")
    return found._replace(options=options)


def _table(table: Table, source: Source, slot_duration: float, uplink: bool) -> Found:
    header = table.names or []
    for writer in WRITERS:
        if writer.columns <= set(map(names.plain, header)) and writer.variable in header:
            return _known_log(table, source, writer, slot_duration, uplink)
    if inner_suffix(source.path[0]) == ".fad" and not header:
        return Found("an ns-3 fading trace", {"axes": ("subchannel", "slot"), "unit": "db"})
    if (lists := list_columns(table, range(table.width))) and next(table.text(0)) == "CSI_DATA":
        return Found("a log of an ESP32", {"axes": ("slot", "tone"), "unit": "complex", "variable": str(lists[0] + 1)})
    if source.header is None and len(source.axes) < 3:
        check_first_row(table)
    time = cols.stated_columns(table, "slot", source) or names.for_axis(header, "slot")[:1]
    time = [] if source.time_column is False else time or [0] * bool(source.time_column)
    indices = _indices(table, source, time)
    used = [*time, *(column for columns in indices.values() for column in columns)]
    if source.variable is not None:
        values = cols.named_values(table, source.variable, used)
    else:
        values = [i for i in cols.spare_columns(table, used) if table.name(i) or not header]
    options: dict[str, Any] = {}
    if pair := cols.complex_pair(table, values):
        values, options["unit"] = pair[:1], "complex"
    elif len({re.sub(r"[\d\W_]", "", table.name(i)) for i in values}) > 1 and not source.axes:
        levels = [i for i in values if re.search(names.LEVEL, table.name(i))]
        if len({names.stem(header[i]) for i in levels}) != 1:
            raise cols.which_variable(table, values)
        values = levels
        options["variable"] = header[levels[0]] if len(levels) == 1 else re.sub(r"\d+", "", header[levels[0]])
    if not values:
        raise InputError("it has columns of times or ids, and no other")
    options = _unit(table.name(values[0])) | options
    if len(source.path) > 1:
        indices.pop("user", None)
    across = _across(table, values, source, list(indices))
    if across is not None and (time or not indices) and (time or not across or _rows_are_times(source)):
        options["axes"] = ("slot", *indices, *across)
    if not time:
        return Found("a table", options | ({"ends": "trim"} if len(source.path) > 1 else {}))
    log = log_of(table, time[0], [cols.read_index(table, each, axis) for axis, each in indices.items()])
    if "user" not in indices and not source.axes:
        _check_no_turns(table, [*used, *values])
    rules = dict(LOG_RULES)
    if len(table.rows) >= ROWS_PER_TIME * distinct_rows(log):
        del rules["repeats"]  # too many to be a logger's slips, so the reader will ask what tells them apart
    return Found("a log", options | rules, CLOCK.fullmatch(next(table.text(time[0]))) is not None)


def _known_log(table: Table, source: Source, writer: Writer, slot_duration: float, uplink: bool) -> Found:
    header = table.names or []
    options: dict[str, Any] = {"variable": writer.variable, "unit": writer.unit, "where": [], **LOG_RULES}
    options["axes"] = ("slot", "user") if writer.simulator and len(source.path) == 1 else ("slot",)
    options["time_step"] = slot_duration if writer.simulator else None
    if source.variable is not None and table.find(source.variable, "variable") != table.find(writer.variable):
        options = options | {"unit": None} | _unit(table.name(table.find(source.variable)))
    chosen = {table.find(cols.parse_condition(condition)[0]) for condition in source.where}
    for column in set(direction_columns(table)) - chosen:
        if cols.varies(table, column):
            options["where"].append(f"{header[column] or column + 1} = {'UL' if uplink else 'DL'}")
    if condition := phones.unattached_condition(table):
        options["where"].append(condition)
    variable, notes = table.find(source.variable or writer.variable), []
    if (
        not (writer.simulator or source.variable or source.unit)
        and "cqi" in header
        and _never_reported(table, variable)
    ):
        variable = table.find("cqi")
        options |= {"variable": "cqi", "unit": "cqi"}
        notes.append("The SNR is 0 or missing in every row, as on phones that do not report it, so the CQI is played.")
    if NOT_REPORTED in table.text(variable):
        options["where"].append(f"{header[variable]} != {NOT_REPORTED}")
    return Found(f"a log of {writer.name}", options, True, tuple(notes))


def _never_reported(table: Table, column: int) -> bool:
    return all(is_missing(cell) or cols.is_zero(cell) or cell == NOT_REPORTED for cell in set(table.text(column)))


def _indices(table: Table, source: Source, time: list[int]) -> dict[str, list[int]]:
    """The columns that give an axis other than the slot."""
    found = {}
    if users := cols.stated_columns(table, "user", source) or cols.user_columns(table):
        found["user"] = users
    for axis in ("subchannel", "antenna"):
        if stated := cols.stated_columns(table, axis, source):
            found[axis] = stated
        elif named := names.for_axis(table.names or [], axis)[:1]:
            # A column such as prb may count a user's blocks rather than name one.
            log = time and log_of(table, time[0], [cols.read_index(table, each, name) for name, each in found.items()])
            if not log or len(table.rows) >= ROWS_PER_TIME * distinct_rows(log):
                is_tone = re.match("tone|subcarrier", table.name(named[0]))
                found["tone" if is_tone else axis] = named
    return found


def _check_no_turns(table: Table, used: list[int]) -> None:
    """Ask about a column whose values take turns, as the ids of users would."""
    header = table.names or []
    counters = {*used, *names.matching(header, names.FRAME), *names.for_axis(header, "slot")}
    for column in (i for i, name in enumerate(header) if i not in counters and not names.is_quantity(name)):
        cells = list(islice(table.text(column), 1000))
        period = len(set(cells))
        if 1 < period <= len(cells) / 3 and cells[period:] == cells[:-period]:
            raise InputError(
                f"the values of {cols.describe(table, column)} take turns: name it in user_column or "
                "subchannel_column, or set axes if it is neither"
            )


def _across(table: Table, values: list[int], source: Source, known: list[str]) -> tuple[str, ...] | None:
    """The axis along which the columns of values run: none for one column, and None if that is not shown."""
    if len(values) == 1 and not list_columns(table, values):
        return ()
    shown = names.axis_of_series([table.name(i) for i in values])
    if shown is None and (len(source.path) > 1 or "user" in known):  # the users are elsewhere
        shown = "subchannel"
    if shown == "subchannel" and re.search("tone|subcarrier", table.name(values[0])):
        shown = "tone"
    return None if shown in (None, "slot", *known) else (str(shown),)


def _rows_are_times(source: Source) -> bool:
    """A log grows by a line for each report. Any other table could as well have a line for each subchannel."""
    return all(inner_suffix(path) == ".log" for path in source.path)


def _unit(name: str) -> dict[str, str]:
    """The unit, if the column's name shows both the quantity and its scale."""
    fitting = ("snr", "snr_db") if re.search("si?nr|snir", name) else ("gain", "db") if "gain" in name else ()
    units = [unit for unit in units_shown(name) if unit in (*fitting, "cqi")]
    return {"unit": units[0]} if units else {}
