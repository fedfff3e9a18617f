"""Scoring policies that each site of a network runs by itself."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from ofdma_agents import OfdmaVecEnv
from ofdma_baselines import Baseline, register
from ofdma_bench import evaluate
from ofdma_env import InputError, parallel_env

ID = "OFDMA/MultiCell-v0"
SIZES = {"sites": 3, "users": 6, "subchannels": 2, "slots": 8}
SET = ["--scenario", ID, *(f"--set={name}={value}" for name, value in SIZES.items())]


def own_loop(act, **modes):
    env, total = parallel_env(ID, **SIZES, **modes), 0
    seen, _ = env.reset(seed=7)
    while env.agents:
        seen, _, _, _, infos = env.step({agent: act(agent, own) for agent, own in seen.items()})
        total += np.concatenate([info["rate"] for info in infos.values()]) / 8
    return total


def loud(seen):
    return np.append(seen["gain"][:, 0].argmax(axis=0), [3, int(seen["site"][0])])


@pytest.mark.parametrize("as_class", [True, False])
def test_each_site_has_its_own_instance_generator_and_observation(as_class):
    log = []

    class Recorder:
        action, observation, scope = "joint", "raw", "site"

        def reset(self, scenario, rng):
            self.draw, self.sites = rng.random(), set()

        def act(self, observation):
            self.sites.add(int(observation["site"][0]))
            assert len(self.sites) == 1
            assert all(value.base is None for value in observation.values())
            log.append((self.draw, observation))
            return loud(observation)

    result, expected = evaluate(Recorder if as_class else Recorder(), ID, [7], **SIZES), []
    rates = own_loop(lambda _, own: expected.append(own) or loud(own), observation="raw")
    np.testing.assert_equal([seen for _, seen in log], expected)
    np.testing.assert_allclose(result.episodes[0].rates, rates)
    assert (result.scope, result.wrappers, len({draw for draw, _ in log})) == ("site", (), 3)


def test_a_function_for_each_site():
    result = evaluate(loud, ID, [7], scope="site", observation="raw", **SIZES)
    np.testing.assert_allclose(result.episodes[0].rates, own_loop(lambda _, own: loud(own), observation="raw"))
    with pytest.raises(InputError, match="needs a network of sites"):
        evaluate(loud, "OFDMA/DownlinkSmall-v0", [0], scope="site")
    with pytest.raises(InputError, match="it needs one cell"):
        evaluate("dual-optimal", ID, [0])


def test_a_function_that_could_pass_notes_between_sites_is_named():
    frames = []

    def remembering(seen):
        frames.append(seen)
        return loud(seen)

    with pytest.warns(UserWarning, match="taken to keep nothing in frames"):
        assert evaluate(remembering, ID, [7], scope="site", observation="raw", **SIZES).assumptions
    assert not evaluate(loud, ID, [7], scope="site", observation="raw", **SIZES).assumptions


def test_a_site_s_model_that_saw_scaled_or_other_observations_is_refused():
    model = PPO("MlpPolicy", OfdmaVecEnv(ID, 1, scope="site", **SIZES), n_steps=2, batch_size=6, n_epochs=1).learn(6)
    model._last_obs *= 0.3
    with pytest.raises(InputError, match="a wrapper changed it"):
        evaluate(model, ID, [7], **SIZES)
    with pytest.raises(InputError, match="give them with wrap="):
        evaluate(model, ID, [7], **SIZES | {"users": 9})


@pytest.mark.parametrize(
    ("algorithm", "vector", "scope"),
    [
        (PPO, lambda envs: envs, "central"),
        (PPO, lambda envs: envs, "site"),
        (PPO, lambda envs: VecFrameStack(VecNormalize(envs), 2), "site"),
        (RecurrentPPO, lambda envs: envs, "site"),
    ],
)
def test_a_model_plays_as_in_its_own_loop(algorithm, vector, scope, tmp_path):
    envs = vector(OfdmaVecEnv(ID, 1, scope=scope, action="joint", **SIZES))
    model = algorithm(
        "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy", envs, n_steps=6, batch_size=6, n_epochs=1, seed=0
    )
    model.learn(6)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.normal_(0, 0.15)
    model.save(tmp_path / "model.zip")
    if statistics := model.get_vec_normalize_env():
        statistics.training = False
        with pytest.raises(InputError, match="vec-normalize FILE"):
            evaluate(tmp_path / "model.zip", ID, [7], allow_pickle=True, **SIZES)
    envs.seed(7)
    seen, state, total = envs.reset(), None, 0
    for _ in range(8):
        action, state = model.predict(seen, state, deterministic=True)
        seen, _, _, infos = envs.step(action)
        total += np.concatenate([info["rate"] for info in infos]) / 8
    for policy, how in [(model, {}), (tmp_path / "model.zip", {"vec_normalize": statistics, "allow_pickle": True})]:
        result = evaluate(policy, ID, [8, 7], **how, **SIZES)
        np.testing.assert_allclose(result.episodes[1].rates, total)
        assert (result.scope, result.assumptions) == (scope, ())


def test_the_two_scopes_share_the_bound_and_are_ranked_apart(ofdma, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text("def first(seen): return [0, 1, 3, 3]")
    own = ["mine.py:first", "--scope", "site"]
    run = ofdma("evaluate", *own, "full-power", "wmmse", "random", *SET, "--episodes", 2, "--out", "runs", "--jobs", 2)
    assert (run.code, run.out.count("each site alone")) == (0, 1), run.err
    rows = ofdma("leaderboard", "runs", "--json").json()["rows"]
    assert {(row["entry"], row["scope"], row["best_baseline"]) for row in rows} == {
        ("wmmse", "central", "wmmse"),
        ("random", "central", "wmmse"),
        ("full-power", "site", "full-power"),
        ("mine.py:first", "site", "full-power"),
    }
    files = {path: json.loads(path.read_text()) for path in Path("runs").glob("other*/*/*.json")}
    assert len({tuple(episode["bound"] for episode in fields["episodes"]) for fields in files.values()}) == 1
    assert "4 replayed" in ofdma("verify", "runs", *own, "--baselines", *SET).out
    path = next(path for path in files if path.stem == "wmmse")
    path.write_text(path.read_text().replace('"scope": "central"', '"scope": "site"'))
    assert "scope, kind or helps are not those" in ofdma("verify", path, "wmmse", *SET).out


class Either:
    """Per-site in a network, and central in one cell. Only `reset` tells."""

    action, observation, scope = "assignment", "raw", "central"

    def reset(self, scenario, rng):
        self.scope, self.action = ("site", "joint") if scenario.cell.network else ("central", "assignment")
        self.rng, self.sites = rng, set()

    def act(self, observation):
        users = self.rng.integers(2, size=observation["gain"].shape[-1])
        self.sites.add(int(observation["site"][0]) if self.scope == "site" else None)
        assert len(self.sites) == 1
        return np.append(users, [3, 1]) if self.scope == "site" else users


def test_a_scope_that_is_set_in_reset_plays_as_one_that_is_stated():
    stated, reused = type("Stated", (Either,), {"scope": "site"}), Either()
    expected = evaluate(stated, ID, [7], **SIZES).episodes[0].rates
    one_cell = evaluate(Either, "DownlinkSmall-v0", [7], slots=8).episodes[0].rates
    for policy in (Either, reused, reused):
        result = evaluate(policy, ID, [7], **SIZES)
        assert (result.scope, result.action, result.episodes[0].rates.tolist()) == ("site", "joint", expected.tolist())
        result = evaluate(policy, "DownlinkSmall-v0", [7], slots=8)
        assert (result.scope, result.episodes[0].rates.tolist()) == ("central", one_cell.tolist())


def test_a_scope_that_is_set_in_reset_is_recorded_and_replayed(ofdma, tmp_path):
    register("either")(type("Rule", (Either, Baseline), {"network": True}))
    own = [f"{__name__}:Either", "either"]
    run = ofdma("evaluate", *own, *SET, "--episodes", 2, "--out", tmp_path, "--json")
    assert [(each["policy"], each["scope"]) for each in run.json()["results"]] == [(name, "site") for name in own]
    assert "2 replayed" in ofdma("verify", tmp_path, *own, *SET).out
