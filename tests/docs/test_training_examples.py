import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def scores(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return [float(score) for score in re.findall(r"score=([\d.]+)", capsys.readouterr().out)]

    return run


def test_own_policy(scores):
    own, max_gain, optimal = scores("own_policy.py")
    assert own > 0.99 * optimal > max_gain


def test_stock_ppo_learns(scores):
    model, random, optimal = scores("train_sb3.py", "16000")
    assert model > 0.95 * optimal > random


def test_torch_loop_learns(scores):
    trained, random, optimal = scores("train_torch.py", "100")
    assert trained > (random + optimal) / 2


def test_dqn_learns_one_subchannel_at_a_time(scores):
    trained, random, optimal = scores("train_dqn.py", "16000")
    assert trained > random + (optimal - random) / 4


def test_one_policy_for_all_sites_learns(scores):
    _, trained, random, full_power, _ = scores("train_sites.py", "60000")
    assert trained > random + (full_power - random) / 4


def test_ppo_learns_priorities(scores):
    zeros, untrained, trained = scores("train_priorities.py", "OFDMA/Deadline-v0", "150000")
    assert untrained == pytest.approx(zeros, abs=0.01)
    assert trained > untrained + 0.003


def test_a_graph_network_learns_through_the_rate(scores):
    before, after = scores("train_through_rates.py", "400")
    assert before < 0.8 < 0.85 < after
