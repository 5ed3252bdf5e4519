"""What a competent first version would be. They share no code with fastcavity."""

import math

import numpy as np
from numba import njit, prange
from scipy.special import expit

_compiled = njit(parallel=True, cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")
_CHUNKS = 64


@_compiled
def _plain_update(
    indptr: np.ndarray,
    indices: np.ndarray,
    multiple: np.ndarray,
    row_start: np.ndarray,
    terminal: np.ndarray,
    chunks: np.ndarray,
    scratch: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
) -> None:
    for chunk in prange(len(scratch)):
        row = scratch[chunk]
        for node in range(chunks[chunk], chunks[chunk + 1]):
            start, width = row_start[node], row_start[node + 1] - row_start[node]
            for h in range(np.uintp(width)):
                row[h] = terminal[np.uintp(start) + h]
            for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + 1])):
                active, span = state[indices[edge]], np.uintp(abs(multiple[edge]))
                up = active if multiple[edge] > 0 else 1 - active
                width -= abs(multiple[edge])
                for h in range(np.uintp(width)):
                    row[h] = (1 - up) * row[h] + up * row[h + span]
            updated[node] = row[0]


class PlainTable:
    """The paper's table for whole weights, with Φ evaluated once and no allocation in its loop."""

    def __init__(
        self, indptr: np.ndarray, indices: np.ndarray, multiple: np.ndarray, scale: np.ndarray
    ) -> None:
        """`scale` is each node's unit of coupling over T."""
        reach, fall = (
            np.append(0, np.cumsum(part, dtype=np.int64))[indptr]
            for part in (np.abs(multiple), np.minimum(multiple, 0))
        )
        row_start = reach + np.arange(len(indptr))
        width = np.diff(row_start)
        field = np.arange(row_start[-1]) + np.repeat(np.diff(fall) - row_start[:-1], width)
        terminal = expit(np.repeat(scale, width) * field)
        cost = np.append(0, np.cumsum(20 + np.diff(indptr) * (10 + width / 8)))
        chunks = np.searchsorted(cost, np.linspace(0, cost[-1], _CHUNKS + 1))
        scratch = np.empty((_CHUNKS, width.max() + 8))
        self.arrays = (
            indptr,
            indices.view(np.uint32),
            multiple,
            row_start,
            terminal,
            chunks,
            scratch,
        )

    def update(self, state: np.ndarray, updated: np.ndarray) -> None:
        _plain_update(*self.arrays, state, updated)

    def solve(self, state: np.ndarray, tolerance: float) -> np.ndarray:
        updated = np.empty_like(state)
        while True:
            self.update(state, updated)
            state, updated = updated, state
            if np.abs(state - updated).max() < tolerance:
                return state


@_compiled
def gather_floor(indices: np.ndarray, state: np.ndarray) -> float:
    """One flat sum over 32-bit indices: faster than a sum for each node, so the stricter floor."""
    total = 0.0
    for edge in prange(len(indices)):
        total += state[indices[edge]]
    return total


@_compiled
def plain_simulation(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    temperature: float,
    burn_in: int,
    steps: int,
    replicas: int,
) -> np.ndarray:
    """Each replica's mean conditional probability, as replica × node."""
    nodes = len(indptr) - 1
    sums = np.zeros((replicas, nodes))
    for replica in prange(replicas):
        np.random.seed(replica)
        state, new = np.empty(nodes, np.uint8), np.empty(nodes, np.uint8)
        for node in range(nodes):
            state[node] = np.random.random() < 0.5
        for step in range(burn_in + steps):
            for node in range(nodes):
                field = 0.0
                for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + 1])):
                    field += weights[edge] * state[indices[edge]]
                chance = 1 / (1 + math.exp(-field / temperature))
                new[node] = np.random.random() < chance
                if step >= burn_in:
                    sums[replica, node] += chance
            state, new = new, state
    return sums / steps
