import csv
import importlib.util
import json
import shlex
import shutil
from pathlib import Path

import pytest
from safetensors.torch import load_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ofdma_agents import load_agent, train
from ofdma_agents.settings import GRADIENT_SETTINGS
from ofdma_agents.training.validation import validation_seeds
from ofdma_bench import evaluate
from ofdma_bench.run.playing import play
from ofdma_env import InputError, make_scenario

TINY = {"steps": 240, "stages": 3, "cells": 8, "rollout": 5, "batch": 20, "validation_episodes": 2}
TINY |= {"rivals": [], "show_bound": False}
TINY_FLAGS = ["--set", "slots=10", *(f"--tune={name}={json.dumps(value)}" for name, value in TINY.items())]
AGENTS = {
    "ppo-equivariant": "UplinkSmall-v0",
    "ppo-priority": "Deadline-v0",
    "ppo-forecast": "StaleCqi-v0",
    "ppo-mlp": "DownlinkSmall-v0",
    "sac-weights": "DownlinkSmall-v0",
}
LATER_AGENTS = {"es-bids": "Deadline-v0", "ppo-sites": "MultiCell-v0"}


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("ofdma_agents.training.curves.write_picture", lambda *_: None)


def stop_after(steps):
    def progress(done, total, text):
        if done > steps:
            raise KeyboardInterrupt

    return progress


def test_the_equivariant_agent_learns_the_downlink(ofdma, tmp_path):
    flags = ["--steps", 9600, "--set", "slots=100", "--tune", "validation_episodes=3"]
    run = ofdma("train", "--scenario", "DownlinkSmall-v0", "--seed", 1, "--out", tmp_path, "--json", *flags).json()
    rates = run["references"]
    assert run["curve"][0]["rate"] < rates["random"] * 1.2
    assert 0.97 * rates["dual-optimal"] < run["best"]["rate"] < rates["bound"]
    scored = ofdma("evaluate", tmp_path, "--set", "slots=100", "--seed", 0, "--episodes", 2, "--json").json()
    assert scored["results"][0]["score"] > 0.9
    with (tmp_path / "curve.csv").open() as file:
        assert [int(row["steps"]) for row in csv.DictReader(file)] == [0, 3200, 6400, 9600]
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert logged.Scalars("equivalent_rate/agent")[-1].value == pytest.approx(run["curve"][-1]["rate"])


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize(("agent", "scenario"), (AGENTS | LATER_AGENTS).items())
def test_a_resumed_run_equals_an_unbroken_one_and_plays_as_validated(agent, scenario, tmp_path):
    arguments = {"seed": 4, "agent": agent, "settings": TINY, "slots": 10}
    if agent == "es-bids":  # under load, or its changes would not show in so few slots
        arguments |= {"settings": {name: TINY[name] for name in TINY.keys() - GRADIENT_SETTINGS}, "offered_rate": 4e6}
    with pytest.raises(KeyboardInterrupt):
        train(scenario, tmp_path / "broken", progress=stop_after(100), **arguments)
    (tmp_path / "broken" / "checkpoint.safetensors.partial").write_bytes(b"what a kill leaves")
    (tmp_path / "broken" / "weights.safetensors").unlink()
    run = train(None, tmp_path / "broken", resume=True)
    assert [point.steps for point in run.curve] == [0, 80, 160, 240]
    if agent != "sac-weights":  # whose replay buffer is not saved
        whole = train(scenario, tmp_path / "whole", **arguments)
        assert [point.rate for point in run.curve] == [point.rate for point in whole.curve]
        ours, theirs = (load_file(tmp_path / name / "checkpoint.safetensors") for name in ("broken", "whole"))
        assert all(ours[name].equal(theirs[name]) for name in ours if name != "record")
        assert agent != "es-bids" or ours["policy.out"].any()
    policy, cell = load_agent(tmp_path / "broken"), make_scenario(scenario, **run.request.options)
    assert (policy.name, policy.training_seed) == (agent, 4)
    rates = [each.equivalent_rate for each in evaluate(policy, cell, validation_seeds(run.settings)).episodes]
    assert sum(rates) / 2 == pytest.approx(run.best.rate, rel=1e-3)


@pytest.mark.usefixtures("no_picture")
def test_imitation_starts_near_its_teacher(tmp_path):
    settings = TINY | {"imitate": "dual-optimal", "imitation_steps": 1600, "rivals": ["dual-optimal"], "steps": 40}
    run = train("DownlinkSmall-v0", tmp_path, settings=settings, slots=50)
    assert run.curve[0].rate > 0.95 * run.references["dual-optimal"]
    assert "imitation of dual-optimal" in load_agent(tmp_path).helps


@pytest.mark.usefixtures("no_picture")
def test_the_recorded_command_makes_the_same_agent(ofdma, tmp_path):
    assert "ofdma evaluate" in ofdma("train", "--out", tmp_path / "a", "--seed", 2, *TINY_FLAGS).out
    first = json.loads((tmp_path / "a" / "agent.json").read_text())
    assert ofdma(*shlex.split(first["command"])[1:-1], tmp_path / "b").code == 0
    assert json.loads((tmp_path / "b" / "agent.json").read_text())["weights_sha256"] == first["weights_sha256"]

    for flags, cause in (([], "--resume"), (["--resume", "--seed", 3], "seed=2")):
        assert cause in ofdma("train", "--out", tmp_path / "a", *flags).err
    assert ofdma("train", "--out", tmp_path / "a", "--seed", 2, "--resume", *TINY_FLAGS).code == 0
    checkpoint = tmp_path / "a" / "checkpoint.safetensors"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-9])
    assert "not a valid safetensors" in ofdma("train", "--out", tmp_path / "a", "--resume").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--scenario", "DownlinkSmal-v0"], "Did you mean"),
        (["--agent", "ppo"], "unknown agent"),
        (["--agent", "ppo-priority"], "needs packet traffic"),
        (["--seed", -1], "a seed must be"),
        (["--steps", 0], "steps"),
        (["--tune", "width"], "--tune expects"),
        (["--tune", "widht=3"], "Did you mean 'width'"),
        (["--tune", "twins=5"], "multiple of twins"),
        (["--tune", "cells=4096", "--tune", "rollout=9000"], "above the limit"),
        (["--tune", 'rivals=["soa2"]'], "does not fit"),
        (["--set", "seed=3"], "unknown option"),
        (["--imitate", "nobody"], "unknown baseline"),
        (["--imitate", "random", "--agent", "sac-weights"], "cannot imitate"),
        (["--scenario", "Deadline-v0", "--agent", "es-bids", "--tune", "entropy=0.1"], "has no entropy"),
        (["--resume"], "checkpoint.safetensors is missing"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(ofdma, tmp_path, flags, cause):
    run = ofdma("train", "--out", tmp_path / "out", *flags)
    assert run.code == 2
    assert cause in run.err.splitlines()[-1]
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize(("more", "agent"), [({}, "es-bids"), ({"learning_rate": 0.005}, "ppo-priority")])
def test_settings_for_ppo_keep_the_kind_that_takes_them(tmp_path, more, agent):
    settings = {name: TINY[name] for name in TINY.keys() - GRADIENT_SETTINGS} | more
    assert train("Deadline-v0", tmp_path, settings=settings, slots=10).request.agent == agent


def test_a_scenario_that_cannot_be_recorded_is_refused(tmp_path):
    with pytest.raises(InputError, match="an id or a file"):
        train(make_scenario("DownlinkSmall-v0"), tmp_path)


def test_without_the_extra_it_prints_the_install_command(ofdma, tmp_path, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *more: None if name == "torch" else find(name, *more))
    run = ofdma("train", "--out", tmp_path)
    assert run.code == 2
    assert 'pip install ".[agents]"' in run.err


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize(("agent", "scenario"), AGENTS.items())
def test_a_run_stored_by_version_1_plays_as_it_did_and_resumes(agent, scenario, tmp_path):
    """Never regenerate these fixtures."""
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "stopped-runs-v1" / agent, tmp_path / "run")
    policy, cell = load_agent(folder), make_scenario(scenario, users=3, subchannels=4, slots=10)
    rates = [play(policy, cell, seed).equivalent_rate for seed in validation_seeds(policy.card.settings)]
    assert sum(rates) / len(rates) == pytest.approx(policy.card.validation_rate, rel=1e-3)
    assert policy.card.steps == 160
    assert [point.steps for point in train(None, folder, resume=True).curve] == [0, 80, 160, 240]
