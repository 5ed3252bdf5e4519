"""C ← χ C χᵀ for a sparse C.

Off the diagonal C = U + Uᵀ, and only U is kept, in unsorted rows. χ U χᵀ is then the next U, with
no transposition: a pair may stand in either of its rows, or have a part in each.

Covariances as sparse rows, without those under a cutoff.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from ... import _limits
from ..._arrays import reduce_rows, row_of_each, starts_of
from ...jit.decorators import OPTIONS, callee, parallel_kernel
from ...jit.threads import Chunks
from ...jit.vector import prefetch
from .curvature import Curvature, Links

BYTES_PER_COVARIANCE = 12
FIRST_CUTOFF = 1e-4
OCTAVES = 64
_PRESENT = 1e-300  # stands for a sum of zero, since zero marks a cell that is not listed
_AHEAD = 8


class Rows(NamedTuple):
    start: np.ndarray
    length: np.ndarray
    partner: np.ndarray
    value: np.ndarray


@callee
def _add(sums: np.ndarray, listed: np.ndarray, size: int, index: int, term: float) -> int:
    """Add to a sparse accumulator, with no branch to mispredict. Returns its new size."""
    old = sums[index]
    sums[index] = old + term if old + term != 0.0 else _PRESENT
    listed[np.uintp(size)] = index
    return size + (old == 0.0)


@callee
def _half_row(
    node: int, links: Any, chi: np.ndarray, before: Rows, sums: np.ndarray, listed: np.ndarray
) -> int:
    """Accumulate a row of χ U."""
    size = 0
    for edge in range(links.indptr[node], links.indptr[node + 1]):
        source, slope = links.sources[edge], chi[edge]
        start = before.start[source]
        for entry in range(np.uintp(start), np.uintp(start + before.length[source] * (slope != 0))):
            size = _add(sums, listed, size, before.partner[entry], slope * before.value[entry])
    return size


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def propagate(
    chunks: np.ndarray,
    rows: np.ndarray,
    room: np.ndarray,
    links: Any,
    chi: np.ndarray,
    onward: tuple,
    before: Rows,
    variance: np.ndarray,
    cutoff: float,
    start: np.ndarray,
    length: np.ndarray,
    partner: np.ndarray,
    value: np.ndarray,
    sketch: np.ndarray,
    sums: np.ndarray,
    listed: np.ndarray,
    census: np.ndarray,
) -> None:
    """Write these rows of the next U, and their sizes even where `room` runs out.

    `onward` is χ by source. `sketch` sums each row with fixed random weights. census[thread, n]
    counts the entries from 2^-(n+1) to 2^-n, and its last cell the rows that did not fit.
    """
    for thread in prange(len(chunks)):
        onward_start, onward_target, onward_response = onward
        half, half_listed = sums[2 * thread], listed[2 * thread]
        full, full_listed = sums[2 * thread + 1], listed[2 * thread + 1]
        for first, last in chunks[thread]:
            at, end = room[first], room[last]
            for node in rows[first:last]:
                size, halves = 0, _half_row(node, links, chi, before, half, half_listed)
                for n in range(np.uintp(halves)):
                    source = half_listed[n]
                    prefetch(onward_start, half_listed[n + np.uintp(2 * _AHEAD)])
                    coming = onward_start[half_listed[n + np.uintp(_AHEAD)]]
                    prefetch(onward_target, coming)
                    prefetch(onward_response, coming)
                    term, half[source] = half[source], 0.0
                    for edge in range(onward_start[source], onward_start[source + np.uint32(1)]):
                        other = onward_target[edge]
                        size = _add(full, full_listed, size, other, term * onward_response[edge])
                for inner in range(links.indptr[node], links.indptr[node + 1]):
                    source = links.sources[inner]
                    term = chi[inner] * variance[source]
                    for edge in range(onward_start[source], onward_start[source + np.uint32(1)]):
                        other = onward_target[edge]
                        if other >= node:  # targets are in order
                            break
                        size = _add(full, full_listed, size, other, term * onward_response[edge])

                full[node], kept = 0.0, 0
                for other in full_listed[:size]:
                    entry, full[other] = full[other], 0.0
                    full_listed[np.uintp(kept)], half[np.uintp(kept)] = other, entry
                    kept += abs(entry) > max(cutoff / 2, 2 * _PRESENT)
                total, fits = 0.0, at + kept <= end
                for n in range(np.uintp(kept)):
                    entry, half[n] = min(max(half[n], -0.25), 0.25), 0.0
                    exponent = int(np.float64(entry).view(np.int64)) >> 52 & 0x7FF
                    census[thread, min(1022 - exponent, OCTAVES - 1)] += 1
                    # Fade out: an entry that flickered would never converge.
                    entry *= min(2 * abs(entry) / cutoff - 1, 1.0)
                    total += entry * np.int32(full_listed[n] * 0x9E3779B1 + 0x7F4A7C15)
                    if fits:
                        partner[np.uintp(at) + n] = full_listed[n]
                        value[np.uintp(at) + n] = entry
                half[kept] = 0.0
                start[node], length[node], sketch[node] = at, kept, total * 2.0**-30
                census[thread, OCTAVES] += not fits
                at += kept


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def contract(
    chunks: np.ndarray,
    links: Any,
    chi: np.ndarray,
    curvature: Any,
    before: Rows,
    marks: np.ndarray,
    correction: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Write Σ_{j<l} C_jl H_jl for each node, and add Σ_{l≠j} C_jl χ_l to `spread`, by edge.

    `marks` is all zero, before and after.
    """
    for thread in prange(len(chunks)):
        rank, pooled, edge_of = curvature.rank, curvature.pooled, marks[thread]
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop, total = links.indptr[node], links.indptr[node + 1], 0.0
                if stop - start > 1:
                    for edge in range(start, stop):
                        edge_of[links.sources[edge]] = edge + 1
                    for edge in range(start, stop):
                        at, count = (
                            before.start[links.sources[edge]],
                            before.length[links.sources[edge]],
                        )
                        for entry in range(np.uintp(at), np.uintp(at + count)):
                            other = edge_of[before.partner[entry]] - 1
                            if other < 0:
                                continue
                            probed, rest = (
                                (edge, other) if rank[edge] < rank[other] else (other, edge)
                            )
                            if rank[probed] < len(curvature.columns):
                                second = curvature.columns[rank[probed], rest]
                            else:
                                second = pooled[edge] * chi[other] + chi[edge] * pooled[other]
                            total += second * before.value[entry]
                            spread[edge] += chi[other] * before.value[entry]
                            spread[other] += chi[edge] * before.value[entry]
                    for edge in range(start, stop):
                        edge_of[links.sources[edge]] = 0
                correction[node] = total


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def sample(
    chunks: np.ndarray,
    wanted: Any,
    links: Any,
    chi: np.ndarray,
    before: Rows,
    variance: np.ndarray,
    sums: np.ndarray,
    listed: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the `wanted` entries of χ (U + diagonal / 2) χᵀ, with no cutoff."""
    for thread in prange(len(chunks)):
        half, half_listed = sums[2 * thread], listed[2 * thread]
        for first, last in chunks[thread]:
            for node in range(first, last):
                size = _half_row(node, links, chi, before, half, half_listed)
                for edge in range(links.indptr[node], links.indptr[node + 1]):
                    source = links.sources[edge]
                    size = _add(half, half_listed, size, source, chi[edge] * variance[source] / 2)
                for entry in range(wanted.indptr[node], wanted.indptr[node + 1]):
                    other, total = wanted.sources[entry], 0.0
                    for edge in range(links.indptr[other], links.indptr[other + 1]):
                        total += chi[edge] * half[links.sources[edge]]
                    out[entry] = total
                for source in half_listed[:size]:
                    half[source] = 0.0


_TERM_TIME = 5.0  # in nanoseconds
_PADDING = 32


def _by_source(targets: np.ndarray, sources: np.ndarray, count: int) -> tuple[Links, np.ndarray]:
    """The reversed edges, and where each one was."""
    order, indptr = np.argsort(sources, kind="stable"), starts_of(np.bincount(sources, None, count))
    return Links(indptr, targets[order].astype(np.uint32)), order


class SparseCovariances:
    """Those of the `kept` targets of `links`, made from those of its `sources`."""

    def __init__(self, links: Links, sources: np.ndarray, kept: np.ndarray, threads: int) -> None:
        self.links, self.threads, self.nodes = links, threads, len(links.indptr) - 1
        length, target = max(self.nodes, sources[-1] + 1), row_of_each(links.indptr)
        edges = np.flatnonzero(np.isin(target, kept))
        onward, order = _by_source(target[edges], links.sources[edges], length)
        self.onward = onward.indptr.astype(np.uint32), onward.sources
        self.onward_edge, self.fan_out = edges[order], np.diff(onward.indptr)
        # Nodes that share an input read the same memory, so they go together.
        first_input = links.sources.take(links.indptr[kept], mode="clip")
        self.kept = kept[np.argsort(first_input, kind="stable")].astype(np.uint32)
        shape = 2 * threads, length + _PADDING
        self.scratch = np.zeros(shape), np.zeros(shape, np.uint32)  # two accumulators a thread
        self.marks = np.zeros((threads, length), np.uint32)

    def start(self, cutoff: float | None) -> None:
        self.is_automatic = cutoff is None
        self.cutoff = float(FIRST_CUTOFF if cutoff is None else cutoff)
        self.rows, self.sketch = self._empty_rows(0), np.zeros(self.nodes)

    def _empty_rows(self, entries: int) -> Rows:
        remedy = "Raise solver.covariance_cutoff."
        _limits.require_memory(BYTES_PER_COVARIANCE * entries, "The pair correction", remedy)
        start, count = np.zeros((2, self.nodes), np.int64)
        return Rows(start, count, np.empty(entries, np.uint32), np.empty(entries))

    def follow(
        self,
        before: "SparseCovariances",
        probability: np.ndarray,
        chi: np.ndarray,
        curvature: Curvature,
    ) -> tuple[np.ndarray, float]:
        """Returns each target's correction, and about how much its covariances changed."""
        links, old, old_sketch = self.links, before.rows, self.sketch
        self.last = links, chi, old, probability * (1 - probability)
        entries = reduce_rows(np.add, old.length[links.sources] + 1, links.indptr)
        self.time, correction = _TERM_TIME * (entries + 1), np.empty(self.nodes)
        split = Chunks.by_cost(self.time, self.threads)
        self.spread = np.zeros(len(chi))
        contract(split, links, chi, curvature, old, self.marks, correction, self.spread)

        siblings = reduce_rows(np.add, self.fan_out[links.sources], links.indptr)
        time = self.time * (2 + len(links.sources) / len(self.kept)) + _TERM_TIME * siblings
        self._propagate(Chunks.by_cost(time[self.kept], self.threads))
        change = np.abs(self.sketch - old_sketch) / np.sqrt(np.maximum(self.rows.length, 1))
        return correction, float(change.max())

    def _propagate(self, split: Chunks) -> None:
        """Rows get more room than they took last time, and the pass is redone if that was short."""
        links, chi, old, variance = self.last
        onward, count = (*self.onward, chi[self.onward_edge]), self.rows.length[self.kept]
        room, self.sketch = starts_of(count + count // 2 + 8), np.zeros(self.nodes)
        while True:
            self.rows = self._empty_rows(room[-1])
            census = np.zeros((split.threads, 2 * OCTAVES), np.int64)
            given = links, chi, onward, old, variance, self.cutoff
            made = *self.rows, self.sketch, *self.scratch, census
            propagate(split, self.kept, room, *given, *made)
            count, above = self.rows.length[self.kept], np.cumsum(census.sum(axis=0)[:OCTAVES])
            if self.is_automatic and above[-1] > _limits.COVARIANCES:
                octave = int(np.argmax(above > _limits.COVARIANCES))
                self.cutoff = 2.0 ** (1 - octave)
                room = starts_of(np.ceil(count * 1.5 * above[octave - 1] / above[-1]).astype(int))
            elif census[:, OCTAVES].any():
                room = starts_of(count)
            else:
                return

    def lagged(self) -> np.ndarray:
        """χ C by edge: the covariance of a kept target with its source a step before."""
        links, chi, _, variance = self.last
        return self.spread + chi * variance[links.sources]

    def between_ends(self, ends: np.ndarray) -> np.ndarray:
        """The covariance of each edge's target with the kept node in `ends`, with no cutoff."""
        indptr, parts = self.links.indptr, np.zeros((2, len(ends)))
        mirrored, order = _by_source(row_of_each(indptr), ends, self.nodes)
        for wanted, part in zip((Links(indptr, ends), mirrored), parts, strict=True):
            terms = reduce_rows(np.add, np.diff(indptr)[wanted.sources], wanted.indptr)
            split = Chunks.by_cost(self.time + _TERM_TIME * terms, self.threads)
            sample(split, wanted, *self.last, *self.scratch, part)
        parts[0, order] += parts[1]
        return parts[0]
