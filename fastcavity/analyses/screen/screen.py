"""The knockout screen, which clamps each node or pair of nodes in turn and records what changes.

Each case has one task that solves its baseline, followed by tasks that each solve a block of
knockouts from that baseline. Knockouts are numbered with the single ones first, and then the pairs
in the order (0, 1), (0, 2), ..., (1, 2), ...

The rest of this folder imports Numba, so only the worker may import it.
"""

import math
import zlib
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated

import numpy as np
from msgspec import Meta, Struct

from ... import _limits
from ..._arrays import starts_of
from ..._errors import InputError, counted, some_of
from ..._progress import ProgressCallback, heartbeat_only
from ...cavity.dispatch import BYTES_PER_TABLED_EDGE
from ...config.settings import keys_of
from ...config.values import Probability
from ...methods.check.check import Check
from ...methods.method import CaseValues, CaseWarning, Method, RunValues
from ...methods.plain import CAVITY
from ...model.network import labels_of
from ...problem import Problem
from ...results.variables import EACH_T, METHOD_VARIABLES, SCREEN_VARIABLES, Finding
from ..analysis import Analysis, Outcome, Task, Worker, case_of, case_tasks, chosen_nodes

if TYPE_CHECKING:
    from .changes import KnockoutResults

DEFAULT_CUTOFF = 1e-4

# A case has about _BLOCKS_PER_CASE blocks, unless they would then be too small or too large, or
# take over a minute each. These numbers decide the tasks, so checkpoints depend on them.
_BLOCKS_PER_CASE = 64
_SMALLEST_BLOCK = 256
_LARGEST_BLOCK = 2048
_WORK_PER_MINUTE = 2e11  # in table cells, or in the bytes that a method keeps
_WORK_PER_EDGE = 30
_USUAL_UPDATES = 30

_BYTES_PER_NODE = 300
_BYTES_PER_LABEL = 250
_BYTES_PER_TASK = 800

# These values of a knockout have variables named `knockout_...`. The other numbers that a method
# reports share `knockout_diagnostics`.
_PREFIXED = {"iterations", "residual", "converged", "checked_error", "failed_check", "method_used"}
_MOST_NAMED = 5  # knockouts in a warning


class ScreenOptions(Struct):
    """The arguments of a screen that are not config keys."""

    nodes: object = None  # by default, every node that has targets
    state: Probability = 0.0
    cutoff: Probability = DEFAULT_CUTOFF
    order: Annotated[int, Meta(ge=1, le=2)] = 1
    readout: object = None


class Screen(Analysis):
    """Knocks out each of `nodes`, and at order 2 each pair of them too."""

    name = "screen"
    keys = (*keys_of("model"), *keys_of("solver"), "conditions")
    variables = SCREEN_VARIABLES
    file_tag = ".screen"
    options_type = ScreenOptions
    start_variable = "baseline"
    progress_unit = "knockouts"

    def __init__(self, problem: Problem, method: Method, options: ScreenOptions) -> None:
        super().__init__(problem, method, options)
        if problem.settings.output.trajectory:
            raise InputError("a screen would ignore this key. Remove it.", "output.trajectory")
        network = problem.model.network
        labels = labels_of(network)
        self.nodes = np.flatnonzero(network.out_degree)
        if options.nodes is not None:
            self.nodes = chosen_nodes(network, options.nodes, "nodes")
        self.options = options
        self.order = self.format_version = options.order
        self.cases = len(problem.temperatures) * (len(problem.conditions) or 1)
        self.singles = len(self.nodes)
        self.count = self.singles + (math.comb(self.singles, 2) if self.order == 2 else 0)
        # What the method reports about a case in one number, it reports about each knockout too.
        self.reported = [v for v in (*METHOD_VARIABLES, *method.variables) if v.axes == EACH_T]
        self.diagnostics = [v.name for v in self.reported if v.name not in _PREFIXED]
        self.fixed["diagnostic"] = np.array(self.diagnostics, object)

        self.readout_weights = np.zeros(network.nodes)
        if options.readout is None:
            self.omitted |= {"readout", "readout_change", "readout_standard_error", "interaction"}
        else:
            readout = chosen_nodes(network, options.readout, "readout")
            self.readout_weights[readout] = 1 / len(readout)
            self.fixed["readout"] = labels[readout]
        if self.order == 1:
            self.omitted.add("interaction")
        if method.name != "simulation":
            self.omitted |= {"readout_standard_error", "change_standard_error"}
        if method.name != "auto":
            self.omitted.add("knockout_method_used")

        per_case = 16 * (len(self.diagnostics) + 9) + _BYTES_PER_TASK / self._block_size
        size = self.count * (_BYTES_PER_LABEL + self.cases * per_case)
        remedy = "Screen fewer nodes, temperatures or conditions."
        # This comes before the labels of the knockouts take any memory.
        _limits.require_memory(size, f"A screen of {counted(self.count, 'knockout')}", remedy)
        self.memory += size
        self.memory += BYTES_PER_TABLED_EDGE * network.edges + _BYTES_PER_NODE * network.nodes
        self.fixed["knockout"], self.fixed["knockout_members"] = self._labels_and_members(labels)
        self.axis_sizes["knockout"] = self.count
        self.axis_sizes["knockout_boundary"] = self.count + 1
        self.axis_sizes["diagnostic"] = len(self.diagnostics)
        self.fingerprint["screen"] = {
            "state": options.state,
            "cutoff": options.cutoff,
            "order": options.order,
            "readout": self.fixed["readout"].tolist() if "readout" in self.fixed else None,
            "nodes": f"{self.singles} with checksum {zlib.crc32(self.nodes.data):08x}",
        }

    def _labels_and_members(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.order == 1:
            return labels[self.nodes], self.nodes[:, None]
        pairs = self.pairs(self.singles, self.count)
        single_labels = np.array([str(label) for label in labels[self.nodes]], object)
        pair_labels = (single_labels + " + ")[pairs[:, 0]] + single_labels[pairs[:, 1]]
        single_members = np.column_stack([self.nodes, np.full(self.singles, -1)])
        members = np.vstack([single_members, self.nodes[pairs]])
        return np.concatenate([single_labels, pair_labels]), members

    def pairs(self, start: int, stop: int) -> np.ndarray:
        """Return the two positions in `nodes` of each double knockout in a range of numbers."""
        numbers = np.arange(start, stop)
        first_pair_of = self.singles + starts_of(np.arange(self.singles)[::-1])
        first = np.searchsorted(first_pair_of, numbers, side="right") - 1
        return np.column_stack([first, first + 1 + numbers - first_pair_of[first]])

    def members(self, block: slice) -> np.ndarray:
        """Return the nodes that a block clamps, with a row for each of its knockouts."""
        if block.start < self.singles:
            return self.nodes[block, None]
        return self.nodes[self.pairs(block.start, block.stop)]

    @cached_property
    def _block_size(self) -> int:
        edges = self.problem.model.network.edges
        work_per_update = self.estimate.work + self.estimate.memory + _WORK_PER_EDGE * edges
        updates = np.clip(_USUAL_UPDATES, self.steps.start, self.steps.stop - 1)
        wanted = np.clip(self.count // _BLOCKS_PER_CASE, _SMALLEST_BLOCK, _LARGEST_BLOCK)
        return max(1, int(min(wanted, _WORK_PER_MINUTE / (work_per_update * updates))))

    def blocks(self, start: int, stop: int) -> list[slice]:
        """Divide a range of knockouts into blocks of nearly equal size."""
        blocks = math.ceil((stop - start) / self._block_size)
        ends = np.linspace(start, stop, blocks + 1, dtype=int).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    def tasks(self) -> list[Task]:
        """Put a case's blocks right after its baseline, so that one process sets it up once."""
        blocks = self.blocks(0, self.singles) + self.blocks(self.singles, self.count)
        tasks: list[Task] = []
        for case in case_tasks(self.problem):
            baseline = len(tasks)
            warm_start = None if case.depends_on is None else case.depends_on * (1 + len(blocks))
            tasks.append(Task(case.index, depends_on=warm_start, progress_weight=0))
            for block in blocks:
                boundaries = slice(block.start + 1, block.stop + 1)
                index = case.index | {"knockout": block, "knockout_boundary": boundaries}
                tasks.append(Task(index, baseline, progress_weight=block.stop - block.start))
        return tasks

    def worker(self, threads: int) -> Worker:
        return _ScreenWorker(self, threads)

    def expected_bytes(self, task: Task, values: CaseValues) -> float:
        """Assume that a pair changes as many nodes as a single knockout does, which errs low."""
        if "knockout" not in task.index or task.index["knockout"].start >= self.singles:
            return 0
        pairs_per_single = (self.count - self.singles) / self.singles
        by_entry = [name for name in values if self.task_variables[name].axes == ("entry",)]
        return pairs_per_single * sum(values[name].nbytes for name in by_entry)

    def finish(self, outcome: Outcome) -> None:
        variables = outcome.variables
        counts = variables["change_indptr"]
        variables["change_indptr"] = counts.cumsum().reshape(counts.shape)
        if "interaction" in variables:
            change = variables["readout_change"]
            of_singles = change[..., self.pairs(self.singles, self.count)].sum(axis=-1)
            variables["interaction"][..., self.singles :] = change[..., self.singles :] - of_singles
        super().finish(outcome)
        outcome.warn(self._convergence_warnings(variables))
        outcome.warn(self._check_warnings(variables))
        outcome.warn(self._method_warnings_under_knockouts(variables))
        # This comes last, because the warnings above tell the baseline's bound from the knockouts'.
        bounds = variables["knockout_diagnostics"][..., self.diagnostics.index("error_bound")]
        variables["error_bound"] = np.maximum(variables["error_bound"], bounds.max(axis=-1))

    def _convergence_warnings(self, variables: RunValues) -> Iterator[CaseWarning]:
        drifting = variables["drifting_nodes"]
        yield CaseWarning(
            (drifting > 0) & (not self.method.may_simulate),
            f"up to {counted(drifting.max(), 'node')} had not settled in the baseline, and that "
            "drift is part of each knockout's changes and effect. Raise solver.max_iterations.",
        )
        remedy = "Raise solver.max_iterations, or set solver.damping."
        if self.method.name == "simulation":
            remedy = "Raise simulation.steps."
        unconverged = np.count_nonzero(~variables["knockout_converged"], axis=-1)
        yield CaseWarning(
            unconverged > 0,
            f"up to {counted(unconverged.max(), 'knockout')} did not converge; "
            f"`knockout_converged` says which. {remedy}",
        )

    def _check_warnings(self, variables: RunValues) -> Iterator[CaseWarning]:
        has_failed = variables["knockout_failed_check"]
        if not has_failed.any():
            return
        errors = np.where(has_failed, np.nan_to_num(variables["knockout_checked_error"]), -1)
        worst = errors.reshape(-1, self.count).max(axis=0)
        failed = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst >= 0)]
        remedy = "Use solver.method: auto, which solves them again."
        if self.method.name == "auto":
            remedy = "The dynamics may stay in more than one state."
        yield CaseWarning(
            np.count_nonzero(has_failed, axis=-1) > 0,
            f"the check finds the changes of {self._listing(failed)} off by up to "
            f"{worst.max():.2g}. `knockout_failed_check` says which. {remedy}",
        )

    def _listing(self, knockouts: np.ndarray) -> str:
        """Return the number of these knockouts and the first few names, for a warning."""
        labels = self.fixed["knockout"][knockouts[:_MOST_NAMED]].tolist()
        return f"{counted(len(knockouts), 'knockout')} ({some_of(labels)})"

    def _method_warnings_under_knockouts(self, variables: RunValues) -> Iterator[CaseWarning]:
        """Let the method judge each knockout as a case. Skip what it says of the baseline too."""
        by_knockout = {
            name: np.broadcast_to(values[..., None], variables["effect"].shape)
            for name, values in variables.items()
            if values.shape == variables["converged"].shape
        }
        for column, name in enumerate(self.diagnostics):
            diagnostic = variables["knockout_diagnostics"][..., column]
            by_knockout[name] = diagnostic.astype(variables[name].dtype)
        if self.method.name == "auto":
            is_unchecked = np.isnan(variables["knockout_checked_error"])
            finding = np.where(is_unchecked, Finding.UNCHECKED, Finding.NO_LARGE_ERROR)
            by_knockout["check_finding"] = finding
            by_knockout["method_used"] = variables["knockout_method_used"]
        of_baseline = {w.text: w.where for w in self.method.warnings_after(self.problem, variables)}
        for warning in self.method.warnings_after(self.problem, by_knockout):
            where = warning.where
            if warning.text in of_baseline:
                where = where & ~of_baseline[warning.text][..., None]
            names = self._listing(np.flatnonzero(where.reshape(-1, self.count).any(axis=0)))
            yield CaseWarning(np.count_nonzero(where, axis=-1) > 0, f"with {names}, {warning.text}")


class _ScreenWorker:
    """Computes a screen's tasks. It remembers the last baseline, which the next block may share."""

    def __init__(self, screen: Screen, threads: int) -> None:
        from .knockout_check import CheckedKnockouts
        from .knockouts import CavityKnockouts, KnockoutOptions, KnockoutSolver
        from .simulated_knockouts import SimulatedKnockouts

        problem, method = screen.problem, screen.method
        self.screen = screen
        self.check = Check(problem, method, threads)
        self.current_case: tuple[int, int] | None = None  # its condition and its temperature
        state, cutoff = screen.options.state, screen.options.cutoff
        options = KnockoutOptions(state, cutoff, screen.readout_weights, screen.reported)
        first_method = CAVITY if method.name == "auto" else method
        solver_type = CavityKnockouts if first_method.is_uncorrected_cavity else KnockoutSolver
        if method.name == "simulation":
            solver_type = SimulatedKnockouts
        self.unchecked = solver_type(first_method, problem, options, threads)
        self.solver: KnockoutSolver | CheckedKnockouts = self.unchecked
        if method.name == "auto" or (problem.settings.solver.check and not method.is_exact):
            counts = screen.cases * screen.singles, screen.cases * (screen.count - screen.singles)
            self.solver = CheckedKnockouts(self.unchecked, method, counts)

    def __call__(
        self, task: Task, start: np.ndarray | None, on_progress: ProgressCallback
    ) -> CaseValues:
        case = task.index["condition"], task.index["temperature"]
        earlier_case, self.current_case = self.current_case, None  # in case this task fails
        if "knockout" in task.index:
            assert start is not None
            if earlier_case != case:
                self._set_baseline(task, start, heartbeat_only(on_progress))
            values = self._variables_of(self._solve_block(task.index["knockout"], on_progress))
        else:
            values = self._solve_baseline(task, start, on_progress)
        self.current_case = case
        return values

    def _solve_baseline(
        self, task: Task, start: np.ndarray | None, on_progress: ProgressCallback
    ) -> CaseValues:
        case = case_of(self.screen.problem, task, start)
        values = self.solver.solve_case(case, on_progress)
        values |= self.check(task.index, case, values, on_progress)
        baseline = values.pop("probability")
        drifting = self._set_baseline(task, baseline, on_progress)
        if not self.screen.method.may_simulate:  # A simulation counts its own.
            values["drifting_nodes"] = drifting
        return values | {"baseline": baseline, "mean_activity": baseline.mean()}

    def _set_baseline(self, task: Task, baseline: np.ndarray, on_progress: ProgressCallback) -> int:
        """Make later knockouts start from `baseline`, and return how many of its nodes drift."""
        self.single_blocks: dict[int, KnockoutResults] = {}  # by first knockout, for the pairs
        self.singles: KnockoutResults | None = None  # all of them, once a pair has needed them
        case = case_of(self.screen.problem, task, start=None)
        return self.solver.set_baseline(case, baseline, on_progress)

    def _solve_block(self, block: slice, on_progress: ProgressCallback) -> "KnockoutResults":
        """Solve a block of knockouts, except the pairs that are sums of two single knockouts."""
        from .changes import combine

        screen, members = self.screen, self.screen.members(block)
        if block.start < screen.singles:
            results = self.single_blocks.get(block.start) or self.solver.solve(members, on_progress)
            if screen.order == 2:
                self.single_blocks[block.start] = results
            return results
        is_additive = self.unchecked.are_additive(members, on_progress)
        if not is_additive.any():
            return self.solver.solve(members, on_progress)
        if self.singles is None:
            # Which knockouts are checked depends on their block, so these must be the tasks' own.
            blocks = screen.blocks(0, screen.singles)
            parts = [self._solve_block(each, heartbeat_only(on_progress)) for each in blocks]
            self.singles = combine(parts, np.arange(screen.singles))
            self.single_blocks.clear()
        parts = [self.singles.add(*screen.pairs(block.start, block.stop)[is_additive].T)]
        if not is_additive.all():
            parts.append(self.solver.solve(members[~is_additive], on_progress))
        return combine(parts, np.argsort(~is_additive, kind="stable"))

    def _variables_of(self, results: "KnockoutResults") -> CaseValues:
        values, changes = dict(results.values), results.changes
        diagnostics = np.column_stack([values.pop(name) for name in self.screen.diagnostics])
        renamed = {
            f"knockout_{name}" if name in _PREFIXED else name: values[name] for name in values
        }
        return {
            **{name: renamed[name] for name in renamed if name not in self.screen.omitted},
            "knockout_diagnostics": diagnostics,
            "change_indptr": changes.size,  # `Screen.finish` accumulates them.
            "change_node": changes.node,
            "change": changes.change,
        }
