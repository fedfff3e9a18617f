"""Transport blocks, HARQ, the outer loop and the subband reports."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from nr_cells import BUSY, at_snr, begin, flat_cell, totals
from ofdma_env import Draws, InputError, make_scenario
from ofdma_env.core.channel import Channel
from ofdma_env.nr import block_error_rate, transport_block_size
from ofdma_env.numerics.block_sizes import standard_table
from ofdma_env.numerics.decoding import SNRS, information_table

STRONG = {"power": 1e9}  # enough for any SNR
SLOT = 0.5e-3


@pytest.mark.parametrize(("mcs", "groups", "snr_db"), [(0, 1, -6.5), (9, 2, 3.7), (15, 3, 8.4), (28, 4, 19.9)])
def test_first_transmissions_fail_as_block_error_rate_says(mcs, groups, snr_db):
    task, _ = begin(flat_cell(0.0, subchannels=4, max_transmissions=1, **STRONG), 100)
    sums = totals([task.step(at_snr(task, snr_db, mcs, groups))[2] for _ in range(100)])
    bits = transport_block_size(mcs, 4 * groups)
    expected = block_error_rate(mcs, snr_db, bits, elements=4 * groups * 132)
    assert 0.03 < expected < 0.97
    assert sums["new_blocks"].sum() == 10_000
    assert sums["first_errors"].sum() / 10_000 == pytest.approx(expected, abs=0.016)
    assert sums["rate"].sum() * SLOT == pytest.approx(bits * (10_000 - sums["lost_blocks"].sum()))


def test_a_failed_block_waits_for_its_nack_goes_first_and_counts_once():
    task, _ = begin(flat_cell(0.0, ack_delay=3, **STRONG), 1)
    size, small = transport_block_size(16, 8), transport_block_size(2, 8)
    # At 4 dB a transmission gathers about 1.5 of the 2.6 bits per element that MCS 16 needs.
    seen, _, infos = zip(*(task.step(at_snr(task, 4.0, mcs)) for mcs in [16, 2, 2, 0, 2, 2, 2]), strict=True)
    assert [round(info["rate"].item() * SLOT) for info in infos] == [0, small, small, size, small, small, small]
    assert [info["retransmissions"].item() for info in infos] == [0, 0, 0, 1, 0, 0, 0]
    assert [each["harq_ack"].item() for each in seen] == [0, 0, -1, 1, 1, 1, 1]
    assert [each["retx_bits"].item() for each in seen] == [0, 0, size, 0, 0, 0, 0]
    assert (seen[2]["retx_mcs"].item(), seen[2]["retx_tries"].item()) == (16, 1)
    assert [round(each["last_rate"].item() * SLOT) for each in seen] == [0, 0, 0, small, small, size, small]


def test_a_block_gets_four_tries_and_a_user_stalls_without_a_free_process():
    task, _ = begin(flat_cell(0.0, ack_delay=2, harq_processes=1, **STRONG), 1)
    seen, _, infos = zip(*(task.step(at_snr(task, -10.0, 28)) for _ in range(9)), strict=True)
    assert [info["new_blocks"].item() for info in infos] == [1, 0, 0, 0, 0, 0, 0, 0, 1]
    assert [info["retransmissions"].item() for info in infos] == [0, 0, 1, 0, 1, 0, 1, 0, 0]
    assert [info["lost_blocks"].item() for info in infos] == [0, 0, 0, 0, 0, 0, 1, 0, 0]
    assert [each["ready"].item() for each in seen] == [0, 1] * 4 + [0]
    assert [each["harq_free"].item() for each in seen] == [0] * 7 + [1, 0]


@pytest.mark.parametrize("traffic", ["full-buffer", BUSY | {"source": "xr", "frame_rate": 2000.0}])
def test_nothing_that_a_scheduler_sees_tells_an_ack_before_it_is_due(traffic):
    task, _ = begin(flat_cell(0.0, users=3, traffic=traffic, **STRONG), 8)
    for _ in range(6):
        task.step(at_snr(task, 30.0, 0, groups=0))
    twins = task, copy.deepcopy(task)
    steps = [each.step(at_snr(each, snr_db, 28)) for each, snr_db in zip(twins, (40.0, -40.0), strict=True)]
    assert steps[0][2]["rate"].any()
    assert not steps[1][2]["rate"].any()
    for _ in range(3):
        assert [name for name, value in steps[0][0].items() if not np.array_equal(value, steps[1][0][name])] == []
        steps = [each.step(at_snr(each, 40.0, 3)) for each in twins]
    for name in ("harq_ack", "weights", "last_rate", "mean_rate"):
        assert not np.array_equal(steps[0][0][name], steps[1][0][name]), name


@pytest.mark.parametrize("target", [0.1, 0.3])
def test_the_outer_loop_holds_its_target(target):
    cell = {"kind": "fixed", "gain_db": [2.0, 9.0]}
    scenario = make_scenario("Harq-v0", users=2, subchannels=4, power=4.0, cell=cell, doppler=60.0, olla_target=target)
    task, _ = begin(scenario, 8, "assignment")
    sums = totals([task.step(np.tile([0, 1], (8, 2)))[2] for _ in range(1000)][200:])
    np.testing.assert_allclose(sums["first_errors"].sum(axis=0) / sums["new_blocks"].sum(axis=0), target, atol=0.01)


def test_a_block_has_one_mcs_which_joint_picks_for_each_user():
    scenario = flat_cell(90.0, users=2, subchannels=3)
    task, _ = begin(scenario, 1, "joint")
    assert task.decoder.space.nvec.tolist() == [3] * 3 + [5] * 3 + [29] * 2
    rate = task.step([[1, 0, 1, 2, 2, 2, 7, 20]])[2]["rate"][0]
    np.testing.assert_allclose(rate * SLOT, transport_block_size([7, 20], [4, 8]))

    task, _ = begin(scenario, 1, layers=2)
    grants = {"user": [[0, 0, 0], [1, 1, 1]], "share": [[1, 0.5, 0.3], [0, 0.1, 0.1]], "mcs": [[9, 5, 12], [0, 0, 0]]}
    rate = task.step({name: [value] for name, value in grants.items()} | {"power": np.full((1, 2, 3), 0.5)})[2]["rate"]
    np.testing.assert_allclose(rate[0] * SLOT, [transport_block_size(5, 7), 0])  # 7.2 and 0.8 resource blocks


def test_masks_leave_out_a_user_who_waits_for_an_ack():
    env = gym.make("OFDMA/Harq-v0", users=3, subchannels=2, harq_processes=1).unwrapped
    env.reset(seed=0)
    info = env.step([0, 2])[4]
    assert env.action_masks().tolist() == [False, True, False] * 2
    np.testing.assert_array_equal(info["power"], [20, 0, 20])
    np.testing.assert_array_equal(env.step([0, 1])[4]["power"], [0, 20, 0])


def test_reports_are_periodic_late_and_within_two_bits_of_the_wideband_cqi():
    scenario = make_scenario("Harq-v0", slots=20)
    channel, table = Channel(scenario, Draws([3, 4])), standard_table("cqi")
    reported = channel.block(0).reported
    true = channel.fading.gain(np.arange(20) // 5 * 5 - 4, channel.mean_gain)  # [slot, env, user, tone, subband]
    snr = true * scenario.nominal_power / 10 ** ((1.3 + 1.2816 * 0.25) / 10)
    bits = np.array([np.interp(snr, SNRS, information_table()[order // 2 - 1]) for order in table["modulation_order"]])
    needed = table["modulation_order"] * table["code_rate_x1024"] / 1024

    def cqi(mean):
        return ((np.moveaxis(mean, 0, -1) >= needed) * np.arange(1, 16)).max(axis=-1)

    narrow, wide = cqi(bits.mean(axis=4)), cqi(bits.mean(axis=(4, 5)))[..., None]
    assert (narrow < wide - 1).any()
    assert (narrow > wide + 2).any()
    np.testing.assert_array_equal(reported, scenario.csi.gains(scenario)[narrow.clip(wide - 1, wide + 2)])


def test_a_cqi_promises_ten_percent_errors():
    thresholds_db = 10 * np.log10(make_scenario("Harq-v0").link.cqi_thresholds())
    # CQI 2, 7 and 15 have the modulation and rate of MCS 0, 11 and 28.
    np.testing.assert_allclose(block_error_rate([0, 11, 28], thresholds_db[[1, 6, 14]], 1e9), 0.1, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tone_spacing": 100e3}, "whole resource blocks"),
        ({"subchannels": 69}, "at most 275 resource blocks, and this has 276"),
        ({"efficiency": 0.8}, "set efficiency=1"),
        ({"overhead": 0.1}, "overhead=0"),
        ({"link": "nr"}, "needs link='transport-block'"),
        ({"average": "harmonic"}, "leave out average"),
    ],
)
def test_what_the_link_cannot_do_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_scenario("Harq-v0", **options)
