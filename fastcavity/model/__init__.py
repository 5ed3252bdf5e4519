"""Noise, states, thresholds, and couplings laid out on a grid. Private."""
