"""Counts probabilities into equal bins, as np.histogram does in ten times as long."""

import numpy as np

from .jit import compiled


@compiled
def count_bins(probability: np.ndarray, edges: np.ndarray, counts: np.ndarray) -> None:
    last = len(counts) - 1
    for value in probability:
        n = max(0, min(int(value * len(counts)), last))
        # The product can round across an edge.
        n += int(n < last and value >= edges[n + 1]) - int(n > 0 and value < edges[n])
        counts[np.uintp(n)] += 1
