"""The cavity average of hubs, the nodes with over 1024 inputs, by a tree of convolutions.

The recursion of table.py takes k²/2 cells, and most of them are fields so far from the mean that
they almost never occur. This kernel works in the other direction. It builds the distribution D of
the field, whose negligible tails can be dropped, and applies the terminal row last:

    F = Σ_h D(h) Φ(h - θ) / Σ_h D(h).

Each leaf of the tree builds the distribution of a block of inputs, one input at a time. Leaves are
then convolved in pairs, level by level. After each step, tails of total mass under TAIL are
dropped, which leaves O(√n) cells for n inputs, and so O(k log k) work. Every term is positive, so
the error is at most the mass dropped, which is under k × TAIL. Dividing by the total removes the
drift that a million roundings of 1 - P would leave.

Fields are counted in grid steps from the lowest, and inputs move them as in general_tables.py. The
lanes of a vector are eight consecutive fields. Leaf n owns the cells from slot[n] up to slot[n + 1]
of two buffers, a draft and the result, and inherits the cells of each leaf that is merged into it.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from .._arrays import WIDTH, aligned_zeros, rank_in_row, row_of_each, starts_of
from ..jit.decorators import OPTIONS, callee, compiled, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import add_product, dot, flush_denormals, load, restore_denormals, splat, store
from .dispatch import CELL_TIME, TABLED_INPUT_TIME
from .general_tables import TableArrays, Tables, differentiate_tables
from .grid import leaf_inputs

TAIL = 1e-22
PADDING = 4 * WIDTH  # the zeros on each side of a distribution, which a merge reads past its ends
_INPUTS_PER_TRIM = 32
_CELLS_PER_DEVIATION = 20  # the cells that survive trimming, for each standard deviation


class Leaves(NamedTuple):
    """The leaves of all hubs. Each covers the edges from `first_edge` up to `last_edge`."""

    first_edge: np.ndarray
    last_edge: np.ndarray
    slot: np.ndarray  # where its cells start; the last entry is the total
    widest_span: np.ndarray  # in the leaf's hub


class Level(NamedTuple):
    """The pairs that one level merges. Each side has its first leaf, and its untrimmed width."""

    left: np.ndarray
    right: np.ndarray
    left_width: np.ndarray
    right_width: np.ndarray


class Distributions(NamedTuple):
    """The distribution of each leaf, in the `length` cells from slot[leaf] + PADDING."""

    cells: np.ndarray
    lowest: np.ndarray  # by leaf: the field of its first cell
    length: np.ndarray


@callee
def _trim(cells: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    """Zero each tail of cells[start:stop] whose mass is under TAIL, and return the range left."""
    mass = cells[start]
    while mass < TAIL and start < stop - 1:
        cells[start] = 0.0
        start += 1
        mass += cells[start]
    mass = cells[stop - 1]
    while mass < TAIL and start < stop - 1:
        stop -= 1
        cells[stop] = 0.0
        mass += cells[stop - 1]
    return start, stop


@callee
def _trim_and_store(
    leaf: int,
    origin: int,
    start: int,
    stop: int,
    slot: np.ndarray,
    draft: np.ndarray,
    distributions: Distributions,
) -> None:
    """Trim draft[start:stop], and store it between two runs of zeros as the leaf's distribution.

    The cell at `origin` stands for the field lowest[leaf].
    """
    stored, lowest, length = distributions
    start, stop = _trim(draft, start, stop)
    lowest[leaf] += start - origin
    length[leaf] = stop - start
    at = slot[leaf] + PADDING
    for h in range(0, stop - start, WIDTH):
        store(stored, at + h, load(draft, start + h))
    for h in range(0, PADDING, WIDTH):
        store(stored, slot[leaf] + h, splat(0.0))  # the last update left a parent's cells here
        store(stored, at + stop - start + h, splat(0.0))


@callee
def _build_leaf(
    leaf: int,
    leaves: Leaves,
    tables: TableArrays,
    state: np.ndarray,
    draft: np.ndarray,
    distributions: Distributions,
) -> None:
    """Build a leaf's distribution by D(h) ← (1 - P) D(h - off) + P D(h - on) for each input.

    The smallest inputs come first, so that the distribution stays short for longer.
    """
    first, last, slot = leaves.first_edge[leaf], leaves.last_edge[leaf], leaves.slot
    inputs, stride, fraction, span = tables.inputs, tables.stride, tables.fraction, tables.span
    for h in range(slot[leaf], slot[leaf + 1], WIDTH):
        store(draft, h, splat(0.0))
    origin = slot[leaf] + PADDING + span[first]  # the first input has the widest span
    draft[origin] = 1.0
    start, stop = origin, origin + 1
    for edge in range(last - 1, first - 1, -1):
        active = state[inputs[edge]]
        on = stride[edge] if stride[edge] > 0 else 0
        off = on - stride[edge]
        beyond = active * fraction[edge]
        p_off, p_on, p_beyond = splat(1.0 - active), splat(active - beyond), splat(beyond)
        stop += span[edge]
        # Going downwards, each cell is read before it is overwritten.
        for h in range((stop - 1) & -WIDTH, start - WIDTH, -WIDTH):
            value = dot((p_off, p_on), (load(draft, h - off), load(draft, h - on)))
            if beyond > 0.0:
                value = add_product(value, p_beyond, load(draft, h - on - 1))
            store(draft, h, value)
        if (last - edge) % _INPUTS_PER_TRIM == 0:
            start, stop = _trim(draft, start, stop)
    distributions.lowest[leaf] = 0
    _trim_and_store(leaf, origin, start, stop, slot, draft, distributions)


@callee
def _merge(
    left: int, right: int, slot: np.ndarray, draft: np.ndarray, distributions: Distributions
) -> None:
    """Replace the left distribution by D(h) = Σ_j D_right(j) D_left(h - j).

    Four vectors of h are summed at once, so that no multiply-add waits for the one before it.
    """
    stored, lowest, length = distributions
    a, b = slot[left] + PADDING, slot[right] + PADDING
    size = length[left] + length[right] - 1
    for h in range(0, size, PADDING):
        sum0 = sum1 = sum2 = sum3 = splat(0.0)
        first = h - length[left] + 1 if h >= length[left] else 0
        last = h + PADDING if h + PADDING < length[right] else length[right]
        # Steps of eight in j shift D_left by whole vectors, so three of the four are reused.
        for phase in range(first, first + WIDTH if first + WIDTH < last else last):
            at = a + h - phase
            d1, d2 = load(stored, at + WIDTH), load(stored, at + 2 * WIDTH)
            d3 = load(stored, at + 3 * WIDTH)
            for j in range(phase, last, WIDTH):
                weight, d0 = splat(stored[np.uintp(b + j)]), load(stored, a + h - j)
                sum0, sum1 = add_product(sum0, weight, d0), add_product(sum1, weight, d1)
                sum2, sum3 = add_product(sum2, weight, d2), add_product(sum3, weight, d3)
                d1, d2, d3 = d0, d1, d2
        store(draft, a + h, sum0)
        store(draft, a + h + WIDTH, sum1)
        store(draft, a + h + 2 * WIDTH, sum2)
        store(draft, a + h + 3 * WIDTH, sum3)
    lowest[left] += lowest[right]
    _trim_and_store(left, a, a, a + size, slot, draft, distributions)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def build_leaves(
    chunks: np.ndarray,
    leaves: Leaves,
    tables: TableArrays,
    state: np.ndarray,
    draft: np.ndarray,
    distributions: Distributions,
) -> None:
    """Build the distribution of every leaf, given the probabilities in `state`."""
    for thread in prange(len(chunks)):
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for leaf in range(first, last):
                _build_leaf(leaf, leaves, tables, state, draft, distributions)
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def merge_level(
    chunks: np.ndarray,
    level: Level,
    leaves: Leaves,
    draft: np.ndarray,
    distributions: Distributions,
) -> None:
    """Convolve each pair of one level, and leave the result in its left leaf."""
    for thread in prange(len(chunks)):
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for pair in range(first, last):
                _merge(level.left[pair], level.right[pair], leaves.slot, draft, distributions)
        restore_denormals(mode)


@compiled
def average_roots(
    roots: np.ndarray,
    leaves: Leaves,
    distributions: Distributions,
    terminal: np.ndarray,
    row_start: np.ndarray,
    averages: np.ndarray,
) -> None:
    """Write F to averages[hub], from the distribution at its root and its terminal row."""
    for hub, root in enumerate(roots):
        total = mass = 0.0
        for h in range(distributions.length[root]):
            probability = distributions.cells[leaves.slot[root] + PADDING + h]
            total += probability * terminal[row_start[hub] + distributions.lowest[root] + h]
            mass += probability
        averages[hub] = total / mass


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def pass_rows_down(
    chunks: np.ndarray,
    level: Level,
    leaves: Leaves,
    distributions: Distributions,
    parents: np.ndarray,
    children: np.ndarray,
) -> None:
    """Write each side's terminal row, which is its parent's averaged over the other side.

    In `parents` and `children`, a row starts at its leaf's slot. Only the fields within one input's
    span of the side's own distribution are needed, even with that input forced on or off.
    """
    for thread in prange(len(chunks)):
        stored, lowest, length = distributions
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for side in range(2 * first, 2 * last):
                left, right = level.left[side // 2], level.right[side // 2]
                own, other = (right, left) if side % 2 else (left, right)
                width = (level.right_width if side % 2 else level.left_width)[side // 2]
                start = max(0, lowest[own] - leaves.widest_span[own])
                stop = min(width, lowest[own] + length[own] + leaves.widest_span[own])
                for h in range(start, stop, PADDING):
                    sum0 = sum1 = sum2 = sum3 = splat(0.0)
                    for j in range(length[other]):
                        weight = splat(stored[np.uintp(leaves.slot[other] + PADDING + j)])
                        at = leaves.slot[left] + lowest[other] + h + j
                        sum0 = add_product(sum0, weight, load(parents, at))
                        sum1 = add_product(sum1, weight, load(parents, at + WIDTH))
                        sum2 = add_product(sum2, weight, load(parents, at + 2 * WIDTH))
                        sum3 = add_product(sum3, weight, load(parents, at + 3 * WIDTH))
                    at = leaves.slot[own] + h
                    store(children, at, sum0)
                    store(children, at + WIDTH, sum1)
                    store(children, at + 2 * WIDTH, sum2)
                    store(children, at + 3 * WIDTH, sum3)
        restore_denormals(mode)


class HubTrees:
    """The trees of all the hubs among some tables.

    Threads share each level, so one giant hub uses every core. The shape of a tree depends on its
    hub alone, so the number of threads cannot change the result.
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
        self.leaf_chunks = Chunks.by_cost(time, threads)

        # At each level, a leaf takes in the one that is `distance` places after it in its hub.
        self.levels = []
        for distance in 1 << np.arange(int(leaves.max() - 1).bit_length()):
            left = np.flatnonzero((rank % (2 * distance) == 0) & (rank + distance < leaves[hub]))
            start, middle = first[left], first[left + distance]
            stop = last[np.minimum(left + 2 * distance, leaf_start[hub[left] + 1]) - 1]
            widths = reach[middle] - reach[start] + 1, reach[stop] - reach[middle] + 1
            time = CELL_TIME * _CELLS_PER_DEVIATION**2 * (variance[stop] - variance[start]) / 2
            level = Level(left, left + distance, *widths)
            self.levels.append((Chunks.by_cost(time, threads), level))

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
        """Return F of each hub. `history` receives the distributions that each level merges."""
        leaves, distributions = self.leaves, self.distributions
        build_leaves(self.leaf_chunks, leaves, arrays, state, self.draft, distributions)
        for chunks, level in self.levels:
            if history is not None:
                history.append(Distributions(*map(np.copy, distributions)))
            merge_level(chunks, level, leaves, self.draft, distributions)
        averages = np.empty(len(self.rows))
        average_roots(self.roots, leaves, distributions, terminal, self.row_start, averages)
        return averages

    def differentiate(
        self, arrays: TableArrays, terminal: np.ndarray, at_edges: np.ndarray, chi: np.ndarray
    ) -> np.ndarray:
        """Write χ of the hubs' edges to `chi`, and return F of each hub.

        The terminal rows are passed down the tree, and each leaf is then a small table.
        """
        history: list[Distributions] = []
        averages = self.average(arrays, terminal, at_edges, history)
        leaves = self.leaves
        rows = np.zeros(leaves.slot[-1])
        for to, at, width in zip(leaves.slot[self.roots], self.row_start, self.width, strict=True):
            rows[to : to + width] = terminal[at : at + width]
        for chunks, level in reversed(self.levels):
            pass_rows_down(chunks, level, leaves, history.pop(), rows.copy(), rows)
        runs = leaves.first_edge, leaves.last_edge, leaves.slot[:-1]
        differentiate_tables(arrays, *runs, rows, at_edges, chi, self.threads)
        return averages
