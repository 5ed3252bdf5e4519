"""The sum over all 2^k states of a node's inputs: the baseline that the table replaces.

    P = Σ_n terminal(h(n)) Π_j P_j^n_j (1 - P_j)^(1 - n_j)

A *task* fixes every input but the last INNER_INPUTS, and sums over the states of those.
"""

from typing import Any, NamedTuple

import numpy as np

from .pool import parallel

INNER_INPUTS = 12


class Tasks(NamedTuple):
    node: np.ndarray
    outer_state: np.ndarray  # a bit for each fixed input


@parallel
def enumerate_states(
    first: int,
    last: int,
    thread: int,
    tasks: Tasks,
    tables: Any,
    terminal: np.ndarray,
    state: np.ndarray,
    partial: np.ndarray,
    chances: np.ndarray,
    fields: np.ndarray,
) -> None:
    """Write each task's share of its node's sum to `partial`."""
    indptr, inputs, stride = tables.indptr, tables.inputs, tables.stride
    chance, field = chances[thread], fields[thread]
    states = 1
    for task in range(first, last):
        node = tasks.node[task]
        inner = max(indptr[node], indptr[node + 1] - INNER_INPUTS)
        if task == first or node != tasks.node[task - 1]:
            chance[0], field[0], states = 1.0, 0, 1
            for edge in range(inner, indptr[node + 1]):
                active = state[inputs[edge]]
                for n in range(states):
                    chance[states + n] = chance[n] * active
                    chance[n] *= 1.0 - active
                    field[states + n] = field[n] + max(stride[edge], 0)
                    field[n] += max(-stride[edge], 0)
                states *= 2
        weight, at = 1.0, tables.row_start[node]
        for edge in range(indptr[node], inner):
            is_on = (tasks.outer_state[task] >> (edge - indptr[node])) & 1
            weight *= state[inputs[edge]] if is_on else 1.0 - state[inputs[edge]]
            at += max(stride[edge] if is_on else -stride[edge], 0)
        total = 0.0
        for n in range(states):
            total += chance[n] * terminal[np.uintp(at + field[n])]
        partial[task] = weight * total
