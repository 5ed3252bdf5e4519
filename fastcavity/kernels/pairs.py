"""The pair correction: the cavity update F to first order in the equal-time covariances C.

    P_i(t+1)  = F_i + Σ_{j<l} C_jl(t) ∂²F_i/∂P_j∂P_l
    C_ik(t+1) = Σ_jl χ_ij χ_kl C_jl(t)    for i ≠ k,    χ_ij = ∂F_i/∂P_j,    C_ii = P_i (1 - P_i)

`covariance` is (start, count, partner, value, variance): unsorted sparse rows without the
diagonal, and the diagonal. The tables are those of general_table.py.
"""

import math

import numpy as np
from numba import prange

from .jit import kernel, serial
from .lanes import WIDTH, dot, flush_denormals, load, restore_denormals, splat, store

OCTAVES = 64


@serial
def _sweep(
    out: np.ndarray, row: np.ndarray, width: int, tables: tuple, edge: int, off: float, on: float
) -> None:
    """Weights (1 - P, P) average over one input; (-1, 1) differentiate by it."""
    stride, beyond = tables[2][edge], on * tables[3][edge]
    at = max(stride, 0)
    weights = splat(off), splat(on - beyond), splat(beyond)
    for h in range(0, width, WIDTH):
        cells = load(row, at - stride + h), load(row, at + h), load(row, at + h + 1)
        store(out, h, dot(weights, cells))


@serial
def _slope(rest: np.ndarray, row: np.ndarray, width: int, tables: tuple, edge: int) -> float:
    """Differentiate `row` by one input, and average over the later ones' distribution."""
    stride, fraction = tables[2][edge], tables[3][edge]
    at, total = max(stride, 0), 0.0
    for h in range(width):
        on = row[np.uintp(at + h)]
        on += fraction * (row[np.uintp(at + h + 1)] - on)
        total += rest[np.uintp(h)] * (on - row[np.uintp(at - stride + h)])
    return total


@serial
def _later_distributions(node: int, tables: tuple, state: np.ndarray, work: tuple) -> None:
    """For each input, the distribution of the field from the inputs after it."""
    indptr, inputs, stride, fraction, span, _ = tables
    later, later_start = work[0], work[1]
    at, width = 0, 1
    later[0] = 1.0
    for edge in range(indptr[node + 1] - 1, indptr[node] - 1, -1):
        later_start[edge - indptr[node]] = at
        active, on = state[inputs[edge]], at + width + max(stride[edge], 0)
        for h in range(width + span[edge] + 1):
            later[at + width + h] = 0.0
        for h in range(width):
            chance = later[at + h]
            later[on - stride[edge] + h] += chance * (1.0 - active)
            later[on + h] += chance * active * (1.0 - fraction[edge])
            later[on + h + 1] += chance * active * fraction[edge]
        at, width = at + width, width + span[edge]


@serial
def _correct_node(
    node: int,
    tables: tuple,
    terminal: np.ndarray,
    state: np.ndarray,
    covariance: tuple,
    response: np.ndarray,
    work: tuple,
) -> float:
    """One further pass per input j carries ∂f/∂P_j past every partner l: no table per pair."""
    indptr, inputs, _, _, span, row_start = tables
    start, count, partner, value, _ = covariance
    later, later_start, table, derivative, edge_of, with_input = work
    first, end = indptr[node], indptr[node + 1]
    _later_distributions(node, tables, state, work)
    for edge in range(first, end):
        edge_of[inputs[edge]] = edge

    row, width = terminal[row_start[node] :], row_start[node + 1] - row_start[node]
    correction = 0.0
    for j in range(first, end):
        source, last = inputs[j], j
        width -= span[j]
        response[j] = _slope(later[later_start[j - first] :], row, width, tables, j)
        for entry in range(start[source], start[source] + (count[source] if j + 1 < end else 0)):
            edge = edge_of[partner[entry]]
            if j < edge < end:  # stale marks belong to other nodes, so they fall outside
                with_input[edge - first] = value[entry]
                last = max(last, edge)
        if last > j:
            _sweep(derivative, row, width, tables, j, -1.0, 1.0)
        inner = width
        for edge in range(j + 1, last + 1):
            inner -= span[edge]
            if with_input[edge - first] != 0.0:
                rest = later[later_start[edge - first] :]
                correction += with_input[edge - first] * _slope(
                    rest, derivative, inner, tables, edge
                )
                with_input[edge - first] = 0.0
            active = state[inputs[edge]]
            _sweep(derivative, derivative, inner, tables, edge, 1.0 - active, active)
        _sweep(table, row, width, tables, j, 1.0 - state[source], state[source])
        row = table
    return row[0] + correction


@serial
def _correct_nodes(
    chunk: int,
    tables: tuple,
    terminal: np.ndarray,
    state: np.ndarray,
    covariance: tuple,
    response: np.ndarray,
    updated: np.ndarray,
    scratch: tuple,
) -> None:
    later, later_start, table, derivative, edge_of, with_input = scratch
    rows = later[chunk], later_start[chunk], table[chunk], derivative[chunk]
    work = (*rows, edge_of[chunk], with_input[chunk])
    mode = flush_denormals()
    for node in range(chunk, len(updated), len(later)):
        updated[node] = _correct_node(node, tables, terminal, state, covariance, response, work)
    restore_denormals(mode)


@kernel
def correct_probabilities(
    tables: tuple,
    terminal: np.ndarray,
    state: np.ndarray,
    covariance: tuple,
    response: np.ndarray,
    updated: np.ndarray,
    scratch: tuple,
) -> None:
    """Write the unclipped P(t+1) to `updated`, and χ, by edge, to `response`."""
    for chunk in prange(len(scratch[0])):
        _correct_nodes(
            np.intp(chunk), tables, terminal, state, covariance, response, updated, scratch
        )


@serial
def _add(sums: np.ndarray, listed: np.ndarray, size: int, index: int, term: float) -> int:
    """Add to a sparse accumulator in which NaN marks an unused cell; return its new size."""
    if math.isnan(sums[np.uintp(index)]):
        sums[np.uintp(index)] = term
        listed[np.uintp(size)] = index
        return size + 1
    sums[np.uintp(index)] += term
    return size


@serial
def _respond(
    node: int, links: tuple, covariance: tuple, sums: np.ndarray, listed: np.ndarray
) -> int:
    """Accumulate row `node` of χC."""
    indptr, inputs, response = links
    start, count, partner, value, variance = covariance
    size = 0
    for edge in range(indptr[node], indptr[node + 1]):
        source, slope = np.intp(inputs[edge]), response[edge]
        if slope != 0.0:
            size = _add(sums, listed, size, source, slope * variance[source])
            for entry in range(np.uintp(start[source]), np.uintp(start[source] + count[source])):
                size = _add(sums, listed, size, np.intp(partner[entry]), slope * value[entry])
    return size


@serial
def _propagate_rows(
    chunk: int,
    regulators: np.ndarray,
    links: tuple,
    onward: tuple,
    covariance: tuple,
    cutoff: float,
    result: tuple,
    scratch: tuple,
) -> float:
    onward_start, onward_target, onward_response = onward
    start, count, partner, value, _ = covariance
    new_start, new_count, new_partner, new_value, census = result
    half, half_listed = scratch[0][chunk, 0], scratch[1][chunk, 0]
    full, full_listed = scratch[0][chunk, 1], scratch[1][chunk, 1]
    change = 0.0
    for node in regulators[chunk :: len(census)]:
        size = 0
        for source in half_listed[: _respond(node, links, covariance, half, half_listed)]:
            term, half[source] = half[source], np.nan
            for edge in range(np.uintp(onward_start[source]), np.uintp(onward_start[source + 1])):
                other = np.intp(onward_target[edge])
                size = _add(full, full_listed, size, other, term * onward_response[edge])

        at = new_start[node]
        for other in full_listed[:size]:
            entry = min(max(full[other], -0.25), 0.25)
            if other == node or 2 * abs(entry) <= cutoff:
                full[other] = 0.0
                continue
            census[chunk, min(-math.frexp(entry)[1], OCTAVES - 1)] += 1
            if abs(entry) < cutoff:  # fade out: an entry that flickered would never converge
                entry *= 2 * abs(entry) / cutoff - 1
            full[other] = entry
            if at < new_start[node + 1]:
                new_partner[at], new_value[at] = other, entry
            at += 1
        new_count[node] = at - new_start[node]

        for old in range(start[node], start[node] + count[node]):
            size = _add(full, full_listed, size, np.intp(partner[old]), -value[old])
        for other in full_listed[:size]:
            change = max(change, abs(full[other]))
            full[other] = np.nan
    return change


@kernel
def propagate_covariances(
    regulators: np.ndarray,
    links: tuple,
    onward: tuple,
    covariance: tuple,
    cutoff: float,
    result: tuple,
    scratch: tuple,
    changes: np.ndarray,
) -> None:
    """Write the rows of C(t+1) for `regulators`, as far as each row has room, and their sizes.

    `links` holds χ by target and `onward` by source. census[:, n] counts the entries whose size
    is from 2^-(n+1) to 2^-n.
    """
    for chunk in prange(len(changes)):
        changes[chunk] = _propagate_rows(
            np.intp(chunk), regulators, links, onward, covariance, cutoff, result, scratch
        )


@serial
def _connected_rows(
    chunk: int, links: tuple, covariance: tuple, out: np.ndarray, scratch: tuple
) -> None:
    indptr, inputs, response = links
    half, listed = scratch[0][chunk, 0], scratch[1][chunk, 0]
    for node in range(chunk, len(indptr) - 1, len(scratch[0])):
        size = _respond(node, links, covariance, half, listed)
        for edge in range(indptr[node], indptr[node + 1]):
            source, total = np.intp(inputs[edge]), 0.0
            for inner in range(indptr[source], indptr[source + 1]):
                if not math.isnan(half[inputs[inner]]):
                    total += response[inner] * half[inputs[inner]]
            out[edge] = min(max(total, -0.25), 0.25)
        for source in listed[:size]:
            half[source] = np.nan


@kernel
def connected_covariances(links: tuple, covariance: tuple, out: np.ndarray, scratch: tuple) -> None:
    """Write C(t+1) between the two ends of each edge, with no cutoff."""
    for chunk in prange(len(scratch[0])):
        _connected_rows(np.intp(chunk), links, covariance, out, scratch)
