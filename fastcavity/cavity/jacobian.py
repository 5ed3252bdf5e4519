"""One step of the adjoint iteration, λ = g + χᵀg + χᵀχᵀg + ..., as a push along the edges.

How small disturbances s spread and add up: x = s + χ x, summed as s + χ s + χ² s + ...
"""

from typing import NamedTuple

import numpy as np

from ..jit.alignment import WIDTH
from ..jit.decorators import compiled
from ..jit.pool import parallel
from ..jit.vector import add_product, less, load, maximum, splat, store


@compiled
def push(
    indptr: np.ndarray,
    inputs: np.ndarray,
    response: np.ndarray,
    least: float,
    pending: np.ndarray,
    total: np.ndarray,
    following: np.ndarray,
) -> float:
    """Move each pending value to `total`, and χ times it to the inputs' cells of `following`.

    A value up to `least` waits in `following` instead, so a readout of a few nodes touches little
    of a large network. Returns the largest value moved.
    """
    largest = 0.0
    for row in range(len(pending)):
        value = pending[row]
        if value == 0.0:
            continue
        pending[row] = 0.0
        if abs(value) <= least:
            following[row] += value
            continue
        largest = max(largest, abs(value))
        total[row] += value
        for edge in range(np.uintp(indptr[row]), np.uintp(indptr[row + 1])):
            following[np.uintp(inputs[edge])] += response[edge] * value
    return largest


_NEGLIGIBLE, _HOPELESS = 1e-6, 1e12  # squares of a term's size, against the first term's


class Matrix(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray


@parallel
def multiply(
    first: int, last: int, thread: int, chi: Matrix, vector: np.ndarray, out: np.ndarray
) -> None:
    for row in range(first, last):
        total = 0.0
        for e in range(np.uintp(chi.indptr[row]), np.uintp(chi.indptr[row + 1])):
            total += chi.values[e] * vector[chi.indices[e]]
        out[row] = total


@parallel
def spread_surprises(
    first: int,
    last: int,
    thread: int,
    chi: Matrix,
    row_of: np.ndarray,
    active: np.ndarray,
    chances: np.ndarray,
    most_terms: int,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = χ s + χ² s + ..., with s = active - chances, for each group of eight replicas.

    Those three are [row, replica]. χ goes by node, and may have further rows, where s is 0.
    """
    inputs, nodes = len(chi.indptr) - 1, len(active)
    for group in range(first, last):
        term, following, total = scratch[thread, 0], scratch[thread, 1], scratch[thread, 2]
        first_size = splat(0.0)
        for node in range(inputs):
            row, at = row_of[node], node * WIDTH
            store(total, at, splat(0.0))
            store(term, at, splat(0.0))
            for lane in range(WIDTH if node < nodes else 0):
                replica = group * WIDTH + lane
                term[at + lane] = active[row, replica] - chances[row, replica]
            first_size = maximum(first_size, load(term, at) * load(term, at))
        for _ in range(most_terms):
            size = splat(0.0)
            for node in range(inputs):
                value, at = splat(0.0), node * WIDTH
                for e in range(np.uintp(chi.indptr[node]), np.uintp(chi.indptr[node + 1])):
                    source = load(term, np.intp(chi.indices[e]) * WIDTH)
                    value = add_product(value, splat(chi.values[e]), source)
                store(following, at, value)
                store(total, at, load(total, at) + value)
                size = maximum(size, value * value)
            term, following = following, term
            is_hopeless = less(first_size * splat(_HOPELESS), size) != 0
            if is_hopeless or less(first_size * splat(_NEGLIGIBLE), size) == 0:
                break
        for node in range(nodes):
            store(out[row_of[node]], group * WIDTH, load(total, node * WIDTH))
