"""Huang, Subramanian, Agrawal and Berry: Downlink Scheduling and Resource Allocation for OFDM Systems."""

from ofdma_env.presets import Preset

PRESETS = {
    "OFDMA/DownlinkSmall-v0": Preset(
        "A small downlink with log utility, learnable in minutes",
        {
            "users": 8,
            "subchannels": 16,
            "slots": 200,
            "tone_spacing": 180e3,
            "slot_duration": 1e-3,
            "cell": {"kind": "calibrated", "quantiles_db": [10.0, 30.0]},
            "fading": {"kind": "delay-line", "profile": "exponential", "delay_spread": 1e-6, "taps": 6},
            "budget": {"kind": "total", "power": 1.0},
            "objective": {"kind": "alpha-fair", "alpha": 0.0},
        },
    ),
    "OFDMA/Downlink-v0": Preset(
        "The 802.16 downlink of Huang et al.: 512 tones, alpha 0.5",
        {
            "users": 40,
            "subchannels": 64,
            "slots": 1000,
            "tones_per_subchannel": 8,
            "tone_spacing": 5e6 / 512,
            "slot_duration": 2e-3,
            "cell": {"kind": "calibrated", "quantiles_db": [4.7, 6.5, 8.9, 13.2, 28.0]},
            "fading": {"kind": "delay-line", "profile": "exponential", "delay_spread": 1e-6},
            "budget": {"kind": "total", "power": 6.0},
            "link": {"kind": "shannon", "snr_gap": 0.56, "efficiency": 0.28},
            "objective": {"kind": "alpha-fair", "alpha": 0.5},
        },
    ),
}
