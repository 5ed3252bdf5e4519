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
from typing import Annotated, Any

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
from ...model.network import labels_of
from ...problem import Problem
from ...results.variables import EACH_T, METHOD_VARIABLES, SCREEN_VARIABLES
from ..analysis import Analysis, Outcome, Task, Worker, case_of, case_tasks, chosen_nodes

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

# These have variables of their own. A knockout's other values share `knockout_diagnostics`.
_STORED_APART = ("iterations", "residual", "converged")


class ScreenOptions(Struct):
    """The arguments of a screen that are not config keys."""

    nodes: Any = None  # by default, every node that has targets
    state: Probability = 0.0
    cutoff: Probability = DEFAULT_CUTOFF
    order: Annotated[int, Meta(ge=1, le=2)] = 1
    readout: Any = None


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
        self.state, self.cutoff = options.state, options.cutoff
        self.order = self.format_version = options.order
        self.singles = len(self.nodes)
        self.count = self.singles + (math.comb(self.singles, 2) if self.order == 2 else 0)
        # What the method reports about a case in one number, it reports about each knockout too.
        self.reported = [v for v in (*METHOD_VARIABLES, *method.variables) if v.axes == EACH_T]
        self.diagnostics = [v.name for v in self.reported if v.name not in _STORED_APART]
        self.fixed["diagnostic"] = np.array(self.diagnostics, object)

        self.readout_weights = np.zeros(network.nodes)
        if options.readout is None:
            self.omitted |= {"readout", "readout_change", "interaction"}
        else:
            readout = chosen_nodes(network, options.readout, "readout")
            self.readout_weights[readout] = 1 / len(readout)
            self.fixed["readout"] = labels[readout]
        if self.order == 1:
            self.omitted.add("interaction")

        self.memory += self._checked_result_bytes()  # before the knockouts' labels take any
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

    def _checked_result_bytes(self) -> float:
        """Return the memory that grows with the number of knockouts, or refuse that many."""
        cases = len(self.problem.temperatures) * (len(self.problem.conditions) or 1)
        per_case = 16 * (len(self.diagnostics) + 7) + _BYTES_PER_TASK / self._block_size
        size = self.count * (_BYTES_PER_LABEL + cases * per_case)
        _limits.require_memory(
            size,
            f"A screen of {counted(self.count, 'knockout')}",
            "Screen fewer nodes, temperatures or conditions.",
        )
        return size

    def _labels_and_members(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.order == 1:
            return labels[self.nodes], self.nodes[:, None]
        pairs = self._pairs(self.singles, self.count)
        single_labels = np.array([str(label) for label in labels[self.nodes]], object)
        pair_labels = (single_labels + " + ")[pairs[:, 0]] + single_labels[pairs[:, 1]]
        single_members = np.column_stack([self.nodes, np.full(self.singles, -1)])
        members = np.vstack([single_members, self.nodes[pairs]])
        return np.concatenate([single_labels, pair_labels]), members

    def _pairs(self, start: int, stop: int) -> np.ndarray:
        """Return the two positions in `nodes` of each double knockout in a range of numbers."""
        numbers = np.arange(start, stop)
        first_pair_of = self.singles + starts_of(np.arange(self.singles)[::-1])
        first = np.searchsorted(first_pair_of, numbers, side="right") - 1
        return np.column_stack([first, first + 1 + numbers - first_pair_of[first]])

    def members(self, block: slice) -> np.ndarray:
        """Return the nodes that a block clamps, with a row for each of its knockouts."""
        if block.start < self.singles:
            return self.nodes[block, None]
        return self.nodes[self._pairs(block.start, block.stop)]

    @cached_property
    def _block_size(self) -> int:
        edges = self.problem.model.network.edges
        work_per_update = self.estimate.work + self.estimate.memory + _WORK_PER_EDGE * edges
        updates = np.clip(_USUAL_UPDATES, self.steps.start, self.steps.stop - 1)
        wanted = np.clip(self.count // _BLOCKS_PER_CASE, _SMALLEST_BLOCK, _LARGEST_BLOCK)
        return max(1, int(min(wanted, _WORK_PER_MINUTE / (work_per_update * updates))))

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Divide a range of knockouts into blocks of nearly equal size."""
        blocks = math.ceil((stop - start) / self._block_size)
        return pairwise(np.linspace(start, stop, blocks + 1, dtype=int).tolist())

    def tasks(self) -> list[Task]:
        """Put a case's blocks right after its baseline, so that one process sets it up once."""
        blocks = [*self._blocks(0, self.singles), *self._blocks(self.singles, self.count)]
        tasks: list[Task] = []
        for case in case_tasks(self.problem):
            baseline = len(tasks)
            warm_start = None if case.depends_on is None else case.depends_on * (1 + len(blocks))
            tasks.append(Task(case.index, depends_on=warm_start, progress_weight=0))
            for start, stop in blocks:
                index = case.index | {
                    "knockout": slice(start, stop),
                    "knockout_boundary": slice(start + 1, stop + 1),
                }
                tasks.append(Task(index, depends_on=baseline, progress_weight=stop - start))
        return tasks

    def worker(self, threads: int) -> Worker:
        return _ScreenWorker(self, threads)

    def expected_bytes(self, task: Task, values: CaseValues) -> float:
        """Assume that a pair changes as many nodes as a single knockout does, which errs low."""
        if "knockout" not in task.index or task.index["knockout"].start >= self.singles:
            return 0
        pairs_per_single = (self.count - self.singles) / self.singles
        return pairs_per_single * (values["change_node"].nbytes + values["change"].nbytes)

    def finish(self, outcome: Outcome) -> None:
        variables = outcome.variables
        counts = variables["change_indptr"]
        variables["change_indptr"] = counts.cumsum().reshape(counts.shape)
        if "interaction" in variables:
            change = variables["readout_change"]
            of_singles = change[..., self._pairs(self.singles, self.count)].sum(axis=-1)
            variables["interaction"][..., self.singles :] = change[..., self.singles :] - of_singles
        super().finish(outcome)
        outcome.warn(self._convergence_warnings(variables))
        outcome.warn(self._method_warnings_under_knockouts(variables))
        # This comes last, because the warnings above tell the baseline's bound from the knockouts'.
        bounds = variables["knockout_diagnostics"][..., self.diagnostics.index("error_bound")]
        variables["error_bound"] = np.maximum(variables["error_bound"], bounds.max(axis=-1))

    def _convergence_warnings(self, variables: RunValues) -> Iterator[CaseWarning]:
        drifting = variables["drifting_nodes"]
        yield CaseWarning(
            drifting > 0,
            f"up to {counted(drifting.max(), 'node')} had not settled in the baseline, and that "
            "drift is part of each knockout's changes and effect. Raise solver.max_iterations.",
        )
        unconverged = np.count_nonzero(~variables["knockout_converged"], axis=-1)
        yield CaseWarning(
            unconverged > 0,
            f"up to {counted(unconverged.max(), 'knockout')} did not converge; "
            "`knockout_converged` says which. Raise solver.max_iterations, or set solver.damping.",
        )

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
        of_baseline = {w.text: w.where for w in self.method.warnings_after(self.problem, variables)}
        for warning in self.method.warnings_after(self.problem, by_knockout):
            where = warning.where
            if warning.text in of_baseline:
                where = where & ~of_baseline[warning.text][..., None]
            labels = self.fixed["knockout"][where.reshape(-1, self.count).any(axis=0)]
            names = f"{counted(len(labels), 'knockout')} ({some_of(labels[:5].tolist())})"
            yield CaseWarning(np.count_nonzero(where, axis=-1) > 0, f"with {names}, {warning.text}")


class _ScreenWorker:
    """Computes a screen's tasks. It remembers the last baseline, which the next block may share."""

    def __init__(self, screen: Screen, threads: int) -> None:
        from .knockouts import KnockoutOptions, KnockoutSolver

        self.screen = screen
        self.problem = screen.problem
        options = KnockoutOptions(
            screen.state, screen.cutoff, screen.readout_weights, screen.reported
        )
        self.solver = KnockoutSolver(screen.method, self.problem, options, threads)
        self.check = Check(self.problem, screen.method, threads)
        self.current_case: tuple[int, int] | None = None  # its condition and its temperature

    def __call__(
        self, task: Task, start: np.ndarray | None, on_progress: ProgressCallback
    ) -> CaseValues:
        if "knockout" not in task.index:
            return self._solve_baseline(task, start, on_progress)
        assert start is not None
        if self.current_case != (task.index["condition"], task.index["temperature"]):
            self._set_baseline(task, start, heartbeat_only(on_progress))
        members = self.screen.members(task.index["knockout"])
        values, counts, node, change = self.solve_block(members, on_progress)
        diagnostics = [values.get(name, np.zeros(len(members))) for name in self.screen.diagnostics]
        effects = [name for name in ("effect", "readout_change") if name not in self.screen.omitted]
        return {
            **{name: values[name] for name in effects},
            **{f"knockout_{name}": values[name] for name in _STORED_APART},
            "knockout_diagnostics": np.column_stack(diagnostics),
            "change_indptr": counts,  # `Screen.finish` accumulates them.
            "change_node": node,
            "change": change,
        }

    def _solve_baseline(
        self, task: Task, start: np.ndarray | None, on_progress: ProgressCallback
    ) -> CaseValues:
        case = case_of(self.problem, task, start)
        values = self.solver.solve_case(case, on_progress)
        values |= self.check(task.index, case, values, on_progress)
        baseline = values.pop("probability")
        return values | {
            "baseline": baseline,
            "mean_activity": baseline.mean(),
            "drifting_nodes": self._set_baseline(task, baseline, on_progress),
        }

    def _set_baseline(self, task: Task, baseline: np.ndarray, on_progress: ProgressCallback) -> int:
        """Make later knockouts start from `baseline`, and return how many of its nodes drift."""
        from .changes import DoubleKnockouts, SolveKnockouts

        solver = self.solver
        case = case_of(self.problem, task, start=None)
        clamps = case.clamp_schedule[self.problem.last_change]
        self.current_case = None  # in case the next line fails
        drifting = solver.set_baseline(case.temperature, baseline, clamps, on_progress)
        self.solve_block: SolveKnockouts = solver.solve
        if self.screen.order == 2 and solver.baseline.is_settled:
            self.solve_block = DoubleKnockouts(
                solver.solve, solver.topology, solver.baseline.is_free
            )
        self.current_case = task.index["condition"], task.index["temperature"]
        return drifting
