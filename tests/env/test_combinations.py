"""Every pair of variants from two families of parts plays, or is one of the few that have no meaning or no bound."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import iterate

import combinations
import mixes
from ofdma_baselines import hindsight_bound
from ofdma_env import InputError
from ofdma_env.config.scenario import FAMILIES

OWN = {family: {part.kind: {}} for family, part in mixes.OWN_PARTS.items()}
OPTIONS = {family: kinds | OWN.get(family, {}) for family, kinds in combinations.OPTIONS.items()}
PAIRS = combinations.pairs(OPTIONS)
MODES = ["assignment", "joint", "continuous", "allocation"]


def cause_of_refusal(parts):
    if parts.get("cell") in ("hexagonal", "fixed-sites", "placed-sites") and "per-user" in parts.get("budget", ""):
        return "No bound is known for users who disturb each other"
    if parts.get("csi") == "subband-cqi" and parts.get("link", "transport-block") != "transport-block":
        return "rates a transport block"
    if parts.get("csi") in ("pilot", "predicted") and parts.get("fading", "delay-line") != "delay-line":
        return "needs the statistics of delay-line fading"
    return None


def test_the_pairs_have_every_kind_of_part():
    for family, part in FAMILIES.items():
        assert {kind for kind, cls in part.variants.items() if mixes.is_shipped(cls)} == {*combinations.OPTIONS[family]}


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:a bound is valid")
@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: "+".join("=".join(each) for each in pair))
def test_a_pair_plays_inside_its_bound_alone_and_in_a_batch(pair, tmp_path):
    if cause := cause_of_refusal(dict(pair)):
        with pytest.raises(InputError, match=cause):
            combinations.combined(pair, tmp_path, OPTIONS)
        return
    scenario, seed = combinations.combined(pair, tmp_path, OPTIONS), PAIRS.index(pair)
    assert all(getattr(scenario, family).kind == kind for family, kind in pair)
    objective, bound, most = scenario.objective.build(scenario), hindsight_bound(scenario, seed + 1, 1e-2).rate, 0
    for action in {"assignment", MODES[seed % 4]}:
        modes = {"scenario": scenario, "action": action, "observation": "raw"}
        envs, env = gym.make_vec("OFDMA/Custom-v0", 2, **modes), gym.make("OFDMA/Custom-v0", **modes).unwrapped
        envs.action_space.seed(seed), envs.reset(seed=seed), env.reset(seed=seed + 1)
        total = 0
        for _ in range(scenario.slots):
            actions = envs.action_space.sample()
            batch, alone = envs.step(actions), env.step(list(iterate(envs.action_space, actions))[1])
            assert data_equivalence(alone[0], {name: value[1] for name, value in batch[0].items()}, exact=True)
            assert alone[0] in env.observation_space
            assert alone[1] == batch[1][1]
            assert all(np.array_equal(value, batch[4][name][1]) for name, value in alone[4].items())
            total, most = total + alone[4]["rate"], max(most, batch[4]["rate"].max())
        assert objective.equivalent_rate(total / scenario.slots) <= bound < np.inf
    assert most > 0
