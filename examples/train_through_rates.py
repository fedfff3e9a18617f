"""Train a graph network to set the powers of MultiCell-v0, by following the gradient of the rate.

Usage: python train_through_rates.py [steps]
"""

import sys

import gymnasium as gym
import torch
from torch import nn

from ofdma_bench import evaluate
from ofdma_env import make_scenario, slot_rates

ID, SEEDS, WIDTH, PROPOSALS = "OFDMA/MultiCell-v0", range(1000, 1003), 32, 4

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
scenario = make_scenario(ID, subchannels=1)  # subchannels do not disturb each other, so each is a sample of its own
sites, places = scenario.sites, scenario.users // scenario.sites
levels = scenario.budget.power * torch.tensor(scenario.budget.power_levels)
own = torch.eye(sites).repeat_interleave(places, 0)  # [user, site]: 1 where the site serves the user
torch.manual_seed(0)
torch.set_num_threads(1)
embed, head = nn.Linear(3, WIDTH), nn.Linear(WIDTH, PROPOSALS)
rounds = nn.ModuleList(nn.Sequential(nn.Linear(4 * WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH)) for _ in range(3))


def read(seen):
    """Gains [env, subchannel, user, site], and proportional fair weights with a head start of ten slots."""
    gain, rate, time = (torch.as_tensor(seen[name]).float() for name in ("gain", "mean_rate", "time"))
    weights = 1 / (rate * time / (gain.shape[3] * scenario.fair_rate) + 10)
    return gain.permute(0, 3, 1, 2), (weights / weights.mean(1, keepdim=True))[:, None]


def propose(gain, weights):
    """[proposal, env, subchannel, site] shares of full power. Good patterns lie far apart, so it offers several."""
    signal, cross = (levels[-1] * gain * own).sum(3, keepdim=True), levels[-1] * gain * (1 - own)
    edge = torch.log1p(cross / (1 + signal / 100)) / 5
    inputs = signal.log1p() / 3, cross.sum(3, keepdim=True).log1p() / 3, 2 * weights.log()[..., None]
    user = embed(torch.cat(torch.broadcast_tensors(*inputs), 3))
    for layer in rounds:  # a user hears from its site, from the sites that disturb it, and from its site's victims
        site = user.unflatten(2, (sites, places)).amax(3)
        user = user + layer(torch.cat([user, own @ site, edge @ site, own @ (edge.mT @ user) / places], 3))
    return head(user.unflatten(2, (sites, places)).amax(3)).sigmoid().movedim(3, 0)


def worths(gain, weights, watts):
    """[..., site, place]: each user's weighted rate, if the users of a site take equal turns."""
    share = torch.full((scenario.users, 1), 1 / places)
    rates = slot_rates(scenario, gain[..., None], share, share * (own @ watts[..., None]))
    return (weights * rates / scenario.fair_rate).unflatten(-1, (sites, places))


def act(gain, weights, proposals):
    """A `joint` action for each env: the best proposal at the nearest levels, and each site's best user under it."""
    level = torch.bucketize(proposals.contiguous(), torch.tensor([0.015, 0.125, 0.5]))
    worth, place = worths(gain, weights, levels[level]).max(-1)
    best = worth.sum(3, keepdim=True).argmax(0, keepdim=True)
    return torch.cat([each.take_along_dim(best, 0)[0] for each in (place, level)], 1).mT.flatten(1).numpy()


@torch.no_grad()
def policy(seen):
    state = read({name: value[None] for name, value in seen.items()})
    return act(*state, propose(*state))[0]


print("before training:", evaluate(policy, ID, SEEDS, action="joint", observation="raw"))
envs = gym.make_vec(ID, 8, action="joint", observation="raw", slots=100, autoreset_mode="SameStep")
optimizer = torch.optim.Adam(nn.ModuleList([embed, rounds, head]).parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=steps, pct_start=0.1)
seen, _ = envs.reset(seed=2000)
for _ in range(steps):
    proposals = propose(*(state := read(seen)))
    worth = worths(*state, levels[-1] * proposals).amax(-1).sum(-1)
    optimizer.zero_grad()
    (-worth.amax(0).mean() - 0.05 * worth.mean()).backward()  # mostly the best learns, so the proposals differ
    optimizer.step(), schedule.step()
    seen = envs.step(act(*state, proposals.detach()))[0]
print("after training:", evaluate(policy, ID, SEEDS, action="joint", observation="raw"))
