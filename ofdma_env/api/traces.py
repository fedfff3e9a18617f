"""Recorded channels: reading one into a scenario, and drawing it."""

from ofdma_env.config.from_trace import scenario_from_trace
from ofdma_env.files.units import AT_EVEN_POWER, cqi_of_snr
from ofdma_env.parts.fading.trace import TraceFading
from ofdma_env.rendering.trace import draw_trace
