"""`Model.argument` for each cell of the terminal rows."""

from typing import Any, NamedTuple

import numpy as np

from ..jit.alignment import WIDTH
from ..jit.decorators import callee, compiled
from ..jit.vector import less, load, maximum, minimum, select, splat, store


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


@callee
def _argument(
    active: Any, total: Any, unit: Any, threshold: Any, doubt: Any, tie: float, is_spin: bool
) -> Any:
    zero = splat(0.0)
    x = unit * (active + active - total if is_spin else active) - threshold
    near = splat(tie) * (maximum(threshold, zero - threshold) + maximum(unit, zero - unit) * doubt)
    return select(less(near, maximum(x, zero - x)), x + x if is_spin else x, zero)


@compiled
def fill_batch_arguments(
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
            x = _argument(load(sums, h), total, unit, threshold, doubt, tie, is_spin)
            store(arguments, at + h, x)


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
                x = _argument(active, total, unit, threshold, doubt, tie, is_spin)
                store(arguments, at + h, x)
            at += rows.width[row]
