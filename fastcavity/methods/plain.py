"""The dynamic cavity method without a correction: P_i(t + 1) = F_i(P(t)).

F_i is the average of Φ over independent inputs. Three methods compute it, and agree to rounding:
`cavity` by the fastest kernel for each node, `table` by the paper's algorithm, and `naive` by a sum
over all 2^k states of the inputs.
"""

from typing import TYPE_CHECKING

import numpy as np

from .. import _limits
from .._arrays import largest_change, reduce_rows
from .._errors import InputError
from ..cavity.dispatch import BYTES_PER_ROW_CELL, work_and_memory
from ..cavity.grid import Inputs, exact_grid
from ..model.model import Clamps, Model
from ..model.network import has_whole_multiples, name_of
from ..problem import Problem
from .asynchronous import iterated_independent
from .iteration import Update, answer_warnings, model_warnings
from .method import CaseValues, Estimate, Method, Solver

if TYPE_CHECKING:
    from ..cavity.enumeration import Enumeration
    from ..cavity.table import PaperTable
    from ..cavity.update import FastUpdate

_BYTES_PER_TERMINAL_CELL = 80  # at the peak, while the arguments of Φ are computed


class CavityUpdate(Update):
    """The fast update. A case's clamps are added here, so that one layout serves every case."""

    def __init__(self, kernels: "FastUpdate") -> None:
        self.kernels = kernels
        self.are_clamps_pending = False  # once they are in the state, the kernels keep them

    def set_temperature(self, temperature: float) -> None:
        self.kernels.set_temperature(temperature)

    def set_clamps(self, clamps: Clamps) -> None:
        self.clamps = Clamps(self.kernels.set_clamped_nodes(clamps.nodes), clamps.values)
        self.are_clamps_pending = len(clamps.nodes) > 0

    def start(self, probability: np.ndarray) -> np.ndarray:
        self.are_clamps_pending = len(self.clamps.nodes) > 0
        return self.kernels.start(probability)

    def second_state(self, state: np.ndarray) -> np.ndarray:
        return self.kernels.states[1]

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        return self.apply_clamps(state, updated, self.kernels.update(state, updated))

    def apply_clamps(self, state: np.ndarray, updated: np.ndarray, residual: float) -> float:
        """Write any pending clamps to `updated`, and return the residual with their changes."""
        if not self.are_clamps_pending:
            return residual
        self.are_clamps_pending = False
        places, values = self.clamps
        updated[places] = values
        return max(residual, float(np.abs(values - state[places]).max()))

    def probability(self, state: np.ndarray) -> np.ndarray:
        return self.kernels.probability(state)

    def probability_of(self, state: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return state[self.kernels.position[nodes]]

    def final_values(self, state: np.ndarray) -> CaseValues:
        return self.kernels.final_values(state)


def cavity_update(model: Model, threads: int) -> Update:
    """Return the default method's update."""
    from ..cavity.update import FastUpdate

    return CavityUpdate(FastUpdate(model, threads))


def _prepare_cavity(problem: Problem, threads: int) -> Solver:
    return iterated_independent(cavity_update(problem.model, threads), problem)


def _estimate_cavity(problem: Problem) -> Estimate:
    work, memory = work_and_memory(problem.model, min(problem.temperatures))
    return Estimate(work, "table cells", memory)


CAVITY = Method(
    "cavity",
    _estimate_cavity,
    _prepare_cavity,
    model_warnings,
    answer_warnings,
    keys=("model.resolution",),
    is_uncorrected_cavity=True,
)


class DirectUpdate(Update):
    """The same update by one kernel for all nodes: the paper's table, or enumeration."""

    def __init__(self, model: Model, kernel: "PaperTable | Enumeration") -> None:
        self.model, self.kernel = model, kernel

    def set_temperature(self, temperature: float) -> None:
        self.kernel.set_temperature(temperature)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        self.kernel.average(self.model.with_complexes(state), updated)
        np.copyto(updated, self.model.clamp, where=~self.model.is_free)
        updated[self.clamps.nodes] = self.clamps.values
        return largest_change(state, updated)


def _prepare_table(problem: Problem, threads: int) -> Solver:
    from ..cavity.table import PaperTable

    update = DirectUpdate(problem.model, PaperTable(problem.model, threads))
    return iterated_independent(update, problem)


def _estimate_table(problem: Problem) -> Estimate:
    network = problem.model.network
    is_whole = has_whole_multiples(network)
    if not is_whole.all():
        raise InputError(
            f"the weights into node {name_of(network, int(np.argmin(is_whole)))} are not whole "
            "multiples of one unit, which the paper's table needs. Use `method: cavity`.",
            "solver.method",
        )
    width = 1 + reduce_rows(np.add, np.abs(network.multiple, dtype=float), network.indptr)
    cells = float(np.sum((network.in_degree / 2 + 1) * width))
    if cells > _limits.TABLE_CELLS:
        raise InputError(
            f"the paper's tables would have {cells:.1e} cells, past the limit of "
            f"{_limits.TABLE_CELLS:.1e}. Use `method: cavity`.",
            "solver.method",
        )
    memory = _BYTES_PER_TERMINAL_CELL * width.sum()
    return Estimate(cells, "table cells", memory, "`method: cavity` needs less.")


TABLE = Method("table", _estimate_table, _prepare_table, model_warnings, answer_warnings)


def _prepare_naive(problem: Problem, threads: int) -> Solver:
    from ..cavity.enumeration import Enumeration

    update = DirectUpdate(problem.model, Enumeration(problem.model, threads))
    return iterated_independent(update, problem)


def _estimate_naive(problem: Problem) -> Estimate:
    model = problem.model
    inputs = Inputs.of(model, np.arange(model.network.nodes))
    states = float((2.0 ** np.minimum(inputs.degree, 100)).sum())
    node = int(np.argmax(inputs.degree))
    if inputs.degree[node] > _limits.NAIVE_IN_DEGREE:
        cause = f"the limit is {_limits.NAIVE_IN_DEGREE}"
    elif states > _limits.NAIVE_STATES:
        cause = f"all nodes together have {states:.1e} states; the limit is 2^34"
    else:
        grid = exact_grid(model, inputs)
        if np.isfinite(grid.work).all():
            return Estimate(states, "input states", BYTES_PER_ROW_CELL * grid.row.sum())
        node, cause = int(np.argmax(grid.work)), "the limit for weights without a unit is 22"
    raise InputError(
        f"naive enumeration cannot finish node {name_of(model.network, node)}, which has "
        f"in-degree {inputs.degree[node]:,} ({cause}). Use `method: cavity`.",
        "solver.method",
    )


NAIVE = Method("naive", _estimate_naive, _prepare_naive, model_warnings, answer_warnings)
