"""`Model.argument` for each cell of the terminal rows."""

from typing import Any, NamedTuple

import numpy as np

from .jit import serial
from .lanes import WIDTH
from .pool import parallel


class Rows(NamedTuple):
    """The distinct terminal rows of the batches."""

    batch: np.ndarray
    start: np.ndarray
    unit: np.ndarray  # of each lane, with the coupling
    threshold: np.ndarray  # of each lane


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


@serial
def _argument(field: float, threshold: float, doubt: float, tie: float, is_spin: bool) -> float:
    x = field - threshold
    if abs(x) <= tie * (abs(threshold) + doubt):
        return 0.0
    return 2 * x if is_spin else x


@parallel
def fill_batch_arguments(
    first: int,
    last: int,
    thread: int,
    batches: Any,
    rows: Rows,
    indptr: np.ndarray,
    multiple: np.ndarray,
    tie: float,
    is_spin: bool,
    arguments: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Only enumerated batches read `multiple`."""
    sums, sizes = scratch[2 * thread], scratch[2 * thread + 1]
    for row in range(first, last):
        batch = rows.batch[row]
        start, stop = batches.column_start[batch], batches.column_start[batch + 1]
        for lane in range(WIDTH):
            node = batches.nodes[WIDTH * batch + lane]
            degree = indptr[node + 1] - indptr[node]
            if batch < batches.first_enumerated:
                negatives = 0
                for column in range(start, stop):
                    negatives += batches.negative[np.uintp(column)] >> lane & 1
                cells, total, is_whole = stop - start + 1, float(degree - 2 * negatives), True
                for h in range(cells):  # a lane with fewer inputs repeats its last field
                    sums[h] = min(h, degree) - negatives
            else:
                cells, sums[0], sizes[0], is_whole = 1, 0.0, 0.0, True
                for rank in range(stop - start - 1, -1, -1):
                    weight = multiple[indptr[node] + rank] if rank < degree else 0.0
                    is_whole &= weight == np.floor(weight) and abs(weight) < 2.0**53
                    for h in range(cells):
                        sums[cells + h], sizes[cells + h] = sums[h] + weight, sizes[h] + abs(weight)
                    cells *= 2
                total = sums[cells - 1]

            unit, threshold = rows.unit[WIDTH * row + lane], rows.threshold[WIDTH * row + lane]
            at = rows.start[row] + lane
            for h in range(cells):
                field = unit * (2.0 * sums[h] - total if is_spin else sums[h])
                doubt = 0.0 if is_whole else abs(unit) * sizes[cells - 1 if is_spin else h]
                x = _argument(field, threshold, doubt, tie, is_spin)
                arguments[np.uintp(at + WIDTH * h)] = x


@parallel
def fill_table_arguments(
    first: int,
    last: int,
    thread: int,
    rows: TableRows,
    tie: float,
    is_spin: bool,
    arguments: np.ndarray,
) -> None:
    for row in range(first, last):
        at, unit, threshold = rows.row_start[row], rows.unit[row], rows.threshold[row]
        lowest, step, total = rows.lowest[row], rows.step[row], rows.total[row]
        for block in range(rows.first_block[row], rows.first_block[row + 1]):
            enumerated, doubt = rows.block_sum[block], abs(unit) * rows.block_magnitude[block]
            for h in range(rows.width[row]):
                active = enumerated + (lowest + h) * step
                field = unit * (2.0 * active - total if is_spin else active)
                arguments[np.uintp(at + h)] = _argument(field, threshold, doubt, tie, is_spin)
            at += rows.width[row]
