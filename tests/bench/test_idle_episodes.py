"""An episode in which no scheduler can gain anything counts against nobody."""

import pytest

from ofdma_baselines import hindsight_bound
from ofdma_bench import evaluate
from ofdma_env import Draws, make_scenario, save_scenario

SEEDS = range(6)


@pytest.fixture
def sparse(tmp_path):
    """A small frame every 0.3 s, in episodes of 0.1 s."""
    (tmp_path / "sparse.csv").write_text("40,0.3\n")
    frames = {"kind": "trace", "path": tmp_path / "sparse.csv", "columns": "size until-next"}
    traffic = frames | {"size_unit": "byte", "time_unit": "s", "delay_budget": 0.005}
    return make_scenario("DownlinkSmall-v0", users=2, slots=100, slot_duration=1e-3, traffic=traffic)


def senders(scenario):
    return scenario.traffic.offered_bits(scenario, Draws(SEEDS)).any(axis=0).sum(axis=1).tolist()


def test_an_episode_with_no_arrival_scores_1_and_is_counted(sparse):
    idle = [count == 0 for count in senders(sparse)]
    assert 0 < sum(idle) < len(idle)
    with pytest.warns(UserWarning, match=f"In {sum(idle)} of 6 episodes no scheduler can gain"):
        result = evaluate("round-robin", sparse, SEEDS)
    assert [episode.bound == 0 for episode in result.episodes] == idle
    assert [episode.score for episode in result.episodes] == pytest.approx([1] * 6, abs=1e-3)
    assert (result.metrics["frames_in_time"], result.metrics["satisfied_users"]) == (1, 1)


def test_the_command_says_so_and_its_result_verifies(sparse, ofdma, tmp_path):
    save_scenario(sparse, cell := tmp_path / "cell.toml")
    run = ofdma("evaluate", "round-robin", "--scenario", cell, "--seed", 0, "--episodes", 6, "--out", tmp_path / "runs")
    assert f"In {senders(sparse).count(0)} of 6 episodes" in run.out
    assert "minimum rates" not in run.out
    assert float(run.out.split("round-robin")[1].split()[0]) > 0.999
    assert ofdma("verify", tmp_path / "runs", "round-robin", "--scenario", cell).out.startswith("1 replayed")


def test_rates_in_proportion_are_worth_nothing_if_one_user_has_no_data(sparse):
    scenario = make_scenario(sparse, objective="proportional")
    assert {1, 2} <= set(senders(scenario))
    assert [hindsight_bound(scenario, seed).rate > 0 for seed in SEEDS] == [count == 2 for count in senders(scenario)]


def test_missed_minimum_rates_still_score_0(sparse):
    seed = senders(sparse).index(0)
    assert evaluate("round-robin", sparse, [seed], min_rates=1e4).score == 0


def test_a_window_of_a_recording_with_no_signal(tmp_path):
    (tmp_path / "outage.csv").write_text("ue0,ue1\n0,0\n0,9\n")
    fading = {"kind": "trace", "path": tmp_path / "outage.csv", "axes": "slot user", "unit": "snr", "hold": 5}
    with pytest.warns(UserWarning, match="In 1 of 1 episodes"):
        assert evaluate("round-robin", "DownlinkSmall-v0", [0], fading=fading, slots=5, first_slot=0).score == 1
    assert 0.1 < evaluate("round-robin", "DownlinkSmall-v0", [0], fading=fading, slots=5, first_slot=5).score < 0.99
