"""The options that `evaluate` and `verify` share."""

from typing import Annotated

import typer

Names = Annotated[
    list[str] | None,
    typer.Option(
        "--name",
        metavar="NAME",
        help="The entry's name, once for each policy. Policies that share a name are training seeds of one entry.",
    ),
]
Key = Annotated[
    str | None,
    typer.Option(
        "--suite-key",
        envvar="OFDMA_SUITE_KEY",
        metavar="SECRET",
        help="Use the private seeds that follow from this phrase, for a course or a contest.",
    ),
]
AllowPickle = Annotated[
    bool,
    typer.Option(
        "--allow-pickle",
        help="Load Stable-Baselines3 .zip files. They hold pickles, which can run any code: only for files you trust.",
    ),
]
Jobs = Annotated[int, typer.Option(help="How many processes to use. -1 is one for each CPU.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler, as tcp://host:8786.")
]
