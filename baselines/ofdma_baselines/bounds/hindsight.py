"""The hindsight bound of one episode."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ofdma_baselines.bounds.price_search import PriceSearch
from ofdma_baselines.bounds.relaxation import Relaxation, relaxation_for
from ofdma_env.api.basics import Floats, OfdmaWarning, interruptible
from ofdma_env.api.scenarios import ObjectiveModel, Scenario, ScenarioLike, make_scenario

# Covers rounding in the sums, and the slack that the links allow at a threshold.
MARGIN = 1e-9
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Bound:
    """The upper bound of one episode, which `hindsight_bound` returns.

    Args:
        rate: No scheduler's equivalent rate on the episode exceeds this, in bit/s. It is 0 if there is nothing to send.
        attained: The equivalent rate, in bit/s, of a scheduler that knows the future and may share subchannels in time.
        kind: `tight`, or `relaxed` if that scheduler may also be spared something real, such as stale channel
            reports, deadlines or signalling. A score of 1 can then be far out of reach.
        sweeps: How many passes over the episode the search for prices took.

    >>> from ofdma_baselines import hindsight_bound
    >>> bound = hindsight_bound("OFDMA/DownlinkSmall-v0", seed=0)
    >>> bound.kind, 0.999 < bound.attained / bound.rate <= 1
    ('tight', True)
    """

    rate: float
    attained: float
    kind: Literal["tight", "relaxed"]
    sweeps: int


def bound_kind(scenario: Scenario) -> Literal["tight", "relaxed"]:
    tight = all(part.bound_is_tight() for part in scenario.parts().values())
    return "tight" if tight and relaxation_for(scenario).is_exact(scenario) else "relaxed"


@interruptible()
def hindsight_bound(scenario: ScenarioLike, seed: int, tolerance: float = TOLERANCE) -> Bound:
    """An upper bound on the equivalent rate of any scheduler in one episode. A score is a share of it.

    It is a value of the Lagrange dual, with a price on each user's rate and on each power budget. Any prices give a
    valid bound, and a search makes it tight. docs/score.md has the proof.

    Args:
        scenario: An id, a TOML or JSON file, a dict or a `Scenario`.
        seed: The episode is the one that `reset(seed=seed)` starts.
        tolerance: The search stops when `attained` is within this share of `rate`, or after a fixed amount of work.

    Returns:
        The `Bound`, whose `rate` is in bit/s.

    Warns:
        UserWarning: If a tight bound is left open by more than ten times the tolerance. It is still valid.

    >>> from ofdma_baselines import hindsight_bound
    >>> 1.3e6 < hindsight_bound("OFDMA/DownlinkSmall-v0", seed=0).rate < 1.5e6
    True
    """
    scenario = make_scenario(scenario)
    relaxation = relaxation_for(scenario)(scenario, seed, tolerance / 5)
    objective = scenario.objective.build(scenario)
    if _is_idle(relaxation, objective):
        return Bound(0.0, 0.0, bound_kind(scenario), 0)
    search = PriceSearch(objective, relaxation, tolerance)
    work = scenario.slots * scenario.gains
    smooth = scenario.objective.smooth() and relaxation.link.levels == 1  # rates jump from one MCS to the next
    stride = relaxation.stride if smooth else None
    search.run(_rough_rates(relaxation, objective), int(np.clip(2e7 / work, 60, 300)), stride)
    if left_open(_found(search, scenario), scenario, tolerance):
        search.close()
    if left_open(bound := _found(search, scenario), scenario, tolerance):
        gap = 1 - bound.attained / bound.rate
        warnings.warn(f"a bound is valid, but may be up to {gap:.1%} too high", OfdmaWarning, stacklevel=3)
    return bound


def _found(search: PriceSearch, scenario: Scenario) -> Bound:
    upper = search.upper + MARGIN * (abs(search.upper) + scenario.rate_floor)
    rate, attained = search.objective.as_rate(np.array([upper, min(search.lower, upper)])).tolist()
    return Bound(rate, attained, bound_kind(scenario), len(search.sweeps))


def left_open(bound: Bound, scenario: Scenario, tolerance: float = TOLERANCE) -> bool:
    """Whether a bound that should be tight is still far from what is attained."""
    far = bound.attained < bound.rate * (1 - 10 * tolerance)
    return bound.kind == "tight" and bound.rate > scenario.rate_floor and far


def _is_idle(relaxation: Relaxation, objective: ObjectiveModel) -> bool:
    """Whether every schedule is worth 0, because the users who count have no data or no signal in the episode."""
    scenario = relaxation.scenario
    heard = np.zeros(scenario.users, bool)
    for snr in relaxation.rough_snr():
        if (heard := heard | snr.any(axis=(0, 2))).all():
            break
    if not scenario.traffic.unlimited:
        heard &= scenario.traffic.offered_bits(scenario, relaxation.draws).any(axis=(0, 1))
    best = objective.equivalent_rate(heard * 1e4 * scenario.fair_rate)
    return not heard.all() and bool(-MARGIN * scenario.rate_floor <= best <= 0)


def _rough_rates(relaxation: Relaxation, objective: ObjectiveModel) -> Floats:
    """Mean rates under the gradient rule at even power, on the first slots. They only seed the search."""
    scenario = relaxation.scenario
    total, slot = np.zeros((1, scenario.users)), 0
    columns = np.arange(scenario.subchannels)
    user_at = scenario.radio.user_at
    for snr in relaxation.rough_snr():
        for capacity in relaxation.link.scale * np.log2(1 + snr[: 400 - slot]):
            weights = objective.track(total / scenario.slots, slot)[1]
            user = np.take_along_axis(user_at, (weights.T * capacity)[user_at].argmax(axis=1), axis=1)
            total += np.bincount(user.ravel(), capacity[user, columns].ravel(), scenario.users)
            slot += 1
        if slot == 400:
            break
    return total[0] / slot
