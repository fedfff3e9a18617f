"""Giving out the subchannels one after another, so that each choice knows what a user already holds."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ofdma_agents.networks.base import near_zero
from ofdma_env.api.basics import Floats, Ints
from ofdma_env.api.kernels import kernel

# Adam moves a weight by about the learning rate in a step. This factor lets the logits grow fast enough.
GAIN = 8.0


@kernel
def _choose(terms: Floats) -> Ints:
    """Each subchannel's user in turn, by the largest logit. `terms` is `[3, batch, user, subchannel]`."""
    _, batch, users, subchannels = terms.shape
    chosen, logs = np.zeros((batch, subchannels), np.int64), np.log1p(np.arange(subchannels))
    for row in range(batch):
        held = np.zeros(users, np.int64)
        for n in range(subchannels):
            most = -math.inf
            for user in range(users):
                term = terms[:, row, user, n]
                logit = term[0] + term[1] * (held[user] > 0) + term[2] * logs[held[user]]
                if logit > most:
                    most, chosen[row, n] = logit, user
            held[chosen[row, n]] += 1
    return chosen


class Turns(nn.Module):
    """A pair's logit is `a + b [held > 0] + c ln(1 + held)`, where its user holds `held` of the earlier subchannels.

    Each of a, b and c is a straight line in the pair's log rate, which the user's state sets.
    """

    def __init__(self, state_features: int) -> None:
        super().__init__()
        self.lines, self.shared = near_zero(nn.Linear(state_features, 6)), nn.Parameter(torch.zeros(3))

    def forward(self, logits: Tensor, state: Tensor, log_rate: Tensor, log_weight: Tensor) -> Tensor:
        """The terms a, b and c, as `[3, batch, user, subchannel]`. The first includes the `logits`."""
        shift, slope = (GAIN * self.lines(state)).movedim(2, 0)[..., None].chunk(2)
        a, b, c = torch.addcmul(shift, slope, log_rate)
        worth = GAIN * (self.shared[0] * log_rate + self.shared[1] * log_weight)
        return torch.stack([a + logits + worth, b, c]) * (2 * self.shared[2]).exp()


def choose(terms: Tensor, explore: bool) -> Tensor:
    """`[batch, subchannel]` users: the likeliest in each turn, or drawn, which is the same after Gumbel noise."""
    terms = terms.detach().clone()
    if explore:
        terms[0] -= torch.empty_like(terms[0]).exponential_().log()
    return torch.from_numpy(_choose(terms.numpy()))


def logits_given(terms: Tensor, chosen: Tensor) -> Tensor:
    """`[batch, user, subchannel]`, each after the choices before it. A negative entry of `chosen` is idle."""
    won = functional.one_hot(chosen.long() + 1, terms.shape[2] + 1)[..., 1:].mT.float()
    held = won.cumsum(2) - won
    return terms[0] + terms[1] * held.clamp(max=1) + terms[2] * held.log1p()
