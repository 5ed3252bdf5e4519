"""Plans and runs the convolution trees of the hubs, for kernels/tree.py."""

import numpy as np

from ..._threads import Split
from ...kernels import tree
from ...kernels.general_table import TableArrays
from ...kernels.lanes import WIDTH, aligned_zeros
from ...kernels.tree import PADDING, Distributions, Leaves, Level
from ...network.segments import rank_in_row, row_of_each, starts_of
from .cost import CELL_TIME, TABLED_INPUT_TIME
from .grid import leaf_inputs
from .sweeps import respond_by_sweeps
from .tables import Tables

_CELLS_PER_DEVIATION = 20  # that survive trimming


class HubTrees:
    """A tree's shape depends on its hub alone, so the thread count cannot change a bit.

    Threads share each level, so one giant hub uses every core.
    """

    def __init__(self, tables: Tables, threads: int) -> None:
        self.rows, self.threads = np.flatnonzero(tables.grid.is_hub), threads
        self.row_start = tables.row_start[self.rows]
        self.width = np.diff(tables.row_start)[self.rows]
        degree = np.diff(tables.indptr)[self.rows]
        size = leaf_inputs(degree, np.maximum(self.width - 1, degree)).astype(np.int64)
        leaves = -(-degree // size)
        leaf_start = starts_of(leaves)
        self.roots = leaf_start[:-1]
        hub, rank = row_of_each(leaf_start), rank_in_row(leaf_start)

        first = tables.indptr[self.rows][hub] + rank * size[hub]
        last = np.minimum(first + size[hub], tables.indptr[self.rows + 1][hub])
        reach, variance = starts_of(tables.span), np.append(0, np.cumsum((tables.span / 2) ** 2))
        cells = reach[last] - reach[first] + tables.span[first] + 3 * PADDING
        slot = starts_of(-(-cells // WIDTH) * WIDTH)
        self.leaves = Leaves(first, last, slot, tables.span[first[self.roots]][hub])
        time = (last - first) * (TABLED_INPUT_TIME + CELL_TIME * cells / 2)
        self.leaf_split = Split.by_cost(time, threads)

        self.levels = []
        for distance in 1 << np.arange(int(leaves.max() - 1).bit_length()):
            left = np.flatnonzero((rank % (2 * distance) == 0) & (rank + distance < leaves[hub]))
            start, middle = first[left], first[left + distance]
            stop = last[np.minimum(left + 2 * distance, leaf_start[hub[left] + 1]) - 1]
            widths = reach[middle] - reach[start] + 1, reach[stop] - reach[middle] + 1
            time = CELL_TIME * _CELLS_PER_DEVIATION**2 * (variance[stop] - variance[start]) / 2
            self.levels.append(
                (Split.by_cost(time, threads), Level(left, left + distance, *widths))
            )

        self.draft = aligned_zeros(slot[-1])
        self.distributions = Distributions(
            aligned_zeros(slot[-1]), np.zeros(len(hub), np.int64), np.zeros(len(hub), np.int64)
        )

    def average(
        self,
        arrays: TableArrays,
        terminal: np.ndarray,
        state: np.ndarray,
        history: list[Distributions] | None = None,
    ) -> np.ndarray:
        """`history` receives the distributions that each level merges."""
        leaves, distributions = self.leaves, self.distributions
        tree.build_leaves(self.leaf_split, leaves, arrays, state, self.draft, distributions)
        for split, level in self.levels:
            if history is not None:
                history.append(Distributions(*map(np.copy, distributions)))
            tree.merge_level(split, level, leaves, self.draft, distributions)
        averages = np.empty(len(self.rows))
        tree.average_roots(self.roots, leaves, distributions, terminal, self.row_start, averages)
        return averages

    def respond(
        self, arrays: TableArrays, terminal: np.ndarray, at_edges: np.ndarray, response: np.ndarray
    ) -> np.ndarray:
        """Terminal rows pass down the tree, and each leaf is then a small table."""
        history: list[Distributions] = []
        averages, leaves = self.average(arrays, terminal, at_edges, history), self.leaves
        rows = np.zeros(leaves.slot[-1])
        for to, at, width in zip(leaves.slot[self.roots], self.row_start, self.width, strict=True):
            rows[to : to + width] = terminal[at : at + width]
        for split, level in reversed(self.levels):
            tree.pass_rows_down(split, level, leaves, history.pop(), rows.copy(), rows)
        runs = leaves.first_edge, leaves.last_edge, leaves.slot[:-1]
        respond_by_sweeps(arrays, *runs, rows, at_edges, response, self.threads)
        return averages
