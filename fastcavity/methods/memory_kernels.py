"""The memory correction, on either side of the cavity update. docs/corrections.md derives it.

`lagged` has a *place* for each edge j → i, which holds D_ij = Cov(n_i(t), n_j(t - 1)) if i feeds j
too. A last place, always zero, stands for the reverse of every other edge. These kernels serve any
node; batch_response.py has a faster one for those in batches.
"""

from typing import Any

import numpy as np
from numba import njit, prange

from ..jit.decorators import OPTIONS, compiled, parallel_kernel

_IMPOSSIBLE = 1e-200  # a chance that is not worth dividing by


@compiled
def find_reverses(indptr: np.ndarray, indices: np.ndarray, reverse: np.ndarray) -> None:
    """Write the reverse of each edge that has one."""
    for node in range(len(indptr) - 1):
        for edge in range(indptr[node], indptr[node + 1]):
            if indices[edge] > node:  # a complex, or a pair that the later node finds
                break
            low, high = indptr[indices[edge]], indptr[indices[edge] + 1]
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if indices[middle] <= node else (low, middle)
            if low < high and indices[low] == node:
                reverse[edge], reverse[low] = low, edge


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def condition(
    chunks: np.ndarray,
    nodes: np.ndarray,
    edges: Any,
    inputs: np.ndarray,
    state: tuple,
    if_off: np.ndarray,
    if_on: np.ndarray,
) -> None:
    """Write the chance of each edge's source, given that its target was off or on a step ago."""
    for thread in prange(len(chunks)):
        _, past, lagged = state
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                per_off, per_on = (
                    1 / max(1 - past[node], _IMPOSSIBLE),
                    1 / max(past[node], _IMPOSSIBLE),
                )
                for edge in range(np.uintp(edges.indptr[node]), np.uintp(edges.indptr[node + 1])):
                    chance, echo = inputs[edges.sources[edge]], lagged[edges.reverse[edge]]
                    if_off[edge] = min(max(chance - echo * per_off, 0.0), 1.0)
                    if_on[edge] = min(max(chance + echo * per_on, 0.0), 1.0)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def mix(
    chunks: np.ndarray,
    nodes: np.ndarray,
    edges: Any,
    forced: np.ndarray,
    if_off: tuple,
    if_on: tuple,
    state: tuple,
    new_present: np.ndarray,
    new_past: np.ndarray,
    new_lagged: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Average over each node's past. Each case is (chances by edge, F, χ by edge)."""
    for thread in prange(len(chunks)):
        chance_off, value_off, response_off = if_off
        chance_on, value_on, response_on = if_on
        present, past, lagged = state
        change = changes[thread, 0]
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                on, off, gap = past[node], 1 - past[node], value_on[node] - value_off[node]
                is_free = np.isnan(forced[node])
                new_present[node] = (
                    min(value_off[node] + on * gap, 1.0) if is_free else forced[node]
                )
                new_past[node] = present[node]
                change = max(
                    change, abs(new_present[node] - present[node]), abs(present[node] - on)
                )
                for edge in range(np.uintp(edges.indptr[node]), np.uintp(edges.indptr[node + 1])):
                    low, high = chance_off[edge], chance_on[edge]
                    covariance = off * low * (1 - low) * response_off[edge]
                    covariance += on * (
                        high * (1 - high) * response_on[edge] + off * (high - low) * gap
                    )
                    covariance = (
                        covariance if is_free and edges.reverse[edge] < len(lagged) - 1 else 0.0
                    )
                    change = max(change, abs(covariance - lagged[edges.place[edge]]))
                    new_lagged[edges.place[edge]] = covariance
        changes[thread, 0] = change
