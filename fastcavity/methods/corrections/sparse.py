"""The covariances of the pair correction, stored as sparse rows without those under a cutoff.

The matrix is written C = V + U + Uᵀ, where V is the diagonal of variances, and only U is stored.
One step C ← χ C χᵀ is then

    U ← χ U χᵀ + (the lower triangle of χ V χᵀ),

without the diagonal. U need not be triangular: a pair's covariance may stand in either of its two
rows, or have a part in each. The rows are therefore never transposed or sorted.

Each row is summed in an *accumulator*, as in Gustavson's sparse matrix product. That is a dense
array of sums, with a list of the cells in use, so that reading and clearing it are quick.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ... import _limits
from ..._arrays import reduce_rows, row_of_each, starts_of
from ...jit.decorators import OPTIONS, callee, parallel_kernel
from ...jit.threads import Chunks
from ...jit.vector import prefetch
from .curvature import Curvature, InputLists

_FIRST_CUTOFF = 1e-4  # where an automatic cutoff starts
_BYTES_PER_ENTRY = 12
_OCTAVES = 64  # the bins in a histogram of the entries' sizes
_NEARLY_ZERO = 1e-300  # stands for a sum of zero, since zero marks a cell that is not listed
_AHEAD = 8  # how many cells early a row of χᵀ is prefetched
_PADDING = 32  # cells after an accumulator, which the prefetching may read
_TERM_TIME = 5.0  # in nanoseconds


class CovarianceRows(NamedTuple):
    """The matrix U. Row i has `length[i]` entries from `start[i]`, and there may be gaps."""

    start: np.ndarray
    length: np.ndarray
    partner: np.ndarray  # the column of each entry
    value: np.ndarray


class SparseCovariances:
    """The covariances among the `outputs` of a layer, made from those among its `inputs`.

    Both are sorted arrays of nodes. `edges` lists the inputs of every node, output or not.
    """

    def __init__(
        self, edges: InputLists, inputs: np.ndarray, outputs: np.ndarray, threads: int
    ) -> None:
        self.edges, self.threads, self.nodes = edges, threads, len(edges.indptr) - 1
        length, target = max(self.nodes, inputs[-1] + 1), row_of_each(edges.indptr)
        into_outputs = np.flatnonzero(np.isin(target, outputs))
        transposed, order = _transpose(target[into_outputs], edges.sources[into_outputs], length)
        self.transposed = transposed.indptr.astype(np.uint32), transposed.sources
        self.transposed_edges, self.out_degree = into_outputs[order], np.diff(transposed.indptr)
        # Nodes that share an input read the same memory, so they are computed together.
        first_input = edges.sources.take(edges.indptr[outputs], mode="clip")
        self.outputs = outputs[np.argsort(first_input, kind="stable")].astype(np.uint32)
        shape = 2 * threads, length + _PADDING
        self.accumulators = np.zeros(shape), np.zeros(shape, np.uint32)  # sums and lists
        self.marks = np.zeros((threads, length), np.uint32)

    def start(self, cutoff: float | None) -> None:
        """Start from independent nodes. With no cutoff given, it rises as the rows fill."""
        self.is_automatic = cutoff is None
        self.cutoff = float(_FIRST_CUTOFF if cutoff is None else cutoff)
        self.matrix, self.sketch = self._empty_rows(0), np.zeros(self.nodes)

    def _empty_rows(self, entries: int) -> CovarianceRows:
        remedy = "Raise solver.covariance_cutoff."
        _limits.require_memory(_BYTES_PER_ENTRY * entries, "The pair correction", remedy)
        start, length = np.zeros((2, self.nodes), np.int64)
        return CovarianceRows(start, length, np.empty(entries, np.uint32), np.empty(entries))

    def advance(
        self, before: CovarianceRows, probability: np.ndarray, chi: np.ndarray, curvature: Curvature
    ) -> tuple[np.ndarray, float]:
        """Set `matrix` to χ C χᵀ; return Σ_{j<l} C_jl H_jl by node, and about the largest change.

        `before` is the inputs' matrix, and `probability` their means. Unsorted rows are slow to
        compare, so the change is estimated from `sketch`, a random projection of each row.
        """
        edges, old_sketch = self.edges, self.sketch
        self.chi, self.before, self.variance = chi, before, probability * (1 - probability)
        entries = reduce_rows(np.add, before.length[edges.sources] + 1, edges.indptr)
        self.time = _TERM_TIME * (entries + 1)
        correction, self.cross = np.empty(self.nodes), np.zeros(len(chi))
        chunks = Chunks.by_cost(self.time, self.threads)
        pair_term(chunks, edges, chi, curvature, before, self.marks, correction, self.cross)

        siblings = reduce_rows(np.add, self.out_degree[edges.sources], edges.indptr)
        time = self.time * (2 + len(edges.sources) / len(self.outputs)) + _TERM_TIME * siblings
        self._propagate(Chunks.by_cost(time[self.outputs], self.threads))
        change = np.abs(self.sketch - old_sketch) / np.sqrt(np.maximum(self.matrix.length, 1))
        return correction, float(change.max())

    def _propagate(self, chunks: Chunks) -> None:
        """Compute the next U, with room for each row to grow by half.

        The pass is repeated if that room was too little, or if an automatic cutoff must rise.
        """
        transposed = (*self.transposed, self.chi[self.transposed_edges])
        length = self.matrix.length[self.outputs]
        room, self.sketch = starts_of(length + length // 2 + 8), np.zeros(self.nodes)
        while True:
            self.matrix = self._empty_rows(room[-1])
            counts = np.zeros((chunks.threads, 2 * _OCTAVES), np.int64)
            given = self.edges, self.chi, transposed, self.before, self.variance, self.cutoff
            written = *self.matrix, self.sketch, *self.accumulators, counts
            propagate(chunks, self.outputs, room, *given, *written)
            length = self.matrix.length[self.outputs]
            above = np.cumsum(counts.sum(axis=0)[:_OCTAVES])
            if self.is_automatic and above[-1] > _limits.COVARIANCES:
                octave = int(np.argmax(above > _limits.COVARIANCES))
                self.cutoff = 2.0 ** (1 - octave)
                room = starts_of(np.ceil(length * 1.5 * above[octave - 1] / above[-1]).astype(int))
            elif counts[:, _OCTAVES].any():
                room = starts_of(length)
            else:
                return

    def lagged(self) -> np.ndarray:
        """Return χ C by edge, the covariance of its target with its source a step before."""
        return self.cross + self.chi * self.variance[self.edges.sources]

    def between_ends(self, ends: np.ndarray) -> np.ndarray:
        """Return the covariance of each edge's target with the output in `ends`, with no cutoff."""
        indptr, parts = self.edges.indptr, np.zeros((2, len(ends)))
        mirrored, order = _transpose(row_of_each(indptr), ends, self.nodes)
        given = self.edges, self.chi, self.before, self.variance
        for wanted, part in zip((InputLists(indptr, ends), mirrored), parts, strict=True):
            terms = reduce_rows(np.add, np.diff(indptr)[wanted.sources], wanted.indptr)
            chunks = Chunks.by_cost(self.time + _TERM_TIME * terms, self.threads)
            selected_entries(chunks, wanted, *given, *self.accumulators, part)
        parts[0, order] += parts[1]
        return parts[0]


def _transpose(rows: np.ndarray, columns: np.ndarray, count: int) -> tuple[InputLists, np.ndarray]:
    """Return the rows that each of `count` columns has entries in, and those entries' indices."""
    order = np.argsort(columns, kind="stable")
    indptr = starts_of(np.bincount(columns, minlength=count))
    return InputLists(indptr, rows[order].astype(np.uint32)), order


@callee
def _add(sums: np.ndarray, listed: np.ndarray, size: int, index: int, term: float) -> int:
    """Add `term` to a cell of an accumulator that lists `size` cells, and return its new size.

    The cell is always written to the list, and counted only if it is new, because a branch here
    would often be mispredicted.
    """
    old = sums[index]
    sums[index] = old + term if old + term != 0.0 else _NEARLY_ZERO
    listed[np.uintp(size)] = index
    return size + (old == 0.0)


@callee
def _half_row(
    node: int,
    edges: InputLists,
    chi: np.ndarray,
    before: CovarianceRows,
    sums: np.ndarray,
    listed: np.ndarray,
) -> int:
    """Sum one row of χ U into an empty accumulator, and return the size of that."""
    size = 0
    for edge in range(edges.indptr[node], edges.indptr[node + 1]):
        source, slope = edges.sources[edge], chi[edge]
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
    edges: InputLists,
    chi: np.ndarray,
    transposed: tuple[np.ndarray, np.ndarray, np.ndarray],
    before: CovarianceRows,
    variance: np.ndarray,
    cutoff: float,
    start: np.ndarray,
    length: np.ndarray,
    partner: np.ndarray,
    value: np.ndarray,
    sketch: np.ndarray,
    sums: np.ndarray,
    listed: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Write these `rows` of the next U, by the module's formula, from the present one, `before`.

    `chi` is by edge, and `transposed` is χᵀ as CSR pointers, targets and values. `start`, `length`,
    `partner` and `value` are the fields of the new U, apart because a `prange` loop cannot assign
    to those of a tuple. A chunk of rows fills the entries from room[first] to room[last]. Lengths
    are written even when that room runs out, so that the caller can try again.

    Entries are limited to ±1/4. They fade linearly to zero between `cutoff` and half of it, because
    an entry that switched on and off at a sharp cutoff would never converge.

    sketch[node] is the row's sum with fixed pseudorandom weights. counts[thread, n] counts the
    entries from 2^-(n+1) to 2^-n, and counts[thread, _OCTAVES] the rows that did not fit. `sums`
    and `listed` hold two accumulators for each thread, which are empty before and after.
    """
    for thread in prange(len(chunks)):
        out_start, out_target, out_chi = transposed
        half, half_listed = sums[2 * thread], listed[2 * thread]
        full, full_listed = sums[2 * thread + 1], listed[2 * thread + 1]
        for first, last in chunks[thread]:
            at, end = room[first], room[last]
            for node in rows[first:last]:
                # Sum the row of χ U in `half`, and multiply it by χᵀ into `full`.
                half_size = _half_row(node, edges, chi, before, half, half_listed)
                size = 0
                for n in range(np.uintp(half_size)):
                    source = half_listed[n]
                    prefetch(out_start, half_listed[n + np.uintp(2 * _AHEAD)])
                    coming = out_start[half_listed[n + np.uintp(_AHEAD)]]
                    prefetch(out_target, coming)
                    prefetch(out_chi, coming)
                    term, half[source] = half[source], 0.0
                    for edge in range(out_start[source], out_start[source + np.uint32(1)]):
                        other = out_target[edge]
                        size = _add(full, full_listed, size, other, term * out_chi[edge])

                # Add χ V χᵀ, to the left of the diagonal.
                for inner in range(edges.indptr[node], edges.indptr[node + 1]):
                    source = edges.sources[inner]
                    term = chi[inner] * variance[source]
                    for edge in range(out_start[source], out_start[source + np.uint32(1)]):
                        other = out_target[edge]
                        if other >= node:  # targets are in order
                            break
                        size = _add(full, full_listed, size, other, term * out_chi[edge])

                # Move the entries that survive the cutoff to the front of `half`, with no branch.
                full[node], count = 0.0, 0
                for other in full_listed[:size]:
                    entry, full[other] = full[other], 0.0
                    full_listed[np.uintp(count)], half[np.uintp(count)] = other, entry
                    count += abs(entry) > max(cutoff / 2, 2 * _NEARLY_ZERO)

                # Limit, count, fade and store them.
                total, fits = 0.0, at + count <= end
                for n in range(np.uintp(count)):
                    entry, half[n] = min(max(half[n], -0.25), 0.25), 0.0
                    exponent = int(np.float64(entry).view(np.int64)) >> 52 & 0x7FF
                    counts[thread, min(1022 - exponent, _OCTAVES - 1)] += 1
                    entry *= min(2 * abs(entry) / cutoff - 1, 1.0)
                    # A multiplicative hash of the column gives its weight in the sketch.
                    total += entry * np.int32(full_listed[n] * 0x9E3779B1 + 0x7F4A7C15)
                    if fits:
                        partner[np.uintp(at) + n] = full_listed[n]
                        value[np.uintp(at) + n] = entry
                half[count] = 0.0
                start[node], length[node], sketch[node] = at, count, total * 2.0**-30
                counts[thread, _OCTAVES] += not fits
                at += count


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def pair_term(
    chunks: np.ndarray,
    edges: InputLists,
    chi: np.ndarray,
    curvature: Curvature,
    before: CovarianceRows,
    marks: np.ndarray,
    correction: np.ndarray,
    cross: np.ndarray,
) -> None:
    """Write Σ_{j<l} C_jl H_jl to `correction`, and add Σ_{l≠j} C_jl χ_l to `cross` by edge.

    A node's inputs are marked with their edge's number plus one, so that one look-up tells whether
    an entry of U joins two of them. `marks` is [thread, source], and is zero before and after.
    """
    for thread in prange(len(chunks)):
        rank, pooled, edge_of = curvature.rank, curvature.pooled, marks[thread]
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop = edges.indptr[node], edges.indptr[node + 1]
                total = 0.0
                if stop - start > 1:
                    for edge in range(start, stop):
                        edge_of[edges.sources[edge]] = edge + 1
                    for edge in range(start, stop):
                        at = before.start[edges.sources[edge]]
                        count = before.length[edges.sources[edge]]
                        for entry in range(np.uintp(at), np.uintp(at + count)):
                            other = edge_of[before.partner[entry]] - 1
                            if other < 0:
                                continue
                            is_stronger = rank[edge] < rank[other]
                            probed, rest = (edge, other) if is_stronger else (other, edge)
                            if rank[probed] < len(curvature.columns):
                                second = curvature.columns[rank[probed], rest]
                            else:
                                second = pooled[edge] * chi[other] + chi[edge] * pooled[other]
                            total += second * before.value[entry]
                            cross[edge] += chi[other] * before.value[entry]
                            cross[other] += chi[edge] * before.value[entry]
                    for edge in range(start, stop):
                        edge_of[edges.sources[edge]] = 0
                correction[node] = total


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def selected_entries(
    chunks: np.ndarray,
    wanted: InputLists,
    edges: InputLists,
    chi: np.ndarray,
    before: CovarianceRows,
    variance: np.ndarray,
    sums: np.ndarray,
    listed: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the `wanted` entries of χ (U + V / 2) χᵀ to `out`, with no cutoff.

    That matrix plus its transpose is χ C χᵀ. The other arrays are those of `propagate`.
    """
    for thread in prange(len(chunks)):
        half, half_listed = sums[2 * thread], listed[2 * thread]
        for first, last in chunks[thread]:
            for node in range(first, last):
                size = _half_row(node, edges, chi, before, half, half_listed)
                for edge in range(edges.indptr[node], edges.indptr[node + 1]):
                    source = edges.sources[edge]
                    size = _add(half, half_listed, size, source, chi[edge] * variance[source] / 2)
                for entry in range(wanted.indptr[node], wanted.indptr[node + 1]):
                    other, total = wanted.sources[entry], 0.0
                    for edge in range(edges.indptr[other], edges.indptr[other + 1]):
                        total += chi[edge] * half[edges.sources[edge]]
                    out[entry] = total
                for source in half_listed[:size]:
                    half[source] = 0.0
