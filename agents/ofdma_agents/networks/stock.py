"""The actors of Stable-Baselines3's own policies."""

from torch import Tensor, nn

from ofdma_agents.networks.base import Network, mlp
from ofdma_agents.settings import Settings


class AssignmentMlp(Network):
    """The actor of Stable-Baselines3's `MlpPolicy` for PPO."""

    def build(self, settings: Settings, inputs: int, users: int, subchannels: int) -> None:
        self.users = users
        self.layers = mlp(inputs, settings.width, subchannels * users, nn.Tanh)

    def logits(self, inputs: Tensor, chosen: Tensor | None = None) -> Tensor:
        return self.layers(inputs).unflatten(1, (-1, self.users)).mT

    def decide(self, inputs: Tensor) -> Tensor:
        return self.logits(inputs).argmax(1)


class WeightMlp(Network):
    """The actor of Stable-Baselines3's `MlpPolicy` for SAC."""

    def build(self, settings: Settings, inputs: int, users: int, subchannels: int) -> None:
        self.layers = mlp(inputs, settings.width, users)

    def decide(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs).tanh()
