"""Decide which tasks in the checkpoint of an earlier release can be kept.

The format of a checkpoint has not changed since 0.1.0, but some meanings have. Those releases could
stop near an unstable fixed point, checked their answers less, and misread a few network files. So
their tasks are compared with the present model wherever that is cheaper than computing them again.
"""

from functools import cached_property

import numpy as np

from .._arrays import largest_change
from .._progress import ProgressCallback, heartbeat_only
from ..analyses.analysis import Analysis, Task, case_of
from ..analyses.fit.fit import Fit
from ..methods.check.check import Check
from ..methods.method import Case, CaseValues, Solver
from ..results.variables import CHECK_VARIABLES

EARLIER_RELEASES = ("0.1.0", "0.2.0")

_SAMPLING_INTERVAL = 4  # updates between two looks at a saved fixed point
_CREEPING = 0.96  # the ratio of two intervals' changes at which 100 tolerances are left to go
_ROUNDING = 1e-14  # in a probability


class Upgrade:
    """Examines the saved tasks of an earlier release, in the order in which they were saved."""

    def __init__(self, analysis: Analysis, on_progress: ProgressCallback) -> None:
        self.analysis = analysis
        self.on_progress = heartbeat_only(on_progress)
        self.tasks = analysis.tasks()
        self.check = Check(analysis.problem, analysis.method, threads=1)
        self.kept: set[int] = set()
        self.warm_starts: dict[int | None, np.ndarray] = {}  # by the task that gives them
        self.unconfirmed = 0  # the number of kept tasks that could not be compared

    def keeps(self, number: int, values: CaseValues) -> bool:
        """Return whether a task can be kept. If it can, bring its `values` up to date."""
        if number >= len(self.tasks) or not self.kept.issuperset(self.tasks[number].dependencies):
            return False
        task = self.tasks[number]
        if isinstance(self.analysis, Fit):
            is_kept = self._keeps_fit(self.analysis, number, values)
        elif "knockout" in task.index or "effect" in values:
            is_kept = self._keeps_knockouts(task, values)
        else:
            is_kept = self._keeps_case(number, task, values)
        if is_kept:
            self.kept.add(number)
        return is_kept

    def _keeps_fit(self, fit: Fit, number: int, values: CaseValues) -> bool:
        """Keep the old fit as the first start, and its folds if there is still only one start."""
        if number > 0:  # A prediction is cheap, and is always computed again.
            return 0 in self.kept and fit.starts == 1 and "fold" in self.tasks[number].index
        conditions = fit.training_conditions()
        predicted = fit.misfit(conditions, threads=1).predictions(values["parameters"])
        if predicted is None:
            return False
        error = np.nanmean(np.square(predicted - fit.measured[conditions]))
        return bool(np.isclose(error, values["training_error"]))

    def _keeps_knockouts(self, task: Task, values: CaseValues) -> bool:
        """Keep a block of knockouts, provided that the screen is still divided in the same way."""
        shape = task.progress_weight, self.analysis.axis_sizes["diagnostic"]
        if np.shape(values.get("knockout_diagnostics", ())) != shape:
            self.tasks = []  # The numbers of all later tasks have shifted.
            return False
        self.unconfirmed += 1
        return True

    def _keeps_case(self, number: int, task: Task, values: CaseValues) -> bool:
        """Keep the answer to a case if it is complete and still holds, and check it again."""
        problem, method = self.analysis.problem, self.analysis.method
        settings = problem.settings
        missing = self.analysis.task_variables.keys() - values.keys()
        if any(variable.name in missing for variable in method.variables):
            return False
        if method.may_simulate and (problem.schedule or settings.simulation.accuracy):
            return False  # These now decide differently how long to run.
        answer = values[self.analysis.start_variable]
        case = case_of(problem, task, self.warm_starts.pop(task.depends_on, None))
        # The state of a corrected method holds more than its answer, so it cannot be continued.
        is_iterated = not method.is_exact and method.correction == "none"
        if not (is_iterated and values["converged"] and settings.solver.tolerance):
            self.unconfirmed += 1
        elif not self._is_stable_fixed_point(case, answer, "distance_left" in values):
            return False
        if settings.solver.warm_start:
            self.warm_starts[number] = answer
        for variable in CHECK_VARIABLES:
            values.pop(variable.name, None)
        values |= self.check(task.index, case, values | {"probability": answer}, self.on_progress)
        return True

    def _is_stable_fixed_point(self, case: Case, answer: np.ndarray, may_creep: bool) -> bool:
        """Continue the iteration, and return whether its changes are small and shrinking.

        A slow decay passes only if `may_creep` is true. It is false for the answers of 0.1.0, which
        lack the variable `distance_left` on which the warning about slow decay depends.
        """
        from ..methods.reductions import largest_departure

        second = self._advance(case.resting_at(answer), self.on_progress)["probability"]
        third = self._advance(case.resting_at(second), self.on_progress)["probability"]
        intervals = (answer, second), (second, third)
        changes = [largest_change(old, new) for old, new in intervals]
        departures = [largest_departure(case.initial, old, new, 0.0) for old, new in intervals]
        largest_ratio = 1 if may_creep else _CREEPING
        return (
            changes[0] < _SAMPLING_INTERVAL * self.analysis.problem.settings.solver.tolerance
            and changes[1] < max(largest_ratio * changes[0], _ROUNDING)
            and departures[1] <= departures[0]
        )

    @cached_property
    def _advance(self) -> Solver:
        """The solver that makes the updates of one interval."""
        problem = self.analysis.problem.with_solver(tolerance=0, max_iterations=_SAMPLING_INTERVAL)
        return self.analysis.method.prepare(problem, 1)
