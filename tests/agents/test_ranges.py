"""Training on options that are drawn from ranges."""

import json
import shlex

import numpy as np
import pytest

from ofdma_agents import load_agent, train
from ofdma_agents.settings import Span, tuned_settings
from ofdma_env import make_scenario
from ofdma_env.spaces.task import Task

TINY = {"steps": 896, "stages": 2, "cells": 8, "mix": 2, "validation_episodes": 1}
TINY |= {"rivals": [], "show_bound": False}
RANGES = {"users": [2, 5], "doppler": {"low": 10.0, "high": 20.0}, "subchannels": {"low": 3, "high": 4}}


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    monkeypatch.setattr("ofdma_agents.training.curves.write_picture", lambda *_: None)


@pytest.mark.parametrize("agent", ["es-bids", "ppo-priority", "ppo-equivariant"])
def test_episodes_are_drawn_from_the_ranges_and_validation_stays_at_home(agent, tmp_path, monkeypatch):
    ended, step = [], Task.step

    def noting(task, action):
        if task.simulator.slot == 7:
            ended.append((task.scenario, task.simulator.draws.seeds[0] < 2**61))
        return step(task, action)

    monkeypatch.setattr(Task, "step", noting)
    more = {} if agent == "es-bids" else {"rollout": 4, "batch": 16}
    run = train("Deadline-v0", tmp_path, agent=agent, settings=TINY | more | {"ranges": RANGES}, slots=8)
    assert "trained on ranges" in load_agent(tmp_path).helps
    assert run.curve[-1].steps == 896
    drawn = [scenario for scenario, training in ended if training]
    assert {(each.users, each.subchannels) for each in drawn} == {(2, 3), (2, 4), (5, 3), (5, 4)}
    dopplers = {each.fading.doppler for each in drawn}
    assert 10 <= min(dopplers) < 13 < 17 < max(dopplers) <= 20
    assert len(dopplers) >= 896 // (4 * 8) - 4  # the end of a stage may cut each group's episode short
    assert [scenario for scenario, training in ended if not training] == [make_scenario("Deadline-v0", slots=8)] * 3


def test_a_span_of_whole_numbers_includes_both_ends():
    rng = np.random.default_rng(0)
    assert {Span(low=1, high=3).draw(rng) for _ in range(50)} == {1, 2, 3}


def test_shorter_episodes_stay_beside_the_caller_s_ranges():
    def ranges(slots, **changes):
        return tuned_settings("es-bids", "", make_scenario("Harq-v0", slots=slots), changes).ranges

    assert ranges(1000, ranges={"users": [3]}) == {"slots": (250,), "users": (3,)}
    assert ranges(1000, ranges={"slots": [900]}) == {"slots": (900,)}
    assert ranges(100) == {}


def test_the_recorded_command_has_the_ranges(ofdma, tmp_path):
    flags = [f"--tune={name}={json.dumps(value)}" for name, value in (TINY | {"steps": 64, "batch": 20}).items()]
    flags += ["--range", "users=[2,3]", "--range", "delay_spread=1e-7:1e-6", "--set", "slots=8"]
    assert ofdma("train", "--out", tmp_path / "a", *flags).code == 0
    first = json.loads((tmp_path / "a" / "agent.json").read_text())
    assert first["settings"]["ranges"] == {"users": [2, 3], "delay_spread": {"low": 1e-7, "high": 1e-6}}
    assert ofdma(*shlex.split(first["command"])[1:-1], tmp_path / "b").code == 0
    assert json.loads((tmp_path / "b" / "agent.json").read_text())["weights_sha256"] == first["weights_sha256"]
    assert ofdma("train", "--out", tmp_path / "a", "--resume").code == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--range", "users"], "--range expects"),
        (["--range", "users=2:3", "--range", "users=4:5"], "each name once"),
        (["--range", "users=5:2"], "from a low number to a high one"),
        (["--range", "users=[]"], "1 to 64 values"),
        (["--range", "users=a:b"], "low"),
        (["--range", "users=0:4"], "the ranges can give {'users': 0}"),
        (["--range", "userz=2:4"], "Did you mean"),
        (["--range", "users=2:4", "--agent", "ppo-mlp"], "takes no ranges"),
        (["--range", "users=2:4", "--tune", "mix=5"], "twins x mix"),
        (["--scenario", "StaleCqi-v0", "--range", "doppler=5:200"], "max_doppler"),
        (["--scenario", "Harq-v0", "--range", 'traffic=["flows"]'], "would need the sizes"),
    ],
)
def test_bad_ranges_are_refused_before_anything_is_written(ofdma, tmp_path, flags, cause):
    run = ofdma("train", "--out", tmp_path / "out", *flags)
    assert run.code == 2
    assert cause in run.err.splitlines()[-1]
    assert not (tmp_path / "out").exists()
