"""The sum over all 2^k states of a node's inputs, which the table of table.py replaces.

    F = Σ_n Φ(h(n) - θ) Π_j P_j^n_j (1 - P_j)^(1 - n_j)

`solver.method: naive` runs it, as a baseline. Φ is read from the terminal rows of
general_tables.py, so the two methods differ only in how they sum. The sum is cut into tasks, so
that threads can share one node. A task fixes the states of all inputs but the last twelve, and sums
over the states of those.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from .._arrays import rank_in_row, row_of_each, starts_of
from ..jit.decorators import OPTIONS, parallel_kernel
from ..jit.threads import Chunks
from ..model.model import Model
from .general_tables import TableArrays, build_tables
from .grid import Inputs, exact_grid

INNER_INPUTS = 12
_TASK_TIME, _STATE_TIME = 10.0, 1.0  # in nanoseconds


class EnumerationTasks(NamedTuple):
    """The node of each task, and the states of the inputs that the task fixes."""

    node: np.ndarray
    outer_state: np.ndarray  # a bit for each fixed input


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def enumerate_states(
    chunks: np.ndarray,
    tasks: EnumerationTasks,
    tables: TableArrays,
    terminal: np.ndarray,
    state: np.ndarray,
    partial: np.ndarray,
    probabilities: np.ndarray,
    fields: np.ndarray,
) -> None:
    """Write each task's part of its node's sum to partial[task].

    `probabilities` and `fields` are working space, as [thread, state of the last inputs]. A thread
    fills them once for all of its consecutive tasks of one node.
    """
    for thread in prange(len(chunks)):
        indptr, inputs, stride = tables.indptr, tables.inputs, tables.stride
        probability, field = probabilities[thread], fields[thread]
        states = 1
        for first, last in chunks[thread]:
            for task in range(first, last):
                node = tasks.node[task]
                inner = max(indptr[node], indptr[node + 1] - INNER_INPUTS)
                if task == first or node != tasks.node[task - 1]:
                    probability[0], field[0], states = 1.0, 0, 1
                    for edge in range(inner, indptr[node + 1]):
                        active = state[inputs[edge]]
                        for n in range(states):
                            probability[states + n] = probability[n] * active
                            probability[n] *= 1.0 - active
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
                    total += probability[n] * terminal[np.uintp(at + field[n])]
                partial[task] = weight * total


class Enumeration:
    """The update P(t) → P(t + 1) by enumeration, with the interface of `PaperTable`."""

    def __init__(self, model: Model, threads: int) -> None:
        inputs = Inputs.of(model, np.arange(model.network.nodes))
        self.tables = build_tables(model, inputs, exact_grid(model, inputs))
        self.arrays = self.tables.for_kernel()
        inner = np.minimum(inputs.degree, INNER_INPUTS)
        self.task_start = starts_of(1 << (inputs.degree - inner))
        self.tasks = EnumerationTasks(row_of_each(self.task_start), rank_in_row(self.task_start))
        time = _TASK_TIME + _STATE_TIME * 2.0 ** inner[self.tasks.node]
        self.chunks = Chunks.by_cost(time, threads)
        self.partial = np.zeros(self.task_start[-1])
        self.probabilities = np.zeros((self.chunks.threads, 2**INNER_INPUTS))
        self.fields = np.zeros((self.chunks.threads, 2**INNER_INPUTS), np.int64)

    def set_temperature(self, temperature: float) -> None:
        """Evaluate the terminal rows."""
        self.terminal = self.tables.terminal(temperature)

    def average(self, probability: np.ndarray, updated: np.ndarray) -> None:
        """Write P(t + 1) of every node to `updated`, given P(t) of every node and complex."""
        enumerate_states(
            self.chunks,
            self.tasks,
            self.arrays,
            self.terminal,
            probability,
            self.partial,
            self.probabilities,
            self.fields,
        )
        np.minimum(np.add.reduceat(self.partial, self.task_start[:-1]), 1, out=updated)
