"""Reports, links, queues, budgets and tones among sites that interfere."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

from ofdma_env import Draws, make_scenario, parallel_env
from ofdma_env.core.channel import Channel
from ofdma_env.env import OfdmaEnv

ID, XR = "OFDMA/MultiCell-v0", "OFDMA/MultiCellXr-v0"
pytestmark = pytest.mark.filterwarnings("ignore:whatever the policy does")
SIZES = {"sites": 3, "users": 6, "subchannels": 4, "slots": 12}
WATTS, SERVING = np.array([0, 0.05, 0.2, 0.8]), np.arange(6) // 2
SMALL_XR = {"users": 5, "subchannels": 3, "slots": 30, "offered_rate": 4e6, "frame_rate": 500.0}


def true_gains(scenario, seed, slots):
    """`[slot, user, site, tone, subchannel]`."""
    channel = Channel(scenario, Draws([seed]))
    return channel.fading.gain(np.array(slots), channel.mean_gain).reshape(len(slots), 6, 3, -1, 4).astype(float)


def per_watt(gain, watts):
    """`[user, tone, subchannel]`."""
    others = sum(watts[site] * gain[:, site] * (site != SERVING)[:, None, None] for site in range(3))
    return gain[range(6), SERVING] / (1 + others)


def some_grants(rng):
    return {"user": 2 * np.arange(3)[:, None] + rng.integers(2, size=(3, 4)), "power": rng.choice(WATTS, (3, 4))}


def by_user(grants, values):
    return np.bincount(grants["user"].ravel(), values.ravel(), 6)


@pytest.mark.parametrize("tones", [1, 3])
@pytest.mark.parametrize(
    "csi",
    ["perfect", "cqi", {"kind": "noisy", "noise_variance": 1e3}, {"kind": "predicted", "pilot_snr_db": 0, "delay": 3}],
)
def test_rates_come_from_the_true_channel_of_each_tone(csi, tones):
    env = OfdmaEnv(ID, action="allocation", csi=csi, tones_per_subchannel=tones, overhead=0.1, **SIZES)
    env.reset(seed=4)
    rng = np.random.default_rng(0)
    for gain in true_gains(env.scenario, 4, range(12)):
        grants = some_grants(rng)
        sinr = per_watt(gain, grants["power"])[grants["user"], :, np.arange(4)] * grants["power"][..., None]
        scheduled = (by_user(grants, grants["power"]) > 0).reshape(3, 2).sum(axis=1)
        bits = np.log2(1 + sinr.clip(max=1000)).sum(axis=2) * (1 - 0.1 * scheduled[:, None])
        np.testing.assert_allclose(env.step(grants)[4]["rate"], 180e3 * by_user(grants, bits), rtol=1e-6)


@pytest.mark.parametrize(("delay", "period"), [(0, 1), (1, 1), (2, 3), (4, 2), (0, 3)])
def test_a_cqi_holds_the_interference_of_the_slot_in_which_it_was_taken(delay, period):
    csi = {"kind": "cqi", "cqi_delay": delay, "cqi_period": period}
    env, rng = OfdmaEnv(ID, action="allocation", observation="raw", csi=csi, **SIZES), np.random.default_rng(1)
    seen, sent, steps = env.reset(seed=2)[0], {}, env.scenario.csi.gains(env.scenario)
    for slot in range(12):
        taken = slot - slot % period - delay
        watts = sent.get(taken if delay else taken - 1, np.full((3, 4), 0.8))
        truth = per_watt(true_gains(env.scenario, 2, [taken])[0], watts)[:, 0]
        np.testing.assert_array_equal(seen["gain"], steps[np.searchsorted(steps, truth, side="right") - 1])
        np.testing.assert_array_equal(seen["measured_power"], watts)
        sent[slot] = (grants := some_grants(rng))["power"]
        seen = env.step(grants)[0]
    mean_db = env.scenario.cell.mean_gain_db(env.scenario, Draws([2])).reshape(6, 3)
    np.testing.assert_allclose(10 * np.log10(seen["mean_gain"]), mean_db)


def test_an_mcs_counts_only_if_the_true_sinr_reaches_it_and_the_environment_picks_the_best():
    staircase = make_scenario(ID, link="nr").link.staircase()
    env, rng = OfdmaEnv(ID, action="allocation", link="nr", **SIZES), np.random.default_rng(0)
    auto = OfdmaEnv(ID, link="nr", **SIZES)
    env.reset(seed=0), auto.reset(seed=0)
    for gain in true_gains(env.scenario, 0, range(12)):
        grants = some_grants(rng) | {"mcs": rng.integers(15, size=(3, 4))}
        sinr = per_watt(gain, grants["power"])[grants["user"], 0, np.arange(4)] * grants["power"]
        bits = staircase.bits[grants["mcs"]] * (sinr >= staircase.thresholds[grants["mcs"]])
        np.testing.assert_allclose(env.step(grants)[4]["rate"], 180e3 * by_user(grants, bits))
        sinr = 0.8 * per_watt(gain, np.full((3, 4), 0.8))[grants["user"], 0, np.arange(4)]
        bits = (staircase.bits * (sinr[..., None] >= staircase.thresholds)).max(axis=2)
        np.testing.assert_allclose(auto.step((grants["user"] % 2).ravel())[4]["rate"], 180e3 * by_user(grants, bits))


def test_a_loud_neighbour_makes_a_transport_block_fail():
    cell = {"kind": "fixed-sites", "sites": 2, "gain_db": [[30, 28], [0, 30]]}
    options = {"cell": cell, "users": 2, "slots": 40, "traffic": "full-buffer", "subchannels": 8, "ack_delay": 1}

    def first_errors(neighbour):
        env = OfdmaEnv(XR, action="allocation", **options)
        env.reset(seed=0)
        grants = {"user": np.repeat([[0], [1]], 8, 1), "power": np.repeat([[12], [neighbour]], 8, 1)}
        infos = [env.step(grants | {"mcs": np.full((2, 8), 24)})[4] for _ in range(40)]
        return sum(info["first_errors"][0] for info in infos) / sum(info["new_blocks"][0] for info in infos)

    assert (first_errors(0.0), first_errors(12.0)) == (0, 1)


def test_a_site_with_nothing_to_send_makes_no_interference():
    traffic = {"kind": "packets", "offered_rate": [2e7, 2e7, 0, 0, 0, 0], "packet_bits": 1.0e2, "buffer": 100}
    env = OfdmaEnv(ID, traffic=traffic, **SIZES)
    env.reset(seed=0)
    info, gain = env.step(np.zeros(12, int))[4], true_gains(env.scenario, 0, [0])[0, 0, 0, 0]
    assert info["power"].tolist() == [3.2, 0, 0, 0, 0, 0]
    assert info["delivered_packets"][0] == 180 * np.log2(1 + (0.8 * gain).clip(max=1000)).sum() // 100


@pytest.mark.parametrize(
    ("options", "asked", "sent"),
    [
        ({"site_power": 1.3}, [0.8, 0.8, 0.2, 0.05], [0.2, 0.8, 0.2, 0.05]),
        ({"budget": "total", "power": 4.0}, [2, 2, 1, 0.3], [1, 1, 1, 0.25]),
    ],
)
def test_a_site_over_its_total_lowers_its_loudest_subchannels(options, asked, sent):
    env = OfdmaEnv(ID, action="allocation", **SIZES | options | {"users": 12})
    env.reset(seed=0)
    user = np.arange(12).reshape(3, 4)
    for first, over in [(asked, True), (sent, False)]:
        info = env.step({"user": user, "power": np.array([first, sent, [0] * 4])})[4]
        assert (info["power"].tolist(), info["over_budget"]) == ([*sent, *sent, 0, 0, 0, 0], over)


def test_each_site_has_its_own_store_of_energy():
    env = OfdmaEnv(ID, action="joint", observation="raw", budget="average-total", power=4.0, **SIZES)
    env.reset(seed=0)
    action = np.hstack([np.zeros((3, 4), int), np.repeat([[3], [2], [0]], 4, axis=1)]).ravel()
    steps = [env.step(action) for _ in range(12)]
    assert [step[4]["power"][::2].tolist() for step in steps] == [[8, 4, 0]] * 6 + [[0, 4, 0]] * 6
    np.testing.assert_allclose(steps[2][0]["energy"], [0.024, 0.036, 0.048])


def test_a_site_is_told_nothing_of_the_true_channel():
    env = parallel_env(ID, observation="raw", csi={"kind": "noisy", "noise_variance": 1e3}, **SIZES)
    before = env.reset(seed=0)[0]["site_0"]
    after = env.step(dict.fromkeys(env.agents, np.repeat([0, 3], 4)))[0]["site_0"]
    np.testing.assert_allclose(after["served_signal"][0], 0.8 * before["gain"][0, 0])
    np.testing.assert_allclose(after["interference"], 0.8 * before["gain"][:, 1:].sum(axis=1))


@pytest.mark.parametrize("action", ["joint", "allocation"])
def test_xr_at_each_site_is_the_central_episode(action):
    parallel_api_test(parallel_env(XR, action=action, **SMALL_XR))
    sites = parallel_env(XR, action=action, observation="raw", **SMALL_XR)
    central = gym.make(XR, action=action, observation="raw", **SMALL_XR)
    seen, whole, total = sites.reset(seed=3)[0], central.reset(seed=3)[0], 0
    sites.action_space("site_0").seed(0)
    while sites.agents:
        for name in ("gain", "queue", "unsent_bits", "harq_ack", "retx_bits"):
            np.testing.assert_array_equal(np.concatenate([own[name] for own in seen.values()])[:5], whole[name])
        np.testing.assert_array_equal(seen["site_1"]["mean_gain"], np.roll(whole["mean_gain"][2:4], -1, axis=1))
        np.testing.assert_array_equal(seen["site_1"]["measured_power"], whole["measured_power"][[1]])
        own = [sites.action_space("site_0").sample() for _ in range(3)]
        seen, _, _, _, infos = sites.step(dict(zip(sites.agents, own, strict=True)))
        if action == "allocation":
            joined = {name: np.array([each[name] for each in own]) for name in own[0]}
            joined["power"][2] *= joined["user"][2] == 0
            joined["user"] = (joined["user"] + np.array([[0], [2], [4]])).clip(max=4)
        whole, _, _, _, info = central.step(joined if action == "allocation" else np.concatenate(own))
        np.testing.assert_array_equal(np.concatenate([each["rate"] for each in infos.values()]), info["rate"])
        total += info["rate"].sum()
    assert total > 0


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (ID, SIZES | {"link": "nr", "csi": "cqi", "tones_per_subchannel": 2}),
        (ID, SIZES | {"overhead": 0.1, "users": 5}),
        (ID, SIZES | {"traffic": {"kind": "packets", "offered_rate": 1e6, "packet_bits": 300.0}}),
        (XR, SMALL_XR),
    ],
)
def test_credit_and_the_difference_reward_are_what_silence_loses(name, options):
    sites = parallel_env(name, action="allocation", reward="difference", credit=True, **options)
    sites.reset(seed=0)
    central, credits = sites.central, []
    central.action_space.seed(0)
    for _ in range(10):
        grants = central.action_space.sample()

        def reward(silent, grants=grants):
            twin, power = copy.deepcopy(central), grants["power"].copy()
            twin.task.credit, power[silent] = False, 0
            return twin.step(grants | {"power": power})[1]

        whole, without_site = reward(slice(0)), reward(1)
        without_grant = [reward((2, n)) for n in range(3)]
        own = grants | {"user": grants["user"] - central.scenario.radio.first[:-1, None]}
        step = sites.step({f"site_{site}": {key: own[key][site] for key in own} for site in range(3)})
        assert step[1]["site_1"] == pytest.approx(3 * (whole - without_site), abs=1e-9)
        np.testing.assert_allclose(step[4]["site_2"]["credit"][:3], whole - np.array(without_grant), atol=1e-9)
        credits.append([step[1]["site_1"], step[4]["site_2"]["credit"].any()])
    assert np.any(credits, axis=0).all()


def test_interference_divides_a_report_and_its_error_variance_alike():
    env = gym.make("OFDMA/MultiCell-v0", observation="raw", csi="pilot", pilot_snr_db=10, slots=5)
    seen, scenario = env.reset(seed=0)[0], env.unwrapped.scenario
    power = np.random.default_rng(0).uniform(0, scenario.nominal_power, (scenario.sites, scenario.subchannels))
    cell, own = scenario.radio.as_one_cell(seen, power), (np.arange(28), np.arange(28) // 4)
    noise = 1 + (seen["gain"] * power).sum(axis=1) - (seen["gain"] * power)[own]
    np.testing.assert_allclose(cell["gain"], seen["gain"][own] / noise, rtol=1e-5)
    np.testing.assert_allclose(cell["error_variance"], seen["error_variance"][own] / noise, rtol=1e-5)
