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
from .curvature import Expansion, InputLists

_FIRST_CUTOFF = 1e-4  # where an automatic cutoff starts
_BYTES_PER_ENTRY = 12
_OCTAVES = 64  # the bins in a histogram of the entries' sizes
_NEARLY_ZERO = 1e-300  # stands for a sum of zero, since zero marks a cell that is not listed
_AHEAD = 8  # how many cells early a row of χᵀ is prefetched
_PADDING = 32  # cells after an accumulator, which the prefetching may read
_TERM_TIME = 5.0  # in nanoseconds

_Sums = tuple[np.ndarray, np.ndarray]  # by node, and by edge


class SparseMatrix(NamedTuple):
    """The matrix C. Row i of U has `length[i]` entries from `start[i]`, and there may be gaps."""

    start: np.ndarray
    length: np.ndarray
    partner: np.ndarray  # the column of each entry
    value: np.ndarray
    sketch: np.ndarray  # the sum of each row with fixed pseudorandom weights
    variance: np.ndarray = np.zeros(0)  # V, which is added by the step that reads the matrix


class _Workspace(NamedTuple):
    """The rows to compute, χᵀ in CSR form, and each thread's own arrays."""

    rows: np.ndarray
    out_start: np.ndarray
    out_target: np.ndarray
    out_chi: np.ndarray
    sums: np.ndarray  # [thread, 2, cell]: two accumulators, which are empty between rows
    listed: np.ndarray  # the same shape: their cells in use
    marks: np.ndarray  # [thread, source]: zero between nodes
    counts: np.ndarray  # [thread, n]: the entries of U from 2^-(n+1) to 2^-n


class SparseCovariances:
    """The covariances among the `outputs` of a layer, made from those among its `inputs`.

    Both are sorted arrays of nodes. `edges` lists the inputs of every node, output or not.
    """

    def __init__(
        self, edges: InputLists, inputs: np.ndarray, outputs: np.ndarray, threads: int
    ) -> None:
        self.threads, self.nodes = threads, len(edges.indptr) - 1
        length, target = max(self.nodes, inputs[-1] + 1), row_of_each(edges.indptr)
        into_outputs = np.flatnonzero(np.isin(target, outputs))
        transposed, order = _transpose(target[into_outputs], edges.sources[into_outputs], length)
        self.transposed_edges = into_outputs[order]
        siblings = np.diff(transposed.indptr)[edges.sources]
        self.sibling_time = _TERM_TIME * reduce_rows(np.add, siblings, edges.indptr)
        # Nodes that share an input read the same memory, so they are computed together.
        first_input = edges.sources.take(edges.indptr[outputs], mode="clip")
        self.work = _Workspace(
            outputs[np.argsort(first_input, kind="stable")].astype(np.uint32),
            transposed.indptr.astype(np.uint32),
            transposed.sources,
            np.zeros(len(order)),
            np.zeros((threads, 2, length + _PADDING)),
            np.zeros((threads, 2, length + _PADDING), np.uint32),
            np.zeros((threads, length), np.uint32),
            np.zeros((threads, _OCTAVES + _PADDING), np.int64),
        )

    def start(self, cutoff: float | None) -> None:
        """Start from independent nodes. With no cutoff given, it rises as the rows fill."""
        self.is_automatic = cutoff is None
        self.cutoff = float(_FIRST_CUTOFF if cutoff is None else cutoff)
        self.matrix = self._empty_matrix(0)

    def _empty_matrix(self, entries: int) -> SparseMatrix:
        remedy = "Raise solver.covariance_cutoff."
        _limits.require_memory(_BYTES_PER_ENTRY * entries, "The pair correction", remedy)
        start, length = np.zeros((2, self.nodes), np.int64)
        partner, value = np.empty(entries, np.uint32), np.empty(entries)
        return SparseMatrix(start, length, partner, value, np.zeros(self.nodes))

    def advance(
        self, before: SparseMatrix, probability: np.ndarray, edges: Expansion
    ) -> tuple[np.ndarray, float]:
        """Set `matrix` to χ C χᵀ; return Σ_{j<l} C_jl H_jl by node, and about the largest change.

        `before` is the inputs' matrix, and `probability` their means. Unsorted rows are slow to
        compare, so the change is estimated from their sketches.
        """
        self.edges, old_sketch = edges, self.matrix.sketch
        self.before = before._replace(variance=probability * (1 - probability))
        entries = reduce_rows(np.add, before.length[edges.sources] + 1, edges.indptr)
        self.time = _TERM_TIME * (entries + 1)
        correction, self.cross = np.zeros(self.nodes), np.zeros(len(edges.chi))
        chunks = Chunks.by_cost(self.time, self.threads)
        pair_term(chunks, edges, self.before, self.work, (correction, self.cross))
        self._propagate()
        change = np.abs(self.matrix.sketch - old_sketch) / np.sqrt(self.matrix.length.clip(1))
        return correction, float(change.max())

    def _propagate(self) -> None:
        """Compute the next U, with room for each row to grow by half.

        The pass is repeated if that room was too little, or if an automatic cutoff must rise.
        """
        rows, counts = self.work.rows, self.work.counts
        time = self.time * (2 + len(self.edges.sources) / len(rows)) + self.sibling_time
        chunks = Chunks.by_cost(time[rows], self.threads)
        self.work.out_chi[:] = self.edges.chi[self.transposed_edges]
        length = self.matrix.length[rows]
        room = starts_of(length + length // 2 + 8)
        while True:
            self.matrix = self._empty_matrix(room[-1])
            counts.fill(0)
            propagate(chunks, self.edges, self.before, self.work, self.cutoff, room, self.matrix)
            length = self.matrix.length[rows]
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
        return self.cross + self.edges.chi * self.before.variance[self.edges.sources]

    def between_ends(self, ends: np.ndarray) -> np.ndarray:
        """Return the covariance of each edge's target with the output in `ends`, with no cutoff."""
        indptr, parts = self.edges.indptr, np.zeros((2, len(ends)))
        mirrored, order = _transpose(row_of_each(indptr), ends, self.nodes)
        for wanted, part in zip((InputLists(indptr, ends), mirrored), parts, strict=True):
            terms = reduce_rows(np.add, np.diff(indptr)[wanted.sources], wanted.indptr)
            chunks = Chunks.by_cost(self.time + _TERM_TIME * terms, self.threads)
            selected_entries(chunks, self.edges, self.before, self.work, wanted, part)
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
    node: int, edges: Expansion, before: SparseMatrix, sums: np.ndarray, listed: np.ndarray
) -> int:
    """Sum one row of χ U into an empty accumulator, and return the size of that."""
    size = 0
    for edge in range(edges.indptr[node], edges.indptr[node + 1]):
        source, slope = edges.sources[edge], edges.chi[edge]
        start = before.start[source]
        for entry in range(np.uintp(start), np.uintp(start + before.length[source] * (slope != 0))):
            size = _add(sums, listed, size, before.partner[entry], slope * before.value[entry])
    return size


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def propagate(
    chunks: np.ndarray,
    edges: Expansion,
    before: SparseMatrix,
    work: _Workspace,
    cutoff: float,
    room: np.ndarray,
    after: SparseMatrix,
) -> None:
    """Write the rows of the next U to `after`, by the module's formula, from C in `before`.

    A chunk of rows fills the entries from room[first] to room[last]. Lengths are written even when
    that room runs out, so that the caller can try again. counts[thread, _OCTAVES] counts the rows
    that did not fit.

    Entries are limited to ±1/4. They fade linearly to zero between `cutoff` and half of it, because
    an entry that switched on and off at a sharp cutoff would never converge.
    """
    rows, out_start, out_target, out_chi, sums, listed, _, counts = work
    start, length, partner, value, sketch, _ = after
    for thread in prange(len(chunks)):
        half, half_listed = sums[thread, 0], listed[thread, 0]
        full, full_listed = sums[thread, 1], listed[thread, 1]
        for first, last in chunks[thread]:
            at, end = room[first], room[last]
            for node in rows[first:last]:
                # Sum the row of χ U in `half`, and multiply it by χᵀ into `full`.
                half_size = _half_row(node, edges, before, half, half_listed)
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
                    term = edges.chi[inner] * before.variance[source]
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
    chunks: np.ndarray, edges: Expansion, before: SparseMatrix, work: _Workspace, out: _Sums
) -> None:
    """Write Σ_{j<l} C_jl H_jl by node, and add up Σ_{l≠j} C_jl χ_l by edge.

    A node's inputs are marked with their edge's number plus one, so that one look-up tells whether
    an entry of U joins two of them.
    """
    indptr, sources, chi, rank, columns, pooled = edges
    correction, cross = out
    for thread in prange(len(chunks)):
        edge_of = work.marks[thread]
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop = indptr[node], indptr[node + 1]
                if stop - start < 2:
                    continue
                for edge in range(start, stop):
                    edge_of[sources[edge]] = edge + 1
                total = 0.0
                for edge in range(start, stop):
                    at, count = before.start[sources[edge]], before.length[sources[edge]]
                    for entry in range(np.uintp(at), np.uintp(at + count)):
                        other = edge_of[before.partner[entry]] - 1
                        if other < 0:
                            continue
                        probed, rest = (edge, other) if rank[edge] < rank[other] else (other, edge)
                        if rank[probed] < len(columns):
                            second = columns[rank[probed], rest]
                        else:
                            second = pooled[edge] * chi[other] + chi[edge] * pooled[other]
                        total += second * before.value[entry]
                        cross[edge] += chi[other] * before.value[entry]
                        cross[other] += chi[edge] * before.value[entry]
                correction[node] = total
                for edge in range(start, stop):
                    edge_of[sources[edge]] = 0


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def selected_entries(
    chunks: np.ndarray,
    edges: Expansion,
    before: SparseMatrix,
    work: _Workspace,
    wanted: InputLists,
    out: np.ndarray,
) -> None:
    """Write the `wanted` entries of χ (U + V / 2) χᵀ to `out`, with no cutoff.

    That matrix plus its transpose is χ C χᵀ.
    """
    for thread in prange(len(chunks)):
        half, listed = work.sums[thread, 0], work.listed[thread, 0]
        for first, last in chunks[thread]:
            for node in range(first, last):
                size = _half_row(node, edges, before, half, listed)
                for edge in range(edges.indptr[node], edges.indptr[node + 1]):
                    term = edges.chi[edge] * before.variance[edges.sources[edge]] / 2
                    size = _add(half, listed, size, edges.sources[edge], term)
                for entry in range(wanted.indptr[node], wanted.indptr[node + 1]):
                    other, total = wanted.sources[entry], 0.0
                    for edge in range(edges.indptr[other], edges.indptr[other + 1]):
                        total += edges.chi[edge] * half[edges.sources[edge]]
                    out[entry] = total
                for source in listed[:size]:
                    half[source] = 0.0
