"""The Typer application, and what its commands share."""

import contextlib
import json
import logging
import tomllib
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ofdma_env.api.basics import InputError, OfdmaWarning, interruptible, one_line, stop_if_interrupted


class Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Ctrl-C ends any command with one line, and the shell's usual exit code."""
        try:
            with interruptible():
                return super().invoke(ctx)
        except KeyboardInterrupt as stop:
            typer.echo(" ".join(["Stopped.", *getattr(stop, "__notes__", [])]), err=True)
            raise typer.Exit(130) from None


@contextlib.contextmanager
def if_stopped(advice: Callable[[], str | None]) -> Iterator[None]:
    """What to add to that line, if Ctrl-C comes in this block."""
    try:
        with interruptible():
            yield
    except KeyboardInterrupt as stop:
        if text := advice():
            stop.add_note(text)
        raise


app = typer.Typer(
    cls=Commands,
    help="Score OFDMA schedulers against a proven upper bound.\n\n"
    "Example: ofdma evaluate dual-optimal random --scenario OFDMA/DownlinkSmall-v0",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change an option of the scenario. May be repeated."),
]


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """`NAME=VALUE` pairs. A value is read as TOML or JSON if it is either, and as text otherwise."""
    options: dict[str, Any] = {}
    for setting in settings or []:
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set expects NAME=VALUE, such as users=8, got {setting!r}")
        options[name.strip()] = _value(text.strip())
    return options


def _value(text: str) -> Any:
    with contextlib.suppress(ValueError):
        return tomllib.loads(f"value = {text}")["value"]
    with contextlib.suppress(ValueError):
        return json.loads(text)
    return text


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each of our own warnings once, as a line without Python's file and line number."""
    show_others, seen = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, OfdmaWarning):
            show_others(message, category, *where)
        elif str(message) not in seen:
            seen.add(str(message))
            typer.echo(f"warning: {one_line(message, 1000)}", err=True)

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def print_json(data: Any) -> None:
    typer.echo(json.dumps(data, indent=2, allow_nan=False))


def print_table(title: str, columns: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Cells stay plain text. The first `text_columns` are set to the left, and numbers are never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, column in enumerate(columns):
        table.add_column(Text(column), justify="left" if i < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text("".join(c if c.isprintable() else "?" for c in cell)) for cell in row))
    console = Console()
    if not console.is_terminal or text_columns < len(columns):
        console.width = 1000
    typer.echo(title)
    console.print(table)


@contextlib.contextmanager
def progress(total: float | None) -> Iterator[Callable[..., None]]:
    """A bar on stderr. It yields `update(description=..., advance=...)`, and says when a kernel is being compiled."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=2) as bar:
        task = bar.add_task("starting", total=total)

        class Notice(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                bar.console.print("Compiling the numerical kernels that this run needs. They are cached.")
                self.setLevel(logging.CRITICAL)

        def update(**changes: Any) -> None:
            stop_if_interrupted()
            bar.update(task, **changes)

        log, notice = logging.getLogger("ofdma.compile"), Notice()
        log.setLevel(logging.INFO)
        log.addHandler(notice)
        try:
            yield update
        finally:
            log.removeHandler(notice)
