"""The bound where its short cuts could go wrong: users passed over, sets left unsolved, and a search left open."""

import warnings

import numpy as np
import pytest

from nr_cells import Still
from ofdma_baselines import hindsight_bound
from ofdma_env import Fading, make_scenario
from oracles import episode_rates, maximise

SMALL = "OFDMA/DownlinkSmall-v0"
TONES = {"tones_per_subchannel": 2, "grouping": "interleaved"}


class Uneven(Fading):
    """The first user's tones have the higher geometric mean, but a cap or self-noise wastes its strong one."""

    kind: str = "uneven-tones"

    def response(self, scenario, draws, slots):
        return np.broadcast_to(np.sqrt([[10, 0.1], [0.9, 0.9]]), (len(slots), draws.envs, 2, 2))


UNEVEN = TONES | {"users": 2, "subchannels": 1, "power": 1.0, "fading": Uneven()}


def average(kind, power, gain_db):
    return {"budget": {"kind": kind, "power": power}, "cell": {"kind": "fixed", "gain_db": gain_db}}


@pytest.mark.parametrize(
    "options",
    [
        {"slots": 7, "subchannels": 2, "tone_spacing": 10.0, "slot_duration": 1.0},
        TONES,
        TONES | {"users": 1, "subchannels": 4},
        TONES | {"self_noise": 0.3},
        TONES | {"max_snr_db": 3.0},
        UNEVEN | {"self_noise": 0.3},
        UNEVEN | {"max_snr_db": 10.0},
        TONES | {"power": 0.05},
        {"users": 2} | average("average-per-user", [0.1, 30.0], 10.0),
        {"users": 2} | average("average-per-user", [3e3, 2e4], -30.0),
    ],
    ids=str,
)
def test_no_user_who_could_win_a_subchannel_is_passed_over(options):
    """The users are nearly alike, so the best on a subchannel is often not the one whose mean gain is highest."""
    common = {"users": 4, "subchannels": 24, "slots": 1, "power": 24.0, "cell": {"kind": "fixed", "gain_db": 10.0}}
    options = {name: value for name, value in (common | options).items() if name != "power" or "budget" not in options}
    weights = 1 - 0.01 * np.arange(options["users"])
    scenario = make_scenario(SMALL, alpha=1.0, class_weights=weights, **options)
    rates, constraints = episode_rates(scenario, seed=2)
    best = maximise(weights @ rates / weights.sum(), constraints) * scenario.fair_rate
    bound = hindsight_bound(scenario, seed=2)
    assert best * (1 - 1e-6) <= bound.rate <= best * (1 + 2e-4)
    assert best * (1 - 2e-4) <= bound.attained <= best * (1 + 1e-6)


@pytest.mark.parametrize("overhead", [0.02, 0.1, 0.3])
@pytest.mark.parametrize(("gain_db", "power"), [(-20.0, 0.2), (5.0, 0.2), (-25.0, 50.0), (25.0, 3.0)])
def test_on_a_flat_uplink_the_best_set_to_signal_is_the_strongest_few(gain_db, power, overhead):
    """Users who share a flat band have the sum rate of one user with all their received power."""
    gain_db = gain_db + np.random.default_rng(0).uniform(-4, 4, 7)
    sizes = {"users": 7, "subchannels": 3, "slots": 2, "power": power, "overhead": overhead, "alpha": 1.0}
    scenario = make_scenario("Overhead-v0", cell={"kind": "fixed", "gain_db": gain_db}, fading=Still(), **sizes)
    received = scenario.link.snr_gap * power * np.sort(10 ** (gain_db / 10))[::-1].cumsum()
    best = ((1 - overhead * np.arange(1, 8)) * 3 * 180e3 * np.log2(1 + received / 3)).max() / 7
    bound = hindsight_bound(scenario, 0)
    assert best * (1 - 1e-6) <= bound.rate <= best * (1 + 2e-4)
    assert best * (1 - 2e-4) <= bound.attained <= best * (1 + 1e-6)


@pytest.mark.parametrize("gain_db", [12.0, 20.0, 28.0])
def test_on_a_staircase_too_the_best_set_is_the_strongest_few(gain_db):
    gain_db = gain_db - np.arange(5.0)

    def sum_rate(users, overhead):
        sizes = {"users": users, "subchannels": 3, "slots": 1, "link": {"kind": "staircase", "overhead": overhead}}
        cell = {"kind": "fixed", "gain_db": gain_db[:users]}
        return (
            users * hindsight_bound(make_scenario("Overhead-v0", cell=cell, fading=Still(), alpha=1.0, **sizes), 0).rate
        )

    best = max((1 - 0.15 * users) * sum_rate(users, 0.0) for users in range(1, 6))
    assert sum_rate(5, 0.15) == pytest.approx(best, rel=3e-4)


def test_a_downlink_s_bound_leaves_out_the_overhead_and_says_so():
    free, paid = (hindsight_bound(make_scenario(SMALL, users=3, slots=5, overhead=cost), 0) for cost in (0, 0.1))
    assert (free.kind, paid.kind) == ("tight", "relaxed")
    assert paid.rate == pytest.approx(free.rate, rel=2e-4)


@pytest.mark.parametrize("power", [0.02, 50.0])
@pytest.mark.parametrize("kind", ["average-total", "average-per-user"])
def test_the_search_closes_at_the_kinks_of_a_staircase_whatever_the_unit_of_power(kind, power):
    options = average(kind, power, 15 - 10 * np.log10(power))
    bound = hindsight_bound(make_scenario(SMALL, users=3, subchannels=3, slots=4, link="staircase", **options), 0)
    assert bound.attained >= bound.rate * (1 - 2e-4)


def test_only_a_tight_bound_that_is_left_open_warns():
    tight, relaxed = (make_scenario(SMALL, users=3, slots=5, overhead=cost) for cost in (0, 0.1))
    with pytest.warns(UserWarning, match=r"valid, but may be up to 0\.0% too high") as caught:
        hindsight_bound(tight, 0, tolerance=1e-11)  # less than the margin for rounding, so it is out of reach
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error", category=UserWarning):
        hindsight_bound(tight, 0)
        hindsight_bound(relaxed, 0, tolerance=1e-11)
