"""A network in which users bid for subchannels."""

import torch
from torch import Tensor, nn

from ofdma_agents.networks import turns
from ofdma_agents.networks.base import Evaluation, Inputs, Network, categorical, log_chances, mlp, near_zero
from ofdma_agents.settings import Settings


class PairNetwork(Network):
    """One small network embeds every (user, subchannel) pair. Then the users bid, for a few rounds.

    In a round, each user pools the pairs that it is winning so far (at first, all alike), sees the mean of that over
    the users, and answers with a vector. A pair's logit grows by the product of that vector and its embedding. So a
    user who is winning too much for its own power can back off. Permuting users or subchannels permutes the logits.

    With many users of a subchannel or two each, a few rounds cannot settle who gets which. `in_turn` is for that.
    """

    def build(self, settings: Settings, pair_features: int, user_features: int) -> None:
        width, wide = settings.width, 2 * settings.width
        self.pair_in, self.user_in = nn.Linear(pair_features, width), nn.Linear(user_features, width, bias=False)
        self.pair_out = nn.Linear(width, width)
        rounds = range(settings.rounds)
        self.own = nn.ModuleList(nn.Linear(user_features + width + 2, wide) for _ in rounds)
        self.others = nn.ModuleList(nn.Linear(wide, wide) for _ in rounds)
        self.mix = nn.ModuleList(nn.Linear(wide, wide, bias=False) for _ in rounds)
        self.bid = nn.ModuleList(near_zero(nn.Linear(wide, width + 1)) for _ in rounds)
        self.sharpness = nn.Parameter(torch.zeros(settings.rounds))
        self.critic = mlp(pair_features + user_features + 2, wide, 1)
        self.turns = turns.Turns(wide) if settings.in_turn else None

    def _scores(self, inputs: Inputs) -> Tensor:
        """The logits, or with `turns` the terms that make them up."""
        pair, user = inputs["pair"], inputs["user"]
        _, users, subchannels, _ = pair.shape
        hidden = self.pair_out((self.pair_in(pair) + self.user_in(user)[:, :, None]).relu_()).relu_()
        logits = pair.new_zeros(pair.shape[:3])
        for own, others, mix, bid, sharpness in zip(
            self.own, self.others, self.mix, self.bid, self.sharpness, strict=True
        ):
            winning = log_chances(logits).exp() * (users / subchannels)
            load = winning.sum(2, keepdim=True)
            won = (winning[..., None] * hidden).sum(2) / (load + 0.1)
            state = own(torch.cat([user, won, load.log1p(), (-4 * load.clamp(max=6)).exp()], 2)).relu()
            answer = bid((mix(state) + others(state.mean(1, keepdim=True))).relu())
            logits = (logits + (hidden * answer[:, :, None, 1:]).sum(3) + answer[:, :, :1]) * sharpness.exp()
        return logits if self.turns is None else self.turns(logits, state, pair[..., 0], user[..., :1])

    def logits(self, inputs: Inputs, chosen: Tensor) -> Tensor:
        """`[batch, user, subchannel]`. Only with `turns` do they depend on the users `chosen` for earlier ones."""
        scores = self._scores(inputs)
        return scores if self.turns is None else turns.logits_given(scores, chosen)

    def decide(self, inputs: Inputs) -> Tensor:
        scores = self._scores(inputs)
        return scores.argmax(1) if self.turns is None else turns.choose(scores, explore=False)

    def evaluate_actions(self, inputs: Inputs, action: Tensor | None = None) -> Evaluation:
        logits = self._scores(inputs)
        if self.turns is not None:
            action = turns.choose(logits, explore=True) if action is None else action
            logits = turns.logits_given(logits, action)
        # The critic sees the pair that is likely to win each subchannel, and how much else its user is winning.
        probs = log_chances(logits.detach()).exp()
        load = probs.sum(2, keepdim=True)
        user = torch.cat([inputs["user"], load.log1p(), 1 / load.clamp(min=1)], 2)
        likely = torch.cat([(probs[..., None] * inputs["pair"]).sum(1), probs.mT @ user], 2)
        return Evaluation(*categorical(logits, action), self.critic(likely)[..., 0])
