"""Record what a new scenario draws and scores, in tests/fixtures/fingerprints.json.

Entries that exist are left alone: a change to a released scenario's results needs a new `-vN`. After correcting a wrong
result, delete its entry and run this again.
"""

import json
from pathlib import Path

import numpy as np

from ofdma_baselines import hindsight_bound, make_policy, policy_names
from ofdma_bench.run.playing import play
from ofdma_env import Draws, make_scenario
from ofdma_env.config.shifts import SHIFTS, all_presets
from ofdma_env.core.channel import Channel

FILE = Path(__file__).parents[1] / "tests" / "fixtures" / "fingerprints.json"
SLOTS, SEED = 30, 1


def draws(name):
    """A few of the true and reported gains in the last slot."""
    scenario = make_scenario(name)
    block = Channel(scenario, Draws([SEED])).block(scenario.slots - 1)
    return [
        float(gain.flat[i]) for gain in block[1:] if gain.size for i in np.linspace(0, gain.size - 1, 6).astype(int)
    ]


def bound(name):
    tolerance = 1e-3 if name in SHIFTS else 1e-4  # with many users, the last digit takes seconds
    return hindsight_bound(make_scenario(name, slots=SLOTS), SEED, tolerance).rate


def rate(name, policy):
    """The equivalent rate of a short episode."""
    return play(make_policy(policy), make_scenario(name, slots=SLOTS), SEED).equivalent_rate


if __name__ == "__main__":
    known = json.loads(FILE.read_text()) if FILE.exists() else {}
    for name in all_presets():
        scenario = make_scenario(name)
        if name not in known:
            fields = scenario.model_dump(mode="json")
            known[name] = {"scenario": fields, "draws": draws(name), "bound": bound(name), "rates": {}}
        # A variant has the parts of its home, where every baseline is recorded.
        for policy in ["round-robin"] if name in SHIFTS else policy_names(scenario):
            if policy not in known[name]["rates"]:
                known[name]["rates"][policy] = rate(name, policy)
    FILE.write_text(json.dumps(known, indent=1) + "\n")
