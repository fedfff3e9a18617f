"""A network that gives each user's packets a priority."""

import math

import torch
from torch import Tensor, nn

from ofdma_agents.networks.base import Evaluation, Inputs, Network, near_zero
from ofdma_agents.settings import Settings


class Pooled(nn.Module):
    """The same network for every user, which also sees the mean over the users."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.first, self.own = nn.Linear(inputs, width), nn.Linear(width, width)
        self.others, self.last = nn.Linear(width, width, bias=False), near_zero(nn.Linear(width, outputs))

    def forward(self, user: Tensor) -> Tensor:
        hidden = self.first(user).relu_()
        return self.last((self.own(hidden) + self.others(hidden.mean(1, keepdim=True))).relu_())


class PriorityNetwork(Network):
    """Gaussian priorities for each user. Those of a user with an empty queue do nothing, and get no gradient."""

    def build(self, settings: Settings, user_features: int, priorities: int) -> None:
        self.actor = Pooled(user_features, settings.width, priorities)
        self.critic = Pooled(user_features, settings.width, 1)
        self.log_deviation = nn.Parameter(torch.full((priorities,), math.log(0.4)))

    def decide(self, inputs: Inputs) -> Tensor:
        return self.actor(inputs["user"]).flatten(1)

    def evaluate_actions(self, inputs: Inputs, action: Tensor | None = None) -> Evaluation:
        mean, deviation = self.actor(inputs["user"]), self.log_deviation.exp()
        action = mean + deviation * torch.randn_like(mean) if action is None else action.view_as(mean)
        log_prob = -(0.5 * ((action - mean) / deviation) ** 2 + self.log_deviation).sum(2) * inputs["active"]
        value = 10 * self.critic(inputs["user"]).mean(1)
        return Evaluation(action.flatten(1), log_prob, self.log_deviation.sum(), value)
