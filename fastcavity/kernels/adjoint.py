"""One step of the adjoint iteration, λ = g + χᵀg + χᵀχᵀg + ..., as a push along the edges."""

import numpy as np

from .jit import compiled


@compiled
def push(
    indptr: np.ndarray,
    inputs: np.ndarray,
    response: np.ndarray,
    least: float,
    pending: np.ndarray,
    total: np.ndarray,
    following: np.ndarray,
) -> float:
    """Move each pending value to `total`, and χ times it to the inputs' cells of `following`.

    A value up to `least` waits in `following` instead, so a readout of a few nodes touches little
    of a large network. Returns the largest value moved.
    """
    largest = 0.0
    for row in range(len(pending)):
        value = pending[row]
        if value == 0.0:
            continue
        pending[row] = 0.0
        if abs(value) <= least:
            following[row] += value
            continue
        largest = max(largest, abs(value))
        total[row] += value
        for edge in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            following[np.uintp(inputs[edge])] += response[edge] * value
    return largest
