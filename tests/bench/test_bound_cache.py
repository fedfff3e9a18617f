"""The bounds in the user's cache folder."""

import concurrent.futures
import os
from pathlib import Path

import numpy as np
import pytest

from ofdma_baselines import Bound, hindsight_bound
from ofdma_bench import evaluate
from ofdma_bench.run import bound_cache, work
from ofdma_bench.run.bound_cache import cached_bound, keep_bound, read_bound
from ofdma_env import Link, make_scenario

SMALL = "OFDMA/DownlinkSmall-v0"
TINY = make_scenario(SMALL, slots=5)


@pytest.fixture(autouse=True)
def found(tmp_path, monkeypatch):
    """The seeds whose bounds are computed. Nothing is remembered in the process, as if each call were a new one."""
    seeds = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OFDMA_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(work, "hindsight_bound", lambda *episode: seeds.append(episode[1]) or hindsight_bound(*episode))
    for module in ("run.bound_cache", "run.running", "verify.verification"):
        monkeypatch.setattr(f"ofdma_bench.{module}.find_bound", work.find_bound.__wrapped__)
    return seeds


def files():
    return sorted(Path("cache").rglob("*.bound"))


def test_a_second_policy_reuses_the_bounds_in_python_and_in_the_command(ofdma, found):
    first = evaluate("max-gain", SMALL, [1, 2], slots=5)
    run = ofdma("evaluate", "max-gain", "--set", "slots=5", "--seed", 1, "--episodes", 3, "--json").json()
    again = evaluate("random", SMALL, [1, 2, 3], slots=5)
    assert found == [1, 2, 3]
    assert [each.bound for each in again.episodes] == [hindsight_bound(TINY, seed).rate for seed in (1, 2, 3)]
    assert run["results"][0]["score"] == pytest.approx(evaluate("max-gain", SMALL, [1, 2, 3], slots=5).score)
    assert first.episodes[0].bound == again.episodes[0].bound


def test_whatever_a_bound_depends_on_is_in_its_key(found, monkeypatch):
    def trace(gain):
        np.save("gains.npy", np.full((5, 8, 16), gain))
        fading = {"kind": "trace", "path": "gains.npy", "axes": ["slot", "user", "subchannel"], "unit": "gain"}
        return make_scenario(SMALL, slots=5, fading=fading)

    rates = [cached_bound(TINY, 0).rate, cached_bound(TINY, 1).rate]
    rates += [cached_bound(make_scenario(SMALL, slots=5, power=2.0), 0).rate]
    rates += [cached_bound(trace(gain), 0).rate for gain in (10.0, 20.0)]
    assert len(set(rates)) == len(found) == len(files()) == 5
    monkeypatch.setattr(bound_cache, "source_hash", lambda *_: "edited")
    monkeypatch.setattr(bound_cache, "_code", bound_cache._code.__wrapped__)
    assert read_bound(TINY, 0) is None


@pytest.mark.parametrize(
    "damage", [lambda text: b"", lambda text: text[:6], lambda text: b"9" + text, lambda text: b"\xff\x00", bytes.upper]
)
def test_a_damaged_file_is_computed_again_and_mended(found, damage):
    rate = cached_bound(TINY, 0).rate
    files()[0].write_bytes(damage(files()[0].read_bytes() + b"x"))
    assert [cached_bound(TINY, 0).rate for _ in range(2)] == [rate, rate]
    assert found == [0, 0]


def test_a_file_under_another_s_name_is_not_believed():
    rates = [cached_bound(TINY, seed).rate for seed in (0, 1)]
    files()[0].write_bytes(files()[1].read_bytes())
    assert [cached_bound(TINY, seed).rate for seed in (0, 1)] == rates


def test_verify_does_not_trust_it(ofdma):
    keep_bound(TINY, 0, work.Bounded(rate=0.99 * hindsight_bound(TINY, 0).rate))
    scenario = ["--scenario", SMALL, "--set", "slots=5"]
    assert ofdma("evaluate", "random", *scenario, "--seed", 0, "--episodes", 1, "--out", "runs").code == 0
    run = ofdma("verify", "runs", *scenario, "--json")
    assert run.code == 1
    assert "bound" in run.out


def test_private_seeds_own_parts_and_doubtful_bounds_stay_out(ofdma, monkeypatch):
    class Own(Link):
        kind: str = "own"

        def rate(self, snr):
            return np.log2(1 + snr)

    assert ofdma("evaluate", "random", "--set", "slots=5", "--episodes", 2, "--suite-key", "k" * 16).code == 0
    cached_bound(make_scenario(SMALL, slots=5, link=Own()), 0)
    monkeypatch.setattr(work, "hindsight_bound", lambda *_: Bound(1e6, 0.9e6, "tight", 60))
    cached_bound(TINY, 0)
    assert not Path("cache").exists()


def test_it_can_be_switched_off_and_a_folder_that_cannot_be_written_is_no_error(found, monkeypatch):
    Path("file").write_text("")
    for setting in ("off", "file", "~nobody-of-this-name/cache"):
        monkeypatch.setenv("OFDMA_CACHE", setting)
        assert cached_bound(TINY, 0) == cached_bound(TINY, 0)
    assert (found, os.listdir()) == ([0] * 6, ["file"])


def test_the_oldest_go_when_it_is_full_also_with_several_writers(monkeypatch):
    monkeypatch.setattr(bound_cache, "MOST_FILES", 5)
    monkeypatch.setattr(bound_cache, "CHECKS", 1)
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda seed: keep_bound(TINY, seed % 20, work.Bounded(rate=seed % 20 + 1.0)), range(60)))
    kept = [seed for seed in range(20) if read_bound(TINY, seed) == work.Bounded(rate=seed + 1.0)]
    assert 1 <= len(kept) == len(os.listdir("cache/bounds")) <= 5
    for path in files():
        os.utime(path, (0, 0))
    read_bound(TINY, kept[0])
    for seed in range(20, 24):
        keep_bound(TINY, seed, work.Bounded(rate=1.0))
    assert [seed for seed in range(24) if read_bound(TINY, seed)] == [kept[0], 20, 21, 22, 23]
