"""Huang, Subramanian, Agrawal and Berry: Joint Scheduling and Resource Allocation in Uplink OFDM Systems."""

import math

from ofdma_env.presets import Preset

# From tools/fit_uplink.py.
FITTED_GAINS_DB = [1.6, 1.8, 2.5, 3.7, 5.7, 8.3, 11.6, 15.6, 20.4, 25.9, 32.2]

PRESETS = {
    "OFDMA/UplinkSmall-v0": Preset(
        "A small uplink with log utility, learnable in minutes",
        {
            "users": 8,
            "subchannels": 16,
            "slots": 200,
            "tone_spacing": 180e3,
            "slot_duration": 1e-3,
            "cell": {"kind": "calibrated", "quantiles_db": [10.0, 30.0]},
            "fading": {"kind": "delay-line", "profile": "exponential", "delay_spread": 1e-6, "taps": 6},
            "budget": {"kind": "per-user", "power": 0.2},
            "objective": {"kind": "alpha-fair", "alpha": 0.0},
        },
    ),
    "OFDMA/Uplink-v0": Preset(
        "The 802.16 uplink of Huang et al.: 512 tones, 2 W per user, alpha 0.5",
        {
            "users": 40,
            "subchannels": 64,
            "slots": 1000,
            "tones_per_subchannel": 8,
            "tone_spacing": 5e6 / 512,
            "slot_duration": 2e-3,
            "cell": {"kind": "calibrated", "quantiles_db": FITTED_GAINS_DB},
            # The paper's 10 us is taken as the longest delay, which its cyclic prefix just covers.
            "fading": {"kind": "delay-line", "profile": "exponential", "delay_spread": 2e-6},
            "budget": {"kind": "per-user", "power": 2.0},
            "link": {"kind": "shannon", "efficiency": math.log(2)},  # the paper's logarithm is natural
            "objective": {"kind": "alpha-fair", "alpha": 0.5},
        },
    ),
}
