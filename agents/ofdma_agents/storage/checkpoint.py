"""A run's record, and the one file from which it can be resumed."""

import shlex
from json import dumps
from pathlib import Path
from typing import Annotated, Any

import torch
from pydantic import Field
from torch import Tensor

from ofdma_agents.settings import Name, Settings
from ofdma_agents.storage.agent import (
    MOST_TENSOR_BYTES,
    Text,
    check_tensors,
    parse_record,
    parse_tensors,
    read_bytes,
    tensor_bytes,
)
from ofdma_env.api.basics import InputError, one_line, write_atomically
from ofdma_env.api.scenarios import Frozen

CHECKPOINT = "checkpoint.safetensors"


class Request(Frozen):
    """What was asked for. `options` change the scenario, and `changes` the tuned settings."""

    scenario: Text
    options: dict[str, Any]
    agent: Name
    seed: Annotated[int, Field(ge=0, lt=2**64)]
    changes: dict[str, Any]

    def command(self) -> str:
        words = ["ofdma", "train", "--scenario", self.scenario, "--agent", self.agent, "--seed", str(self.seed)]
        words += self.assignments("--set", self.options) + self.assignments("--tune", self.changes)
        return shlex.join([*words, "--out", "DIR"])

    @staticmethod
    def assignments(flag: str, values: dict[str, Any]) -> list[str]:
        return [word for name, value in values.items() for word in (flag, f"{name}={dumps(value)}")]


class Point(Frozen):
    """On a learning curve. `rate` is the mean equivalent rate on the validation episodes, in bit/s."""

    steps: Annotated[int, Field(ge=0)]
    cpu_seconds: Annotated[float, Field(ge=0)]
    rate: float


class Run(Frozen):
    """`curve` has a point for the start, and one for each finished stage. `references` are the rivals' rates."""

    version: int
    request: Request
    settings: Settings
    references: dict[str, float]
    curve: Annotated[tuple[Point, ...], Field(min_length=1)]

    @property
    def best(self) -> Point:
        """The point whose weights are kept."""
        return max(self.curve, key=lambda point: point.rate)


def write_checkpoint(folder: Path, run: Run, tensors: dict[str, Tensor]) -> None:
    record = torch.frombuffer(bytearray(run.model_dump_json().encode()), dtype=torch.uint8)
    write_atomically(folder / CHECKPOINT, tensor_bytes(tensors | {"record": record}), only_writer=True)


def _refusal(folder: Path, error: InputError) -> InputError:
    return InputError(one_line(f"cannot resume in {folder}: {error}", 600))


def read_checkpoint(folder: Path) -> tuple[Run, dict[str, Tensor]]:
    try:
        tensors = parse_tensors(read_bytes(folder / CHECKPOINT, MOST_TENSOR_BYTES), CHECKPOINT)
        record = tensors.pop("record", None)
        if record is None or record.dtype != torch.uint8:
            raise InputError(f"{CHECKPOINT} has no record of a run")
        return parse_record(Run, record.numpy().tobytes(), CHECKPOINT), tensors
    except InputError as error:
        raise _refusal(folder, error) from None


def restore(folder: Path, saved: dict[str, Tensor], live: dict[str, Tensor]) -> None:
    try:
        check_tensors(saved, live, CHECKPOINT)
    except InputError as error:
        raise _refusal(folder, error) from None
    for name, tensor in live.items():
        tensor.copy_(saved[name])
