"""How a trace's files are to be read, and what one of them then gives."""

from collections.abc import Callable
from typing import NamedTuple

from ofdma_env.numerics.arrays import Array, Floats, Ints


class Source(NamedTuple):
    """The files, and how to read them. `ofdma_env.parts.fading.trace.TraceFading` describes the fields."""

    path: tuple[str, ...]
    axes: tuple[str, ...]
    unit: str
    variable: str | None = None
    header: bool | None = None
    time_column: bool | None = None
    slot_column: str | None = None
    user_column: tuple[str, ...] = ()
    subchannel_column: str | None = None
    where: tuple[str, ...] = ()
    time_step: float | None = None
    shared_clock: bool = False
    gaps: str = "refuse"
    repeats: str = "refuse"
    ends: str = "refuse"
    antennas: tuple[int | str, ...] = ()
    cqi_gap_db: float = 3.0
    handovers: str | None = None


class Index(NamedTuple):
    """Each row's place along one axis, as a number into `names`."""

    axis: str
    names: list[str]
    codes: Ints


class Log(NamedTuple):
    """What places each row of a log: its time, and an index for each other axis that runs down the file."""

    times: Floats
    counted: bool  # whether the times are slot numbers
    indices: list[Index]
    lines: Ints


class Recording(NamedTuple):
    """One file's values, in the order of `axes`, and how to name an entry's place in the file.

    With a `log`, the values' first axis runs over its rows. It stands for the slot and for the log's indices.
    """

    values: Array
    axes: tuple[str, ...]
    place: Callable[[tuple[int, ...]], str]
    users: tuple[str, ...] = ()  # their names, if the file has any
    log: Log | None = None
    questions: tuple[str, ...] = ()  # about who is who, which no option has settled
    uplink: bool | None = None  # None if the file does not show its direction
