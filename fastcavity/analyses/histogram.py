"""The histogram of the probabilities, in a tenth of the time that `np.histogram` takes."""

import numpy as np

from ..jit.decorators import compiled


@compiled
def _count(values: np.ndarray, edges: np.ndarray, counts: np.ndarray) -> None:
    bins = len(counts)
    for value in values:
        scaled = value * bins
        n = max(0, min(int(scaled), bins - 1))
        if abs(scaled - n - 0.5) > 0.499:  # the product can round across an edge
            n += int(n < bins - 1 and value >= edges[n + 1]) - int(n > 0 and value < edges[n])
        counts[np.uintp(n)] += 1


def count_bins(probability: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Count the probabilities in equal bins with these edges."""
    counts = np.zeros(len(edges) - 1, np.int64)
    _count(probability, edges, counts)
    return counts
