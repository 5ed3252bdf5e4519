"""The table for any couplings, one node at a time, eight fields per instruction.

An input that is on moves the field by `stride` grid steps, and by one more with chance
`fraction` (zero unless its coupling lies between two grid points). With h counted from the
lowest field, on = max(stride, 0) and off = max(-stride, 0):

    f(l, h) = (1 - P_l) f(l+1, h + off)
              + P_l [(1 - fraction) f(l+1, h + on) + fraction f(l+1, h + on + 1)]

χ from tables, in memory that grows as the square root of the in-degree.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from .. import _limits
from .._arrays import rank_in_row, reduce_rows, row_of_each, select_rows, starts_of
from ..jit.alignment import WIDTH, scratch_rows
from ..jit.decorators import OPTIONS, compiled, inlined, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import (
    add_product,
    dot,
    flush_denormals,
    load,
    restore_denormals,
    select,
    splat,
    store,
    sum_of,
)
from ..model.model import Model
from ..model.network import has_whole_multiples
from ..model.units import TIE
from .batches import phi_argument
from .dispatch import BYTES_PER_ROW_CELL, CELL_TIME, TABLED_INPUT_TIME
from .grid import FieldGrid, Inputs

_ROW_PADDING = 16


@dataclass(frozen=True)
class Tables:
    """The tables of `nodes`, in that order. kernels/general_table.py gives the equation."""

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

    def for_kernel(self, position: np.ndarray | None = None) -> Any:
        """`position` maps each input to its place in the kernel's state vector."""

        inputs = (self.sources if position is None else position[self.sources]).astype(np.uint32)
        arrays = self.indptr, inputs, self.stride, self.fraction, self.span, self.row_start
        return TableArrays(*arrays)

    def terminal(self, temperature: float) -> np.ndarray:
        padded = np.zeros(len(self.arguments) + _ROW_PADDING)
        self.model.noise(self.arguments, temperature, padded)
        clamp = self.model.clamp[self.nodes]
        padded[self.row_start[:-1][~np.isnan(clamp)]] = clamp[~np.isnan(clamp)]
        return padded

    def near_threshold(self) -> np.ndarray:
        """A terminal row whose average is the chance that rounding could cross the threshold."""
        reach = np.repeat(self.displacement, np.diff(self.row_start))
        is_near = (np.abs(self.arguments) <= reach * (1 + 1e-9)) & (reach > 0)
        return np.concatenate([is_near, np.zeros(_ROW_PADDING)])


def build_tables(model: Model, inputs: Inputs, grid: FieldGrid) -> Tables:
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
    doubling = width[node[is_enumerated]] << doublings_left[is_enumerated]
    stride[is_enumerated] = span[is_enumerated] = doubling

    scale = model.gain * model.network.unit[inputs.nodes] * grid.step
    farthest = np.where(fraction > 0, np.maximum(fraction, 1 - fraction), 0)
    return Tables(
        model,
        inputs.nodes,
        grid,
        indptr,
        model.network.indices[inputs.edges],
        stride,
        fraction,
        span,
        starts_of(width << grid.enumerated),
        _arguments(model, inputs, grid, multiple, lowest, width),
        scale * np.sqrt(reduce_rows(np.add, fraction * (1 - fraction), indptr)),
        scale * reduce_rows(np.add, farthest, indptr),
    )


def _enumerated_sums(values: np.ndarray, indptr: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each node, the sum of each subset of its first `count` values, first as top bit."""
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
    fill_table_arguments(rows, TIE, model.is_spin, arguments)
    return arguments[: row_start[-1]]


class TableArrays(NamedTuple):
    indptr: np.ndarray
    inputs: np.ndarray  # places in the state
    stride: np.ndarray
    fraction: np.ndarray
    span: np.ndarray  # by how much the input shortens the row
    row_start: np.ndarray


class Sweeps(NamedTuple):
    """Runs of edges, each with a terminal row: whole nodes, or the leaves of hubs."""

    first_edge: np.ndarray
    last_edge: np.ndarray
    row_start: np.ndarray
    width: np.ndarray
    block: np.ndarray  # the rows that are held at once, of which the first is a checkpoint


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
    """From row[at : at + width] to table[to:], which may be the same. Returns the new width."""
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
    """Write updated[node] for each of `nodes`. `terminal` needs eight cells of padding."""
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
def _respond(
    tables: TableArrays,
    edge: int,
    state: np.ndarray,
    table: np.ndarray,
    at: int,
    origin: int,
    width: int,
) -> float:
    """χ of an edge, from the row at `at` and the distribution of the later inputs at `origin`.

    The distribution, of this width and with zeros on both sides, then takes in the edge.
    """
    active, stride = state[tables.inputs[edge]], tables.stride[edge]
    on = stride if stride > 0 else 0
    off = on - stride
    fraction, total = tables.fraction[edge], splat(0.0)
    for h in range(0, width, WIDTH):
        near = load(table, at + on + h)
        change = add_product(near, splat(fraction), load(table, at + on + h + 1) - near)
        total = add_product(total, load(table, origin + h), change - load(table, at + off + h))
    chances = splat(1.0 - active), splat(active - active * fraction), splat(active * fraction)
    for h in range(origin + ((width + tables.span[edge] - 1) & -WIDTH), origin - 1, -WIDTH):
        shifted = load(table, h - off), load(table, h - on), load(table, h - on - 1)
        store(table, h, dot(chances, shifted))
    return sum_of(total)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def respond_general(
    chunks: np.ndarray,
    sweeps: Sweeps,
    tables: TableArrays,
    terminal: np.ndarray,
    state: np.ndarray,
    value: np.ndarray,
    chi: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write value[sweep], and the derivative by state[n] to response[n].

    χ_l = Σ_h D(h) [f(h + on) - f(h + off)], where f has the inputs before l averaged out, and D is
    the distribution of those after it. The rows f are needed last first, so a long sweep keeps
    one for each block and makes the others again. Scratch holds 2 + block + blocks padded rows.
    """
    for thread in prange(len(chunks)):
        table = scratch[thread]
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for sweep in range(first, last):
                start, stop, block = (
                    sweeps.first_edge[sweep],
                    sweeps.last_edge[sweep],
                    sweeps.block[sweep],
                )
                width, blocks = sweeps.width[sweep], (stop - start + block - 1) // block
                pitch = (width & -WIDTH) + 3 * WIDTH
                origin, rows, checkpoints = pitch, 2 * pitch, (2 + block) * pitch
                for h in range(0, pitch, WIDTH):
                    store(table, h, splat(0.0))
                    store(table, origin + h, splat(0.0))
                for h in range(0, width, WIDTH):
                    store(table, checkpoints + h, load(terminal, sweeps.row_start[sweep] + h))
                table[origin], at = 1.0, checkpoints
                for edge in range(start, start + (blocks - 1) * block):
                    to = checkpoints + ((edge - start) // block + 1) * pitch
                    width, at = _average_out(tables, edge, state, table, at, width, table, to), to

                reach = 1
                for n in range(blocks - 1, -1, -1):
                    low, high = start + n * block, min(stop, start + (n + 1) * block)
                    width, at = reach, checkpoints + n * pitch
                    for edge in range(low, high):
                        width += tables.span[edge]
                    for edge in range(low, high - 1):
                        to = rows + (edge + 1 - low) * pitch
                        width, at = (
                            _average_out(tables, edge, state, table, at, width, table, to),
                            to,
                        )
                    for edge in range(high - 1, low - 1, -1):
                        at = rows + (edge - low) * pitch if edge > low else checkpoints + n * pitch
                        slope = _respond(tables, edge, state, table, at, origin, reach)
                        chi[tables.inputs[edge]] = slope
                        reach += tables.span[edge]

                total = splat(0.0)
                for h in range(0, reach, WIDTH):
                    total = add_product(
                        total, load(table, origin + h), load(table, checkpoints + h)
                    )
                value[sweep] = sum_of(total)
        restore_denormals(mode)


_CELLS_IN_CACHE = 2**16
_RESPONSE_OVER_UPDATE = 4


def respond_by_sweeps(
    arrays: TableArrays,
    first_edge: np.ndarray,
    last_edge: np.ndarray,
    row_start: np.ndarray,
    terminal: np.ndarray,
    at_edges: np.ndarray,
    chi: np.ndarray,
    threads: int,
) -> np.ndarray:
    """Write χ for runs of edges, each with its row in `terminal`, and return their averages."""
    reach, degree = starts_of(arrays.span), last_edge - first_edge
    width = reach[last_edge] - reach[first_edge] + 1
    block = np.where(degree * width <= _CELLS_IN_CACHE, degree, np.sqrt(degree).astype(np.int64))
    cells = int(((3 + block + degree // block) * (width + 3 * WIDTH)).max())
    time = degree * (TABLED_INPUT_TIME + CELL_TIME * width / 2)
    split = Chunks.by_cost(_RESPONSE_OVER_UPDATE * time, threads)
    _limits.require_memory(
        8.0 * cells * split.threads, "Differentiating the tables", "Set a coarser model.resolution."
    )
    sweeps, value = Sweeps(first_edge, last_edge, row_start, width, block), np.empty(len(degree))
    scratch = scratch_rows(split.threads, cells)
    respond_general(split, sweeps, arrays, terminal, at_edges, value, chi, scratch)
    return value


class TableRows(NamedTuple):
    """A row is a *block* of `width` cells for each state of its node's enumerated inputs."""

    first_block: np.ndarray
    row_start: np.ndarray
    width: np.ndarray
    lowest: np.ndarray  # the first cell's field, in steps
    step: np.ndarray
    total: np.ndarray  # Σ multiple
    unit: np.ndarray  # with the coupling
    threshold: np.ndarray
    block_sum: np.ndarray  # of the enumerated multiples that are on
    block_magnitude: np.ndarray  # of the terms that were summed inexactly


@compiled
def fill_table_arguments(
    rows: TableRows,
    tie: float,
    is_spin: bool,
    arguments: np.ndarray,
) -> None:
    """Pad `arguments`: each block's last vector runs on into the next."""
    ramp = splat(0.0)
    for bit, lanes in enumerate((0xAA, 0xCC, 0xF0)):
        ramp = ramp + select(np.uint8(lanes), splat(float(1 << bit)), splat(0.0))
    for row in range(len(rows.width)):
        unit, threshold = splat(rows.unit[row]), splat(rows.threshold[row])
        at, step, total = rows.row_start[row], splat(rows.step[row]), splat(rows.total[row])
        for block in range(rows.first_block[row], rows.first_block[row + 1]):
            enumerated, doubt = splat(rows.block_sum[block]), splat(rows.block_magnitude[block])
            for h in range(0, rows.width[row], WIDTH):
                active = enumerated + (splat(float(rows.lowest[row] + h)) + ramp) * step
                x = phi_argument(active, total, unit, threshold, doubt, tie, is_spin)
                store(arguments, at + h, x)
            at += rows.width[row]
