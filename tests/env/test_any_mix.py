"""Any valid mix of parts, with extreme but physical values and arbitrary actions.

OFDMA_MIXES=10000 pytest tests/env/test_any_mix.py takes about 45 minutes, and --hypothesis-show-statistics counts its
parts.
"""

import inspect
import os
import re

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import Phase, event, given, settings
from hypothesis import strategies as st

import mixes
from ofdma_baselines import hindsight_bound, policy_names
from ofdma_bench import evaluate
from ofdma_env.config.scenario import FAMILIES

MIXES = int(os.environ.get("OFDMA_MIXES", 60))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recordings")


def test_the_mixes_name_every_kind_of_part():
    shipped = {kind for family in FAMILIES.values() for kind, cls in family.variants.items() if mixes.is_shipped(cls)}
    assert shipped - set(re.findall(r'"([\w-]+)"', inspect.getsource(mixes))) == set()
    assert len(shipped) > 20


def arbitrary(space, rng):
    """A sample, or one with its entries at their limits."""
    if isinstance(space, gym.spaces.Dict):
        return {name: arbitrary(each, rng) for name, each in space.items()}
    is_box = isinstance(space, gym.spaces.Box)
    ends = (space.low, space.high) if is_box else (space.start, space.start + space.nvec - 1)
    return [space.sample(), space.sample(), *ends, np.where(rng.random(space.shape) < 0.5, *ends)][rng.integers(5)]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=MIXES, phases=[Phase.generate])
@given(
    st.data(),
    st.sampled_from(["assignment", "joint", "continuous", "allocation"]),
    st.sampled_from(["flat", "dict", "raw"]),
    st.integers(0, 2**64 - 1),
)
def test_arbitrary_actions(folder, data, action, observation, seed):
    scenario = data.draw(mixes.scenarios(folder))
    for family, part in scenario.parts().items():
        event(f"{family}: {part.kind}")
    layers = 1 + seed % 3 if action == "allocation" and not scenario.cell.network else 1
    env = gym.make(
        "OFDMA/Custom-v0", scenario=scenario, action=action, observation=observation, layers=layers
    ).unwrapped
    env.action_space.seed(seed)
    assert env.reset(seed=seed)[0] in env.observation_space
    rng = np.random.default_rng(seed)
    seen, rewards, _, _, infos = zip(
        *(env.step(arbitrary(env.action_space, rng)) for _ in range(scenario.slots)), strict=True
    )
    assert all(each in env.observation_space for each in seen)
    assert all(np.isfinite(value).all() and np.all(value >= 0) for info in infos for value in info.values())

    spent = np.array([info["power"] for info in infos])
    spent = spent if scenario.budget.per_user else spent @ scenario.radio.members.T
    limit = np.array(scenario.budget.power)
    if scenario.budget.kind == "power-levels":  # that power is for each subchannel
        limit = min(limit * scenario.subchannels, scenario.budget.site_power or np.inf)
    assert np.all((spent.mean(axis=0) if scenario.budget.average else spent) <= limit * (1 + 1e-9))

    objective, rates = scenario.objective.build(scenario), np.mean([info["rate"] for info in infos], axis=0)
    first, last = (env.task.reward.scale * objective.utility(each) for each in (0 * rates, rates))
    assert sum(rewards) == pytest.approx(last - first, rel=1e-9, abs=1e-12 * abs(first))
    assert objective.equivalent_rate(rates) <= hindsight_bound(scenario, seed, 1e-2).rate < np.inf


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=MIXES // 5, phases=[Phase.generate])
@given(st.data(), st.integers(0, 1000))
def test_fitting_baselines(folder, data, seed):
    scenario = data.draw(mixes.scenarios(folder))
    names = policy_names(scenario)
    for name in np.random.default_rng(seed).permutation(names)[:3].tolist():
        assert 0 <= evaluate(name, scenario, [seed]).score <= 1, name
