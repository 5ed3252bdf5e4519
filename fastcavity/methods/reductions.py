"""Compiled passes over all probabilities, for which NumPy would take longer than an update."""

import numpy as np

from ..jit.decorators import compiled

_DEPARTING = 0.05  # of a node's distance from 0, from 1 or from its start
_RELATIVE_NOISE = 1e-12  # of a probability from an exact table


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


@compiled
def is_near_rest(start: np.ndarray, probability: np.ndarray, change: float) -> np.ndarray:
    """Return a mask of the nodes whose probability is near 0, near 1 or near its start.

    At any other node, a step of at most `change` is too small for `largest_departure` to count.
    The step may end at `probability` or begin there.
    """
    reach = change * (1 + 1 / _DEPARTING)
    is_near = np.empty(len(probability), np.bool_)
    for node in range(len(probability)):
        now = probability[node]
        is_near[node] = (abs(now - start[node]) <= reach) | (now <= reach) | (1 - now <= reach)
    return is_near


@compiled
def largest_departure(start: np.ndarray, old: np.ndarray, new: np.ndarray, noise: float) -> float:
    """Return the largest change that takes a node 5% further from 0, from 1 or from its start.

    An instability that begins at one of those points can be far smaller than the tolerance, and
    than the changes that are dying out elsewhere. Changes that rounding or `noise` could explain
    are left out.
    """
    largest = 0.0
    for node in range(len(new)):
        before, now = old[node], new[node]
        change = abs(now - before)
        if change > max(largest, noise + _RELATIVE_NOISE * now):
            for rest in (0.0, 1.0, start[node]):
                if abs(before - rest) < (1 - _DEPARTING) * abs(now - rest):
                    largest = change
    return largest
