"""A small network that gives each user a few bids, which change what a model-based rule takes for granted."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, nn

from ofdma_agents.networks.base import Inputs, Network
from ofdma_agents.settings import Settings
from ofdma_env.api.basics import Array, Floats

# Whitening leaves directions with less variance than this small, since they are mostly noise.
LEAST_VARIANCE = 0.1


def _bids(weight: Floats, bias: Floats, last: Floats, features: dict[str, Array]) -> Array:
    both, width = features["user"] @ weight + bias, last.shape[-2]
    return (both[..., width:] + abs(both[..., :width]) @ last).reshape(len(both), -1)


class BidNetwork(Network):
    """The same for every user: its features are whitened, and go to the bids directly and through one hidden layer.

    It starts at bids of 0, which leave the rule as it is. Each layer is scaled so that a change of 1 in all its weights
    moves its output by about 1.
    """

    mean: Tensor
    whitening: Tensor

    def build(self, settings: Settings, user_features: int, bids: int) -> None:
        self.register_buffer("mean", torch.zeros(user_features))
        self.register_buffer("whitening", torch.eye(user_features))
        self.hidden = nn.Parameter(torch.randn(user_features + 1, settings.width))
        self.out = nn.Parameter(torch.zeros(user_features + 1 + settings.width, bids))

    def calibrate(self, features: Floats) -> None:
        """Set the whitening from samples `[sample, feature]`. A feature that never changes in them is left out."""
        mean, deviation = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float)
        scale = np.where(deviation > 1e-4, 1 / (deviation + 0.05), 0)
        scaled = (features - mean) * scale
        variances, directions = np.linalg.eigh(scaled.T @ scaled / len(scaled))
        whitening = scale[:, None] * (directions / np.sqrt(variances + LEAST_VARIANCE)) @ directions.T
        self.mean.copy_(torch.from_numpy(mean))
        self.whitening.copy_(torch.from_numpy(whitening))

    def player(self, changes: Mapping[str, Floats] | None = None) -> Callable[[dict[str, Array]], Array]:
        """In NumPy, since torch's overhead would be most of a decision.

        `changes[name]` is added to that parameter, and starts with the axis `env`.
        """
        own = {name: value.detach().numpy() + (changes or {}).get(name, 0) for name, value in self.named_parameters()}
        mean, whitening, inputs = self.mean.numpy(), self.whitening.numpy(), len(self.mean) + 1
        hidden, out = own["hidden"] / math.sqrt(inputs), own["out"] / math.sqrt(own["out"].shape[-2])
        # The whitening is folded into the first layer, which also gives the direct part of the bids.
        first = np.concatenate([hidden, out[..., :inputs, :]], axis=-1)
        weight = whitening @ first[..., :-1, :]
        return functools.partial(_bids, weight, first[..., -1:, :] - mean[None] @ weight, out[..., inputs:, :])

    def decide(self, inputs: Inputs) -> Tensor:
        return torch.from_numpy(self.player()({"user": inputs["user"].numpy()}))
