"""The `features` observation and the `loss` reward."""

import gymnasium as gym
import numpy as np
import pytest

from ofdma_env import InputError


def episode(name, seed=0, **options):
    """The scenario, and each slot's observation before it, reward and info, under random actions."""
    env = gym.make(f"OFDMA/{name}", **options)
    env.action_space.seed(0)
    seen, slots = env.reset(seed=seed)[0], []
    for _ in range(env.unwrapped.scenario.slots):
        after, reward, _, _, info = env.step(env.action_space.sample())
        slots.append((seen, reward, info))
        seen = after
    return env.unwrapped.scenario, slots


@pytest.mark.parametrize(("name", "subchannels"), [("Deadline-v0", 16), ("Xr-v0", 8)])
def test_what_is_lost_and_what_is_delivered_add_up_to_the_same_under_any_policy(name, subchannels):
    def lost_and_delivered(action):
        options = {"users": 1, "subchannels": subchannels, "slots": 300}
        scenario, slots = episode(name, observation="raw", reward="loss", action=action, **options)
        lost = sum(-reward * scenario.fair_rate / seen["weights"][0] for seen, reward, _ in slots)
        return lost, sum(info["rate"][0] for _, _, info in slots)

    (lost, delivered), (other_lost, other_delivered) = map(lost_and_delivered, ("assignment", "joint"))
    assert abs(lost - other_lost) > 0.02 * delivered
    assert lost + delivered == pytest.approx(other_lost + other_delivered, rel=1e-9)


def test_with_nothing_sent_every_frame_is_lost_by_the_end():
    env = gym.make("OFDMA/Xr-v0", users=1, slots=10, observation="raw", reward="loss", action="allocation")
    ends = []
    for seed in range(6):
        seen, _ = env.reset(seed=seed)
        idle = {name: 0 * value for name, value in env.action_space.sample().items()}
        for _ in range(10):
            weight, (seen, reward, *_) = seen["weights"][0], env.step(idle)
        scenario = env.unwrapped.scenario
        ends.append((-reward * scenario.fair_rate * scenario.slot_duration / weight, seen["frame_bits"].sum()))
    lost, waiting = np.transpose(ends)
    assert waiting.any()
    np.testing.assert_allclose(lost, waiting)


def test_loss_needs_data_that_expires():
    with pytest.raises(InputError, match="needs packets or frames"):
        gym.make("OFDMA/DownlinkSmall-v0", reward="loss")


@pytest.mark.parametrize("name", ["Deadline-v0", "Xr-v0", "Goodput-v0", "MultiCell-v0"])
def test_features_add_to_the_dict_and_change_nothing_else(name):
    plain, more = (episode(name, slots=20, observation=mode)[1] for mode in ("dict", "features"))
    for (seen, reward, _), (features, same_reward, _) in zip(plain, more, strict=True):
        assert reward == same_reward
        assert set(seen) < set(features)
        for field, value in seen.items():
            np.testing.assert_array_equal(features[field], value)


def test_features_follow_their_definitions():
    scenario, raw = episode("Deadline-v0", slots=40, observation="raw")
    shown = episode("Deadline-v0", slots=40, observation="features")[1][-1][0]
    bits = scenario.link.efficiency * scenario.subchannel_bandwidth * scenario.slot_duration
    band = np.array([bits * np.log2(1 + scenario.nominal_power * seen["gain"]).sum(axis=1) for seen, _, _ in raw])
    last, waiting = raw[-1][0], raw[-1][0]["queue"] > 0
    assert 0 < waiting.sum() < scenario.users
    expected = {
        "band_vs_mean": 4 * np.log(band[-1] / band.mean(axis=0)),
        "band_trend": 8 * np.log(band[-1] / band[-2]),
        "relative_weight": 2 * (np.log(last["weights"]) - np.log(last["weights"]).mean()),
        "waiting": waiting,
        "first_unsent": last["head_bits"] / last["packet_bits"],
    }
    for name, value in expected.items():
        np.testing.assert_allclose(shown[name], np.clip(value, -8, 8), atol=5e-3, err_msg=name)


def test_an_episode_s_features_owe_nothing_to_the_one_before():
    used, fresh = (gym.make("OFDMA/Xr-v0", observation="features", slots=30) for _ in range(2))
    action = used.action_space.sample()
    used.reset(seed=1)
    for _ in range(20):
        used.step(action)
    np.testing.assert_equal(used.reset(seed=2)[0], fresh.reset(seed=2)[0])
    for _ in range(10):
        np.testing.assert_equal(used.step(action)[0], fresh.step(action)[0])
