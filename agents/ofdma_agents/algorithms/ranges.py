"""Training on scenarios whose options are drawn from ranges."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_agents.algorithms.training_env import TrainingEnv
from ofdma_agents.encoders.base import Encoder
from ofdma_agents.settings import Settings, Span
from ofdma_env.api.basics import InputError

# Before training starts, so many draws are tried, to find combinations that make no scenario.
TRIALS = 32


class Ranges:
    """Draws each option by itself, evenly. `encoder_for(options)` makes the encoder of the scenario with those."""

    def __init__(self, settings: Settings, encoder_for: Callable[[dict[str, Any]], Encoder]) -> None:
        self.ranges, self.encoder_for = dict(sorted(settings.ranges.items())), encoder_for
        self.sizes, rng = encoder_for({}).sizes, np.random.default_rng(0)
        for name, each in self.ranges.items():
            for value in (each.low, each.high) if isinstance(each, Span) else each:
                self._encoder(self.options(rng) | {name: value})
        for _ in range(TRIALS):
            self.draw(rng)

    def options(self, rng: np.random.Generator) -> dict[str, Any]:
        return {
            name: each.draw(rng) if isinstance(each, Span) else each[rng.integers(len(each))]
            for name, each in self.ranges.items()
        }

    def draw(self, rng: np.random.Generator) -> Encoder:
        return self._encoder(self.options(rng))

    def _encoder(self, options: dict[str, Any]) -> Encoder:
        try:
            if (encoder := self.encoder_for(options)).sizes != self.sizes:
                raise InputError(f"the network would need the sizes {encoder.sizes}, not {self.sizes}")
        except InputError as error:
            raise InputError(f"the ranges can give {options!s:.200}, and then: {error}") from None
        return encoder


class Groups:
    """The cells in `mix` groups, which take turns to give a rollout. A group draws new options for each episode."""

    def __init__(self, ranges: Ranges, settings: Settings, by_subchannel: bool, seed: int) -> None:
        self.ranges, self.by_subchannel, self.rng = ranges, by_subchannel, np.random.default_rng([seed, 1])
        self.settings = settings.model_copy(update={"cells": settings.cells // settings.mix})
        self.waiting: list[tuple[TrainingEnv, Any, int]] = []

    def take(self) -> tuple[TrainingEnv, Any, int]:
        """The group whose turn it is, with its observation and the slots that it has played."""
        if len(self.waiting) == self.settings.mix:
            return self.waiting.pop(0)
        env = TrainingEnv(self.ranges.draw(self.rng), self.settings, self.by_subchannel)
        env.seed(int(self.rng.integers(2**63)))
        return env, env.reset(), 0

    def put_back(self, env: TrainingEnv, observation: Any, played: int) -> None:
        if played < env.scenario.slots:
            self.waiting.append((env, observation, played))
