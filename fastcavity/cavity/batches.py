"""The table of table.py for eight nodes at once, one in each lane of a vector.

Most nodes have few inputs, so their rows are too short to fill a vector, and table.py spends its
time entering and leaving loops. Here nodes of similar in-degree are grouped into batches of eight,
which run the recursion in step. A column is one input of each of the eight. A node with fewer
inputs than its batch has columns is padded with inputs that are always off. The result is exact.

There are two kinds of batch. Where all multiples are ±1, with h counted from the lowest field,

    f(l, h) = down_l f(l + 1, h) + up_l f(l + 1, h + 1),

where up_l = 1 - down_l is P_l for a multiple of +1, and 1 - P_l for -1. A node with up to six
inputs of any weights is enumerated instead. Its terminal row has a cell for each state of its
inputs, with the first input as the top bit, and averaging over an input halves the row.

A terminal row is laid out as [h, lane], and batches that are alike share one. The state, which is
the array of all P, is stored in the order of the batches, so that each batch writes one vector and
nothing is reordered between updates. `StateLayout` describes it.

The same kernel can update eight cases at once, for methods/lanes.py. The state then has a second
axis, the lanes hold the cases, and the eight members of a batch take turns. The arithmetic of each
lane is unchanged. Numba compiles the kernel separately for each number of axes.

As in table.py, indices are made unsigned to spare Numba the test for a negative one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from .._arrays import WIDTH, aligned_zeros, scratch_rows, starts_of
from ..jit.decorators import OPTIONS, callee, compiled, inlined, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import (
    Vector,
    absolute,
    dot,
    flush_denormals,
    gather,
    less,
    load,
    maximum,
    minimum,
    prefetch,
    restore_denormals,
    select,
    splat,
    store,
)
from ..model.model import Model
from ..model.network import TIE, Csr, cached_on, complexes_of
from .dispatch import NodeGroups, node_groups
from .grid import HUB_DEGREE

SHARING_DEGREE = 64  # from this in-degree on, two nodes rarely have the same terminal row
_SHARING_KINDS = SHARING_DEGREE * (SHARING_DEGREE + 1) // 2  # pairs of in-degree and inhibitors
_BATCH_TIME, _COLUMN_TIME, _CELL_TIME = 4.0, 6.0, 0.4  # in nanoseconds
_AHEAD = 16 * WIDTH  # with eight cases, an input is prefetched this many entries before its use


class BatchArrays(NamedTuple):
    """The nodes and the inputs of all batches, as flat arrays."""

    nodes: np.ndarray  # as [batch, lane]; lane 0 has the batch's largest in-degree
    column_start: np.ndarray  # by batch; the last entry is the total
    inputs: np.ndarray  # the index of P_j in the state, as [column, lane]
    negative: np.ndarray  # by column: the mask of the lanes whose multiple is -1
    first_enumerated: int  # the batches before it have multiples of ±1


@compiled
def sort_nodes(
    indptr: np.ndarray,
    is_negative: np.ndarray,
    is_chosen: np.ndarray,
    kind: np.ndarray,
    next_slot: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Write the chosen nodes to `nodes` by a counting sort, in falling order of `kind`.

    A node's kind, which is written too, numbers its in-degree and then its count of negative
    inputs. Nodes of one kind can share a terminal row. `next_slot` must have a zero for each kind.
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


@compiled
def connect(
    indptr: np.ndarray,
    indices: np.ndarray,
    is_negative: np.ndarray,
    position: np.ndarray,
    always_off: int,
    batches: BatchArrays,
) -> None:
    """Fill `batches.inputs`, and `batches.negative`, which must start as zeros."""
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


class RowPlaces(NamedTuple):
    """Where the terminal rows start. A batch that is like the one before it shares its row."""

    distinct: np.ndarray  # the batches that have a row of their own
    start: np.ndarray  # of each distinct row, and the end of the last
    start_by_batch: np.ndarray


def is_uniform(values: np.ndarray) -> bool:
    """Return whether all values are equal, without reading those of a broadcast scalar."""
    return values.strides == (0,) or bool(values.min() == values.max())


@dataclass(frozen=True)
class StateLayout:
    """The place of each node in the state, and the batches of a network.

    The state has, in order, the ±1 batches, the enumerated batches, the unbatched nodes, the
    complexes, and a zero that serves as the input that is always off.
    """

    groups: NodeGroups
    indptr: np.ndarray  # the network's
    order: np.ndarray  # the node at each place; copies fill the last batch of a kind
    position: np.ndarray  # the place of each node and complex
    batches: BatchArrays
    copies: np.ndarray  # by batch: the mask of the lanes that are such copies
    multiple: np.ndarray  # the network's as reals, if any batch is enumerated
    time: np.ndarray  # by batch, in nanoseconds
    row_cells: np.ndarray  # by batch: the vectors in its terminal row
    is_new: np.ndarray  # whether a batch's weights differ from those of the one before

    @cached_property
    def shared_rows(self) -> RowPlaces:
        """The terminal rows when all nodes have the same threshold."""
        return self.rows(self.is_new)

    def rows(self, is_new: np.ndarray) -> RowPlaces:
        """Place a terminal row for each batch that `is_new` marks."""
        distinct = np.flatnonzero(is_new)
        start = starts_of(WIDTH * self.row_cells[distinct])
        return RowPlaces(distinct, start, start[np.cumsum(is_new) - 1])


def differs_from_last_batch(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return whether each batch differs from the one before it in any lane's value."""
    lanes = values[nodes]
    differs = np.ones(len(lanes), bool)
    np.not_equal(lanes[WIDTH:], lanes[:-WIDTH], out=differs[WIDTH:])
    return differs.view(np.uint64) != 0  # the eight flags of a batch, read as one word


def layout_of(model: Model) -> StateLayout:
    """Return the layout of the state, which is cached on the network."""
    key = f"layout {model.resolution is not None}"
    return cached_on(model.network, key, lambda: _lay_out(model.network, node_groups(model)))


def batch_rows(model: Model) -> RowPlaces:
    """Place the terminal rows, which batches share only if their thresholds agree."""
    layout = layout_of(model)
    if is_uniform(model.threshold):
        return layout.shared_rows
    differs = differs_from_last_batch(model.threshold, layout.batches.nodes)
    return layout.rows(layout.is_new | differs)


def _lay_out(network: Csr, groups: NodeGroups) -> StateLayout:
    indptr, is_negative = network.indptr, network.multiple < 0
    masks = groups.is_signed, groups.is_enumerated
    counts = [int(np.count_nonzero(is_chosen)) for is_chosen in masks]
    signed, enumerated = (-(-count // WIDTH) for count in counts)  # the batches of each kind
    slots = WIDTH * (signed + enumerated)
    unbatched = groups.unbatched.nodes if groups.unbatched else np.zeros(0, np.intp)
    order, kind = np.empty(slots + len(unbatched), np.uint32), np.empty(network.nodes, np.uint16)
    order[slots:] = unbatched
    places = np.arange(len(order) + len(complexes_of(network)), dtype=np.uint32)
    copies = np.zeros(signed + enumerated, np.uint8)
    for is_chosen, count, start in zip(masks, counts, (0, WIDTH * signed), strict=True):
        if count:
            next_slot = np.zeros(_SHARING_KINDS + HUB_DEGREE + 1, np.int64)
            sort_nodes(indptr, is_negative, is_chosen, kind, next_slot, order[start:])
            # Copies of the last node fill the spare lanes of its batch, which are the top ones.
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

    # Nodes are sorted by kind, so two batches are alike if their first and last nodes are.
    is_new = columns >= SHARING_DEGREE
    is_new[:1] = is_new[signed:] = True
    is_new[1:] |= kind[leaders[:-1]] != kind[nodes[2 * WIDTH - 1 :: WIDTH]]
    if not is_uniform(network.unit):
        is_new |= differs_from_last_batch(network.unit, nodes)
    multiple = network.multiple.astype(float, copy=False) if enumerated else np.zeros(0)
    return StateLayout(
        groups, indptr, order, position, batches, copies, multiple, time, row_cells, is_new
    )


@callee
def phi_argument(
    active: Vector,
    total: Vector,
    unit: Vector,
    threshold: Vector,
    magnitude: Vector,
    tie: float,
    is_spin: bool,
) -> Vector:
    """Return `Model.argument` for eight cells, with the same rule that makes a near tie exact."""
    x = unit * (active + active - total if is_spin else active) - threshold
    rounding = splat(tie) * (absolute(threshold) + absolute(unit) * magnitude)
    return select(less(rounding, absolute(x)), x + x if is_spin else x, splat(0.0))


@compiled
def fill_batch_arguments(
    batches: BatchArrays,
    rows: RowPlaces,
    units: np.ndarray,
    thresholds: np.ndarray,
    indptr: np.ndarray,
    multiple: np.ndarray,
    tie: float,
    is_spin: bool,
    arguments: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write Φ's argument for each cell of the distinct terminal rows.

    `units` and `thresholds` are flat, as [row, lane]. Only enumerated batches read `multiple`. The
    three rows of `scratch` hold each cell's sum of active multiples, the sum of their magnitudes,
    and one vector that is filled lane by lane.
    """
    sums, sizes, lanes = scratch[0], scratch[1], scratch[2]
    zero, one = splat(0.0), splat(1.0)
    for row in range(len(rows.distinct)):
        batch, at = rows.distinct[row], rows.start[row]
        start, stop = batches.column_start[batch], batches.column_start[batch + 1]
        nodes, cells = batches.nodes[WIDTH * batch :], rows.start[row + 1] - at
        inexact = 0  # the mask of the lanes whose sums of multiples may be rounded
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
                    store(sizes, half + h, load(sizes, h) + absolute(weights))
            total = load(sums, cells - WIDTH)

        unit, threshold = load(units, WIDTH * row), load(thresholds, WIDTH * row)
        for h in range(0, cells, WIDTH):
            magnitude = select(
                np.uint8(inexact), load(sizes, cells - WIDTH if is_spin else h), zero
            )
            x = phi_argument(load(sums, h), total, unit, threshold, magnitude, tie, is_spin)
            store(arguments, at + h, x)


@callee
def down_up(active: Vector, negative: int) -> tuple[Vector, Vector]:
    """Return the probabilities that an input leaves the index h as it is, and that it raises h."""
    inactive = splat(1.0) - active
    return select(negative, active, inactive), select(negative, inactive, active)


@inlined
def _read_column(
    state: np.ndarray, batches: BatchArrays, column: int, member: int
) -> tuple[Vector, Vector]:
    """Return `down_up` for the inputs in a column, or for one member's input in eight cases."""
    inputs, negative = batches.inputs, batches.negative[np.uintp(column)]
    if state.ndim == 1:
        return down_up(gather(state, inputs, column * WIDTH), negative)
    entry = column * WIDTH + member
    prefetch(state, WIDTH * inputs[np.uintp(min(entry + _AHEAD, len(inputs) - 1))])
    active = load(state, WIDTH * inputs[np.uintp(entry)])
    return down_up(active, np.uint8(-(negative >> member & 1)))


@inlined
def _end_of_inputs(inputs: np.ndarray, start: int, end: int, member: int, always_off: int) -> int:
    """Return `end` without the passes that hold only padding, which leave a row as it is."""
    for column in range(start + (end - start - 1) // 4 * 4, start, -4):
        if inputs[column * WIDTH + member] != always_off:
            break
        end = column
    return end


@callee
def _update_range(
    first: int,
    last: int,
    batches: BatchArrays,
    row_start: np.ndarray,
    terminal: np.ndarray,
    fixed: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
    table: np.ndarray,
    change: Vector,
) -> Vector:
    """Update these batches, and return `change` raised to the largest change in each lane."""
    column_start = batches.column_start
    vectors = 1 if state.ndim == 1 else WIDTH  # of the state, for each batch
    for vector in range(first * vectors, last * vectors):
        batch, member = np.uintp(vector // vectors), vector % vectors
        column, end = column_start[batch], column_start[batch + np.uintp(1)]
        if state.ndim == 2 and end - column > 4 and np.intp(batch) < batches.first_enumerated:
            end = _end_of_inputs(batches.inputs, column, end, member, len(state) - 1)
        # The first pass reads the terminal row with no copy.
        row, at = terminal, row_start[batch] + member * (terminal.size // vectors)

        # Each input of an enumerated batch halves the row.
        while np.intp(batch) >= batches.first_enumerated and column < end:
            off_on = _read_column(state, batches, column, member)
            column += 1
            half = WIDTH << (end - column)
            for h in range(0, half, WIDTH):
                store(table, h, dot(off_on, (load(row, at + h), load(row, at + half + h))))
            row, at = table, 0

        # Taking four inputs in a pass loads and stores the row a quarter as often. The
        # probability that n of them raise h is c_n, from a_n and b_n of the two pairs.
        while end - column >= 4:
            down0, up0 = _read_column(state, batches, column, member)
            down1, up1 = _read_column(state, batches, column + 1, member)
            down2, up2 = _read_column(state, batches, column + 2, member)
            down3, up3 = _read_column(state, batches, column + 3, member)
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
            weights = _read_column(state, batches, column, member)
            f1 = load(row, at + WIDTH)
            f0 = dot(weights, (f0, f1))
            if end - column >= 2:
                f2 = load(row, at + 2 * WIDTH)
                f1 = dot(weights, (f1, f2))
                if end - column == 3:
                    f2 = dot(weights, (f2, load(row, at + 3 * WIDTH)))
                    weights = _read_column(state, batches, column + 2, member)
                    f0, f1 = dot(weights, (f0, f1)), dot(weights, (f1, f2))
                weights = _read_column(state, batches, column + 1, member)
                f0 = dot(weights, (f0, f1))

        new, old = minimum(f0, splat(1.0)), load(state, vector * WIDTH)
        if fixed[np.uintp(vector)]:
            new = select(fixed[np.uintp(vector)], old, new)
        store(updated, vector * WIDTH, new)
        change = maximum(absolute(new - old), change)
    return change


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def update_batches(
    chunks: np.ndarray,
    batches: BatchArrays,
    row_start: np.ndarray,
    terminal: np.ndarray,
    fixed: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
    scratch: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Write F of batch b to updated[8b : 8b + 8]. The lanes in the mask fixed[b] are not changed.

    The terminal row of batch b starts at terminal[row_start[b]]. Each thread keeps f in its row of
    `scratch`, and raises changes[thread] to the largest change in each lane.

    For eight cases, both states are [place, case], `fixed` has a mask of cases for each place, and
    `terminal` is the flattened [member, h, case].
    """
    for thread in prange(len(chunks)):
        # In a callee the arrays have no reference counts, which would cost a sixth of the time.
        mode, change = flush_denormals(), load(changes[thread], 0)
        for first, last in chunks[thread]:
            change = _update_range(
                first,
                last,
                batches,
                row_start,
                terminal,
                fixed,
                state,
                updated,
                scratch[thread],
                change,
            )
        store(changes[thread], 0, change)
        restore_denormals(mode)


class Batches:
    """The terminal rows of one model's batches, and their update."""

    def __init__(self, model: Model, layout: StateLayout, threads: int) -> None:
        self.model, self.layout, self.threads = model, layout, threads
        self.arrays = layout.batches
        self.longest_row = int(layout.row_cells.max())
        self._fill_arguments()
        self.terminal = aligned_zeros(len(self.arguments))
        self.chunks = Chunks.by_cost(layout.time, threads)
        self.scratch = scratch_rows(self.chunks.threads, WIDTH * self.longest_row)
        self.changes = aligned_zeros(self.chunks.threads, 2 * WIDTH)
        self.always_fixed = layout.copies
        if not (model.clamp.strides == (0,) and np.isnan(model.clamp[0])):  # there may be clamps
            is_clamped = ~model.is_free[self.arrays.nodes]
            self.always_fixed = layout.copies | np.packbits(is_clamped, bitorder="little")
        self.fixed = self.always_fixed

    def set_clamped_places(self, places: np.ndarray) -> None:
        """Leave these places of the state unchanged from now on, beside the model's clamps."""
        self.fixed = self.always_fixed.copy() if len(places) else self.always_fixed
        for place in places.tolist():
            self.fixed[place // WIDTH] |= 1 << place % WIDTH

    def _fill_arguments(self) -> None:
        """Compute Φ's arguments, which are the same at every temperature."""
        model, layout = self.model, self.layout
        places = batch_rows(model)
        nodes = self.arrays.nodes.reshape(-1, WIDTH)[places.distinct].ravel().astype(np.intp)
        unit = model.coupling * model.network.unit[nodes]
        self.row_start, self.arguments = places.start_by_batch, np.empty(places.start[-1])
        fill_batch_arguments(
            self.arrays,
            places,
            unit,
            model.threshold[nodes],
            layout.indptr,
            layout.multiple,
            TIE,
            model.is_spin,
            self.arguments,
            scratch_rows(3, WIDTH * self.longest_row),
        )

    def set_temperature(self, temperature: float) -> None:
        """Evaluate the terminal rows."""
        self.temperature = temperature
        self.model.noise(self.arguments, temperature, self.terminal)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """Write the batches' part of `updated`, and return the largest change."""
        self.changes.fill(0)
        update_batches(
            self.chunks,
            self.arrays,
            self.row_start,
            self.terminal,
            self.fixed,
            state,
            updated,
            self.scratch,
            self.changes,
        )
        return float(self.changes.max())
