"""The table for any couplings, one node at a time, eight fields per instruction.

An input that is on moves the field by `stride` grid steps, and by one more with chance
`fraction` (zero unless its coupling lies between two grid points). With h counted from the
lowest field, on = max(stride, 0) and off = max(-stride, 0):

    f(l, h) = (1 - P_l) f(l+1, h + off)
              + P_l [(1 - fraction) f(l+1, h + on) + fraction f(l+1, h + on + 1)]

χ from tables, in memory that grows as the square root of the in-degree.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from .. import _limits
from .._arrays import starts_of
from ..jit.alignment import WIDTH, scratch_rows
from ..jit.decorators import OPTIONS, inlined, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import (
    add_product,
    dot,
    flush_denormals,
    load,
    restore_denormals,
    splat,
    store,
    sum_of,
)
from .dispatch import CELL_TIME, TABLED_INPUT_TIME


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
