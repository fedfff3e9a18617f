"""The bound on the NR link holds for all that a block can gather."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nr_cells import BUSY, begin, flat_cell
from ofdma_baselines import hindsight_bound
from ofdma_baselines.bounds.relaxation import relaxation_for
from ofdma_env import make_scenario
from ofdma_env.parts.link import harq


@settings(max_examples=20)
@given(st.integers(0, 999), st.floats(-15, 35), st.integers(1, 3))
def test_no_transmission_gathers_more_than_the_bounds_curve_allows(seed, gain_db, layers):
    """The step on which the proof rests, for any sizes, shares, powers and retransmissions."""
    cell = {"kind": "fixed", "gain_db": gain_db}
    scenario = make_scenario(
        "Harq-v0", users=2, subchannels=2, slots=25, power=2.0, cell=cell, delay_spread=seed % 2 * 1e-6
    )
    (task, _), rng = begin(scenario, 1, layers=layers, first_seed=seed), np.random.default_rng(seed)
    relaxation, link, shape = relaxation_for(scenario)(scenario, seed, 1e-4), task.simulator.transmitter, (1, layers, 2)
    (curve,) = [slots.curve for slots in relaxation.episode()]
    for slot in range(25):
        action = {"user": rng.integers(2, size=shape), "mcs": np.full(shape, rng.choice([0, 0, 9, 16, 28]))}
        action |= {"share": rng.choice([0.3, 1.0], shape), "power": rng.random(shape) / layers}
        grants, _ = task.decode(action)
        sent = harq._attempt(link.coding, link.blocks, link.turn, task.simulator.receiver.tones, grants, link.normal[0])
        before = link.blocks[0, [0, 1], sent.process[0], harq.GATHERED] * (sent.room[0] == 0) * (sent.process[0] >= 0)
        allowed = np.zeros(2)
        for layer, n in np.ndindex(layers, 2):
            user, share, power, _ = (each[0, 0, layer, n] for each in grants)
            allowed[user] += share * curve.rate(2 * slot + user, n, 0, power / share)
        assert (sent.gathered[0] - before <= allowed * relaxation.link.scale * scenario.slot_duration + 1e-9).all()
        task.step(action)


def lucky_rate(scenario, seed):
    """The one user tries every MCS in each slot, and keeps the one that delivers most."""
    task, _ = begin(scenario, 29, "joint")
    task.reset([seed] * 29)
    actions = np.column_stack([np.zeros((29, 1), int), np.full(29, 2), np.arange(29)])
    return np.mean([task.step(actions)[2]["rate"].max() for _ in range(scenario.slots)])


@pytest.mark.parametrize("snr_db", [0.0, 10.0])
def test_a_scheduler_that_knows_the_offsets_comes_close_and_stays_below(snr_db):
    scenario = flat_cell(snr_db, subchannels=1, slots=200, max_transmissions=1)
    for seed in range(2):
        assert 0.8 < lucky_rate(scenario, seed) / hindsight_bound(scenario, seed).rate <= 1


@pytest.mark.parametrize(
    ("snr_db", "traffic"),
    [
        (-8.0, "full-buffer"),
        (5.0, "full-buffer"),
        (5.0, BUSY | {"source": "xr", "delay_budget": 2e-3, "offered_rate": 9e5}),
    ],
)
def test_living_on_retransmissions_stays_below_the_bound(snr_db, traffic):
    """Each env keeps one MCS, mostly far too high, and its blocks decode once they have gathered enough."""
    options = {"traffic": traffic, "ack_delay": 1, "max_transmissions": 32}
    scenario = flat_cell(snr_db, subchannels=1, slots=300, **options)
    task, _ = begin(scenario, 29, "joint")
    task.reset([1] * 29)
    actions = np.column_stack([np.zeros((29, 1), int), np.full(29, 2), np.arange(29)])
    resent = sum(task.step(actions)[2]["retransmissions"][:, 0] for _ in range(300))
    scores = task.simulator.rate_sum[:, 0] / 300 / hindsight_bound(scenario, 1).rate
    assert scores.max() <= 1
    assert scores[resent > 100].max() > 0.5


def test_the_best_of_all_action_sequences_stays_below_the_bound():
    traffic = BUSY | {"source": "xr", "delay_budget": 1.5e-3, "frame_rate": 1000.0, "offered_rate": 8e5}
    scenario = make_scenario(
        "Harq-v0", users=2, subchannels=1, slots=4, power=1.0, ack_delay=1, traffic=traffic, alpha=1.0
    )
    choices = np.array([[user, 2, mcs, mcs] for user in (0, 1) for mcs in (5, 12, 22)])
    sequences = np.indices([len(choices)] * 4).reshape(4, -1)
    task, best = begin(scenario, sequences.shape[1], "joint")[0], []
    for seed in range(3):
        task.reset([seed] * task.envs)
        for column in sequences:
            task.step(choices[column])
        rate = task.simulator.objective.equivalent_rate(task.simulator.rate_sum / 4).max()
        best.append(rate / hindsight_bound(scenario, seed).rate)
    assert 0.5 < max(best) <= 1
