"""`ofdma evaluate --out`: files, failures, resuming, private seeds and parallel runs."""

import hashlib
import json
import os
import platform
import socket
import subprocess
import sys
import threading
import time
import types
from pathlib import Path

import numpy as np
import pytest

from ofdma_bench import evaluate
from ofdma_bench.results.records import read_record
from ofdma_bench.results.storage import result_files
from ofdma_bench.run import pools, running
from ofdma_bench.seeds import SuiteKey, official_seeds
from ofdma_bench.suites import SUITES
from ofdma_env.config.shifts import all_presets
from ofdma_env.files.writing import write_atomically

SHORT = ("--episodes", 6, "--set", "slots=10")
KEY = "correct horse battery staple"
POLICIES = """
import os, sys, time
from pathlib import Path
import numpy as np

HERE = Path(__file__).parent
resets = []

class Noisy:
    action, observation = "assignment", "raw"
    def reset(self, scenario, rng):
        self.rng, self.count = rng, getattr(self, "count", 0) + 1
    def act(self, observation):
        print("chatter")
        return (self.rng.integers(8, size=16) + np.random.randint(8) + self.count) % 8

class Weighted(Noisy):
    def reset(self, scenario, rng):
        if len(resets) == int(os.environ.get("STOP_AT", -1)):
            raise KeyboardInterrupt
        resets.append(1)
    def act(self, observation):
        return np.arange(16) % int((HERE / "weights.txt").read_text())

class Raises(Noisy):
    def act(self, observation):
        return open(HERE / "private folder" / "w.npy") if observation["time"][0] == 3 else np.zeros(16, int)

class Exits(Noisy):
    def reset(self, scenario, rng): sys.exit(0)

def not_a_number(observation): return np.full(16, np.nan)

class Stalls(Noisy):
    def reset(self, scenario, rng):
        super().reset(scenario, rng)
        if "STALL" in os.environ:
            try:
                os.symlink(str(os.getpid()), os.environ["STALL"])
            except FileExistsError:
                return
            time.sleep(600)
"""
WRAPS = """
import gymnasium
class Mirror(gymnasium.ActionWrapper):
    def action(self, action): return action[::-1]
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(POLICIES)
    (tmp_path / "weights.txt").write_text("8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def records(folder):
    return {record.policy.name: record for record in map(read_record, result_files(Path(folder)).values())}


def untimed(folder):
    return {
        name: [episode.model_dump(exclude={"decision_time"}) for episode in record.episodes]
        for name, record in records(folder).items()
    }


def resets():
    return next(m for m in reversed(sys.modules.values()) if m.__name__.startswith("_ofdma_policy_")).resets


def test_every_scenario_of_a_suite_exists_and_is_in_one_suite():
    names = [name for suite in SUITES.values() for name in suite.scenarios]
    assert len(set(names)) == len(names)
    assert set(names) <= set(all_presets())


def test_a_result_file_holds_what_evaluate_gives(ofdma, here):
    assert ofdma("evaluate", "random", "--out", "runs").code == 0
    record = read_record(here / "runs/official/DownlinkSmall-v0/random.json")
    result = evaluate("random", "OFDMA/DownlinkSmall-v0")
    assert (record.suite, record.seeds.values, record.action) == ("small-v0", official_seeds(20), result.action)
    for stored, episode in zip(record.episodes, result.episodes, strict=True):
        assert (stored.rates, stored.bound, stored.score) == (episode.rates.tolist(), episode.bound, episode.score)
    assert record.platforms[0].versions["numpy"] == np.__version__


@pytest.mark.parametrize("change", [("--set", "slots=3"), ("--episodes", 2), ("--seed", 0, "--episodes", 2)])
def test_other_options_or_seeds_are_kept_apart(ofdma, here, change):
    run = ofdma("evaluate", "round-robin", "--out", "runs", *change)
    assert "out of the official ranking" in run.err
    (row,) = ofdma("leaderboard", "runs", "--json").json()["rows"]
    assert (row["board"], row["rank_best"]) == ("other", None)


def test_a_policy_is_skipped_where_it_does_not_fit(ofdma):
    found = ofdma("evaluate", "heuristic-1", "--suite", "small", *SHORT, "--json").json()
    assert [result["scenario"] for result in found["results"]] == ["OFDMA/DownlinkSmall-v0"]
    assert "Skipped heuristic-1 on OFDMA/UplinkSmall-v0" in found["skipped"][0]


def test_a_failing_policy_fails_only_its_own_entry(ofdma, here):
    sources = [f"{here}/mine.py:{name}" for name in ("Raises", "Exits", "not_a_number", "Noisy")]
    run = ofdma("evaluate", *sources, *SHORT, "--out", "runs", "--json")
    assert run.code == 2
    assert [result["policy"] for result in json.loads(run.out)["results"]] == ["mine.py:Noisy"]
    failures = {name: record.failure for name, record in records("runs").items()}
    assert failures["mine.py:Noisy"] is None
    assert str(failures["mine.py:Raises"]).startswith("failed in episode 0, slot 3: FileNotFoundError")
    assert failures["mine.py:Raises"].cause.endswith("'w.npy'")
    assert (failures["mine.py:Exits"].slot, failures["mine.py:not_a_number"].slot) == (None, 0)
    text = "".join(path.read_text() for path in result_files(here / "runs").values())
    assert here.name not in text
    assert f'"{platform.node()}' not in text
    assert ofdma("leaderboard", "runs").code == 0
    assert "slot 3" in (here / "site/leaderboard.md").read_text()


def test_a_stopped_run_resumes_and_bounds_are_shared(ofdma, here, monkeypatch):
    command = ("evaluate", "mine.py:Weighted", *SHORT, "--out")
    monkeypatch.setenv("STOP_AT", "5")  # one reset to see that it fits, then four episodes
    assert ofdma(*command, "runs").code != 0
    assert not list((here / "runs").glob("other-*/*/*"))
    monkeypatch.delenv("STOP_AT")
    ofdma(*command, "whole")
    monkeypatch.setattr(running, "find_bound", None)
    resets().clear()
    assert "3 of 6 episodes came from an earlier run" in ofdma(*command, "runs").err
    assert len(resets()) == 4
    assert untimed("runs") == untimed("whole")
    assert ofdma("evaluate", "random", *SHORT, "--out", "runs").code == 0


def test_new_weights_or_a_damaged_cache_give_no_stale_result(ofdma, here):
    command = ("evaluate", "mine.py:Weighted", *SHORT, "--out")
    ofdma(*command, "runs")
    (here / "weights.txt").write_text("4")
    ofdma(*command, "runs")
    ofdma(*command, "fresh")
    assert untimed("runs") == untimed("fresh")
    for path in (here / "runs/.cache").iterdir():
        path.write_text("{")
    assert ofdma(*command, "runs").code == 0
    assert untimed("runs") == untimed("fresh")


def test_a_write_that_breaks_off_leaves_the_old_file(tmp_path, monkeypatch):
    write_atomically(tmp_path / "a.json", "old")
    monkeypatch.setattr(os, "fsync", None)
    with pytest.raises(TypeError):
        write_atomically(tmp_path / "a.json", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_private_seeds_follow_from_the_key_and_are_written_nowhere(ofdma, here):
    seeds = SuiteKey(KEY).seeds(6)
    assert min(seeds) >= 2**63
    assert not set(seeds) & set(SuiteKey(KEY + "!").seeds(6))
    run = ofdma("evaluate", "random", *SHORT, "--suite-key", KEY, "--out", "runs", "--json")
    assert run.json()["results"][0]["score"] == evaluate("random", "DownlinkSmall-v0", seeds, slots=10).score
    assert ofdma("leaderboard", "runs").code == 0
    files = [path for path in here.rglob("*") if path.is_file()]
    text = run.out + run.err + "".join(path.name + path.read_text() for path in files)
    assert not [secret for secret in (KEY, *seeds) if str(secret) in text]


def test_a_trace_is_stored_by_its_hash_and_has_no_interval(ofdma, here):
    np.save("gains.npy", np.random.default_rng(0).exponential(100, (12, 8, 16)))
    fading = {"kind": "trace", "path": "gains.npy", "axes": "slot user subchannel", "unit": "gain"}
    (here / "cell.json").write_text(json.dumps({"base": "DownlinkSmall-v0", "slots": 10, "fading": fading}))
    scenario = ("--scenario", here / "cell.json")
    assert "no interval" in ofdma("evaluate", "random", "max-gain", *scenario, "--episodes", 3, "--out", "runs").out
    record = records("runs")["random"]
    assert here.name not in record.text()
    assert record.scenario["fading"]["sha256"] == [hashlib.sha256((here / "gains.npy").read_bytes()).hexdigest()]
    assert "2 replayed" in ofdma("verify", "runs", "--baselines", *scenario).out
    for row in ofdma("leaderboard", "runs", "--json").json()["rows"]:
        assert (row["score_low"], row["difference_low"]) == (None, None)


def test_agents_of_one_name_are_one_entry_and_show_their_helps(ofdma, here, monkeypatch):
    monkeypatch.setattr("ofdma_bench.run.running.source_hash", lambda *packages: "")  # the package below is a stand-in

    def load_agent(path, allow_pickle):
        seed = int(path[-1])
        fields = {"name": "ppo", "training_seed": seed, "helps": ("imitation",), "reset": lambda *_: None}
        return types.SimpleNamespace(
            **fields, action="assignment", observation="flat", act=lambda _: np.arange(16) % (7 + seed)
        )

    monkeypatch.setitem(sys.modules, "ofdma_agents", types.SimpleNamespace(load_agent=load_agent))
    (here / "seed0").mkdir()
    results = ofdma("evaluate", "seed0", "pretrained-1", *SHORT, "--out", "runs", "--json").json()["results"]
    (row,) = ofdma("leaderboard", "runs", "--json").json()["rows"]
    assert (row["entry"], row["training_seeds"], row["helps"]) == ("ppo", 2, ["imitation"])
    assert row["score"] == pytest.approx(np.mean([result["score"] for result in results]))
    assert "help: imitation" in (here / "site/index.html").read_text()


def test_one_name_for_several_policies_makes_them_training_seeds(ofdma, here):
    run = ofdma("evaluate", "mine.py:Noisy", "mine.py:Weighted", "--name", "Mine", *SHORT)
    assert "Mine is the mean of 2 training seeds" in run.out


def test_a_zip_needs_consent_and_an_agent_needs_torch(ofdma, here, monkeypatch):
    def load_agent(path, allow_pickle):
        raise ModuleNotFoundError(name="torch")

    monkeypatch.setitem(sys.modules, "ofdma_agents", types.SimpleNamespace(load_agent=load_agent))
    (here / "model.zip").touch()
    assert "can run any code. If you trust it, add --allow-pickle" in ofdma("evaluate", "model.zip").err
    assert 'pip install ".[agents]"' in ofdma("evaluate", "model.zip", "--allow-pickle").err


def test_two_processes_give_the_serial_scores(ofdma, here):
    command = ("evaluate", "mine.py:Noisy", "mine.py:Raises", "random", *SHORT, "--out")
    ofdma(*command, "serial")
    assert "slot 3" in ofdma(*command, "parallel", "--jobs", 2).err
    assert untimed("parallel") == untimed("serial")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback. The first worker to play `Stalls` leaves its id in `stall`."""
    folder, processes = tmp_path / "cluster", []
    folder.mkdir()
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "at"]
    worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", "."]
    environment = os.environ | {"STALL": str(folder / "stall"), "TMPDIR": str(folder)}
    try:
        for role in (["scheduler", "--port", "0"], worker, worker):
            command = [sys.executable, "-m", "dask", *role, *common]
            processes.append(subprocess.Popen(command, cwd=folder, env=environment))
        assert wait_for(lambda: (folder / "at").exists() and (folder / "at").read_text().endswith("}"))
        yield json.loads((folder / "at").read_text())["address"], processes[1:], folder / "stall"
    finally:
        for process in processes:
            process.kill()
            process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)
    return condition()


def test_a_cluster_gives_the_serial_scores_though_a_worker_is_killed(ofdma, here, cluster, monkeypatch):
    address, workers, stall = cluster
    Path("wraps.py").write_text(WRAPS)
    command = ("evaluate", "mine.py:Stalls", "random", "--wrap", "wraps.py:Mirror", *SHORT, "--out")
    ofdma(*command, "serial")

    def kill_the_busy_worker():
        if wait_for(stall.is_symlink):
            next(worker for worker in workers if str(worker.pid) == os.readlink(stall)).kill()

    def open_pool(*arguments, original=pools.open_pool):
        for name in ("mine.py", "wraps.py"):  # as for workers that do not see this disk
            (here / name).unlink()
        return original(*arguments)

    monkeypatch.setattr(pools, "open_pool", open_pool)
    killer = threading.Thread(target=kill_the_busy_worker, daemon=True)
    killer.start()
    run = ofdma(*command, "spread", "--scheduler", address)
    assert run.code == 0, run.err
    assert sorted(worker.poll() is None for worker in workers) == [False, True]
    assert untimed("spread") == untimed("serial")
    assert records("spread")["mine.py:Stalls"].policy.wrappers == ["Mirror"]


def test_a_scheduler_that_does_not_answer(ofdma, monkeypatch):
    monkeypatch.setattr(pools, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        run = ofdma("evaluate", "random", "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert run.code == 2
    assert "no Dask scheduler answers" in run.err


def test_a_bound_on_a_user_s_own_part_is_not_reused(ofdma, here):
    model = """
from ofdma_env import Fading
class Steady(Fading):
    kind: str = "steady"
    def response(self, scenario, draws, slots):
        return {} + 0 * draws.complex_normal("steady", slots, (scenario.users, scenario.tones))
def first(observation): return [0] * 16
"""
    for level in ("1.0", "0.5"):
        Path("steady.py").write_text(model.format(level))
        changes = ("--set=fading=steady", "--set=users=1", "--set=slots=3", "--episodes=2")
        (row,) = ofdma("evaluate", "steady.py:first", *changes, "--out=out", "--json").json()["results"]
        assert row["score"] == pytest.approx(1, abs=1e-3)


def test_global_generators_give_one_score_from_python_and_the_command(ofdma, here):
    source = "import numpy as np\nW = np.random.permutation(16)\ndef act(seen): return (W + np.random.randint(8)) % 7"
    Path("dice.py").write_text(source)
    (row,) = ofdma("evaluate", "dice.py:act", "--set=slots=5", "--json").json()["results"]
    Path("again.py").write_text(source)
    assert evaluate("again.py:act", "DownlinkSmall-v0", slots=5).score == pytest.approx(row["score"], rel=1e-12)
