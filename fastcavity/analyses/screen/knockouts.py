"""Solving a screen's baseline, and then the knockouts that start from it.

`KnockoutSolver` serves any method, by one whole solve for each knockout. For the uncorrected cavity
method it passes the work to `IncrementalSolver`, which prepares and calls knockout_kernel.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import _limits
from ..._arrays import WIDTH, rank_in_row
from ..._progress import ProgressCallback
from ...cavity.dispatch import CELL_TIME, UnbatchedInputs, choose_kernels, node_groups
from ...cavity.fourier import series_at, series_fields, series_scratch
from ...cavity.grid import temperature_tier
from ...cavity.update import GeneralTables
from ...jit.threads import Chunks
from ...methods.asynchronous import STRIDES
from ...methods.method import Case, CaseValues, Method
from ...model.model import Clamps, Model, expand_schedule
from ...model.network import complexes_of
from ...problem import Problem
from ...results.variables import Variable
from .changes import KnockoutResults, SolveKnockouts, SparseRows, concatenate, copy_rows
from .knockout_kernel import (
    ROUNDING,
    IterationSetup,
    KernelOutput,
    NodeTables,
    Workspace,
    iterate_knockouts,
)
from .topology import topology_of

# These three are multiples of the tolerance. The kernel ignores a change under the first. So its
# baseline is solved to the second, or the baseline's own drift would spread through the network.
# Another method's state holds more than P, so a second solve starts afresh and stops at a slightly
# different place. There, only a change over the third is a drift.
_SMALLEST_CHANGE = 1e-2
_BASELINE_TOLERANCE = _SMALLEST_CHANGE / 10
_SMALLEST_DRIFT = 100

# These limit one call of the kernel, and so its output's memory and the wait for progress.
_GROUPS_PER_CALL = 32
_CELLS_PER_CALL = 1e7  # in one update of each group

_CELLS_PER_INPUT = 20  # the cost of fetching an input, in table cells
_CELLS_IN_A_SHORT_CALL = 1e9
_WORKSPACE_BYTES_PER_NODE = 140
# The kernel has no convolution tree. Whole solves win once its tables cost this many times more.
_MOST_COST_OVER_TREES = 8


class KnockoutOptions(NamedTuple):
    """What a knockout does, and what is recorded of it."""

    state: float  # the probability at which its members are clamped
    cutoff: float  # smaller changes are not stored
    readout: np.ndarray  # each node's weight in the readout
    reported: Sequence[Variable]  # the numbers that the method reports about each solve

    def results_of(
        self, members: np.ndarray, solved: CaseValues, change: np.ndarray
    ) -> KnockoutResults:
        """Return the results of one knockout, given the method's values and every node's change."""
        size = np.abs(change)
        node = np.flatnonzero(size > self.cutoff).astype(np.int32)
        size[members] = 0
        values: dict[str, np.ndarray] = {
            v.name: np.array([solved.get(v.name, v.fill)], v.dtype) for v in self.reported
        }
        values["effect"] = size.sum(keepdims=True)
        values["readout_change"] = (self.readout * change).sum(keepdims=True)
        return KnockoutResults(values, np.array([len(node)]), node, change[node])


class Baseline(NamedTuple):
    """The solution without a knockout, from which every knockout starts."""

    temperature: float
    probability: np.ndarray
    clamps: Clamps  # those of its condition and of the end of its schedule
    is_free: np.ndarray  # by node
    is_settled: bool  # if so, only the nodes downstream of a knockout can change

    @classmethod
    def of(cls, model: Model, case: Case, probability: np.ndarray, is_settled: bool) -> "Baseline":
        """Return the baseline that a case ended in."""
        is_free = model.is_free.copy()
        is_free[case.final_clamps.nodes] = False
        return cls(case.temperature, probability, case.final_clamps, is_free, is_settled)

    def with_knockout(self, members: np.ndarray, state: float) -> Case:
        """Return the case that starts here, with these nodes also clamped at `state`."""
        clamps = dict(zip(*self.clamps, strict=True)) | dict.fromkeys(members, state)
        clamp_schedule = expand_schedule(clamps, {})
        start = clamp_schedule[0].applied_to(self.probability)
        return Case(self.temperature, start, clamp_schedule)


class KnockoutSolver:
    """Solves baselines by one method, and the knockouts of the baseline that was set last."""

    def __init__(
        self, method: Method, problem: Problem, options: KnockoutOptions, threads: int
    ) -> None:
        self.problem = problem
        self.options = options
        self.threads = threads
        self.is_uncorrected_cavity = method.is_uncorrected_cavity
        self.topology = topology_of(problem.model.network)
        self.tolerance = problem.settings.solver.tolerance
        if self.is_uncorrected_cavity:
            finer = min(self.tolerance, max(_BASELINE_TOLERANCE * self.tolerance, ROUNDING))
            problem = problem.with_solver(tolerance=finer)
        self.solver = method.prepare(problem, threads)

    def solve_case(self, case: Case, on_progress: ProgressCallback) -> CaseValues:
        """Solve one case. It has converged if it meets the user's tolerance, not the finer one."""
        values = self.solver(case, on_progress)
        if self.is_uncorrected_cavity and values["residual"] < self.tolerance:
            values.update(converged=True, cycle_period=0, cycle_nodes=0)
        return values

    def set_baseline(
        self, case: Case, probability: np.ndarray, on_progress: ProgressCallback
    ) -> int:
        """Start later knockouts from this answer to a case. Return how many of its nodes drift."""
        again = self.solve_case(case.resting_at(probability), on_progress)
        ignored = _SMALLEST_CHANGE * again["iterations"]
        tolerances = ignored if self.is_uncorrected_cavity else _SMALLEST_DRIFT
        drift = max(tolerances * self.tolerance, ROUNDING)
        drifting = np.count_nonzero(np.abs(again["probability"] - probability) > drift)
        is_settled = bool(drifting == 0 and again["converged"] and again["residual"] <= drift)
        self.baseline = Baseline.of(self.problem.model, case, probability, is_settled)

        self.incremental = None
        synchronous = _as_synchronous(self.problem)
        if self.is_uncorrected_cavity and synchronous:
            incremental = IncrementalSolver(synchronous, case.temperature, self.threads)
            if incremental.is_worthwhile:
                incremental.set_baseline(self.baseline, self.options)
                self.incremental = incremental
        return max(int(drifting), again.get("cycle_nodes", 0))

    def solve(self, members: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        """Solve the knockouts whose nodes are the rows of `members`."""
        if self.incremental:
            return self.incremental.solve(members, on_progress)
        return one_by_one(self._solve_one, members, on_progress)

    def _solve_one(self, members: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        case = self.baseline.with_knockout(members, self.options.state)
        return self.results_of(members, self.solve_case(case, on_progress), self.baseline)

    def results_of(
        self, members: np.ndarray, solved: CaseValues, baseline: Baseline
    ) -> KnockoutResults:
        """Return the results of one knockout from a whole solve of it."""
        change = solved["probability"] - baseline.probability
        if baseline.is_settled:  # elsewhere, the two solves differ only by where they stopped
            change[~self.topology.downstream(members, baseline.is_free)] = 0
        return self.options.results_of(members, solved, change)


def one_by_one(
    solve_one: SolveKnockouts, members: np.ndarray, on_progress: ProgressCallback
) -> KnockoutResults:
    """Call `solve_one` on each row of `members`, and report the progress of them all."""
    parts: list[KnockoutResults] = []

    def on_solve_progress(unit: str, count: int, fraction_done: float) -> None:
        on_progress("knockout", len(parts), (len(parts) + fraction_done) / len(members))

    for nodes in members:
        parts.append(solve_one(nodes, on_solve_progress))
    return concatenate(parts)


def _as_synchronous(problem: Problem) -> Problem | None:
    """Return the problem with damping in place of asynchronous updates, if that is the same.

    It is not if some nodes are faster than others, which can decide where a switch falls.
    """
    model, solver = problem.model, problem.settings.solver
    if model.is_synchronous:
        return problem
    if np.ptp(model.update_probability) or solver.tolerance == 0:
        return None
    stride = max(model.least_update_probability, STRIDES[0])
    return problem.with_solver(damping=1 - stride * (1 - solver.damping))


class IncrementalSolver:
    """Solves the knockouts at one temperature by the kernel, at the cost of what they change.

    A node takes the Fourier series if a solve would, and otherwise a table on a solve's grid.
    """

    def __init__(self, problem: Problem, temperature: float, threads: int) -> None:
        model, network = problem.model, problem.model.network
        self.settings = problem.settings.solver
        self.threads = threads
        self.topology = topology_of(network)

        by_series, series_cells, exact_row = _series_nodes(model, temperature)
        by_table = np.delete(np.arange(network.nodes), by_series.nodes)
        general = GeneralTables(model, by_table, threads, exact_row=exact_row)
        general.set_temperature(temperature)
        series_rows = np.arange(len(by_series.nodes))
        row = np.empty(network.nodes, np.intp)
        row[by_table] = np.arange(len(by_table))
        row[by_series.nodes] = ~series_rows
        complexes = complexes_of(network)
        tables = NodeTables(  # type: ignore[call-arg]
            row,
            *general.arrays,
            general.terminal,
            complexes.indptr,
            complexes.members,
            model.is_spin,
            network.indices[by_series.edges].astype(np.uint32),
        )
        places = WIDTH * rank_in_row(by_series.indptr)
        self.update_arguments = (
            tables,
            series_fields(model, by_series, places.astype(np.uint32)),
            series_at(model, temperature),
            series_scratch(model, by_series, series_rows, temperature_tier(temperature), threads),
        )
        self.rounded_nodes = general.rounded_nodes
        # A knockout can bring any field near the threshold.
        self.error_bound = general.error_bound if general.near_threshold is None else 1.0

        # The cost of updating every node once, in table cells, here and in a solve.
        grid, degree = general.tables.grid, general.inputs.degree
        others = series_cells + _CELLS_PER_INPUT * (network.edges + network.nodes)
        self.cells = others + np.where(grid.is_hub, degree * grid.row / 2, grid.work).sum()
        self.is_worthwhile = bool(self.cells <= _MOST_COST_OVER_TREES * (others + grid.work.sum()))
        self.widest = int(max(grid.row.max(initial=0), np.diff(by_series.indptr).max(initial=0)))

    def set_baseline(self, baseline: Baseline, options: KnockoutOptions) -> None:
        """Start later knockouts from this baseline, and allocate the kernel's arrays."""
        topology, settings = self.topology, self.settings
        nodes = len(topology.order)
        self.reported = options.reported
        # With no tolerance the number of updates is fixed, so every node takes them all.
        iterated = topology.feeding_a_loop if settings.tolerance else nodes
        self.setup = IterationSetup(
            baseline=np.array(baseline.probability),
            is_free=baseline.is_free,
            is_settled=baseline.is_settled,
            target_start=topology.target_start,
            targets=topology.targets,
            order=topology.order,
            rank=topology.rank,
            iterated=iterated,
            knockout_state=float(options.state),
            tolerance=float(settings.tolerance),
            smallest_change=_SMALLEST_CHANGE * settings.tolerance,
            damping=float(settings.damping),
            max_iterations=settings.max_iterations,
            cutoff=float(options.cutoff),
            readout=options.readout,
            is_cancelled=np.zeros(1, bool),
        )
        self.most_cells_per_group = (1 + settings.max_iterations * iterated / nodes) * self.cells
        size = self.threads * (_WORKSPACE_BYTES_PER_NODE * nodes + 8 * WIDTH * self.widest)
        _limits.require_memory(size, "This screen", "Use fewer threads.")
        self.workspace = Workspace.allocate(baseline.probability, self.widest, self.threads)
        groups = max(min(_GROUPS_PER_CALL, int(_CELLS_PER_CALL / self.cells)), 4 * self.threads)
        self.output = KernelOutput.allocate(groups * WIDTH, nodes)

    def solve(self, members: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        """Solve the knockouts whose nodes are the rows of `members`."""
        parts, per_call = [], len(self.output.counts)
        for first in range(0, len(members), per_call):
            parts.append(self._call_kernel(members[first : first + per_call]))
            done = min(first + per_call, len(members))
            on_progress("knockout", done, done / len(members))
        results = concatenate(parts)

        values = results.values
        residual, rate = values["residual"], values.pop("rate")
        rate = np.where(values["converged"], np.where(residual == 0, 0, rate), np.nan)
        left = (1 - self.settings.damping) * residual * rate / (1 - rate)  # a geometric series
        values["distance_left"] = np.minimum(left, 1)
        values["converged"] |= self.settings.tolerance == 0
        values["error_bound"] = np.maximum(values["error_bound"], self.error_bound)
        values["rounded_nodes"] = np.full(len(members), self.rounded_nodes)
        for variable in self.reported:
            values.setdefault(variable.name, np.full(len(members), variable.fill, variable.dtype))
        return results

    def _call_kernel(self, members: np.ndarray) -> KnockoutResults:
        # Knockouts that feed a loop change much the same nodes, so they should share groups.
        by_rank = np.argsort(self.setup.rank[members].min(axis=1), kind="stable")
        groups, output = -(-len(members) // WIDTH), self.output
        chunks = Chunks.evenly(groups, CELL_TIME * self.most_cells_per_group, self.threads)
        is_long = groups * self.most_cells_per_group > _CELLS_IN_A_SHORT_CALL
        arguments = *self.update_arguments, self.setup, self.workspace, output
        try:
            iterate_knockouts(chunks._replace(is_long=is_long), members[by_rank], *arguments)
        except BaseException:
            self.setup.is_cancelled[0] = True
            raise
        place = np.argsort(by_rank)
        names = set(output._fields) - {"start", "counts", "node", "change"}
        values = {name: getattr(output, name)[place] for name in names}
        results = KnockoutResults.allocate(values, output.counts[place])
        found = SparseRows(output.start[place], results.counts, output.node, output.change)
        copy_rows(found, results.rows())
        return results


def _series_nodes(model: Model, temperature: float) -> tuple[UnbatchedInputs, float, int]:
    """Return the nodes that a solve gives to the series, their cost in cells, and `exact_row`."""
    unbatched = node_groups(model).unbatched
    if not unbatched:
        return UnbatchedInputs.of(model.network, np.zeros(0, np.intp)), 0.0, 0
    choice = choose_kernels(model, unbatched, temperature)
    by_series = UnbatchedInputs.of(model.network, unbatched.nodes[choice.by_series])
    return by_series, choice.series_time.sum() / CELL_TIME, choice.exact_row
