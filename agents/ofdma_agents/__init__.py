"""Stable-Baselines3 agents for the OFDMA environments."""
