"""The figures printed by Huang et al. for the downlink, and how to measure ours."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ofdma_baselines import Policy
from ofdma_bench.reproduce.huang.comparing import Row
from ofdma_bench.run.playing import play
from ofdma_env import Scenario, make_scenario
from ofdma_env.api.basics import Floats

POLICIES = ("dual-optimal", "heuristic-1", "heuristic-2")
# The arguments of `gains_db`. tools/fit_downlink.py fits them to Table I's rows for these policies.
FITTED_LAW, FITTED_POLICIES = (0.5, 24.9, 44.9), POLICIES[:2]
SNR_GAP = 0.56


class Setting(NamedTuple):
    label: str
    options: dict[str, Any]
    printed: tuple[tuple[float, float, float, float], ...]  # a row for each of POLICIES

    @property
    def alpha(self) -> float:
        return self.options.get("alpha", 0.5)

    def row(self, policy: str) -> Row:
        return Row(*self.printed[POLICIES.index(policy)])


def cap(printed_db: float) -> dict[str, Any]:
    """The paper's (7) caps the SNR before the gap, and `max_snr_db` caps it after."""
    return {"max_snr_db": printed_db + 10 * math.log10(SNR_GAP)}


_PLAIN = ((545.15, 10.83, 105.9, 7.32), (528.83, 10.73, 99.3, 7.20), (542.84, 10.81, 103.2, 7.01))
SELF_NOISE: dict[str, Any] = {"self_noise": 0.01, "average": "harmonic"}
PLAIN = Setting("alpha 0.5", {}, _PLAIN)

TABLES = {
    "I": [
        Setting(
            "alpha 0",
            {"alpha": 0.0},
            ((10.74, 10.74, 60.8, 7.73), (10.66, 10.66, 54.6, 7.29), (10.72, 10.72, 57.3, 7.35)),
        ),
        PLAIN,
        Setting(
            "alpha 1",
            {"alpha": 1.0},
            ((261677, 6.79, 261.7, 2.58), (261676, 6.79, 261.7, 2.58), (261676, 6.77, 261.7, 2.58)),
        ),
    ],
    "II": [
        PLAIN,
        Setting(
            "interleaved",
            {"grouping": "interleaved"},
            ((494.61, 10.53, 92.4, 1.79), (486.40, 10.47, 88.4, 1.14), (487.02, 10.48, 87.8, 1.15)),
        ),
        Setting(
            "random",
            {"grouping": "random"},
            ((487.53, 10.53, 89.2, 4.89), (479.07, 10.46, 84.2, 4.39), (485.63, 10.51, 86.5, 4.34)),
        ),
    ],
    "III": [
        Setting(
            "self-noise",
            SELF_NOISE,
            ((512.20, 10.82, 82.5, 7.52), (489.32, 10.70, 73.7, 7.40), (504.00, 10.78, 77.2, 7.22)),
        ),
        Setting(
            "interleaved, self-noise",
            SELF_NOISE | {"grouping": "interleaved"},
            ((467.00, 10.51, 73.5, 1.98), (453.16, 10.43, 66.8, 1.26), (454.59, 10.44, 66.9, 1.27)),
        ),
        Setting(
            "random, self-noise",
            SELF_NOISE | {"grouping": "random"},
            ((460.53, 10.51, 71.6, 5.60), (446.58, 10.42, 64.7, 4.89), (453.51, 10.48, 66.1, 4.85)),
        ),
    ],
    "IV": [
        PLAIN,
        Setting(
            "cap 30 dB",
            cap(30),
            ((542.78, 10.83, 102.97, 7.33), (519.81, 10.72, 91.87, 7.25), (535.89, 10.81, 96.35, 7.10)),
        ),
        Setting(
            "cap 20 dB",
            cap(20),
            ((522.48, 10.82, 88.11, 7.40), (483.50, 10.66, 72.60, 7.09), (505.81, 10.77, 78.61, 6.92)),
        ),
    ],
}
SETTINGS = {setting.label: setting for settings in TABLES.values() for setting in settings}

# Table V: the percentage of slots with 2, 3, 4, and 5 or more extreme points.
TIES = {
    (0.0, "adjacent"): (50.80, 0.09, 2.8, 0.14),
    (0.0, "random"): (51.58, 0.08, 2.69, 0.12),
    (0.5, "adjacent"): (56.81, 0.08, 4.81, 0.33),
    (0.5, "random"): (56.56, 0.08, 4.81, 0.33),
    (1.0, "adjacent"): (12.93, 0.03, 4.16, 3.83),
    (1.0, "random"): (8.79, 0.01, 2.17, 1.06),
}


def gains_db(edge: float, middle: float, centre: float) -> list[float]:
    """The paper's law of mean gains is unpublished. Here 38 users are spread evenly in dB, and two are at the mast."""
    return [*np.linspace(edge, middle, 38).tolist(), centre, centre]


def paper_scenario(slots: int, law: Sequence[float] = FITTED_LAW, **options: Any) -> Scenario:
    """`Downlink-v0` with mean gains that were fitted together with the memory."""
    return make_scenario("OFDMA/Downlink-v0", slots=slots, cell={"kind": "fixed", "gain_db": gains_db(*law)}, **options)


def measure(policy: Policy, scenario: Scenario, seeds: Iterable[int], alpha: float) -> tuple[Row, Floats]:
    """Our row in kbit/s, as a mean over episodes, and the users' bit/s. As in the paper, the utility has no floor."""
    plays = [play(policy, scenario, seed) for seed in seeds]
    rates, users = np.concatenate([each.rates for each in plays]), np.mean([each.users_per_slot for each in plays])
    log_utility = float(np.log(np.maximum(rates, 1)).mean())  # a starved user counts as 1 bit/s
    utility = log_utility if alpha == 0 else float((rates**alpha).mean() / alpha)
    return Row(utility, log_utility, float(rates.mean()) / 1e3, float(users)), rates
