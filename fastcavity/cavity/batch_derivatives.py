"""χ for the batches of batch_table.py, by halving.

χ_l = f(1) - f(0) in the row that is left when every input but l is averaged out. The inputs
are cut into a binary tree of ranges, and a range's row is its parent's with the other half
averaged out. That takes three times an update's arithmetic, and one row for each depth.
"""

from typing import Any

import numpy as np
from numba import njit, prange

from ..jit.alignment import WIDTH
from ..jit.decorators import OPTIONS, callee, parallel_kernel
from ..jit.vector import (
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

AHEAD = 8 * WIDTH  # slots that are fetched early, and so follow the last


@callee
def _down_up(chances: np.ndarray, mask: int, column: int) -> Any:
    active = load(chances, column * WIDTH)
    inactive = splat(1.0) - active
    return select(mask, active, inactive), select(mask, inactive, active)


@callee
def _cells(inputs: int, is_enumerated: bool) -> int:
    return 1 << inputs if is_enumerated else inputs + 1


@callee
def _halve(
    chances: np.ndarray,
    masks: np.ndarray,
    columns: int,
    is_enumerated: bool,
    terminal: np.ndarray,
    row_start: int,
    table: np.ndarray,
    slopes: np.ndarray,
) -> Any:
    """Write each column's χ to `slopes`, and return the average."""
    top = 0
    while 1 << top < columns:
        top += 1
    pitch, value = WIDTH * _cells(columns, is_enumerated), load(terminal, row_start)
    for column in range(columns):
        depth = 0  # ranges of this many doublings and fewer start here, so their rows are new
        while depth < top - 1 and not column >> depth & 1:
            depth += 1
        row, at = (table, (depth + 1) * pitch) if depth < top - 1 else (terminal, row_start)
        for level in range(depth, -1, -1):
            parent = column & -(2 << level)
            inputs, to = min(2 << level, columns - parent), level * pitch
            is_second = column > parent
            others = 1 << level if is_second else inputs - (1 << level)
            if others <= 0:
                for h in range(0, WIDTH * _cells(inputs, is_enumerated), WIDTH):
                    store(table, to + h, load(row, at + h))
            for n in range(others):
                other = parent + n if is_second else parent + inputs - 1
                down_up = _down_up(chances, masks[np.uintp(other)], other)
                inputs -= 1
                cells = WIDTH * _cells(inputs, is_enumerated)
                step = 2 if is_enumerated and not is_second else 1
                up = cells if is_enumerated and is_second else WIDTH
                for h in range(0, cells, WIDTH):
                    pair = load(row, at + step * h), load(row, at + step * h + up)
                    store(table, to + h, dot(down_up, pair))
                row, at = table, to
            row, at = table, to
        low, high, mask = load(table, 0), load(table, WIDTH), masks[np.uintp(column)]
        store(slopes, column * WIDTH, select(mask, low - high, high - low))
        value = dot(_down_up(chances, mask, column), (low, high))
    return value


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def respond_batches(
    chunks: np.ndarray,
    order: np.ndarray,
    batches: Any,
    indptr: np.ndarray,
    row_start: np.ndarray,
    terminal: np.ndarray,
    at_edges: np.ndarray,
    value: np.ndarray,
    chi: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write value[node] and response[edge]. `scratch` has three rows for each thread."""
    for thread in prange(len(chunks)):
        table, chances, slopes = (
            scratch[3 * thread],
            scratch[3 * thread + 1],
            scratch[3 * thread + 2],
        )
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for batch in order[first:last]:
                start = batches.column_start[batch]
                columns = batches.column_start[batch + 1] - start
                for column in range(columns):
                    store(chances, column * WIDTH, splat(0.0))
                for lane in range(WIDTH):
                    node, cell = batches.nodes[np.uintp(WIDTH * batch + lane)], np.uintp(lane)
                    for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + np.uintp(1)])):
                        chances[cell] = at_edges[edge]
                        cell += np.uintp(WIDTH)
                masks, is_enumerated = batches.negative[start:], batch >= batches.first_enumerated
                average = _halve(
                    chances,
                    masks,
                    columns,
                    is_enumerated,
                    terminal,
                    row_start[batch],
                    table,
                    slopes,
                )
                store(table, 0, average)
                for lane in range(WIDTH):
                    node, cell = batches.nodes[np.uintp(WIDTH * batch + lane)], np.uintp(lane)
                    value[node] = table[cell]
                    for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + np.uintp(1)])):
                        chi[edge] = slopes[cell]
                        cell += np.uintp(WIDTH)
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def remember_batches(
    chunks: np.ndarray,
    batches: Any,
    row_start: np.ndarray,
    terminal: np.ndarray,
    slots: Any,
    forced: np.ndarray,
    inputs: np.ndarray,
    state: tuple,
    new_present: np.ndarray,
    new_past: np.ndarray,
    new_lagged: np.ndarray,
    scratch: np.ndarray,
    changes: np.ndarray,
) -> None:
    """All of memory.py's update in one pass. `scratch` has five rows for each thread."""
    for thread in prange(len(chunks)):
        table, if_off, if_on = scratch[5 * thread], scratch[5 * thread + 1], scratch[5 * thread + 2]
        slopes_off, slopes_on = scratch[5 * thread + 3], scratch[5 * thread + 4]
        present, past, lagged = state
        mode, zero, one, change = (
            flush_denormals(),
            splat(0.0),
            splat(1.0),
            load(changes[thread], 0),
        )
        for first, last in chunks[thread]:
            for batch in range(first, last):
                start, lanes = batches.column_start[batch], WIDTH * batch
                columns = batches.column_start[batch + 1] - start
                on, now = gather(past, batches.nodes, lanes), gather(present, batches.nodes, lanes)
                off = one - on
                per_off, per_on = (
                    one / maximum(off, splat(1e-200)),
                    one / maximum(on, splat(1e-200)),
                )
                for column in range(columns):
                    slot = WIDTH * (start + column)
                    for lane in range(WIDTH):
                        prefetch(lagged, slots.reverse[np.uintp(slot + AHEAD + lane)])
                        prefetch(inputs, slots.sources[np.uintp(slot + AHEAD + lane)])
                    chance, echo = (
                        gather(inputs, slots.sources, slot),
                        gather(lagged, slots.reverse, slot),
                    )
                    chance = select(slots.is_used[np.uintp(start + column)], chance, zero)
                    store(
                        if_off, WIDTH * column, minimum(maximum(chance - echo * per_off, zero), one)
                    )
                    store(
                        if_on, WIDTH * column, minimum(maximum(chance + echo * per_on, zero), one)
                    )

                shape = batches.negative[start:], columns, batch >= batches.first_enumerated
                value = _halve(if_off, *shape, terminal, row_start[batch], table, slopes_off)
                gap = _halve(if_on, *shape, terminal, row_start[batch], table, slopes_on) - value
                clamp = gather(forced, batches.nodes, lanes)
                is_held = less(clamp, splat(2.0))
                for column in range(columns):
                    at, slot = WIDTH * column, WIDTH * (start + column)
                    low, high = load(if_off, at), load(if_on, at)
                    covariance = off * low * (one - low) * load(slopes_off, at) + on * (
                        high * (one - high) * load(slopes_on, at) + off * (high - low) * gap
                    )
                    covariance = select(slots.is_mutual[np.uintp(start + column)], covariance, zero)
                    covariance = select(is_held, zero, covariance)
                    step = covariance - load(lagged, slot)
                    change = maximum(change, maximum(step, zero - step))
                    store(new_lagged, slot, covariance)
                value = select(is_held, clamp, minimum(value + on * gap, one))
                change = maximum(
                    maximum(change, maximum(value - now, now - value)), maximum(now - on, on - now)
                )
                store(table, 0, value)
                for lane in range(WIDTH):
                    node = batches.nodes[np.uintp(lanes + lane)]
                    new_present[node], new_past[node] = table[lane], present[node]
        store(changes[thread], 0, change)
        restore_denormals(mode)
