"""A recorded channel in place of a fading model."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.files.axes import Axis, check_axes, is_wideband
from ofdma_env.files.columns import parse_condition
from ofdma_env.files.source import Source
from ofdma_env.files.text import inner_suffix
from ofdma_env.files.trace import TABLE_SUFFIXES, Trace, load_trace
from ofdma_env.files.units import AT_EVEN_POWER, Unit
from ofdma_env.numerics.arrays import Array, Floats, Ints
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Frozen, Hashes, Paths, Positive, as_names, as_tuple
from ofdma_env.parts.fading.base import Fading, FadingProcess
from ofdma_env.parts.fading.delay_line import DelayLine
from ofdma_env.parts.sizes import Sizes

# A middling user's mean SNR outside this range, in dB, means a wrong unit or a missing noise power.
SNR_RANGE_DB = (-50, 100)
MOST_SCALED_GAIN = 1e25
TABLE_OPTIONS = ("slot_column", "user_column", "subchannel_column", "where", "time_step", "shared_clock", "handovers")


def _listed(value: Any) -> Any:
    return [each.strip() for each in value.split(",")] if isinstance(value, str) else as_tuple(value)


def _delay_line(value: Any) -> Any:
    """A profile's name is short for a table with only that."""
    return {"profile": value} if isinstance(value, str) else value


# A column's name, or its number.
Column = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Antenna = Annotated[int, Field(ge=0)] | Literal["sum", "mean", "best"]


class TraceOptions(Frozen):
    """The options of `TraceFading`, each checked by itself. Here `axes` and `unit` may still be unknown."""

    path: Paths
    axes: Annotated[tuple[Axis, ...], BeforeValidator(as_names)] = ()
    unit: Unit | None = None
    variable: Column | None = None
    header: bool | None = None
    time_column: bool | None = None
    normalize: bool = False
    first_slot: Annotated[int, Field(ge=0, le=limits.TRACE_VALUES)] | None = None
    sha256: Hashes = ()
    slot_column: Column | None = None
    user_column: Annotated[tuple[Column, ...], BeforeValidator(_listed), Field(max_length=4)] = ()
    subchannel_column: Column | None = None
    where: Annotated[tuple[str, ...], BeforeValidator(_listed), Field(max_length=16)] = ()
    time_step: Positive | None = None
    shared_clock: bool = False
    gaps: Literal["refuse", "hold", "zero"] = "refuse"
    repeats: Literal["refuse", "mean", "last"] = "refuse"
    ends: Literal["refuse", "trim", "hold", "zero"] = "refuse"
    hold: Annotated[int, Field(ge=1, le=limits.SLOTS)] = 1
    antennas: Annotated[tuple[Antenna, ...], BeforeValidator(as_names)] = ()
    cqi_gap_db: Annotated[float, Field(ge=0, le=30)] = 3.0
    fast_fading: Annotated[DelayLine | None, BeforeValidator(_delay_line)] = None
    handovers: Literal["join", "separate"] | None = None
    logged_power: Literal["cell", "user"] | None = None

    def source(self) -> Source:
        return Source(*(getattr(self, name) for name in Source._fields))


class TraceFading(TraceOptions, Fading):
    """Gains read from `path`: one file, or one for each user. They multiply the cell's mean gains.

    `axes` is the order of a file's axes, and `unit` says what its values are. `variable` names the array or the
    column. `sha256` has each file's hash: `make_scenario` fills it in, or checks it. docs/traces.md has every option.

    >>> from pathlib import Path
    >>> from ofdma_env import make_scenario
    >>> _ = Path("log.csv").write_text("time,ue,sinr\\n0,7,20\\n0,9,5\\n1,7,21\\n1,9,4\\n")
    >>> log = {"kind": "trace", "path": "log.csv", "axes": ["slot", "user"], "unit": "snr_db", "hold": 100}
    >>> scenario = make_scenario("OFDMA/DownlinkSmall-v0", fading=log)
    >>> scenario.users, scenario.subchannels, scenario.slots
    (2, 16, 200)
    """

    recorded: ClassVar[bool] = True
    reads_files: ClassVar[bool] = True
    kind: Literal["trace"] = "trace"
    axes: Annotated[tuple[Axis, ...], BeforeValidator(as_names)] = Field(examples=[["slot", "user"]])
    unit: Unit = Field(examples=["snr_db"])

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        check_axes(self.axes, self.antennas)
        if len(self.path) > 1 and "user" in self.axes:
            raise InputError("with a file for each user, axes must leave out user")
        if len(self.sha256) not in (0, len(self.path)):
            raise InputError(f"sha256 needs one hash for each of the {len(self.path)} files, got {len(self.sha256)}")
        tables = [inner_suffix(path) in TABLE_SUFFIXES for path in self.path]
        if self.time_column and (not any(tables) or len(self.axes) > 2):
            raise InputError("time_column is only for CSV files with a matrix in each")
        for name in TABLE_OPTIONS:
            if getattr(self, name) != type(self).model_fields[name].default and not all(tables):
                raise InputError(f"{name} is only for text files, such as CSV")
        if "site" in self.axes and any(tables):
            raise InputError("a site axis needs an array file, such as .npy, .mat or .h5")
        for condition in self.where:
            parse_condition(condition)
        if self.subchannel_column and self.wideband:
            raise InputError("with a subchannel_column, axes must name subchannel or tone")
        if self.fast_fading and not self.wideband:
            raise InputError("fast_fading is for a wideband trace, whose axes have no subchannel or tone")
        return self

    @property
    def wideband(self) -> bool:
        return is_wideband(self.axes)

    def load(self, *, rehash: bool = False) -> Trace:
        return load_trace(self.source(), self.sha256, rehash=rehash)

    def hashed(self) -> Self:
        return self.model_copy(update={"sha256": self.load(rehash=True).sha256})

    def sizes(self, tones_per_subchannel: int) -> dict[str, int]:
        """The scenario's sizes if it plays all of the trace. A wideband one leaves the subchannels open."""
        (steps, links, width), sites = self.load().gain.shape, self.load().sites
        slots = steps * self.hold
        subchannels, spare = divmod(width, tones_per_subchannel if "tone" in self.axes else 1)
        if spare:
            raise InputError(f"the trace's {width} tones do not split into subchannels of {tones_per_subchannel}")
        if (self.first_slot or 0) >= slots:
            raise InputError(f"first_slot is {self.first_slot}, but the trace has only {slots} slots")
        sizes = {"users": links // sites, "sites": sites, "slots": slots - (self.first_slot or 0)}
        return sizes if self.wideband else sizes | {"subchannels": subchannels}

    def check(self, scenario: Sizes) -> None:
        if not self.sha256:
            raise InputError("a trace needs its sha256, which make_scenario fills in")
        if "site" in self.axes and not scenario.cell.network:
            raise InputError("a trace with a site axis needs a network: start from OFDMA/MultiCell-v0")
        if self.fast_fading:
            self.fast_fading.check(scenario)

    def _check_sizes(self, scenario: Sizes, users: int) -> None:
        sizes = self.sizes(scenario.tones_per_subchannel)
        order = f"read as {', '.join(self.axes)}"
        for name, size in (("sites", scenario.sites), ("users", users), ("subchannels", scenario.subchannels)):
            if name in sizes and size != sizes[name]:
                flat = name == "subchannels" and sizes[name] == 1
                raise InputError(
                    f"{name} is {size}, but the trace, {order}, has {sizes[name]}"
                    + "; if its values are for the whole band, leave subchannel out of axes" * flat
                )
        if scenario.slots > sizes["slots"]:
            raise InputError(
                f"the trace is shorter than the episode: {order}, it has {sizes['slots']} slots"
                f"{f' from slot {self.first_slot} on' if self.first_slot else ''}, and slots is {scenario.slots}; "
                "lower slots, or set hold to play each step for several"
            )

    def dry_run(self, scenario: Sizes) -> None:
        self._check_sizes(scenario, scenario.users)
        snr_db = 10 * math.log10(scenario.typical_gain * scenario.nominal_power)
        if not SNR_RANGE_DB[0] <= snr_db <= SNR_RANGE_DB[1]:
            fix = (
                "Check unit, or shift all levels with gain_db"
                if self.unit in AT_EVEN_POWER
                else "Gains are SNR per watt: check unit, and set gain_db to minus the noise power of a subchannel in "
                "dBW, or set normalize"
            )
            raise InputError(f"this trace gives a mean SNR of {snr_db:.0f} dB. {fix}")

    def notes(self, scenario: Sizes) -> list[str]:
        notes = list(self.load().questions)
        if self.load().uplink and self._levels_at_budget(scenario) and self.logged_power is None:
            notes.append(
                f"{self.path[0]}: an uplink's level is logged at one user's power, but is played at the sum of all "
                "users' budgets: set logged_power to 'user', or to 'cell' to keep it so"
            )
        return notes

    def _levels_at_budget(self, scenario: Sizes) -> bool:
        """Whether it matters whose power a level was logged at."""
        return self.unit in AT_EVEN_POWER and not self.normalize and scenario.budget.per_user

    def logged_watts(self, scenario: Sizes) -> Floats:
        """The power on a subchannel at which a level was logged: `[user]`, or one for all."""
        if self.logged_power == "user" and self._levels_at_budget(scenario):
            return scenario.budget.powers(scenario.users) / scenario.subchannels
        return np.array([scenario.nominal_power])

    def link_means(self) -> Floats | None:
        return None if self.normalize else self.load().mean_gain

    def typical_gain(self) -> float:
        means = self.load().mean_gain.reshape(-1, self.load().sites).max(axis=1)
        return 1.0 if self.normalize else float(np.exp(np.log(means[means > 0]).mean()))

    def per_watt(self, scenario: Sizes) -> float:
        per_watt = self._per_watt(scenario)
        return float(per_watt[0] if per_watt.size == 1 else np.exp(np.log(per_watt).mean()))

    def _per_watt(self, scenario: Sizes) -> Floats:
        return 1 / self.logged_watts(scenario) if self.unit in AT_EVEN_POWER and not self.normalize else np.ones(1)

    def scale(self, scenario: Sizes) -> Floats:
        """`[user]`: what the trace is multiplied by, besides the cell's mean gain."""
        means = self.load().mean_gain
        return self._per_watt(scenario) / np.where(self.normalize & (means > 0), means, 1)

    def start(self, scenario: Sizes, draws: Draws) -> "TraceProcess":
        self._check_sizes(scenario, scenario.users // scenario.sites)  # here its users are the links
        return TraceProcess(self, scenario, draws)


class TraceProcess(FadingProcess):
    def __init__(self, fading: TraceFading, scenario: Sizes, draws: Draws) -> None:
        super().__init__(fading, scenario, draws)
        self.trace = fading.load()
        if "subchannel" in fading.axes:  # a subchannel's tones all have its gain
            self.tones = np.broadcast_to(np.arange(scenario.subchannels), self.tones.shape).copy()
        elif fading.wideband:
            self.tones = np.zeros_like(self.tones)
        self.scale, self.hold = fading.scale(scenario), fading.hold
        self.fast = fading.fast_fading.start(scenario, draws) if fading.fast_fading else None
        starts = np.uint64(len(self.trace.gain) * self.hold - scenario.slots + 1)
        drawn = (draws.bits("trace window", [0], ())[0] % starts).astype(np.int64)
        self.first = drawn if fading.first_slot is None else np.full(draws.envs, fading.first_slot)

    def mean_power(self) -> Floats:
        return self.scale * self.trace.mean_gain

    def response(self, slots: Ints) -> Array:
        """The phase is not kept: each tone's rate, and the law of a noisy report, depend on the magnitude alone."""
        return np.sqrt(self.gain(slots, np.ones((self.draws.envs, 1)))).astype(np.complex64)

    def gain(self, slots: Ints, mean_gain: Floats) -> Floats:
        factor = mean_gain * self.scale
        if (factor * self.trace.peak_gain).max() > MOST_SCALED_GAIN:
            raise InputError("the trace times the cell's mean gain is above 250 dB: check unit and gain_db")
        # A delayed report asks for slots before the episode, which may also be before the recording.
        rows = np.clip((slots[:, None] + self.first) // self.hold, 0, len(self.trace.gain) - 1)
        gain = np.take((self.trace.gain[rows] * factor[:, :, None]).astype(np.float32), self.tones, axis=-1)
        return gain if self.fast is None else gain * self.fast.gain(slots, np.ones_like(factor))
