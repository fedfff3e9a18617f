"""The notebooks run at a small size, and they and the README say what is true.

To renew a notebook's outputs, copy it to an empty folder, run `jupyter execute --inplace` on it, and copy it back.
"""

import csv
import json
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import draw_score
from ofdma_bench import evaluate

ROOT = Path(__file__).parents[2]
TUTORIALS = ROOT / "docs" / "tutorials"
ID = "OFDMA/DownlinkSmall-v0"


def code_cells(name):
    return [cell for cell in json.loads((TUTORIALS / name).read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]


def board_rows(scenario):
    rows = csv.DictReader((ROOT / "results" / "leaderboard.csv").read_text("utf-8").splitlines())
    return [row for row in rows if row["table"] == scenario]


def stored_score(scenario, entry):
    """From the result files themselves, over all training seeds."""
    files = (ROOT / "results" / "official" / scenario).glob(f"{entry}.*")
    return np.mean([episode["score"] for file in files for episode in json.loads(file.read_bytes())["episodes"]])


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a notebook in an empty folder with other parameters, and return its variables."""
    drawn = []

    def show():
        drawn.append(plt.gcf().canvas.draw())
        plt.close()

    def run(name, **parameters):
        names, cells = {"__name__": "__main__"}, code_cells(name)
        with warnings.catch_warnings(action="error", category=UserWarning):
            for cell in cells:
                exec(compile("".join(cell["source"]), f"{name}, {cell['id']}", "exec"), names)
                if "parameters" in cell["metadata"].get("tags", []):
                    names |= {key: parameters.pop(key) for key in list(parameters) if key in names}
        assert not parameters, "these are not in the cell tagged `parameters`"
        assert len(drawn) == sum("image/png" in out.get("data", {}) for cell in cells for out in cell["outputs"]) > 0
        return names

    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", show)
    monkeypatch.chdir(tmp_path)
    return run


def test_first_policy(run):
    found = run("first-policy.ipynb", SEEDS=range(2), REHEARSALS=3)
    strongest, equal, own = (result.episodes[0] for result in found["results"].values())
    assert found["reached"] / found["bound"] == pytest.approx(own.score, rel=1e-9)
    assert strongest.rates.sum() > own.rates.sum()
    assert strongest.score < equal.score < 0.97 < own.score
    assert (own.rates > equal.rates).all()
    assert own.rates == pytest.approx(evaluate("heuristic-2", ID, [0]).episodes[0].rates)

    by_hand, with_power, with_better_weights, with_foresight = (1 - score for score in found["scores"].values())
    assert by_hand > with_power > max(with_better_weights, by_hand / 2)
    assert 0 < with_foresight < min(with_better_weights, with_power / 10)


def test_train_an_agent(run):
    found = run("train-an-agent.ipynb", STEPS=12_800, SEEDS=[1000], RIVALS="random", PACKET_STEPS=2560)
    curve, rules = found["curve"].scores, found["rules"]
    assert curve[0] + 0.2 < curve[12_800] < rules["stochastic-dual"]
    assert list(rules.values()) == sorted(rules.values())

    agent, random = found["board"]
    assert agent["entry"].startswith("my-ppo")
    assert (agent["board"], agent["rank_worst"], agent["episodes"]) == ("official", "1", "20")
    assert float(agent["score"]) == pytest.approx(curve[12_800], abs=0.1)
    assert float(random["score"]) == pytest.approx(stored_score("DownlinkSmall-v0", "random"), abs=1e-3)
    assert Path("runs/site/index.html").is_file()
    assert list(Path("runs/results/official").glob("*/my-ppo*.json"))
    packets = found["packets"]
    assert 0.7 < packets["zeros"] < packets["exp-pf"] < packets["look-ahead"]
    assert packets["PPO"] == pytest.approx(packets["zeros"], abs=0.1)


@pytest.mark.parametrize("name", sorted(path.name for path in TUTORIALS.glob("*.ipynb")))
def test_a_notebook_is_stored_with_one_clean_run(name):
    cells, text = code_cells(name), (TUTORIALS / name).read_text("utf-8")
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    for output in (output for cell in cells for output in cell["outputs"]):
        assert output.get("name") == "stdout" or "image/png" in output.get("data", {})
        assert not re.search(r"\x1b|\r|(^|\s)/\w+/", "".join(output.get("text", ""))), "a progress bar or a path"
    assert len(text) < 300_000
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (TUTORIALS / target).exists(), target


def test_the_readme_s_scores_are_the_stored_results():
    text = (ROOT / "README.md").read_text("utf-8")
    rows = re.findall(r"^\| (.+) \| (tight|relaxed) \| (.*) \| (.*) \| (.*) \|$", text, re.MULTILINE)
    listed = set()
    for name, *cells in rows:
        if name.startswith("`"):  # else it is the last row's scenario, with each site deciding alone
            scenario = name.strip("`")
        scope = "central" if name.startswith("`") else "site"
        board = {row["entry"]: row for row in board_rows(f"OFDMA/{scenario}") if row["scope"] == scope}
        scores = {entry: f"{stored_score(scenario, entry):.3f}" for entry in board}
        rules = {entry: row["score"] for entry, row in board.items() if row["baseline"] == "True" and row["rank_best"]}
        best = cells[1].split("`")[1]
        assert rules[best] == max(rules.values(), key=float), name  # two rules may tie
        agent = scores.get("pretrained", "")
        if agent and float(board["pretrained"]["difference_low"]) > 0:
            agent = f"**{agent}**"
        assert cells == [board[best]["bound_kind"], f"{scores[best]} `{best}`", agent, scores.get("random", "")], name
        listed.add(scenario)
    homes = {path.name for path in (ROOT / "results" / "official").iterdir() if path.name.count("-") == 1}
    assert listed == homes


def test_the_readme_s_picture_shows_rates_over_their_bounds():
    rates, scores = draw_score.draw([evaluate(name, ID, range(2)) for name in draw_score.POLICIES]).axes
    reached = np.reshape([bar.get_height() for bar in rates.patches], (-1, 2))
    bounds = [line[0, 1] for line in rates.collections[0].get_segments()]
    assert [bar.get_width() for bar in scores.patches] == pytest.approx((reached / bounds).mean(axis=1))
