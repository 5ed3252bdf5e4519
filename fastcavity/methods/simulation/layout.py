"""A model as the kernel's rows: nodes with a short exact table, other nodes, then complexes."""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import reduce_rows, row_of_each, select_rows
from ...cavity.grid import Inputs, exact_grid
from ...cavity.wide_layout import build_tables
from ...model.model import DirectFields, Model
from ...model.network import complexes_of, has_whole_multiples
from ...model.noise import Noise

_LONGEST_ROW = 2**10
_MOST_ENUMERATED = {True: 4, False: 10}  # inputs, where the kernel could sum them and where not
_CURVE_STEPS = 2**15  # interpolation then moves no law's Φ by more than 1e-8
_LARGEST_Z = 2.0**24  # up to it, a field's last bits cannot matter, and so neither can a tie
_WHOLE_IN_FLOAT32 = 2**24
_FEWEST_DENSE_EDGES = 2**13

# In nanoseconds of one core, for 64 replicas.
_NODE_COST, _EDGE_COST, _TABLE_COST, _CURVE_COST, _BLAS_COST = 30, 4, 40, 80, 1.4
_NUMPY_NODE_COST, _NUMPY_EDGE_COST = 1000, 60
_NODE_SET_UP, _EDGE_SET_UP = 2500, 300
_CALL_COST = 30e3  # of a step that returns to Python, whatever the replicas


def _is_dense(model: Model) -> bool:
    network = model.network
    cells = network.nodes * (network.nodes + len(complexes_of(network)))
    return network.edges >= max(_FEWEST_DENSE_EDGES, cells * _BLAS_COST / _EDGE_COST)


def _fits_table(model: Model, is_smooth: bool) -> np.ndarray:
    network = model.network
    if is_smooth and _is_dense(model):
        return ~model.is_free
    span = reduce_rows(np.add, np.abs(network.multiple, dtype=float), network.indptr)
    is_short = has_whole_multiples(network) & (span < _LONGEST_ROW)
    return is_short | (network.in_degree <= _MOST_ENUMERATED[is_smooth]) | ~model.is_free


def _is_smooth(model: Model, temperature: float) -> bool:
    return temperature > 0 and not model.noise.is_custom


def set_up_cost(model: Model) -> float:
    """Of the layout, the control variate and the averages; in nanoseconds of one core."""
    return _NODE_SET_UP * model.network.nodes + _EDGE_SET_UP * model.network.edges


def step_cost(model: Model, replicas: int, temperature: float) -> float:
    """Roughly, in nanoseconds of one core."""
    is_smooth = _is_smooth(model, temperature)
    is_summed = ~_fits_table(model, is_smooth)
    cost = _row_costs(model, is_summed, is_smooth).sum() * replicas / 64
    is_stepped_by_numpy = is_summed.any() and not is_smooth
    return float(cost + _CALL_COST * (is_stepped_by_numpy or len(complexes_of(model.network)) > 0))


def _row_costs(model: Model, is_summed: np.ndarray, is_smooth: bool) -> np.ndarray:
    degree = model.network.in_degree * model.is_free
    tabled = _NODE_COST + (_TABLE_COST + _EDGE_COST * degree) * (degree > 2)
    if not is_smooth:
        return np.where(is_summed, _NUMPY_NODE_COST + _NUMPY_EDGE_COST * degree, tabled)
    edges = _BLAS_COST * len(degree) if _is_dense(model) else _EDGE_COST * degree
    return np.where(is_summed, _NODE_COST + _CURVE_COST + edges, tabled)


@cache
def _curve(noise: Noise) -> np.ndarray:
    u = np.linspace(-1, 1, _CURVE_STEPS + 1)[1:-1]
    return np.concatenate([[0], noise(u / (1 - np.abs(u)), 1), [1, 1]])


class Dense(NamedTuple):
    """The summed rows for BLAS. Their multiples become whole numbers of a `step`, so small that
    single precision sums them exactly: in any order, and so on any number of threads.
    """

    matrix: np.ndarray
    step: np.ndarray
    total: np.ndarray  # of each row's multiples, as rounded
    shift: np.ndarray  # the most that rounding moves Φ's argument


class Layout:
    def __init__(self, model: Model, is_smooth: bool) -> None:
        from .monte_carlo import Edges

        self.model, self.is_smooth, network = model, is_smooth, model.network
        is_tabled = _fits_table(model, is_smooth)

        # In order of degree, the kernel's branches are predictable.
        order = np.argsort(network.in_degree * model.is_free, kind="stable")
        tabled, self.summed = order[is_tabled[order]], order[~is_tabled[order]]
        self.nodes = np.concatenate([tabled, self.summed])
        self.row_of = np.arange(network.nodes + len(complexes_of(network)))
        self.row_of[self.nodes] = np.arange(network.nodes)

        inputs = Inputs.of(model, tabled)
        self.tables = tables = build_tables(model, inputs, exact_grid(model, inputs, _LONGEST_ROW))
        below_zero = reduce_rows(np.add, np.maximum(-tables.stride, 0), tables.indptr)
        self.origin = tables.row_start[:-1] + below_zero
        self.indptr, edges = select_rows(network.indptr, self.summed)
        self.multiple = network.multiple[edges].astype(float)
        self.inputs = self.row_of[network.indices[edges]]
        self.edges = Edges(
            np.concatenate([tables.indptr, tables.indptr[-1] + self.indptr[1:]]),
            np.concatenate([self.row_of[tables.sources], self.inputs]).astype(np.uint32),
            tables.stride,
            np.concatenate([np.zeros(len(tables.stride)), self.multiple]),
        )
        self.row_costs = _row_costs(model, ~is_tabled, is_smooth)[self.nodes]

    @cached_property
    def direct(self) -> DirectFields:
        return DirectFields(self.model, self.summed)

    @cached_property
    def _dense(self) -> Dense:
        model, indptr, row = self.model, self.indptr, row_of_each(self.indptr)
        room = _WHOLE_IN_FLOAT32 - np.diff(indptr)
        step = _largest_sum(self.multiple, indptr) / room
        step[(step == 0) | (step <= 1) & has_whole_multiples(model.network)[self.summed]] = 1
        whole = np.rint(self.multiple / step[row])
        matrix = np.zeros((len(self.summed), len(self.row_of)), np.float32)
        matrix[row, self.inputs] = whole
        rounded = whole * step[row]
        shift = _largest_sum(rounded - self.multiple, indptr) * model.network.unit[self.summed]
        return Dense(matrix, step, reduce_rows(np.add, rounded, indptr), model.gain * shift)

    def dense(self, temperature: float, allowed: float) -> tuple[Dense | None, float]:
        """The matrix, if it pays and moves no chance by more than `allowed`; and by how much."""
        if not (_is_dense(self.model) and self.has_curve(temperature)):
            return None, 0.0
        # Each law is steepest at 0.
        ends = self._dense.shift.max() * np.array([-0.5, 0.5])
        bound = float(np.ptp(self.model.noise(ends, temperature)))
        return (self._dense, bound) if bound <= allowed else (None, 0.0)

    def has_curve(self, temperature: float) -> bool:
        """Whether the kernel can step the summed rows. If not, NumPy does."""
        model, nodes = self.model, self.summed
        if not self.is_smooth or len(nodes) == 0:
            return False
        sizes = reduce_rows(np.add, np.abs(self.multiple), self.indptr)
        reach = model.gain * model.network.unit[nodes] * sizes + np.abs(model.threshold[nodes])
        return bool(reach.max() < _LARGEST_Z * temperature)

    def response(self, temperature: float, dense: Dense | None) -> Any:
        from .monte_carlo import Response

        model, nodes = self.model, self.summed
        offset, slope, curve = np.zeros((3, 0))
        if self.has_curve(temperature):
            total = dense.total if dense else reduce_rows(np.add, self.multiple, self.indptr)
            offset = model.argument(nodes, np.zeros(len(nodes)), total) / temperature
            slope = np.copysign(model.gain, model.coupling) * model.network.unit[nodes]
            slope *= (dense.step if dense else 1) / temperature
            curve = _curve(model.noise)
        return Response(
            self.origin,
            self.tables.terminal(temperature),
            offset,
            slope,
            curve,
            fields=np.zeros((0, 0), np.float32),
            forced=np.full(len(self.nodes), np.nan),
        )


class Layouts:
    def __init__(self, model: Model) -> None:
        self.model, self.made = model, dict[bool, Layout]()

    def at(self, temperature: float) -> Layout:
        if (is_smooth := _is_smooth(self.model, temperature)) not in self.made:
            self.made[is_smooth] = Layout(self.model, is_smooth)
        return self.made[is_smooth]


def _largest_sum(values: np.ndarray, indptr: np.ndarray) -> np.ndarray:
    """For each row, the largest size that a sum of some of its values can have."""
    sides = (reduce_rows(np.add, np.maximum(side, 0), indptr) for side in (values, -values))
    return np.maximum(*sides)
