"""Which nodes go in batches, and what the others' weights are like. Made once for a network."""

from dataclasses import dataclass

import numpy as np

from ...model.model import Model
from ...network.csr import Csr, has_whole_multiples, kept
from ...network.segments import reduce_rows, starts_of
from .grid import HUB_DEGREE

LANES = 8  # kernels.lanes.WIDTH, which cannot be imported without Numba
MOST_ENUMERATED_IN_BATCH = 6


@dataclass(frozen=True)
class Wide:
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
    def of(cls, network: Csr, nodes: np.ndarray) -> "Wide":
        degree = network.indptr[nodes + 1] - network.indptr[nodes]
        order = np.argsort(-degree, kind="stable")
        nodes, degree = nodes[order], degree[order]
        padding = -degree % LANES
        indptr = starts_of(degree + padding)
        starts = indptr[:-1]
        # Sums of 32 bits wrap round to the right edge.
        edges = np.repeat((network.indptr[nodes] - starts).astype(np.uint32), degree + padding)
        edges += np.arange(len(edges), dtype=np.uint32)
        spare = (indptr[1:, None] - 1 - np.arange(LANES))[np.arange(LANES) < padding[:, None]]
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
class Plan:
    is_signed: np.ndarray  # in a batch of ±1 tables
    is_enumerated: np.ndarray  # in a batch of enumerated nodes
    wide: Wide | None
    batched_cells: float  # in one update
    enumerated_row_cells: float


def plan_of(model: Model) -> Plan:
    """Clamps and thresholds play no part, so that every call on a network shares it."""
    is_on_grid = model.resolution is not None
    return kept(model.network, f"plan {is_on_grid}", lambda: _plan(model.network, is_on_grid))


def _plan(network: Csr, is_on_grid: bool) -> Plan:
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
    wide = Wide.of(network, others) if len(others) else None
    return Plan(is_signed, is_enumerated, wide, float(cells) + 2 * rows, rows)
