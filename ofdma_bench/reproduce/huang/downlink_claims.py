"""What Huang et al.'s downlink paper prints and says, checked against our rows."""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ofdma_bench.reproduce.huang.comparing import Key, Measured, claim_figures, errors
from ofdma_bench.reproduce.huang.downlink_tables import PLAIN, POLICIES, SETTINGS, TABLES, TIES
from ofdma_bench.reproduce.report import Report
from ofdma_env.api.basics import Floats

OPTIMAL, FIRST, SECOND = POLICIES
DIFFERING: dict[str, dict[str, Callable[[str, str], bool]]] = {
    "utility": {
        "with interleaved tones": lambda label, name: label.startswith("interleaved"),
        "for heuristic-1 under the 20 dB cap": lambda label, name: (label, name) == ("cap 20 dB", FIRST),
    },
    "log_utility": {
        "at alpha 1": lambda label, name: label == "alpha 1",
        "at alpha 0 and 0.5": lambda label, name: True,
    },
    "rate": {"in every row": lambda label, name: True},
    "users": {
        "at alpha 0 and 1": lambda label, name: label in ("alpha 0", "alpha 1"),
        "with interleaved tones": lambda label, name: label.startswith("interleaved"),
        "with random tones and self-noise": lambda label, name: label == "random, self-noise",
    },
}


def claim_tables(report: Report, measured: Measured) -> None:
    """`measured` has a row for each setting and policy, and for `dual-time-sharing` in the plain setting."""
    misses = {
        (label, name): errors(measured[label, name], setting.row(name), setting.alpha)
        for (label, setting), name in itertools.product(SETTINGS.items(), POLICIES)
    }
    claim_figures(report, "Tables I to IV", misses, DIFFERING)
    for source, statement, columns, pairs, known in _orderings():
        cases = list(itertools.product(pairs, columns))
        right = sum(getattr(measured[a], column) > getattr(measured[b], column) for (a, b), column in cases)
        report.claim(source, statement, f"in {right} of {len(cases)} comparisons.", right == len(cases), known)
    _margins(report, measured)


def _falling(*chains: Sequence[str]) -> list[tuple[Key, Key]]:
    """For each policy, each setting of a chain with the next."""
    return [((a, name), (b, name)) for chain in chains for a, b in itertools.pairwise(chain) for name in POLICIES]


def _orderings() -> Iterable[tuple[str, str, list[str], list[tuple[Key, Key]], bool]]:
    """Source, statement, columns, the pairs of rows of which the first is the larger, and whether ours differ."""

    def above(a: str, b: str, but: str = "") -> list[tuple[Key, Key]]:
        return [((label, a), (label, b)) for label in SETTINGS if label not in ("alpha 1", but)]

    alphas, plain, noisy, caps = ([setting.label for setting in settings] for settings in TABLES.values())
    adjacent, interleaved, random = zip(plain, noisy, strict=True)
    every, groupings = "Tables I to IV", "Tables II and III"
    best = above(OPTIMAL, FIRST) + above(OPTIMAL, SECOND)
    yield every, "below alpha 1, OPTIMAL has the highest utility and rate.", ["utility", "rate"], best, False
    # With interleaved tones the paper has the two 0.1% apart, which is within an episode's noise.
    pairs = above(SECOND, FIRST, but="interleaved")
    yield every, "below alpha 1, HEURISTIC 2 has more utility than HEURISTIC 1.", ["utility"], pairs, False
    pairs = above(OPTIMAL, FIRST) + above(SECOND, FIRST)
    yield every, "below alpha 1, HEURISTIC 1 has the lowest log utility.", ["log_utility"], pairs, False
    yield "Table I", "a larger alpha gives more rate.", ["rate"], _falling(alphas[::-1]), False
    pairs = _falling(alphas[1:], alphas[::2])
    yield "Table I", "alpha 1 has the lowest log utility and the fewest users.", ["log_utility", "users"], pairs, False
    yield "Table I", "alpha 0.5 has more log utility than alpha 0.", ["log_utility"], _falling(alphas[1::-1]), True
    pairs = _falling(*zip(adjacent, interleaved, strict=True), *zip(adjacent, random, strict=True))
    columns = ["utility", "log_utility", "rate"]
    yield groupings, "adjacent tones give the highest utility, log utility and rate.", columns, pairs, False
    pairs = _falling(*zip(interleaved, random, strict=True))
    yield groupings, "interleaved tones give more utility than random ones.", ["utility"], pairs, True
    pairs = _falling(*zip(adjacent, random, interleaved, strict=True))
    yield groupings, "a slot has the most users with adjacent tones, then random ones.", ["users"], pairs, False
    pairs = _falling(adjacent, interleaved, random)
    yield groupings, "self-noise lowers the utility and the rate.", ["utility", "rate"], pairs, False
    yield "Table IV", "a lower cap lowers the utility and the rate.", ["utility", "rate"], _falling(caps), False


def _margins(report: Report, measured: Measured) -> None:
    """The claims on how far apart two rows are."""

    def lead(label: str, other: str) -> float:
        return measured[label, OPTIMAL].utility / measured[label, other].utility - 1

    apart = max(abs(lead("alpha 1", name)) for name in (FIRST, SECOND))
    report.claim("Table I", "at alpha 1 the three are alike, to 0.1%.", f"{apart:.4%} apart.", apart <= 1e-3)
    apart = abs(lead(PLAIN.label, "dual-time-sharing"))
    report.claim("Footnote 9", "time sharing does as OPTIMAL does, to 0.5%.", f"{apart:.2%} apart.", apart <= 5e-3)
    plain, *harder = (lead(label, FIRST) for label in (PLAIN.label, "self-noise", "cap 30 dB", "cap 20 dB"))
    report.claim(
        "Tables III and IV",
        "self-noise or a cap widens OPTIMAL's lead over HEURISTIC 1.",
        f"from {plain:.1%} to {min(harder):.1%} or more.",
        min(harder) > plain,
    )
    ours = np.array([1 - measured["cap 20 dB", name].rate / measured[PLAIN.label, name].rate for name in POLICIES])
    printed = np.array([1 - SETTINGS["cap 20 dB"].row(name).rate / PLAIN.row(name).rate for name in POLICIES])
    report.claim(
        "Table IV",
        "the 20 dB cap costs each algorithm the printed part of its rate, to 5 points.",
        ", ".join(f"{a:.0%} against {b:.0%}" for a, b in zip(ours, printed, strict=True)) + ".",
        abs(ours - printed).max() <= 0.05,
    )


def claim_ties(report: Report, shares: dict[tuple[float, str], Floats]) -> None:
    """`shares` are our rows of Table V, in percent."""
    few = 100 - max(row[-1] for row in shares.values())
    report.claim("Table V", "nearly all slots have under 5 extreme points.", f"{few:.1f}% or more.", few >= 96)
    for alpha in dict.fromkeys(alpha for alpha, _ in shares):
        miss = max(abs(row - TIES[key]).max() for key, row in shares.items() if key[0] == alpha)
        statement = f"at alpha {alpha:g}, ties are as frequent as printed, to 10 points."
        report.claim("Table V", statement, f"up to {miss:.0f} points off.", miss <= 10, known_difference=alpha != 0.5)
