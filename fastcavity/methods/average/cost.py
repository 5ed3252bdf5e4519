"""The cost model: which wide nodes take the Fourier series, and what one update takes.

Nothing here imports Numba, so that a refusal is quick. Times are nanoseconds of one core.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from .grid import (
    ALL_ROWS,
    HUB_DEGREE,
    LONGEST_ROW,
    Inputs,
    choose_grid,
    temperature_tier,
    tree_work,
)
from .plan import Wide, plan_of

BYTES_PER_ROW_CELL, BYTES_PER_TABLED_EDGE = 24, 120
_BYTES_PER_BATCHED_EDGE, _BYTES_PER_WIDE_EDGE = 16, 16

DIGITS, DENSITY_DIGITS = 24.0, 32.0  # the series drops terms of order exp(-digits)

CELL_TIME, TABLED_INPUT_TIME, ARGUMENT_TIME = 0.08, 5.0, 1.5
_TERM_TIME, _SERIES_TIME = 0.13, 120.0  # a term is one input at one frequency
_SPARE_TERMS = 20  # for each frequency: its weight, and the product over lanes
# Laying a table out, shared between the twenty or so updates that follow.
_ROW_CELL_SET_UP, _INPUT_SET_UP, _ENUMERATION_SET_UP = 0.7, 10.0, 2000.0
_TRIFLE = 3e5  # tables of whole multiples that take less in all are kept, since they are exact

# Past these, a node falls back to a grid, whose work is bounded in the same way.
_MOST_FREQUENCIES, _MOST_TERMS, _ALL_TERMS = 2**17, 2.0**33, 2.0**33
_TERMS_PER_EDGE = 512


class Choice(NamedTuple):
    """Rows of `Wide`. Clamped nodes are in neither."""

    by_series: np.ndarray
    series_time: np.ndarray
    by_table: np.ndarray
    exact_row: int  # the longest row that a table of real weights should take to stay exact


def _highest_frequency(model: Model, digits: float, damping: np.ndarray | float) -> np.ndarray:
    if model.noise.law == "gaussian":
        return np.sqrt(2 * digits / (1 + damping))
    return 2 * digits / (math.pi + np.sqrt(math.pi**2 + 2 * damping * digits))


def most_frequencies(model: Model, wide: Wide, temperature: float, digits: float) -> np.ndarray:
    """What kernels/fourier.py could ask for, whatever the inputs and the threshold."""
    scale = model.gain * model.network.unit[wide.nodes] / temperature
    noise = digits if model.noise.law == "logistic" else math.sqrt(2 * digits)
    largest = scale * wide.largest
    tail = noise + largest + scale * np.sqrt(digits * wide.squares / 2)
    window = np.maximum(np.minimum(2 * tail, scale * wide.absolute + 2 * noise), 2 * largest)
    return 1.1 * window * _highest_frequency(model, digits, 0.0) / (2 * math.pi) + 1


def _usual_frequencies(
    model: Model, wide: Wide, temperature: float, most: np.ndarray
) -> np.ndarray:
    """The window is mostly half its widest, and many weak inputs end the series early."""
    scale = model.gain * model.network.unit[wide.nodes] / temperature
    highest, typical = _highest_frequency(model, DIGITS, 0.0), scale * wide.absolute / wide.degree
    weak = np.maximum(1 - (typical * highest / (2 * math.pi)) ** 2, 0) ** 4
    return (
        0.6
        * most
        * _highest_frequency(model, DIGITS, weak * wide.degree * typical**2 / 8)
        / highest
    )


def _exact_table(wide: Wide) -> tuple[np.ndarray, np.ndarray]:
    """The time and the row of each node's table, tree or enumeration; infinite if it has none."""
    degree = wide.degree
    width = np.where(wide.is_whole, wide.absolute + 1, np.inf)
    cells, is_hub = degree * width / 2, wide.is_whole & (degree > HUB_DEGREE)
    cells[is_hub] = tree_work(degree[is_hub], width[is_hub])
    states = 2.0 ** np.minimum(degree, 64)
    states[states > LONGEST_ROW] = np.inf
    time = np.minimum(
        CELL_TIME * cells + _ROW_CELL_SET_UP * width,
        (CELL_TIME + _ROW_CELL_SET_UP) * states + _ENUMERATION_SET_UP,
    )
    return time + (TABLED_INPUT_TIME + _INPUT_SET_UP) * degree, np.minimum(width, states)


def choose(model: Model, wide: Wide, temperature: float) -> Choice:
    """The cheapest way that is exact or nearly so. It depends on this temperature's tier alone."""
    is_free, tier = np.isnan(model.clamp[wide.nodes]), temperature_tier(temperature)
    if not (model.noise.has_series and tier and model.resolution is None):
        return Choice(np.zeros(0, np.intp), np.zeros(0), np.flatnonzero(is_free), 0)
    with np.errstate(over="ignore", invalid="ignore"):  # infinities and NaN fail the limits
        most = most_frequencies(model, wide, tier, DIGITS)
        is_possible = is_free & (most <= _MOST_FREQUENCIES) & (most * wide.degree <= _MOST_TERMS)
        terms = _usual_frequencies(model, wide, tier, most) * (wide.degree + _SPARE_TERMS)
    terms[~is_possible] = 0
    budget = _ALL_TERMS + _TERMS_PER_EDGE * len(wide.edges)
    if terms.sum() > budget:
        order = np.argsort(terms, kind="stable")
        is_possible[order[np.cumsum(terms[order]) > budget]] = False

    time, (table_time, row) = _SERIES_TIME + _TERM_TIME * terms, _exact_table(wide)
    is_series = is_possible & (time < table_time)
    if table_time[wide.is_whole].sum() < _TRIFLE:
        is_series &= ~wide.is_whole
    if row[is_free & ~is_series & np.isfinite(row)].sum() > ALL_ROWS:  # they would be rounded
        is_series = is_possible
    by_table = np.flatnonzero(is_free & ~is_series)
    return Choice(np.flatnonzero(is_series), time[is_series], by_table, LONGEST_ROW)


def work_and_memory(model: Model, temperature: float) -> tuple[float, float]:
    """In table cells or their equal in time, and in bytes."""
    plan = plan_of(model)
    work = plan.batched_cells
    memory = _BYTES_PER_BATCHED_EDGE * model.network.edges
    memory += BYTES_PER_ROW_CELL * int(plan.enumerated_row_cells)
    if plan.wide is None:
        return work, memory
    choice = choose(model, plan.wide, temperature)
    work += choice.series_time.sum() / CELL_TIME
    memory += _BYTES_PER_WIDE_EDGE * len(plan.wide.edges)
    if len(choice.by_table):
        inputs = Inputs.of(model, plan.wide.nodes[choice.by_table])
        grid = choose_grid(model, inputs, temperature, choice.exact_row)
        work += grid.work.sum()
        memory += BYTES_PER_ROW_CELL * grid.row.sum() + BYTES_PER_TABLED_EDGE * len(inputs.edges)
    return work, memory
