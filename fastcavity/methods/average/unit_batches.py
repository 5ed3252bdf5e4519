"""Sorts the nodes with ±1 multiples into batches of eight, for kernels/unit_table.py."""

import numpy as np

from ...kernels.lanes import WIDTH, aligned_zeros, scratch_rows
from ...kernels.unit_table import update_unit_nodes
from ...model.model import Model
from ...network.segments import (
    first_of_each_run,
    rank_in_row,
    reduce_rows,
    row_of_each,
    select_rows,
    starts_of,
)
from .partition import equal_cost_chunks, useful_threads

_BATCHES_AT_ONCE = 2**15  # bounds the temporaries on large networks
_SHARING_DEGREE = 255  # above it, two nodes rarely have the same terminal row
_BATCH_COST, _COLUMN_COST = 4, 22  # in table cells


class UnitBatches:
    """Nodes are sorted so that most batches equal the one before, and share its terminal row."""

    def __init__(self, model: Model, nodes: np.ndarray, threads: int) -> None:
        network = model.network
        degree = network.in_degree[nodes].astype(np.int32)
        negatives = reduce_rows(np.add, network.multiple < 0, network.indptr)[nodes]
        shared = np.minimum(degree, _SHARING_DEGREE)
        kind = shared * (shared + 1) // 2 + np.where(degree < _SHARING_DEGREE, negatives, degree)
        traits = [values[nodes] for values in (model.threshold, network.unit) if np.ptp(values) > 0]
        order = np.lexsort((*traits, kind.astype(np.uint16)))
        # Copies of the cheapest node fill the first batch.
        order = np.concatenate([np.full(-len(order) % WIDTH, order[0]), order])

        self.model = model
        self.nodes = nodes[order]
        degree, negatives = degree[order], negatives[order]
        columns = degree[WIDTH - 1 :: WIDTH].astype(np.int64)
        self.column_start = starts_of(columns)

        is_new = np.zeros(len(columns), bool)
        for values in (degree, negatives, *(trait[order] for trait in traits)):
            is_new[np.flatnonzero(first_of_each_run(values)) // WIDTH] = True
        is_new[1:] |= is_new[:-1].copy()  # the batch before a run's first whole one is mixed
        distinct = np.flatnonzero(is_new)
        row_start = starts_of(columns[distinct] + 1)
        self.row_start = WIDTH * row_start[np.cumsum(is_new) - 1]
        self.arguments = self._arguments(distinct, row_start, degree, negatives)
        self.terminal = aligned_zeros(len(self.arguments))

        cost = _BATCH_COST + _COLUMN_COST * columns + columns * columns / 2
        self.cells = float(WIDTH * cost.sum())
        self.chunks = equal_cost_chunks(cost, useful_threads(self.cells, threads))
        self.changes = np.zeros(len(self.chunks) - 1)
        self.scratch = scratch_rows(len(self.changes), WIDTH * (int(columns[-1]) + 1))

    def _arguments(
        self, batches: np.ndarray, row_start: np.ndarray, degree: np.ndarray, negatives: np.ndarray
    ) -> np.ndarray:
        arguments = np.empty((row_start[-1], WIDTH))
        for first in range(0, len(batches), _BATCHES_AT_ONCE):
            starts = row_start[first : first + _BATCHES_AT_ONCE + 1]
            rows = starts - starts[0]
            lanes = WIDTH * batches[first + row_of_each(rows), None] + np.arange(WIDTH)
            # A lane with fewer inputs than its batch repeats its last field.
            active = np.minimum(rank_in_row(rows)[:, None], degree[lanes]) - negatives[lanes]
            total = degree[lanes] - 2 * negatives[lanes]
            arguments[starts[0] : starts[-1]] = self.model.argument(
                self.nodes[lanes], active, total
            )
        return arguments.ravel()

    def connect(self, position: np.ndarray, always_off: int) -> None:
        """Lay out the inputs, once every node has its position in the state vector."""
        network = self.model.network
        cells = WIDTH * self.column_start[-1]
        self.inputs = np.full(cells, always_off, np.uint32)
        negative = np.zeros(cells, bool)
        for first in range(0, len(self.nodes), WIDTH * _BATCHES_AT_ONCE):
            nodes = self.nodes[first : first + WIDTH * _BATCHES_AT_ONCE]
            indptr, edges = select_rows(network.indptr, nodes)
            batch, lane = np.divmod(np.arange(first, first + len(nodes)), WIDTH)
            lane_start = WIDTH * (self.column_start[batch] - indptr[:-1]) + lane
            cell = np.repeat(lane_start, np.diff(indptr)) + WIDTH * np.arange(len(edges))
            self.inputs[cell] = position[network.indices[edges]]
            negative[cell] = network.multiple[edges] < 0
        self.negative = np.packbits(negative, bitorder="little")

    def set_temperature(self, temperature: float) -> None:
        self.model.noise(self.arguments, temperature, self.terminal)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        update_unit_nodes(
            self.chunks,
            self.column_start,
            self.row_start,
            self.inputs,
            self.negative,
            self.terminal,
            state,
            updated,
            self.scratch,
            self.changes,
        )
        return max(self.changes.tolist())
