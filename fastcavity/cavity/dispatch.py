"""The choice of a kernel for each node, and the estimated cost of an update.

`node_groups` puts every node that fits one into a batch, once for each network. The rest are the
unbatched nodes. At each temperature, `choose_kernels` gives each of those the Fourier series or a
table, whichever is estimated to be faster. The estimates use fixed constants, so the choice, and
with it the answer, is the same on every machine.

Times are in nanoseconds of one core. This module imports no Numba, so that a refusal is quick.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import WIDTH, reduce_rows, starts_of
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

# The series neglects terms of order exp(-exponent). Those of Φ' are larger, so it takes more.
SERIES_EXPONENT, DENSITY_EXPONENT = 24.0, 32.0

BYTES_PER_ROW_CELL, BYTES_PER_TABLED_EDGE = 24, 120
_BYTES_PER_BATCHED_EDGE, _BYTES_PER_UNBATCHED_EDGE = 16, 16

CELL_TIME, TABLED_INPUT_TIME = 0.08, 5.0
_TERM_TIME, _SERIES_TIME = 0.13, 120.0  # a term is one input at one frequency
_SPARE_TERMS = 20  # for each frequency: its weight, and the product over lanes
# The time to lay a table out, shared between the twenty or so updates that follow.
_ROW_CELL_SET_UP, _INPUT_SET_UP, _ENUMERATION_SET_UP = 0.7, 10.0, 2000.0
_NEGLIGIBLE_TIME = 3e5  # tables of whole multiples that take less in all are used, being exact

# Past these limits, a node falls back to a grid, whose work is bounded in the same way.
_MOST_FREQUENCIES, _MOST_TERMS, _ALL_TERMS = 2**17, 2.0**33, 2.0**33
_TERMS_PER_EDGE = 512


@dataclass(frozen=True)
class UnbatchedInputs:
    """The inputs of the nodes that fit no batch, in CSR form and by falling in-degree.

    Each row is padded to a whole number of vectors. Arrays are by row unless they say otherwise.
    """

    nodes: np.ndarray
    degree: np.ndarray
    indptr: np.ndarray
    edges: np.ndarray  # the number of each edge in the network; 0 for padding
    multiple: np.ndarray  # by edge; 0 for padding
    total: np.ndarray  # Σ multiple
    absolute: np.ndarray  # Σ |multiple|
    squares: np.ndarray  # Σ multiple²
    largest: np.ndarray  # max |multiple|
    is_whole: np.ndarray  # whether all of the node's multiples are integers

    @classmethod
    def of(cls, network: Csr, nodes: np.ndarray) -> "UnbatchedInputs":
        """Collect the inputs of these nodes, each of which must have at least one."""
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
    """The division of the nodes between the two kinds of batch and the unbatched kernels."""

    is_signed: np.ndarray  # in a batch of ±1 tables
    is_enumerated: np.ndarray  # in a batch of enumerated nodes
    unbatched: UnbatchedInputs | None
    batched_cells: float  # the table cells of all batches in one update
    enumerated_row_cells: float  # the cells of their enumerated terminal rows


def node_groups(model: Model) -> NodeGroups:
    """Return the groups of the nodes, which are cached on the network.

    Clamps and thresholds play no part, so that every model of a network shares them.
    """
    is_on_grid = model.resolution is not None
    return cached_on(
        model.network, f"groups {is_on_grid}", lambda: _group_nodes(model.network, is_on_grid)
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


class KernelChoice(NamedTuple):
    """The rows of `UnbatchedInputs` that take the series or a table. Clamped nodes take neither."""

    by_series: np.ndarray
    series_time: np.ndarray  # of each row in `by_series`
    by_table: np.ndarray
    exact_row: int  # the longest row that a table of real weights should take to stay exact


def _highest_frequency(model: Model, exponent: float, damping: np.ndarray | float) -> np.ndarray:
    """Return the cutoff that `_last_frequency` of fourier.py finds, without using Numba."""
    if model.noise.distribution == "gaussian":
        return np.sqrt(2 * exponent / (1 + damping))
    return 2 * exponent / (math.pi + np.sqrt(math.pi**2 + 2 * damping * exponent))


def most_frequencies(
    model: Model, rows: UnbatchedInputs, temperature: float, exponent: float
) -> np.ndarray:
    """Bound the number of terms of each row's series, whatever its inputs and its threshold."""
    scale = model.gain * model.network.unit[rows.nodes] / temperature
    noise = exponent if model.noise.distribution == "logistic" else math.sqrt(2 * exponent)
    largest = scale * rows.largest
    tail = noise + largest + scale * np.sqrt(exponent * rows.squares / 2)
    window = np.maximum(np.minimum(2 * tail, scale * rows.absolute + 2 * noise), 2 * largest)
    return 1.1 * window * _highest_frequency(model, exponent, 0.0) / (2 * math.pi) + 1


def _usual_frequencies(
    model: Model, rows: UnbatchedInputs, temperature: float, most: np.ndarray
) -> np.ndarray:
    """Estimate the usual number of terms from the bound `most`.

    The window is mostly about half its widest, and many weak inputs end the series early.
    """
    scale = model.gain * model.network.unit[rows.nodes] / temperature
    highest = _highest_frequency(model, SERIES_EXPONENT, 0.0)
    typical = scale * rows.absolute / rows.degree
    weak = np.maximum(1 - (typical * highest / (2 * math.pi)) ** 2, 0) ** 4
    damping = weak * rows.degree * typical**2 / 8
    return 0.6 * most * _highest_frequency(model, SERIES_EXPONENT, damping) / highest


def _exact_table(rows: UnbatchedInputs) -> tuple[np.ndarray, np.ndarray]:
    """Return the time of each node's exact table or tree, and the length of its terminal row.

    The time is infinite for a node that has neither whole multiples nor few enough inputs.
    """
    degree = rows.degree
    width = np.where(rows.is_whole, rows.absolute + 1, np.inf)
    cells, is_hub = degree * width / 2, rows.is_whole & (degree > HUB_DEGREE)
    cells[is_hub] = tree_work(degree[is_hub], width[is_hub])
    states = 2.0 ** np.minimum(degree, 64)
    states[states > LONGEST_ROW] = np.inf
    time = np.minimum(
        CELL_TIME * cells + _ROW_CELL_SET_UP * width,
        (CELL_TIME + _ROW_CELL_SET_UP) * states + _ENUMERATION_SET_UP,
    )
    return time + (TABLED_INPUT_TIME + _INPUT_SET_UP) * degree, np.minimum(width, states)


def choose_kernels(model: Model, rows: UnbatchedInputs, temperature: float) -> KernelChoice:
    """Give each row the cheapest kernel that is exact or nearly so.

    The choice depends on the temperature only through `temperature_tier`.
    """
    is_free, tier = np.isnan(model.clamp[rows.nodes]), temperature_tier(temperature)
    if not (model.noise.has_series and tier and model.resolution is None):
        return KernelChoice(np.zeros(0, np.intp), np.zeros(0), np.flatnonzero(is_free), 0)
    with np.errstate(over="ignore", invalid="ignore"):  # infinities and NaN fail the limits
        most = most_frequencies(model, rows, tier, SERIES_EXPONENT)
        is_possible = is_free & (most <= _MOST_FREQUENCIES) & (most * rows.degree <= _MOST_TERMS)
        terms = _usual_frequencies(model, rows, tier, most) * (rows.degree + _SPARE_TERMS)
    terms[~is_possible] = 0
    budget = _ALL_TERMS + _TERMS_PER_EDGE * len(rows.edges)
    if terms.sum() > budget:
        order = np.argsort(terms, kind="stable")
        is_possible[order[np.cumsum(terms[order]) > budget]] = False

    time = _SERIES_TIME + _TERM_TIME * terms
    table_time, row = _exact_table(rows)
    is_series = is_possible & (time < table_time)
    if table_time[rows.is_whole].sum() < _NEGLIGIBLE_TIME:
        is_series &= ~rows.is_whole
    if row[is_free & ~is_series & np.isfinite(row)].sum() > ALL_ROWS:  # they would be rounded
        is_series = is_possible
    by_table = np.flatnonzero(is_free & ~is_series)
    return KernelChoice(np.flatnonzero(is_series), time[is_series], by_table, LONGEST_ROW)


def work_and_memory(model: Model, temperature: float) -> tuple[float, float]:
    """Estimate the work of an update, in table cells or their equal, and its memory in bytes."""
    groups = node_groups(model)
    work = groups.batched_cells
    memory = _BYTES_PER_BATCHED_EDGE * model.network.edges
    memory += BYTES_PER_ROW_CELL * int(groups.enumerated_row_cells)
    if groups.unbatched is None:
        return work, memory
    choice = choose_kernels(model, groups.unbatched, temperature)
    work += choice.series_time.sum() / CELL_TIME
    memory += _BYTES_PER_UNBATCHED_EDGE * len(groups.unbatched.edges)
    if len(choice.by_table):
        inputs = Inputs.of(model, groups.unbatched.nodes[choice.by_table])
        grid = choose_grid(model, inputs, temperature, choice.exact_row)
        work += grid.work.sum()
        memory += BYTES_PER_ROW_CELL * grid.row.sum() + BYTES_PER_TABLED_EDGE * len(inputs.edges)
    return work, memory
