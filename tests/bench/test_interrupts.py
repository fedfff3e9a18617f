"""Ctrl-C, wherever it lands, stops the work and blames nobody. No test here depends on when a signal arrives."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numba
import numpy as np
import pytest

from ofdma_baselines import hindsight_bound
from ofdma_bench import evaluate
from ofdma_bench.run.drafts import writing_in
from ofdma_env import InputError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
SMALL = "OFDMA/DownlinkSmall-v0"
TINY = ["--set", "slots=3", "--set", "users=2"]
DRAFT = f".{'0' * 32}.partial"
send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None))) if sys.platform != "win32" else None


class Pair(NamedTuple):
    first: object
    second: object


@numba.njit
def _kernel(number):
    send(number)
    return Pair(np.zeros(2), Pair(1, 2))  # an error while Numba builds this one crashes Python


def press_in_a_kernel(*_, **__):
    _kernel(int(signal.SIGINT))


def press_in_a_callback(*_):
    """As in the compiler, where Python drops the error."""
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
    return [0] * 16


def press_and_hide(*_):
    with contextlib.suppress(BaseException):
        signal.raise_signal(signal.SIGINT)
    return [0] * 16


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """A test runner that was started in the background ignores the signal."""
    monkeypatch.chdir(tmp_path)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("policy", [press_in_a_kernel, press_in_a_callback, press_and_hide])
def test_evaluate_raises_keyboard_interrupt(policy):
    with pytest.raises(KeyboardInterrupt):
        evaluate(policy, SMALL, [0], slots=1)
    assert evaluate("random", SMALL, [0], slots=1).score > 0


def test_so_it_does_under_the_user_s_own_handler():
    def own(*_):
        heard.append(1)
        raise KeyboardInterrupt

    heard = []
    signal.signal(signal.SIGINT, own)
    with pytest.raises(KeyboardInterrupt):
        evaluate(press_in_a_kernel, SMALL, [0], slots=1)
    assert signal.signal(signal.SIGINT, signal.default_int_handler) is own
    assert (heard, sys.getprofile()) == ([1], None)


def test_so_does_a_kernel_in_the_user_s_own_loop():
    gym.make(SMALL).reset(seed=0)
    with pytest.raises(KeyboardInterrupt):
        press_in_a_kernel()
    assert evaluate("random", SMALL, [0], slots=1).score > 0


def test_a_failure_after_an_earlier_ctrl_c_is_still_a_failure():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        with pytest.raises(InputError, match="ZeroDivisionError"):
            evaluate(lambda _: 1 / 0, SMALL, [0], slots=1)


def test_in_a_bound(ofdma, monkeypatch):
    monkeypatch.setattr("ofdma_baselines.bounds.price_search.PriceSearch.run", press_in_a_kernel)
    with pytest.raises(KeyboardInterrupt):
        hindsight_bound(SMALL, 0)
    run = ofdma("evaluate", "random", *TINY, "--seed", 987_654)
    assert (run.code, run.err.splitlines()[-1]) == (130, "Stopped.")


@pytest.mark.parametrize("command", [["render", "random"], ["train", "--out", "agent"]])
def test_in_the_simulator(ofdma, monkeypatch, command):
    monkeypatch.setattr("ofdma_env.core.simulator.Simulator.step", press_in_a_kernel)
    run = ofdma(*command, *TINY)
    assert (run.code, run.err.splitlines()[-1]) == (130, "Stopped.")


class Pressed:
    action, observation, episodes, at = "assignment", "flat", 0, None

    def reset(self, scenario, rng):
        pass

    def act(self, observation):
        Pressed.episodes += 1
        if Pressed.episodes == Pressed.at:
            press_in_a_kernel()
        return [0] * 16


def test_in_a_policy_the_finished_episodes_are_kept(ofdma, monkeypatch):
    command = ["evaluate", f"{__name__}:Pressed", "--set", "slots=1", "--episodes", 5, "--out", "runs"]
    monkeypatch.setattr(Pressed, "at", Pressed.episodes + 4)
    run = ofdma(*command)
    assert (run.code, list(Path("runs").rglob("*.json"))) == (130, [])
    assert run.err.endswith("\nStopped. Finished episodes are kept in runs: the same command goes on from here.\n")
    assert "2 of 5 episodes came from an earlier run" in ofdma(*command).err


WAITS = """
import os, signal, time
from pathlib import Path
def policy(observation):
    os.kill(os.getpid(), signal.SIGINT)  # a worker that heard it would race the main process to print
    time.sleep(0.01)
    Path(f"worker-{os.getpid()}").touch()
    time.sleep(600)
"""


def test_a_terminal_s_ctrl_c_ends_busy_and_idle_workers_in_silence():
    Path("mine.py").write_text(WAITS)
    command = [sys.executable, "-m", "ofdma_bench", "evaluate", "mine.py:policy", *TINY, "--jobs", "2", "--out", "runs"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            while process.poll() is None and not list(Path().glob("worker-*")):
                time.sleep(0.05)
            assert process.poll() is None
            os.killpg(process.pid, signal.SIGINT)
            _, said = process.communicate(timeout=300)  # the pipe closes only when every worker has gone
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    _, *lines = said.splitlines()  # the first is the progress bar
    assert (process.returncode, [line[:8] for line in lines]) == (130, ["Stopped."]), said
    assert not list(Path("runs").rglob("*.json"))


def test_resuming_clears_the_drafts_of_dead_runs_only(ofdma):
    command = ["evaluate", "random", *TINY, "--episodes", 1, "--out", "runs"]
    ofdma(*command)
    (result,) = Path("runs").glob("other-*/*/*.json")
    ours, theirs = [Path("runs/.cache", DRAFT), result.with_name(DRAFT)], result.with_name(".notes.partial")
    with writing_in(Path("runs/.cache"), []):  # a run that is still going
        for path in [*ours, theirs]:
            path.write_text("half")
        assert ofdma(*command).code == 0
        assert all(path.exists() for path in ours)
    assert ofdma(*command).code == 0
    assert list(Path("runs").rglob("*.partial")) == [theirs]
