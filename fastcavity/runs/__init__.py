"""Runs that write to files: with checkpoints, over a grid, on a cluster."""
