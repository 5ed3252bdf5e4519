"""Plans the convolution trees of the hubs, for kernels/tree.py."""

import numpy as np

from ...kernels.lanes import WIDTH, aligned_zeros
from ...kernels.tree import PADDING, update_hubs
from ...network.segments import rank_in_row, row_of_each, starts_of
from .grid import leaf_inputs
from .tables import Tables


class HubTrees:
    """A tree's shape depends on its hub alone, so the thread count cannot change a bit."""

    def __init__(self, tables: Tables) -> None:
        self.hubs = np.flatnonzero(tables.grid.is_hub)
        degree = np.diff(tables.indptr)[self.hubs]
        width = np.diff(tables.row_start)[self.hubs] - 1
        size = leaf_inputs(degree, np.maximum(width, degree)).astype(np.int64)
        leaves = -(-degree // size)
        leaf_start = starts_of(leaves)
        self.roots = leaf_start[:-1]
        hub, rank = row_of_each(leaf_start), rank_in_row(leaf_start)

        first = tables.indptr[self.hubs][hub] + rank * size[hub]
        last = np.minimum(first + size[hub], tables.indptr[self.hubs + 1][hub])
        reach = starts_of(tables.span)
        cells = reach[last] - reach[first] + tables.span[first] + 3 * PADDING
        slot = starts_of(-(-cells // WIDTH) * WIDTH)

        distances = 1 << np.arange(int(leaves.max() - 1).bit_length())
        levels = [
            np.flatnonzero((rank % (2 * distance) == 0) & (rank + distance < leaves[hub]))
            for distance in distances
        ]
        pairs = np.array([len(level) for level in levels], np.int64)
        left = np.concatenate([np.zeros(0, np.int64), *levels])
        self.tree = (first, last, slot, starts_of(pairs), left, left + np.repeat(distances, pairs))
        self.work = (
            aligned_zeros(slot[-1]),
            aligned_zeros(slot[-1]),
            np.zeros(len(hub), np.int64),
            np.zeros(len(hub), np.int64),
        )

    def update(
        self, tables: tuple, terminal: np.ndarray, state: np.ndarray, updated: np.ndarray
    ) -> None:
        update_hubs(self.hubs, self.roots, self.tree, tables, terminal, state, updated, self.work)
