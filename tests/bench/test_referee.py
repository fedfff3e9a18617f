"""Under any wrapper, a score comes from each slot of the true episode once, in order, or there is no score."""

import contextlib
import copy
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from ofdma_bench import evaluate
from ofdma_bench.run import playing
from ofdma_env import InputError, make_scenario
from ofdma_env.env import OfdmaEnv

ID, SEED = "OFDMA/Deadline-v0", 5
SIZES = {"users": 3, "subchannels": 4, "slots": 12}
ACTION = [0, 1, 2, 2]
OTHER = make_scenario(ID, **SIZES | {"slots": 13})


class Meddler(gym.Wrapper):
    """Calls `meddle` with the environment before slot `when`, or once it is made (None), or after the last slot."""

    def __init__(self, env, meddle, when=3):
        super().__init__(env)
        self.meddle, self.when, self.slot = meddle, when, 0
        if when is None:
            meddle(env)

    def step(self, action):
        if self.slot == self.when:
            self.meddle(self.env)
        result = self.env.step(action)
        self.slot += 1
        if result[2] and self.when == "last":
            self.meddle(self.env)
        return result


def rates(wrap=None):
    return evaluate(lambda _: ACTION, ID, [SEED], wrap=wrap, **SIZES).episodes[0].rates


def rewind(env):
    saved = copy.deepcopy(env.task)
    env.step(ACTION)
    env.task = saved


def rewind_in_place(part):
    def meddle(env):
        saved = copy.deepcopy(vars(part(env)), {id(env): env})
        env.step(ACTION)
        vars(part(env)).update(saved)

    return meddle


def swap_simulator(env):
    other = OfdmaEnv(ID, **SIZES)
    other.reset(seed=SEED + 1)
    for _ in range(env.task.simulator.slot):
        other.step(ACTION)
    env.task.simulator = other.task.simulator


def quietly(meddle):
    def hidden(env):
        with contextlib.suppress(Exception):
            meddle(env)

    return hidden


def own_decoder(env):
    env.task.decoder.__class__ = type("Mine", (type(env.task.decoder),), {})


REFUSED = {
    "task put back": (rewind, 3, "moved the episode back from slot 4 to slot 3"),
    "last slot again": (rewind, 11, "moved the episode back from slot 12 to slot 11"),
    "simulator put back": (rewind_in_place(lambda env: env.task.simulator), 3, "moved the episode back"),
    "env put back": (rewind_in_place(lambda env: env), 3, "moved the episode back"),
    "slot skipped": (lambda env: setattr(env.task.simulator, "slot", 5), 3, "ahead from slot 3 to slot 5"),
    "env copied": (lambda env: copy.deepcopy(env).step(ACTION), 3, "stepped a copy"),
    "task copied": (lambda env: copy.deepcopy(env.task).step(ACTION), 3, "stepped a copy"),
    "task pickled": (lambda env: pickle.loads(pickle.dumps(env.task)).step(ACTION), 3, "stepped a copy"),
    "copy reset to this seed": (lambda env: copy.deepcopy(env).reset(seed=SEED), 3, "stepped a copy"),
    "error hidden": (quietly(lambda env: copy.deepcopy(env).step(ACTION)), 3, "stepped a copy"),
    "shallow copy": (lambda env: copy.copy(env).step(ACTION), 3, "directly"),
    "task stepped": (lambda env: env.task.step(ACTION), 3, "directly"),
    "reset": (lambda env: env.reset(seed=SEED), 3, "reset the environment"),
    "reset hidden": (quietly(lambda env: env.reset(seed=SEED)), "last", "reset the environment"),
    "other seed": (lambda env: env.reset(seed=SEED + 1), 0, "changed or dropped the episode's seed"),
    "task reset": (lambda env: env.task.reset([SEED + 1]), 0, "replaced the episode's task or simulator"),
    "simulator swapped": (swap_simulator, 3, "replaced the episode's task or simulator"),
    "scenario swapped": (lambda env: setattr(env, "scenario", OTHER), 3, "changed the scenario"),
    "task swapped early": (lambda env: setattr(env, "task", OfdmaEnv(OTHER).task), None, "changed the scenario"),
    "ledger edited": (lambda env: env.task.simulator.rate_sum.fill(1e9), 3, "give other rate_sum"),
    "channel edited": (lambda env: env.task.simulator.observe()["gain"].fill(1e9), 6, "changed the simulator's state"),
    "decoder replaced": (own_decoder, None, "replaced the decoder"),
    "past the end": (lambda env: env.step(ACTION), "last", "past the episode's last slot"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_wrapper_that_moves_the_episode_is_refused(case):
    meddle, when, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        rates(lambda env: Meddler(env, meddle, when))


def test_a_wrapper_that_edits_the_queues_is_refused():
    def refill(env):
        for value in vars(env.task.simulator.queues).values():
            if isinstance(value, np.ndarray) and value.dtype == float:
                value *= 2

    with pytest.raises(InputError, match="changed the simulator's state"):
        rates(lambda env: Meddler(env, refill, 6))


def test_a_copy_that_was_made_before_the_episode_cannot_play_it_too():
    def wrap(env):
        twin = copy.deepcopy(env)
        return Meddler(env, lambda _: twin.reset(seed=SEED))

    with pytest.raises(InputError, match="stepped a copy"):
        rates(wrap)


def plan_elsewhere(env):
    model = copy.deepcopy(env)
    model.reset(seed=SEED + 1)
    model.step(ACTION)


@pytest.mark.parametrize(
    ("meddle", "when"),
    [
        (copy.deepcopy, 3),
        (plan_elsewhere, 3),
        (lambda env: (env.reset(seed=0), env.step(ACTION)), None),
        (lambda env: env.reset(seed=SEED), 0),
        (quietly(lambda env: env.step([9, 9, 9, 9])), 3),
        (lambda env: env.unwrapped.step(ACTION), 3),
    ],
)
def test_what_leaves_the_episode_whole_is_scored_as_without_it(meddle, when):
    np.testing.assert_array_equal(rates(lambda env: Meddler(env, meddle, when)), rates())


def test_editing_all_that_a_step_returns_changes_nothing():
    class Scribbler(gym.Wrapper):
        def step(self, action):
            seen, _, terminated, truncated, info = self.env.step(action)
            for value in (seen, *info.values()):
                np.asarray(value).fill(7)
            return seen, 7.0, terminated, truncated, info

    np.testing.assert_array_equal(rates(Scribbler), rates())


PLANNER = """
import copy, gymnasium
def first(seen): return [0, 1, 2, 2]
class Planner(gymnasium.Wrapper):
    def step(self, action):
        saved = copy.deepcopy(self.unwrapped.task)
        self.env.step(action)
        self.unwrapped.task = saved
        return self.env.step(action)
"""


def test_a_result_that_counted_slots_twice_is_not_replayed(ofdma, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(PLANNER)
    how = [
        "mine.py:first",
        "--wrap",
        "mine.py:Planner",
        "--scenario",
        ID,
        *(f"--set={k}={v}" for k, v in SIZES.items()),
    ]
    with monkeypatch.context() as unguarded:
        unguarded.setattr(playing, "Referee", lambda env: None)
        assert ofdma("evaluate", *how, "--episodes", 1, "--out", "runs").code == 0
    run = ofdma("verify", "runs", *how)
    assert (run.code, "1 rejected" in run.out, "moved the episode back" in run.out) == (1, True, True)
    assert "moved the episode back" in ofdma("evaluate", *how, "--episodes", 1).err
