"""What a competent first version would be. They share no code with fastcavity."""

import math

import numpy as np
from numba import njit, prange

_compiled = njit(parallel=True, cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")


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
