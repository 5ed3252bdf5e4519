"""Counts probabilities into equal bins, as np.histogram does in ten times as long."""

import numpy as np

from ..jit.pool import parallel
from ..jit.threads import Chunks

_VALUE_TIME = 2.0  # in nanoseconds


@parallel
def _count(
    first: int, last: int, thread: int, values: np.ndarray, edges: np.ndarray, counts: np.ndarray
) -> None:
    own, bins = counts[thread], len(edges) - 1
    for value in values[first:last]:
        scaled = value * bins
        n = max(0, min(int(scaled), bins - 1))
        if abs(scaled - n - 0.5) > 0.499:  # the product can round across an edge
            n += int(n < bins - 1 and value >= edges[n + 1]) - int(n > 0 and value < edges[n])
        own[np.uintp(n)] += 1


def count_bins(probability: np.ndarray, edges: np.ndarray, threads: int) -> np.ndarray:
    split = Chunks.evenly(len(probability), _VALUE_TIME, threads)
    counts = np.zeros((split.threads, len(edges) + 16), np.int64)  # no shared cache line
    _count(split, probability, edges, counts)
    return counts[:, : len(edges) - 1].sum(axis=0)
