"""With `standard_power`, a grant's power stays in the range that TS 36.104 gives for its modulation."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

from nr_cells import begin
from ofdma_baselines import make_policy
from ofdma_baselines.solvers.imperfect_csi.expected_bits import grant_at_levels
from ofdma_baselines.solvers.power_range import best_levels, standard_levels
from ofdma_env import make_scenario
from ofdma_env.errors import InputError

# By bits per symbol, from Table 6.3.1.1-1.
LEAST_DB, MOST_DB = {2: -6, 4: -3, 6: 0}, {2: 3, 4: 3, 6: 0}
MCS_ORDERS, CQI_ORDERS = [2] * 10 + [4] * 7 + [6] * 12, [2] * 6 + [4] * 3 + [6] * 6
SPREAD_OUT = {"users": 4, "cell": {"kind": "fixed", "gain_db": [-9, -1, 6, 16]}}


def played(scenario, policy):
    """The bits per symbol and the dB over even power of each grant, as the link got it."""
    (task, seen), found = begin(scenario, 1), []
    policy.reset(scenario, np.random.default_rng(0))
    orders = {"transport-block": MCS_ORDERS, "nr": CQI_ORDERS, "staircase": [2, 4, 6]}[scenario.link.kind]
    while not task.finished:
        before = {name: value[0].copy() for name, value in seen.items()}
        seen = task.step({name: value[None] for name, value in policy.act(before).items()})[0]
        sent = task.simulator.last_slot[1]
        for user, mcs, power in zip(sent.user.ravel(), sent.mcs.ravel(), sent.power.ravel(), strict=True):
            if power > 0:
                again = "retx_bits" in before and before["retx_bits"][user] > 0  # it keeps its first modulation
                order = orders[int(before["retx_mcs"][user]) if again else mcs]
                found.append((order, 10 * np.log10(power / scenario.nominal_power)))
    return found


def outside(grants):
    return [(order, db) for order, db in grants if not LEAST_DB[order] - 1e-9 <= db <= MOST_DB[order] + 1e-9]


@pytest.mark.parametrize(
    ("rule", "name", "options", "parameters"),
    [
        ("pf-kalman", "Harq-v0", SPREAD_OUT, {}),
        ("pf-kalman", "Harq-v0", SPREAD_OUT, {"power_db": 11.0}),
        ("pf-kalman", "Xr-v0", {"min_snr_db": 0.0}, {}),
        ("look-ahead", "Xr-v0", {"min_snr_db": 0.0}, {}),
        ("pf-kalman", "StaleCqi-v0", {}, {}),
        ("pf-kalman", "StaleCqi-v0", {"link": "staircase"}, {}),
        ("pf-kalman", "StaleCqi-v0", {"budget": "average-total"}, {}),
    ],
)
def test_every_grant_is_within_the_range_of_its_modulation(rule, name, options, parameters):
    scenario = make_scenario(name, slots=120, **options)
    limited = played(scenario, make_policy(rule, standard_power=True, **parameters))
    assert outside(limited) == []
    assert {order for order, _ in limited} == {2, 4, 6}
    assert min(db for _, db in limited) < -0.5 < 0.5 < max(db for _, db in limited)  # it still moves power
    assert outside(played(scenario, make_policy(rule, **parameters)))


def test_the_levels_reach_each_limit():
    levels, allowed = standard_levels(6.0, np.array([2, 4, 6]))
    ends = [10 * np.log10(levels[column][[0, -1]]) for column in allowed.T]
    assert np.array(ends) == pytest.approx(np.array([[-6, 3], [-3, 3], [0, 0]]))


def test_the_best_levels_are_those_of_brute_force():
    rng, levels = np.random.default_rng(0), np.array([0.25, 0.5, 1.0, 1.5, 2.0])
    choices = np.array(list(itertools.product(range(5), repeat=4)))
    for _ in range(30):
        held, values = rng.integers(0, 5, 4).astype(float), rng.normal(size=(4, 5)) + levels
        values[0, [0, 1, 3, 4]] = -np.inf
        chosen, fitting = best_levels(values, held, levels, held.sum()), choices[levels[choices] @ held <= held.sum()]
        assert levels[chosen] @ held <= held.sum()
        assert values[range(4), chosen].sum() == pytest.approx(values[range(4), fitting].sum(axis=1).max())


def test_grants_on_a_staircase_are_the_best_that_the_levels_allow():
    def expected(user, mcs, power, n):
        return weights[user] * bits[mcs] * norm.sf(np.sqrt(thresholds[mcs] / power), mean[user, n], spread[user, n])

    rng, bits, thresholds = np.random.default_rng(0), np.array([1.0, 3.0]), np.array([2.0, 14.0])
    levels, allowed = np.array([0.5, 1.0, 1.5]), np.array([[True, False], [True, True], [True, False]])
    level, mcs = np.nonzero(allowed)
    for _ in range(10):
        mean, spread, weights = rng.uniform(0.5, 5, (2, 3)), rng.uniform(0.1, 1, (2, 3)), rng.uniform(0.5, 1.5, 2)
        worth = expected(np.arange(2)[:, None], mcs, levels[level], np.arange(3)[:, None, None]).max(axis=1)
        options = [[(0, 0), *zip(levels[level], each, strict=True)] for each in worth]
        totals = np.sum(list(itertools.product(*options)), axis=1)
        user, ours, power = grant_at_levels(mean, spread, weights, bits, thresholds, 3.0, levels, allowed)
        value = expected(user, ours, power + 1e-300, np.arange(3)).sum()
        assert value == pytest.approx(totals[totals[:, 0] <= 3, 1].max())


def test_it_is_refused_where_the_modulation_is_unknown_and_must_be_a_flag():
    scenario = make_scenario("StaleCqi-v0", link={"kind": "staircase", "thresholds_db": [3, 9, 15]})
    with pytest.raises(InputError, match="must know each level's modulation: use link='nr'"):
        make_policy("pf-kalman", standard_power=True).reset(scenario, np.random.default_rng(0))
    with pytest.raises(InputError, match="standard_power must be True or False, got 'no'"):
        make_policy("pf-kalman", standard_power="no")
