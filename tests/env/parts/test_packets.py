import collections

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofdma_baselines import make_policy
from ofdma_bench.run.playing import play
from ofdma_env import make_scenario
from ofdma_env.errors import InputError
from ofdma_env.numerics.draws import Draws
from ofdma_env.parts.traffic import packets

DEADLINE = "OFDMA/Deadline-v0"
pytestmark = pytest.mark.filterwarnings("ignore:whatever the policy does")  # some buffers here are meant to overflow


def arrivals(scenario, seeds):
    return scenario.traffic.packet_counts(scenario, Draws(seeds))


def test_arrivals_have_the_moments_of_an_interrupted_poisson_process():
    activity, burst, mean = np.array([0.25, 1.0]), 8, np.array([0.5, 3.0])
    options = {"packet_bits": 1000, "offered_rate": mean * 1e6, "activity": activity, "burst_slots": burst}
    counts = arrivals(make_scenario(DEADLINE, users=2, slots=1000, **options), range(1000))
    modulation = mean**2 * (1 / activity - 1)
    memory = np.array([1 - 1 / (burst * (1 - activity[0])), 0])
    assert counts.mean(axis=(0, 1)) == pytest.approx(mean, rel=0.02)
    assert counts[0].mean(axis=0) == pytest.approx(mean, abs=0.15)
    assert counts.var(axis=(0, 1)) == pytest.approx(mean + modulation, rel=0.03)
    covariance = ((counts[3:] - mean) * (counts[:-3] - mean)).mean(axis=(0, 1))
    assert covariance == pytest.approx(modulation * memory**3, abs=0.02)


def test_arrivals_depend_on_the_seed_alone(monkeypatch):
    scenario = make_scenario(DEADLINE, slots=50)
    alone = arrivals(scenario, [7])[:, 0]
    monkeypatch.setattr(packets, "BLOCK", 50)
    assert np.array_equal(arrivals(scenario, [3, 7])[:, 1], alone)
    assert not np.array_equal(arrivals(scenario, [3])[:, 0], alone)


@given(st.integers(1, 5), st.integers(1, 4), st.sampled_from([0.3, 1, 3]), st.integers(0, 1000))
def test_the_queue_agrees_with_a_plain_list_of_packets(deadline, buffer, load, seed):
    options = {"packet_bits": 100, "offered_rate": load * 1e5, "deadline": deadline, "buffer": buffer}
    scenario = make_scenario(DEADLINE, users=1, slots=40, **options)
    queues, waiting = scenario.traffic.start(scenario, Draws([seed])), collections.deque()
    capacities = 25 * np.random.default_rng(seed).integers(0, 9, 40)
    for slot, (new, bits) in enumerate(zip(arrivals(scenario, [seed]).ravel(), capacities, strict=True)):
        admitted = min(new, buffer - len(waiting))
        waiting.extend([100, slot] for _ in range(admitted))
        seen = {name: value[0, 0] for name, value in queues.observe().items()}
        assert seen["queue"] == pytest.approx(sum(left for left, _ in waiting))
        assert seen["head_bits"] == pytest.approx(waiting[0][0] if waiting else 0)
        left = [born + deadline - slot for _, born in waiting]
        assert seen["slots_left"].tolist() == left + [0] * (buffer - len(left))
        rate, info = queues.serve(np.array([[bits * 1e3]]))
        delays, late = [], 0
        while waiting and waiting[0][0] <= bits:
            bits -= waiting[0][0]
            delays.append(slot + 1 - waiting.popleft()[1])
        if waiting:
            waiting[0][0] -= bits
        while waiting and waiting[0][1] + deadline == slot + 1:
            late += bool(waiting.popleft())
        assert rate.item() == pytest.approx(len(delays) * 1e5)
        assert {name: value.item() for name, value in info.items()} == pytest.approx(
            {
                "delivered_packets": len(delays),
                "late_packets": late,
                "overflow_packets": new - admitted,
                "packet_delay": sum(delays) * 1e-3,
            }
        )


def test_a_light_load_is_delivered_at_once_and_an_impossible_one_is_lost():
    light = play(make_policy("knapsack"), make_scenario(DEADLINE, slots=60, packet_bits=10, offered_rate=1e3), 0)
    assert light.metrics == pytest.approx({"packet_loss": 0, "overflow_loss": 0, "mean_delay": 1e-3})
    huge = play(make_policy("knapsack"), make_scenario(DEADLINE, slots=60, packet_bits=1e7, offered_rate=1e10), 0)
    assert huge.metrics["packet_loss"] == 1
    assert 0 < huge.metrics["overflow_loss"] < 1
    assert not huge.rates.any()


def test_the_assignment_action_spends_nothing_on_an_empty_queue():
    env = gym.make(DEADLINE, users=2, offered_rate=[0, 1e8], activity=1)
    env.reset(seed=0)
    assert env.step(np.arange(16) % 2)[4]["power"] == pytest.approx([0, 6])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"activity": 0.99}, "pauses would be shorter than a slot"),
        ({"packet_bits": 1}, "packets per slot"),
        ({"deadline": 0}, "deadline"),
        ({"deadline": [1, 2, 3]}, "one for each of the 8 users"),
    ],
)
def test_traffic_that_makes_no_sense_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        make_scenario(DEADLINE, **options)
