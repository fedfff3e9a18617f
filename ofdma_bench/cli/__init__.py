"""The `ofdma` command. Each module of `ofdma_bench.cli.commands` adds one subcommand."""

import sys

import typer

from ofdma_bench.cli.app import app, plain_warnings
from ofdma_env.api.basics import InputError, import_all

import_all("ofdma_bench.cli.commands")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input ends it with one line and exit code 2."""
    try:
        with plain_warnings():
            app(arguments, prog_name="ofdma")
    except (InputError, OSError, MemoryError) as error:
        typer.echo(f"error: {' '.join(str(error).split()) or 'out of memory'}", err=True)
        sys.exit(2)
