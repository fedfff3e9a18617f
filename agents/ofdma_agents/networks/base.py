"""The networks. Those with a `evaluate_actions` are for `CreditPPO`, and run on any number of users and subchannels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ofdma_agents.settings import Settings
from ofdma_env.api.basics import Array

Inputs = dict[str, Tensor]


class Evaluation(NamedTuple):
    """A part is a subchannel or a user: whatever has its own probability ratio."""

    action: Tensor
    log_prob: Tensor  # [batch, part]
    entropy: Tensor
    value: Tensor  # [batch, part], or [batch, 1]
    forecast: Tensor | None = None


class Network(nn.Module):
    def __init__(self, settings: Settings, sizes: dict[str, int]) -> None:
        super().__init__()
        self.build(settings, **sizes)

    def build(self, settings: Settings, *args: Any, **sizes: Any) -> None:
        raise NotImplementedError

    def decide(self, inputs: Any) -> Tensor:
        """The likeliest action."""
        raise NotImplementedError

    def player(self) -> Callable[[Any], Array]:
        """`decide`, from arrays to an array."""
        return self._decide_arrays

    @torch.no_grad()
    def _decide_arrays(self, features: Any) -> Array:
        return self.decide(as_tensors(features)).numpy()

    def evaluate_actions(self, inputs: Inputs, action: Tensor | None = None) -> Evaluation:
        """Of the given action, or of one that is drawn."""
        raise NotImplementedError


def mlp(inputs: int, width: int, outputs: int, activation: type[nn.Module] = nn.ReLU) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), activation(), nn.Linear(width, width), activation(), nn.Linear(width, outputs)
    )


def near_zero(layer: nn.Linear) -> nn.Linear:
    """An output layer that starts near 0."""
    with torch.no_grad():
        layer.weight *= 0.1
        layer.bias.zero_()
    return layer


def log_chances(logits: Tensor, axis: int = 1) -> Tensor:
    # The floor keeps probabilities from going subnormal, which slows a CPU down many times.
    return logits.log_softmax(axis).clamp(min=-30)


def categorical(logits: Tensor, choice: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    """One categorical for all of `logits[batch, option, subchannel]`: the choice, its log-probability, the entropy."""
    log_probs = log_chances(logits)
    probs = log_probs.exp()
    if choice is None:
        choice = (probs.cumsum(1)[:, :-1] < torch.rand_like(probs[:, :1])).sum(1)
    return choice, log_probs.gather(1, choice.long()[:, None])[:, 0], -(probs * log_probs).sum(1)


def as_tensors(features: Any) -> Any:
    if isinstance(features, dict):
        return {name: torch.from_numpy(value) for name, value in features.items()}
    return torch.from_numpy(features)
