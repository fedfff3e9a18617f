"""Several sites: the physics, the grid, and what is refused."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0
from scipy.stats import ks_2samp

from ofdma_env import Draws, InputError, make_scenario

ID = "OFDMA/MultiCell-v0"
WATTS = np.array([0, 0.05, 0.2, 0.8])


def random_grants(scenario, rng):
    own, shape = scenario.users // scenario.sites, (scenario.sites, scenario.subchannels)
    user = own * np.arange(scenario.sites)[:, None] + rng.integers(own, size=shape)
    return {"user": user, "power": rng.choice(WATTS, shape)}


def written_out(gain, grants, gap=1.0):
    rate = np.zeros(len(gain))
    for site, n in np.ndindex(grants["user"].shape):
        user, power = grants["user"][site, n], grants["power"][:, n]
        others = sum(power[other] * gain[user, other, n] for other in range(len(power)) if other != site)
        rate[user] += 180e3 * np.log2(1 + min(gap * power[site] * gain[user, site, n] / (1 + others), 1000))
    return rate


@given(st.sampled_from([1, 3, 7, 19]), st.integers(1, 3), st.sampled_from([1.0, 0.3]), st.integers(0, 999))
def test_rates_and_credit_follow_from_the_sinr(sites, own, gap, seed):
    sizes = {"sites": sites, "users": sites * own, "subchannels": 2, "snr_gap": gap}
    env = gym.make(ID, action="allocation", observation="raw", reward="marginal", credit=True, **sizes)
    scenario, rng = env.unwrapped.scenario, np.random.default_rng(seed)
    seen = env.reset(seed=seed)[0]
    for _ in range(2):
        grants, gain, worth = random_grants(scenario, rng), seen["gain"], seen["weights"] / scenario.users
        seen, reward, _, _, info = env.step(grants)
        np.testing.assert_allclose(info["rate"], written_out(gain, grants, gap), rtol=1e-9)
        site, n = rng.integers(sites), rng.integers(2)
        grants["power"][site, n] = 0
        without = worth @ written_out(gain, grants, gap) / scenario.fair_rate
        assert info["credit"][site, n] == pytest.approx(reward - without, abs=1e-9)


def test_every_mode_gives_the_same_grants():
    place, level = np.random.default_rng(0).integers(4, size=(2, 7, 8))
    scores = np.where(np.arange(4)[:, None] == place[:, None], 0.5, -0.5)
    actions = {
        "allocation": {"user": 4 * np.arange(7)[:, None] + place, "power": WATTS[level]},
        "joint": np.hstack([place, level]).ravel(),
        "continuous": np.hstack([scores.reshape(7, -1), np.array([-1, -0.4, 0.1, 1])[level]]).ravel(),
        "assignment": place.ravel(),
    }
    for mode, action in actions.items():
        env = gym.make(ID, action=mode, observation="raw")
        grants = actions["allocation"] | ({"power": np.full((7, 8), 0.8)} if mode == "assignment" else {})
        np.testing.assert_allclose(written_out(env.reset(seed=1)[0]["gain"], grants), env.step(action)[4]["rate"])


def test_power_is_rounded_down_to_a_level_and_users_stay_with_their_site():
    env = gym.make(ID, action="allocation", sites=3, users=3, subchannels=1)
    env.reset(seed=0)
    user = np.arange(3)[:, None]
    for asked, sent, flags in [
        ([0.8, 0.2, 0], [0.8, 0.2, 0], (False, False)),
        ([0.79, 0.04, 0.05], [0.2, 0, 0.05], (True, False)),
        ([9, 0, 0], [0.8, 0, 0], (True, True)),
    ]:
        info = env.step({"user": user, "power": np.array(asked, np.float32)[:, None]})[4]
        assert (info["power"].tolist(), (info["off_level"], info["over_budget"])) == (sent, flags)
    with pytest.raises(InputError, match="site 1 serve user 0 on subchannel 0, and its users are 1 to 1"):
        env.step({"user": 0 * user, "power": np.full((3, 1), 0.8)})


@pytest.mark.parametrize("apart", [{"sites": 1}, {"sites": 7, "site_distance": 1e7, "radius": 250}])
def test_one_site_and_distant_sites_give_the_single_cell_s_rates(apart, tmp_path):
    env = gym.make(ID, action="allocation", observation="raw", slots=5, **apart)
    scenario, rng = env.unwrapped.scenario, np.random.default_rng(0)
    seen, grants = [env.reset(seed=2)[0]], [random_grants(scenario, rng) for _ in range(5)]
    steps = [env.step(each) for each in grants]
    gains = np.array([each["gain"] for each in seen + [step[0] for step in steps[:-1]]])
    for site in range(scenario.sites):
        own = slice(4 * site, 4 * site + 4)
        np.save(tmp_path / f"{site}.npy", gains[:, own, site])
        trace = {"kind": "trace", "path": tmp_path / f"{site}.npy", "axes": "slot user subchannel", "unit": "gain"}
        cell = gym.make("OFDMA/DownlinkSmall-v0", fading=trace, slots=5, power=6.4, max_snr_db=30, action="allocation")
        cell.reset(seed=0)
        for each, step in zip(grants, steps, strict=True):
            alone = {"user": each["user"][[site]] % 4, "power": each["power"][[site]], "share": np.ones((1, 8))}
            np.testing.assert_allclose(step[4]["rate"][own], cell.step(alone)[4]["rate"], rtol=1e-6)


def mean_gains_db(drops, **options):
    scenario = make_scenario(ID, **options)
    return scenario.cell.mean_gain_db(scenario, Draws(range(drops))).reshape(drops, scenario.sites, 4, scenario.sites)


@pytest.mark.parametrize(("sites", "step"), [(3, (1, 1)), (7, (2, 1)), (19, (3, 2))])
def test_every_site_has_the_sinr_law_of_users_dropped_anywhere_on_the_wrapped_grid(sites, step):
    """The reference drops users over a whole period of an endless grid, and lets each pick its strongest site."""
    rng, turn = np.random.default_rng(0), np.exp(1j * np.pi / 3)
    period = 500 * (step[0] + step[1] * turn)
    masts = make_scenario(ID, sites=sites).cell.positions(make_scenario(ID, sites=sites), Draws([0]))[0]
    copies = np.array([period * (a + b * turn) for a, b in itertools.product(range(-1, 3), repeat=2)])
    users = period * (rng.random(4000) + rng.random(4000) * turn)
    metres = abs(users[:, None, None] - masts[:, None] - copies).min(axis=2).clip(35)
    shadow = 8 * 0.5**0.5 * (rng.normal(size=(4000, 1)) + rng.normal(size=metres.shape))
    reference = 142.45 - 6 - 128.1 - 37.6 * np.log10(metres / 1000) + shadow

    def sinr(gain_db):
        watts = 0.8 * 10 ** (gain_db / 10)
        return watts.max(axis=-1) / (1 + watts.sum(axis=-1) - watts.max(axis=-1))

    ours = mean_gains_db(400, sites=sites)
    assert (ours.argmax(axis=-1) == np.arange(sites)[:, None]).all()
    for site in range(sites):
        assert ks_2samp(sinr(ours[:, site]).ravel(), sinr(reference)).statistic < 0.06
    assert ks_2samp(ours.max(axis=-1).ravel(), reference.max(axis=-1)).statistic < 0.04


def test_the_map_agrees_with_the_gains():
    scenario = make_scenario(ID, shadowing_db=0.0)
    masts, users = scenario.cell.positions(scenario, Draws(range(20)))
    metres = abs(users - np.repeat(masts, 4)).clip(35)
    expected = 142.447 - 6 - 128.1 - 37.6 * np.log10(metres / 1000)
    np.testing.assert_allclose(mean_gains_db(20, shadowing_db=0.0).max(axis=-1).reshape(20, 28), expected, atol=0.01)


def test_every_link_fades_on_its_own_with_the_stated_correlation():
    envs = gym.make_vec(ID, 200, observation="raw", cell={"kind": "fixed-sites", "sites": 3}, users=3, subchannels=1)
    now = envs.reset(seed=0)[0]["gain"].reshape(200, 9)
    later = [envs.step(np.zeros((200, 3), int))[0]["gain"].reshape(200, 9) for _ in range(3)][-1]
    assert now.mean() == pytest.approx(1, abs=0.08)
    assert np.corrcoef(now.ravel(), later.ravel())[0, 1] == pytest.approx(j0(2 * np.pi * 55 * 3e-3) ** 2, abs=0.06)
    assert abs(np.corrcoef(now.T) - np.eye(9)).max() < 0.3


def test_a_site_keeps_its_number_of_users():
    assert [make_scenario(ID, sites=sites).users for sites in (1, 3, 19)] == [4, 12, 76]
    assert make_scenario(make_scenario(ID, users=14), sites=3).users == 6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": "per-user"}, "means an uplink"),
        ({"power_levels": [0.5, 1]}, "rise from 0 to 1"),
        ({"radius": 400}, "at most site_distance"),
        ({"backhaul_delay": 0}, "backhaul_delay"),
        ({"users": 4095, "subchannels": 512}, "users x sites x tones is 14,676,480, above the limit"),
        ({"action": "allocation", "layers": 2}, "takes no layers"),
        ({"cell": {"kind": "fixed-sites", "sites": 2, "gain_db": [[9, 0], [9, 0]]}, "users": 2}, "strongest is site 0"),
    ],
)
def test_what_is_not_supported_is_refused_with_the_reason(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(ID, **options)


def test_a_frame_shows_the_map_the_served_users_and_the_powers():
    env = gym.make(ID, action="allocation", render_mode="rgb_array", sites=3)
    env.reset(seed=0)
    blank, grants = env.render(), random_grants(env.unwrapped.scenario, np.random.default_rng(0))
    info = env.step(grants)[4]
    assert (env.render() != blank).any()
    drawn = env.unwrapped.viewer.renderer
    np.testing.assert_array_equal(WATTS[drawn.power.get_array()], grants["power"])
    np.testing.assert_array_equal(np.array(drawn.links.get_linewidth()) > 0, info["power"] > 0)
    for where, label in drawn.served.items():
        assert label.get_text() == (str(grants["user"][where]) if grants["power"][where] else "")


def test_what_is_made_for_one_cell_says_so(ofdma, tmp_path):
    from stable_baselines3 import PPO

    from ofdma_agents import EquivariantPolicy
    from ofdma_baselines import WeightAction
    from ofdma_env import SequentialAction

    for make in (WeightAction, SequentialAction, lambda env: PPO(EquivariantPolicy, env)):
        with pytest.raises(InputError, match="for one cell"):
            make(gym.make(ID, observation="dict"))
    assert "needs one cell" in ofdma("train", "--scenario", ID, "--agent", "ppo-mlp", "--out", tmp_path).err


def test_a_trace_with_a_site_axis_brings_its_own_network(tmp_path, ofdma):
    rng = np.random.default_rng(0)
    gains = (rng.exponential(size=(9, 4, 2, 3)) * np.array([[90, 3], [70, 5], [2, 60], [4, 80]])[..., None]).astype(
        "f4"
    )
    np.save(path := tmp_path / "gains.npy", gains.transpose(2, 0, 3, 1))
    trace = {"kind": "trace", "path": path, "axes": "site slot subchannel user", "unit": "gain"}
    env = gym.make(ID, fading=trace, slots=9, backhaul_delay=2, action="allocation", observation="raw")
    scenario, seen = env.unwrapped.scenario, env.reset(seed=0)[0]
    assert (scenario.sites, scenario.users, scenario.subchannels, scenario.cell.backhaul_delay) == (2, 4, 3, 2)
    for gain in gains:
        np.testing.assert_array_equal(seen["gain"], gain)
        seen, _, _, _, info = env.step(grants := random_grants(scenario, rng))
        np.testing.assert_allclose(info["rate"], written_out(gain.astype(float), grants))

    how = ["--scenario", ID, "--set", "axes=site,slot,subchannel,user", "--set", "unit=gain"]
    assert "4 users, 2 sites, 3 subchannels" in ofdma("trace", path, *how, "--out", tmp_path / "net.toml").out
    (row,) = ofdma("evaluate", "exhaustive-search", "--scenario", tmp_path / "net.toml", "--json").json()["results"]
    assert (row["bound_kind"], row["score"] > 0.9) == ("tight", True)
    assert (
        ofdma(
            "render", "full-power", "--scenario", tmp_path / "net.toml", "--frames", 1, "--out", tmp_path / "a.gif"
        ).code
        == 0
    )

    np.save(other := tmp_path / "other.npy", gains[:, ::-1].transpose(2, 0, 3, 1))
    for name, options, cause in [
        (ID, {"fading": trace | {"path": other}}, "user 0 belongs to site 0; but its strongest is site 1"),
        (ID, {"fading": trace, "sites": 4}, "sites is 4, but the trace"),
        ("OFDMA/DownlinkSmall-v0", {"fading": trace}, "needs a network"),
    ]:
        with pytest.raises(InputError, match=cause):
            make_scenario(name, slots=9, **options)
    assert make_scenario(ID, fading=trace | {"path": other}, serving="by-number", slots=9).sites == 2
