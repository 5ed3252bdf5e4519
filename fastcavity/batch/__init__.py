"""Running problems: in memory or to a file, with checkpoints, over a grid, on a cluster."""
