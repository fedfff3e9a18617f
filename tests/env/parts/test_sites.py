"""Any number of sites, with uneven numbers of users, on a grid or at given positions."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import OfdmaVecEnv
from ofdma_bench import evaluate
from ofdma_env import Draws, InputError, make_scenario, parallel_env
from ofdma_env.parts.cell import hexagonal

ID = "OFDMA/MultiCell-v0"
UNEVEN = {"sites": 3, "users_per_site": [1, 3, 2], "subchannels": 2, "slots": 5}
SERVING = np.array([0, 1, 1, 1, 2, 2])
PLACED = {"kind": "placed-sites", "site_positions": [[0, 0], [600, 0], [0, 300]]}


def test_users_are_shared_out_evenly_unless_their_numbers_are_given():
    def counts(**options):
        return np.bincount(make_scenario(ID, **options).radio.serving).tolist()

    assert counts(users=30) == [5, 5, 4, 4, 4, 4, 4]
    assert counts(sites=4) == [4] * 4
    assert counts(**UNEVEN) == [1, 3, 2]
    assert counts(cell=PLACED) == [10, 9, 9]


@pytest.mark.parametrize("sites", range(2, 65))
def test_every_grid_has_each_site_once_with_neighbours_at_the_site_distance(sites):
    scenario = make_scenario(ID, sites=sites, users=sites + 1, shadowing_db=0.0, min_distance=1.0)
    masts, users = scenario.cell.positions(scenario, Draws(range(3)))
    apart = abs(masts[:, None] - masts) + 1e9 * np.eye(sites)
    np.testing.assert_allclose(apart.min(axis=1), 500)
    gain_db = scenario.cell.mean_gain_db(scenario, Draws(range(3))).reshape(3, sites + 1, sites)
    serving = np.append(0, np.arange(sites))
    assert (gain_db.argmax(axis=2) == serving).all()
    metres = 1000 * 10 ** ((142.447 - 6 - 128.1 - gain_db) / 37.6)
    np.testing.assert_allclose(metres.min(axis=2), abs(users - masts[serving]), rtol=1e-3)
    assert (metres <= abs(users[..., None] - masts) * 1.001).all()  # a copy can only be nearer
    assert (np.sort(metres)[..., 1] <= 500.5).all()  # wrapping leaves no user without a neighbour


@pytest.mark.parametrize("sites", range(2, 65))
def test_all_sites_of_a_grid_see_the_others_alike(sites):
    """Users are dropped around site 0 and then moved, and one policy serves every site. Both rest on this."""
    places, nearby = hexagonal._grid(sites), 0.3 + 0.2j
    seen = abs(places - places[:, :1, None] - nearby).min(axis=2)  # [from site, to site]
    np.testing.assert_allclose([np.roll(row, -site) for site, row in enumerate(seen)], [seen[0]] * sites)


def test_placed_sites_have_the_path_loss_of_their_map():
    scenario = make_scenario(ID, cell=PLACED, users=6, shadowing_db=0.0)
    masts, users = scenario.cell.positions(scenario, Draws(range(200)))
    assert masts.tolist() == [0, 600, 300j]
    metres = abs(users[..., None] - masts)
    gain_db = scenario.cell.mean_gain_db(scenario, Draws(range(200))).reshape(metres.shape)
    np.testing.assert_allclose(gain_db, 142.447 - 6 - 128.1 - 37.6 * np.log10(metres.clip(35) / 1000), atol=0.01)
    assert (metres.argmin(axis=2) == [0, 0, 1, 1, 2, 2]).all()
    reach = metres.min(axis=2).max(axis=0).reshape(3, 2).max(axis=1)
    np.testing.assert_allclose(reach, np.array([300, 600, 300]) / 3**0.5, rtol=0.03)


def test_uneven_sites_get_their_rates_in_every_mode_and_an_empty_place_is_idle():
    place, level = np.array([[0, 2], [2, 1], [1, 0]]), np.array([[3, 3], [2, 1], [3, 2]])
    user, watts = np.array([[0, 0], [3, 2], [5, 4]]), np.array([[0.8, 0], [0.2, 0.05], [0.8, 0.2]])
    scores = np.where(np.arange(3)[:, None] == place[:, None], 0.5, -0.5).reshape(3, -1)
    for mode, action in {
        "allocation": {"user": user, "power": watts},
        "joint": np.hstack([place, level]).ravel(),
        "continuous": np.hstack([scores, np.array([-1, -0.4, 0.1, 1])[level]]).ravel(),
    }.items():
        env, expected = gym.make(ID, action=mode, observation="raw", **UNEVEN), np.zeros(6)
        heard = env.reset(seed=0)[0]["gain"] * watts
        for site, n in itertools.product(range(3), range(2)):
            at = heard[user[site, n], :, n]
            expected[user[site, n]] += 180e3 * np.log2(1 + min(at[site] / (1 + at.sum() - at[site]), 1000))
        np.testing.assert_allclose(env.step(action)[4]["rate"], expected)
    env = gym.make(ID, **UNEVEN)
    env.reset(seed=0)
    assert env.unwrapped.action_masks().reshape(3, 2, 3)[:, 0].tolist() == [[1, 0, 0], [1, 1, 1], [1, 1, 0]]


@pytest.mark.parametrize("action", ["joint", "assignment", "continuous", "allocation"])
def test_a_smaller_site_sees_zeros_in_its_empty_places(action):
    sites = parallel_env(ID, action=action, observation="raw", **UNEVEN)
    seen, whole = sites.reset(seed=1)[0], gym.make(ID, observation="raw", **UNEVEN).reset(seed=1)[0]
    for site, own in enumerate(seen.values()):
        count = np.count_nonzero(site == SERVING)
        assert own["present"].tolist() == [1] * count + [0] * (3 - count)
        np.testing.assert_array_equal(own["gain"][:count], np.roll(whole["gain"][site == SERVING], -site, axis=1))
        assert not own["gain"][count:].any()
        assert not own["weights"][count:].any()
    infos = sites.step({agent: sites.action_space(agent).sample() for agent in sites.agents})[4]
    rates = np.concatenate([info["rate"] for info in infos.values()])
    np.testing.assert_array_equal(rates, sites.central.task.simulator.rate_sum[0])


def test_one_policy_trains_on_uneven_sites():
    envs = OfdmaVecEnv(ID, 2, scope="site", reward="difference", **UNEVEN)
    assert envs.reset().shape == (6, *envs.observation_space.shape)
    infos = envs.step(np.tile([2, 2, 3, 3], (6, 1)))[3]
    assert [info["power"].tolist() for info in infos[:3]] == [[0, 0, 0], [0, 0, 1.6], [0, 0, 0]]


@pytest.mark.parametrize("options", [UNEVEN, {"cell": PLACED, "users": 7, "subchannels": 2, "slots": 5}])
def test_the_slot_optimum_reaches_the_tight_bound_of_a_sum_rate(options):
    result = evaluate("exhaustive-search", ID, [0], alpha=1.0, **options)
    assert (result.bound_kind, result.score) == ("tight", pytest.approx(1, abs=1e-4))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sites": 65}, "sites"),
        ({"users": 6}, "each of the 7 sites needs a user"),
        ({"users_per_site": [2, 2]}, "a number for each of the 7 sites"),
        (UNEVEN | {"users": 7}, "7 users in all"),
        ({"sites": 2, "users_per_site": [0, 2]}, "users_per_site"),
        ({"cell": PLACED | {"site_positions": [[0, 0], [0, 0]]}}, "give a radius"),
        ({"site_power": 0.5}, "must allow one subchannel's power"),
    ],
)
def test_bad_sites_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        make_scenario(ID, **options)


def test_the_map_is_drawn_around_the_sites_wherever_they_are():
    far = PLACED | {"site_positions": [[5e5, 54e5], [5e5 + 500, 54e5]]}
    env = gym.make(ID, cell=far, users=4, render_mode="rgb_array")
    env.reset(seed=0), env.render()
    left, right = env.unwrapped.viewer.renderer.axes["map"].get_xlim()
    assert 5e5 - 500 < left < 5e5 < 5e5 + 500 < right < 5e5 + 1000
