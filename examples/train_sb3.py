"""Train plain Stable-Baselines3 PPO, and score it. Usage: python train_sb3.py [steps]"""

import sys

from stable_baselines3 import PPO

from ofdma_agents import OfdmaVecEnv
from ofdma_bench import evaluate

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
# The marginal reward is the slot's own objective, so it needs no discount.
env = OfdmaVecEnv("OFDMA/DownlinkSmall-v0", num_envs=64, reward="marginal")
model = PPO("MlpPolicy", env, learning_rate=1e-3, n_steps=40, batch_size=512, n_epochs=4, gamma=0.0, seed=0)
model.learn(steps)
for policy in (model, "random", "dual-optimal"):
    print(evaluate(policy, "OFDMA/DownlinkSmall-v0", seeds=range(1000, 1003)))
