import csv
import html
import io
import re
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt

from browser import CHROMIUM, open_tab
from ofdma_bench.board import page, text
from ofdma_bench.board.ranking import make_boards
from ofdma_bench.board.submissions import Submission, collect
from ofdma_bench.results.records import Failure, read_record
from ofdma_bench.verify.marks import Marks

RECORD = read_record(Path(__file__).parents[1] / "fixtures/result-v1.json")
RESULTS = Path(__file__).parents[2] / "results"
DOWN, UP = "OFDMA/DownlinkSmall-v0", "OFDMA/UplinkSmall-v0"
CHANNEL = np.random.default_rng(0).uniform(-0.05, 0.05, 20)
WOBBLE = 0.01 * (-1) ** np.arange(20)
NAMES = [
    "<img src=x onerror=alert(1)></script><script>alert(1)</script>",
    '=1+1;@SUM(A1),"x',
    "a|b \\| `c` *d* _e_ [f](g) &amp; www.example.org https://example.org",
    "{{ 7 * 7 }} " + "W" * 80,
]


def entry(name, score, on=DOWN, seed=None, mark="self-reported", **changes):
    episodes = [
        each.model_copy(update={"equivalent_rate": value * each.bound} | changes)
        for each, value in zip(RECORD.episodes, score + CHANNEL, strict=True)
    ]
    kind = "baseline" if name in ("random", "max-gain", "dual-time-sharing") else "code"
    policy = RECORD.policy.model_copy(update={"name": name, "training_seed": seed, "kind": kind})
    return Submission(name, RECORD.model_copy(update={"policy": policy, "episodes": episodes, "scenario_id": on}), mark)


def rows(*entries, table=DOWN):
    return {row["entry"]: row for row in text.flat_rows(make_boards(entries)) if row["table"] == table}


def ranks(found):
    return {name: (row["rank_best"], row["rank_worst"]) for name, row in found.items()}


def test_ranks_come_from_paired_differences():
    found = rows(entry("a", 0.801), entry("b", 0.8), entry("c", 0.7 + WOBBLE), entry("random", 0.699))
    assert found["a"]["score_low"] < found["b"]["score_high"]
    assert ranks(found) == {"a": (1, 1), "b": (2, 2), "c": (3, 4), "random": (3, 4)}
    assert found["c"]["tied_with"] == ["random"]
    assert found["c"]["difference_low"] < 0 < found["c"]["difference"] < found["c"]["difference_high"]


def test_time_sharing_and_missed_constraints_are_shown_but_not_ranked():
    found = rows(
        entry("dual-time-sharing", 0.9, time_sharing=True),
        entry("misses", 0.8, shortfalls={"min_rate": [0.021, -1]}),
        entry("nearly", 0.7, shortfalls={"min_rate": [0.019, -1]}),
        entry("max-gain", 0.6),
        entry("random", 0.5),
    )
    assert [(name, row["rank_best"]) for name, row in found.items()] == [
        *[("nearly", 1), ("max-gain", 2), ("random", 3)],
        *[("dual-time-sharing", None), ("misses", None)],
    ]
    assert found["misses"]["not_ranked_because"] == "misses the constraint min_rate by 2.1%"
    assert (found["nearly"]["best_baseline"], found["nearly"]["difference"]) == ("max-gain", pytest.approx(0.1))


def test_training_seeds_with_different_helps_are_not_pooled():
    first, second = entry("ppo", 0.8, seed=0), entry("ppo", 0.9, seed=1)
    policy = second.record.policy.model_copy(update={"helps": ["planner"]})
    second = Submission("ppo", second.record.model_copy(update={"policy": policy}), "self-reported")
    assert "different helps" in text.markdown("", make_boards([first, second]), [])
    assert not rows(first, second)["ppo"].get("score")


def test_training_seeds_are_one_entry_with_their_spread_and_their_weakest_mark():
    seeds = [entry("ppo", 0.6, seed=0), entry("ppo", 0.7, seed=1, mark="replayed"), entry("ppo", 0.8, seed=2)]
    found = rows(*seeds, entry("random", 0.65))
    assert ranks(found) == {"ppo": (1, 2), "random": (1, 2)}
    assert (found["ppo"]["training_seeds"], found["ppo"]["mark"]) == (3, "self-reported")
    assert rows(*seeds, entry("ppo", 0.9))["ppo"]["score"] is None
    failure = {"episodes": [], "failure": Failure(episode=0, slot=1, cause="NaN")}
    failed = Submission("", entry("ppo", 0, seed=3).record.model_copy(update=failure))
    assert rows(*seeds, failed)["ppo"]["score"] is None


def test_a_baseline_shows_the_parameters_that_it_has_on_that_scenario():
    names = ["Xr-v0/m-lwdf", "Xr-v0/m-lwdf-textbook", "Deadline-v0/m-lwdf", "Deadline-v0/pretrained.seed0"]
    stored = [Submission(name, read_record(RESULTS / "official" / f"{name}.json")) for name in names]
    boards = make_boards(stored)
    shown = {(row["table"], row["entry"]): row for row in csv.DictReader(io.StringIO(text.comma_separated(boards)))}
    for scenario, name, start in [
        ("Xr-v0", "m-lwdf", "urgency=1.0, fairness=4.0, optimism=0.3"),
        ("Xr-v0", "m-lwdf-textbook", "urgency=1.0, fairness=1.0, optimism=0.0, backoff_db=1.0"),
        ("Deadline-v0", "m-lwdf", "urgency=0.5, fairness=0.75, optimism=0.0"),
    ]:
        assert shown[f"OFDMA/{scenario}", name]["parameters"].startswith(start.replace(",", ";"))
        assert f"- {name}: `{start}" in text.markdown("", boards, [])
        assert f"<dt>{name}</dt><dd>{start}" in page.html("", boards, [])
    assert shown["OFDMA/Deadline-v0", "pretrained"]["parameters"] == ""

    # With another link, another class of that name may have played.
    changed = stored[0].record.scenario | {"link": {"kind": "shannon"}}
    record = stored[0].record.model_copy(update={"scenario": changed, "suite": None})
    assert text.flat_rows(make_boards([Submission("", record)]))[0]["parameters"] == []


def test_a_suite_mean_needs_every_scenario():
    entries = [entry("both", 0.8), entry("both", 0.4, UP), entry("one", 0.9), entry("shares", 0.9)]
    found = rows(*entries, entry("shares", 0.9, UP, time_sharing=True), table="small-v0")
    assert ranks(found) == {"both": (1, 1), "shares": (None, None)}
    scores = np.sort(np.concatenate([0.8 + CHANNEL, 0.4 + CHANNEL]))
    assert (found["both"]["score"], found["both"]["iqm"]) == pytest.approx((scores.mean(), scores[10:30].mean()))
    assert not rows(entry("one", 0.9), table="small-v0")


@pytest.mark.parametrize(("uplink", "warned"), [(0.7, True), (0.3, False)])
def test_a_suite_says_when_its_best_baseline_is_not_the_best_everywhere(uplink, warned):
    entries = [entry("random", 0.5), entry("random", 0.4, UP), entry("max-gain", uplink, UP)]
    mean = (0.5 + 0.7) / 2 + CHANNEL.mean()
    assert (f"would have a mean of {mean:.4f}" in text.markdown("", make_boards(entries), [])) == warned
    assert bool(make_boards(entries)[0].sections[0].summary.notes) == warned


@pytest.fixture(scope="module")
def hostile():
    return make_boards([entry(name, 0.9 - i / 10, decision_time=1 / (i + 1)) for i, name in enumerate(NAMES)])


def test_names_stay_text_in_markdown(hostile):
    source = text.markdown(NAMES[0], hostile, [(name, name) for name in NAMES])
    rendered = MarkdownIt().enable(["table", "strikethrough"]).render(source)
    cells = [html.unescape(cell) for cell in re.findall(r"<td[^>]*>(.*?)</td>", rendered)]
    assert cells[1::8] == NAMES
    assert not re.search(r"<(a|img|script|em|code)\b", rendered)
    assert not re.search(r"www\.|://", source)


def test_names_stay_text_in_csv(hostile):
    names = [row["entry"] for row in csv.DictReader(io.StringIO(text.comma_separated(hostile)))]
    assert names == [NAMES[0], "'=1+1;'@SUM(A1),\"x", *NAMES[2:]]


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_the_page_in_a_browser(hostile, tmp_path):
    path = tmp_path / "index.html"
    path.write_text(page.html(NAMES[0], hostile, [(name, name) for name in NAMES]), "utf-8")
    names = "[...document.querySelectorAll('tbody bdi')].map(each => each.textContent)"
    click = "[...document.querySelectorAll('th button')].find(each => each.textContent == '{}').click()".format
    with open_tab(tmp_path / "profile") as tab:
        for width in (1280, 360):
            tab.open(path, width)
            assert width < 1000 or tab.value("document.querySelector('table').offsetWidth") < 1040
            assert tab.value("document.documentElement.scrollWidth") <= width
            assert [each["request"]["url"] for each in tab.seen("Network.requestWillBeSent")] == [path.as_uri()]
        assert (tab.value("document.title"), tab.value(names)) == (NAMES[0], NAMES)
        assert tab.value("document.querySelectorAll('script, img').length") == 1
        assert tab.value("[...document.querySelectorAll('figure g')].filter(g => g.getBBox().height).length") == 8
        for column, order in [("Decision", NAMES[::-1]), ("Decision", NAMES), ("Score", NAMES), ("Score", NAMES[::-1])]:
            tab.value(click(column))
            assert tab.value(names) == order
        assert not tab.seen("Runtime.exceptionThrown") + tab.seen("Log.entryAdded")


def test_the_stored_results_are_those_of_todays_suites():
    accepted, left_out = collect(RESULTS, Marks())
    assert len({each.record.scenario_id for each in accepted}) >= 12
    assert left_out == []
    assert [each.file for each in accepted if each.record.failure or not each.record.suite] == []
