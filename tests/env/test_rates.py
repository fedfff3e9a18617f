"""`slot_rates` and `preview`: what an allocation gives, outside a step."""

import copy

import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence

import mixes
from named import sized
from ofdma_env import InputError, make_scenario, preview, slot_rates
from ofdma_env.config.presets import presets
from ofdma_env.env import OfdmaEnv
from ofdma_env.nr import transport_block_size

SMALL, NETWORK = "OFDMA/DownlinkSmall-v0", "OFDMA/MultiCell-v0"
pytestmark = pytest.mark.filterwarnings("ignore:whatever the policy does")
SHORT = {"users": 3, "subchannels": 4, "slots": 8}
LOSSY = {"snr_gap": 0.5, "self_noise": 0.02, "self_noise_per_watt": 0.3, "efficiency": 0.7, "overhead": 0.05}
REFUSED = {
    **dict.fromkeys(["Downlink-v0", "Uplink-v0"], "several tones"),
    "Deadline-v0": "packets traffic",
    "DiscreteRate-v0": "the staircase link",
    "Goodput-v0": "the goodput link",
    "StaleCqi-v0": "the nr link",
    **dict.fromkeys(["Harq-v0", "Xr-v0", "MultiCellXr-v0"], "the transport-block link"),
}


def by_user(scenario, sent):
    """`share` and `power` `[user, subchannel]`, of the grants that the simulator played."""
    share, power = np.zeros((2, scenario.users, scenario.subchannels))
    for grant in zip(*np.nonzero(sent.power), strict=True):
        share[sent.user[grant], grant[3]], power[sent.user[grant], grant[3]] = sent.share[grant], sent.power[grant]
    return share, power


def check_against_an_episode(scenario):
    layers = 2 if scenario.radio.time_sharing else 1
    env, truth = (
        OfdmaEnv(each, action="allocation", observation="raw", layers=layers)
        for each in (scenario, make_scenario(scenario, csi="perfect"))
    )
    env.reset(seed=0), env.action_space.seed(0)
    seen, slots = truth.reset(seed=0)[0], []
    for _ in range(scenario.slots):
        action = env.action_space.sample()
        if layers == 2:  # two different users
            action["user"][1] = (action["user"][0] + 1) % scenario.users
        rate = env.step(action)[4]["rate"]
        slots.append((seen["gain"], *by_user(scenario, env.task.simulator.last_slot[1]), rate))
        seen = truth.step(action)[0]
    *arrays, rates = map(np.array, zip(*slots, strict=True))
    assert rates.any()
    np.testing.assert_allclose(slot_rates(scenario, *arrays), rates, rtol=1e-9)
    np.testing.assert_allclose(slot_rates(scenario, *(each[0] for each in arrays)), rates[0], rtol=1e-9)
    return arrays, rates


@pytest.mark.parametrize("name", presets())
def test_slot_rates_is_the_step_s_rate_or_refuses_by_name(name):
    scenario = make_scenario(name, **sized(name, SHORT))
    if cause := REFUSED.get(name.removeprefix("OFDMA/")):
        with pytest.raises(InputError, match=f"slot_rates does not cover {cause}"):
            slot_rates(scenario, 0, 0, 0)
        return
    arrays, rates = check_against_an_episode(scenario)
    np.testing.assert_allclose(slot_rates(scenario, *map(torch.tensor, arrays)).numpy(), rates, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        (SMALL, LOSSY | {"max_snr_db": 8}),
        (NETWORK, LOSSY | {"sites": 3, "users": 7, "csi": {"kind": "noisy", "noise_variance": 100}}),
        (NETWORK, {"sites": 2, "link": mixes.OwnLink(), "budget": "total"}),
    ],
)
def test_slot_rates_with_other_parts(name, options):
    check_against_an_episode(make_scenario(name, **SHORT | options))


@pytest.mark.parametrize(("name", "options"), [(SMALL, LOSSY), (NETWORK, {"sites": 2})])
def test_gradients_are_right_and_finite_where_nothing_is_sent(name, options):
    scenario = make_scenario(name, users=3, subchannels=2, **options)
    rng, site = np.random.default_rng(0), (2,) * (name == NETWORK)
    inputs = [
        torch.tensor(rng.uniform(0.1, 1, shape), requires_grad=True) for shape in [(3, *site, 2), *[(4, 3, 2)] * 2]
    ]
    assert torch.autograd.gradcheck(lambda *arrays: slot_rates(scenario, *arrays) / 1e5, inputs)
    share, power = (torch.tensor([[0, 1e-44]] * 3, requires_grad=True) for _ in range(2))
    rates = slot_rates(scenario, inputs[0].detach().numpy(), share, power)
    rates.sum().backward()
    assert rates.dtype == torch.float32
    assert rates.max() < 1e-20
    assert torch.isfinite(torch.stack([share.grad, power.grad])).all()


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ((np.ones((4, 2)), np.ones((4, 2)), np.ones((4, 2))), r"gain must be \[..., user, site, subchannel\]"),
        ((np.ones((4, 2, 2)), np.ones((2, 2)), np.ones((4, 2))), "share must be"),
        ((np.ones((4, 2, 2)), np.ones((4, 2)), -np.ones((4, 2))), "power must be finite and not negative"),
        ((np.full((4, 2, 2), np.nan), np.ones((4, 2)), np.ones((4, 2))), "gain must be finite"),
        ((np.ones((3, 4, 2, 2)), np.ones((5, 4, 2)), np.ones((4, 2))), "do not go together"),
        (("x", 1, 1), "real numbers"),
    ],
)
def test_slot_rates_names_what_is_wrong(arrays, cause):
    with pytest.raises(InputError, match=cause):
        slot_rates(make_scenario(NETWORK, sites=2, users=4, subchannels=2), *arrays)


@pytest.mark.parametrize("action", ["assignment", "joint", "continuous", "allocation"])
@pytest.mark.parametrize("name", ["Ergodic-v0", "DiscreteRate-v0", "Overhead-v0", "MultiCell-v0"])
def test_with_perfect_reports_a_preview_is_the_step_s_rate(name, action):
    env = OfdmaEnv(name, action=action, observation="raw", **sized(f"OFDMA/{name}", SHORT))
    seen = env.reset(seed=0)[0]
    env.action_space.seed(0)
    for _ in range(8):
        chosen = env.action_space.sample()
        promised = [env.preview(chosen), *([preview(env.scenario, seen, chosen)] if action == "allocation" else [])]
        seen, _, _, _, info = env.step(chosen)
        np.testing.assert_allclose(promised, [info["rate"]] * len(promised), rtol=1e-9)


@pytest.mark.parametrize("name", presets())
def test_a_preview_changes_nothing_and_needs_only_the_observation(name):
    frames = {"offered_rate": 4e6, "frame_rate": 1000.0, "ack_delay": 2} if "Xr" in name else {}
    env = OfdmaEnv(name, action="allocation", observation="raw", **sized(name, SHORT), **frames)
    seen, some = env.reset(seed=0)[0], False
    twin = copy.deepcopy(env)
    env.action_space.seed(0)
    for _ in range(8):
        action = env.action_space.sample()
        promised = env.preview(action)
        np.testing.assert_allclose(preview(env.scenario, seen, action), promised)
        step = env.step(action)
        assert data_equivalence(step, twin.step(action), exact=True)
        seen, some = step[0], some or promised.any()
    assert some


def test_a_preview_goes_by_the_report_and_not_by_the_truth():
    env = OfdmaEnv(SMALL, action="allocation", observation="raw", csi={"kind": "noisy", "noise_variance": 50}, **SHORT)
    seen = env.reset(seed=0)[0]
    action = {"user": np.zeros((1, 4), int), "share": np.ones((1, 4)), "power": np.full((1, 4), 0.5)}
    promised = env.preview(action)[0]
    assert promised == pytest.approx(180e3 * np.log2(1 + 0.25 * seen["gain"][0]).sum())  # twice the budget was asked
    assert promised != pytest.approx(env.step(action)[4]["rate"][0], rel=0.01)


def test_a_preview_corrects_a_cqi_for_the_powers_that_it_is_given():
    env = OfdmaEnv(NETWORK, action="allocation", observation="raw", csi="cqi", sites=2, users=2, subchannels=1)
    seen, user = env.reset(seed=0)[0], np.array([[0], [1]])
    as_measured, alone = (env.preview({"user": user, "power": np.array([[0.8], [other]])})[0] for other in (0.8, 0))
    sinr = 0.8 * seen["gain"][0, 0] * np.array([1, 1 + 0.8 * seen["mean_gain"][0, 1]])
    np.testing.assert_allclose([as_measured, alone], 180e3 * np.log2(1 + sinr.clip(max=1000)), rtol=1e-5)
    assert alone > as_measured > 0


def test_a_preview_of_a_block_is_its_size_if_the_report_carries_it():
    env = OfdmaEnv("Harq-v0", action="joint", observation="raw", users=1, cell={"kind": "fixed", "gain_db": 5})
    env.reset(seed=0)
    promised = np.array([env.preview([0] * 12 + [2] * 12 + [mcs])[0] for mcs in range(29)]) * 0.5e-3
    carried = np.flatnonzero(promised)
    assert 0 < carried.size == carried[-1] + 1 < 29
    assert promised[carried].tolist() == [transport_block_size(mcs, 48, 132) for mcs in carried]


def test_preview_refuses_a_scaled_observation():
    for mode, cause in [("flat", "needs a raw observation"), ("dict", "needs physical units")]:
        env = OfdmaEnv(SMALL, action="allocation", observation=mode)
        with pytest.raises(InputError, match=cause):
            preview(SMALL, env.reset(seed=0)[0], env.action_space.sample())


def test_a_preview_does_not_count_the_padding_of_a_failed_block():
    traffic = {"kind": "packets", "offered_rate": 4e5, "packet_bits": 100.0, "deadline": 30}
    env = OfdmaEnv("Harq-v0", action="allocation", observation="raw", users=1, traffic=traffic, ack_delay=1, buffer=40)
    seen = env.reset(seed=0)[0]
    action = {"user": np.zeros((1, 12), int), "share": np.ones((1, 12)), "mcs": np.zeros((1, 12), int)}
    while not seen["retx_bits"].any():
        queued, seen = seen["queue"], env.step(action | {"power": np.full((1, 12), 1e-9)})[0]
    assert env.preview(action | {"power": np.full((1, 12), 3.0)}) * 0.5e-3 == queued < seen["retx_bits"]
