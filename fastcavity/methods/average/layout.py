"""Where each node lies in the state, and the batches' inputs. Made once for a network.

The state holds, in order: ±1 nodes by batch, enumerated nodes by batch, wide nodes, complexes
and a zero. Each kernel thus writes one stretch, and nothing is reordered between updates.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._threads import Split
from ...kernels import batch_layout
from ...kernels.batch_layout import SHARING_DEGREE, BatchArrays
from ...kernels.lanes import WIDTH
from ...model.model import Model
from ...network.csr import Csr, complexes_of, kept
from ...network.segments import starts_of
from .grid import HUB_DEGREE
from .plan import Plan, plan_of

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
    plan: Plan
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


def layout_of(model: Model, threads: int) -> Layout:
    key = f"layout {model.resolution is not None}"
    return kept(model.network, key, lambda: _lay_out(model.network, plan_of(model), threads))


def _lay_out(network: Csr, plan: Plan, threads: int) -> Layout:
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
            next_slot = np.zeros(batch_layout.count_kinds(HUB_DEGREE), np.int64)
            batch_layout.sort_nodes(indptr, is_negative, is_chosen, kind, next_slot, order[start:])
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
    split = Split.by_cost(_BATCH_TIME * WIDTH * (columns + 1), threads)
    batch_layout.connect(
        split, indptr, network.indices, is_negative, position, len(places), batches
    )
    batches.negative[column_start[signed] :] = 0  # signs are in an enumerated node's row

    is_new = columns >= SHARING_DEGREE
    is_new[:1] = is_new[signed:] = True
    is_new[1:] |= kind[leaders[:-1]] != kind[nodes[2 * WIDTH - 1 :: WIDTH]]
    if not is_uniform(network.unit):
        is_new |= differs_from_last_batch(network.unit, nodes)
    multiple = network.multiple.astype(float, copy=False) if enumerated else np.zeros(0)
    return Layout(plan, indptr, order, position, batches, copies, multiple, time, row_cells, is_new)
