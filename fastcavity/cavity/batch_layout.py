"""Sorts nodes into batches of eight, and lays out their inputs.

Where each node lies in the state, and the batches' inputs. Made once for a network.

The state holds, in order: ±1 nodes by batch, enumerated nodes by batch, wide nodes, complexes
and a zero. Each kernel thus writes one stretch, and nothing is reordered between updates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import starts_of
from ..jit.alignment import WIDTH
from ..jit.decorators import compiled
from ..model.model import Model
from ..model.network import Csr, cached_on, complexes_of
from .dispatch import NodeGroups, node_groups
from .grid import HUB_DEGREE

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


@compiled
def connect(
    indptr: np.ndarray,
    indices: np.ndarray,
    is_negative: np.ndarray,
    position: np.ndarray,
    always_off: int,
    batches: BatchArrays,
) -> None:
    """Fill `inputs`, and `negative`, which comes as zeros."""
    for batch in range(len(batches.column_start) - 1):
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


@compiled
def take(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """np.take, without its 64-bit copy of `places`."""
    for n in range(np.uintp(len(places))):
        out[n] = values[places[n]]


_BATCH_TIME, _COLUMN_TIME, _CELL_TIME = 4.0, 6.0, 0.4  # in nanoseconds


class RowPlaces(NamedTuple):
    """A batch that equals the one before it shares its terminal row."""

    distinct: np.ndarray  # batches
    start: np.ndarray  # of each distinct row, and the end of the last
    start_by_batch: np.ndarray


def is_uniform(values: np.ndarray) -> bool:
    return values.strides == (0,) or bool(values.min() == values.max())


@dataclass(frozen=True)
class Layout:
    plan: NodeGroups
    indptr: np.ndarray  # the network's
    order: np.ndarray  # the node at each place; copies fill the last batch of a kind
    position: np.ndarray  # the place of each node and complex
    batches: BatchArrays
    copies: np.ndarray  # a mask for each batch
    multiple: np.ndarray  # the network's as reals, if any batch is enumerated
    time: np.ndarray  # of each batch
    row_cells: np.ndarray  # of each batch
    is_new: np.ndarray  # whether a batch's weights differ from those of the one before

    @cached_property
    def shared_rows(self) -> RowPlaces:
        return self.rows(self.is_new)

    def rows(self, is_new: np.ndarray) -> RowPlaces:
        distinct = np.flatnonzero(is_new)
        start = starts_of(WIDTH * self.row_cells[distinct])
        return RowPlaces(distinct, start, start[np.cumsum(is_new) - 1])


def differs_from_last_batch(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    lanes = values[nodes]
    differs = np.ones(len(lanes), bool)
    np.not_equal(lanes[WIDTH:], lanes[:-WIDTH], out=differs[WIDTH:])
    return differs.view(np.uint64) != 0  # eight lanes at once


def layout_of(model: Model) -> Layout:
    key = f"layout {model.resolution is not None}"
    return cached_on(model.network, key, lambda: _lay_out(model.network, node_groups(model)))


def _lay_out(network: Csr, plan: NodeGroups) -> Layout:
    indptr, is_negative = network.indptr, network.multiple < 0
    groups = plan.is_signed, plan.is_enumerated
    counts = [int(np.count_nonzero(is_chosen)) for is_chosen in groups]
    signed, enumerated = (-(-count // WIDTH) for count in counts)  # batches
    slots, wide = (
        WIDTH * (signed + enumerated),
        plan.wide.nodes if plan.wide else np.zeros(0, np.intp),
    )
    order, kind = np.empty(slots + len(wide), np.uint32), np.empty(network.nodes, np.uint16)
    order[slots:] = wide
    places = np.arange(len(order) + len(complexes_of(network)), dtype=np.uint32)
    copies = np.zeros(signed + enumerated, np.uint8)
    for is_chosen, count, start in zip(groups, counts, (0, WIDTH * signed), strict=True):
        if count:
            next_slot = np.zeros(count_kinds(HUB_DEGREE), np.int64)
            sort_nodes(indptr, is_negative, is_chosen, kind, next_slot, order[start:])
            last, spare = start + count - 1, -count % WIDTH
            order[last : last + spare + 1], places[last : last + spare + 1] = order[last], last
            copies[last // WIDTH] = 0xFF00 >> spare & 0xFF
    position = np.empty(network.nodes + len(complexes_of(network)), np.uint32)
    position[order], position[network.nodes :] = places[: len(order)], places[len(order) :]

    nodes = order[:slots]
    leaders = nodes[::WIDTH].astype(np.intp)
    columns = indptr[leaders + 1] - indptr[leaders]
    column_start = starts_of(columns)
    inputs = np.empty(WIDTH * column_start[-1], np.uint32)
    batches = BatchArrays(nodes, column_start, inputs, np.zeros(column_start[-1], np.uint8), signed)
    row_cells = columns + 1
    row_cells[signed:] = 1 << columns[signed:]
    time = _BATCH_TIME + columns * (_COLUMN_TIME + _CELL_TIME / 2 * row_cells)
    connect(indptr, network.indices, is_negative, position, len(places), batches)
    batches.negative[column_start[signed] :] = 0  # signs are in an enumerated node's row

    is_new = columns >= SHARING_DEGREE
    is_new[:1] = is_new[signed:] = True
    is_new[1:] |= kind[leaders[:-1]] != kind[nodes[2 * WIDTH - 1 :: WIDTH]]
    if not is_uniform(network.unit):
        is_new |= differs_from_last_batch(network.unit, nodes)
    multiple = network.multiple.astype(float, copy=False) if enumerated else np.zeros(0)
    return Layout(plan, indptr, order, position, batches, copies, multiple, time, row_cells, is_new)
