"""The rules on the NR link, and the reference that sees the true channel."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nr_cells import BUSY, begin
from ofdma_baselines import make_policy, policy_names
from ofdma_baselines.solvers.transport_blocks.greedy import Demand, build_blocks
from ofdma_bench import evaluate
from ofdma_bench.run.playing import play
from ofdma_env import Draws, InputError, make_scenario
from ofdma_env.core.channel import Channel
from ofdma_env.nr import transport_block_size
from ofdma_env.numerics.decoding import SNRS, coding_for, information_table

CODING = coding_for(6, 4, 132, 1.3)


def blocks(snr, weights=1.0, rank=0.0, bits=np.inf, retx_mcs=-1):
    users = len(snr)
    demand = Demand(*(np.full((1, users), each) for each in (weights, rank, bits, retx_mcs)))
    return [each[0] for each in build_blocks(CODING, np.array(snr, float)[None], demand)]


def best_block(snr):
    """The MCS and size of the largest block that these groups carry nine times in ten."""
    trusted = snr / 10 ** ((1.3 + 1.2815516 * 0.25) / 10)
    gathered = [528 * np.interp(trusted, SNRS, row).sum() for row in information_table()]
    sizes = transport_block_size(np.arange(29), 4 * len(snr))
    sizes = sizes * (sizes <= np.repeat(gathered, [10, 7, 12]))
    return sizes.argmax(), sizes.max()


@given(st.lists(st.floats(-25, 25), min_size=5, max_size=5))
def test_the_mcs_suits_the_whole_block_and_no_group_lowers_it(others_db):
    snr = 10 ** (np.array([12.0, *others_db]) / 10)
    holder, mcs = blocks([snr])
    chosen, size = best_block(snr[holder == 0])
    assert set(mcs[holder == 0]) == {chosen}
    assert size >= max(best_block(np.sort(snr)[first:])[1] for first in range(6))
    for n in np.flatnonzero(holder < 0):
        assert best_block(np.append(snr[holder == 0], snr[n]))[1] < size


def test_a_group_that_would_force_the_mcs_down_goes_to_someone_else():
    lowered = []
    for snr in np.geomspace(1, 300, 30):
        strong = np.array([snr] + [1e-3] * 5)
        lowered.append(max(best_block(strong[:held])[1] for held in range(2, 7)) < best_block(strong[:1])[1])
        holder = blocks([strong, [1.0] * 6], weights=[1.0, 1e-9])[0]
        assert (holder.tolist() == [0, 1, 1, 1, 1, 1]) == lowered[-1]
    assert any(lowered)


def test_a_user_takes_what_it_needs_and_spare_groups_lower_the_mcs():
    even, need = np.full((2, 6), 1e3), float(transport_block_size(28, 8))
    assert np.bincount(blocks(even, weights=[9.0, 1.0], bits=[need, np.inf])[0]).tolist() == [2, 4]
    assert np.bincount(blocks(even, weights=[9.0, 1.0], rank=[0.0, 1.0], bits=[np.inf, need])[0]).tolist() == [4, 2]
    holder, mcs = blocks(even, weights=[1.0, 0.0], bits=need)
    assert not holder.any()
    assert transport_block_size(mcs[0] - 1, 24) < need <= transport_block_size(mcs[0], 24)
    holder, mcs = blocks(even, weights=[9.0, 1.0], bits=[1500.0, np.inf], retx_mcs=[3, -1])  # QPSK: 1,056 a group
    assert mcs[holder == 0].tolist() == [3, 3]


@pytest.mark.parametrize("name", ["pf-predictor", "pf-kalman", "look-ahead", "exp-pf", "earliest-deadline"])
def test_a_batch_plays_as_its_envs_do_alone(name):
    scenario, policy = make_scenario("Harq-v0", users=3, slots=60, traffic=BUSY), make_policy(name)
    alone = [play(policy, scenario, seed).rates for seed in range(2)]
    task, seen = begin(scenario, 2)
    policy.start(2)
    while not task.finished:
        seen = task.step(policy.act_in_batch(seen))[0]
    np.testing.assert_allclose(task.simulator.rate_sum / 60, alone)


@pytest.mark.parametrize(("rule", "urgency"), [("m-lwdf", 1), ("exp-pf", 4.5)])
@pytest.mark.parametrize("name", ["Xr-v0", "Deadline-v0"])
def test_a_textbook_rule_is_the_tuned_one_with_plain_proportional_fair_weights(name, rule, urgency):
    scenario = make_scenario(name, slots=100)
    policies = (
        make_policy(f"{rule}-textbook"),
        make_policy(rule, urgency=urgency, fairness=1, optimism=0),
        make_policy(rule),
    )
    textbook, by_hand, tuned = (play(policy, scenario, 0).rates.tolist() for policy in policies)
    assert textbook == by_hand != tuned


def test_a_rules_own_outer_loop_holds_its_target():
    policy = make_policy("pf-olla", target_bler=0.2, step_db=0.5, backoff_db=1.0)
    scenario = make_scenario("Harq-v0", users=3, slots=1500, doppler=50.0, cell={"kind": "fixed", "gain_db": 0.0})
    assert play(policy, scenario, 0).metrics["block_error_rate"] == pytest.approx(0.2, abs=0.015)


@pytest.mark.parametrize(
    ("scenario", "order"),
    [
        ("Harq-v0", ["random", "proportional-fair", "pf-olla", "true-channel"]),
        ("Xr-v0", ["random", "proportional-fair", "m-lwdf", "true-channel"]),
    ],
)
def test_better_rules_do_better(scenario, order):
    scenario = make_scenario(scenario, slots=400)
    rates = [play(make_policy(name), scenario, 0).equivalent_rate for name in order]
    assert rates == sorted(rates)


def test_proportional_fair_takes_a_memory():
    scenario = make_scenario("Harq-v0", slots=80)
    plain, long, short = (play(make_policy("proportional-fair", memory=m), scenario, 0).rates for m in (None, 80, 5))
    np.testing.assert_allclose(long, plain)
    assert not np.allclose(short, plain)


def test_rules_that_pick_an_mcs_for_each_subchannel_do_not_fit():
    assert "dual-optimal" not in policy_names(make_scenario("Harq-v0"))
    with pytest.raises(InputError, match="decodes each subchannel by itself"):
        evaluate("heuristic-1", "Harq-v0", [0], slots=2)
    with pytest.raises(InputError, match="needs the transport-block link"):  # only that class has the parameter
        evaluate(make_policy("pf-olla", retry_share=0.5), "StaleCqi-v0", [0], slots=2)


class Watcher:
    action, observation = "assignment", "raw"

    def reset(self, scenario, rng):
        self.gains = []

    def act(self, observation):
        self.gains.append(observation["gain"])
        return np.zeros(16, int)


@pytest.mark.parametrize("asks", [False, True])
def test_whoever_is_shown_the_true_channel_is_labelled(asks):
    scenario, policy = make_scenario("StaleCqi-v0", slots=5), Watcher()
    policy.true_channel = asks
    result = evaluate(policy, scenario, [7])
    block = Channel(scenario, Draws([7])).block(0)
    np.testing.assert_array_equal(policy.gains, block.tones[:, 0, :, 0] if asks else block.reported[:, 0])
    assert result.true_channel == result.summary()["true_channel"] == asks
    assert result.scenario == scenario


@pytest.mark.parametrize("name", ["true-channel", "mine"])
def test_the_reference_is_unranked_under_any_name_and_cannot_hide_it(ofdma, tmp_path, name):
    setting = ["--scenario", "StaleCqi-v0", "--set", "slots=10"]
    run = ofdma("evaluate", "true-channel", "--name", name, *setting, "--episodes", 2, "--out", tmp_path)
    assert f"{name} is a reference only: it sees the true channel with no delay" in run.out
    replay = ["verify", tmp_path, "true-channel", "--name", name, *setting]
    assert ofdma(*replay).code == 0
    (file,) = tmp_path.glob("other-*/*/*.json")
    record = json.loads(file.read_text())
    for episode in record["episodes"]:
        del episode["true_channel"]
    file.write_text(json.dumps(record))
    run = ofdma(*replay)
    assert run.code != 0
    assert "true channel" in " ".join((run.out + run.err).split())


def test_proportional_fair_sends_transport_blocks_on_each_user_s_own_power():
    options = {"budget": {"kind": "per-user", "power": 5.0}, "slots": 100}
    fair, turns = (evaluate(name, "Harq-v0", range(4), **options) for name in ("proportional-fair", "round-robin"))
    assert fair.score > 1.1 * turns.score
    assert not any(episode.over_budget_slots for episode in fair.episodes)
