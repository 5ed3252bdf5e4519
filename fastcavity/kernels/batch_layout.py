"""Sorts nodes into batches of eight, and lays out their inputs."""

from typing import NamedTuple

import numpy as np

from .jit import compiled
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


@parallel
def take(
    first: int, last: int, thread: int, values: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    """np.take, without its 64-bit copy of `places`."""
    for n in range(np.uintp(first), np.uintp(last)):
        out[n] = values[places[n]]
