"""The networks. Those with a `judge` are for `CreditPPO`, and run on any number of users and subchannels."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ofdma_agents.settings import Settings

Inputs = dict[str, Tensor]


class Verdict(NamedTuple):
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

    def judge(self, inputs: Inputs, action: Tensor | None = None) -> Verdict:
        """Of the given action, or of one that is drawn."""
        raise NotImplementedError


def mlp(inputs: int, width: int, outputs: int, activation: type[nn.Module] = nn.ReLU) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), activation(), nn.Linear(width, width), activation(), nn.Linear(width, outputs)
    )


def _small(layer: nn.Linear) -> nn.Linear:
    """An output layer that starts near 0."""
    with torch.no_grad():
        layer.weight *= 0.1
        layer.bias.zero_()
    return layer


def _choose(logits: Tensor, choice: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    """One categorical for all of `logits[batch, option, subchannel]`: the choice, its log-probability, the entropy."""
    # The floor keeps probabilities from going subnormal, which slows a CPU down many times.
    log_probs = logits.log_softmax(1).clamp(min=-30)
    probs = log_probs.exp()
    if choice is None:
        choice = (probs.cumsum(1)[:, :-1] < torch.rand_like(probs[:, :1])).sum(1)
    return choice, log_probs.gather(1, choice.long()[:, None])[:, 0], -(probs * log_probs).sum(1)


class PairNetwork(Network):
    """One small network embeds every (user, subchannel) pair. Then the users bid, for a few rounds.

    In a round, each user pools the pairs that it is winning so far (at first, all alike), sees the mean of that over
    the users, and answers with a vector. A pair's logit grows by the product of that vector and its embedding. So a
    user who is winning too much for its own power can back off. Permuting users or subchannels permutes the logits.
    """

    def build(self, settings: Settings, pair_features: int, user_features: int) -> None:
        width, wide = settings.width, 2 * settings.width
        self.pair_in, self.user_in = nn.Linear(pair_features, width), nn.Linear(user_features, width, bias=False)
        self.pair_out = nn.Linear(width, width)
        rounds = range(settings.rounds)
        self.own = nn.ModuleList(nn.Linear(user_features + width + 2, wide) for _ in rounds)
        self.others = nn.ModuleList(nn.Linear(wide, wide) for _ in rounds)
        self.mix = nn.ModuleList(nn.Linear(wide, wide, bias=False) for _ in rounds)
        self.bid = nn.ModuleList(_small(nn.Linear(wide, width + 1)) for _ in rounds)
        self.sharpness = nn.Parameter(torch.zeros(settings.rounds))
        self.critic = mlp(pair_features + user_features + 2, wide, 1)

    def logits(self, inputs: Inputs) -> Tensor:
        """`[batch, user, subchannel]`."""
        pair, user = inputs["pair"], inputs["user"]
        _, users, subchannels, _ = pair.shape
        hidden = self.pair_out((self.pair_in(pair) + self.user_in(user)[:, :, None]).relu_()).relu_()
        logits = pair.new_zeros(pair.shape[:3])
        for own, others, mix, bid, sharpness in zip(
            self.own, self.others, self.mix, self.bid, self.sharpness, strict=True
        ):
            winning = logits.log_softmax(1).clamp(min=-30).exp() * (users / subchannels)
            load = winning.sum(2, keepdim=True)
            won = (winning[..., None] * hidden).sum(2) / (load + 0.1)
            state = own(torch.cat([user, won, load.log1p(), (-4 * load.clamp(max=6)).exp()], 2)).relu()
            answer = bid((mix(state) + others(state.mean(1, keepdim=True))).relu())
            logits = (logits + (hidden * answer[:, :, None, 1:]).sum(3) + answer[:, :, :1]) * sharpness.exp()
        return logits

    def decide(self, inputs: Inputs) -> Tensor:
        return self.logits(inputs).argmax(1)

    def judge(self, inputs: Inputs, action: Tensor | None = None) -> Verdict:
        logits = self.logits(inputs)
        # The critic sees the pair that is likely to win each subchannel, and how much else its user is winning.
        probs = logits.detach().log_softmax(1).clamp(min=-30).exp()
        load = probs.sum(2, keepdim=True)
        user = torch.cat([inputs["user"], load.log1p(), 1 / load.clamp(min=1)], 2)
        likely = torch.cat([(probs[..., None] * inputs["pair"]).sum(1), probs.mT @ user], 2)
        return Verdict(*_choose(logits, action), self.critic(likely)[..., 0])


class ForecastNetwork(Network):
    """Forecasts, for every pair and MCS, the chance that a grant succeeds, and acts on the expected bits.

    The forecast learns from its own loss. The policy gradient tunes how it is used: the boldness of the MCS, and a
    correction to each pair's logarithm of `weight * expected bits`.
    """

    def build(self, settings: Settings, pair_features: int, user_features: int, levels: int) -> None:
        width = settings.width
        self.pair_in, self.user_in = nn.Linear(pair_features, width), mlp(user_features, width, 2 * width)
        self.pair_out, self.success = nn.Linear(width, width), nn.Linear(width, levels)
        self.correction = _small(nn.Linear(width, 1))
        self.sharpness, self.boldness = nn.Parameter(torch.zeros(2)), nn.Parameter(torch.zeros(1))
        with torch.no_grad():
            self.success.bias.copy_(torch.linspace(4, -4, levels))

    def _forecast(self, inputs: Inputs) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Logits of success and log expected bits `[batch, user, subchannel, MCS]`; each pair's worth and logit."""
        shift, scale = self.user_in(inputs["user"])[:, :, None].chunk(2, dim=3)
        hidden = torch.addcmul(shift, self.pair_in(inputs["pair"].mT.contiguous()), 1 + scale).relu_()
        hidden = self.pair_out(hidden).relu_()
        success = self.success(hidden)
        expected = success.detach().clamp(min=-20).sigmoid_() * inputs["log_bits"].exp()[:, None, None]
        worth = expected.amax(3).log() + inputs["log_weights"][..., None]
        logits = (worth + 0.1 * self.correction(hidden.detach())[..., 0]) * 20 * self.sharpness[0].exp()
        return success, expected, worth, logits

    def _mcs_logits(self, inputs: Inputs, expected: Tensor, user: Tensor) -> Tensor:
        index = user.long()[:, None, :, None].expand(-1, -1, -1, expected.shape[3])
        logits = expected.gather(1, index)[:, 0].log() + 0.1 * self.boldness * inputs["log_bits"][:, None]
        return logits.mT * 40 * self.sharpness[1].exp()

    def decide(self, inputs: Inputs) -> Tensor:
        _, expected, _, logits = self._forecast(inputs)
        user = logits.argmax(1)
        return torch.cat([user, self._mcs_logits(inputs, expected, user).argmax(1)], 1)

    def judge(self, inputs: Inputs, action: Tensor | None = None) -> Verdict:
        success, expected, worth, logits = self._forecast(inputs)
        user, mcs = (None, None) if action is None else action.chunk(2, dim=1)
        user, user_log_prob, entropy = _choose(logits, user)
        mcs, mcs_log_prob, _ = _choose(self._mcs_logits(inputs, expected, user), mcs)
        # The best pair's expected credit is the critic, in the units of `TrainingEnv.credit`.
        value = worth.amax(1).exp() / inputs["log_weights"].exp().mean(1, keepdim=True)
        return Verdict(torch.cat([user, mcs], 1), user_log_prob + mcs_log_prob, entropy, value, success)


def forecast_loss(success: Tensor, level: Tensor) -> Tensor:
    """Cross-entropy of the logits of success, given how many MCSs each pair could have carried."""
    carried = torch.arange(success.shape[3]) < level[..., None]
    return functional.binary_cross_entropy_with_logits(success, carried.float())


class _Pooled(nn.Module):
    """The same network for every user, which also sees the mean over the users."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.first, self.own = nn.Linear(inputs, width), nn.Linear(width, width)
        self.others, self.last = nn.Linear(width, width, bias=False), _small(nn.Linear(width, outputs))

    def forward(self, user: Tensor) -> Tensor:
        hidden = self.first(user).relu_()
        return self.last((self.own(hidden) + self.others(hidden.mean(1, keepdim=True))).relu_())


class PriorityNetwork(Network):
    """Gaussian priorities for each user. Those of a user with an empty queue do nothing, and get no gradient."""

    def build(self, settings: Settings, user_features: int, priorities: int) -> None:
        self.actor = _Pooled(user_features, settings.width, priorities)
        self.critic = _Pooled(user_features, settings.width, 1)
        self.log_deviation = nn.Parameter(torch.full((priorities,), math.log(0.4)))

    def decide(self, inputs: Inputs) -> Tensor:
        return self.actor(inputs["user"]).flatten(1)

    def judge(self, inputs: Inputs, action: Tensor | None = None) -> Verdict:
        mean, deviation = self.actor(inputs["user"]), self.log_deviation.exp()
        action = mean + deviation * torch.randn_like(mean) if action is None else action.view_as(mean)
        log_prob = -(0.5 * ((action - mean) / deviation) ** 2 + self.log_deviation).sum(2) * inputs["active"]
        value = 10 * self.critic(inputs["user"]).mean(1)
        return Verdict(action.flatten(1), log_prob, self.log_deviation.sum(), value)


class AssignmentMlp(Network):
    """The actor of Stable-Baselines3's `MlpPolicy` for PPO."""

    def build(self, settings: Settings, inputs: int, users: int, subchannels: int) -> None:
        self.users = users
        self.layers = mlp(inputs, settings.width, subchannels * users, nn.Tanh)

    def logits(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs).unflatten(1, (-1, self.users)).mT

    def decide(self, inputs: Tensor) -> Tensor:
        return self.logits(inputs).argmax(1)


class WeightMlp(Network):
    """The actor of Stable-Baselines3's `MlpPolicy` for SAC."""

    def build(self, settings: Settings, inputs: int, users: int, subchannels: int) -> None:
        self.layers = mlp(inputs, settings.width, users)

    def decide(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs).tanh()


def as_tensors(features: Any) -> Any:
    if isinstance(features, dict):
        return {name: torch.from_numpy(value) for name, value in features.items()}
    return torch.from_numpy(features)
