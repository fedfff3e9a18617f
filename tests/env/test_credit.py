"""`info["credit"]` is what the marginal reward loses when the slot is played again with one subchannel idle."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

from named import ONE_CELL
from ofdma_agents import OfdmaVecEnv
from ofdma_env import InputError
from ofdma_env.env import OfdmaEnv
from ofdma_env.spaces.grants import AllocationDecoder

USERS, SUBCHANNELS = 3, 5
SHORT = {"users": USERS, "subchannels": SUBCHANNELS, "slots": 6}
# Small packets, so that one subchannel often decides how many are completed.
PACKETS = {"kind": "packets", "offered_rate": 1e6, "packet_bits": 300.0, "buffer": 12}
FRAMES = {"offered_rate": 8e6, "frame_rate": 2000.0, "delay_budget": 2e-3, "ack_delay": 2}


def idle_action(mode, action, n):
    """The same action with subchannel n idle."""
    action = copy.deepcopy(action)
    if mode == "joint":
        action[n] = USERS
    elif mode == "continuous":
        action[USERS * SUBCHANNELS + n] = -1
    else:
        action["power"][:, n] = 0
    return action


def as_grants(env, action):
    """A copy of the env that takes exact grants, and the grants that the action asks for."""
    twin = copy.deepcopy(env)
    grants = {name: value[0, 0].copy() for name, value in twin.task.decode(action)[0]._asdict().items()}
    twin.task.decoder = AllocationDecoder(twin.task.simulator, (), 1)
    return twin, {name: grants[name] for name in twin.task.decoder.keys}


def reward_without(env, mode, action, n):
    has_mcs = env.scenario.link.has_mcs
    if mode != "assignment" and not (mode == "continuous" and has_mcs):
        return copy.deepcopy(env).step(idle_action(mode, action, n))[1]
    twin, grants = as_grants(env, action)
    idle = idle_action("allocation", grants, n)
    group = (grants["user"] == grants["user"][0, n]) | (not env.scenario.budget.per_user)
    if not has_mcs and idle["power"][group].any():
        idle["power"][group] *= grants["power"][group].sum() / idle["power"][group].sum()
    return twin.step(idle)[1]


def check_an_episode(name, mode, seed, **options):
    layers = 3 if mode == "allocation" else 1
    env = OfdmaEnv(name, action=mode, layers=layers, reward="marginal", credit=True, **SHORT, **options)
    rng, credits = np.random.default_rng(seed), []
    env.reset(seed=seed), env.action_space.seed(seed)
    for slot in range(6):
        action = env.action_space.sample()
        if mode == "allocation":  # in turn within the budget and over it, and with some grants idle
            action["power"] *= (rng.random((3, SUBCHANNELS)) < 0.7) * (0.5 if slot % 2 else 0.02)
            action["share"] *= rng.random((3, SUBCHANNELS)) < 0.8
        without = np.array([reward_without(env, mode, action, n) for n in range(SUBCHANNELS)])
        _, reward, _, _, info = env.step(action)
        np.testing.assert_allclose(info["credit"], reward - without, rtol=1e-9, atol=1e-11)
        credits.append(info["credit"])
    return np.array(credits)


@pytest.mark.parametrize("mode", ["assignment", "joint", "continuous", "allocation"])
@pytest.mark.parametrize("name", ONE_CELL)
def test_credit_on_every_scenario(name, mode):
    options = {"traffic": PACKETS} if "Deadline" in name else FRAMES if "Xr" in name else {}
    assert check_an_episode(name, mode, 0, **options).any()


@given(
    mode=st.sampled_from(["assignment", "joint", "continuous", "allocation"]),
    budget=st.sampled_from(["total", "per-user", "average-total", "average-per-user"]),
    link=st.sampled_from(["shannon", "nr", "goodput"]),
    overhead=st.sampled_from([0.0, 0.1, 0.4]),
    traffic=st.sampled_from(["full-buffer", PACKETS]),
    seed=st.integers(0, 99),
)
def test_credit_on_any_mix_of_parts(mode, seed, **parts):
    check_an_episode("OFDMA/DownlinkSmall-v0", mode, seed, **parts)


@given(
    mode=st.sampled_from(["assignment", "joint", "continuous", "allocation"]),
    link=st.sampled_from(["transport-block", "shannon"]),
    seed=st.integers(0, 99),
)
@settings(max_examples=16)
def test_credit_on_frames_and_files(mode, link, seed):
    traffic = {"kind": "flows", "source": ["xr", "ftp", "full-buffer"], "file_bits": 900.0, "frame_rate": 2000.0}
    link = {"kind": link, "ack_delay": 1} if link == "transport-block" else link
    check_an_episode("OFDMA/Harq-v0", mode, seed, link=link, csi="cqi", traffic=traffic, offered_rate=2e6)


def test_credit_changes_nothing_else_and_is_of_the_marginal_reward_whatever_the_reward():
    name, action = "OFDMA/Overhead-v0", [0, 0, 1, 2, 1, 4, 4, 3, 2, 2]
    steps = []
    for options in ({}, {"credit": True}, {"credit": True, "reward": "marginal"}):
        env = gym.make(name, action="joint", **SHORT, **options)
        env.reset(seed=0)
        steps.append(env.step(action))
    np.testing.assert_array_equal(steps[1][4].pop("credit"), steps[2][4]["credit"])
    assert data_equivalence(steps[0], steps[1], exact=True)
    with pytest.raises(InputError, match="credit must be True or False"):
        gym.make(name, credit="no")


@pytest.mark.parametrize("options", [{}, {"traffic": PACKETS}])
def test_every_vector_environment_gives_the_single_environments_credit(options):
    name, options = "OFDMA/Overhead-v0", SHORT | options | {"credit": True}
    singles, threaded = gym.make_vec(name, 3, "sync", **options), gym.make_vec(name, 3, threads=2, **options)
    sb3 = OfdmaVecEnv(name, 3, **options)
    singles.reset(seed=3), threaded.reset(seed=3), sb3.seed(3), sb3.reset()
    for actions in np.random.default_rng(0).integers(USERS, size=(3, 3, SUBCHANNELS)):
        expected = singles.step(actions)[4]["credit"]
        np.testing.assert_array_equal(threaded.step(actions)[4]["credit"], expected)
        np.testing.assert_array_equal([info["credit"] for info in sb3.step(actions)[3]], expected)
    assert expected.any()
    threaded.close()
