"""A table of the board, and its rows."""

import dataclasses
from typing import Any

from ofdma_bench.results.figures import Figures
from ofdma_bench.results.statistics import Estimate
from ofdma_bench.verify.marks import Mark
from ofdma_env.api.basics import Floats

Interval = tuple[float, float] | None


@dataclasses.dataclass(eq=False)
class Row:
    """One entry on a scenario, where it has `figures`, or on a suite, where it has `iqm`."""

    name: str
    baseline: bool
    mark: Mark
    helps: list[str]
    wrappers: list[str]
    scores: list[Floats]  # for each scenario, [training seed, episode]
    estimate: Estimate
    interval: Interval
    unranked: str  # the reason, as in "shares subchannels in time"
    figures: Figures | None = None
    sources: tuple[tuple[int | None, object], ...] = ()  # each run's training seed, and the hashes of its files
    parameters: dict[str, Any] = dataclasses.field(default_factory=dict)  # of a baseline on a scenario
    iqm: float | None = None
    iqm_interval: Interval = None
    lead: float | None = None  # over the best baseline
    lead_interval: Interval = None
    ranks: tuple[int, int] | None = None  # the best and the worst that it may have
    tied_with: list[str] = dataclasses.field(default_factory=list)

    @property
    def score(self) -> float:
        return self.estimate.value

    @property
    def runs(self) -> int:
        return min(map(len, self.scores))


@dataclasses.dataclass(eq=False)
class Table:
    """A scenario's table, or with no `bound_kind` a suite's."""

    name: str
    episodes: int
    bound_kind: str | None
    rows: list[Row]
    notes: list[str] = dataclasses.field(default_factory=list)
    failures: list[tuple[str, str]] = dataclasses.field(default_factory=list)
    hardware: list[str] = dataclasses.field(default_factory=list)
    best_baseline: str | None = None
    scope: str = "central"

    @property
    def title(self) -> str:
        return self.name + ", each site alone" * (self.scope == "site")
