"""Recorded frames in place of a traffic model."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ofdma_env.errors import InputError
from ofdma_env.files.frames import NO_SIZES_HINT, Frames, Layout, load_frames
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Hashes, Paths, PerUser, as_names, per_user
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.base import MOST_BUFFER
from ofdma_env.parts.traffic.flows import SAMPLE_ITEMS, Flows

Column = Literal["size", "time", "until-next", "since-last", "skip"]


class TraceFlows(Flows):
    """Users whose `source` is `trace` play the frames in `path`: one CSV file for them all, or one for each.

    `columns` names the file's columns in order: `size`, and one of `time` (of arrival), `until-next` and `since-last`
    (the gap to a neighbouring frame); `skip` is any other. For a file of times alone, `packet_size` is the size of
    every row. `header` says whether a row of names comes first, for a file that does not show it. A recording loops,
    and each user starts at a moment that the seed picks. Its frames have the `delay_budget`. Unless `buffer` is given,
    it grows to hold all that can come within that time. `sha256` has each file's hash: `make_scenario` fills it in, or
    checks it.
    """

    reads_files: ClassVar[bool] = True
    kind: Literal["trace"] = "trace"  # type: ignore[assignment]
    source: PerUser[Literal["trace", "xr", "ftp", "full-buffer"]] = ("trace",)  # type: ignore[assignment]
    path: Paths
    columns: Annotated[tuple[Column, ...], BeforeValidator(as_names), Field(examples=[["time", "size"]])]
    size_unit: Literal["bit", "byte"]
    time_unit: Literal["s", "ms", "us"]
    packet_size: Annotated[int, Field(ge=1, le=10**11)] | None = None
    header: bool | None = None
    sha256: Hashes = ()

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if "size" in self.columns and self.packet_size:
            raise InputError("packet_size is for a file with no sizes, but columns names size")
        sizes = self.columns.count("size")
        if sizes != (self.packet_size is None) or len(self.columns) - self.columns.count("skip") - sizes != 1:
            raise InputError(
                f"columns must have size once, and one of time, until-next and since-last, got {list(self.columns)}; "
                f"{NO_SIZES_HINT}"
            )
        if "trace" not in self.source:
            raise InputError(f"no user would play the trace: source must hold trace, got {list(self.source)}")
        if len(self.sha256) not in (0, len(self.path)):
            raise InputError(f"sha256 needs one hash for each of the {len(self.path)} files, got {len(self.sha256)}")
        return self

    def load(self, file: int) -> Frames:
        layout = Layout(self.columns, self.size_unit, self.time_unit, self.header, self.packet_size)
        return load_frames(self.path[file], layout, self.sha256[file] if self.sha256 else None)

    def hashed(self) -> Self:
        return self.model_copy(update={"sha256": tuple(self.load(file).sha256 for file in range(len(self.path)))})

    def sizes(self, tones_per_subchannel: int) -> dict[str, Any]:
        return {}  # it loops, so it fits any scenario

    def check(self, scenario: Sizes) -> None:
        if not self.sha256:
            raise InputError("a trace needs its sha256, which make_scenario fills in")
        if len(self.path) not in (1, players := len(self._files(scenario.users))):
            raise InputError(f"path needs one file, or one for each of the {players} users who play a trace")
        super().check(scenario)

    def with_room(self, scenario: Sizes) -> Self:
        """A capture has many packets where a model has one frame, so a buffer meant for frames is too small."""
        most = self.most_items(scenario, per_user(self.delay_budget, scenario.users))[list(self._files(scenario.users))]
        return self.model_copy(update={"buffer": int(np.clip(most.max(), self.buffer, MOST_BUFFER))})

    def notes(self, scenario: Sizes) -> list[str]:
        about_files = [f"{path}: {note}" for file, path in enumerate(self.path) for note in self.load(file).notes]
        return about_files + super().notes(scenario)

    def sample_size(self, scenario: Sizes, user: int) -> int:
        file = self._files(scenario.users).get(user)
        return SAMPLE_ITEMS if file is None else max(self.load(file).bits.size, SAMPLE_ITEMS)

    def most_items(self, scenario: Sizes, seconds: Floats) -> Array:
        """For a trace, the most frames that any stretch of that length holds."""
        most = super().most_items(scenario, seconds)
        for user, file in self._files(scenario.users).items():
            gaps = self.load(file).gaps
            ends = np.tile(gaps, 2).cumsum()
            loops, rest = divmod(seconds[user], float(ends[gaps.size - 1]))
            within = np.searchsorted(ends, ends[: gaps.size] + rest, side="right") - np.arange(gaps.size)
            most[user] = min(loops * gaps.size + within.max() + 1, 2.0**40)
        return most

    def items(self, scenario: Sizes, draws: Draws, user: int, count: int) -> tuple[Floats, Floats]:
        if (file := self._files(scenario.users).get(user)) is None:
            return super().items(scenario, draws, user, count)
        bits, gaps, *_ = self.load(file)
        times = np.append(0, gaps.cumsum())
        start = draws.uniform(f"trace start {user}", [0], (1,))[0] * times[-1]
        loops, frame = np.divmod(np.searchsorted(times, start) + np.arange(count), bits.size)
        return times[frame] + loops * times[-1] - start, bits[frame]

    def _files(self, users: int) -> dict[int, int]:
        """The file of each user who plays one."""
        players = np.flatnonzero(self.sources(users) == "trace").tolist()
        return {user: i % len(self.path) for i, user in enumerate(players)}
