"""Knockouts by the plain cavity method, at the cost of what they move: kernels/knockouts.py."""

import numpy as np

from ... import _limits
from ..._arrays import rank_in_row
from ..._progress import ProgressCallback
from ...cavity.dispatch import CELL_TIME, UnbatchedInputs, choose_kernels, node_groups
from ...cavity.fourier import series_at, series_fields, series_scratch
from ...cavity.general_tables import TableArrays
from ...cavity.grid import temperature_tier
from ...cavity.update import GeneralTables
from ...jit.alignment import WIDTH, aligned_zeros
from ...jit.threads import Chunks
from ...model.model import Model
from ...model.network import complexes_of
from ...problem import Problem
from .changes import PASSED_ON, Baseline, KnockoutOptions, Relaxed, joined
from .flow import flow_of
from .knockout_kernel import Course, Fields, Found, Work, relax_knockouts
from .sparse_rows import Rows, copy_rows

# Unless the threads need more. The cells of one update bound its memory, and the wait for progress.
_MOST_GROUPS_A_CALL, _CELLS_A_CALL = 32, 1e7
_CELLS_PER_INPUT = 20
_BYTES_PER_NODE = 140  # for each thread
_CELLS_IN_A_SHORT_CALL = 1e9
# The lanes have no convolution tree. Whole solves win once plain tables cost this much more.
_MOST_OVER_TREES = 8


def _by_series(model: Model, temperature: float) -> tuple[UnbatchedInputs, float, int]:
    """The nodes for which a solve takes the series, their cost in cells, and `exact_row`."""
    nodes, time, exact_row = np.zeros(0, np.intp), 0.0, 0
    if wide := node_groups(model).unbatched:
        choice = choose_kernels(model, wide, temperature)
        nodes, time = wide.nodes[choice.by_series], choice.series_time.sum()
        exact_row = choice.exact_row
    return UnbatchedInputs.of(model.network, nodes), time / CELL_TIME, exact_row


class Lanes:
    """For one temperature. Each node is computed as a solve would compute it."""

    def __init__(
        self, problem: Problem, protocol: KnockoutOptions, temperature: float, threads: int
    ) -> None:
        self.solver, self.protocol, self.threads = problem.settings.solver, protocol, threads
        model, network = problem.model, problem.model.network
        wide, series_cells, exact_row = _by_series(model, temperature)
        tabled = np.delete(np.arange(network.nodes), wide.nodes)
        general = GeneralTables(model, tabled, threads, exact_row=exact_row)
        general.set_temperature(temperature)
        row, rows = np.empty(network.nodes, np.intp), np.arange(len(wide.nodes))
        row[tabled], row[wide.nodes] = np.arange(len(tabled)), ~rows
        complexes, places = complexes_of(network), WIDTH * rank_in_row(wide.indptr)
        tables: TableArrays = general.arrays
        self.fields = Fields(
            row,
            *tables,
            general.terminal,
            complexes.indptr,
            complexes.members,
            model.is_spin,
            network.indices[wide.edges].astype(np.uint32),
        )
        self.wide = series_fields(model, wide, places.astype(np.uint32))
        self.series = series_at(model, temperature)
        self.scratch = series_scratch(model, wide, rows, temperature_tier(temperature), threads)
        self.flow, self.rounded_nodes = flow_of(network), general.rounded_nodes
        # A knockout can bring any field near the threshold.
        self.error_bound = general.error_bound if general.near_threshold is None else 1.0

        grid, degree = general.tables.grid, general.inputs.degree
        others = series_cells + _CELLS_PER_INPUT * (network.edges + network.nodes)
        self.cells = others + np.where(grid.is_hub, degree * grid.row / 2, grid.work).sum()
        self.is_worthwhile = bool(self.cells <= _MOST_OVER_TREES * (others + grid.work.sum()))
        self.widest = int(max(grid.row.max(initial=0), np.diff(wide.indptr).max(initial=0)))

    def rest_at(self, baseline: Baseline) -> None:
        flow, solver = self.flow, self.solver
        self.course = Course(
            np.array(baseline.probability),
            baseline.is_free,
            baseline.is_settled,
            flow.target_start,
            flow.targets,
            flow.order,
            flow.rank,
            # With no tolerance the steps are counted, so every node takes them all.
            flow.looping if solver.tolerance else len(flow.order),
            float(self.protocol.state),
            float(solver.tolerance),
            PASSED_ON * solver.tolerance,
            float(solver.damping),
            solver.max_iterations,
            float(self.protocol.cutoff),
            self.protocol.readout,
            np.zeros(1, bool),
        )
        updates = 1 + solver.max_iterations * self.course.iterated / len(flow.order)
        self.most_cells = updates * self.cells  # for one group, roughly
        self.work, self.found = self._work(), self._found()
        self.work.state.reshape(self.threads, -1, WIDTH)[:, : len(flow.order)] = (
            baseline.probability[:, None]
        )

    def _work(self) -> Work:
        nodes, widest = len(self.flow.order), self.widest
        _limits.require_memory(
            self.threads * (_BYTES_PER_NODE * nodes + 8 * WIDTH * widest),
            "This screen",
            "Use fewer threads.",
        )

        def rows(length: int, dtype: type) -> np.ndarray:
            """No two threads share a cache line."""
            return aligned_zeros(self.threads, (length // 64 + 1) * 64, dtype=dtype)

        return Work(
            state=rows(nodes * WIDTH, np.float64),
            table=rows((widest + 1) * WIDTH, np.float64),
            awake=rows(nodes, np.uint8),
            held=rows(nodes, np.uint8),
            touched=rows(nodes, np.uint8),
            awake_ranks=rows(nodes // 64, np.int64),
            touched_nodes=rows(nodes // 64, np.int64),
            listed_node=rows(nodes, np.uint32),
            listed_lanes=rows(nodes, np.uint8),
            listed_values=rows(nodes * WIDTH, np.float64),
            error_bound=rows(WIDTH, np.float64),
        )

    def _found(self) -> Found:
        """Room for every change, of which the system provides only what is used."""
        each = WIDTH * (len(self.flow.order) + 1)
        groups = max(min(_MOST_GROUPS_A_CALL, int(_CELLS_A_CALL / self.cells)), 4 * self.threads)
        return Found(
            iterations=np.zeros(groups * WIDTH, np.int64),
            residual=np.zeros(groups * WIDTH),
            rate=np.zeros(groups * WIDTH),
            effect=np.zeros(groups * WIDTH),
            readout_change=np.zeros(groups * WIDTH),
            error_bound=np.zeros(groups * WIDTH),
            start=np.zeros(groups * WIDTH, np.int64),
            stored=np.zeros(groups * WIDTH, np.int64),
            node=np.empty(groups * each, np.int32),
            change=np.empty(groups * each),
        )

    def relax(self, members: np.ndarray, on_progress: ProgressCallback) -> Relaxed:
        parts, size = [], len(self.found.stored)
        for first in range(0, len(members), size):
            parts.append(self._relax_batch(members[first : first + size]))
            done = min(first + size, len(members))
            on_progress("knockout", done, done / len(members))
        relaxed = joined(parts)
        tolerance, values = self.solver.tolerance, relaxed.values
        residual, rate = values["residual"], values.pop("rate")
        values["converged"] = (residual < tolerance) | (tolerance == 0)
        rate = np.where(residual < tolerance, np.where(residual == 0, 0, rate), np.nan)
        left = (1 - self.solver.damping) * residual * rate / (1 - rate)  # a geometric series
        values["distance_left"] = np.minimum(left, 1)
        values["error_bound"] = np.maximum(values["error_bound"], self.error_bound)
        values["rounded_nodes"] = np.full(len(members), self.rounded_nodes)
        return relaxed

    def _relax_batch(self, members: np.ndarray) -> Relaxed:
        """Knockouts that feed a loop wake the same nodes, so they go first and share groups."""
        by_rank = np.argsort(self.course.rank[members].min(axis=1), kind="stable")
        found, groups = self.found, -(-len(members) // WIDTH)
        split = Chunks.evenly(groups, CELL_TIME * self.most_cells, self.threads)
        split = split._replace(is_long=groups * self.most_cells > _CELLS_IN_A_SHORT_CALL)
        try:
            relax_knockouts(
                split,
                members[by_rank],
                self.fields,
                self.wide,
                self.series,
                self.scratch,
                self.course,
                self.work,
                found,
            )
        except BaseException:
            self.course.is_abandoned[0] = True
            raise
        lane = np.argsort(by_rank)
        names = "iterations", "residual", "rate", "effect", "readout_change", "error_bound"
        relaxed = Relaxed.unfilled({n: getattr(found, n)[lane] for n in names}, found.stored[lane])
        copy_rows(Rows(found.start[lane], relaxed.stored, found.node, found.change), relaxed.rows())
        return relaxed
