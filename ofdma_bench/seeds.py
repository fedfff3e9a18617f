"""The seeds that evaluation uses."""

import contextlib
import hashlib
import hmac
import itertools
import random
import sys
import threading
from collections.abc import Iterable, Iterator

import numpy as np

from ofdma_env.api.basics import InputError, limits
from ofdma_env.api.kernels import TRAINING_SEEDS, check_seed

EPISODES = 20
MOST_EPISODES = 100_000
SHORTEST_KEY = 16
PRIVATE_SEEDS = 2**63  # and all above

_turn = threading.RLock()


def official_seeds(episodes: int = EPISODES) -> list[int]:
    """These start at 2**62, which no unseeded reset and no ordinary training seed reaches."""
    return list(range(TRAINING_SEEDS, TRAINING_SEEDS + limits.count("episodes", episodes, MOST_EPISODES)))


class SuiteKey:
    """The private seeds that follow from a secret phrase. `id` tells keys apart, and gives away neither."""

    def __init__(self, phrase: str) -> None:
        phrase = phrase.strip()
        if len(phrase) < SHORTEST_KEY:
            raise InputError(
                f"a suite key needs at least {SHORTEST_KEY} characters, or it can be guessed from the results. "
                "Make one with: python -c 'import secrets; print(secrets.token_hex(16))'"
            )
        # A published result lets anyone test a guess at the phrase, so each guess is made slow.
        text = phrase.encode(errors="backslashreplace")
        self._secret = hashlib.scrypt(text, salt=b"ofdma-env suite key 1", n=2**14, r=8, p=1)
        self.id = self._derive("id").hex()[:12]

    def seeds(self, episodes: int) -> list[int]:
        """These lie above 2**63, clear of both the training seeds and the official ones."""
        count = limits.count("episodes", episodes, MOST_EPISODES)
        return [int.from_bytes(self._derive(f"episode {i}")[:8]) | PRIVATE_SEEDS for i in range(count)]

    def _derive(self, purpose: str) -> bytes:
        return hmac.digest(self._secret, purpose.encode(), "sha256")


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


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """A policy that ignores its own generator is then reproducible all the same.

    Threads take turns in here, since they share the global generators, and may share a policy and its module.
    """
    with _turn:
        before = random.getstate(), np.random.get_state()  # noqa: NPY002
        number = int(policy_rng(seed).spawn(1)[0].integers(2**32))
        random.seed(number)
        np.random.seed(number)  # noqa: NPY002
        torch = sys.modules.get("torch")
        if torch is not None:  # its state is put back too, since a caller may be in the middle of training
            torch_before = torch.get_rng_state()
            torch.default_generator.manual_seed(number)
        try:
            yield
        finally:
            random.setstate(before[0])
            np.random.set_state(before[1])  # noqa: NPY002
            if torch is not None:
                torch.set_rng_state(torch_before)
