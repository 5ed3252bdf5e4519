"""Arrange a model as the rows that the compiled step works on, and estimate what a step costs.

The rows are the nodes in a new order, followed by the complexes:

1. *Table rows* have fields with few possible values, so Φ is computed in advance for each value.
2. *Interpolated rows* sum finely rounded weights, and interpolate Φ on a fine curve. In a dense
   network, BLAS computes those sums. Where Φ may jump (at T = 0, or if it is a user's
   function) interpolation would be wrong, and NumPy steps these rows instead.

Neither the order nor the costs depend on the clamps. Two runs that differ only in their clamps
therefore draw the same random number for each node, replica and step.

Costs are in nanoseconds of one core. They are a fixed model and are never measured, because they
decide how the random streams are shared out, and a result must be the same on every machine.
"""

from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._arrays import reduce_rows, row_of_each, select_rows
from ...cavity.grid import Inputs, exact_grid
from ...model.model import DirectFields, Model
from ...model.network import complexes_of, has_whole_multiples
from ...model.noise import Noise

if TYPE_CHECKING:
    from .monte_carlo import RowArrays

_LONGEST_TABLE = 2**10  # so that a place in a table fits 16 bits
_CURVE_STEPS = 2**15  # interpolation then moves no built-in Φ by more than 1e-8
_LARGEST_Z = 2.0**24  # up to it, a field's last bits cannot matter, and so neither can a tie
_WHOLE_IN_FLOAT32, _LARGEST_INT32 = 2**24, 2**31 - 1
_FEWEST_DENSE_EDGES = 2**13

# These costs are for 64 replicas.
_NODE_COST, _TABLE_COST, _CURVE_COST = 30, 40, 80
_INT16_EDGE_COST, _INT32_EDGE_COST, _BLAS_COST = 1.0, 1.4, 0.95  # the last for each matrix entry
_NUMPY_NODE_COST, _NUMPY_EDGE_COST = 1000, 60
_NODE_SET_UP, _EDGE_SET_UP = 2500, 300
_CALL_COST = 30e3  # of a step that returns to Python, for any number of replicas


def set_up_cost(model: Model) -> float:
    """Estimate the time of the layout, the control variate and the averages, in nanoseconds."""
    return _NODE_SET_UP * model.network.nodes + _EDGE_SET_UP * model.network.edges


def step_cost(model: Model, replicas: int, temperature: float) -> float:
    """Estimate the time of one step of all the replicas, in nanoseconds of one core."""
    is_smooth = has_smooth_activation(model, temperature)
    has_table = _has_table(model, is_smooth)
    cost = _node_costs(model, has_table, is_smooth).sum() * replicas / 64
    needs_numpy = not (is_smooth or has_table.all())
    return float(cost + _CALL_COST * (needs_numpy or len(complexes_of(model.network)) > 0))


def _node_costs(model: Model, has_table: np.ndarray, is_smooth: bool) -> np.ndarray:
    degree = model.network.in_degree
    with_table = _NODE_COST + (_TABLE_COST + _INT16_EDGE_COST * degree) * (degree > 2)
    if not is_smooth:
        return np.where(has_table, with_table, _NUMPY_NODE_COST + _NUMPY_EDGE_COST * degree)
    edges = _BLAS_COST * len(degree) if _is_dense(model) else _INT32_EDGE_COST * degree
    return np.where(has_table, with_table, _NODE_COST + _CURVE_COST + edges)


def has_smooth_activation(model: Model, temperature: float) -> bool:
    """Return whether Φ is known to be continuous, so that it can be interpolated."""
    return temperature > 0 and not model.noise.is_custom


def _is_dense(model: Model) -> bool:
    """Return whether a dense matrix product is cheaper than a loop over the edges."""
    network = model.network
    cells = network.nodes * (network.nodes + len(complexes_of(network)))
    return network.edges >= max(_FEWEST_DENSE_EDGES, cells * _BLAS_COST / _INT32_EDGE_COST)


def _has_table(model: Model, is_smooth: bool) -> np.ndarray:
    """Return a mask of the nodes that become table rows."""
    network = model.network
    if is_smooth and _is_dense(model):
        return np.zeros(network.nodes, bool)
    span = reduce_rows(np.add, np.abs(network.multiple, dtype=float), network.indptr)
    is_short = has_whole_multiples(network) & (span < _LONGEST_TABLE)
    # k inputs of any weights give 2^k values. A long table is worth it where it spares NumPy.
    most_enumerated = 4 if is_smooth else 10
    return is_short | (network.in_degree <= most_enumerated)


@cache
def _curve(noise: Noise) -> np.ndarray:
    """Return Φ(z) at even steps of u = z / (1 + |z|) from -1 to 1, with one entry of padding."""
    u = np.linspace(-1, 1, _CURVE_STEPS + 1)[1:-1]
    return np.concatenate([[0], noise(u / (1 - np.abs(u)), 1), [1, 1]])


class Weights(NamedTuple):
    """The multiples of the interpolated rows' edges, as the numbers that a step sums.

    Each row's are rounded to whole numbers of its `unit`, which is the finest for which no sum can
    overflow. The sums are then exact, and so the same in any order and on any thread count.
    """

    values: np.ndarray  # [edge]: int32, or float64 if they are not rounded
    unit: np.ndarray  # [interpolated row]
    shift: float = 0.0  # the most that rounding can move any argument of Φ
    matrix: np.ndarray | None = None  # the values as float32 [interpolated row, row], for BLAS


class SimulationLayout:
    """The rows of a model, and all that is known of them before a temperature is chosen.

    Attributes
    ----------
    nodes : ndarray, shape (nodes,)
        The node in each row.
    row_of : ndarray, shape (nodes + complexes,)
        The row of each node, and then of each complex.
    interpolated : ndarray
        The nodes of the interpolated rows, whose edges have the CSR arrays `indptr` and `multiple`.
    inputs : ndarray, shape (edges,)
        The row that each edge comes from. The edges into table rows are first.
    row_costs : ndarray, shape (nodes,)
        The estimated time of a step of each row, for 64 replicas.
    """

    def __init__(self, model: Model, is_smooth: bool) -> None:
        from ...cavity.general_tables import build_tables  # which imports Numba

        self.model, self.is_smooth, network = model, is_smooth, model.network
        has_table = _has_table(model, is_smooth)

        # In order of degree, the kernel's branches are predictable.
        order = np.argsort(network.in_degree, kind="stable")
        table_nodes, self.interpolated = order[has_table[order]], order[~has_table[order]]
        self.nodes = np.concatenate([table_nodes, self.interpolated])
        self.row_of = np.arange(network.nodes + len(complexes_of(network)))
        self.row_of[self.nodes] = np.arange(network.nodes)

        inputs = Inputs.of(model, table_nodes)
        self.tables = build_tables(model, inputs, exact_grid(model, inputs, _LONGEST_TABLE))
        self.origin = reduce_rows(np.add, np.maximum(-self.tables.stride, 0), self.tables.indptr)
        self.short_rows = int(np.count_nonzero(network.in_degree[table_nodes] <= 2))
        self.indptr, edges = select_rows(network.indptr, self.interpolated)
        self.multiple = network.multiple[edges].astype(float)
        sources = np.append(self.tables.sources, network.indices[edges])
        self.inputs = self.row_of[sources].astype(np.uint32)
        self.row_costs = _node_costs(model, has_table, is_smooth)[self.nodes]

    @cached_property
    def direct_fields(self) -> DirectFields:
        """The fields of the interpolated rows, for the cases in which NumPy steps them."""
        return DirectFields(self.model, self.interpolated)

    def _rounded(self, largest_sum: int) -> Weights:
        """Return weights of which no row's sums can exceed this. Whole multiples stay exact."""
        model, nodes, indptr = self.model, self.interpolated, self.indptr
        unit = _largest_sum(self.multiple, indptr) / (largest_sum - np.diff(indptr))
        unit[(unit == 0) | (unit <= 1) & has_whole_multiples(model.network)[nodes]] = 1
        edge_unit = unit[row_of_each(indptr)]
        whole = np.rint(self.multiple / edge_unit)
        shift = _largest_sum(whole * edge_unit - self.multiple, indptr) * model.network.unit[nodes]
        return Weights(whole.astype(np.int32), unit, model.gain * shift.max())

    @cached_property
    def _in_integers(self) -> Weights:
        return self._rounded(_LARGEST_INT32)

    @cached_property
    def _for_blas(self) -> Weights:
        """The weights of a dense network, all of whose rows are interpolated."""
        weights = self._rounded(_WHOLE_IN_FLOAT32)
        matrix = np.zeros((len(self.interpolated), len(self.row_of)), np.float32)
        matrix[row_of_each(self.indptr), self.inputs] = weights.values
        return weights._replace(matrix=matrix)

    def error_bound(self, weights: Weights, temperature: float) -> float:
        """Return the most that the rounding of these weights can move a probability."""
        if weights.shift == 0:
            return 0.0
        ends = weights.shift * np.array([-0.5, 0.5])  # each built-in Φ is steepest at 0
        return float(np.ptp(self.model.noise(ends, temperature)))

    def weights(self, temperature: float, allowed: float) -> Weights:
        """Return the fastest form of the weights whose `error_bound` is at most `allowed`."""
        if not self.can_interpolate(temperature):
            return Weights(np.zeros(0, np.int32), np.zeros(0))
        if _is_dense(self.model) and self.error_bound(self._for_blas, temperature) <= allowed:
            return self._for_blas
        if self.error_bound(self._in_integers, temperature) <= allowed:
            return self._in_integers
        return Weights(self.multiple, np.ones(len(self.interpolated)))

    def can_interpolate(self, temperature: float) -> bool:
        """Return whether the kernel can step the interpolated rows. If it cannot, NumPy does."""
        model, nodes = self.model, self.interpolated
        if not self.is_smooth or len(nodes) == 0:
            return False
        sizes = reduce_rows(np.add, np.abs(self.multiple), self.indptr)
        reach = model.gain * model.network.unit[nodes] * sizes + np.abs(model.threshold[nodes])
        return bool(reach.max() < _LARGEST_Z * temperature)

    def row_arrays(self, temperature: float, weights: Weights, clamp: np.ndarray) -> "RowArrays":
        """Return the model as the kernel reads it at this temperature, with every node clamped."""
        from .monte_carlo import RowArrays

        model, nodes, tables = self.model, self.interpolated, self.tables
        offset, slope, curve = np.zeros((3, 0))
        if self.can_interpolate(temperature):
            total = reduce_rows(np.add, weights.values.astype(float), self.indptr) * weights.unit
            offset = model.argument(nodes, np.zeros(len(nodes)), total) / temperature
            slope = np.copysign(model.gain, model.coupling) * model.network.unit[nodes]
            slope *= weights.unit / temperature
            curve = _curve(model.noise)
        return RowArrays(
            np.append(tables.indptr, tables.indptr[-1] + self.indptr[1:]),
            self.inputs,
            tables.stride.astype(np.int16),
            self.short_rows,
            tables.row_start,
            self.origin.astype(np.int16),
            tables.terminal(temperature),
            weights.values,
            offset,
            slope,
            curve,
            clamp[self.nodes],
            np.ones(len(self.nodes)),
        )


def _largest_sum(values: np.ndarray, indptr: np.ndarray) -> np.ndarray:
    """Return, for each row, the largest size that a sum of some of its values can have."""
    sides = (reduce_rows(np.add, np.maximum(side, 0), indptr) for side in (values, -values))
    return np.maximum(*sides)
