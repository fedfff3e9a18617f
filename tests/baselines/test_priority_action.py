import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import mixes
from ofdma_agents import OfdmaVecEnv
from ofdma_baselines import PriorityAction
from ofdma_bench import evaluate
from ofdma_env import InputError, make_scenario, preview

IDS = ["Deadline-v0", "Xr-v0", "Harq-v0", "StaleCqi-v0", "UplinkSmall-v0", "MultiCell-v0", "MultiCellXr-v0"]


def made(name, observation="raw", **options):
    return PriorityAction(gym.make(f"OFDMA/{name}", observation=observation, **options))


def constant(env, **numbers):
    """An action in which the named numbers have a value for all users, or one for each."""
    action = np.zeros((env.unwrapped.scenario.users, len(env.numbers)))
    for name, value in numbers.items():
        action[:, env.numbers.index(name.replace("_", " "))] = value
    return action.ravel()


def totals(env, action, name="rate"):
    env.reset(seed=0)
    return sum(env.step(action)[4][name] for _ in range(env.unwrapped.scenario.slots))


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("DownlinkSmall-v0", ["bit"]),
        ("StaleCqi-v0", ["bit", "mcs"]),
        ("Deadline-v0", ["bit", "completion", "later bit", "later completion"]),
        ("Harq-v0", ["bit", "failed bit", "retry size", "mcs"]),
    ],
)
def test_a_scenario_has_the_numbers_that_act_on_it(name, numbers):
    assert made(name).numbers == numbers


def test_with_full_buffers_it_finds_the_best_assignment_at_even_power():
    env = made("DownlinkSmall-v0", users=3, subchannels=4, slots=30)
    scenario, rng = env.unwrapped.scenario, np.random.default_rng(0)
    seen, _ = env.reset(seed=1)
    for _ in range(10):
        action = rng.normal(size=3)
        bids, even = seen["weights"] * np.exp(action), np.full(4, scenario.nominal_power)
        best = max(
            bids @ preview(scenario, seen, {"user": np.array([users]), "share": np.ones((1, 4)), "power": even[None]})
            for users in itertools.product(range(3), repeat=4)
        )
        seen, _, _, _, info = env.step(action)
        assert bids @ info["rate"] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", IDS)
def test_a_higher_priority_gets_more(name):
    env = made(name, slots=60)
    favoured = np.arange(env.unwrapped.scenario.users) % 2 == 0
    high, low = (totals(env, constant(env, bit=sign * (4 * favoured - 2))) for sign in (1, -1))
    assert high[favoured].sum() > low[favoured].sum()
    assert high[~favoured].sum() < low[~favoured].sum()


def test_a_bolder_mcs_fails_more_blocks():
    env = made("Harq-v0", "features", slots=200)
    nacks = []
    for offset in (-2, 0, 2):
        env.reset(seed=0)
        nacks.append([env.step(constant(env, mcs=offset))[0] for _ in range(150)][-1]["nack_share"].mean())
    assert nacks[0] < nacks[1] < nacks[2]


@pytest.mark.parametrize("name", IDS)
def test_a_batch_plays_as_single_environments_do(name):
    options = {"observation": "features", "reward": "marginal", "slots": 25}
    batch, singles = OfdmaVecEnv(name, 2, priorities=True, **options), [made(name, **options) for _ in range(2)]
    batch.seed(5)
    batch.reset()
    for place, env in enumerate(singles):
        env.reset(seed=5 + place)
    for actions in np.random.default_rng(0).normal(size=(24, 2, *batch.action_space.shape)).astype(np.float32):
        seen, rewards, _, _ = batch.step(actions)
        for place, env in enumerate(singles):
            alone, reward, *_ = env.step(actions[place])
            assert reward == pytest.approx(rewards[place], rel=1e-5)
            for field, value in alone.items():
                np.testing.assert_allclose(seen[field][place], value, rtol=1e-4, atol=1e-5, err_msg=field)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recordings")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=60, phases=[Phase.generate])
@given(st.data(), st.integers(0, 2**32))
def test_any_mix_of_parts_takes_priorities_and_shows_features(folder, data, seed):
    scenario = data.draw(mixes.scenarios(folder))
    reward = "marginal" if scenario.traffic.lifetimes(scenario) is None else "loss"
    env = made("Custom-v0", "features", scenario=scenario, reward=reward)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(min(scenario.slots, 12)):
        seen, reward, *_ = env.step(env.action_space.sample())
        assert seen in env.observation_space
        assert np.isfinite(reward)


def test_a_result_names_it_as_a_help():
    def zeros(_):
        return np.zeros(32)

    result = evaluate(zeros, "Deadline-v0", [0], wrap=PriorityAction, slots=100)
    assert (result.helps, result.wrappers) == (("priority-action",), ("PriorityAction",))
    assert result.score > evaluate("random", "Deadline-v0", [0], slots=100).score + 0.1
    assert evaluate(zeros, "Deadline-v0", [0], wrap=PriorityAction, observation="features", slots=100).helps == (
        "priority-action",
        "engineered features",
    )


def test_bad_input_is_named():
    env = made("Deadline-v0")
    env.reset(seed=0)
    with pytest.raises(InputError, match="shape"):
        env.step(np.zeros(8))
    with pytest.raises(InputError, match="the action"):
        env.step(np.full(32, np.nan))
    with pytest.raises(InputError, match="leave out action and scope"):
        OfdmaVecEnv(make_scenario("MultiCell-v0"), 2, priorities=True, scope="site")
    with pytest.raises(InputError, match="single OFDMA environment"):
        PriorityAction(gym.make("CartPole-v1"))
