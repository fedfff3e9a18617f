"""Show that a change alters no result, bit for bit. Run this before and after it, on one machine, and compare.

    python tools/snapshot.py > before.txt

Each line is a hash of short episodes: every scenario in every mode, the bounds, every policy, and a little training.
"""

import functools
import hashlib
import itertools
import tempfile
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
from safetensors.numpy import load_file

from ofdma_agents import train
from ofdma_baselines import hindsight_bound, policy_names
from ofdma_bench import evaluate
from ofdma_env import InputError, make_scenario, parallel_env

SLOTS = 12
NAMED = sorted(name for name in gym.registry if name.startswith("OFDMA/") and "Custom" not in name)
# Parts and pairs of parts that no named scenario has.
MIXES = [
    ("DownlinkSmall-v0", {"csi": "noisy", "noise_variance": 5.0, "max_snr_db": 15, "self_noise": 0.01}),
    ("UplinkSmall-v0", {"budget": "average-per-user"}),
    ("UplinkSmall-v0", {"link": "staircase"}),
    ("Deadline-v0", {"budget": {"kind": "per-user", "power": 1.0}, "overhead": 0.02}),
    ("Deadline-v0", {"budget": "average-total", "link": "nr", "csi": "cqi"}),
    ("Predicted-v0", {"link": "staircase"}),
    ("Goodput-v0", {"users": 4, "cell": {"kind": "calibrated", "quantiles_db": [-3, 3]}}),
]
AGENTS = {
    "ppo-equivariant": "Overhead-v0",
    "ppo-forecast": "StaleCqi-v0",
    "ppo-priority": "Deadline-v0",
    "es-bids": "Xr-v0",
    "ppo-sites": "MultiCell-v0",
    "ppo-mlp": "DownlinkSmall-v0",
    "sac-weights": "Ergodic-v0",
}


make_three = functools.partial(gym.make_vec, num_envs=3)


def encoded(value):
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, list | tuple):
        return b"".join(map(encoded, value))
    array = np.asarray(value)
    return repr((array.dtype, array.shape)).encode() + (b"" if array.dtype == object else array.tobytes())


def show(*words, value):
    print(*words, hashlib.sha256(encoded(value)).hexdigest()[:16], flush=True)


def episode(env):
    env.action_space.seed(0)
    return [env.reset(seed=1), *(env.step(env.action_space.sample()) for _ in range(SLOTS)), env.reset()]


def sites_episode(env):
    for agent in env.possible_agents:
        env.action_space(agent).seed(0)
    start = env.reset(seed=1)
    return [start, *(env.step({each: env.action_space(each).sample() for each in env.agents}) for _ in range(SLOTS))]


def show_scenario(label, scenario):
    modes = ["assignment", "joint", "continuous", "allocation"], ["flat", "dict", "raw"], ["utility", "marginal"]
    for action, observation, reward in itertools.product(*modes):
        how = {"scenario": scenario, "action": action, "observation": observation, "reward": reward}
        if scenario.sites > 1:
            show(label, action, observation, reward, "sites", value=sites_episode(parallel_env(**how)))
        how["layers"] = 2 if action == "allocation" and scenario.sites == 1 else 1
        for credit in {False, reward == "marginal"}:
            envs = [make("OFDMA/Custom-v0", credit=credit, **how) for make in (gym.make, make_three)]
            show(label, action, observation, reward, *["credit"] * credit, value=[episode(env) for env in envs])
    show(label, "bound", value=vars(hindsight_bound(scenario, 1)))
    for policy in [*policy_names(scenario), "pretrained"]:
        try:
            played = evaluate(policy, scenario, [1]).episodes[0]
        except InputError:
            print(label, policy, "refused")
        else:
            show(label, policy, value=vars(played) | {"decision_time": 0})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for number, (name, options) in enumerate([(name, {}) for name in NAMED] + MIXES):
        show_scenario(
            f"{name} mix {number - len(NAMED)}" if options else name, make_scenario(name, slots=SLOTS, **options)
        )
    for agent, name in AGENTS.items():
        with tempfile.TemporaryDirectory() as folder:
            settings = {"steps": 400, "stages": 1, "cells": 8, "validation_episodes": 2, "show_bound": False}
            train(name, folder, 0, agent=agent, settings=settings, slots=25)
            tensors = load_file(Path(folder) / "checkpoint.safetensors")
            show("training", agent, value={key: value for key, value in tensors.items() if key != "record"})
