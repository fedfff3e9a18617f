import json
import shutil
from pathlib import Path

import pytest

from named import sized
from ofdma_agents import load_agent
from ofdma_agents.storage.loading import PRETRAINED, shipped_scenarios
from ofdma_bench.policies.player import Player
from ofdma_bench.policies.sources import EDITIONS
from ofdma_bench.run.playing import play
from ofdma_env import InputError, make_scenario
from ofdma_env.config.presets import presets

# A good rule, the least share of its equivalent rate on two training episodes, and their most slots.
RIVALS = {
    "OFDMA/Deadline-v0": ("look-ahead", 0.99, 300),
    "OFDMA/DiscreteRate-v0": ("stochastic-dual", 0.98, 200),
    "OFDMA/Downlink-v0": ("dual-optimal", 0.98, 100),
    "OFDMA/DownlinkSmall-v0": ("dual-optimal", 0.99, 200),
    "OFDMA/Ergodic-v0": ("stochastic-dual", 0.98, 500),
    "OFDMA/Goodput-v0": ("dsra", 0.98, 30),
    "OFDMA/Harq-v0": ("pf-predictor", 1.05, 200),
    "OFDMA/MultiCell-v0": ("interference-pricing", 1.01, 100),
    "OFDMA/Overhead-v0": ("overhead-greedy", 0.96, 200),
    "OFDMA/Predicted-v0": ("dual-optimal", 0.98, 100),
    "OFDMA/Proportional-v0": ("stochastic-dual", 0.98, 300),
    "OFDMA/StaleCqi-v0": ("pf-predictor", 1.1, 300),
    "OFDMA/Uplink-v0": ("soa1", 0.98, 100),
    "OFDMA/UplinkSmall-v0": ("dual-optimal", 0.97, 200),
    "OFDMA/Xr-v0": ("exp-pf", 0.99, 200),
}


def rate(policy, scenario):
    return sum(play(Player(policy).seat(scenario), scenario, seed).equivalent_rate for seed in range(2))


@pytest.mark.parametrize("name", RIVALS)
def test_the_shipped_agent_holds_its_own(name):
    rival, share, slots = RIVALS[name]
    scenario = make_scenario(name, slots=slots)
    assert rate("pretrained", scenario) > share * rate(rival, scenario)


def test_the_downlink_agent_plays_a_cell_twenty_times_its_size():
    scenario = make_scenario("DownlinkSmall-v0", users=40, subchannels=64)
    agent = load_agent(PRETRAINED / "DownlinkSmall-v0" / "seed-0")
    assert rate(agent, scenario) > 0.97 * rate("dual-optimal", scenario)


@pytest.mark.parametrize("seed", range(3))
def test_one_policy_follows_the_scenario_and_its_sizes(seed):
    policy = load_agent(f"pretrained-{seed}")
    for name in RIVALS:
        load = {"offered_rate": 6e6} if name == "OFDMA/Xr-v0" else {}
        scenario = make_scenario(name, **sized(name, {"users": 3, "subchannels": 5, "slots": 40}), **load)
        assert play(Player(policy).seat(scenario), scenario, 0).rates.any()
        assert (policy.name, policy.training_seed, policy.card.scenario) == ("pretrained", seed, name)


def test_what_is_shipped_is_small_and_what_is_not_is_named():
    assert shipped_scenarios() == list(RIVALS) == [name for name in presets() if name != "OFDMA/MultiCellXr-v0"]
    assert sum(path.stat().st_size for path in PRETRAINED.glob("*/*/*")) < 3 * 10**6
    assert max(int(path.suffix[1:] or 1) for path in PRETRAINED.iterdir()) == EDITIONS
    with pytest.raises(InputError, match="These have one: OFDMA/Deadline-v0"):
        load_agent("pretrained").reset(make_scenario("Goodput-v0", csi="perfect"), None)
    with pytest.raises(InputError, match="the seeds 0, 1, 2, not 9"):
        load_agent("pretrained-9").reset(make_scenario("Overhead-v0"), None)


@pytest.mark.parametrize(
    ("name", "options", "kind"),
    [
        ("pretrained", {}, "es-bids"),
        ("pretrained-1@1", {}, "ppo-priority"),
        ("pretrained", {"max_snr_db": 20}, "ppo-priority"),
    ],
)
def test_the_latest_edition_that_fits_plays(name, options, kind):
    policy = load_agent(name)
    policy.reset(make_scenario("Deadline-v0", **options), None)
    assert policy.card.agent == kind


def test_a_result_of_the_first_edition_still_replays(ofdma, tmp_path):
    """Never regenerate this fixture."""
    stored = Path(shutil.copy(Path(__file__).parents[1] / "fixtures" / "result-pretrained-v1.json", tmp_path))
    assert ofdma("verify", tmp_path, "pretrained").out.startswith("1 replayed")
    fields = json.loads(stored.read_text())
    fields["policy"]["helps"].pop()
    stored.write_text(json.dumps(fields))
    assert "helps" in ofdma("verify", tmp_path, "pretrained").out
