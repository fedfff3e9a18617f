"""A network that is too large for one search is cut where the least interference is lost."""

import numpy as np
import pytest

from nr_cells import Still
from ofdma_baselines import hindsight_bound
from ofdma_bench import evaluate
from ofdma_env import make_scenario

WATTS, OWN_USERS = 0.8 * np.array([0, 1 / 16, 1 / 4, 1]), 2


def best_sum_rate(gain):
    """In bit/s on one subchannel, by trying every pattern of powers on `gain[site, its user, site heard]`."""
    sites = len(gain)
    power = WATTS[np.indices([len(WATTS)] * sites).reshape(sites, -1).T]
    heard = power[:, None, None] * gain
    signal = np.einsum("psus->psu", heard)
    sinr = np.minimum(signal / (1 + heard.sum(axis=3) - signal), 1000)
    return 180e3 * np.log2(1 + sinr).max(axis=2).sum(axis=1).max()


@pytest.mark.parametrize("sizes", [(4, 4), (5, 5), (7, 7)], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_towns_that_cannot_hear_each_other_lose_nothing_by_the_cut(sizes, seed):
    """The sites are numbered at random, so the bound has to find the towns. Each town's optimum is known."""
    rng, sites = np.random.default_rng(seed), sum(sizes)
    town = rng.permutation(np.repeat(range(len(sizes)), sizes))
    gain_db = np.where(town[:, None, None] == town, rng.uniform(15, 22, (sites, OWN_USERS, sites)), -80)
    gain_db[range(sites), :, range(sites)] = rng.uniform(25, 30, (sites, OWN_USERS))
    cell = {"kind": "fixed-sites", "sites": sites, "gain_db": gain_db.reshape(-1, sites).tolist()}
    scenario = make_scenario(
        "MultiCell-v0", cell=cell, fading=Still(), users=sites * OWN_USERS, subchannels=1, slots=2, alpha=1.0
    )
    gain = 10 ** (gain_db / 10)
    best = sum(best_sum_rate(gain[town == each][:, :, town == each]) for each in range(len(sizes))) / scenario.users
    bound = hindsight_bound(scenario, 0)
    assert best * (1 - 1e-6) <= bound.rate <= best * (1 + 2e-4)
    assert bound.kind == ("tight" if sites <= 8 else "relaxed")


def test_on_nineteen_hexagonal_sites_a_real_scheduler_comes_within_reach_of_the_bound():
    """A cut that parts neighbours is still valid, but makes every score much too low."""
    score = evaluate("coordinate-descent", "MultiCell-Sites-v0", [0], subchannels=2, slots=4, alpha=1.0).score
    assert 0.75 < score <= 1
