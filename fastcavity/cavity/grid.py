"""Chooses each node's grid: the cheapest table that is exact, or else accurate enough.

A node's `enumerated` largest inputs each double its table's row. The others lie on a grid of
spacing `step`, in multiples of the node's unit. That one scheme covers the plain table (none
enumerated, step 1), full enumeration, and a weight of 1e9 among weights of 1.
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

TARGET_BOUND = 1e-4
HUB_DEGREE = 1024  # above it, the convolution tree may replace the table
LEAF_INPUTS = 64

_MOST_ENUMERATED = 22
LONGEST_ROW = 2**_MOST_ENUMERATED
_SHORTEST_ROW_CAP = 16
_ROW_COST = 8  # a terminal cell, in table cells: it takes memory and an evaluation of Φ
_ALWAYS_EXACT_ROW = 2**8
_ROUGH_NOISE_CELLS = 2**18  # the grid where no smoothness says how fine it should be
_EXACT_WORK = 2.0**35
_ROUNDED_WORK_PER_ROW_CELL = 2**8
ALL_ROWS = 2**26
_ALL_ROUNDED_WORK = 2.0**33


@dataclass
class FieldGrid:
    """One entry for each node."""

    step: np.ndarray
    enumerated: np.ndarray
    row: np.ndarray  # cells in the terminal row
    work: np.ndarray  # cells in one update; infinite if no table is affordable
    is_hub: np.ndarray
    is_rounded: np.ndarray
    suits_every_temperature: bool = True

    def replace(self, where: np.ndarray, other: "FieldGrid", chosen: np.ndarray) -> None:
        for name in ("step", "enumerated", "row", "work", "is_hub", "is_rounded"):
            getattr(self, name)[where[chosen]] = getattr(other, name)[chosen]


@dataclass
class Inputs:
    """The incoming edges of some nodes, with each node's largest first. Clamps have none."""

    nodes: np.ndarray
    indptr: np.ndarray
    edges: np.ndarray
    size: np.ndarray  # |multiple|

    @classmethod
    def of(cls, model: Model, nodes: np.ndarray) -> "Inputs":
        indptr, edges = select_rows(model.network.indptr, nodes, keep=model.is_free[nodes])
        size = np.abs(model.network.multiple[edges])
        if (size != 1).any():
            order = np.lexsort((-size, row_of_each(indptr)))  # a radix sort, for short integers
            edges, size = edges[order], size[order]
        return cls(nodes, indptr, edges, size.astype(float, copy=False))

    @cached_property
    def degree(self) -> np.ndarray:
        return np.diff(self.indptr)

    def subset(self, rows: np.ndarray) -> "Inputs":
        indptr, entries = select_rows(self.indptr, rows)
        return Inputs(self.nodes[rows], indptr, self.edges[entries], self.size[entries])


def leaf_inputs(degree: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Convolving costs the square of the mean span, so wide inputs stay longer in their leaf."""
    return np.ceil(np.minimum(LEAF_INPUTS * (width / degree) ** 2, degree))


def tree_work(degree: np.ndarray, width: np.ndarray) -> np.ndarray:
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
    """The number of inputs to enumerate that costs least, at the given steps."""
    degree, count = inputs.degree, len(inputs.nodes)
    # The cap on spans keeps their sums finite, and is past any affordable row.
    with np.errstate(over="ignore"):
        spans = np.minimum(np.ceil(inputs.size / np.repeat(step, degree)), 2.0**40)
    remaining = reduce_rows(np.add, spans, inputs.indptr)
    longest = np.maximum(row_cap, min(64, row_cap // 8) * degree)
    most_work = _ROUNDED_WORK_PER_ROW_CELL * row_cap + 4000.0 * degree if may_round else _EXACT_WORK
    best = FieldGrid(
        step.copy(),
        np.zeros(count, np.int64),
        np.zeros(count),
        np.full(count, np.inf),
        np.zeros(count, bool),
        np.zeros(count, bool),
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
        better &= work <= (most_work[rows] if isinstance(most_work, np.ndarray) else most_work)
        option = FieldGrid(
            step[rows], np.full(len(rows), enumerated), row, work, is_hub, is_rounded
        )
        best.replace(rows, option, better)
        rows = rows[(on_grid > 0) & (_ROW_COST * 2.0 ** (enumerated + 1) < best.work[rows])]
        if len(rows) == 0:
            break
        remaining[rows] -= spans[inputs.indptr[rows] + enumerated]
    return best


def exact_grid(model: Model, inputs: Inputs, row_cap: int = LONGEST_ROW) -> FieldGrid:
    is_whole = has_whole_multiples(model.network)[inputs.nodes]
    return _cheapest(inputs, np.ones(len(is_whole)), is_whole, row_cap, may_round=False)


def temperature_tier(temperature: float) -> float:
    """Grids are made for the power of two at or under T, so that neighbours can share one."""
    return math.ldexp(0.5, math.frexp(temperature)[1]) if temperature else 0.0


def choose_grid(model: Model, inputs: Inputs, temperature: float, exact_row: int = 0) -> FieldGrid:
    """Depends on this temperature alone, never on which others are being solved.

    Where memory allows, a node whose exact row is within `exact_row` is not rounded.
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
    grid.replace(rest, rounded, np.ones(len(rest), bool))
    return grid


def _rounding(inputs: Inputs, step: np.ndarray, row_cap: int, **options: int) -> FieldGrid:
    nothing_whole = np.zeros(len(step), bool)
    return _cheapest(inputs, step, nothing_whole, row_cap, may_round=True, **options)


def _steps(length: np.ndarray | float, scale: np.ndarray, inputs: Inputs) -> np.ndarray:
    """length / scale, kept finite and above zero whatever the coupling."""
    largest = inputs.size[inputs.indptr[:-1]]
    with np.errstate(over="ignore"):
        return np.clip(length / np.maximum(scale, 1e-300), 1e-300, 1e6 * largest)


def _requested_grid(model: Model, inputs: Inputs, resolution: float, row_cap: int) -> FieldGrid:
    step = _steps(resolution, abs(model.coupling) * model.network.unit[inputs.nodes], inputs)
    grid = _rounding(inputs, step, row_cap, most_enumerated=0)
    too_wide = np.flatnonzero(np.isinf(grid.work))
    helped = _rounding(inputs.subset(too_wide), step[too_wide], row_cap)
    grid.replace(too_wide, helped, np.ones(len(too_wide), bool))
    if np.isinf(grid.work).any():
        node = name_of(model.network, inputs.nodes[np.argmax(grid.work)])
        raise InputError(
            f"a grid this fine takes the table of node {node} past its limit. "
            "Give a larger step, or `auto`.",
            "model.resolution",
        )
    return grid


def _automatic_grid(model: Model, inputs: Inputs, temperature: float, row_cap: int) -> FieldGrid:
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
    grid.replace(costly, _rounding(inputs, affordable, row_cap), np.ones(len(costly), bool))
    return grid
