"""XR frames and files: their statistics, and where each of their bits goes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from nr_cells import BUSY, at_snr, begin, flat_cell, totals
from ofdma_env import Draws, InputError, Traffic, make_scenario
from ofdma_env.nr import transport_block_size
from ofdma_env.parts.traffic.flow_queues import FRAMES, SIZE, UNACKED, UNDECODED, UNSENT

SLOT = 0.5e-3
pytestmark = pytest.mark.filterwarnings("ignore:whatever the policy does")  # some buffers here are meant to overflow


def arrivals(scenario, envs):
    flows = scenario.traffic.episode(scenario, Draws(range(envs)))
    return flows.time * SLOT, flows.bits


def test_xr_frames_have_the_moments_of_tr_38_838():
    time, bits = arrivals(make_scenario("Xr-v0", users=4, slots=4000), 100)
    sizes = bits[np.isfinite(time)] / 500_000
    assert sizes.size / (400 * 2.0) == pytest.approx(60, rel=0.002)
    assert (sizes.mean(), sizes.std()) == pytest.approx((1, 0.105), abs=0.0015)
    assert 0.5 <= sizes.min() < sizes.max() <= 1.5
    jitter = time[..., 1:111] - np.arange(110) / 60
    assert np.ptp(jitter, axis=-1).max() == pytest.approx(8e-3, abs=5e-5)
    assert np.ptp(jitter, axis=-1).max() <= 8e-3
    assert jitter.var(axis=-1, ddof=1).mean() ** 0.5 == pytest.approx(stats.truncnorm.std(-2, 2, scale=2e-3), rel=0.01)
    assert stats.kstest(jitter.mean(axis=-1).ravel() * 60 % 1, "uniform").pvalue > 0.01  # users are not in step


def test_ftp_files_are_poisson_arrivals_of_half_a_megabyte():
    time, bits = arrivals(make_scenario("Xr-v0", users=4, slots=4000, source="ftp", offered_rate=20e6), 1000)
    counts = np.isfinite(time).sum(axis=-1)
    assert set(bits[np.isfinite(time)]) == {4e6}
    assert counts.mean() == pytest.approx(10, rel=0.02)
    assert counts.var() == pytest.approx(10, rel=0.08)
    assert stats.kstest(time[np.isfinite(time)], "uniform", (0, 2)).pvalue > 0.01


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 5), st.integers(1, 5), st.integers(1, 3))
def test_bits_are_conserved(seed, ack_delay, processes, tries):
    link = {"ack_delay": ack_delay, "harq_processes": processes, "max_transmissions": tries}
    scenario = make_scenario("Harq-v0", users=3, subchannels=4, slots=60, power=4.0, traffic=BUSY, link=link)
    (task, _), rng, gone = begin(scenario, 4, "joint", first_seed=seed), np.random.default_rng(seed), 0.0
    offered, queues = scenario.traffic.offered_bits(scenario, task.simulator.draws), task.simulator.queues
    frames = (queues.flows.counting == FRAMES)[:, None]
    for slot in range(60):
        seen, _, info = task.step(rng.integers(task.decoder.space.nvec, size=(4, 11)))
        gone += np.rint(info["rate"] * SLOT) + info["dropped_bits"]
        size, unsent, unacked, undecoded = queues.places[[SIZE, UNSENT, UNACKED, UNDECODED]]
        inside = np.where(frames, size * (undecoded > 0), undecoded).sum(axis=-1)
        just_dropped = queues.counts[-1]  # at the door of the coming slot
        np.testing.assert_array_equal(gone + just_dropped + inside, offered[: slot + 2].sum(axis=0))
        np.testing.assert_array_equal(unsent + queues.held.sum(axis=2), unacked)
        np.testing.assert_array_equal(seen["queue"], unsent.sum(axis=-1))
        assert ((unsent >= 0) & (unsent <= undecoded) & (undecoded <= unacked) & (unacked <= size)).all()
    assert gone.any()


class Burst(Traffic):
    kind: str = "one-burst"

    def arrivals(self, scenario, draws, slots):
        return np.broadcast_to(3000.0 * (slots == 1)[:, None, None], (len(slots), draws.envs, scenario.users))


def test_lost_bits_return_to_a_users_own_queue():
    task, _ = begin(flat_cell(0.0, traffic=Burst(), power=1e9, ack_delay=2, max_transmissions=1), 1)
    size = transport_block_size(10, 8)
    seen, _, infos = zip(*(task.step(at_snr(task, snr, 10)) for snr in [30, -30, 30, 30, 30, 30]), strict=True)
    assert [each["queue"].item() for each in seen] == [3000, 3000 - size, 3000 - size, 3000 - 2 * size, 0, 0]
    assert [round(info["rate"].item() * SLOT) for info in infos] == [0, 0, size, size, 3000 - 2 * size, 0]


@pytest.mark.parametrize("link", ["transport-block", "shannon"])
def test_a_frame_counts_only_if_it_is_decoded_within_its_budget(link):
    traffic = {"kind": "flows", "offered_rate": 1e5, "frame_rate": 100.0, "delay_budget": 3e-3}
    scenario = flat_cell(0.0, slots=60, power=1e9, link=link, traffic=traffic)
    time, bits = (each[0, 0, 0] for each in arrivals(scenario, 1))
    last = int((time + 3e-3) / SLOT) - 1  # the last slot that ends in time
    for slot, counted in [(int(time / SLOT), 0), (int(time / SLOT) + 1, bits), (last, bits), (last + 1, 0)]:
        (task, _), infos = begin(scenario, 1), []
        for now in range(last + 2):
            grants = at_snr(task, 30.0, 20, groups=2 * (now == slot))
            infos.append(task.step({name: grants[name] for name in task.decoder.keys})[2])
        sums = {name: value[0] for name, value in totals(infos).items()}
        assert sums["rate"] * SLOT == pytest.approx(counted)
        metrics = scenario.traffic.metrics(sums)
        assert metrics["frames_in_time"] == metrics["satisfied_users"] == bool(counted)
        assert 0 <= metrics["delay_p50"] - ((slot + 1) * SLOT - time if counted else 3e-3) <= 3e-5


def test_a_failed_block_is_given_up_when_its_frame_expires():
    traffic = {"kind": "flows", "offered_rate": 1e4, "frame_rate": 20.0, "jitter": 0.0, "delay_budget": 4e-3}
    task, seen = begin(flat_cell(0.0, slots=200, power=1e9, traffic=traffic), 1)
    while not seen["ready"].item():
        seen = task.step(at_snr(task, 0.0, 0, groups=0))[0]
    seen = [task.step(at_snr(task, -30.0, 20, groups=2 * (now == 0)))[0] for now in range(8)]
    assert [bool(each["retx_bits"].item()) for each in seen] == [False] * 3 + [True] * 3 + [False] * 2
    assert (seen[-1]["harq_free"].item(), seen[-1]["ready"].item()) == (8, 0)


def test_file_throughput_counts_finished_and_unfinished_files():
    size = transport_block_size(10, 8)
    traffic = {"kind": "flows", "source": "ftp", "file_bits": 10 * size, "offered_rate": 2e6, "buffer": 64}
    scenario = flat_cell(0.0, slots=95, power=1e9, traffic=traffic)
    task, _ = begin(scenario, 1)
    sums = {name: value[0] for name, value in totals([task.step(at_snr(task, 30.0, 10))[2] for _ in range(95)]).items()}
    expected, free = [], 0
    for time in (times := arrivals(scenario, 1)[0])[np.isfinite(times)]:  # one server, and ten slots for each file
        first = max(free, np.ceil(time / SLOT))
        free = first + 10
        expected.append(size * np.clip(95 - first, 0, 10) / (min(free, 95) * SLOT - time))
    assert free > 95
    assert scenario.traffic.metrics(sums) == pytest.approx({"file_throughput": np.mean(expected)})


def test_users_of_different_kinds_share_a_cell():
    scenario = make_scenario("Harq-v0", users=3, slots=200, traffic=BUSY | {"source": ["xr", "ftp", "full-buffer"]})
    task, _ = begin(scenario, 1, "assignment")
    seen, _, infos = zip(*(task.step([[0, 1, 2] * 4]) for _ in range(200)), strict=True)
    sums = {name: value[0] for name, value in totals(infos).items()}
    assert (sums["timely_frames"] > 0).tolist() == [True, False, False]
    assert (sums["files"] > 0).tolist() == [False, True, False]
    assert all(each["ready"][0, 2] for each in seen)
    assert {"frames_in_time", "delay_p99", "file_throughput"} <= scenario.traffic.metrics(sums).keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay_budget": 0.9e-3}, "at least two slots"),
        ({"source": "voice"}, "unknown"),
        ({"source": ["xr", "ftp"]}, "one for each of the 7 users"),
        ({"source": "ftp", "file_bits": 1, "offered_rate": 1e15}, "above the limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        make_scenario("Xr-v0", **options)
