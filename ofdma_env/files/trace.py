"""A recorded channel, from its files to checked gains. Each process keeps one copy of it."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.files import timeline
from ofdma_env.files.arrays import read_npy, read_npz
from ofdma_env.files.axes import arrange
from ofdma_env.files.columns import rows_where
from ofdma_env.files.hdf5 import read_hdf5
from ofdma_env.files.logs import attached, is_log, is_uplink, read_log
from ofdma_env.files.matlab import read_mat
from ofdma_env.files.matrix import read_matrix
from ofdma_env.files.source import Recording, Source
from ofdma_env.files.table import read_table
from ofdma_env.files.text import blame, inner_suffix, read_bytes, status, unpacked
from ofdma_env.files.units import linear_gain
from ofdma_env.numerics.arrays import Floats

ARRAY_READERS = {".npy": read_npy, ".npz": read_npz, ".mat": read_mat, ".h5": read_hdf5, ".hdf5": read_hdf5}
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".log", ".dat", ".fad")
KEPT_TRACES = 4


class Reading(NamedTuple):
    gain: Floats
    users: tuple[str, ...]  # as the files name them
    step: float | None  # of a log, in the unit of its times
    counts: dict[str, int]  # what was dropped, merged or filled
    sites: int
    questions: tuple[str, ...]  # that no option has settled, although the files could be read
    uplink: bool | None  # None if the files do not show their direction


class Trace:
    """`gain` is linear, float32 and read-only: `[slot, user, frequency]`. Copies and pickles only refer to it.

    With several sites, each link counts as a user: number `user * sites + site`.
    """

    def __init__(self, source: Source, sha256: tuple[str, ...], reading: Reading) -> None:
        self.source, self.sha256 = source, sha256
        self.gain, self.users, self.step, self.counts, self.sites, self.questions, self.uplink = reading
        self.gain.flags.writeable = False
        others = (0, *range(2, self.gain.ndim))
        self.mean_gain = self.gain.mean(axis=others, dtype=float)
        self.peak_gain = self.gain.max(axis=others).astype(float)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Trace":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return load_trace, (self.source, self.sha256)


_kept: dict[Source, tuple[list[tuple[int, int, int]], Trace]] = {}


def load_trace(source: Source, sha256: tuple[str, ...] = (), *, rehash: bool = False) -> Trace:
    """The trace, whose files must have these hashes if any are given.

    The files are hashed again if their size or time has changed, or with `rehash`, and parsed only if the hash has.
    """
    stamps = [(found.st_size, found.st_mtime_ns, found.st_ino) for found in map(status, source.path)]
    old_stamps, trace = _kept.get(source, (None, None))
    if trace is not None and stamps == old_stamps and not rehash and sha256 in ((), trace.sha256):
        return trace
    limits.check("the size in bytes of the trace", sum(stamp[0] for stamp in stamps), limits.TRACE_BYTES)
    contents = [read_bytes(path, most_bytes(path)) for path in source.path]
    found = tuple(hashlib.sha256(data).hexdigest() for data in contents)
    for path, now, recorded in zip(source.path, found, sha256, strict=False):
        if now != recorded:
            raise InputError(f"{path} has changed: its SHA-256 is {now}, but the scenario's sha256 is {recorded}")
    if trace is None or trace.sha256 != found:
        trace = Trace(source, found, _join(source, _files(source, contents)))
    _kept.pop(source, None)
    _kept[source] = stamps, trace
    for oldest in list(_kept)[:-KEPT_TRACES]:
        _kept.pop(oldest, None)
    return trace


def parse(data: bytes, kind: str, source: Source) -> Floats:
    """The linear gains `[slot, user, frequency]` in one file, whose suffix is `kind`."""
    return _join(source, [("", kind, data)]).gain


def most_bytes(path: str) -> int:
    """The limit on a file of this kind, packed or unpacked."""
    if inner_suffix(path) not in (*ARRAY_READERS, *TABLE_SUFFIXES):
        known = ", ".join([*ARRAY_READERS, *TABLE_SUFFIXES])
        hint = "; Mahimahi's files hold packets, which traffic='trace' plays" * (inner_suffix(path) in (".up", ".down"))
        raise InputError(f"a trace's name must end in one of {known}, with or without .gz, got {path}{hint}")
    return limits.TABLE_BYTES if inner_suffix(path) in TABLE_SUFFIXES else limits.TRACE_BYTES


def _files(source: Source, contents: list[bytes]) -> Iterator[tuple[str, str, bytes]]:
    """Each file's path, kind and unpacked data."""
    room = limits.TRACE_BYTES
    for path, packed in zip(source.path, contents, strict=True):
        with blame(path):
            data = unpacked(path, packed, min(most_bytes(path), room))
        room -= len(data)
        yield path, inner_suffix(path), data


def _join(source: Source, files: Iterable[tuple[str, str, bytes]]) -> Reading:
    counts: Counter[str] = Counter()
    recordings: list[tuple[str, Recording]] = []
    for path, kind, data in files:
        with blame(path):
            recording = _read(data, kind, source, counts)
            # `place` would keep the whole table alive.
            recordings.append((path, recording._replace(values=linear_gain(recording, source), place=str)))
            del recording
        _check_size(sum(each.values.size for _, each in recordings))
    questions = tuple(f"{path}: {each}" if path else each for path, one in recordings for each in one.questions)
    try:
        gain, users, step, sites = _on_one_timeline(source, recordings, counts)
    except InputError as error:
        # Rows that belong to no user, or to an earlier one, look like gaps. A rule for gaps would then be bad advice.
        raise InputError(questions[0]) if questions else error from None
    return Reading(gain, users, step, dict(+counts), sites, questions, recordings[0][1].uplink)


def _on_one_timeline(
    source: Source, recordings: list[tuple[str, Recording]], counts: Counter[str]
) -> tuple[Floats, tuple[str, ...], float | None, int]:
    """The gains, the users' names, the step and the number of sites."""
    logs = [each.log for _, each in recordings if each.log]
    if source.shared_clock and len(logs) < len(recordings):
        raise InputError("shared_clock needs a column of times in every file")
    step = (source.time_step or timeline.usual_step(logs)) if logs else None
    earliest = min((log.times.min() for log in logs), default=0.0)

    gains: list[Floats] = []
    users: list[str] = []
    for path, (gain, axes, _, named, log, *_) in recordings:
        with blame(path):
            if log and step:
                start = earliest if source.shared_clock else log.times.min()
                gain = timeline.on_steps(gain, log, start, step, source, counts)
            gains.append(arrange(gain, axes, source.antennas))
        _check_size(max(map(len, gains)) * sum(each[0].size for each in gains))
        _check_alike(path, gains[-1], recordings[0][0], gains[0], source)
        users += [os.path.basename(path)] if len(recordings) > 1 else named or map(str, range(gains[0].shape[1]))
    joined = np.full((max(map(len, gains)), len(users), *gains[0].shape[2:]), np.nan, np.float32)
    for user, gain in enumerate(gains):
        joined[: len(gain), user : user + gain.shape[1]] = gain
    sites = joined.shape[2]
    joined = joined.reshape(len(joined), len(users) * sites, -1)
    users = [f"{user}, site {site}" for user in users for site in range(sites)] if sites > 1 else users
    with blame(recordings[0][0] if len(recordings) == 1 else ""):
        joined = np.ascontiguousarray(timeline.filled(joined, users, source, counts))
        if not joined.any():
            raise InputError("every gain is zero")
    return joined, tuple(users), step, sites


def _check_size(values: int) -> None:
    limits.check("the number of values in the trace", values, limits.TRACE_VALUES)


def _check_alike(path: str, gain: Floats, first_path: str, first: Floats, source: Source) -> None:
    same_width = gain.shape[1:] == first.shape[1:]
    if not same_width or (len(gain) != len(first) and source.ends == "refuse"):
        sizes = [f"{len(each)} slots of {each[0].size} values" for each in (gain, first)]
        hint = f"; {timeline.ENDS_HINT}" if same_width else ""
        raise InputError(f"{path} has {sizes[0]}, but {first_path} has {sizes[1]}{hint}")


def _read(data: bytes, kind: str, source: Source, counts: Counter[str]) -> Recording:
    axes = source.axes
    if kind in TABLE_SUFFIXES:
        table = attached(rows_where(read_table(data, source.header), source.where, counts), counts)
        read = read_log if is_log(table, source) else read_matrix
        return read(table, source, counts)._replace(uplink=is_uplink(table))
    array = ARRAY_READERS[kind](data, source.variable)
    if kind == ".mat":  # MATLAB drops last axes of length 1, and gives a vector two axes
        if array.ndim == len(axes) + 1 and 1 in array.shape[-2:] and (len(axes) == 1 or ":" in (source.variable or "")):
            array = array.reshape(*array.shape[:-2], -1)
        array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
    if array.ndim != len(axes):
        hint = "; name an axis of antennas, or any of length 1, antenna" if array.ndim > len(axes) else ""
        raise InputError(f"the array has the shape {array.shape}, but axes names {', '.join(axes)}{hint}")
    return Recording(array, axes, lambda index: ", ".join(f"{axis} {i}" for axis, i in zip(axes, index, strict=True)))
