"""The actor and the critic of `EquivariantPolicy` for an action with a few numbers for each user."""

import math

import torch
from torch import Tensor, nn

from ofdma_agents.networks.base import Inputs
from ofdma_agents.networks.priority import Pooled

FIRST_LOG_DEVIATION = -0.9


def user_features(observation: Inputs, kinds: dict[str, str]) -> Tensor:
    """`[env, user, feature]`. A field with further axes gives its first entry or its largest, and its mean."""
    weights, features = observation["weights"].float(), []
    for name, kind in kinds.items():
        value = observation[name].float()
        if kind == "packet":
            features += [value[..., 0], value.mean(2)]
        elif kind == "pair":
            features += [value.flatten(2).amax(2), value.flatten(2).mean(2)]
        elif kind == "user" or (kind == "budget" and value.shape == weights.shape):
            features.append(value)
        else:
            features.append(value.flatten(1).mean(1, keepdim=True).expand_as(weights))
    return torch.stack(features, 2)


class NumberDistribution:
    """Independent normal values `[env, user, number]`. The methods are those of Stable-Baselines3's distributions.

    The numbers of a user who cannot send do nothing. So they are left out of the log-probability, where they would be
    only noise.
    """

    def __init__(self, mean: Tensor, log_deviation: Tensor, active: Tensor) -> None:
        self.mean, self.log_deviation, self.active = mean, log_deviation, active

    def choose(self, actions: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The given actions, or drawn ones, and their log-probabilities `[env]`."""
        actions = self.sample() if actions is None else actions
        return actions, self.log_prob(actions)

    def log_prob(self, actions: Tensor) -> Tensor:
        distance = (actions.view_as(self.mean) - self.mean) / self.log_deviation.exp()
        each = -0.5 * distance**2 - self.log_deviation - 0.5 * math.log(2 * math.pi)
        return (each.sum(2) * self.active).sum(1)

    def sample(self) -> Tensor:
        return (self.mean + self.log_deviation.exp() * torch.randn_like(self.mean)).flatten(1).detach()

    def mode(self) -> Tensor:
        return self.mean.flatten(1)

    def get_actions(self, deterministic: bool = False) -> Tensor:
        return self.mode() if deterministic else self.sample()

    def entropy(self) -> Tensor:
        return (self.log_deviation + 0.5 * math.log(2 * math.pi * math.e)).sum() * self.active.sum(1)


class NumberActor(nn.Module):
    """It starts at an action of about zero."""

    def __init__(self, features: int, width: int, numbers: int) -> None:
        super().__init__()
        self.layers = Pooled(features, width, numbers)
        self.log_deviation = nn.Parameter(torch.full((numbers,), FIRST_LOG_DEVIATION))

    def forward(self, user: Tensor, observation: Inputs) -> NumberDistribution:
        able = next((observation[name] for name in ("ready", "queue") if name in observation), None)
        active = torch.ones_like(user[..., 0]) if able is None else (able > 0).float()
        return NumberDistribution(self.layers(user), self.log_deviation, active)
