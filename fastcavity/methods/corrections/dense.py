"""The covariances of the pair correction, stored as a dense matrix.

One step C ← χ C χᵀ is two products of the sparse χ with a dense matrix: first `half` = C χᵀ, and
then χ `half`. Only the nodes that something depends on have a row and a column in C, and the
number of that row is the node's *slot*.

A matrix is stored in panels of PANEL columns, as [column // PANEL, row, column % PANEL]. A product
reads the rows of one panel in the random order of χ's edges, so the panel must fit in the cache.
It makes one square tile of PANEL × PANEL entries at a time.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..._arrays import WIDTH, aligned_zeros, scratch_rows
from ...jit.decorators import OPTIONS, callee, parallel_kernel
from ...jit.threads import Chunks
from ...jit.vector import (
    absolute,
    add_product,
    flush_denormals,
    load,
    maximum,
    minimum,
    restore_denormals,
    splat,
    store,
)
from .curvature import Expansion, InputLists

PANEL = 4 * WIDTH
_TILE = PANEL * PANEL
_EDGE_TIME, _TILE_TIME, _LOOK_UP_TIME = 1.5, 1000.0, 2.0  # in nanoseconds


class _Product(NamedTuple):
    """The arrays in which χ C χᵀ is computed."""

    outputs: np.ndarray  # the node in each slot of the result
    slot: np.ndarray  # of each node, or -1
    half: np.ndarray  # C χᵀ, with a row for each input and a column for each output
    scratch: np.ndarray  # one tile for each thread, and after it that thread's largest change


class DenseCovariances:
    """The covariances among the `outputs` of a layer, made from those among its `inputs`.

    Both are sorted arrays of nodes. `edges` lists the inputs of every node, output or not.
    """

    def __init__(
        self, edges: InputLists, inputs: np.ndarray, outputs: np.ndarray, threads: int
    ) -> None:
        self.inputs, self.threads, self.degree = inputs, threads, np.diff(edges.indptr)
        self.source_slots = np.searchsorted(inputs, edges.sources).astype(np.uint32)
        slot = np.full(len(self.degree), -1)
        slot[outputs] = np.arange(len(outputs))
        input_panels, panels = -(-len(inputs) // PANEL), -(-len(outputs) // PANEL)
        half = aligned_zeros(panels, PANEL * input_panels, PANEL)
        self.product = _Product(outputs, slot, half, scratch_rows(threads, _TILE + WIDTH))
        self.matrix = aligned_zeros(panels, PANEL * panels, PANEL)

        edges_in_block = np.add.reduceat(self.degree[outputs], range(0, len(outputs), PANEL))
        time = _TILE_TIME + _EDGE_TIME * edges_in_block
        self.all_tiles = Chunks.by_cost(np.tile(time, input_panels), threads)
        self.triangle = Chunks.by_cost(np.triu(np.tile(time, (panels, 1))).ravel(), threads)
        look_ups = self.degree * np.where(slot < 0, self.degree, 4)
        self.node_chunks = Chunks.by_cost(_LOOK_UP_TIME * (look_ups + 1), threads)

    def start(self, cutoff: float | None) -> None:
        """Start from independent nodes. With no cutoff, no covariance is dropped."""
        self.matrix.fill(0)
        self.cutoff = float(cutoff or 0)

    def advance(
        self, before: np.ndarray, probability: np.ndarray, expansion: Expansion
    ) -> tuple[np.ndarray, float]:
        """Set `matrix` to χ C χᵀ; return Σ_{j<l} C_jl H_jl by node, and the largest change.

        `before` is C, the inputs' matrix, which may be this one. Its diagonal is set here from
        `probability`, the inputs' means.
        """
        self.expansion = expansion._replace(sources=self.source_slots)
        slots, variance = np.arange(len(self.inputs)), probability * (1 - probability)
        before[slots // PANEL, slots, slots % PANEL] = variance[self.inputs]
        term, changes = np.empty(len(self.degree)), self.product.scratch[:, _TILE:]
        changes.fill(0)
        first_product(self.all_tiles, self.expansion, self.product, before)
        pair_term(self.node_chunks, self.expansion, self.product, before, term)
        second_product(self.triangle, self.expansion, self.product, self.cutoff, self.matrix)
        return term, float(changes.max())

    def lagged(self) -> np.ndarray:
        """Return χ C by edge, the covariance of its target with its source a step before.

        An entry has no meaning unless the target is an output.
        """
        slot = np.repeat(np.maximum(self.product.slot, 0), self.degree)
        return self.product.half[slot // PANEL, self.source_slots, slot % PANEL]

    def between_ends(self, ends: np.ndarray) -> np.ndarray:
        """Return the covariance of each edge's target with the output in `ends`, with no cutoff."""
        out = np.zeros(len(ends))
        chunks = Chunks.by_cost(_LOOK_UP_TIME * self.degree**2, self.threads)
        selected_entries(chunks, self.expansion, self.product.half, self.product.slot[ends], out)
        return out


@callee
def _entry(matrix: np.ndarray, row: int, column: int) -> float:
    """Return one entry of a matrix in panels. Unsigned indices avoid a test for negatives."""
    return matrix[np.uintp(column) // np.uintp(PANEL), np.uintp(row), np.uintp(column & PANEL - 1)]


@callee
def _multiply_tile(rows: np.ndarray, edges: Expansion, panel: np.ndarray, tile: np.ndarray) -> None:
    """Write the first PANEL of these rows of χ, times `panel`, to the flat array `tile`.

    A row of the tile is summed in four vector registers. If the rows run out, the rest is zero.
    """
    for n in range(min(PANEL, len(rows))):
        node = rows[n]
        a = b = c = d = splat(0.0)
        for edge in range(np.uintp(edges.indptr[node]), np.uintp(edges.indptr[node + 1])):
            slope, at = splat(edges.chi[edge]), PANEL * edges.sources[edge]
            a = add_product(a, slope, load(panel, at))
            b = add_product(b, slope, load(panel, at + WIDTH))
            c = add_product(c, slope, load(panel, at + 2 * WIDTH))
            d = add_product(d, slope, load(panel, at + 3 * WIDTH))
        store(tile, n * PANEL, a)
        store(tile, n * PANEL + WIDTH, b)
        store(tile, n * PANEL + 2 * WIDTH, c)
        store(tile, n * PANEL + 3 * WIDTH, d)
    for cell in range(PANEL * len(rows), _TILE):
        tile[cell] = 0.0


@callee
def _store_transposed(tile: np.ndarray, matrix: np.ndarray, panel: int, block: int) -> None:
    """Write the transpose of `tile` to one block of rows in one panel of `matrix`."""
    out = matrix[panel, block * PANEL :]
    for row in range(np.uintp(PANEL)):
        for column in range(np.uintp(PANEL)):
            out[row, column] = tile[column * np.uintp(PANEL) + row]


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def first_product(
    chunks: np.ndarray, edges: Expansion, product: _Product, before: np.ndarray
) -> None:
    """Write C χᵀ to `product.half`, where C is `before`. The chunks number the tiles by panel.

    In all these kernels the sources of `edges` are slots. C is symmetric, so each tile is computed
    as χ C and then transposed.
    """
    rows, _, half, scratch = product
    for thread in prange(len(chunks)):
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for tile in range(first, last):
                panel, block = tile // len(half), tile % len(half)
                _multiply_tile(rows[block * PANEL :], edges, before[panel], scratch[thread])
                _store_transposed(scratch[thread], half, block, panel)
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def second_product(
    chunks: np.ndarray, edges: Expansion, product: _Product, cutoff: float, after: np.ndarray
) -> None:
    """Write χ `half` to `after`, off its diagonal, and note each thread's largest change.

    The result is symmetric, so only one triangle of tiles is computed. Entries are limited to ±1/4,
    as any covariance of binary variables is. They fade linearly to zero between `cutoff` and half
    of it, because an entry that switched on and off at a sharp cutoff would never converge.
    """
    rows, _, half, scratch = product
    for thread in prange(len(chunks)):
        mode = flush_denormals()
        tile, change = scratch[thread], load(scratch[thread], _TILE)
        for first, last in chunks[thread]:
            for number in range(first, last):
                panel, block = number // len(half), number % len(half)
                if block < panel:
                    continue
                _multiply_tile(rows[block * PANEL :], edges, half[panel], tile)
                old = after[panel, block * PANEL :]
                for cell in range(0, _TILE, WIDTH):
                    entry = minimum(maximum(load(tile, cell), splat(-0.25)), splat(0.25))
                    if cutoff:
                        fade = absolute(entry) * splat(2 / cutoff) - splat(1.0)
                        entry = entry * minimum(maximum(fade, splat(0.0)), splat(1.0))
                    store(tile, cell, entry)
                for n in range(PANEL if block == panel else 0):
                    tile[n * PANEL + n] = old[n, n]
                for cell in range(0, _TILE, WIDTH):
                    change = maximum(change, absolute(load(tile, cell) - load(old, cell)))
                    store(old, cell, load(tile, cell))
                if block > panel:
                    _store_transposed(tile, after, block, panel)
        store(tile, _TILE, change)
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def pair_term(
    chunks: np.ndarray, edges: Expansion, product: _Product, before: np.ndarray, out: np.ndarray
) -> None:
    """Write Σ_{j<l} C_jl H_jl to `out`, by node. C is `before`.

    Each pooled input j contributes a_j Σ_{l≠j} C_jl χ_l, which takes one look-up in `half` if the
    node has a slot. That sum includes the probed inputs l, so their exact H_jl is reduced by
    a_j χ_l.
    """
    indptr, sources, chi, rank, columns, pooled = edges
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop = np.uintp(indptr[node]), np.uintp(indptr[node + 1])
                total = 0.0
                for edge in range(start, stop):
                    source, order = sources[edge], rank[edge]
                    if order < len(columns):
                        for other in range(start, stop):
                            if rank[other] > order:
                                second = columns[order, other] - pooled[other] * chi[edge]
                                total += second * _entry(before, source, sources[other])
                    elif pooled[edge] != 0.0:
                        cross = -chi[edge] * _entry(before, source, source)
                        if product.slot[node] >= 0:
                            cross += _entry(product.half, source, product.slot[node])
                        else:
                            for other in range(start, stop):
                                cross += chi[other] * _entry(before, source, sources[other])
                        total += pooled[edge] * cross
                out[node] = total


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def selected_entries(
    chunks: np.ndarray, edges: Expansion, half: np.ndarray, ends: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out`, by edge, the entry of χ `half` for the edge's target and the slot in `ends`.

    This serves targets that have no slot, and is unaffected by the cutoff.
    """
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop = np.uintp(edges.indptr[node]), np.uintp(edges.indptr[node + 1])
                for inner in range(start, stop):
                    slope, source = edges.chi[inner], edges.sources[inner]
                    for edge in range(start, stop):
                        out[edge] += slope * _entry(half, source, ends[edge])
