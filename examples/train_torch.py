"""REINFORCE in plain PyTorch on the native vector environment. Usage: python train_torch.py [updates]"""

import sys

import gymnasium as gym
import torch

from ofdma_bench import evaluate

updates = int(sys.argv[1]) if len(sys.argv) > 1 else 600
torch.manual_seed(0)
# One small network scores every (user, subchannel) pair from its gain and its user's weight.
network = torch.nn.Sequential(torch.nn.Linear(2, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1))
optimizer = torch.optim.Adam(network.parameters(), lr=0.02)


def logits(observation):
    """[..., subchannel, user]"""
    gain, weights = torch.as_tensor(observation["gain"]), torch.as_tensor(observation["weights"])
    pairs = torch.stack([gain, weights[..., None].expand_as(gain)], dim=-1)
    return 5 * network(pairs)[..., 0].mT


envs = gym.make_vec("ofdma_env:OFDMA/DownlinkSmall-v0", num_envs=64, observation="dict", reward="marginal")
for update in range(updates):
    if update % envs.unwrapped.scenario.slots == 0:
        # Four cells play each episode, so the mean of their rewards shows what is luck.
        observation, _ = envs.reset(seed=[1000 + 16 * update + cell // 4 for cell in range(64)])
    choices = torch.distributions.Categorical(logits=logits(observation))
    action = choices.sample()
    observation, reward, _, _, _ = envs.step(action.numpy())
    reward = torch.as_tensor(reward).view(16, 4)
    advantage = (reward - reward.mean(dim=1, keepdim=True)).flatten()
    optimizer.zero_grad()
    (-advantage * choices.log_prob(action).sum(dim=1)).mean().backward()
    optimizer.step()


class Trained:
    action, observation = "assignment", "dict"

    def reset(self, scenario, rng):
        pass

    def act(self, observation):
        return logits(observation).argmax(dim=-1).numpy()


for policy in (Trained(), "random", "dual-optimal"):
    print(evaluate(policy, "OFDMA/DownlinkSmall-v0", seeds=range(3)))
