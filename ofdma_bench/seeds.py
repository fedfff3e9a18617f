"""The seeds that evaluation uses."""

import hashlib
import itertools
from collections.abc import Iterable

import numpy as np

from ofdma_env import limits
from ofdma_env.errors import InputError
from ofdma_env.numerics.draws import TRAINING_SEEDS, check_seed

EPISODES = 20
MOST_EPISODES = 100_000


def official_seeds(episodes: int = EPISODES) -> list[int]:
    """These start at 2**62, which no unseeded reset and no ordinary training seed reaches."""
    return list(range(TRAINING_SEEDS, TRAINING_SEEDS + limits.count("episodes", episodes, MOST_EPISODES)))


def check_seeds(seeds: Iterable[int]) -> list[int]:
    if not isinstance(seeds, Iterable):
        raise InputError(f"seeds must be a list or a range, such as range(5), got {seeds!r}")
    checked = [check_seed(seed) for seed in itertools.islice(seeds, MOST_EPISODES + 1)]
    limits.count("the number of seeds", len(checked), MOST_EPISODES)
    if len(set(checked)) < len(checked):
        raise InputError("seeds must differ: a repeated episode would make the interval too narrow")
    return checked


def policy_rng(seed: int) -> np.random.Generator:
    """A policy's own random stream. It is a hash of the episode's seed, so it does not show that seed."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256(f"policy {seed}".encode()).digest()))
