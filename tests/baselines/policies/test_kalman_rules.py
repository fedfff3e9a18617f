"""`pf-kalman`, and the solvers that turn its forecast into grants."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from nr_cells import BUSY, begin
from ofdma_baselines import make_policy, policy_names
from ofdma_baselines.policies.transport_blocks.kalman import LACK, SIZE
from ofdma_baselines.solvers.imperfect_csi.expected_bits import grant_by_chance
from ofdma_baselines.solvers.transport_blocks.block_value import Blocks, Costs, block_value, rate_group, still_lacking
from ofdma_baselines.solvers.transport_blocks.search import search_blocks
from ofdma_bench.run.playing import play
from ofdma_env import make_scenario
from ofdma_env.errors import InputError
from ofdma_env.numerics.decoding import SNRS, coding_for
from ofdma_env.parts.link import harq

CODING, COSTS = coding_for(4, 4, 132, 1.3), Costs(1.1, 0.35, 1.5, 0.4, 0.0)


def test_grants_on_a_staircase_are_near_the_best_on_a_grid_of_powers():
    def expected(user, mcs, power, n):
        return weights[user] * bits[mcs] * norm.sf(np.sqrt(thresholds[mcs] / power), mean[user, n], spread[user, n])

    rng, bits, ratios = np.random.default_rng(0), np.arange(1, 9) / 2, []
    thresholds, grid = 2 * (2**bits - 1), np.arange(81) / 10 + 1e-9
    for _ in range(10):
        mean, spread, weights = rng.uniform(1, 5, (3, 8)), rng.uniform(0.1, 1, (3, 8)), rng.uniform(0.5, 1.5, 3)
        user, mcs, power = grant_by_chance(mean, spread, weights, bits, thresholds, 8.0)
        best = np.zeros(81)  # over the subchannels so far, for each total power
        for worth in expected(*np.ix_(range(3), range(8), grid, range(8))).max(axis=(0, 1)).T:
            best = np.array([(best[: total + 1] + worth[total::-1]).max() for total in range(81)])
        assert power.sum() == pytest.approx(8)
        ratios.append(expected(user, mcs, power + 1e-9, np.arange(8)).sum() / best[-1])
    assert 0.985 < np.mean(ratios) < 1.005


def offers(mean, spread):
    offer = np.zeros((*mean.shape, 2, 3))
    for at in np.ndindex(mean.shape):
        rate_group(CODING, mean[at], spread[at], 1.0, offer[at])
    return offer


def drawn_information(mean, spread, modulation):
    amplitude = np.random.default_rng(0).normal(mean, spread, (50_000, mean.size))
    return 528 * np.interp(amplitude**2 / 10**0.13, SNRS, CODING.information[modulation]).sum(axis=1)


def test_a_new_blocks_value_and_mcs_are_those_of_drawn_channels():
    mean, spread = np.array([3.0, 4, 5, 3.5]), np.array([0.8, 1, 0.7, 0.9])
    blocks = Blocks(np.full(1, np.inf), np.full(1, -1), np.full(1, 4), np.zeros(1), np.zeros(1), np.full((1, 3), 2e3))
    value, mcs = block_value(CODING, COSTS, blocks, 0, offers(mean, spread), np.zeros(4, np.int64), 0)
    lack = (
        CODING.sizes[16, :, None] - np.array([drawn_information(mean, spread, i) for i in range(3)])[CODING.modulation]
    )
    drawn = CODING.sizes[16] - ((1.1 * lack + 0.35 * 2e3) * (lack > 0)).mean(axis=1)
    assert (value, drawn[mcs]) == pytest.approx((drawn.max(), drawn.max()), rel=0.005)


def test_what_a_failed_block_lacks_is_that_of_drawn_failures():
    mean, spread, power = np.array([[3.0, 4, 5, 9]]), np.array([[0.8, 1, 0.7, 1]]), np.array([[2.0, 2, 2, 0]])
    lack = 6800 - drawn_information(np.sqrt(2) * mean[0, :3], np.sqrt(2) * spread[0, :3], 2)
    ((ours, variance),) = still_lacking(CODING, 0.0, mean, spread, power, np.array([22]), np.array([[6800.0, 0]]))
    assert (ours, np.sqrt(variance)) == pytest.approx((lack[lack > 0].mean(), lack[lack > 0].std()), rel=0.12)


def test_the_search_is_near_the_best_of_all_assignments():
    def worth(holder):
        holder = np.array(holder, np.int64)
        return sum(weights[k] * block_value(CODING, COSTS, blocks, k, offer[k], holder, k)[0] for k in range(3))

    rng, ratios = np.random.default_rng(0), []
    for _ in range(30):
        mean, spread, weights = rng.uniform(2, 6, (3, 4)), rng.uniform(0.2, 1.5, (3, 4)), rng.uniform(0.7, 1.3, 3)
        lack, tries = np.array([0, 0, rng.uniform(100, 3000)]), np.array([4, 4, rng.integers(1, 4)])
        sizes, offer = np.array([np.inf, 3000, 7000]), offers(mean, spread)
        blocks = Blocks(sizes, np.array([-1, -1, 20]), tries, lack, (lack / 3) ** 2, np.full((3, 3), 2e3))
        holder = search_blocks(CODING, COSTS, blocks, weights[None], mean, spread, np.ones(1), np.empty(0, np.int64))[
            0
        ][0]
        ratios.append(worth(holder) / max(map(worth, itertools.product(range(3), repeat=4))))
    assert np.mean(ratios) > 0.99


@pytest.mark.parametrize("traffic", ["full-buffer", BUSY])
def test_it_follows_the_block_that_the_link_sends_again(traffic):
    scenario, policy = make_scenario("Harq-v0", users=3, slots=300, traffic=traffic), make_policy("pf-kalman")
    (task, seen), pairs = begin(scenario, 1), []
    policy.reset(scenario, np.random.default_rng(0))
    while not task.finished:
        grants, link = policy.act_in_batch(seen), task.simulator.transmitter
        for user in np.flatnonzero(seen["retx_bits"][0]):
            true, ours = link.blocks[0, user, link.turn[0, user]], policy.sent[-1].block[user]
            assert ours[SIZE] == true[harq.SIZE]
            pairs.append((ours[LACK], true[harq.SIZE] - true[harq.GATHERED]))
        seen = task.step(grants)[0]
    ours, true = np.transpose(pairs)
    assert ours.mean() == pytest.approx(true.mean(), rel=0.35)


@pytest.mark.parametrize(("name", "lead"), [("StaleCqi-v0", 1.2), ("Harq-v0", 1.06)])
def test_it_beats_the_linear_predictor(name, lead):
    scenario = make_scenario(name, slots=300)
    ours, other = (play(make_policy(rule), scenario, 100).equivalent_rate for rule in ("pf-kalman", "pf-predictor"))
    assert ours > lead * other


@settings(max_examples=15, deadline=None)
@given(
    st.sampled_from(["StaleCqi-v0", "Harq-v0"]),
    st.sampled_from([(1, 1), (3, 2), (2, 40)]),
    st.sampled_from([{}, {"csi": {"kind": "cqi", "cqi_delay": 0, "cqi_period": 3}}, {"cqi_delay": 40}]),
    st.sampled_from([(0.0, 0.0), (30.0, 30.0), (0.0, 2000.0)]),
    st.sampled_from([-150, 15, 90]),
)
def test_any_size_and_speed_gives_valid_grants(name, size, csi, dopplers, gain_db):
    options = {"doppler": dopplers[0], "max_doppler": dopplers[1], "cell": {"kind": "fixed", "gain_db": gain_db}}
    scenario = make_scenario(name, users=size[0], subchannels=size[1], slots=30, **options, **csi)
    episode = play(make_policy("pf-kalman"), scenario, 0)
    assert episode.over_budget_slots == 0
    assert (max(episode.rates) > 0) == (gain_db > 0)


def test_it_is_refused_without_a_model_of_the_channel_or_with_a_bad_parameter():
    assert "pf-kalman" not in policy_names(make_scenario("Harq-v0", csi="perfect"))
    with pytest.raises(InputError, match="correlation must be a number from 0 to 1"):
        make_policy("pf-kalman", correlation=2)
