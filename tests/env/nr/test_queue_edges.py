"""Queues in their first and last slot, at a deadline's very edge, and with a single bit."""

import gymnasium as gym
import numpy as np
import pytest

from nr_cells import flat_cell
from ofdma_env import InputError, Traffic
from ofdma_env.parts.traffic.flows import Flows

SLOT, BUDGET_SLOTS = 0.5e-3, 4


class OneEach(Flows):
    """Each user gets one frame or file of `file_bits`, at the very start."""

    kind: str = "one-each"

    def items(self, scenario, draws, user, count):
        return np.zeros((draws.envs, 1)), np.full((draws.envs, 1), self.file_bits[user % len(self.file_bits)])


class Steady(Traffic):
    kind: str = "steady-bits"

    def arrivals(self, scenario, draws, slots):
        return np.full((len(slots), draws.envs, scenario.users), 500.0)


def start(traffic, observation="raw", credit=False, **options):
    """On Shannon's link at 0 dB, a subchannel carries 720 bits in a slot."""
    scenario = flat_cell(0.0, **{"link": "shannon", "slots": 6, "traffic": traffic, "alpha": 1.0} | options)
    env = gym.make("OFDMA/Custom-v0", scenario=scenario, action="allocation", observation=observation, credit=credit)
    return env.unwrapped, env.reset(seed=0)[0]


def grant(users, power=1.0):
    return {"user": [users], "share": [[1.0] * len(users)], "power": [[power] * len(users)]}


@pytest.mark.parametrize("bits", [1.0, 700.0])
def test_a_frame_that_takes_exactly_its_budget_counts_in_the_last_bin_of_delay(bits):
    env, seen = start(OneEach(file_bits=bits, delay_budget=BUDGET_SLOTS * SLOT), credit=True, subchannels=1)
    for slot in range(BUDGET_SLOTS):
        assert (seen["queue"].item(), seen["slots_left"][0, 0]) == (bits, BUDGET_SLOTS - slot)
        seen, _, _, _, info = env.step(grant([0], float(slot == BUDGET_SLOTS - 1)))
    assert (info["rate"].item() * SLOT, info["timely_frames"].item(), info["lost_frames"].item()) == (bits, 1, 0)
    assert info["delay_counts"].tolist() == [0] * 99 + [1]
    assert info["credit"].item() * env.scenario.fair_rate * SLOT == pytest.approx(bits)


def test_a_grant_of_less_than_a_bit_still_carries_its_part_of_a_file():
    env, _ = start(OneEach(source="ftp", file_bits=700.0), subchannels=1)
    assert env.step(grant([0], 1e-4))[4]["rate"].item() * SLOT == pytest.approx(720 * np.log2(1 + 1e-4), rel=1e-6)


def test_a_frame_s_credit_is_all_or_nothing_and_a_file_s_is_its_bits():
    traffic = OneEach(source=["xr", "xr", "ftp"], file_bits=[1000.0, 2000.0, 1000.0])
    env, _ = start(traffic, credit=True, users=3, subchannels=6)
    credit = env.step(grant([0, 0, 1, 1, 2, 2]))[4]["credit"]
    np.testing.assert_allclose(credit * 3 * env.scenario.fair_rate * SLOT, [1000, 1000, 0, 0, 280, 280], atol=1e-3)


def test_an_endless_buffer_has_data_from_the_start_and_loses_no_frame_at_the_end():
    scenario = flat_cell(
        0.0, users=2, slots=3, traffic={"kind": "flows", "source": ["full-buffer", "ftp"], "offered_rate": 0.0}
    )
    env = gym.make("OFDMA/Custom-v0", scenario=scenario).unwrapped
    env.reset(seed=0)
    for _ in range(3):
        assert env.action_masks().tolist() == [True, False] * 2
        info = env.step([0, 0])[4]
        assert not any(info[name].any() for name in ("lost_frames", "files", "dropped_bits"))


def test_an_empty_queue_is_masked_and_gets_no_power():
    traffic = {"kind": "flows", "source": ["full-buffer", "ftp"], "offered_rate": 0.0}
    env = gym.make("OFDMA/Custom-v0", scenario=flat_cell(0.0, users=2, link="shannon", traffic=traffic)).unwrapped
    env.reset(seed=0)
    assert env.action_masks().tolist() == [True, False] * 2
    np.testing.assert_allclose(env.step([0, 1])[4]["power"], [2, 0])


def test_bits_arrive_in_every_slot_of_the_episode_and_not_after_it():
    env, _ = start(Steady(), "dict", slots=3, subchannels=1)
    queues = [env.step(grant([0], 0.0))[0]["queue"].item() for _ in range(3)]
    np.testing.assert_allclose(np.expm1(queues) * env.scenario.fair_rate * SLOT, [1000, 1500, 1500], rtol=1e-5)


def test_a_batch_with_too_many_places_in_its_queues_is_refused():
    scenario = flat_cell(0.0, users=64, slots=2, link="shannon", traffic=OneEach(buffer=1024))
    with pytest.raises(InputError, match="envs x users x buffer"):
        gym.make_vec("OFDMA/Custom-v0", 200, scenario=scenario).reset(seed=0)
