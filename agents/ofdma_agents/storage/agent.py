"""An agent's folder: agent.json and weights.safetensors. Reading one runs no code."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import safetensors.torch
import torch
from pydantic import Field, ValidationError
from torch import Tensor

from ofdma_agents.designs import DESIGNS
from ofdma_agents.networks.base import Network
from ofdma_agents.settings import Name, Settings
from ofdma_env.api.basics import InputError, one_line, one_of, write_atomically
from ofdma_env.api.scenarios import Frozen, explain, once_each

CARD, WEIGHTS = "agent.json", "weights.safetensors"
VERSION = 1
MOST_JSON_BYTES, MOST_TENSOR_BYTES = 2**22, 2**30
Text = Annotated[str, Field(max_length=10_000)]
Model = TypeVar("Model", bound=Frozen)


class Card(Frozen):
    """What agent.json holds. Only `agent`, `settings` and `sizes` shape the policy; the rest is its history."""

    format: Literal["ofdma-agent"]
    version: int
    agent: Name
    scenario: Text
    training_seed: Annotated[int, Field(ge=0, lt=2**64)]
    command: Text
    steps: Annotated[int, Field(ge=0)]
    cpu_seconds: Annotated[float, Field(ge=0)]
    validation_rate: float
    settings: Settings
    sizes: Annotated[dict[Name, Annotated[int, Field(ge=1, le=2**25)]], Field(max_length=8)]
    weights_sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


def tensor_bytes(tensors: Mapping[str, Tensor]) -> bytes:
    return safetensors.torch.save({name: value.detach().clone().contiguous() for name, value in tensors.items()})


def save_agent(folder: Path, weights: Mapping[str, Tensor], **facts: Any) -> None:
    data = tensor_bytes(weights)
    card = Card(format="ofdma-agent", version=VERSION, weights_sha256=hashlib.sha256(data).hexdigest(), **facts)
    write_atomically(folder / WEIGHTS, data, only_writer=True)
    write_atomically(folder / CARD, card.model_dump_json(indent=2).encode() + b"\n", only_writer=True)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path.name} is missing")
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path.name} has {size:,} bytes, above the limit of {limit:,}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {error.strerror}") from None


def parse_record(model: type[Model], data: bytes, name: str) -> Model:
    """Versioned JSON, in any Unicode encoding."""
    try:
        fields = json.loads(data, object_pairs_hook=once_each)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    if not isinstance(fields, dict) or type(fields.get("version")) is not int:
        raise InputError(f"{name} was not written by `ofdma train`: it has no version that is a whole number")
    if fields["version"] != VERSION:
        raise InputError(
            f"{name} has version {fields['version']!r:.20}, and this ofdma-env reads {VERSION}: upgrade it"
        )
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error)}") from None


def parse_tensors(data: bytes, name: str) -> dict[str, Tensor]:
    try:
        return safetensors.torch.load(data)
    except Exception as error:  # the reader raises its own errors, torch's and KeyError
        raise InputError(f"{name} is not a valid safetensors file: {error}") from None


def check_tensors(found: Mapping[str, Tensor], wanted: Mapping[str, Tensor], name: str) -> None:
    for key in sorted(found.keys() | wanted.keys()):
        has, needs = (list(tensors[key].shape) if key in tensors else "absent" for tensors in (found, wanted))
        if has != needs:
            raise InputError(f"{name} does not match the settings: {key!r:.60} is {has}, and should be {needs}")
        if found[key].dtype != torch.float32 or not found[key].isfinite().all():
            raise InputError(f"{name}: {key} must hold finite float32 numbers")


def read_agent(folder: Path) -> tuple[Card, Network]:
    """No memory is taken for the network beyond the size of its file."""
    try:
        card = parse_record(Card, read_bytes(folder / CARD, MOST_JSON_BYTES), CARD)
        design = DESIGNS[one_of("agent", card.agent, DESIGNS)]
        try:
            with torch.device("meta"):
                network = design.network(card.settings, card.sizes)
        except (TypeError, RuntimeError):
            raise InputError(f"{CARD}: {card.agent} cannot have the sizes {card.sizes}") from None
        data = read_bytes(folder / WEIGHTS, MOST_TENSOR_BYTES)
        if hashlib.sha256(data).hexdigest() != card.weights_sha256:
            raise InputError(f"{WEIGHTS} is damaged, or is another agent's: its SHA-256 is not that in {CARD}")
        weights = parse_tensors(data, WEIGHTS)
        check_tensors(weights, network.state_dict(), WEIGHTS)
    except InputError as error:
        raise InputError(one_line(f"cannot load the agent in {folder}: {error}", 600)) from None
    network.load_state_dict(weights, assign=True)
    return card, network
