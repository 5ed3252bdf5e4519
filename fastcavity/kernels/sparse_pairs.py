"""C ← χ C χᵀ for a sparse C.

Off the diagonal C = U + Uᵀ, and only U is kept, in unsorted rows. χ U χᵀ is then the next U, with
no transposition: a pair may stand in either of its rows, or have a part in each.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import serial
from .lanes import prefetch
from .pool import parallel

OCTAVES = 64
_PRESENT = 1e-300  # stands for a sum of zero, since zero marks a cell that is not listed
_AHEAD = 8


class Rows(NamedTuple):
    start: np.ndarray
    length: np.ndarray
    partner: np.ndarray
    value: np.ndarray


class Scratch(NamedTuple):
    """Two sparse accumulators for each thread."""

    sums: np.ndarray
    listed: np.ndarray


@serial
def _add(sums: np.ndarray, listed: np.ndarray, size: int, index: int, term: float) -> int:
    """Add to a sparse accumulator, with no branch to mispredict. Returns its new size."""
    old = sums[index]
    sums[index] = old + term if old + term != 0.0 else _PRESENT
    listed[np.uintp(size)] = index
    return size + (old == 0.0)


@serial
def _half_row(
    node: int, links: Any, response: np.ndarray, before: Rows, sums: np.ndarray, listed: np.ndarray
) -> int:
    """Accumulate a row of χ U."""
    size = 0
    for edge in range(links.indptr[node], links.indptr[node + 1]):
        source, slope = links.sources[edge], response[edge]
        start = before.start[source]
        for entry in range(np.uintp(start), np.uintp(start + before.length[source] * (slope != 0))):
            size = _add(sums, listed, size, before.partner[entry], slope * before.value[entry])
    return size


@parallel
def propagate(
    first: int,
    last: int,
    thread: int,
    rows: np.ndarray,
    room: np.ndarray,
    links: Any,
    response: np.ndarray,
    onward: tuple,
    before: Rows,
    variance: np.ndarray,
    cutoff: float,
    after: Rows,
    sketch: np.ndarray,
    scratch: Scratch,
    census: np.ndarray,
) -> None:
    """Write these rows of the next U, and their sizes even where `room` runs out.

    `onward` is χ by source. `sketch` sums each row with fixed random weights. census[thread, n]
    counts the entries from 2^-(n+1) to 2^-n, and its last cell the rows that did not fit.
    """
    onward_start, onward_target, onward_response = onward
    half, half_listed = scratch.sums[2 * thread], scratch.listed[2 * thread]
    full, full_listed = scratch.sums[2 * thread + 1], scratch.listed[2 * thread + 1]
    at, end = room[first], room[last]
    for node in rows[first:last]:
        size, halves = 0, _half_row(node, links, response, before, half, half_listed)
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
            term = response[inner] * variance[source]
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
                after.partner[np.uintp(at) + n] = full_listed[n]
                after.value[np.uintp(at) + n] = entry
        half[kept] = 0.0
        after.start[node], after.length[node], sketch[node] = at, kept, total * 2.0**-30
        census[thread, OCTAVES] += not fits
        at += kept


@parallel
def contract(
    first: int,
    last: int,
    thread: int,
    links: Any,
    response: np.ndarray,
    curvature: Any,
    before: Rows,
    marks: np.ndarray,
    correction: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Write Σ_{j<l} C_jl H_jl for each node, and add Σ_{l≠j} C_jl χ_l to `spread`, by edge.

    `marks` is all zero, before and after.
    """
    rank, pooled, edge_of = curvature.rank, curvature.pooled, marks[thread]
    for node in range(first, last):
        start, stop, total = links.indptr[node], links.indptr[node + 1], 0.0
        if stop - start > 1:
            for edge in range(start, stop):
                edge_of[links.sources[edge]] = edge + 1
            for edge in range(start, stop):
                at, count = before.start[links.sources[edge]], before.length[links.sources[edge]]
                for entry in range(np.uintp(at), np.uintp(at + count)):
                    other = edge_of[before.partner[entry]] - 1
                    if other < 0:
                        continue
                    probed, rest = (edge, other) if rank[edge] < rank[other] else (other, edge)
                    if rank[probed] < len(curvature.columns):
                        second = curvature.columns[rank[probed], rest]
                    else:
                        second = pooled[edge] * response[other] + response[edge] * pooled[other]
                    total += second * before.value[entry]
                    spread[edge] += response[other] * before.value[entry]
                    spread[other] += response[edge] * before.value[entry]
            for edge in range(start, stop):
                edge_of[links.sources[edge]] = 0
        correction[node] = total


@parallel
def sample(
    first: int,
    last: int,
    thread: int,
    wanted: Any,
    links: Any,
    response: np.ndarray,
    before: Rows,
    variance: np.ndarray,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """Write the `wanted` entries of χ (U + diagonal / 2) χᵀ, with no cutoff."""
    half, listed = scratch.sums[2 * thread], scratch.listed[2 * thread]
    for node in range(first, last):
        size = _half_row(node, links, response, before, half, listed)
        for edge in range(links.indptr[node], links.indptr[node + 1]):
            source = links.sources[edge]
            size = _add(half, listed, size, source, response[edge] * variance[source] / 2)
        for entry in range(wanted.indptr[node], wanted.indptr[node + 1]):
            other, total = wanted.sources[entry], 0.0
            for edge in range(links.indptr[other], links.indptr[other + 1]):
                total += response[edge] * half[links.sources[edge]]
            out[entry] = total
        for source in listed[:size]:
            half[source] = 0.0
