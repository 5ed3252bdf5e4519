"""Lays out the tables that a grid calls for: where each input moves the field, and each field.

A coupling between two grid points is split between them in proportion, as in linear
interpolation. The rounded field then has the true field as its mean, so the error is of second
order in the step, where rounding to the nearest point would leave it of first order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _limits
from .._arrays import rank_in_row, reduce_rows, row_of_each, select_rows, starts_of
from ..model.model import Model
from ..model.network import has_whole_multiples
from ..model.units import TIE
from .dispatch import BYTES_PER_ROW_CELL
from .grid import Grid, Inputs

_ROW_PADDING = 16


@dataclass(frozen=True)
class Tables:
    """The tables of `nodes`, in that order. kernels/general_table.py gives the equation."""

    model: Model
    nodes: np.ndarray
    grid: Grid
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
        from .wide_tables import TableArrays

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


def build_tables(model: Model, inputs: Inputs, grid: Grid) -> Tables:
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
    grid: Grid,
    multiple: np.ndarray,
    lowest: np.ndarray,
    width: np.ndarray,
) -> np.ndarray:
    from .arguments import TableRows, fill_table_arguments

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
