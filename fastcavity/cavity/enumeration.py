"""The sum over all 2^k states of a node's inputs: the baseline that the table replaces.

    P = Σ_n terminal(h(n)) Π_j P_j^n_j (1 - P_j)^(1 - n_j)

A *task* fixes every input but the last INNER_INPUTS, and sums over the states of those.

The cavity update by enumeration of 2^k input states.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from .._arrays import rank_in_row, row_of_each, starts_of
from ..jit.decorators import OPTIONS, parallel_kernel
from ..jit.threads import Chunks
from ..model.model import Model
from .general_tables import build_tables
from .grid import Inputs, exact_grid

INNER_INPUTS = 12


class Tasks(NamedTuple):
    node: np.ndarray
    outer_state: np.ndarray  # a bit for each fixed input


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def enumerate_states(
    chunks: np.ndarray,
    tasks: Tasks,
    tables: Any,
    terminal: np.ndarray,
    state: np.ndarray,
    partial: np.ndarray,
    chances: np.ndarray,
    fields: np.ndarray,
) -> None:
    """Write each task's share of its node's sum to `partial`."""
    for thread in prange(len(chunks)):
        indptr, inputs, stride = tables.indptr, tables.inputs, tables.stride
        chance, field = chances[thread], fields[thread]
        states = 1
        for first, last in chunks[thread]:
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


_TASK_TIME, _STATE_TIME = 10.0, 1.0  # in nanoseconds


class Enumeration:
    def __init__(self, model: Model, threads: int) -> None:
        inputs = Inputs.of(model, np.arange(model.network.nodes))
        self.tables = build_tables(model, inputs, exact_grid(model, inputs))
        self.arrays = self.tables.for_kernel()
        inner = np.minimum(inputs.degree, INNER_INPUTS)
        self.task_start = starts_of(1 << (inputs.degree - inner))
        self.tasks = Tasks(row_of_each(self.task_start), rank_in_row(self.task_start))
        self.split = Chunks.by_cost(
            _TASK_TIME + _STATE_TIME * 2.0 ** inner[self.tasks.node], threads
        )
        self.partial = np.zeros(self.task_start[-1])
        self.chances = np.zeros((self.split.threads, 2**INNER_INPUTS))
        self.fields = np.zeros((self.split.threads, 2**INNER_INPUTS), np.int64)

    def set_temperature(self, temperature: float) -> None:
        self.terminal = self.tables.terminal(temperature)

    def average(self, probability: np.ndarray, updated: np.ndarray) -> None:
        """Write P(t + 1) of every node to `updated`, given P(t) of every node and complex."""
        enumerate_states(
            self.split,
            self.tasks,
            self.arrays,
            self.terminal,
            probability,
            self.partial,
            self.chances,
            self.fields,
        )
        np.minimum(np.add.reduceat(self.partial, self.task_start[:-1]), 1, out=updated)
