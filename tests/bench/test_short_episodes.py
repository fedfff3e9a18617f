"""The user is told when episodes are so short that every score is low."""

import pytest

from ofdma_bench import evaluate
from ofdma_bench.results.short_episodes import short_episodes
from ofdma_env import make_scenario
from ofdma_env.config.shifts import all_presets

SMALL = "OFDMA/DownlinkSmall-v0"


def test_no_named_scenario_is_short():
    assert [name for name in all_presets() if short_episodes(make_scenario(name))] == []


@pytest.mark.parametrize(
    ("name", "options", "short"),
    [
        (SMALL, {"slots": 79}, True),
        (SMALL, {"slots": 80}, False),
        ("OFDMA/MultiCell-v0", {"slots": 39}, True),
        ("OFDMA/MultiCell-v0", {"slots": 40}, False),
        ("OFDMA/Deadline-v0", {"slots": 10, "alpha": 1}, True),
        ("OFDMA/Ergodic-v0", {"slots": 10, "alpha": 1}, True),
    ],
)
def test_the_rule_counts_slots_for_each_user_of_a_cell(name, options, short):
    assert bool(short_episodes(make_scenario(name, **options))) == short


def test_evaluate_warns_where_the_best_rule_loses_and_only_there(recwarn):
    assert evaluate("dual-optimal", SMALL, [0], users=16, slots=50, alpha=1).score > 0.999
    assert not [each for each in recwarn if "short episodes" in str(each.message)]
    with pytest.warns(UserWarning, match="These have 50 slots: use at least 160"):
        assert evaluate("dual-optimal", SMALL, [0], users=16, slots=50).score < 0.96


def test_the_command_says_it_once(ofdma):
    run = ofdma("evaluate", "random", "max-gain", "--episodes", 1, "--set", "slots=5")
    assert (run.code, run.err.count("short episodes lower every score")) == (0, 1)
