"""χ for the batches of batch_table.py, by halving.

χ_l = f(1) - f(0) in the row that is left when every input but l is averaged out. The inputs
are cut into a binary tree of ranges, and a range's row is its parent's with the other half
averaged out. That takes three times an update's arithmetic, and one row for each depth.
"""

from typing import Any

import numpy as np

from .jit import serial
from .lanes import WIDTH, dot, flush_denormals, load, restore_denormals, select, splat, store
from .pool import parallel


@serial
def _down_up(chances: np.ndarray, mask: int, column: int) -> Any:
    active = load(chances, column * WIDTH)
    inactive = splat(1.0) - active
    return select(mask, active, inactive), select(mask, inactive, active)


@serial
def _cells(inputs: int, is_enumerated: bool) -> int:
    return 1 << inputs if is_enumerated else inputs + 1


@serial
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


@parallel
def respond_batches(
    first: int,
    last: int,
    thread: int,
    order: np.ndarray,
    batches: Any,
    indptr: np.ndarray,
    row_start: np.ndarray,
    terminal: np.ndarray,
    at_edges: np.ndarray,
    value: np.ndarray,
    response: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write value[node] and response[edge]. `scratch` has three rows for each thread."""
    table, chances, slopes = scratch[3 * thread], scratch[3 * thread + 1], scratch[3 * thread + 2]
    mode = flush_denormals()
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
            chances, masks, columns, is_enumerated, terminal, row_start[batch], table, slopes
        )
        store(table, 0, average)
        for lane in range(WIDTH):
            node, cell = batches.nodes[np.uintp(WIDTH * batch + lane)], np.uintp(lane)
            value[node] = table[cell]
            for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + np.uintp(1)])):
                response[edge] = slopes[cell]
                cell += np.uintp(WIDTH)
    restore_denormals(mode)
