"""C ← χ C χᵀ for a dense C: two products of a sparse matrix with a dense one.

A matrix is held in panels, as [column // PANEL, row, column % PANEL], so that a product reads one
panel at a time from the cache. Only nodes with targets have a *slot* in C.

Covariances as a dense matrix over the nodes that have targets.
"""

from typing import Any

import numpy as np
from numba import njit, prange

from ...jit.alignment import WIDTH, aligned_zeros, scratch_rows
from ...jit.decorators import OPTIONS, callee, parallel_kernel
from ...jit.threads import Chunks
from ...jit.vector import (
    add_product,
    flush_denormals,
    load,
    maximum,
    minimum,
    restore_denormals,
    splat,
    store,
)
from .curvature import Curvature, Links

PANEL = 4 * WIDTH
_TILE = PANEL * PANEL


@callee
def _at(matrix: np.ndarray, row: int, column: int) -> float:
    return matrix[np.uintp(column) // np.uintp(PANEL), np.uintp(row), np.uintp(column & PANEL - 1)]


@callee
def _multiply(
    rows: np.ndarray, block: int, links: Any, chi: np.ndarray, panel: np.ndarray, tile: Any
) -> None:
    """A block of χ's rows, times a panel."""
    for n in range(min(PANEL, len(rows) - block * PANEL)):
        node = rows[block * PANEL + n]
        a = b = c = d = splat(0.0)
        for edge in range(np.uintp(links.indptr[node]), np.uintp(links.indptr[node + 1])):
            slope, at = splat(chi[edge]), PANEL * links.sources[edge]
            a = add_product(a, slope, load(panel, at))
            b = add_product(b, slope, load(panel, at + WIDTH))
            c = add_product(c, slope, load(panel, at + 2 * WIDTH))
            d = add_product(d, slope, load(panel, at + 3 * WIDTH))
        store(tile, n * PANEL, a)
        store(tile, n * PANEL + WIDTH, b)
        store(tile, n * PANEL + 2 * WIDTH, c)
        store(tile, n * PANEL + 3 * WIDTH, d)
    for cell in range(PANEL * (len(rows) - block * PANEL), _TILE):
        tile[cell] = 0.0


@callee
def _store_transposed(tile: np.ndarray, matrix: np.ndarray, panel: int, block: int) -> None:
    out = matrix[panel, block * PANEL :]
    for row in range(np.uintp(PANEL)):
        for column in range(np.uintp(PANEL)):
            out[row, column] = tile[column * np.uintp(PANEL) + row]


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def first_product(
    chunks: np.ndarray,
    rows: np.ndarray,
    links: Any,
    chi: np.ndarray,
    before: np.ndarray,
    half: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """half = C χᵀ, tile by tile."""
    for thread in prange(len(chunks)):
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for tile in range(first, last):
                panel, block = tile // len(half), tile % len(half)
                _multiply(rows, block, links, chi, before[panel], scratch[thread])
                _store_transposed(scratch[thread], half, block, panel)
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def second_product(
    chunks: np.ndarray,
    rows: np.ndarray,
    links: Any,
    chi: np.ndarray,
    half: np.ndarray,
    cutoff: float,
    after: np.ndarray,
    scratch: np.ndarray,
    changes: np.ndarray,
) -> None:
    """after = χ half, off the diagonal. Each tile is made once, and stored on both sides."""
    for thread in prange(len(chunks)):
        mode, tile, change = flush_denormals(), scratch[thread], splat(0.0)
        zero, one = splat(0.0), splat(1.0)
        for first, last in chunks[thread]:
            for number in range(first, last):
                panel, block = number // len(half), number % len(half)
                if block < panel:
                    continue
                _multiply(rows, block, links, chi, half[panel], tile)
                old = after[panel, block * PANEL :]
                for cell in range(0, _TILE, WIDTH):
                    entry = minimum(maximum(load(tile, cell), splat(-0.25)), splat(0.25))
                    if cutoff:  # fade out: an entry that flickered would never converge
                        share = maximum(entry, zero - entry) * splat(2 / cutoff) - one
                        entry = entry * minimum(maximum(share, zero), one)
                    store(tile, cell, entry)
                for n in range(PANEL if block == panel else 0):
                    tile[n * PANEL + n] = old[n, n]
                for cell in range(0, _TILE, WIDTH):
                    step = load(tile, cell) - load(old, cell)
                    change = maximum(change, maximum(step, zero - step))
                    store(old, cell, load(tile, cell))
                if block > panel:
                    _store_transposed(tile, after, block, panel)
        store(changes[thread], 0, maximum(change, load(changes[thread], 0)))
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def contract(
    chunks: np.ndarray,
    links: Any,
    slot: np.ndarray,
    chi: np.ndarray,
    curvature: Any,
    before: np.ndarray,
    half: np.ndarray,
    variance: np.ndarray,
    correction: np.ndarray,
) -> None:
    """Write Σ_{j<l} C_jl H_jl for each node.

    The pooled form is summed over all pairs, since χ C is at hand, and then put right for those
    with a probed input.
    """
    for thread in prange(len(chunks)):
        sources, rank, pooled = links.sources, curvature.rank, curvature.pooled
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop, total = (
                    np.uintp(links.indptr[node]),
                    np.uintp(links.indptr[node + 1]),
                    0.0,
                )
                for edge in range(start, stop):
                    source, order = sources[edge], rank[edge]
                    if order < len(curvature.columns):
                        for other in range(start, stop):
                            if rank[other] > order:
                                second = curvature.columns[order, other] - pooled[other] * chi[edge]
                                total += second * _at(before, source, sources[other])
                    elif pooled[edge] != 0.0:
                        spread = -chi[edge] * variance[source]
                        if slot[node] >= 0:
                            spread += _at(half, source, slot[node])
                        else:
                            for other in range(start, stop):
                                spread += chi[other] * _at(before, source, sources[other])
                        total += pooled[edge] * spread
                correction[node] = total


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def between_ends(
    chunks: np.ndarray,
    links: Any,
    ends: np.ndarray,
    chi: np.ndarray,
    half: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write χ C χᵀ between each edge's target and the slot in `ends`."""
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop = np.uintp(links.indptr[node]), np.uintp(links.indptr[node + 1])
                for inner in range(start, stop):
                    for edge in range(start, stop):
                        out[edge] += chi[inner] * _at(half, links.sources[inner], ends[edge])


_EDGE_TIME, _TILE_TIME, _LOOK_UP_TIME = 1.5, 1000.0, 2.0  # in nanoseconds


class DenseCovariances:
    """Those of the `kept` targets of `links`, made from those of its `sources`."""

    def __init__(self, links: Links, sources: np.ndarray, kept: np.ndarray, threads: int) -> None:
        self.sources, self.kept, self.threads = sources, kept, threads
        self.links = Links(links.indptr, np.searchsorted(sources, links.sources).astype(np.uint32))
        self.degree = np.diff(links.indptr)
        self.slot = np.full(len(self.degree), -1)
        self.slot[kept] = np.arange(len(kept))
        old_panels, panels = -(-len(sources) // PANEL), -(-len(kept) // PANEL)
        self.half = aligned_zeros(panels, PANEL * old_panels, PANEL)
        self.matrix = aligned_zeros(panels, PANEL * panels, PANEL)

        time = _TILE_TIME + _EDGE_TIME * np.add.reduceat(
            self.degree[kept], range(0, len(kept), PANEL)
        )
        self.first = Chunks.by_cost(np.tile(time, old_panels), threads)
        self.second = Chunks.by_cost(np.triu(np.tile(time, (panels, 1))).ravel(), threads)
        look_ups = self.degree * np.where(self.slot < 0, self.degree, 4)
        self.contracting = Chunks.by_cost(_LOOK_UP_TIME * (look_ups + 1), threads)
        self.scratch = scratch_rows(threads, PANEL**2)

    def start(self, cutoff: float | None) -> None:
        self.matrix.fill(0)
        self.cutoff = float(cutoff or 0)

    def follow(
        self,
        before: "DenseCovariances",
        probability: np.ndarray,
        chi: np.ndarray,
        curvature: Curvature,
    ) -> tuple[np.ndarray, float]:
        """Returns each target's correction, and how much the covariances changed."""
        old, slots = before.matrix, np.arange(len(self.sources))
        variance = (probability * (1 - probability))[self.sources]
        old[slots // PANEL, slots, slots % PANEL] = variance
        self.chi, rows = chi, (self.kept, self.links, chi)
        correction, changes = np.empty(len(self.slot)), aligned_zeros(self.threads, 2 * WIDTH)
        first_product(self.first, *rows, old, self.half, self.scratch)
        terms = chi, curvature, old, self.half, variance
        contract(self.contracting, self.links, self.slot, *terms, correction)
        second_product(
            self.second, *rows, self.half, self.cutoff, self.matrix, self.scratch, changes
        )
        return correction, float(changes.max())

    def lagged(self) -> np.ndarray:
        """χ C by edge: the covariance of a kept target with its source a step before."""
        slot = np.repeat(np.maximum(self.slot, 0), self.degree)
        return self.half[slot // PANEL, self.links.sources, slot % PANEL]

    def between_ends(self, ends: np.ndarray) -> np.ndarray:
        """The covariance of each edge's target with the kept node in `ends`, with no cutoff."""
        out = np.zeros(len(ends))
        split = Chunks.by_cost(_LOOK_UP_TIME * self.degree**2, self.threads)
        between_ends(split, self.links, self.slot[ends], self.chi, self.half, out)
        return out
