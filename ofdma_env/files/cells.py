"""What the text in one cell of a table means: a number, no value, a list, or a time of day."""

import contextlib
import datetime
import re
from collections.abc import Sequence

import numpy as np

from ofdma_env.errors import InputError
from ofdma_env.numerics.arrays import Floats

_NO_VALUE = ("NA", "N/A", "#N/A", "NULL", "NONE")
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
# G-NetTrack writes 2025.01.06_09.00.00.
CLOCK = re.compile(rf"({_DATE}[T _]+)?\d\d?:\d\d[\d:.,+\-Z APM]*|{_DATE}_\d\d\.\d\d\.\d\d[.\d]*")
_CLOCK_PARTS = re.compile(
    rf"(?:({_DATE})[T _]+)?(\d\d?)[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? ?([AP]M)? ?(?:Z|([-+]\d\d):?(\d\d)?)?"
)
_DAY = 86_400
# Numbers in square brackets, as Python prints a list or an array, and as an ESP32 prints a channel.
LIST = re.compile(r"(?<![\w\])])\[(?:[-+\d.,;() eEijJ]|inf|nan)*+\]")
_PADDING = re.compile(r"(?<=[\d.]) +(?=[-+][\d.]+(?:e[-+]\d+)?j)")  # NumPy prints 1. +2.5j


def number(cell: str, kind: type = complex) -> complex | None:
    """The cell as `float` or `complex`, with either decimal mark, or None if it is no number."""
    if "_" in cell:  # Python would read 1_0 as 10
        return None
    cell = cell.replace(",", ".")
    if kind is complex:
        cell = re.sub(r"[iI](?=\)?$)", "j", re.sub(r" ?([-+]) ?", r"\1", cell)).replace("+-", "-")
    try:
        return kind(cell)
    except ValueError:
        return None


def is_value(cell: str) -> bool:
    """Whether it could stand only among numbers. A dash could also stand in a row of units or among remarks."""
    return number(cell) is not None or cell.upper() in _NO_VALUE


def is_missing(cell: str) -> bool:
    return cell.upper() in ("", "-", "--", "\u2013", *_NO_VALUE)


def list_items(cell: str) -> list[str]:
    """Of a cell that is a `LIST`. Where blanks or semicolons stand between the items, a bare comma marks decimals."""
    items = re.split(r",?[ ;]+", _PADDING.sub("", cell[1:-1].strip(" ,;")))
    return items if len(items) > 1 else items[0].split(",")


def is_list(cell: str) -> bool:
    """One number in brackets is more likely a remark."""
    return LIST.fullmatch(cell) is not None and len(list_items(cell)) > 1


def tie_lists(row: str) -> str:
    """With semicolons inside its lists, so that commas or blanks can split the row into cells."""
    return LIST.sub(lambda found: f"[{';'.join(list_items(found[0]))}]", row)


def clock_seconds(cells: Sequence[str]) -> Floats:
    """Dates and times of day, in seconds from some origin. NaN where a cell is neither."""
    parts = {cell: _CLOCK_PARTS.fullmatch(cell) for cell in set(cells)}
    days = _days({found[1] for found in parts.values() if found and found[1]})
    seconds = dict.fromkeys(parts, np.nan)
    for cell, found in parts.items():
        if found and bool(found[1]) == bool(days):
            date, hour, minute, second, half, zone, zone_minutes = found.groups()
            hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
            hours -= int(zone or 0)
            minutes = 60 * hours + int(minute) - int(f"{zone[0]}{zone_minutes}" if zone_minutes else 0)
            seconds[cell] = _DAY * days.get(date, 0) + 60 * minutes + float((second or "0").replace(",", "."))
    times = np.array([seconds[cell] for cell in cells])
    if not days:  # a clock with no date starts again at midnight
        times[1:] += _DAY * np.cumsum(np.diff(times) < -_DAY / 2)
    return times


def _days(dates: set[str]) -> dict[str, int]:
    """Each date's number. The order of day and month matters only if it changes the time between two dates."""
    readings = []
    for order in ((0, 1, 2), (2, 1, 0), (2, 0, 1)) if dates else ():
        with contextlib.suppress(ValueError):
            fields = {date: re.split("[-/.]", date) for date in dates}
            if all((len(each[0]) == 4) == (order[0] == 0) for each in fields.values()):
                days = {date: datetime.date(*(int(each[i]) for i in order)) for date, each in fields.items()}
                readings.append({date: day.toordinal() for date, day in days.items()})
    if len({tuple(np.diff(list(days.values()))) for days in readings}) != bool(dates):
        raise InputError(f"the dates {', '.join(sorted(dates)[:3])} are unclear: write them as year-month-day")
    return readings[0] if readings else {}
