"""Noise, states, thresholds and clamps."""
