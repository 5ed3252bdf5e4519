"""The cavity update by enumeration of 2^k input states."""

import numpy as np

from ...kernels.enumeration import INNER_INPUTS, enumerate_states
from ...model.model import Model
from ...network.segments import rank_in_row, row_of_each, starts_of
from ..iteration import Update
from ..method import largest_change
from .grid import Inputs, exact_grid
from .partition import equal_cost_chunks, useful_threads
from .tables import build_tables


class Enumeration(Update):
    def __init__(self, model: Model, threads: int) -> None:
        self.model = model
        inputs = Inputs.of(model, np.arange(model.network.nodes))
        self.tables = build_tables(model, inputs, exact_grid(model, inputs))
        self.arrays = self.tables.for_kernel()
        inner = np.minimum(inputs.degree, INNER_INPUTS)
        self.task_start = starts_of(1 << (inputs.degree - inner))
        self.task_node, self.task_state = row_of_each(self.task_start), rank_in_row(self.task_start)
        cost = 8 + 2.0 ** inner[self.task_node]
        self.threads = useful_threads(8 * cost.sum(), threads)
        self.chunks = equal_cost_chunks(cost, self.threads)
        self.partial = np.zeros(len(cost))
        self.chance = np.zeros((self.threads, 2**INNER_INPUTS))
        self.field = np.zeros((self.threads, 2**INNER_INPUTS), np.int64)

    def set_temperature(self, temperature: float) -> None:
        self.terminal = self.tables.terminal(temperature)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        enumerate_states(
            self.chunks,
            self.task_node,
            self.task_state,
            self.arrays,
            self.terminal,
            self.model.with_complexes(state),
            self.partial,
            self.chance,
            self.field,
        )
        np.minimum(np.add.reduceat(self.partial, self.task_start[:-1]), 1, out=updated)
        return largest_change(state, updated)
