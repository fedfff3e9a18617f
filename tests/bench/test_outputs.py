"""No command replaces a file that it did not write, or that was edited since, without --force."""

import json
import shutil

import pytest

from ofdma_bench.cli.commands import reproduce
from ofdma_bench.cli.outputs import NotOursError, Outputs
from ofdma_env import make_scenario, save_scenario

TINY = ["--set", "slots=3", "--set", "users=2"]
EVALUATE = ["evaluate", "random", "--episodes", 2, *TINY, "--out", "runs"]
COMMANDS = {
    "runs/other-*/*/random.json": EVALUATE,
    "site/leaderboard.csv": ["leaderboard", "runs"],
    "ofdma.gif": ["render", "random", "--frames", 1, *TINY],
    "reproduced/wong/line.png": ["reproduce", "wong"],
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    def draw(report):
        report.claim("Fig. 1", "It is a line.", "a line", True)
        with report.figure("line", "A line"):
            pass

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reproduce, "works", lambda: {"wong": [draw]})


@pytest.mark.parametrize("pattern", COMMANDS)
def test_a_command_replaces_its_own_output_and_keeps_an_edited_one(ofdma, tmp_path, pattern):
    command = COMMANDS[pattern]
    assert [ofdma(*each).code for each in (EVALUATE, command, command)] == [0, 0, 0]
    (file,) = tmp_path.glob(pattern)
    file.write_bytes(edited := file.read_bytes() + b"\n")
    refused = ofdma(*command)
    assert (refused.code, file.read_bytes()) == (2, edited)
    assert f"{file.name} has changed since ofdma wrote it" in refused.err
    assert f"wrote {pattern}" not in refused.out
    assert ofdma(*command, "--force").code == 0
    assert file.read_bytes() != edited
    assert ofdma(*command).code == 0


def test_a_board_is_written_whole_or_not_at_all(ofdma, tmp_path):
    ofdma(*EVALUATE)
    (tmp_path / "leaderboard.md").write_text("my notes")
    assert "leaderboard.md exists" in ofdma("leaderboard", "runs", "--out", ".").err
    assert (tmp_path / "leaderboard.md").read_text() == "my notes"
    assert not (tmp_path / "index.html").exists()


def test_a_result_without_its_receipt_is_known_by_its_format(ofdma, tmp_path):
    ofdma(*EVALUATE)
    (file,) = tmp_path.glob("runs/other-*/*/random.json")
    for content, code in [(file.read_text(), 0), (json.dumps(json.loads(file.read_text()) | {"note": "mine"}), 2)]:
        shutil.rmtree(tmp_path / "runs/.cache")
        file.write_text(content)
        assert ofdma(*EVALUATE).code == code
    assert "mine" in file.read_text()


def test_a_cache_folder_that_was_there_keeps_its_gitignore(ofdma, tmp_path):
    (tmp_path / "runs/.cache").mkdir(parents=True)
    (tmp_path / "runs/.cache/.gitignore").write_text("mine")
    assert ofdma(*EVALUATE).code == 0
    assert (tmp_path / "runs/.cache/.gitignore").read_text() == "mine"


@pytest.mark.parametrize("content", ["my notes", '{"format": "ofdma-marks", "version": 1, "note": "mine"}'])
def test_marks_replace_no_other_content(ofdma, tmp_path, content):
    ofdma(*EVALUATE)
    verify = ["verify", "runs", "--scenario", "DownlinkSmall-v0", *TINY, "--marks", "marks.json"]
    (tmp_path / "marks.json").write_text(content)
    assert (ofdma(*verify).code, (tmp_path / "marks.json").read_text()) == (2, content)
    assert [ofdma(*verify, "--force").code, ofdma(*verify).code] == [0, 0]


@pytest.mark.parametrize("name", ["weights.safetensors", "curve.csv", "curve.png"])
def test_training_keeps_a_file_of_the_same_name(ofdma, tmp_path, name):
    (tmp_path / name).write_text("mine")
    tiny = ["--steps", 640, "--tune", "stages=1", "--tune", "validation_episodes=1", *TINY]
    assert f"{name} exists" in ofdma("train", "--out", ".", *tiny).err
    assert (tmp_path / name).read_text() == "mine"


def test_a_file_that_a_function_writes_is_guarded_too(tmp_path):
    path = tmp_path / "new" / "cell.toml"
    for users in (2, 3):
        with Outputs().writing(path):
            save_scenario(make_scenario("OFDMA/DownlinkSmall-v0", users=users), path)
    shutil.copy(path, copy := path.with_name("copy.toml"))
    path.write_text(path.read_text() + "# mine\n")
    for each in (path, copy):
        with pytest.raises(NotOursError, match="--force"), Outputs().writing(each):
            each.unlink()
        assert each.exists()
