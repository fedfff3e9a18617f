"""Record a baseline as a Minari data set for offline RL, and load it again. Needs `pip install "minari[hdf5]"`.

Minari keeps it in the folder that MINARI_DATASETS_PATH names, or else in ~/.minari.
"""

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

from ofdma_baselines import make_policy

NAME = "ofdma/downlink-small/dual-optimal-v0"

policy = make_policy("dual-optimal")
env = gym.make("OFDMA/DownlinkSmall-v0", action=policy.action, observation=policy.observation)


def stack(dicts):
    return {key: np.stack([each[key] for each in dicts]) for key in dicts[0]}


def record(seed):
    policy.reset(env.unwrapped.scenario, np.random.default_rng(seed))
    observations, actions, rewards, ends = [env.reset(seed=seed)[0]], [], [], []
    while not any(ends[-1:]):
        actions.append(policy.act(observations[-1]))
        observation, reward, terminated, _, _ = env.step(actions[-1])
        observations.append(observation)
        rewards.append(reward)
        ends.append(terminated)
    return EpisodeBuffer(seed, seed, None, stack(observations), stack(actions), rewards, ends, [False] * len(ends), {})


if NAME not in minari.list_local_datasets():
    minari.create_dataset_from_buffers(NAME, [record(seed) for seed in range(3)], env, env, "dual-optimal")

dataset = minari.load_dataset(NAME)
episode, replay = dataset[0], dataset.recover_environment()
replay.reset(seed=0)
replayed = sum(replay.step({key: value[t] for key, value in episode.actions.items()})[1] for t in range(len(episode)))
print(f"{dataset.total_steps} steps; first return {episode.rewards.sum():.6f}, replayed {replayed:.6f}")
