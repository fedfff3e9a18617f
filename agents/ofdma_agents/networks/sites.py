"""A network that each site of a network runs on its own observation."""

import torch
from torch import Tensor, nn

from ofdma_agents.networks.base import Evaluation, Inputs, Network, categorical, near_zero
from ofdma_agents.settings import Settings

# At first, a choice with one unit more of surplus is this many e-folds likelier.
FIRST_SHARPNESS = 6.0


class SiteNetwork(Network):
    """Scores each (user, power level) of a subchannel: its surplus, with a learnt correction.

    Neighbours are summed, each as much as it affects this site, so any number of them will do. Only the critic sees all
    the sites, and it values a subchannel of the whole network.
    """

    def build(
        self, settings: Settings, user_features: int, neighbour_features: int, site_features: int, levels: int
    ) -> None:
        width = settings.width
        self.neighbour_in, self.user_in = nn.Linear(neighbour_features, width), nn.Linear(user_features, width)
        self.site_in = nn.Linear(site_features + width + user_features + levels, 2 * width)
        self.site_out = nn.Linear(2 * width, width + levels)
        self.user_out = near_zero(nn.Linear(width, levels))
        self.sharpness = nn.Parameter(torch.zeros(1))
        self.critic_in, self.critic_all = nn.Linear(2 * width, width), nn.Linear(width, width, bias=False)
        self.critic_out = near_zero(nn.Linear(width, 1))

    def _run(self, inputs: Inputs) -> tuple[Tensor, Tensor]:
        """Logits `[env, choice, part]`, and each site's summary `[env, site, subchannel, feature]`."""
        user, neighbour, surplus = inputs["user"], inputs["neighbour"], inputs["surplus"]
        around = (self.neighbour_in(neighbour).relu_() * neighbour[..., :1]).sum(3)
        summary = self.site_in(torch.cat([inputs["site"], around, user.amax(3), surplus.amax(3)], 3)).relu_()
        context, shift = self.site_out(summary)[:, :, :, None].split([self.user_in.out_features, surplus.shape[4]], 4)
        correction = self.user_out(self.user_in(user).add_(context).relu_()) + 0.1 * shift
        logits = (surplus + correction) * (FIRST_SHARPNESS * (2 * self.sharpness).exp())
        return logits.flatten(3).flatten(1, 2).mT, summary

    def decide(self, inputs: Inputs) -> Tensor:
        return self._run(inputs)[0].argmax(1)

    def evaluate_actions(self, inputs: Inputs, action: Tensor | None = None) -> Evaluation:
        logits, summary = self._run(inputs)
        hidden = self.critic_in(summary)
        hidden = (hidden + self.critic_all(hidden.relu().mean(1, keepdim=True))).relu_()
        value = 10 * self.critic_out(hidden).mean(1, keepdim=True).expand(-1, summary.shape[1], -1, -1)
        return Evaluation(*categorical(logits, action), value.flatten(1))
