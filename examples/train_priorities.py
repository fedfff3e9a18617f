"""Unchanged PPO learns priorities from nothing. Usage: python train_priorities.py [scenario] [steps]"""

import sys

from stable_baselines3 import PPO

from ofdma_agents import EquivariantPolicy, OfdmaVecEnv
from ofdma_baselines import PriorityAction
from ofdma_bench import evaluate

ID, steps = (sys.argv[1:] or ["OFDMA/Deadline-v0"])[0], int((sys.argv[2:] or [8_000_000])[0])
reward, settings = "loss", {"n_steps": 10, "gamma": 0.99, "gae_lambda": 0.3, "ent_coef": 0.001}
if "Harq" in ID:  # full buffers lose nothing, and a failed block pays off only some slots later
    reward, settings = "marginal", {"n_steps": 50, "gamma": 0.93, "gae_lambda": 0.97, "ent_coef": 0.003}
env = OfdmaVecEnv(ID, num_envs=256, priorities=True, observation="features", reward=reward)
model = PPO(EquivariantPolicy, env, lambda left: 6e-3 * left, batch_size=640, n_epochs=1, seed=0, **settings)
print("zeros:", evaluate(lambda _: 0 * env.action_space.low, ID, wrap=PriorityAction))
print("untrained:", evaluate(model, ID, vec_normalize=False))
print("trained:", evaluate(model.learn(steps), ID))
