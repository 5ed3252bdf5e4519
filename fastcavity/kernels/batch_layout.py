"""Sorts nodes into batches of eight, and lays out their inputs and their terminal rows."""

from typing import NamedTuple

import numpy as np

from .jit import compiled, serial
from .lanes import WIDTH
from .pool import parallel

SHARING_DEGREE = 64  # from here on, two nodes rarely have the same terminal row
_SHARING_KINDS = SHARING_DEGREE * (SHARING_DEGREE + 1) // 2


class BatchArrays(NamedTuple):
    nodes: np.ndarray  # of each lane; a batch's first has its largest in-degree
    column_start: np.ndarray
    inputs: np.ndarray  # eight places in the state for each column
    negative: np.ndarray  # a mask for each column
    first_enumerated: int  # the batches before it are ±1 tables


class Rows(NamedTuple):
    """The distinct terminal rows."""

    batch: np.ndarray
    start: np.ndarray
    unit: np.ndarray  # of each lane, with the coupling
    threshold: np.ndarray  # of each lane


@compiled
def sort_nodes(
    indptr: np.ndarray,
    is_negative: np.ndarray,
    is_chosen: np.ndarray,
    kind: np.ndarray,
    next_slot: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Write the chosen nodes by falling `kind`: their in-degree, then their negative inputs.

    `next_slot` is zeros, one for each kind.
    """
    for node in range(np.uintp(len(is_chosen))):
        if is_chosen[node]:
            start, stop = indptr[node], indptr[node + np.uintp(1)]
            degree = stop - start
            key = _SHARING_KINDS + degree
            if degree < SHARING_DEGREE:
                key = degree * (degree + 1) >> 1
                for edge in range(np.uintp(start), np.uintp(stop)):
                    key += is_negative[edge]
            kind[node] = key
            next_slot[np.uintp(key)] += 1
    slot = 0
    for key in range(len(next_slot) - 1, -1, -1):
        next_slot[key], slot = slot, slot + next_slot[key]
    for node in range(np.uintp(len(is_chosen))):
        if is_chosen[node]:
            nodes[np.uintp(next_slot[kind[node]])] = node
            next_slot[kind[node]] += 1


def count_kinds(largest_degree: int) -> int:
    return _SHARING_KINDS + largest_degree + 1


@parallel
def connect(
    first: int,
    last: int,
    thread: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    is_negative: np.ndarray,
    position: np.ndarray,
    always_off: int,
    batches: BatchArrays,
) -> None:
    """Fill `inputs`, and `negative`, which comes as zeros."""
    for batch in range(first, last):
        start, stop = batches.column_start[batch], batches.column_start[batch + 1]
        for lane in range(WIDTH):
            node = batches.nodes[np.uintp(WIDTH * batch + lane)]
            edge, end = np.uintp(indptr[node]), np.uintp(indptr[node + np.uintp(1)])
            for column in range(start, stop):
                place = always_off
                if edge < end:
                    place = position[np.uintp(indices[edge])]
                    batches.negative[np.uintp(column)] |= is_negative[edge] << lane
                batches.inputs[np.uintp(WIDTH * column + lane)] = place
                edge += np.uintp(1)


@serial
def _argument(field: float, threshold: float, doubt: float, tie: float, is_spin: bool) -> float:
    x = field - threshold
    if abs(x) <= tie * (abs(threshold) + doubt):
        return 0.0
    return 2 * x if is_spin else x


@parallel
def fill_arguments(
    first: int,
    last: int,
    thread: int,
    batches: BatchArrays,
    rows: Rows,
    indptr: np.ndarray,
    multiple: np.ndarray,
    tie: float,
    is_spin: bool,
    arguments: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """`Model.argument` for each cell. Only enumerated batches read `multiple`."""
    sums, sizes = scratch[2 * thread], scratch[2 * thread + 1]
    for row in range(first, last):
        batch = rows.batch[row]
        start, stop = batches.column_start[batch], batches.column_start[batch + 1]
        for lane in range(WIDTH):
            node = batches.nodes[WIDTH * batch + lane]
            degree = indptr[node + 1] - indptr[node]
            if batch < batches.first_enumerated:
                negatives = 0
                for column in range(start, stop):
                    negatives += batches.negative[np.uintp(column)] >> lane & 1
                cells, total, is_whole = stop - start + 1, float(degree - 2 * negatives), True
                for h in range(cells):  # a lane with fewer inputs repeats its last field
                    sums[h] = min(h, degree) - negatives
            else:
                cells, sums[0], sizes[0], is_whole = 1, 0.0, 0.0, True
                for rank in range(stop - start - 1, -1, -1):
                    weight = multiple[indptr[node] + rank] if rank < degree else 0.0
                    is_whole &= weight == np.floor(weight) and abs(weight) < 2.0**53
                    for h in range(cells):
                        sums[cells + h], sizes[cells + h] = sums[h] + weight, sizes[h] + abs(weight)
                    cells *= 2
                total = sums[cells - 1]

            unit, threshold = rows.unit[WIDTH * row + lane], rows.threshold[WIDTH * row + lane]
            at = rows.start[row] + lane
            for h in range(cells):
                field = unit * (2.0 * sums[h] - total if is_spin else sums[h])
                doubt = 0.0 if is_whole else abs(unit) * sizes[cells - 1 if is_spin else h]
                x = _argument(field, threshold, doubt, tie, is_spin)
                arguments[np.uintp(at + WIDTH * h)] = x


@parallel
def take(
    first: int, last: int, thread: int, values: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    """np.take, without its 64-bit copy of `places`."""
    for n in range(np.uintp(first), np.uintp(last)):
        out[n] = values[places[n]]
