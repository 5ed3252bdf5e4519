"""The sum over all 2^k states of a node's inputs: the baseline that the table replaces.

    P = Σ_n terminal(h(n)) Π_j P_j^n_j (1 - P_j)^(1 - n_j)

A *task* fixes every input but the last INNER_INPUTS, and sums over the states of those.
"""

import numpy as np
from numba import prange

from .jit import kernel, serial

INNER_INPUTS = 12


@serial
def _run_tasks(
    first: int,
    last: int,
    task_node: np.ndarray,
    task_state: np.ndarray,
    tables: tuple,
    terminal: np.ndarray,
    state: np.ndarray,
    partial: np.ndarray,
    chance: np.ndarray,
    field: np.ndarray,
) -> None:
    indptr, inputs, stride, _, _, row_start = tables
    states = 1
    for task in range(first, last):
        node = task_node[task]
        inner = max(indptr[node], indptr[node + 1] - INNER_INPUTS)
        if task == first or node != task_node[task - 1]:
            chance[0], field[0], states = 1.0, 0, 1
            for edge in range(inner, indptr[node + 1]):
                active = state[inputs[edge]]
                for n in range(states):
                    chance[states + n] = chance[n] * active
                    chance[n] *= 1.0 - active
                    field[states + n] = field[n] + max(stride[edge], 0)
                    field[n] += max(-stride[edge], 0)
                states *= 2
        weight, at = 1.0, row_start[node]
        for edge in range(indptr[node], inner):
            is_on = (task_state[task] >> (edge - indptr[node])) & 1
            weight *= state[inputs[edge]] if is_on else 1.0 - state[inputs[edge]]
            at += max(stride[edge] if is_on else -stride[edge], 0)
        total = 0.0
        for n in range(states):
            total += chance[n] * terminal[np.uintp(at + field[n])]
        partial[task] = weight * total


@kernel
def enumerate_states(
    chunks: np.ndarray,
    task_node: np.ndarray,
    task_state: np.ndarray,
    tables: tuple,
    terminal: np.ndarray,
    state: np.ndarray,
    partial: np.ndarray,
    chance: np.ndarray,
    field: np.ndarray,
) -> None:
    """Write each task's share of its node's sum to `partial`."""
    for chunk in prange(len(chunks) - 1):
        _run_tasks(
            chunks[chunk],
            chunks[chunk + 1],
            task_node,
            task_state,
            tables,
            terminal,
            state,
            partial,
            chance[chunk],
            field[chunk],
        )
