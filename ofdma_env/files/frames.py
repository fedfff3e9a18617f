"""A recorded stream of frames: a text file with the time of each, and most often its size."""

import functools
import hashlib
import itertools
import re
from typing import NamedTuple

import numpy as np

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.files.cells import CLOCK
from ofdma_env.files.columns import read_times
from ofdma_env.files.table import Table, read_table
from ofdma_env.files.text import blame, inner_suffix, read_bytes, status, unpacked
from ofdma_env.numerics.arrays import Array, Floats

# A text file may have any name, as Mahimahi's do. These are known to be something else.
NOT_TEXT = (".pcap", ".pcapng", ".cap", ".xlsx", ".xls", ".ods", ".npy", ".npz", ".mat", ".h5", ".parquet", ".zip")
NO_SIZES_HINT = "for a file of times alone, such as Mahimahi's, set columns=time and packet_size"
BITS = {"bit": 1, "byte": 8}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
MOST_BITS, MOST_SECONDS = 1e12, 1e10
# Words by which a header names a unit.
_UNIT_WORDS = {
    "bit": "bits?",
    "byte": "bytes?|octets?",
    "kilobit or kilobyte": "ki?b|kbits?|kbytes?|kilobits?|kilobytes?",
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|milliseconds?",
    "us": "us|µs|μs|usecs?|microseconds?",
    "ns": "ns|nanoseconds?",
}


class Layout(NamedTuple):
    """What the file's columns hold. `TraceFlows` describes each field."""

    columns: tuple[str, ...]
    size_unit: str
    time_unit: str
    header: bool | None
    packet_size: int | None = None


class Frames(NamedTuple):
    bits: Floats  # [frame]
    gaps: Floats  # [frame] seconds until the next, where the first frame follows the last
    notes: tuple[str, ...]  # what was done to the rows
    sha256: str


def load_frames(path: str, layout: Layout, sha256: str | None = None) -> Frames:
    """The frames in a file, which must have this hash. With no hash, it is read again even if it seems unchanged."""
    if inner_suffix(path) in NOT_TEXT:
        raise InputError(f"a traffic trace must be a text file: export {path} as CSV")
    found = status(path)
    load = _load if sha256 else _load.__wrapped__
    return load(path, layout, sha256, (found.st_size, found.st_mtime_ns, found.st_ino))


@functools.lru_cache(maxsize=256)
def _load(path: str, layout: Layout, sha256: str | None, stamp: tuple[int, ...]) -> Frames:
    data = read_bytes(path, limits.TABLE_BYTES)
    now = hashlib.sha256(data).hexdigest()
    if sha256 not in (None, now):
        raise InputError(f"{path} has changed: its SHA-256 is {now}, but the scenario's sha256 is {sha256}")
    with blame(path):
        return Frames(*parse_frames(unpacked(path, data, limits.TABLE_BYTES), layout), now)


def parse_frames(data: bytes, layout: Layout) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Each frame's bits, the seconds until the next one, and notes for the user."""
    table, names = read_table(data, layout.header), layout.columns
    if table.width != len(names):
        fix = NO_SIZES_HINT if table.width == 1 else "name each, with skip for one that is not needed"
        raise InputError(f"it has {table.width} columns, but columns names {len(names)} ({', '.join(names)}); {fix}")
    clock = next(i for i, name in enumerate(names) if name not in ("size", "skip"))
    bits, notes = _bits(table, layout), []
    _check_heading(table, clock, "time_unit", layout.time_unit)
    if names[clock] == "time":
        times = _times(table, clock, layout)
        if (back := np.maximum.accumulate(times) - times).any():
            notes.append(
                f"{np.count_nonzero(back):,} of its {len(times):,} rows are earlier than one above them, by up to "
                f"{back.max():.3g} {layout.time_unit} (line {table.lines[back.argmax()]}), so it was sorted by time"
            )
        order = np.argsort(times, kind="stable")
        bits, gaps = bits[order], _gaps(times[order], layout)
    else:
        seconds = _numbers(table, clock, layout) * SECONDS[layout.time_unit]
        _require(table, (seconds >= 0) & (seconds <= MOST_SECONDS), clock, f"a gap from 0 to {MOST_SECONDS:g} s")
        if seconds.size >= 20 and (np.diff(seconds) > 0).all():
            raise InputError(f"column {clock + 1} rises in every row, so it holds times and not gaps: name it time")
        gaps = seconds if names[clock] == "until-next" else np.roll(seconds, -1)
    if not gaps.any():
        raise InputError("no time passes in it: it needs frames at two different times")
    if not bits.any():
        raise InputError("all its frames are empty")
    return bits, gaps, tuple(notes)


def _numbers(table: Table, column: int, layout: Layout) -> Floats:
    """Sizes are read along with it, so that a thousands separator in them is not taken for a decimal mark."""
    return table.numbers([column, *(i for i, name in enumerate(layout.columns) if name == "size")])[:, 0]


def _require(table: Table, fit: Array, column: int, expected: str) -> None:
    if not fit.all():
        row = int(fit.argmin())
        cell = next(itertools.islice(table.text(column), row, None))
        raise InputError(f"{table.place(row, column)}: expected {expected}, got {cell!r:.40}")


def _bits(table: Table, layout: Layout) -> Floats:
    if layout.packet_size:
        return np.full(len(table.rows), float(layout.packet_size * BITS[layout.size_unit]))
    column = layout.columns.index("size")
    _check_heading(table, column, "size_unit", layout.size_unit)
    sizes = table.numbers([column])[:, 0]
    bits = sizes * BITS[layout.size_unit]
    whole = (sizes == np.floor(sizes)) & (bits >= 0) & (bits <= MOST_BITS)
    _require(table, whole, column, f"a size in whole {layout.size_unit}s, of at most {MOST_BITS:g} bits")
    return bits


def _times(table: Table, column: int, layout: Layout) -> Floats:
    """In the `time_unit`. Wireshark can also show dates and times of day."""
    if CLOCK.fullmatch(next(table.text(column))):
        return read_times(table, column) / SECONDS[layout.time_unit]
    times = _numbers(table, column, layout)
    _require(table, np.isfinite(times), column, "a finite time")
    near = abs(times - times[0]) * SECONDS[layout.time_unit] <= MOST_SECONDS
    _require(table, near, column, f"a time within {MOST_SECONDS:g} s of the first")
    return times


def _gaps(times: Floats, layout: Layout) -> Floats:
    """The seconds from each of these rising times to the next. The last gap is the one before the recording loops."""
    gaps, span = np.diff(times) * SECONDS[layout.time_unit], times[-1] - times[0]
    # Mahimahi counts from the start of its loop, which ends with the last row. Other files do not say when they end.
    if layout.packet_size and 0 <= times[0] <= (span or MOST_SECONDS):
        return np.append(gaps, times[0] * SECONDS[layout.time_unit])
    return np.append(gaps, gaps.sum() / max(gaps.size, 1))


def _check_heading(table: Table, column: int, option: str, unit: str) -> None:
    """Refuse a heading that names other units only. That also catches columns given in the wrong order."""
    heading = table.name(column)
    words = re.findall(r"[^\W\d_]+(?:'s)?", heading)
    named = [name for name, spellings in _UNIT_WORDS.items() if any(re.fullmatch(spellings, word) for word in words)]
    if named and unit not in named:
        raise InputError(
            f"column {column + 1} is headed {heading!r:.60}, but {option} is {unit}: check columns and {option}"
        )
