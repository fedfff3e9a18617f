"""A site's policy under PettingZoo wrappers, and what is said when one fails."""

import copy

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import FrameStackObservation
from pettingzoo.utils import BaseParallelWrapper, aec_to_parallel, parallel_to_aec

from ofdma_bench import evaluate
from ofdma_env import InputError, parallel_env

ID = "OFDMA/MultiCell-v0"
SIZES = {"sites": 3, "users": 6, "subchannels": 2, "slots": 8}
SET = ["--scenario", ID, *(f"--set={name}={value}" for name, value in SIZES.items())]


class Remembers(BaseParallelWrapper):
    """Adds the observation before, the reward and the central state to each site's observation."""

    def observation_space(self, agent):
        size = 2 * self.env.observation_space(agent).shape[0] + 1 + self.env.state_space.shape[0]
        return spaces.Box(-np.inf, np.inf, (size,))

    def reset(self, seed=None, options=None):
        self.before, infos = self.env.reset(seed=seed)
        return self.show(self.before, dict.fromkeys(infos, 0.0)), infos

    def step(self, actions):
        seen, rewards, *rest = self.env.step(actions)
        return self.show(seen, rewards), rewards, *rest

    def show(self, seen, rewards):
        before, self.before = self.before, seen
        return {name: np.r_[seen[name], before[name], rewards[name], self.state()] for name in seen}


def scramble(seen):
    """Depends on every number that it is shown."""
    return np.random.default_rng(np.frombuffer(seen.tobytes(), np.uint32)).integers([2, 2, 4, 4])


def own_loop(wrap, **modes):
    env, total = wrap(parallel_env(ID, **SIZES, **modes)), 0
    seen, _ = env.reset(seed=7)
    while env.agents:
        seen, _, _, _, infos = env.step({agent: scramble(own) for agent, own in seen.items()})
        total += np.concatenate([info["rate"] for info in infos.values()]) / 8
    return total


@pytest.mark.parametrize("wrap", [Remembers, lambda env: aec_to_parallel(parallel_to_aec(Remembers(env)))])
@pytest.mark.parametrize("reward", ["utility", "difference"])
def test_a_wrapped_site_plays_as_in_its_own_loop(wrap, reward):
    result = evaluate(scramble, ID, [8, 7], scope="site", wrap=wrap, reward=reward, **SIZES)
    np.testing.assert_allclose(result.episodes[1].rates, own_loop(wrap, reward=reward))
    assert (result.scope, result.wrappers) == ("site", ("Remembers",))


def test_a_model_s_scope_is_found_through_its_wrappers():
    env = Remembers(parallel_env(ID, **SIZES))

    class Model:
        observation_space, action_space = env.observation_space("site_0"), env.action_space("site_0")

        def predict(self, observation, state, deterministic):
            return scramble(observation), None

    result = evaluate(Model(), ID, [7], wrap=Remembers, vec_normalize=False, **SIZES)
    np.testing.assert_allclose(result.episodes[0].rates, own_loop(Remembers))
    assert (result.scope, result.action, result.assumptions) == ("site", "joint", ())


def stepping(step):
    return type("Mine", (BaseParallelWrapper,), {"step": lambda self, actions: step(self.env, actions)})


def end_one(env, actions):
    seen, rewards, terminated, truncated, infos = env.step(actions)
    return seen, rewards, terminated, truncated | {"site_1": True}, infos


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (stepping(lambda env, actions: copy.deepcopy(env).step(actions)), "stepped a copy"),
        (stepping(lambda env, actions: (env.step(actions), env.reset(seed=7))[0]), "reset the environment"),
        (stepping(end_one), "ended the episode after 1 of its 8 slots"),
        (lambda env: parallel_env(ID, **SIZES), "got another environment"),
        (parallel_to_aec, "parallel wrappers"),
        (lambda env: FrameStackObservation(env, 2), "wrap failed on the sites' PettingZoo environment"),
    ],
)
def test_a_wrapper_that_changes_the_episode_is_refused(wrap, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(scramble, ID, [7], scope="site", wrap=wrap, **SIZES)


def test_a_wrapped_site_is_replayed_under_the_same_wrappers(ofdma, tmp_path):
    policy, wrap = [f"{__name__}:scramble", "--scope", "site", *SET], ["--wrap", f"{__name__}:Remembers"]
    assert ofdma("evaluate", *policy, *wrap, "--episodes", 2, "--out", tmp_path).code == 0
    assert "1 replayed" in ofdma("verify", tmp_path, *policy, *wrap).out
    assert "it was played under Remembers" in ofdma("verify", tmp_path, *policy).out


def fragile(seen):
    return [0, 1, 3, 3 // (int(seen["site"][0] != 2 or seen["time"][0] < 4))]


def test_a_failure_names_the_site_and_the_seed_unless_that_is_private(ofdma, tmp_path):
    with pytest.raises(InputError, match=r"failed in slot 4: site 2: ZeroDivisionError.* \(seed 7\)"):
        evaluate(fragile, ID, [7], scope="site", observation="raw", **SIZES)
    how = ["evaluate", f"{__name__}:fragile", "--scope", "site", "--observation", "raw", *SET, "--episodes", 1]
    public, private = (ofdma(*how, *seeds).err for seeds in (["--seed", 7], ["--suite-key", "k" * 16]))
    assert "slot 4: site 2: ZeroDivisionError" in public
    assert public.endswith("(seed 7)\n")
    assert ("site 2" in private, "(seed" in private) == (True, False)
