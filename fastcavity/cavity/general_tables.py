"""The table of table.py, for any couplings and with eight fields in each vector.

It departs from table.py in two ways, both chosen by grid.py. A node's largest inputs may be
enumerated, so that one huge weight does not make a huge row. The terminal row then has a block of
cells for each state of those inputs. And a coupling that lies between two grid points is split
between them in proportion, as in linear interpolation. The rounded field then has the true field as
its mean, so the error is of second order in the step. The nearest point would give first order.

Thus an input that is on moves the field by `stride` cells, and by one more with the probability
`fraction`. With h counted from the lowest field, on = max(stride, 0) and off = max(-stride, 0),

    f(l, h) = (1 - P_l) f(l + 1, h + off)
              + P_l [(1 - fraction) f(l + 1, h + on) + fraction f(l + 1, h + on + 1)].

`build_tables` lays the tables out, `update_general_nodes` runs the recursion, and
`differentiate_tables` finds χ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from .. import _limits
from .._arrays import (
    WIDTH,
    rank_in_row,
    reduce_rows,
    row_of_each,
    scratch_rows,
    select_rows,
    starts_of,
)
from ..jit.decorators import OPTIONS, compiled, inlined, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import (
    add_product,
    dot,
    flush_denormals,
    lane_numbers,
    load,
    restore_denormals,
    splat,
    store,
    sum_of,
)
from ..model.model import Model
from ..model.network import TIE, has_whole_multiples
from .batches import phi_argument
from .dispatch import BYTES_PER_ROW_CELL, CELL_TIME, TABLED_INPUT_TIME
from .grid import FieldGrid, Inputs

_ROW_PADDING = 2 * WIDTH  # a row's last vector runs past its end, and is read one cell further on
_CELLS_IN_CACHE = 2**16
_CHI_OVER_UPDATE = 4  # the ratio of their times


class TableArrays(NamedTuple):
    """The inputs of some tables in CSR form, as the kernels take them."""

    indptr: np.ndarray
    inputs: np.ndarray  # by edge: the index of P_j in the state
    stride: np.ndarray  # by edge: the whole grid steps by which it moves the field
    fraction: np.ndarray  # by edge: the probability of one step more
    span: np.ndarray  # by edge: the cells by which it shortens the row
    row_start: np.ndarray  # by node: where its terminal row starts; the last entry is the total


class TableRows(NamedTuple):
    """The fields of the terminal rows. The last two arrays are by block, and the rest by node."""

    first_block: np.ndarray
    row_start: np.ndarray
    width: np.ndarray  # of one block
    lowest: np.ndarray  # the field of a block's first cell, in steps
    step: np.ndarray
    total: np.ndarray  # Σ multiple
    unit: np.ndarray  # times the coupling
    threshold: np.ndarray
    block_sum: np.ndarray  # of the enumerated multiples that are on
    block_magnitude: np.ndarray  # of the terms that were summed inexactly


class EdgeRuns(NamedTuple):
    """Runs of consecutive edges, each with a terminal row: whole nodes, or the leaves of hubs."""

    first_edge: np.ndarray
    last_edge: np.ndarray
    row_start: np.ndarray
    width: np.ndarray
    interval: np.ndarray  # the edges from one checkpoint to the next


@dataclass(frozen=True)
class Tables:
    """The tables of `nodes`, in that order. `TableArrays` describes the arrays that it shares."""

    model: Model
    nodes: np.ndarray
    grid: FieldGrid
    indptr: np.ndarray
    sources: np.ndarray
    stride: np.ndarray
    fraction: np.ndarray
    span: np.ndarray
    row_start: np.ndarray
    arguments: np.ndarray  # of Φ, for every terminal cell
    deviation: np.ndarray  # of each node's argument, from rounding
    displacement: np.ndarray  # the most that rounding can move it

    def for_kernel(self, position: np.ndarray | None = None) -> TableArrays:
        """Return the kernels' arrays. `position` maps each node to its index in the state."""
        inputs = (self.sources if position is None else position[self.sources]).astype(np.uint32)
        return TableArrays(
            self.indptr, inputs, self.stride, self.fraction, self.span, self.row_start
        )

    def terminal(self, temperature: float) -> np.ndarray:
        """Return all the terminal rows, padded. A clamped node's only cell has its clamp."""
        padded = np.zeros(len(self.arguments) + _ROW_PADDING)
        self.model.noise(self.arguments, temperature, padded)
        clamp = self.model.clamp[self.nodes]
        padded[self.row_start[:-1][~np.isnan(clamp)]] = clamp[~np.isnan(clamp)]
        return padded

    def near_threshold(self) -> np.ndarray:
        """Return rows whose average bounds the probability that rounding crosses the threshold."""
        reach = np.repeat(self.displacement, np.diff(self.row_start))
        is_near = (np.abs(self.arguments) <= reach * (1 + 1e-9)) & (reach > 0)
        return np.concatenate([is_near, np.zeros(_ROW_PADDING)])


def build_tables(model: Model, inputs: Inputs, grid: FieldGrid) -> Tables:
    """Lay out the tables that `grid` calls for."""
    _limits.require_memory(
        BYTES_PER_ROW_CELL * grid.row.sum(),
        "Laying out the tables",
        "Set a coarser model.resolution.",
    )
    indptr, node = inputs.indptr, row_of_each(inputs.indptr)
    multiple = model.network.multiple[inputs.edges].astype(float)
    doublings_left = grid.enumerated[node] - 1 - rank_in_row(indptr)
    is_enumerated = doublings_left >= 0

    steps = np.where(is_enumerated, 0.0, multiple) / grid.step[node]
    stride = np.floor(steps).astype(np.int64)
    fraction = np.minimum(steps - stride, np.nextafter(1, 0))  # 1 - 1e-20 is not exactly 1
    span = np.abs(stride) + ((stride >= 0) & (fraction > 0))
    width = reduce_rows(np.add, span, indptr) + 1
    lowest = reduce_rows(np.add, np.minimum(stride, 0), indptr)
    # An enumerated input chooses between the two halves of what is left of the row.
    doubling = width[node[is_enumerated]] << doublings_left[is_enumerated]
    stride[is_enumerated] = span[is_enumerated] = doubling

    scale = model.gain * model.network.unit[inputs.nodes] * grid.step
    farthest = np.where(fraction > 0, np.maximum(fraction, 1 - fraction), 0)
    return Tables(
        model,
        inputs.nodes,
        grid,
        indptr,
        sources=model.network.indices[inputs.edges],
        stride=stride,
        fraction=fraction,
        span=span,
        row_start=starts_of(width << grid.enumerated),
        arguments=_arguments(model, inputs, grid, multiple, lowest, width),
        deviation=scale * np.sqrt(reduce_rows(np.add, fraction * (1 - fraction), indptr)),
        displacement=scale * reduce_rows(np.add, farthest, indptr),
    )


def _enumerated_sums(values: np.ndarray, indptr: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the sum of each subset of each row's first `counts` values, the first as top bit."""
    block_start = starts_of(1 << counts)
    sums = np.zeros(block_start[-1])
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        subsets = np.zeros((len(rows), 1))
        for rank in reversed(range(count)):
            subsets = np.hstack([subsets, subsets + values[indptr[rows] + rank, None]])
        sums[select_rows(block_start, rows)[1]] = subsets.ravel()
    return sums


def _arguments(
    model: Model,
    inputs: Inputs,
    grid: FieldGrid,
    multiple: np.ndarray,
    lowest: np.ndarray,
    width: np.ndarray,
) -> np.ndarray:
    """Return `Model.argument` for each cell of each terminal row."""
    total = reduce_rows(np.add, multiple, inputs.indptr)
    block_row = np.repeat(np.arange(len(width)), 1 << grid.enumerated)
    block_sum = _enumerated_sums(multiple, inputs.indptr, grid.enumerated)
    if model.is_spin:  # every input adds to the field, on or off
        magnitude = reduce_rows(np.add, inputs.size, inputs.indptr)[block_row]
    else:
        magnitude = _enumerated_sums(inputs.size, inputs.indptr, grid.enumerated)
    magnitude[has_whole_multiples(model.network)[inputs.nodes][block_row]] = 0

    row_start = starts_of(width << grid.enumerated)
    rows = TableRows(
        starts_of(1 << grid.enumerated),
        row_start,
        width,
        lowest,
        grid.step,
        total,
        model.coupling * model.network.unit[inputs.nodes],
        model.threshold[inputs.nodes],
        block_sum,
        magnitude,
    )
    arguments = np.empty(row_start[-1] + _ROW_PADDING)
    _fill_arguments(rows, TIE, model.is_spin, arguments)
    return arguments[: row_start[-1]]


@compiled
def _fill_arguments(rows: TableRows, tie: float, is_spin: bool, arguments: np.ndarray) -> None:
    """Write Φ's argument for each cell. A block's last vector runs on into the next block."""
    for row in range(len(rows.width)):
        unit, threshold = splat(rows.unit[row]), splat(rows.threshold[row])
        step, total = splat(rows.step[row]), splat(rows.total[row])
        at = rows.row_start[row]
        for block in range(rows.first_block[row], rows.first_block[row + 1]):
            enumerated, magnitude = splat(rows.block_sum[block]), splat(rows.block_magnitude[block])
            for h in range(0, rows.width[row], WIDTH):
                active = enumerated + (splat(float(rows.lowest[row] + h)) + lane_numbers()) * step
                x = phi_argument(active, total, unit, threshold, magnitude, tie, is_spin)
                store(arguments, at + h, x)
            at += rows.width[row]


@inlined
def _average_out(
    tables: TableArrays,
    edge: int,
    state: np.ndarray,
    row: np.ndarray,
    at: int,
    width: int,
    table: np.ndarray,
    to: int,
) -> int:
    """Apply the recursion for one edge, and return the new width of the row.

    It reads row[at : at + width], and writes from table[to], which may be the same place.
    """
    active, stride = state[tables.inputs[edge]], tables.stride[edge]
    on = at + (stride if stride > 0 else 0)
    off = on - stride
    beyond = active * tables.fraction[edge]
    p_off, p_on, p_beyond = splat(1.0 - active), splat(active - beyond), splat(beyond)
    width -= tables.span[edge]
    for h in range(0, width, WIDTH):
        value = dot((p_off, p_on), (load(row, off + h), load(row, on + h)))
        if beyond > 0.0:
            value = add_product(value, p_beyond, load(row, on + h + 1))
        store(table, to + h, value)
    return width


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def update_general_nodes(
    chunks: np.ndarray,
    nodes: np.ndarray,
    tables: TableArrays,
    terminal: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write F to updated[node] for each of `nodes`, which are rows of `tables`.

    `scratch` is [thread, cell]. The first edge reads `terminal` directly, which saves a copy.
    """
    for thread in prange(len(chunks)):
        table, start = scratch[thread], np.intp(0)
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                row, at = terminal, tables.row_start[node]
                width = tables.row_start[node + 1] - at
                for edge in range(tables.indptr[node], tables.indptr[node + 1]):
                    width = _average_out(tables, edge, state, row, at, width, table, start)
                    row, at = table, start
                updated[node] = row[at] if row[at] < 1.0 else 1.0
        restore_denormals(mode)


@inlined
def _chi_of_edge(
    tables: TableArrays,
    edge: int,
    state: np.ndarray,
    table: np.ndarray,
    at: int,
    origin: int,
    width: int,
) -> float:
    """Return χ of an edge, from the row f at `at` and the distribution D at `origin`.

    D has this width, and zeros on both sides. It is then convolved with the edge, for the next
    call.
    """
    active, stride = state[tables.inputs[edge]], tables.stride[edge]
    on = stride if stride > 0 else 0
    off = on - stride
    fraction, total = tables.fraction[edge], splat(0.0)
    for h in range(0, width, WIDTH):
        near = load(table, at + on + h)
        change = add_product(near, splat(fraction), load(table, at + on + h + 1) - near)
        total = add_product(total, load(table, origin + h), change - load(table, at + off + h))
    probabilities = splat(1.0 - active), splat(active - active * fraction), splat(active * fraction)
    for h in range(origin + ((width + tables.span[edge] - 1) & -WIDTH), origin - 1, -WIDTH):
        shifted = load(table, h - off), load(table, h - on), load(table, h - on - 1)
        store(table, h, dot(probabilities, shifted))
    return sum_of(total)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def _differentiate_runs(
    chunks: np.ndarray,
    runs: EdgeRuns,
    tables: TableArrays,
    terminal: np.ndarray,
    state: np.ndarray,
    value: np.ndarray,
    chi: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write F to value[run], and ∂F/∂state[e] to chi[e]. Here `state` has an entry for each edge.

        χ_l = Σ_h D(h) [f(h + on) - f(h + off)],

    where f has the inputs before l averaged out, and D is the distribution of the field of those
    after l. The rows f are made in the opposite order to that in which they are needed. So a long
    run stores only a checkpoint in every √k rows, and makes the others again, which takes memory of
    order √k rows. A thread's scratch holds rows of `pitch` cells: one of zeros, D, the rows of one
    interval, and the checkpoints.
    """
    for thread in prange(len(chunks)):
        table = scratch[thread]
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for run in range(first, last):
                start, stop = runs.first_edge[run], runs.last_edge[run]
                width, interval = runs.width[run], runs.interval[run]
                intervals = (stop - start + interval - 1) // interval
                pitch = (width & -WIDTH) + 3 * WIDTH
                origin, rows, checkpoints = pitch, 2 * pitch, (2 + interval) * pitch
                for h in range(0, pitch, WIDTH):
                    store(table, h, splat(0.0))
                    store(table, origin + h, splat(0.0))
                for h in range(0, width, WIDTH):
                    store(table, checkpoints + h, load(terminal, runs.row_start[run] + h))

                # Forwards: store the row f at the start of each interval.
                table[origin], at = 1.0, checkpoints
                for edge in range(start, start + (intervals - 1) * interval):
                    to = checkpoints + ((edge - start) // interval + 1) * pitch
                    width = _average_out(tables, edge, state, table, at, width, table, to)
                    at = to

                # Backwards: make an interval's rows again, and take its edges last first.
                reach = 1  # the width of D
                for n in range(intervals - 1, -1, -1):
                    low, high = start + n * interval, min(stop, start + (n + 1) * interval)
                    width, at = reach, checkpoints + n * pitch
                    for edge in range(low, high):
                        width += tables.span[edge]
                    for edge in range(low, high - 1):
                        to = rows + (edge + 1 - low) * pitch
                        width = _average_out(tables, edge, state, table, at, width, table, to)
                        at = to
                    for edge in range(high - 1, low - 1, -1):
                        at = rows + (edge - low) * pitch if edge > low else checkpoints + n * pitch
                        slope = _chi_of_edge(tables, edge, state, table, at, origin, reach)
                        chi[tables.inputs[edge]] = slope
                        reach += tables.span[edge]

                total = splat(0.0)
                for h in range(0, reach, WIDTH):
                    weight = load(table, origin + h)
                    total = add_product(total, weight, load(table, checkpoints + h))
                value[run] = sum_of(total)
        restore_denormals(mode)


def differentiate_tables(
    arrays: TableArrays,
    first_edge: np.ndarray,
    last_edge: np.ndarray,
    row_start: np.ndarray,
    terminal: np.ndarray,
    at_edges: np.ndarray,
    chi: np.ndarray,
    threads: int,
) -> np.ndarray:
    """Write χ for runs of edges, each with its row in `terminal`, and return F of each run."""
    reach, degree = starts_of(arrays.span), last_edge - first_edge
    width = reach[last_edge] - reach[first_edge] + 1
    interval = np.where(degree * width <= _CELLS_IN_CACHE, degree, np.sqrt(degree).astype(np.int64))
    cells = int(((3 + interval + degree // interval) * (width + 3 * WIDTH)).max())
    time = degree * (TABLED_INPUT_TIME + CELL_TIME * width / 2)
    chunks = Chunks.by_cost(_CHI_OVER_UPDATE * time, threads)
    _limits.require_memory(
        8.0 * cells * chunks.threads,
        "Differentiating the tables",
        "Set a coarser model.resolution.",
    )
    runs, value = EdgeRuns(first_edge, last_edge, row_start, width, interval), np.empty(len(degree))
    scratch = scratch_rows(chunks.threads, cells)
    _differentiate_runs(chunks, runs, arrays, terminal, at_edges, value, chi, scratch)
    return value
