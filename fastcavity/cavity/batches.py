"""Exact tables for eight nodes at a time, one in each lane of a *batch*.

Where a node's couplings are all +1 or -1 units, with h counted from the lowest field,

    f(l, h) = up_l f(l+1, h+1) + down_l f(l+1, h),    f(k, h) = terminal(h),    P = f(0, 0)

and `up` is the chance that an input raises the field: P_j on a positive edge and 1 - P_j on a
negative one. A node with a few inputs of any weights is *enumerated*: its terminal row has a
cell for each state of them, the first as top bit, and each input halves it.

A *column* is one input of each lane. A terminal row is laid out as [h, lane].

The nodes that go eight at a time: their terminal rows for one model, and their kernels.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from .._arrays import starts_of
from ..jit.alignment import WIDTH, aligned_zeros, scratch_rows
from ..jit.decorators import OPTIONS, callee, compiled, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import (
    dot,
    flush_denormals,
    gather,
    less,
    load,
    maximum,
    minimum,
    restore_denormals,
    select,
    splat,
    store,
)
from ..model.model import Model
from ..model.network import Csr, cached_on, complexes_of
from ..model.units import TIE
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
class StateLayout:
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


def layout_of(model: Model) -> StateLayout:
    key = f"layout {model.resolution is not None}"
    return cached_on(model.network, key, lambda: _lay_out(model.network, node_groups(model)))


def _lay_out(network: Csr, plan: NodeGroups) -> StateLayout:
    indptr, is_negative = network.indptr, network.multiple < 0
    groups = plan.is_signed, plan.is_enumerated
    counts = [int(np.count_nonzero(is_chosen)) for is_chosen in groups]
    signed, enumerated = (-(-count // WIDTH) for count in counts)  # batches
    slots, unbatched = (
        WIDTH * (signed + enumerated),
        plan.unbatched.nodes if plan.unbatched else np.zeros(0, np.intp),
    )
    order, kind = np.empty(slots + len(unbatched), np.uint32), np.empty(network.nodes, np.uint16)
    order[slots:] = unbatched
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
    return StateLayout(
        plan, indptr, order, position, batches, copies, multiple, time, row_cells, is_new
    )


class BatchRows(NamedTuple):
    """The distinct terminal rows of the batches."""

    batch: np.ndarray
    start: np.ndarray
    unit: np.ndarray  # of each lane, with the coupling
    threshold: np.ndarray  # of each lane


@callee
def phi_argument(
    active: Any, total: Any, unit: Any, threshold: Any, doubt: Any, tie: float, is_spin: bool
) -> Any:
    zero = splat(0.0)
    x = unit * (active + active - total if is_spin else active) - threshold
    near = splat(tie) * (maximum(threshold, zero - threshold) + maximum(unit, zero - unit) * doubt)
    return select(less(near, maximum(x, zero - x)), x + x if is_spin else x, zero)


@compiled
def fill_batch_arguments(
    batches: Any,
    rows: BatchRows,
    indptr: np.ndarray,
    multiple: np.ndarray,
    tie: float,
    is_spin: bool,
    arguments: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Only enumerated batches read `multiple`."""
    sums, sizes, lanes = scratch[0], scratch[1], scratch[2]
    zero, one = splat(0.0), splat(1.0)
    for row in range(len(rows.batch)):
        batch, at = rows.batch[row], rows.start[row]
        start, stop = batches.column_start[batch], batches.column_start[batch + 1]
        nodes, cells, inexact = batches.nodes[WIDTH * batch :], rows.start[row + 1] - at, 0
        if batch < batches.first_enumerated:
            for lane in range(WIDTH):
                lanes[lane] = indptr[nodes[lane] + 1] - indptr[nodes[lane]]
            degree, negatives = load(lanes, 0), zero
            for mask in batches.negative[start:stop]:
                negatives = negatives + select(mask, one, zero)
            total = degree - negatives - negatives
            for h in range(stop - start + 1):  # a lane with fewer inputs repeats its last field
                store(sums, WIDTH * h, minimum(splat(float(h)), degree) - negatives)
        else:
            store(sums, 0, zero)
            store(sizes, 0, zero)
            for doubling in range(stop - start):
                for lane in range(WIDTH):
                    edge = indptr[nodes[lane]] + stop - start - 1 - doubling
                    weight = multiple[edge] if edge < indptr[nodes[lane] + 1] else 0.0
                    inexact |= int(weight != np.floor(weight) or abs(weight) >= 2.0**53) << lane
                    lanes[lane] = weight
                weights, half = load(lanes, 0), WIDTH << doubling
                for h in range(0, half, WIDTH):
                    store(sums, half + h, load(sums, h) + weights)
                    store(sizes, half + h, load(sizes, h) + maximum(weights, zero - weights))
            total = load(sums, cells - WIDTH)

        unit, threshold = load(rows.unit, WIDTH * row), load(rows.threshold, WIDTH * row)
        for h in range(0, cells, WIDTH):
            doubt = select(np.uint8(inexact), load(sizes, cells - WIDTH if is_spin else h), zero)
            x = phi_argument(load(sums, h), total, unit, threshold, doubt, tie, is_spin)
            store(arguments, at + h, x)


@callee
def _down_up(state: np.ndarray, inputs: np.ndarray, negative: np.ndarray, column: int) -> Any:
    active = gather(state, inputs, column * WIDTH)
    inactive = splat(1.0) - active
    return select(negative[column], active, inactive), select(negative[column], inactive, active)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def update_batches(
    chunks: np.ndarray,
    batches: Any,
    row_start: np.ndarray,
    terminal: np.ndarray,
    held: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
    scratch: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Write batch b to updated[8b : 8b + 8]. Lanes in the mask held[b] keep their state.

    changes[thread] rises to the largest change in each lane.
    """
    for thread in prange(len(chunks)):
        column_start, inputs, negative = batches.column_start, batches.inputs, batches.negative
        table, change = scratch[thread], load(changes[thread], 0)
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for batch in range(np.uintp(first), np.uintp(last)):
                column, end = column_start[batch], column_start[batch + np.uintp(1)]
                row, at = terminal, row_start[batch]

                while np.intp(batch) >= batches.first_enumerated and column < end:
                    active = gather(state, inputs, column * WIDTH)
                    off_on = splat(1.0) - active, active
                    column += 1
                    half = WIDTH << (end - column)
                    for h in range(0, half, WIDTH):
                        store(table, h, dot(off_on, (load(row, at + h), load(row, at + half + h))))
                    row, at = table, 0

                # Four inputs per sweep: c_n is the chance that n of them raise the field.
                while end - column >= 4:
                    down0, up0 = _down_up(state, inputs, negative, column)
                    down1, up1 = _down_up(state, inputs, negative, column + 1)
                    down2, up2 = _down_up(state, inputs, negative, column + 2)
                    down3, up3 = _down_up(state, inputs, negative, column + 3)
                    a0, a1, a2 = down0 * down1, dot((down0, up0), (up1, down1)), up0 * up1
                    b0, b1, b2 = down2 * down3, dot((down2, up2), (up3, down3)), up2 * up3
                    c0, c1, c2 = a0 * b0, dot((a0, a1), (b1, b0)), dot((a0, a1, a2), (b2, b1, b0))
                    c3, c4 = dot((a1, a2), (b2, b1)), a2 * b2
                    column += 4
                    f0, f1 = load(row, at), load(row, at + WIDTH)
                    f2, f3 = load(row, at + 2 * WIDTH), load(row, at + 3 * WIDTH)
                    for h in range(end - column + 1):
                        f4 = load(row, at + (h + 4) * WIDTH)
                        store(table, h * WIDTH, dot((c0, c1, c2, c3, c4), (f0, f1, f2, f3, f4)))
                        f0, f1, f2, f3 = f1, f2, f3, f4
                    row, at = table, 0

                # At most three inputs are left, and their table fits in registers.
                f0 = load(row, at)
                if end - column >= 1:
                    down_up = _down_up(state, inputs, negative, column)
                    f1 = load(row, at + WIDTH)
                    f0 = dot(down_up, (f0, f1))
                    if end - column >= 2:
                        f2 = load(row, at + 2 * WIDTH)
                        f1 = dot(down_up, (f1, f2))
                        if end - column == 3:
                            f2 = dot(down_up, (f2, load(row, at + 3 * WIDTH)))
                            down_up = _down_up(state, inputs, negative, column + 2)
                            f0, f1 = dot(down_up, (f0, f1)), dot(down_up, (f1, f2))
                        down_up = _down_up(state, inputs, negative, column + 1)
                        f0 = dot(down_up, (f0, f1))

                new, old = minimum(f0, splat(1.0)), load(state, np.intp(batch) * WIDTH)
                if held[batch]:
                    new = select(held[batch], old, new)
                store(updated, np.intp(batch) * WIDTH, new)
                change = maximum(maximum(new - old, old - new), change)
        restore_denormals(mode)
        store(changes[thread], 0, change)


class Batches:
    def __init__(self, model: Model, layout: StateLayout, threads: int) -> None:
        self.model, self.layout, self.threads = model, layout, threads
        self.arrays = layout.batches
        self.longest_row = int(layout.row_cells.max())
        self._fill_arguments()
        self.terminal = aligned_zeros(len(self.arguments))
        self.split = Chunks.by_cost(layout.time, threads)
        self.scratch = scratch_rows(self.split.threads, WIDTH * self.longest_row)
        self.changes = aligned_zeros(self.split.threads, 2 * WIDTH)
        self.held = layout.copies
        if not (model.clamp.strides == (0,) and np.isnan(model.clamp[0])):
            self.held = self.held | np.packbits(
                ~model.is_free[self.arrays.nodes], bitorder="little"
            )
        self.clamped = self.held

    def set_clamped_nodes(self, places: np.ndarray) -> None:
        """Hold these too, beside the model's clamps."""
        self.held = self.clamped.copy() if len(places) else self.clamped
        for place in places.tolist():
            self.held[place // WIDTH] |= 1 << place % WIDTH

    def _fill_arguments(self) -> None:
        model, layout = self.model, self.layout
        places = layout.shared_rows
        if not is_uniform(model.threshold):
            differs = differs_from_last_batch(model.threshold, self.arrays.nodes)
            places = layout.rows(layout.is_new | differs)
        nodes = self.arrays.nodes.reshape(-1, WIDTH)[places.distinct].ravel().astype(np.intp)
        unit = model.coupling * model.network.unit[nodes]
        rows = BatchRows(places.distinct, places.start, unit, model.threshold[nodes])
        self.row_start, self.arguments = places.start_by_batch, np.empty(places.start[-1])
        fill_batch_arguments(
            self.arrays,
            rows,
            layout.indptr,
            layout.multiple,
            TIE,
            model.is_spin,
            self.arguments,
            scratch_rows(3, WIDTH * self.longest_row),
        )

    def set_temperature(self, temperature: float) -> None:
        self.temperature = temperature
        self.model.noise(self.arguments, temperature, self.terminal)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        self.changes.fill(0)
        update_batches(
            self.split,
            self.arrays,
            self.row_start,
            self.terminal,
            self.held,
            state,
            updated,
            self.scratch,
            self.changes,
        )
        return float(self.changes.max())
