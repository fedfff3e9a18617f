"""Recorded frames in place of a traffic model."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ofdma_env.errors import InputError
from ofdma_env.files.frames import Frames, Layout, load_frames
from ofdma_env.numerics.arrays import Array, Floats
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.base import Hashes, Paths, PerUser, as_names
from ofdma_env.parts.sizes import Sizes
from ofdma_env.parts.traffic.flows import Flows

Column = Literal["size", "time", "until-next", "since-last", "skip"]


class TraceFlows(Flows):
    """Users whose `source` is `trace` play the frames in `path`: one CSV file for them all, or one for each.

    `columns` names the file's columns in order: `size`, and one of `time` (of arrival), `until-next` and `since-last`
    (the gap to a neighbouring frame); `skip` is any other. `header` says whether a row of names comes first, for a file
    that does not show it. A recording loops, and each user starts at a moment that the seed picks. Its frames have the
    `delay_budget`. `sha256` has each file's hash: `make_scenario` fills it in, or checks it.
    """

    reads_files: ClassVar[bool] = True
    kind: Literal["trace"] = "trace"  # type: ignore[assignment]
    source: PerUser[Literal["trace", "xr", "ftp", "full-buffer"]] = ("trace",)  # type: ignore[assignment]
    path: Paths
    columns: Annotated[tuple[Column, ...], BeforeValidator(as_names), Field(examples=[["time", "size"]])]
    size_unit: Literal["bit", "byte"]
    time_unit: Literal["s", "ms", "us"]
    header: bool | None = None
    sha256: Hashes = ()

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if self.columns.count("size") != 1 or len(self.columns) - self.columns.count("skip") != 2:
            raise InputError(
                f"columns must have size once, and one of time, until-next and since-last, got {list(self.columns)}"
            )
        if "trace" not in self.source:
            raise InputError(f"no user would play the trace: source must hold trace, got {list(self.source)}")
        if len(self.sha256) not in (0, len(self.path)):
            raise InputError(f"sha256 needs one hash for each of the {len(self.path)} files, got {len(self.sha256)}")
        return self

    def load(self, file: int) -> Frames:
        layout = Layout(self.columns, self.size_unit, self.time_unit, self.header)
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

    def most_items(self, scenario: Sizes) -> Array:
        """For a trace, the most frames that any stretch as long as the episode holds."""
        most, seconds = super().most_items(scenario), scenario.slots * scenario.slot_duration
        for user, file in self._files(scenario.users).items():
            gaps = self.load(file).gaps
            ends = np.tile(gaps, 2).cumsum()
            loops, rest = divmod(seconds, float(ends[gaps.size - 1]))
            within = np.searchsorted(ends, ends[: gaps.size] + rest, side="right") - np.arange(gaps.size)
            most[user] = min(loops * gaps.size + within.max() + 1, 2.0**40)
        return most

    def items(self, scenario: Sizes, draws: Draws, user: int, count: int) -> tuple[Floats, Floats]:
        if (file := self._files(scenario.users).get(user)) is None:
            return super().items(scenario, draws, user, count)
        bits, gaps, _ = self.load(file)
        times = np.append(0, gaps.cumsum())
        start = draws.uniform(f"trace start {user}", [0], (1,))[0] * times[-1]
        loops, frame = np.divmod(np.searchsorted(times, start) + np.arange(count), bits.size)
        return times[frame] + loops * times[-1] - start, bits[frame]

    def _files(self, users: int) -> dict[int, int]:
        """The file of each user who plays one."""
        players = np.flatnonzero(self.sources(users) == "trace").tolist()
        return {user: i % len(self.path) for i, user in enumerate(players)}
