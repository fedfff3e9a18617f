"""A blank in a log is no measurement: it is not a zero, and a mean does not count it."""

import gymnasium as gym
import numpy as np
import pytest

from ofdma_env import make_scenario


def played(path, rows, gaps="hold"):
    """The SNRs `[slot, subchannel]` of a log of three steps, one user and two subchannels."""
    path.write_text("time,snr0,snr1\n" + "".join(f"{time},{first},{second}\n" for time, first, second in rows))
    log = {"kind": "trace", "path": str(path), "axes": ["slot", "subchannel"], "unit": "snr", "repeats": "mean"}
    scenario = make_scenario("DownlinkSmall-v0", fading=log | {"gaps": gaps}, slots=3)
    env = gym.make("OFDMA/Custom-v0", scenario=scenario, observation="raw")
    seen = [env.reset(seed=0)[0], *(env.step([0, 0])[0] for _ in range(scenario.slots - 1))]
    return np.array([each["gain"][0] for each in seen]) * scenario.nominal_power


@pytest.mark.parametrize("blank", ["", "-", "nan"])
def test_the_mean_of_a_step_s_rows_leaves_out_their_blanks(blank, tmp_path):
    rows = [(0, 1, 2), (1, 10, blank), (1, 20, 6), (1, blank, blank), (1, 60, 8), (2, blank, 5), (2, 3, blank)]
    np.testing.assert_allclose(played(tmp_path / "log.csv", rows), [[1, 2], [30, 7], [3, 5]], rtol=1e-6)


@pytest.mark.parametrize(("gaps", "filled"), [("hold", 2), ("zero", 0)])
def test_a_subchannel_that_is_blank_in_all_of_a_step_s_rows_is_a_gap(gaps, filled, tmp_path):
    rows = [(0, 1, 2), (1, 10, ""), (1, 20, ""), (2, 3, 5)]
    np.testing.assert_allclose(played(tmp_path / "log.csv", rows, gaps=gaps), [[1, 2], [15, filled], [3, 5]], rtol=1e-6)
