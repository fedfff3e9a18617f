"""The suite of variants, and the ratios to the best rule at home and away."""

import csv
import html
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt
from scipy import stats
from stable_baselines3 import PPO

from browser import CHROMIUM, open_tab
from ofdma_agents import OfdmaVecEnv
from ofdma_baselines.bounds.relaxation import relaxation_for
from ofdma_bench.board import page, text
from ofdma_bench.board.ranking import make_boards
from ofdma_bench.board.submissions import Submission
from ofdma_bench.results.records import Failure, StoredSeeds, differences, read_record, scenario_fields
from ofdma_bench.run.planning import make_stage
from ofdma_bench.suites import SUITES, find_suites, suite_of
from ofdma_env import InputError, make_scenario
from ofdma_env.config.shifts import SHIFTS, families

RECORD = read_record(Path(__file__).parents[1] / "fixtures/result-v1.json")
HOME, NETWORK = "OFDMA/Deadline-v0", "OFDMA/MultiCell-v0"
USERS, FAST, LOAD = families()[HOME]
CHANNEL = np.random.default_rng(0).uniform(0.8, 1.2, 20)
RULES = ("random", "exp-pf", "look-ahead", "true-channel", "wmmse", "full-power")
HOSTILE = "<img src=x onerror=alert(1)> a|b *c* [d](e) " + "W" * 50
ONE_THING = {
    "Users": {"users"},
    "Sites": {"cell.sites"},
    "Load": {"traffic.offered_rate"},
    "Profile": {"fading.profile", "fading.delay_spread"},
    **{label: {"fading.doppler", "fading.max_doppler"} for label in ("Fast", "Slow")},
}


@pytest.mark.parametrize("name", SHIFTS)
def test_a_variant_changes_one_thing_and_keeps_its_bound(name):
    shift, variant = SHIFTS[name], make_scenario(name)
    home = make_scenario(shift.home)
    sizes = {"Users": {"users": variant.users}, "Sites": {"sites": 19}}
    if shift.label in sizes:
        assert variant == make_scenario(shift.home, **sizes[shift.label]) != home
    else:
        assert set() < differences(scenario_fields(variant), home).keys() <= ONE_THING[shift.label]
    if shift.label == "Fast":
        assert variant.fading.doppler >= (home.fading.max_doppler or 2 * home.fading.doppler)
    assert relaxation_for(variant) is relaxation_for(home)
    assert suite_of(shift.home).episodes >= suite_of(name).episodes  # the change pairs their first episodes


def test_variants_are_in_all_and_stay_out_of_the_way(ofdma):
    assert SUITES["shifted"] in find_suites("all")
    assert [len(each) for each in families().values()] == [3] * 6
    listing = ofdma("list", "--json").json()
    assert {each["id"]: each["home"] for each in listing["variants"]}[FAST] == HOME
    assert "Fast" not in json.dumps([listing["scenarios"], listing["policies"]])
    assert sum("-Users-" in line for line in ofdma("list").out.splitlines()) == 6
    with pytest.raises(InputError, match="Did you mean 'OFDMA/Xr-Fast-v0'") as error:
        make_scenario("Xr-Fst-v0")
    assert "Harq-Fast" not in str(error.value)


def test_options_that_match_a_variant_keep_their_own_episodes():
    changed, variant = make_stage(HOME, {"users": 16}), make_stage("deadline-users-v0", {})
    assert changed.scenario == variant.scenario
    assert (changed.label, changed.suite, len(changed.seeds)) == (HOME, None, 20)
    assert (variant.label, variant.suite, variant.seeds) == (USERS, "shifted-v0", changed.seeds[:10])


def test_a_model_that_is_tied_to_its_sizes_is_skipped_with_more_users(ofdma, tmp_path):
    envs = OfdmaVecEnv(HOME, 1, slots=4)
    PPO("MlpPolicy", envs, n_steps=2, batch_size=2, n_epochs=1).learn(2).save(tmp_path / "ppo.zip")
    short = ["--set", "slots=4", "--episodes", 1, "--json"]
    found = ofdma("evaluate", tmp_path / "ppo.zip", "--allow-pickle", "--suite", "shifted", *short).json()
    assert ([each["scenario"] for each in found["results"]], found["failures"]) == ([FAST, LOAD], [])
    others, alone = found["skipped"]
    assert others.startswith("Skipped ppo.zip on the variants of OFDMA/StaleCqi-v0, OFDMA/Overhead-v0")
    assert alone.startswith(f"Skipped ppo.zip on {USERS}: ")


def test_a_variant_is_played_verified_and_compared_under_a_private_key(ofdma, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text("def turns(seen): return [n % 8 for n in range(16)]")
    own, key = ["mine.py:turns", "random"], ["--suite-key", "a phrase that is long enough"]
    run = ofdma("evaluate", *own, "--scenario", "StaleCqi-Fast-v0", "--out", "runs", *key)
    assert "2 replayed-private" in ofdma("verify", "runs", *own, *key).out
    rows = {(row["table"], row["entry"]): row for row in ofdma("leaderboard", "runs", "--json").json()["rows"]}
    mine, rule = (rows["OFDMA/StaleCqi-Fast-v0", name] for name in own)
    assert mine["away_ratio"] == pytest.approx(mine["score"] / rule["score"])
    assert f"Users -, Fast {mine['away_ratio']:.3f}, Profile -" in run.out
    path = next(Path("runs").glob("private-*/*/random.json"))
    path.write_text(path.read_text().replace("StaleCqi-Fast", "StaleCqi-Profile"))
    assert "it differs in fading.profile" in ofdma("verify", path, *key).out


def entry(name, on, score, scope="central", seed=None, sha256=None, **changes):
    """`score` is a number, which the episodes' channels scale, or one for each episode."""
    count = suite_of(on).episodes
    episodes = [
        each.model_copy(update={"equivalent_rate": value * each.bound} | changes)
        for each, value in zip(RECORD.episodes, score if np.ndim(score) else score * CHANNEL[:count], strict=False)
    ]
    kind = "baseline" if name in RULES else "code"
    fields = {"name": name, "kind": kind, "scope": scope, "training_seed": seed, "sha256": sha256}
    record = {"policy": RECORD.policy.model_copy(update=fields), "scenario_id": on, "episodes": episodes}
    seeds = StoredSeeds(count=count, values=list(range(count)), key_id=None)
    return Submission(name, RECORD.model_copy(update=record | {"seeds": seeds}))


def family(name, scores, home=HOME, **fields):
    return [entry(name, on, score, **fields) for on, score in zip([home, *families()[home]], scores, strict=True)]


def summary(entries):
    rows = text.flat_rows(make_boards(entries))
    return {(row["family"], row["entry"]): row for row in rows if row["table"] == "shifted-v0"}


def figures(row):
    return [row[name] for name in ("home_ratio", "away_ratio", "ratio_change")]


def test_the_best_rule_is_found_again_on_each_variant_and_is_never_unranked():
    rules = [*family("look-ahead", [0.5, 0.5, 0.2, 0.5]), *family("exp-pf", [0.4] * 4)]
    assert "look-ahead (home, Users, Load); exp-pf (Fast)" in text.markdown("", make_boards(rules), [])
    found = summary([*rules, *family("true-channel", [0.8] * 4, true_channel=True), *family("a", [0.6, 0.5, 0.3, 0.4])])
    mine = found[HOME, "a"]
    assert figures(mine) == pytest.approx([1.2, (1 + 0.75 + 0.8) / 3, 0.85 - 1.2])
    # The channels move both scores alike, so pairing leaves no doubt.
    assert (mine["away_ratio_low"], mine["away_ratio_high"]) == pytest.approx((0.85, 0.85))
    assert figures(found[HOME, "look-ahead"]) == pytest.approx([1, 2.5 / 3, -0.5 / 3])
    assert "true channel" in found[HOME, "true-channel"]["not_ranked_because"]
    assert ("all", "a") not in found


def test_the_intervals_agree_with_student_s_t():
    """With a rule that always scores 0.5, each figure is a sum of independent episodes."""
    noise, rule = np.random.default_rng(1).normal(0, 0.02, 20), [np.full(20, 0.5), *np.full((3, 10), 0.5)]
    found = summary([*family("random", rule), *family("a", [0.6 + noise, *[0.4 + noise[:10]] * 3])])[HOME, "a"]
    ratio = 2 * noise
    # The first ten episodes are common, so the change is half the difference between the two halves.
    errors = stats.sem(ratio), stats.sem(ratio[:10]), np.hypot(stats.sem(ratio[:10]), stats.sem(ratio[10:])) / 2
    for name, error, freedom in zip(("home_ratio", "away_ratio", "ratio_change"), errors, (19, 9, 9), strict=True):
        width = found[f"{name}_high"] - found[f"{name}_low"]
        assert width == pytest.approx(2 * stats.t.ppf(0.975, freedom) * error, rel=0.07), name


def test_training_seeds_widen_the_ratios_and_cancel_in_the_change():
    runs = [each for i in range(3) for each in family("a", np.array([0.6, 0.4, 0.4, 0.4]) + 0.02 * i, seed=i)]
    found = summary([*family("random", [0.5] * 4), *runs])[HOME, "a"]
    assert figures(found) == pytest.approx([1.24, 0.84, -0.4])
    assert found["away_ratio_high"] - found["away_ratio_low"] > 0.1
    assert found["ratio_change_high"] - found["ratio_change_low"] < 1e-6


@pytest.fixture(scope="module")
def everywhere():
    """An entry that is per-site in the network, one that cannot play more users, and one that fails there."""
    entries = []
    for home in families():
        entries += family("wmmse" if home == NETWORK else "exp-pf", [0.8] * 4, home)
        entries += family(HOSTILE, [0.8, 0.4, 0.4, 0.4], home, scope="site" if home == NETWORK else "central")
    entries += family("full-power", [0.4] * 4, NETWORK, scope="site")
    failure = {"episodes": [], "failure": Failure(episode=0, slot=1, cause="NaN")}
    failed = Submission("", entry("broken", USERS, 0).record.model_copy(update=failure))
    return [*entries, *(entry("tied", on, 0.6) for on in (HOME, FAST, LOAD)), entry("broken", FAST, 0.2), failed]


@pytest.fixture(scope="module")
def boards(everywhere):
    return make_boards(everywhere)


def test_each_family_is_compared_in_the_entry_s_own_scope(boards):
    rows = csv.DictReader(io.StringIO(text.comma_separated(boards)))
    found = {(row["family"], row["entry"]): row for row in rows if row["table"] == "shifted-v0"}
    assert (figures(found[NETWORK, HOSTILE]), found[NETWORK, HOSTILE]["scope"]) == (["2", "1", "-1"], "site")
    assert list(map(float, figures(found["all", HOSTILE]))) == pytest.approx([7 / 6, 3.5 / 6, -3.5 / 6])
    assert figures(found[HOME, "tied"]) == ["0.75", "", ""]


@pytest.mark.parametrize("other", [{"sha256": "0" * 64}, {"seed": 1}])
def test_an_entry_that_changed_for_a_variant_has_no_ratio_away(other):
    entries = [*family("random", [0.5] * 4), *family("a", [0.6] * 4)[:-1], entry("a", LOAD, 0.6, **other)]
    assert figures(summary(entries)[HOME, "a"]) == [pytest.approx(1.2), None, None]


def test_the_markdown_has_ratios_in_place_of_the_variants_tables(boards):
    source = text.markdown("", boards, []).partition("### Suite shifted-v0")[2]
    rendered = MarkdownIt().enable("table").render(source)
    assert rendered.count("<table>") == 2
    assert [html.unescape(cell) for cell in re.findall(r"<td[^>]*>(.*?)</td>", rendered)].count(HOSTILE) == 7
    for words in ("Users - (not played); Fast 0.750", "Users - (failed)", "slot 1: NaN", "alone | full-power |"):
        assert words in source
    assert f"#### {FAST}" in text.markdown("", make_boards([entry("a", FAST, 0.5)]), [])


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_the_page_folds_the_variants_and_fits_a_phone(boards, tmp_path):
    path = tmp_path / "index.html"
    path.write_text(page.html("", boards, []), "utf-8")
    first = "[...document.querySelector('.ratios tbody').rows[1].querySelectorAll('bdi, td span')]"
    with open_tab(tmp_path / "profile") as tab:
        tab.open(path, 360)
        assert tab.value(f"{first}.map(each => each.textContent)") == [HOSTILE, "1.167", "0.583", "–0.583", "0.500"]  # noqa: RUF001
        assert tab.value(f"{first}.map(each => each.className)")[1:3] == ["ahead", "behind"]
        assert tab.value("document.querySelectorAll('details:not([open]) figure').length") == 21
        tab.value("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert tab.value("document.documentElement.scrollWidth") <= 360
        assert tab.value("document.querySelectorAll('script, img').length") == 1
        assert not tab.seen("Runtime.exceptionThrown") + tab.seen("Log.entryAdded")
