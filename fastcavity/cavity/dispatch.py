"""Which nodes go in batches, and what the others' weights are like. Made once for a network.

The cost model: which wide nodes take the Fourier series, and what one update takes.

Nothing here imports Numba, so that a refusal is quick. Times are nanoseconds of one core.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import reduce_rows, starts_of
from ..jit.alignment import WIDTH
from ..model.model import Model
from ..model.network import Csr, cached_on, has_whole_multiples
from .grid import (
    ALL_ROWS,
    HUB_DEGREE,
    LONGEST_ROW,
    Inputs,
    choose_grid,
    temperature_tier,
    tree_work,
)

MOST_ENUMERATED_IN_BATCH = 6


@dataclass(frozen=True)
class UnbatchedInputs:
    """The nodes that fit no batch, by falling in-degree, with their inputs padded to vectors."""

    nodes: np.ndarray
    degree: np.ndarray
    indptr: np.ndarray
    edges: np.ndarray  # any edge, where `multiple` is zero
    multiple: np.ndarray
    total: np.ndarray  # Σ multiple
    absolute: np.ndarray  # Σ |multiple|
    squares: np.ndarray  # Σ multiple²
    largest: np.ndarray  # max |multiple|
    is_whole: np.ndarray

    @classmethod
    def of(cls, network: Csr, nodes: np.ndarray) -> "UnbatchedInputs":
        degree = network.indptr[nodes + 1] - network.indptr[nodes]
        order = np.argsort(-degree, kind="stable")
        nodes, degree = nodes[order], degree[order]
        padding = -degree % WIDTH
        indptr = starts_of(degree + padding)
        starts = indptr[:-1]
        # Sums of 32 bits wrap round to the right edge.
        edges = np.repeat((network.indptr[nodes] - starts).astype(np.uint32), degree + padding)
        edges += np.arange(len(edges), dtype=np.uint32)
        spare = (indptr[1:, None] - 1 - np.arange(WIDTH))[np.arange(WIDTH) < padding[:, None]]
        edges[spare] = 0
        multiple = network.multiple.take(edges).astype(float, copy=False)
        multiple[spare] = 0
        size = np.abs(multiple)
        absolute, largest = np.add.reduceat(size, starts), np.maximum.reduceat(size, starts)
        squares = np.add.reduceat(np.square(size, out=size), starts)
        total, is_whole = np.add.reduceat(multiple, starts), has_whole_multiples(network)[nodes]
        return cls(
            nodes, degree, indptr, edges, multiple, total, absolute, squares, largest, is_whole
        )


@dataclass(frozen=True)
class NodeGroups:
    is_signed: np.ndarray  # in a batch of ±1 tables
    is_enumerated: np.ndarray  # in a batch of enumerated nodes
    unbatched: UnbatchedInputs | None
    batched_cells: float  # in one update
    enumerated_row_cells: float


def node_groups(model: Model) -> NodeGroups:
    """Clamps and thresholds play no part, so that every call on a network shares it."""
    is_on_grid = model.resolution is not None
    return cached_on(
        model.network, f"plan {is_on_grid}", lambda: _group_nodes(model.network, is_on_grid)
    )


def _group_nodes(network: Csr, is_on_grid: bool) -> NodeGroups:
    degree, is_unit = network.in_degree, np.abs(network.multiple) == 1
    is_signed = degree <= HUB_DEGREE
    is_enumerated, rows = np.zeros(network.nodes, bool), 0.0
    if not is_unit.all():
        is_signed &= reduce_rows(np.logical_and, is_unit, network.indptr, empty=True)
        is_enumerated = ~is_signed & (degree <= MOST_ENUMERATED_IN_BATCH)
        if is_on_grid:
            is_enumerated &= has_whole_multiples(network)
        rows = float((1 << degree[is_enumerated]).sum())
    others = np.flatnonzero(~(is_signed | is_enumerated))
    degree *= is_signed
    cells = np.einsum("i,i", degree, degree) / 2 + 1.5 * degree.sum() + np.count_nonzero(is_signed)
    unbatched = UnbatchedInputs.of(network, others) if len(others) else None
    return NodeGroups(is_signed, is_enumerated, unbatched, float(cells) + 2 * rows, rows)


BYTES_PER_ROW_CELL, BYTES_PER_TABLED_EDGE = 24, 120
_BYTES_PER_BATCHED_EDGE, _BYTES_PER_WIDE_EDGE = 16, 16

DIGITS, DENSITY_DIGITS = 24.0, 32.0  # the series drops terms of order exp(-digits)

CELL_TIME, TABLED_INPUT_TIME = 0.08, 5.0
_TERM_TIME, _SERIES_TIME = 0.13, 120.0  # a term is one input at one frequency
_SPARE_TERMS = 20  # for each frequency: its weight, and the product over lanes
# Laying a table out, shared between the twenty or so updates that follow.
_ROW_CELL_SET_UP, _INPUT_SET_UP, _ENUMERATION_SET_UP = 0.7, 10.0, 2000.0
_TRIFLE = 3e5  # tables of whole multiples that take less in all are kept, since they are exact

# Past these, a node falls back to a grid, whose work is bounded in the same way.
_MOST_FREQUENCIES, _MOST_TERMS, _ALL_TERMS = 2**17, 2.0**33, 2.0**33
_TERMS_PER_EDGE = 512


class KernelChoice(NamedTuple):
    """Rows of `UnbatchedInputs`. Clamped nodes are in neither."""

    by_series: np.ndarray
    series_time: np.ndarray
    by_table: np.ndarray
    exact_row: int  # the longest row that a table of real weights should take to stay exact


def _highest_frequency(model: Model, digits: float, damping: np.ndarray | float) -> np.ndarray:
    if model.noise.law == "gaussian":
        return np.sqrt(2 * digits / (1 + damping))
    return 2 * digits / (math.pi + np.sqrt(math.pi**2 + 2 * damping * digits))


def most_frequencies(
    model: Model, unbatched: UnbatchedInputs, temperature: float, digits: float
) -> np.ndarray:
    """What kernels/fourier.py could ask for, whatever the inputs and the threshold."""
    scale = model.gain * model.network.unit[unbatched.nodes] / temperature
    noise = digits if model.noise.law == "logistic" else math.sqrt(2 * digits)
    largest = scale * unbatched.largest
    tail = noise + largest + scale * np.sqrt(digits * unbatched.squares / 2)
    window = np.maximum(np.minimum(2 * tail, scale * unbatched.absolute + 2 * noise), 2 * largest)
    return 1.1 * window * _highest_frequency(model, digits, 0.0) / (2 * math.pi) + 1


def _usual_frequencies(
    model: Model, unbatched: UnbatchedInputs, temperature: float, most: np.ndarray
) -> np.ndarray:
    """The window is mostly half its widest, and many weak inputs end the series early."""
    scale = model.gain * model.network.unit[unbatched.nodes] / temperature
    highest, typical = (
        _highest_frequency(model, DIGITS, 0.0),
        scale * unbatched.absolute / unbatched.degree,
    )
    weak = np.maximum(1 - (typical * highest / (2 * math.pi)) ** 2, 0) ** 4
    return (
        0.6
        * most
        * _highest_frequency(model, DIGITS, weak * unbatched.degree * typical**2 / 8)
        / highest
    )


def _exact_table(unbatched: UnbatchedInputs) -> tuple[np.ndarray, np.ndarray]:
    """The time and the row of each node's table, tree or enumeration; infinite if it has none."""
    degree = unbatched.degree
    width = np.where(unbatched.is_whole, unbatched.absolute + 1, np.inf)
    cells, is_hub = degree * width / 2, unbatched.is_whole & (degree > HUB_DEGREE)
    cells[is_hub] = tree_work(degree[is_hub], width[is_hub])
    states = 2.0 ** np.minimum(degree, 64)
    states[states > LONGEST_ROW] = np.inf
    time = np.minimum(
        CELL_TIME * cells + _ROW_CELL_SET_UP * width,
        (CELL_TIME + _ROW_CELL_SET_UP) * states + _ENUMERATION_SET_UP,
    )
    return time + (TABLED_INPUT_TIME + _INPUT_SET_UP) * degree, np.minimum(width, states)


def choose_kernels(model: Model, unbatched: UnbatchedInputs, temperature: float) -> KernelChoice:
    """The cheapest way that is exact or nearly so. It depends on this temperature's tier alone."""
    is_free, tier = np.isnan(model.clamp[unbatched.nodes]), temperature_tier(temperature)
    if not (model.noise.has_series and tier and model.resolution is None):
        return KernelChoice(np.zeros(0, np.intp), np.zeros(0), np.flatnonzero(is_free), 0)
    with np.errstate(over="ignore", invalid="ignore"):  # infinities and NaN fail the limits
        most = most_frequencies(model, unbatched, tier, DIGITS)
        is_possible = (
            is_free & (most <= _MOST_FREQUENCIES) & (most * unbatched.degree <= _MOST_TERMS)
        )
        terms = _usual_frequencies(model, unbatched, tier, most) * (unbatched.degree + _SPARE_TERMS)
    terms[~is_possible] = 0
    budget = _ALL_TERMS + _TERMS_PER_EDGE * len(unbatched.edges)
    if terms.sum() > budget:
        order = np.argsort(terms, kind="stable")
        is_possible[order[np.cumsum(terms[order]) > budget]] = False

    time, (table_time, row) = _SERIES_TIME + _TERM_TIME * terms, _exact_table(unbatched)
    is_series = is_possible & (time < table_time)
    if table_time[unbatched.is_whole].sum() < _TRIFLE:
        is_series &= ~unbatched.is_whole
    if row[is_free & ~is_series & np.isfinite(row)].sum() > ALL_ROWS:  # they would be rounded
        is_series = is_possible
    by_table = np.flatnonzero(is_free & ~is_series)
    return KernelChoice(np.flatnonzero(is_series), time[is_series], by_table, LONGEST_ROW)


def work_and_memory(model: Model, temperature: float) -> tuple[float, float]:
    """In table cells or their equal in time, and in bytes."""
    plan = node_groups(model)
    work = plan.batched_cells
    memory = _BYTES_PER_BATCHED_EDGE * model.network.edges
    memory += BYTES_PER_ROW_CELL * int(plan.enumerated_row_cells)
    if plan.unbatched is None:
        return work, memory
    choice = choose_kernels(model, plan.unbatched, temperature)
    work += choice.series_time.sum() / CELL_TIME
    memory += _BYTES_PER_WIDE_EDGE * len(plan.unbatched.edges)
    if len(choice.by_table):
        inputs = Inputs.of(model, plan.unbatched.nodes[choice.by_table])
        grid = choose_grid(model, inputs, temperature, choice.exact_row)
        work += grid.work.sum()
        memory += BYTES_PER_ROW_CELL * grid.row.sum() + BYTES_PER_TABLED_EDGE * len(inputs.edges)
    return work, memory
