"""The cavity update with the pair correction. kernels/pairs.py gives the equations."""

from collections.abc import Iterator

import numpy as np

from .. import _limits, kernels
from .._errors import InputError, counted
from ..model.model import Model
from ..model.problem import Problem
from ..network.csr import complexes_of, name_of
from ..network.segments import row_of_each, select_rows, starts_of
from ..results.variables import EACH_T, T_EDGE, Variable
from .average.cost import BYTES_PER_ROW_CELL, BYTES_PER_TABLED_EDGE
from .average.grid import Inputs, choose_grid
from .average.partition import useful_threads
from .correction import CORRECTION_VARIABLES, corrected, doubts_about_correction
from .doubts import doubts_about_model
from .iteration import Update
from .method import Doubt, Estimate, Method, Outcome, Record, Solver, largest_change

# `covariance_cutoff: auto` is zero for so few nodes with targets. For more it starts at the
# second value, and rises until no more than the third are kept.
DENSE_REGULATORS, FIRST_CUTOFF, MOST_COVARIANCES = 2000, 1e-4, 2**25
_BYTES_PER_COVARIANCE = 12


class PairCorrected(Update):
    def __init__(self, model: Model, threads: int, cutoff: float | None, is_course: bool) -> None:
        """Clipping on the way to a fixed point leaves no trace in it, but spoils a time course."""
        from .average.general_tables import GeneralTables

        self.model = model
        self.requested_cutoff, self.is_course = cutoff, is_course
        self.threads = useful_threads(200 * model.network.edges, threads)
        self.general = GeneralTables(model, np.arange(model.network.nodes), self.threads)

    def set_temperature(self, temperature: float) -> None:
        self.general.set_temperature(temperature)
        tables, nodes, threads = self.general.tables, self.model.network.nodes, self.threads
        start, target, edge = tables.successors()
        # Only nodes with targets need a row of C, or a place in one.
        self.regulators = np.flatnonzero(np.diff(start))
        is_kept = np.diff(start)[target] > 0
        self.onward = starts_of(is_kept)[start], target[is_kept].astype(np.uint32)
        self.onward_edge = edge[is_kept]
        self.response = np.zeros(len(edge))
        self.links = (*self.general.arrays[:2], self.response)

        degree, row = np.diff(tables.indptr), np.diff(tables.row_start)
        self.table_scratch = (
            np.zeros((threads, int(((degree + 1) * row).max()) + 16)),
            np.zeros((threads, degree.max() + 16), np.int64),
            np.zeros((threads, row.max() + 32)),
            np.zeros((threads, row.max() + 32)),
            np.full((threads, nodes), -1),
            np.zeros((threads, degree.max() + 16)),
        )
        self.row_scratch = (
            np.full((threads, 2, nodes), np.nan),
            np.zeros((threads, 2, nodes), np.uint32),
        )

    def start(self, probability: np.ndarray) -> np.ndarray:
        nodes = len(probability)
        self.is_clipped = np.zeros(nodes, bool)
        automatic = FIRST_CUTOFF if len(self.regulators) > DENSE_REGULATORS else 0.0
        self.cutoff = automatic if self.requested_cutoff is None else self.requested_cutoff
        self.rows: tuple[np.ndarray, ...] = (
            np.zeros(nodes + 1, np.int64),
            np.zeros(nodes, np.int64),
            np.zeros(0, np.uint32),
            np.zeros(0),
        )
        return probability.copy()

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """The residual covers C too, since P can stand still while C is still spreading."""
        general = self.general
        general.bound_error_at(state)
        self.covariance = (*self.rows, state * (1 - state))
        kernels.pairs.correct_probabilities(
            general.arrays,
            general.terminal,
            state,
            self.covariance,
            self.response,
            updated,
            self.table_scratch,
        )
        updated[self.held.nodes] = self.held.values
        self.response[select_rows(general.inputs.indptr, self.held.nodes)[1]] = 0
        self.is_clipped &= self.is_course
        self.is_clipped |= np.abs(updated - 0.5) > 0.5 + 1e-9
        np.clip(updated, 0, 1, out=updated)
        return max(largest_change(state, updated), self._propagate())

    def _propagate(self) -> float:
        """Each row gets the room it took last time, and the pass is redone if that was short."""
        count = self.rows[1]
        onward = (*self.onward, self.response[self.onward_edge])
        while True:
            start = starts_of(count + count // 8 + 8)
            _limits.require_memory(
                _BYTES_PER_COVARIANCE * start[-1],
                "The pair correction",
                "Raise solver.covariance_cutoff.",
            )
            count = np.zeros_like(count)
            self.rows = start, count, np.empty(start[-1], np.uint32), np.empty(start[-1])
            census = np.zeros((self.threads, kernels.pairs.OCTAVES), np.int64)
            changes = np.zeros(self.threads)
            kernels.pairs.propagate_covariances(
                self.regulators,
                self.links,
                onward,
                self.covariance,
                self.cutoff,
                (*self.rows, census),
                self.row_scratch,
                changes,
            )
            if self.requested_cutoff is None and count.sum() > MOST_COVARIANCES:
                too_many = np.cumsum(census.sum(axis=0)) > MOST_COVARIANCES
                self.cutoff = 2.0 ** (1 - int(np.argmax(too_many)))
                count = self.covariance[1]
            elif (count <= np.diff(start)).all():
                return float(changes.max())

    def extras(self, state: np.ndarray) -> Record:
        network = self.model.network
        connected = np.zeros(len(self.response))
        kernels.pairs.connected_covariances(
            self.links, self.covariance, connected, self.row_scratch
        )
        covariance = np.zeros(network.edges)
        covariance[self.general.inputs.edges] = connected
        is_loop = row_of_each(network.indptr) == network.indices
        covariance[is_loop] = (state * (1 - state))[network.indices[is_loop]]
        return {
            "covariance": covariance,
            "covariance_cutoff": self.cutoff,
            "clipped_nodes": np.count_nonzero(self.is_clipped),
            **self.general.extras(),
        }


def _prepare(problem: Problem, threads: int) -> Solver:
    solver = problem.settings.solver
    cutoff = None if solver.covariance_cutoff == "auto" else solver.covariance_cutoff
    is_course = problem.settings.output.trajectory or solver.tolerance == 0
    return corrected(PairCorrected(problem.model, threads, cutoff, is_course), problem, threads)


def _estimate(problem: Problem) -> Estimate:
    model, network = problem.model, problem.model.network
    if len(complexes_of(network)):
        raise InputError(
            "the pair correction does not cover complexes. Remove it, and check the plain "
            "result with `fastcavity simulate`.",
            "solver.correction",
        )
    inputs = Inputs.of(model, np.arange(network.nodes))
    grid = choose_grid(model, inputs, min(problem.temperatures))
    node = int(np.argmax(cells := inputs.degree * grid.row))
    if cells[node] > _limits.PAIR_TABLE_CELLS:
        raise InputError(
            f"node {name_of(network, node)} (in-degree {network.in_degree[node]:,}) needs "
            f"{cells[node]:,.0f} table cells, past the pair correction's limit of "
            f"{_limits.PAIR_TABLE_CELLS:,}. Remove the correction or, for real weights, set "
            "a coarser model.resolution.",
            "solver.correction",
        )
    memory = BYTES_PER_ROW_CELL * grid.row.sum() + BYTES_PER_TABLED_EDGE * len(inputs.edges)
    memory += min(2**30, 30.0 * np.count_nonzero(network.out_degree) ** 2)
    return Estimate(grid.work.sum(), "table cells", memory)


def _doubts(problem: Problem, outcome: Outcome) -> Iterator[Doubt]:
    yield from doubts_about_correction(problem, outcome)
    clipped = outcome["clipped_nodes"]
    yield Doubt(
        clipped > 0,
        f"the pair correction took up to {counted(clipped.max(), 'node')} outside [0, 1], and was "
        "clipped. Correlations there are too strong for a first-order correction.",
    )


METHOD = Method(
    "cavity",
    _estimate,
    _prepare,
    doubts_about_model,
    _doubts,
    correction="pairs",
    keys=("model.resolution", "solver.covariance_cutoff"),
    variables=(
        *CORRECTION_VARIABLES,
        Variable("covariance", T_EDGE, float, "between each edge's ends"),
        Variable("covariance_cutoff", EACH_T, float, "the least kept", "covariance cutoff"),
        Variable("clipped_nodes", EACH_T, int, "nodes that the correction took outside [0, 1]"),
    ),
)
