"""The sum over all 2^k states of a node's inputs: the baseline that the table replaces.

    P = Σ_n terminal(h(n)) Π_j P_j^n_j (1 - P_j)^(1 - n_j)

A *task* fixes every input but the last INNER_INPUTS, and sums over the states of those.

The cavity update by enumeration of 2^k input states.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import largest_change, rank_in_row, row_of_each, starts_of
from ..jit.pool import parallel
from ..jit.threads import Chunks
from ..model.model import Model
from .grid import Inputs, exact_grid
from .wide_layout import build_tables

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


_TASK_TIME, _STATE_TIME = 10.0, 1.0  # in nanoseconds


class Enumeration:
    def __init__(self, model: Model, threads: int) -> None:
        self.model, self.kept = model, np.zeros(0, np.intp)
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
        self.temperature: float | None = None

    def set_temperature(self, temperature: float) -> None:
        if temperature != self.temperature:
            self.terminal, self.temperature = self.tables.terminal(temperature), temperature

    def keep(self, nodes: np.ndarray) -> np.ndarray:
        self.kept = nodes
        return nodes

    def start(self, probability: np.ndarray) -> np.ndarray:
        return np.array(probability)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        enumerate_states(
            self.split,
            self.tasks,
            self.arrays,
            self.terminal,
            self.model.with_complexes(state),
            self.partial,
            self.chances,
            self.fields,
        )
        np.minimum(np.add.reduceat(self.partial, self.task_start[:-1]), 1, out=updated)
        updated[self.kept] = state[self.kept]
        return largest_change(state, updated)

    def probability(self, state: np.ndarray) -> np.ndarray:
        return state.copy()

    def extras(self, state: np.ndarray) -> dict[str, Any]:
        return {"error_bound": 0.0, "rounded_nodes": 0}
