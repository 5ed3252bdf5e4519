"""The choice of each table's grid: the cheapest one that is exact, or else accurate enough.

In table.py the field moves in steps of the node's unit. Here a node's largest inputs may be
enumerated, and each of those doubles its terminal row. The others lie on a grid of spacing `step`,
in multiples of the unit. That one scheme covers the paper's table (none enumerated, and a step of
1), full enumeration, a weight of 1e9 among weights of 1, and real weights that must be rounded.
general_tables.py builds and runs the tables. This module imports no Numba.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _limits
from .._arrays import reduce_rows, row_of_each, select_rows
from .._errors import InputError
from ..model.model import Model
from ..model.network import has_whole_multiples, name_of

TARGET_BOUND = 1e-4  # the error that `resolution: auto` aims for
HUB_DEGREE = 1024  # above it, the convolution tree may replace the table
LEAF_INPUTS = 64  # in one leaf of the tree, for multiples of ±1

# Lengths of terminal rows, in cells.
_MOST_ENUMERATED = 22
LONGEST_ROW = 2**_MOST_ENUMERATED
ALL_ROWS = 2**26  # of all nodes together
_SHORTEST_ROW_CAP = 16
_ALWAYS_EXACT_ROW = 2**8  # a node whose exact row is this short is never rounded by `auto`
_ROUGH_NOISE_CELLS = 2**18  # the grid where no smoothness of Φ says how fine it should be

# Work, in table cells of one update.
_ROW_COST = 8  # of a terminal cell, which takes memory and an evaluation of Φ
_EXACT_WORK = 2.0**35  # the most for one exact node
_ROUNDED_WORK_PER_ROW_CELL = 2**8  # times the cap on rows, the most for one rounded node
_ALL_ROUNDED_WORK = 2.0**33


_ALL = slice(None)


@dataclass
class FieldGrid:
    """The grids of some nodes. Each array has one entry for each node."""

    step: np.ndarray  # the spacing, in multiples of the node's unit
    enumerated: np.ndarray  # how many of its largest inputs are off the grid
    row: np.ndarray  # cells in the terminal row
    work: np.ndarray  # cells in one update; infinite if no table is affordable
    is_hub: np.ndarray  # whether it takes the tree
    is_rounded: np.ndarray
    suits_every_temperature: bool = True

    def assign(
        self, where: np.ndarray, other: "FieldGrid", chosen: np.ndarray | slice = _ALL
    ) -> None:
        """Copy the `chosen` entries of `other`, whose entry n belongs at where[n]."""
        for name in ("step", "enumerated", "row", "work", "is_hub", "is_rounded"):
            getattr(self, name)[where[chosen]] = getattr(other, name)[chosen]


@dataclass
class Inputs:
    """The incoming edges of some nodes in CSR form, with each node's largest first."""

    nodes: np.ndarray
    indptr: np.ndarray
    edges: np.ndarray
    size: np.ndarray  # |multiple|

    @classmethod
    def of(cls, model: Model, nodes: np.ndarray) -> "Inputs":
        """Collect the inputs of these nodes. A clamped node is given none."""
        indptr, edges = select_rows(model.network.indptr, nodes, keep=model.is_free[nodes])
        size = np.abs(model.network.multiple[edges])
        if (size != 1).any():
            order = np.lexsort((-size, row_of_each(indptr)))  # a radix sort, for short integers
            edges, size = edges[order], size[order]
        return cls(nodes, indptr, edges, size.astype(float, copy=False))

    @cached_property
    def degree(self) -> np.ndarray:
        """The number of inputs in each row."""
        return np.diff(self.indptr)

    def subset(self, rows: np.ndarray) -> "Inputs":
        """Return the inputs of these rows alone."""
        indptr, entries = select_rows(self.indptr, rows)
        return Inputs(self.nodes[rows], indptr, self.edges[entries], self.size[entries])


def leaf_inputs(degree: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return the number of inputs in each leaf of a hub's tree, given the range of its field.

    Convolving costs the square of the mean multiple, so large multiples make larger leaves.
    """
    return np.ceil(np.minimum(LEAF_INPUTS * (width / degree) ** 2, degree))


def tree_work(degree: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Estimate the work of a hub's tree in table cells, as that of its leaves plus its merges."""
    leaf, span = leaf_inputs(degree, width), width / degree
    return degree * (7 * span * np.sqrt(leaf) + 40 * span**2 * np.log2(degree / leaf))


def _cheapest(
    inputs: Inputs,
    step: np.ndarray,
    is_whole: np.ndarray,
    row_cap: int,
    *,
    may_round: bool,
    most_enumerated: int = _MOST_ENUMERATED,
) -> FieldGrid:
    """Find how many inputs each node should enumerate to cost least, at the given steps.

    A node whose every option passes the limits on its row or its work is given infinite work.
    """
    degree, count = inputs.degree, len(inputs.nodes)
    # The cap on spans keeps their sums finite, and is past any affordable row.
    with np.errstate(over="ignore"):
        spans = np.minimum(np.ceil(inputs.size / np.repeat(step, degree)), 2.0**40)
    remaining = reduce_rows(np.add, spans, inputs.indptr)
    longest = np.maximum(row_cap, min(64, row_cap // 8) * degree)
    rounded_work = _ROUNDED_WORK_PER_ROW_CELL * row_cap + 4000.0 * degree
    most_work = np.where(may_round, rounded_work, _EXACT_WORK)
    best = FieldGrid(
        step=step.copy(),
        enumerated=np.zeros(count, np.int64),
        row=np.zeros(count),
        work=np.full(count, np.inf),
        is_hub=np.zeros(count, bool),
        is_rounded=np.zeros(count, bool),
    )
    rows = np.arange(count)
    for enumerated in range(most_enumerated + 1):
        on_grid, width = degree[rows] - enumerated, remaining[rows] + 1
        row = 2.0**enumerated * width
        work = _ROW_COST * row + on_grid * width / 2
        is_hub = (on_grid > HUB_DEGREE) & (enumerated == 0)
        work[is_hub] = _ROW_COST * row[is_hub] + tree_work(on_grid[is_hub], width[is_hub] - 1)
        is_rounded = (on_grid > 0) & ~is_whole[rows]
        better = (work < best.work[rows]) & (row <= longest[rows]) & (may_round | ~is_rounded)
        better &= work <= most_work[rows]
        counts = np.full(len(rows), enumerated)
        option = FieldGrid(step[rows], counts, row, work, is_hub, is_rounded)
        best.assign(rows, option, better)
        # Enumerating one more input can only help if its row alone costs less than the best.
        rows = rows[(on_grid > 0) & (_ROW_COST * 2.0 ** (enumerated + 1) < best.work[rows])]
        if len(rows) == 0:
            break
        remaining[rows] -= spans[inputs.indptr[rows] + enumerated]
    return best


def exact_grid(model: Model, inputs: Inputs, row_cap: int = LONGEST_ROW) -> FieldGrid:
    """Return the cheapest grids that round nothing. The work is infinite where there is none."""
    is_whole = has_whole_multiples(model.network)[inputs.nodes]
    return _cheapest(inputs, np.ones(len(is_whole)), is_whole, row_cap, may_round=False)


def temperature_tier(temperature: float) -> float:
    """Return the power of two at or under T, so that nearby temperatures can share a grid."""
    return math.ldexp(0.5, math.frexp(temperature)[1]) if temperature else 0.0


def choose_grid(model: Model, inputs: Inputs, temperature: float, exact_row: int = 0) -> FieldGrid:
    """Choose the grids for one temperature, whichever others are being solved.

    Where memory allows, a node whose exact row is within `exact_row` is not rounded. While the
    tables of all nodes together are too large, that limit and then the cap on rows are lowered.
    """
    row_cap, exact_row, was_flexible = LONGEST_ROW, max(exact_row, _ALWAYS_EXACT_ROW), False
    while True:
        grid = _grid_within(model, inputs, temperature_tier(temperature), row_cap, exact_row)
        was_flexible |= not grid.suits_every_temperature
        fits = grid.row.sum() <= ALL_ROWS + 16 * len(inputs.edges) + len(inputs.nodes)
        if model.resolution is None:
            fits &= grid.work[grid.is_rounded].sum() <= _ALL_ROUNDED_WORK
        if fits or row_cap <= _SHORTEST_ROW_CAP:
            break
        if exact_row > _ALWAYS_EXACT_ROW:
            exact_row //= 4
        else:
            row_cap //= 4
    grid.suits_every_temperature = not was_flexible
    _limits.require_at_most(grid.work.sum(), _limits.TABLE_CELLS, "table cells in one update")
    return grid


def _grid_within(
    model: Model, inputs: Inputs, tier: float, row_cap: int, exact_row: int
) -> FieldGrid:
    """Return exact grids where they are affordable, and rounded ones for the other nodes."""
    grid = exact_grid(model, inputs, row_cap)
    is_whole = has_whole_multiples(model.network)[inputs.nodes]
    is_exact = np.isfinite(grid.work)
    if model.resolution is None:
        is_exact &= is_whole | (grid.row <= exact_row)
    else:
        is_exact &= is_whole
    rest = np.flatnonzero(~is_exact & (inputs.degree > 0))
    if len(rest) == 0:
        return grid
    if model.resolution is None:
        rounded = _automatic_grid(model, inputs.subset(rest), tier, row_cap)
        grid.suits_every_temperature = False
    else:
        rounded = _requested_grid(model, inputs.subset(rest), model.resolution, row_cap)
    grid.assign(rest, rounded)
    return grid


def _rounding(inputs: Inputs, step: np.ndarray, row_cap: int, **options: int) -> FieldGrid:
    """Return the cheapest grids that round to these steps."""
    nothing_whole = np.zeros(len(step), bool)
    return _cheapest(inputs, step, nothing_whole, row_cap, may_round=True, **options)


def _steps(length: np.ndarray | float, scale: np.ndarray, inputs: Inputs) -> np.ndarray:
    """Return length / scale, made finite and positive whatever the coupling."""
    largest = inputs.size[inputs.indptr[:-1]]
    with np.errstate(over="ignore"):
        return np.clip(length / np.maximum(scale, 1e-300), 1e-300, 1e6 * largest)


def _requested_grid(model: Model, inputs: Inputs, resolution: float, row_cap: int) -> FieldGrid:
    """Return grids of the user's resolution, which enumerate inputs only if they must."""
    step = _steps(resolution, abs(model.coupling) * model.network.unit[inputs.nodes], inputs)
    grid = _rounding(inputs, step, row_cap, most_enumerated=0)
    too_wide = np.flatnonzero(np.isinf(grid.work))
    helped = _rounding(inputs.subset(too_wide), step[too_wide], row_cap)
    grid.assign(too_wide, helped)
    if np.isinf(grid.work).any():
        node = name_of(model.network, inputs.nodes[np.argmax(grid.work)])
        raise InputError(
            f"a grid this fine takes the table of node {node} past its limit. "
            "Give a larger step, or `auto`.",
            "model.resolution",
        )
    return grid


def _automatic_grid(model: Model, inputs: Inputs, temperature: float, row_cap: int) -> FieldGrid:
    """Return grids fine enough for `TARGET_BOUND`, or else the finest that are affordable."""
    deviation = model.noise.allowed_deviation(0.99 * TARGET_BOUND, temperature)
    if deviation:  # each rounded input adds a variance of at most step² / 4
        scale = model.gain * model.network.unit[inputs.nodes]
        step = _steps(2 * deviation / np.sqrt(inputs.degree), scale, inputs)
    else:
        total = reduce_rows(np.add, inputs.size, inputs.indptr)
        step = _steps(total, np.full(len(total), float(_ROUGH_NOISE_CELLS)), inputs)
    grid = _rounding(inputs, step, row_cap)

    # Where that is too much work, bisect for the finest step that is not.
    costly = np.flatnonzero(np.isinf(grid.work))
    inputs = inputs.subset(costly)
    too_fine, affordable = step[costly], inputs.size[inputs.indptr[:-1]]
    while (affordable > 1.1 * too_fine).any():
        middle = np.sqrt(too_fine) * np.sqrt(affordable)
        fits = np.isfinite(_rounding(inputs, middle, row_cap).work)
        too_fine, affordable = np.where(fits, too_fine, middle), np.where(fits, middle, affordable)
    grid.assign(costly, _rounding(inputs, affordable, row_cap))
    return grid
