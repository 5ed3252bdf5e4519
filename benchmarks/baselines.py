"""What a competent first version would be. They share no code with fastcavity."""

import math

import numpy as np
from numba import njit, prange

_compiled = njit(parallel=True, cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")


@_compiled
def plain_table(
    indptr: np.ndarray,
    indices: np.ndarray,
    multiple: np.ndarray,
    unit_over_temperature: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
) -> None:
    """Nodes in the given order, each with a fresh row and its own calls of tanh."""
    for node in prange(len(updated)):
        lowest, width = 0, 1
        for edge in range(indptr[node], indptr[node + 1]):
            lowest += min(multiple[edge], 0)
            width += abs(multiple[edge])
        row = np.empty(width)
        for h in range(width):
            row[h] = (1 + math.tanh(unit_over_temperature[node] * (lowest + h) / 2)) / 2
        for edge in range(indptr[node], indptr[node + 1]):
            active, span = state[indices[edge]], np.uintp(abs(multiple[edge]))
            up = active if multiple[edge] > 0 else 1 - active
            width -= abs(multiple[edge])
            for h in range(np.uintp(width)):
                row[h] = (1 - up) * row[h] + up * row[h + span]
        updated[node] = row[0]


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
