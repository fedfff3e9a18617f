"""What a reproduction produces: tables, claims checked against figures, and plots."""

import functools
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ofdma_env.api.basics import import_all, write_atomically

Cell = str | float | int | None


@dataclass
class Table:
    title: str
    columns: list[str]
    rows: list[list[Cell]]
    note: str = ""


@dataclass
class Claim:
    """A statement of the paper in our words, the figure that we measured, and whether they agree.

    `known_difference` says that the paper's page in the manual lists it as differing.
    """

    source: str
    statement: str
    measured: str
    holds: bool
    known_difference: bool = False


@dataclass
class Report:
    """`quick` asks for few draws: enough to see everything run, not to judge the claims."""

    folder: Path
    quick: bool = False
    say: Callable[[str], object] = lambda stage: None
    write: Callable[[Path, bytes], object] = write_atomically
    tables: list[Table] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    figures: list[Path] = field(default_factory=list)

    def table(self, title: str, columns: Sequence[str], rows: Sequence[Sequence[Cell]], note: str = "") -> None:
        self.tables.append(Table(title, list(columns), [list(row) for row in rows], note))

    def claim(self, source: str, statement: str, measured: str, holds: Any, known_difference: bool = False) -> None:
        self.claims.append(Claim(source, statement, measured, bool(holds), known_difference))

    @contextmanager
    def figure(self, name: str, title: str, panels: int = 1) -> Iterator[Any]:
        """Yield the axes, or a list of them, and save the figure as `name.png` with legends and grids."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(1 + 5.2 * panels, 4.4), layout="constrained")
        yield figure.subplots(1, panels)
        for axes in figure.axes:
            axes.grid(alpha=0.3)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(fontsize="small")
        figure.suptitle(title)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=110)
        self.figures.append(self.folder / f"{name}.png")
        self.write(self.figures[-1], picture.getvalue())


Section = TypeVar("Section", bound=Callable[[Report], None])
_SECTIONS: dict[str, list[Callable[[Report], None]]] = {}


def work(name: str) -> Callable[[Section], Section]:
    """Add a function to the reproduction of that name. Sections run in the order of their modules' names."""

    def add(section: Section) -> Section:
        _SECTIONS.setdefault(name, []).append(section)
        return section

    return add


@functools.cache
def works() -> dict[str, list[Callable[[Report], None]]]:
    import_all("ofdma_bench.reproduce")
    return {name: sorted(sections, key=lambda section: section.__module__) for name, sections in _SECTIONS.items()}
