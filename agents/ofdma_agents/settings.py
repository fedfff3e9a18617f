"""The settings of a training run. The tuned values are in settings.toml."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, JsonValue, StrictFloat, StrictInt, ValidationError, model_validator

from ofdma_env.api.basics import InputError, one_of
from ofdma_env.api.scenarios import Frozen, Scenario, explain

LARGE_PAIRS = 1000
# Evolution has no use for these.
GRADIENT_SETTINGS = {"twins", "rollout", "batch", "epochs", "discount", "gae_lambda", "clip", "entropy", "last_entropy"}
GRADIENT_SETTINGS |= {"reward", "rounds", "in_turn", "imitate", "imitation_steps"}

Share = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(pattern=r"^[\w.-]{1,60}$")]


class Span(Frozen):
    """Any number from `low` to `high`, or any whole number if both are."""

    low: StrictInt | StrictFloat
    high: StrictInt | StrictFloat

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not -(2**62) < self.low <= self.high < 2**62:
            raise InputError(f"a range runs from a low number to a high one, got {self.low:g} to {self.high:g}")
        return self

    def draw(self, rng: np.random.Generator) -> float:
        if isinstance(self.low, int) and isinstance(self.high, int):
            return int(rng.integers(self.low, self.high, endpoint=True))
        return float(rng.uniform(self.low, self.high))


def _range(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Span.model_validate(value)
    if not isinstance(value, Span) and not (isinstance(value, list | tuple) and 1 <= len(value) <= 64):
        raise InputError(f'a range is a list of 1 to 64 values, or as {{"low": 5, "high": 90}}, got {value!r:.80}')
    return value


Range = Annotated[Span | tuple[JsonValue, ...], BeforeValidator(_range)]


class Settings(Frozen):
    """docs/training.md says what each one means."""

    steps: Annotated[int, Field(ge=1, le=10**12)] = 100_000
    stages: Annotated[int, Field(ge=1, le=10_000)] = 12
    cells: Annotated[int, Field(ge=1, le=4096)] = 32
    twins: Annotated[int, Field(ge=1, le=4096)] = 1
    rollout: Annotated[int, Field(ge=2, le=10_000)] = 20
    batch: Annotated[int, Field(ge=2, le=10**6)] = 128
    epochs: Annotated[int, Field(ge=1, le=100)] = 1
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 3e-3
    discount: Share = 0.0
    gae_lambda: Share = 0.8
    noise: Annotated[float, Field(gt=0, le=10)] = 0.6
    clip: Annotated[float, Field(gt=0, le=10)] = 0.2
    entropy: Share = 0.0
    last_entropy: Share | None = None
    reward: Literal["marginal", "utility", "loss"] = "marginal"
    prior_slots: Annotated[float, Field(ge=0, le=1e7)] = 0.0
    width: Annotated[int, Field(ge=1, le=1024)] = 32
    rounds: Annotated[int, Field(ge=1, le=16)] = 1
    in_turn: bool = False
    imitate: Name | None = None
    imitation_steps: Annotated[int, Field(ge=1, le=10**9)] = 20_000
    validation_episodes: Annotated[int, Field(ge=1, le=4096)] = 16
    rivals: Annotated[tuple[Name, ...], Field(max_length=16)] = ("dual-optimal", "proportional-fair", "random")
    show_bound: bool = True
    ranges: dict[Name, Range] = Field(default_factory=dict, max_length=32)
    mix: Annotated[int, Field(ge=1, le=256)] = 4

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cells % self.twins:
            raise InputError(f"cells must be a multiple of twins, got cells={self.cells} and twins={self.twins}")
        if self.ranges and self.cells % (self.twins * self.mix):
            raise InputError(
                f"with ranges, cells must be a multiple of twins x mix, got {self.cells} and {self.twins} x {self.mix}"
            )
        return self


def decay(done: float) -> float:
    """The factor on the learning rate, when the share `done` of a run is over."""
    return max(1 - done, 0.02)


def check_settings(values: Mapping[str, Any]) -> Settings:
    for name in values:
        one_of("training setting", name, Settings.model_fields)
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise explain(error) from None


def tuned_settings(agent: str, name: str, scenario: Scenario, changes: Mapping[str, Any]) -> Settings:
    """The agent's own values, then those for large cells and transport blocks, the scenario's, and the caller's."""
    tables = tomllib.loads((resources.files("ofdma_agents") / "settings.toml").read_text("utf-8"))
    large = tables["large"].get(agent, {}) if scenario.users * scenario.subchannels >= LARGE_PAIRS else {}
    blocks = tables["blocks"].get(agent, {}) if scenario.link.transport_blocks else {}
    own = tables["scenario"].get(name, {})
    shared = {setting: value for setting, value in own.items() if setting not in tables["agent"]}
    tuned = tables["agent"][agent] | large | blocks | shared | own.get(agent, {})
    # Shorter training episodes are a range with one value, beside the caller's own ranges.
    longest, ranges = tuned.pop("episode_slots", scenario.slots), changes.get("ranges", {})
    if longest < scenario.slots and isinstance(ranges, Mapping):
        changes = {**changes, "ranges": {"slots": [longest], **ranges}}
    return check_settings(tuned | dict(changes))
