"""Solving a screen's baseline, and then the knockouts that start from it.

`KnockoutSolver` serves any method, by one whole solve for each knockout. `CavityKnockouts` serves
the uncorrected cavity method far faster, by preparing and calling knockout_kernel.py.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import WIDTH, rank_in_row, select_rows, starts_of
from ..._progress import ProgressCallback
from ...cavity.dispatch import CELL_TIME, UnbatchedInputs, choose_kernels, node_groups
from ...cavity.fourier import series_at, series_fields, series_scratch
from ...cavity.grid import temperature_tier
from ...cavity.update import GeneralTables
from ...jit.threads import Chunks
from ...methods.asynchronous import STRIDES
from ...methods.method import Case, CaseValues, Method
from ...model.model import Model, expand_schedule
from ...model.network import complexes_of
from ...problem import Problem
from ...results.variables import Variable
from ..topology import topology_of
from . import knockout_kernel as kernel
from .changes import KnockoutResults, SparseRows, combine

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
# The kernel has no convolution tree. Whole solves win once its tables cost this many times more.
_MOST_COST_OVER_TREES = 8


class KnockoutOptions(NamedTuple):
    """What a knockout does, and what is recorded of it."""

    state: float  # the probability at which its members are clamped
    cutoff: float  # smaller changes are not stored
    readout: np.ndarray  # each node's weight in the readout
    reported: Sequence[Variable]  # the numbers that the method reports about each solve


class KnockoutSolver:
    """Solves cases by one method, and the knockouts of the baseline that was set last.

    Attributes
    ----------
    case, baseline
        The case without a knockout, and its probabilities, from which every knockout starts.
    is_free
        Whether each node is free at the end of that case.
    is_settled
        Whether the baseline is a fixed point. Only then are the changes of a knockout confined to
        the nodes downstream of it.
    """

    def __init__(
        self, method: Method, problem: Problem, options: KnockoutOptions, threads: int
    ) -> None:
        self.method, self.problem, self.options, self.threads = method, problem, options, threads
        self.settings = problem.settings.solver
        self.topology = topology_of(problem.model.network)
        self.is_settled = False
        self._prepare()

    def _prepare(self) -> None:
        self.solver = self.method.prepare(self.problem, self.threads)

    def solve_case(self, case: Case, on_progress: ProgressCallback) -> CaseValues:
        """Solve one case as a whole."""
        return self.solver(case, on_progress)

    def _start_from(self, case: Case, baseline: np.ndarray) -> None:
        self.case, self.baseline = case, baseline
        self.is_free = self.problem.model.is_free.copy()
        self.is_free[case.final_clamps.nodes] = False

    def set_baseline(self, case: Case, baseline: np.ndarray, on_progress: ProgressCallback) -> int:
        """Start later knockouts from this answer to a case. Return how many of its nodes drift."""
        self._start_from(case, baseline)
        again = self.solve_case(case.resting_at(baseline), on_progress)
        tolerances = _SMALLEST_DRIFT
        if self.method.is_uncorrected_cavity:
            tolerances = _SMALLEST_CHANGE * again["iterations"]
        drift = max(tolerances * self.settings.tolerance, kernel.ROUNDING)
        drifting = np.count_nonzero(np.abs(again["probability"] - baseline) > drift)
        self.is_settled = bool(drifting == 0 and again["converged"] and again["residual"] <= drift)
        return max(int(drifting), again.get("cycle_nodes", 0))

    def knockout_case(self, members: np.ndarray, baseline: np.ndarray) -> Case:
        """Return the case that starts from `baseline`, with these nodes clamped too."""
        clamps = dict(zip(*self.case.final_clamps, strict=True))
        schedule = expand_schedule(clamps | dict.fromkeys(members, self.options.state), {})
        return Case(self.case.temperature, schedule[0].applied_to(baseline), schedule)

    def solve(self, members: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        """Solve the knockouts whose nodes are the rows of `members`."""
        return one_by_one(self._solve_one, members, on_progress)

    def _solve_one(self, members: np.ndarray, on_progress: ProgressCallback) -> CaseValues:
        solved = self.solve_case(self.knockout_case(members, self.baseline), on_progress)
        return self.values_of(members, solved, self.baseline, self.is_settled)

    def values_of(
        self, members: np.ndarray, solved: CaseValues, baseline: np.ndarray, is_settled: bool
    ) -> CaseValues:
        """Return the values and the changes of one knockout, given a whole solve of it."""
        change = solved["probability"] - baseline
        if is_settled:  # Elsewhere, the two solves differ only by where they stopped.
            change[~self.topology.downstream(members, self.is_free)] = 0
        size = np.abs(change)
        node = np.flatnonzero(size > self.options.cutoff).astype(np.int32)
        size[members] = 0
        values = {v.name: solved.get(v.name, v.fill) for v in self.options.reported}
        values["effect"] = size.sum()
        values["readout_change"] = (self.options.readout * change).sum()
        return values | {"size": len(node), "node": node, "change": change[node]}

    def are_additive(self, pairs: np.ndarray, on_progress: ProgressCallback) -> np.ndarray:
        """Return whether each double knockout is the sum of its two single ones.

        A node's probability depends on its ancestors alone. So, by any method, a pair is additive
        if it has no node downstream in common. The baseline must have settled, or the sum would
        count its drift twice.
        """
        is_additive = np.zeros(len(pairs), bool)
        for first in np.unique(pairs[:, 0]) if self.is_settled else ():
            is_changed = self.topology.downstream(np.array([first]), self.is_free) & self.is_free
            overlaps = self.topology.upstream(np.flatnonzero(is_changed), self.is_free)
            rows = pairs[:, 0] == first
            is_additive[rows] = ~overlaps[pairs[rows, 1]]
            on_progress("knockout", 0, 0)
        return is_additive


def one_by_one(
    solve_one: Callable[[np.ndarray, ProgressCallback], CaseValues],
    members: np.ndarray,
    on_progress: ProgressCallback,
) -> KnockoutResults:
    """Call `solve_one` on each row of `members`, and join what `values_of` returned for each."""
    found: list[CaseValues] = []

    def on_solve_progress(unit: str, count: int, fraction_done: float) -> None:
        on_progress("knockout", len(found), (len(found) + fraction_done) / len(members))

    for nodes in members:
        found.append(solve_one(nodes, on_solve_progress))
    values = {name: np.hstack([each[name] for each in found]) for name in found[0]}
    size, node, change = map(values.pop, ("size", "node", "change"))
    return KnockoutResults(values, SparseRows(starts_of(size)[:-1], size, node, change))


class CavityKnockouts(KnockoutSolver):
    """Solves knockouts by the kernel, at the cost of what they change, wherever it applies.

    A node takes the Fourier series if a solve would, and otherwise a table on a solve's grid.
    """

    def _prepare(self) -> None:
        tolerance = self.settings.tolerance
        finer = min(tolerance, max(_BASELINE_TOLERANCE * tolerance, kernel.ROUNDING))
        self.solver = self.method.prepare(self.problem.with_solver(tolerance=finer), self.threads)

    def solve_case(self, case: Case, on_progress: ProgressCallback) -> CaseValues:
        """Solve one case to the finer tolerance, but judge its convergence by the user's."""
        values = usual = self.solver(case, on_progress)
        if values["residual"] < self.settings.tolerance:
            if not values["converged"]:  # A small residual may also be the beginning of a growth.
                usual = self.method.prepare(self.problem, self.threads)(case, on_progress)
            for name in ("converged", "cycle_period", "cycle_nodes"):
                values[name] = usual.get(name, 0)
        return values

    def set_baseline(self, case: Case, baseline: np.ndarray, on_progress: ProgressCallback) -> int:
        drifting = super().set_baseline(case, baseline, on_progress)
        model, settings = self.problem.model, self.settings
        # Damping can stand in for asynchronous updates only on the way to a fixed point, and only
        # if no node is faster than another, which can decide where a switch falls.
        is_uniform = np.ptp(model.update_probability) == 0 and settings.tolerance > 0
        self.uses_kernel = (model.is_synchronous or is_uniform) and self._prepare_tables()
        if self.uses_kernel:
            self._prepare_iteration()
        return drifting

    def _prepare_tables(self) -> bool:
        """Make the kernel's arguments for evaluating F, and return whether it is worth using."""
        model, network = self.problem.model, self.problem.model.network
        temperature, threads = self.case.temperature, self.threads
        by_series, series_cells, exact_row = _series_nodes(model, temperature)
        order, rank, complexes = self.topology.order, self.topology.rank, complexes_of(network)
        position = np.append(rank, network.nodes + np.arange(len(complexes))).astype(np.uint32)
        by_table = np.delete(order, rank[by_series.nodes])
        general = GeneralTables(model, by_table, threads, position, exact_row)
        general.set_temperature(temperature)
        series_rows = np.arange(len(by_series.nodes))
        row = np.empty(network.nodes, np.intp)
        row[rank[by_table]] = np.arange(len(by_table))
        row[rank[by_series.nodes]] = ~series_rows
        members, inputs = position[complexes.members], position[network.indices[by_series.edges]]
        terminal, places = general.terminal, WIDTH * rank_in_row(by_series.indptr)
        self.update_arguments = (
            kernel.NodeTables(row, terminal, complexes.indptr, members, model.is_spin, inputs),
            general.arrays,
            series_fields(model, by_series, places.astype(np.uint32)),
            series_at(model, temperature),
            series_scratch(model, by_series, series_rows, temperature_tier(temperature), threads),
        )
        self.rounded_nodes = general.rounded_nodes
        # A knockout can bring any field near the threshold.
        self.error_bound = general.error_bound if general.near_threshold is None else 1.0

        # These are the costs of updating every node once, in table cells, here and in a solve.
        grid, degree = general.tables.grid, general.inputs.degree
        others = series_cells + _CELLS_PER_INPUT * (network.edges + network.nodes)
        self.cells = others + np.where(grid.is_hub, degree * grid.row / 2, grid.work).sum()
        self.widest = int(max(grid.row.max(initial=0), np.diff(by_series.indptr).max(initial=0)))
        return bool(self.cells <= _MOST_COST_OVER_TREES * (others + grid.work.sum()))

    def _prepare_iteration(self) -> None:
        """Make the kernel's other arguments, and allocate its arrays."""
        topology, settings, nodes = self.topology, self.settings, len(self.baseline)
        stride = max(self.problem.model.least_update_probability, STRIDES[0])
        target_start, edges = select_rows(topology.target_start, topology.order)
        self.setup = kernel.IterationSetup(
            baseline=self.baseline[topology.order],
            is_free=self.is_free[topology.order],
            is_settled=self.is_settled,
            target_start=target_start,
            targets=topology.rank[topology.targets[edges]],
            order=topology.order,
            rank=topology.rank,
            # With no tolerance the number of updates is fixed, so every node takes them all.
            iterated=topology.feeding_a_loop if settings.tolerance else nodes,
            knockout_state=float(self.options.state),
            tolerance=float(settings.tolerance),
            smallest_change=_SMALLEST_CHANGE * settings.tolerance,
            step=stride * (1.0 - settings.damping),
            max_iterations=settings.max_iterations,
            cutoff=float(self.options.cutoff),
            readout=self.options.readout,
            is_cancelled=np.zeros(1, bool),
        )
        self.workspace = kernel.Workspace.allocate(self.setup.baseline, self.widest, self.threads)
        groups = max(min(_GROUPS_PER_CALL, int(_CELLS_PER_CALL / self.cells)), 4 * self.threads)
        # There is room for every node to change. The system provides only the pages in use.
        self.output = SparseRows.allocate(np.full(groups * WIDTH, nodes + 1))

    def solve(self, members: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        if not self.uses_kernel:
            return super().solve(members, on_progress)
        # Knockouts that feed a loop change much the same nodes, so they should share groups.
        ranks = self.topology.rank[members]
        by_rank = np.argsort(ranks.min(axis=1), kind="stable")
        parts: list[KnockoutResults] = []
        per_call = len(self.output.size)
        for first in range(0, len(members), per_call):
            if parts:  # The next call will overwrite the last one's output.
                parts[-1] = combine(parts[-1:], np.arange(per_call))
            parts.append(self._call_kernel(ranks[by_rank[first : first + per_call]]))
            done = min(first + per_call, len(members))
            on_progress("knockout", done, done / len(members))
        results = combine(parts, by_rank)

        values = results.values
        residual, rate = values["residual"], values.pop("rate")
        rate = np.where(values["converged"], np.where(residual == 0, 0, rate), np.nan)
        left = self.setup.step * residual * rate / (1 - rate)  # a geometric series
        values["distance_left"] = np.minimum(left, 1)
        values["converged"] |= self.settings.tolerance == 0
        values["error_bound"] = np.maximum(values["error_bound"], self.error_bound)
        values["rounded_nodes"] = np.full(len(members), self.rounded_nodes)
        for variable in self.options.reported:
            values.setdefault(variable.name, np.full(len(members), variable.fill, variable.dtype))
        return results

    def _call_kernel(self, members: np.ndarray) -> KnockoutResults:
        """Solve knockouts whose members are given by rank. The changes are a view of `output`."""
        setup, groups = self.setup, -(-len(members) // WIDTH)
        most_cells = (1 + setup.max_iterations * setup.iterated / len(setup.order)) * self.cells
        chunks = Chunks.evenly(groups, CELL_TIME * most_cells, self.threads)
        records = np.zeros(len(members), kernel.RECORD)
        arguments = *self.update_arguments, setup, self.workspace, records, self.output
        try:
            kernel.iterate_knockouts(chunks, members, *arguments)
        except BaseException:
            setup.is_cancelled[0] = True
            raise
        values = {name: records[name] for name in kernel.RECORD.names or ()}
        return KnockoutResults(values, self.output.take(np.arange(len(members))))


def _series_nodes(model: Model, temperature: float) -> tuple[UnbatchedInputs, float, int]:
    """Return the nodes that a solve gives to the series, their cost in cells, and `exact_row`."""
    unbatched = node_groups(model).unbatched
    if not unbatched:
        return UnbatchedInputs.of(model.network, np.zeros(0, np.intp)), 0.0, 0
    choice = choose_kernels(model, unbatched, temperature)
    by_series = UnbatchedInputs.of(model.network, unbatched.nodes[choice.by_series])
    return by_series, choice.series_time.sum() / CELL_TIME, choice.exact_row
