"""A result covers the files that its policy says that it loads."""

import hashlib
import json
import sys
from pathlib import Path

import pytest

from ofdma_bench import evaluate
from ofdma_bench.results.records import read_record
from ofdma_bench.results.storage import result_files
from ofdma_env import InputError

ID = "OFDMA/DownlinkSmall-v0"
HOW = ["mine.py:Policy", "--scenario", ID, "--set", "slots=4"]
EVALUATE = ["evaluate", *HOW, "--episodes", 3, "--out", "runs"]
POLICY = """
import os
from pathlib import Path
class Policy:
    action, observation = "assignment", "flat"
    def reset(self, scenario, rng):
        self.loaded_files = [] if "UNNAMED" in os.environ else [Path("weights.txt")]
    def act(self, observation):
        if "TRAINING" in os.environ:
            Path("weights.txt").write_text("newer")
        return [0, 1] * 8
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(POLICY)
    Path("weights.txt").write_text("old")


def result_file():
    (path,) = result_files(Path("runs")).values()
    return path


def test_other_weights_are_neither_resumed_nor_replayed_even_if_they_play_the_same(ofdma):
    assert ofdma(*EVALUATE).code == 0
    before = read_record(result_file()).policy
    assert before.model_dump()["loaded_files"] == [
        {"name": "weights.txt", "sha256": hashlib.sha256(b"old").hexdigest()}
    ]
    assert "2 of 3 episodes came from an earlier run" in ofdma(*EVALUATE).err
    assert "1 replayed" in ofdma("verify", "runs", *HOW).out
    Path("weights.txt").write_text("new")
    run = ofdma("verify", "runs", *HOW)
    assert (run.code, "1 unchecked" in run.out, "played with: weights.txt" in run.out) == (1, True, True)
    assert "earlier run" not in ofdma(*EVALUATE).err
    assert "1 replayed" in ofdma("verify", "runs", *HOW).out
    assert read_record(result_file()).policy.content() != before.content()


def test_a_policy_cannot_stop_naming_its_files_but_may_begin_to(ofdma, monkeypatch):
    ofdma(*EVALUATE)
    with monkeypatch.context() as unnamed:
        unnamed.setenv("UNNAMED", "1")
        assert "1 unchecked" in ofdma("verify", "runs", *HOW).out
    fields = json.loads(result_file().read_text())
    del fields["policy"]["loaded_files"]
    result_file().write_text(json.dumps(fields))
    assert "1 replayed" in ofdma("verify", "runs", *HOW).out


def test_weights_that_change_during_a_run_end_it(ofdma, monkeypatch):
    monkeypatch.setenv("TRAINING", "1")
    assert "changed during the run (weights.txt)" in ofdma(*EVALUATE).err
    monkeypatch.delenv("TRAINING")
    with pytest.raises(InputError, match="changed during the run"):
        evaluate("mine.py:Policy", ID, [0, 1], slots=4, on_episode=lambda _: Path("weights.txt").write_text("newest"))


def files_of(stated, of_wrap=()):
    def policy(_):
        return [0] * 16

    def wrap(env):
        return env

    policy.loaded_files, wrap.loaded_files = stated, of_wrap
    return evaluate(policy, ID, [0], wrap=wrap, slots=2).loaded_files


def test_a_function_and_a_wrap_may_name_files_and_folders():
    Path("model/deep").mkdir(parents=True)
    Path("model/deep/layer").write_text("1")
    file, folder = files_of("weights.txt", ["model"])
    assert (file, folder[0]) == (("weights.txt", hashlib.sha256(b"old").hexdigest()), "model")
    Path("model/.DS_Store").write_text("noise")
    assert files_of("model") == (folder,)
    Path("model/deep/layer").write_text("22")
    assert files_of("model") != (folder,)


@pytest.mark.parametrize(
    ("stated", "cause"),
    [(["absent.npy"], "cannot read .*absent.npy"), ([3], "a list of paths"), (["mine.py"] * 101, "name their folder")],
)
def test_files_that_cannot_be_hashed_are_refused(stated, cause):
    with pytest.raises(InputError, match=cause):
        files_of(stated)
