"""χ from tables, in memory that grows as the square root of the in-degree."""

import numpy as np

from ... import _limits
from ..._threads import Split
from ...kernels.general_table import Sweeps, TableArrays, respond_general
from ...kernels.lanes import WIDTH, scratch_rows
from ...network.segments import starts_of
from .cost import CELL_TIME, TABLED_INPUT_TIME

_CELLS_IN_CACHE = 2**16
_RESPONSE_OVER_UPDATE = 4


def respond_by_sweeps(
    arrays: TableArrays,
    first_edge: np.ndarray,
    last_edge: np.ndarray,
    row_start: np.ndarray,
    terminal: np.ndarray,
    at_edges: np.ndarray,
    response: np.ndarray,
    threads: int,
) -> np.ndarray:
    """Write χ for runs of edges, each with its row in `terminal`, and return their averages."""
    reach, degree = starts_of(arrays.span), last_edge - first_edge
    width = reach[last_edge] - reach[first_edge] + 1
    block = np.where(degree * width <= _CELLS_IN_CACHE, degree, np.sqrt(degree).astype(np.int64))
    cells = int(((3 + block + degree // block) * (width + 3 * WIDTH)).max())
    time = degree * (TABLED_INPUT_TIME + CELL_TIME * width / 2)
    split = Split.by_cost(_RESPONSE_OVER_UPDATE * time, threads)
    _limits.require_memory(
        8.0 * cells * split.threads, "Differentiating the tables", "Set a coarser model.resolution."
    )
    sweeps, value = Sweeps(first_edge, last_edge, row_start, width, block), np.empty(len(degree))
    scratch = scratch_rows(split.threads, cells)
    respond_general(split, sweeps, arrays, terminal, at_edges, value, response, scratch)
    return value
