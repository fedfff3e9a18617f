"""Scenarios on the 5G NR link, with a subcarrier spacing of 30 kHz. A subchannel is a resource block group."""

from ofdma_env.config.presets import Preset

_COMMON = {
    "slots": 1000,
    "slot_duration": 0.5e-3,
    "tones_per_subchannel": 4,
    "csi": {"kind": "subband-cqi", "cqi_period": 5, "cqi_delay": 4},
    "link": {"kind": "transport-block"},
    "objective": {"kind": "alpha-fair", "alpha": 0.0},
}
_TDL_C = {"kind": "delay-line", "profile": "tdl-c", "delay_spread": 300e-9}

PRESETS = {
    "OFDMA/Harq-v0": Preset(
        "A 20 MHz NR macro cell with transport blocks, HARQ and subband CQI, and users at unknown speeds",
        {
            **_COMMON,
            "users": 8,
            "subchannels": 12,
            "tone_spacing": 360e3,  # one resource block
            "cell": {"kind": "macro", "extra_loss_db": 25.0, "min_snr_db": 0.0},
            "fading": {**_TDL_C, "doppler": 5.0, "max_doppler": 110.0},
            "budget": {"kind": "total", "power": 40.0},
        },
        description="A 5G base station sends each user one coded block in a slot, on coarse and old channel reports. "
        "It learns some slots later whether the block arrived, and sends a failed one again.",
    ),
    "OFDMA/Xr-v0": Preset(
        "XR video on 100 MHz of that link: frames count only if delivered whole within 10 ms",
        {
            **_COMMON,
            "users": 7,
            "subchannels": 17,
            "tone_spacing": 1440e3,  # four resource blocks
            "cell": {"kind": "macro", "extra_loss_db": 25.0, "min_snr_db": 8.0},
            "fading": {**_TDL_C, "doppler": 5.0, "max_doppler": 55.0},
            "budget": {"kind": "total", "power": 200.0},
            "traffic": {"kind": "flows", "offered_rate": 30e6, "buffer": 4},
        },
        description="A 5G base station streams video for extended reality (XR), with coarse and old channel reports "
        "and with retransmissions. A frame counts only if all of it arrives within its delay budget.",
    ),
    "OFDMA/MultiCellXr-v0": Preset(
        "That video at three interfering sites with four power levels, controlled centrally or each by itself",
        {
            **_COMMON,
            "users": 18,
            "subchannels": 17,
            "tone_spacing": 1440e3,
            "cell": {"kind": "hexagonal", "sites": 3},
            "fading": {**_TDL_C, "doppler": 11.0},  # 3 km/h at 4 GHz
            "budget": {"kind": "power-levels", "power": 12.0},  # 204 W on the whole band
            "traffic": {"kind": "flows", "offered_rate": 30e6, "buffer": 4},
        },
        description="Three 5G base stations stream video for extended reality (XR) on the same subchannels. A channel "
        "report holds the interference of the moment at which it was measured, and a base station that sends less "
        "helps its neighbours' frames arrive in time.",
    ),
}
