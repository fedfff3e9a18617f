"""On a flat channel that never changes all users tie, and one sweep serves only one or two of them."""

import cvxpy as cp
import numpy as np
import pytest

from ofdma_baselines import hindsight_bound
from ofdma_env import make_scenario

SNR_DB = np.random.default_rng(20).uniform(5, 60, 20)


@pytest.mark.filterwarnings("error:a bound is valid")
@pytest.mark.parametrize(
    "options",
    [{}, {"budget": "average-total"}, {"objective": "proportional", "slots": 60}],
    ids=["fair", "average", "proportional"],
)
def test_the_bound_is_the_optimum_of_time_sharing(tmp_path, options):
    np.save(tmp_path / "still.npy", SNR_DB[None])
    fading = {"kind": "trace", "path": tmp_path / "still.npy", "axes": "slot user", "unit": "snr_db", "hold": 1100}
    scenario = make_scenario("DownlinkSmall-v0", fading=fading, **{"slots": 1100} | options)
    share, power = cp.Variable(20, nonneg=True), cp.Variable(20, nonneg=True)
    snr = 10 ** (SNR_DB / 10)
    # In nats for each channel use: share * log(1 + snr * power / share), with the SNR taken out of the logarithm.
    rates = cp.multiply(np.log(snr), share) - cp.rel_entr(share, share / snr + power)
    unit = scenario.bandwidth / np.log(2)
    floor, fair = scenario.rate_floor / unit, "objective" not in options
    goal = cp.sum(cp.log(rates + floor)) / 20 if fair else cp.min(rates)
    best = cp.Problem(cp.Maximize(goal), [cp.sum(share) <= 1, cp.sum(power) <= 1]).solve()
    best = unit * (np.exp(best) - floor if fair else best)
    bound = hindsight_bound(scenario, 0)
    assert best * (1 - 2e-4) < bound.attained < best * (1 + 1e-5)
    assert best * (1 - 1e-5) < bound.rate < best * (1 + 2e-4)
