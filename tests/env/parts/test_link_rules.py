"""The powers and MCS that the environment picks on each link, and what a link reports."""

import gymnasium as gym
import numpy as np
import pytest

from nr_cells import Still, flat_cell
from ofdma_baselines import policy_names
from ofdma_bench import evaluate
from ofdma_env import InputError, Link, Traffic, make_scenario
from ofdma_env.nr import block_error_rate, transport_block_size

SMALL, SLOT = "OFDMA/DownlinkSmall-v0", 0.5e-3
HOLDERS = np.array([[0, 1, 2, 0, 0], [1, 1, 0, 2, 2], [2, 0, 1, 1, 0], [0, 0, 1, 2, 1]])  # [env, subchannel]
HELD = (HOLDERS[:, :, None] == np.arange(3)).sum(axis=1)  # [env, user]
COARSE = {"kind": "cqi", "cqi_delay": 0, "cqi_period": 1}
STEPS = {"kind": "staircase", "bits": [2, 4, 6], "thresholds_db": [3, 11, 17]}


class Written(Link):
    kind: str = "written-out"
    shape: str

    def rate(self, snr):
        if self.shape == "steps":
            return 2.0 * np.searchsorted(10 ** np.array([0.3, 1.1, 1.7]), snr, side="right")
        factor = {"shannon": 1, "dips": np.where(snr > 100, 0.5, 1), "coupled": 1 + 1 / snr.size}[self.shape]
        return np.log2(1 + snr) * factor


class AllButFirst(Traffic):
    kind: str = "all-but-first"

    def arrivals(self, scenario, draws, slots):
        return np.broadcast_to(1e9 * (np.arange(scenario.users) > 0), (len(slots), draws.envs, scenario.users))


def first_slot(actions=HOLDERS, gain_db=15.0, **options):
    sizes = {"users": 3, "subchannels": 5, "cell": {"kind": "fixed", "gain_db": gain_db}}
    envs = gym.make_vec(SMALL, len(actions), observation="raw", **sizes | options)
    envs.reset(seed=0)
    return envs.step(actions)[4]


def budget(kind):
    return {"kind": kind, "power": [1.0, 2.0, 3.0] if "user" in kind else 6.0}


def test_on_coarse_reports_the_nr_link_splits_a_budget_evenly_among_those_with_data():
    options, held = {"link": "nr", "csi": COARSE, "traffic": AllButFirst()}, HELD * [0, 1, 1]
    total = first_slot(budget=budget("total"), **options)["power"]
    np.testing.assert_allclose(total, 6 * held / held.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(first_slot(budget=budget("per-user"), **options)["power"], [[0, 2, 3]] * len(HOLDERS))


@pytest.mark.parametrize("link", ["nr", STEPS], ids=str)
@pytest.mark.parametrize("kind", ["total", "per-user"])
def test_power_that_is_left_over_buys_margin_only_if_the_report_may_be_wrong(link, kind):
    sure, unsure = (first_slot(gain_db=60.0, link=link, budget=budget(kind), csi=csi) for csi in ("perfect", COARSE))
    assert 0 < sure["power"].min() <= sure["power"].max() < 0.5
    spent = unsure["power"] if kind == "per-user" else unsure["power"].sum(axis=1)
    np.testing.assert_allclose(spent, np.broadcast_to(budget(kind)["power"], spent.shape))
    assert not unsure["over_budget"].any()


@pytest.mark.parametrize("max_ber", [3e-2, 7e-5])
def test_at_its_threshold_a_level_has_the_bit_error_rate_that_was_asked_for(max_ber):
    link = {"kind": "staircase", "bits": [4], "max_ber": max_ber}
    info = first_slot(gain_db=40.0, link=link, fading=Still(), power=6.0)
    np.testing.assert_allclose(info["rate"], 4 * 180e3 * HELD)
    np.testing.assert_allclose(0.2 * np.exp(-1.6 * 1e4 * info["power"] / HELD / 15), max_ber, rtol=1e-5)


def test_a_staircase_on_which_nothing_is_sent_has_no_errors():
    scenario = make_scenario(SMALL, users=1, subchannels=1, slots=2, link="staircase")
    metrics = evaluate(lambda _: [1, 0, 0], scenario, [0], action="joint").metrics
    assert (metrics["block_error_rate"], metrics["ber"]) == (0, 0)


@pytest.mark.parametrize("levels", [{"bits": [2, 2, 6]}, {"thresholds_db": [3, 11, 11]}], ids=str)
def test_two_equal_levels_are_refused(levels):
    with pytest.raises(InputError, match="must increase"):
        make_scenario(SMALL, link=STEPS | levels)


@pytest.mark.parametrize("impairment", [{"self_noise": 0.1}, {"self_noise_per_watt": 0.1}, {"max_snr_db": 20}], ids=str)
def test_a_rule_for_shannon_s_plain_formula_is_not_offered_on_another(impairment):
    assert "linear-proportional" in policy_names(make_scenario("Proportional-v0"))
    assert "linear-proportional" not in policy_names(make_scenario("Proportional-v0", **impairment))


@pytest.mark.parametrize(
    ("shape", "shipped", "gain_db"), [("shannon", {"kind": "shannon"}, 5.0), ("steps", STEPS, 50.0)]
)
@pytest.mark.parametrize("traffic", ["full-buffer", AllButFirst()], ids=["full", "one empty"])
def test_a_link_that_is_written_out_plays_as_the_shipped_one(shape, shipped, gain_db, traffic):
    common = {"gain_db": gain_db, "power": 6.0, "traffic": traffic}
    own = first_slot(link=Written(shape=shape, overhead=0.1), **common)
    ours = first_slot(link=shipped | {"overhead": 0.1}, **common)
    for name in ("rate", "power"):
        np.testing.assert_allclose(own[name], ours[name], atol=2e-3 * ours[name].max())


def test_a_rule_that_compares_rates_does_as_well_on_a_link_that_is_written_out():
    scenarios = (make_scenario(SMALL, users=4, slots=20, link=link) for link in (Written(shape="shannon"), "shannon"))
    own, ours = (evaluate("proportional-fair", scenario, [0]).mean_rate for scenario in scenarios)
    assert own == pytest.approx(ours, rel=1e-6)


@pytest.mark.parametrize(("shape", "fault"), [("dips", "falls near 20.0 dB"), ("coupled", "gave more at 30.0 dB")])
def test_a_link_s_fault_is_named_with_its_snr(shape, fault):
    with pytest.raises(InputError, match=fault):
        first_slot([[0]], 30.0, link=Written(shape=shape), fading=Still(), subchannels=1, power=1.0)


def blocks(scenario, envs=1, **arguments):
    envs = gym.make_vec("OFDMA/Custom-v0", envs, scenario=scenario, observation="raw", **arguments)
    envs.reset(seed=0)
    return envs


def test_a_subchannel_of_next_to_no_resource_blocks_is_refused():
    with pytest.raises(InputError, match="whole resource blocks"):
        make_scenario("Harq-v0", tone_spacing=1.0, slot_duration=1e-5, csi="perfect")


def test_a_scheduler_expects_of_a_group_what_its_cqi_promises_and_no_more_than_the_top_mcs():
    scenario = flat_cell(0.0)
    curve, snr = scenario.link.build(scenario).curve(np.ones((1, 1))), scenario.link.cqi_thresholds()
    expected = [curve.rate(0, 0, 0, each) for each in (snr[1], snr[8], snr[14], 1e6)]
    # CQI 2, 9 and 15 of TS 38.214, Table 5.2.2.1-2.
    np.testing.assert_allclose(expected[:3], np.array([2 * 120, 4 * 616, 6 * 948]) / 1024, rtol=5e-3)
    assert expected[3] == pytest.approx(6 * 948 / 1024)


def test_transport_blocks_are_sent_at_even_power():
    info = blocks(flat_cell(10.0, users=2, subchannels=3, power=1.0)).step([[0, 1, 0]])[4]
    np.testing.assert_allclose(info["power"], [[2 / 3, 1 / 3]])


def test_a_group_with_no_power_does_not_lower_its_user_s_mcs():
    """At the same watts on its one group, the block is the one that a carrier of one group would get."""
    wide = blocks(flat_cell(15.0, subchannels=3, power=1.0), action="continuous").step([[0, 0, 0, 0, -1, -1]])[4]
    narrow = blocks(flat_cell(15.0, subchannels=1), action="continuous").step([[0, 0]])[4]
    assert wide["rate"].item() == narrow["rate"].item() > transport_block_size(10, 4) / SLOT


def test_the_first_slot_s_blocks_fail_by_chance_like_any_others():
    expected = block_error_rate(9, 3.7, transport_block_size(9, 8), elements=8 * 132)
    info = blocks(flat_cell(3.7), 1000, action="joint").step([[0, 0, 2, 2, 9]] * 1000)[4]
    assert 0.1 < expected < 0.9
    assert info["first_errors"].mean() == pytest.approx(expected, abs=0.05)


def test_the_error_rates_are_shares_of_the_new_blocks():
    """Of four blocks, one decodes at once, two at the second try, and one never."""
    powers = iter([1.0, 1e-12, 1.0, 1e-12, 1e-12, 1e-12, 1.0])
    scenario = flat_cell(60.0, subchannels=1, slots=7, ack_delay=1, max_transmissions=2)
    env = gym.make("OFDMA/Custom-v0", scenario=scenario, action="allocation").unwrapped
    env.reset(seed=0)
    infos = [env.step({"user": [[0]], "share": [[1.0]], "power": [[power]], "mcs": [[5]]})[4] for power in powers]
    metrics = scenario.link.metrics({name: sum(info[name] for info in infos) for name in infos[0]})
    assert metrics == {"block_error_rate": 3 / 4, "residual_error_rate": 1 / 4}


@pytest.mark.parametrize("link", ["transport-block", "nr"])
def test_a_nack_can_be_told_from_an_ack_in_the_scaled_observation(link):
    scenario = flat_cell(60.0, users=3, subchannels=3, csi=COARSE, link=link)
    env = gym.make("OFDMA/Custom-v0", scenario=scenario, action="allocation", observation="dict").unwrapped
    env.reset(seed=0)
    for _ in range(4):
        seen = env.step({"user": [[0, 1, 2]], "share": [[1.0] * 3], "power": [[1, 1e-12, 0]], "mcs": [[5] * 3]})[0]
    assert (seen["ack"].diagonal() if link == "nr" else seen["harq_ack"]).tolist() == [1, -1, 0]
    if link == "transport-block":
        np.testing.assert_allclose(seen["olla_db"], np.array([2 - 0.05, 2 + 0.45, 2]) / 10, rtol=1e-6)
