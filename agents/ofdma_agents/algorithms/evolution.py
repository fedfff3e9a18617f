"""Evolution strategies (Salimans et al., 2017), on whitened inputs as in Mania, Guy and Recht (2018).

Two envs play each episode, with opposite changes to the weights. The difference of their objectives then says which
way to go. That needs no critic, discount or reward for each slot, so none of their errors can mislead it. This matters
when the policy starts near the best one, and what is left to gain is small.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor

from ofdma_agents.algorithms.ranges import Ranges
from ofdma_agents.designs import Design
from ofdma_agents.encoders.base import Encoder
from ofdma_agents.encoders.episodes import play_encoded
from ofdma_agents.networks.bids import BidNetwork
from ofdma_agents.settings import Settings, decay
from ofdma_agents.vec_env import VALIDATION_SEEDS
from ofdma_env.api.basics import Floats, InputError

# The whitening rests on about this many slots of play.
CALIBRATION_SLOTS = 8000


class Evolution:
    """Trains a `BidNetwork`. A generation is one episode in each of the `cells`."""

    def __init__(self, design: Design, encoder: Encoder, settings: Settings, seed: int, ranges: Ranges | None) -> None:
        self.groups = 1 if ranges is None else settings.mix
        if settings.cells % (2 * self.groups):
            raise InputError(f"evolution plays in pairs: cells must be a multiple of {2 * self.groups}")
        set_random_seed(seed)
        self.network = cast(BidNetwork, design.network(settings, encoder.sizes))
        self.encoder, self.settings, self.ranges = encoder, settings, ranges
        self.steps, self.done, self.logger = 0, 0.0, Logger(None, [])

    def prepare(self, seed: int) -> None:
        """Fit the whitening to the users whose bids matter, in episodes with bids of 0."""
        rng, seen = np.random.default_rng(seed), []

        def decide(features: dict[str, Floats]) -> Floats:
            seen.append(features["user"][features["active"] > 0])
            return np.zeros((len(features["user"]), features["user"].shape[1] * self.encoder.sizes["bids"]))

        for _ in range(self.groups):
            encoder = self._encoder(rng)
            slots = min(CALIBRATION_SLOTS, self.settings.steps) // self.groups
            envs = max(min(slots // encoder.scenario.slots, self.settings.cells), 1)
            play_encoded(encoder, decide, rng.integers(VALIDATION_SEEDS, size=envs).tolist())
        if len(samples := np.concatenate(seen)):
            self.network.calibrate(samples)

    def resume(self, steps: int, logger: Logger) -> None:
        self.steps, self.logger = steps, logger

    def progress(self, done: float) -> None:
        self.done = done

    def state(self) -> dict[str, Tensor]:
        return {f"policy.{name}": value for name, value in self.network.state_dict().items()}

    def learn(self, steps: int, seed: int, callback: Callable[[], Any] | None) -> None:
        """Train on new episodes. What happens depends only on the seed and on `state()`."""
        rng, end, settings = np.random.default_rng(seed), self.steps + steps, self.settings
        while self.steps < end:
            pace = settings.learning_rate * settings.noise * decay(self.done)
            for _ in range(self.groups):
                changes, lead = self._try(self._encoder(rng), rng, callback)
                self.logger.record_mean("train/deviation_of_lead", float(lead.std()))
                # Dividing by their size keeps the step the same, whatever the scale of the objective.
                lead = lead / (len(lead) * self.groups * (np.sqrt(np.mean(lead**2)) + 1e-12))
                for name, parameter in self.network.named_parameters():
                    parameter.data += torch.from_numpy(pace * np.tensordot(lead, changes[name], 1)).float()
            self.logger.dump(self.steps)

    def _encoder(self, rng: np.random.Generator) -> Encoder:
        return self.encoder if self.ranges is None else self.ranges.draw(rng)

    def _try(self, encoder: Encoder, rng: np.random.Generator, callback: Any) -> tuple[dict[str, Floats], Floats]:
        """Standard normal changes `[pair, ...]`, and how far each pair's first env is ahead, as a share of both."""
        pairs, noise = self.settings.cells // self.groups // 2, self.settings.noise
        changes = {
            name: rng.standard_normal((pairs, *value.shape), np.float32)
            for name, value in self.network.named_parameters()
        }
        decide = self.network.player({name: noise * np.concatenate([each, -each]) for name, each in changes.items()})

        def count() -> None:
            self.steps += 2 * pairs
            if callback is not None:
                callback()

        rates = play_encoded(encoder, decide, 2 * rng.integers(VALIDATION_SEEDS, size=pairs).tolist(), count)
        first, second = rates.reshape(2, pairs)
        return changes, (first - second) / (abs(first) + abs(second) + encoder.scenario.rate_floor)
