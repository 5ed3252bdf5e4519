"""The cavity update by enumeration of 2^k input states."""

from typing import Any

import numpy as np

from ..._threads import Split
from ...kernels.enumeration import INNER_INPUTS, Tasks, enumerate_states
from ...model.model import Model
from ...network.segments import rank_in_row, row_of_each, starts_of
from ..method import largest_change
from .grid import Inputs, exact_grid
from .tables import build_tables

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
        self.split = Split.by_cost(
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
