"""What `ofdma verify` found, kept by whoever ran it. A result file cannot vouch for itself."""

from pathlib import Path
from typing import Literal, get_args

from ofdma_bench.results.records import Digest, Line, Stored
from ofdma_bench.results.storage import read_model
from ofdma_env.api.basics import InputError, write_atomically

Mark = Literal["self-reported", "replayed", "replayed-private"]
MARKS: tuple[Mark, ...] = get_args(Mark)  # from the weakest to the strongest
WORDS = {"self-reported": "self-reported", "replayed": "replayed", "replayed-private": "replayed under a private key"}


class Marks(Stored):
    """By the hash of each result's content, so that a result loses its mark if it is edited."""

    format: Literal["ofdma-marks"] = "ofdma-marks"
    version: Literal[1] = 1
    passed: dict[Digest, Mark] = {}  # noqa: RUF012
    rejected: dict[Digest, Line] = {}  # noqa: RUF012


def read_marks(path: Path, results: Path, missing_ok: bool = False, unreadable_ok: bool = False) -> Marks:
    if path.resolve().is_relative_to(results.resolve()):
        raise InputError(f"keep {path} outside {results}: whoever can add a result there could write marks too")
    if not path.exists():
        if missing_ok:
            return Marks()
        raise InputError(f"no such file: {path}. Make it with: ofdma verify {results} --marks {path}")
    try:
        return read_model(path.resolve(), Marks, "ofdma-marks")
    except InputError as error:
        if unreadable_ok:
            return Marks()
        raise InputError(f"{path}: {error}") from None


def write_marks(path: Path, marks: Marks) -> None:
    write_atomically(path, marks.model_dump_json(indent=1) + "\n")
