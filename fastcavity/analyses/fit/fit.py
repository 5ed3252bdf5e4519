"""Thresholds and weights fitted to measured activities, and the fitted model's predictions.

The first task fits. The next ones solve the fitted model, under one condition each. The last ones
cross-validate: each fits again with one fold of the conditions held out, and predicts that fold.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import msgspec
import numpy as np

from ..._errors import InputError, counted
from ..._progress import ProgressCallback
from ...config.settings import FitSettings, keys_of
from ...methods.method import CaseValues, Method, RunValues
from ...problem import Problem, with_measurements
from ...results.variables import FIT_VARIABLES
from ..analysis import Outcome, Task, Worker
from ..sensitivity import require_differentiable
from ..solve import Solve
from .misfit import BYTES_PER_COPIED_EDGE, Misfit, Parameters
from .optimiser import MAX_EVALUATIONS, Descent

_FIT_TASK = 0
_CLOSE_ENOUGH = 1e-3  # in P
_IGNORED_KEYS = ("output.trajectory", "solver.warm_start")


class Fit(Solve):
    """Fits a model to measurements, and then solves the fitted model."""

    name = "fit"
    keys = (*(key for key in Solve.keys if key not in _IGNORED_KEYS), *keys_of("fit"))
    variables = (*Solve.variables, *FIT_VARIABLES)
    file_tag = ".fit"
    start_variable = "parameters"
    takes_corrections = False
    progress_unit = "fits"

    def __init__(self, problem: Problem, method: Method, options: msgspec.Struct) -> None:
        super().__init__(problem, method, options)
        settings = _checked_settings(problem, method)
        problem, self.measured = with_measurements(problem, settings.data)  # condition × node
        # The result stores `measured`, so its config need not name the data.
        self.settings = msgspec.structs.replace(settings, data=None)
        all_settings = msgspec.structs.replace(problem.settings, fit=self.settings)
        self.problem = replace(problem, settings=all_settings)
        self.fold_of = _assign_folds(self.measured, settings.folds)

        self.fixed["measured"] = self.measured[:, None] if problem.conditions else self.measured
        self.axis_sizes["condition"] = len(problem.conditions)  # A MIDAS file adds its own.
        self.axis_sizes["parameter"] = len(self.parameters().start)
        self.axis_sizes["fold"] = settings.folds
        if not settings.folds:
            self.omitted |= {"held_out_probability", "fold_error", "fold_converged"}
        network = problem.model.network
        copies = np.count_nonzero(self.fold_of >= 0)  # of the network: one per measured condition
        self.memory += BYTES_PER_COPIED_EDGE * copies * (network.nodes + network.edges)

    def parameters(self) -> Parameters:
        """Return the map between the model and the vector of values that the fit varies."""
        kinds = self.settings.parameters
        return Parameters(self.problem.model, "threshold" in kinds, "weight" in kinds)

    def fitted_problem(self, values: np.ndarray) -> Problem:
        """Return the problem whose model has these values of the parameters."""
        return self.problem.with_parameters(*self.parameters().split(values))

    def training_conditions(self, held_out_fold: int | None) -> np.ndarray:
        """Return a mask of the conditions that were measured, and are not held out."""
        return (self.fold_of >= 0) & (self.fold_of != held_out_fold)

    def misfit(self, conditions: np.ndarray, threads: int) -> Misfit:
        """Return the squared error over a mask of conditions, as a function of the parameters."""
        names = list(compress(self.problem.conditions or [None], conditions))
        return Misfit(self.problem, self.parameters(), names, self.measured[conditions], threads)

    def tasks(self) -> list[Task]:
        tasks = [Task({"temperature": 0})]
        for case in super().tasks():
            tasks.append(Task(case.index, depends_on=_FIT_TASK, progress_weight=0))
        for fold in range(self.settings.folds):
            conditions = np.flatnonzero(self.fold_of == fold)
            tasks.append(Task({"temperature": 0, "condition": conditions, "fold": fold}))
        return tasks

    def worker(self, threads: int) -> Worker:
        return _FitWorker(self, threads)

    def finish(self, outcome: Outcome) -> None:
        outcome.problem = self.fitted_problem(outcome.variables["parameters"])
        warnings = list(self._fit_warnings(outcome.variables))
        if self.settings.folds:
            outcome.variables |= self._cross_validation_errors(outcome.variables["fold_error"])
            warnings += _cross_validation_warnings(outcome.variables)
        if outcome.is_interrupted:  # That is then the cause of whatever else fell short.
            warnings = ["This run was interrupted. It holds the best point that it had reached."]
        outcome.warnings += warnings
        super().finish(outcome)

    def _fit_warnings(self, variables: RunValues) -> Iterator[str]:
        if not variables["fit_converged"].all():
            rejected = int(variables["rejected_evaluations"])
            cause = f"after {MAX_EVALUATIONS:,} evaluations"
            if variables["evaluations"] < MAX_EVALUATIONS:
                cause = "where the fixed point jumps or is lost"
            tried = f" {counted(rejected, 'point')} that it tried had no stable fixed point."
            yield (
                f"The fit stopped short of a minimum, {cause}.{tried if rejected else ''} Its best "
                "point is stored. Raise fit.penalty or the temperature."
            )
        is_unmoved = np.array_equal(variables["parameters"], self.parameters().start)
        if is_unmoved and variables["training_error"] > _CLOSE_ENOUGH**2:
            yield (
                "The fit did not move from its start: the measured nodes are clamped, saturated or "
                "at their best already. A higher temperature frees saturated ones."
            )

    def _cross_validation_errors(self, fold_error: np.ndarray) -> dict[str, np.ndarray]:
        """Return the held-out error of the fit, and that of predicting each node by its mean.

        A node that was measured only in the held-out fold is predicted by the mean of all nodes.
        """
        squares = []
        for fold in range(self.settings.folds):
            known = self.measured[self.training_conditions(fold)]
            counts = np.count_nonzero(~np.isnan(known), axis=0)
            means = np.nansum(known, axis=0) / np.maximum(counts, 1)
            means[counts == 0] = np.nanmean(known)
            squares.append(np.square(self.measured[self.fold_of == fold] - means))
        measurements = [np.count_nonzero(~np.isnan(part)) for part in squares]
        return {
            "held_out_error": np.asarray(np.average(fold_error, weights=measurements)),
            "mean_prediction_error": np.asarray(np.nanmean(np.concatenate(squares))),
        }


def _cross_validation_warnings(variables: RunValues) -> Iterator[str]:
    held_out = variables["held_out_error"]
    of_means = variables["mean_prediction_error"]
    if held_out >= of_means:
        yield (
            f"On held-out conditions the fit (mean squared error {held_out:.3g}) does no "
            f"better than each node's mean ({of_means:.3g}). Do not trust its predictions."
        )
    if unconverged := np.count_nonzero(~variables["fold_converged"]):
        effect = "is unknown" if np.isnan(held_out) else "rests on best points"
        yield (
            f"For {counted(unconverged, 'fold')}, the fit or its prediction did not converge, "
            f"so the held-out error {effect}."
        )


def _checked_settings(problem: Problem, method: Method) -> FitSettings:
    """Return the `fit` section of the config, or refuse a problem that cannot be fitted."""
    if problem.settings.fit is None:
        raise InputError("a fit needs measurements, as in `fit: {data: measured.csv}`.", "fit.data")
    require_differentiable(problem, method)
    if len(problem.temperatures) > 1:
        raise InputError("a fit is made at one temperature. Change it.", "model.temperature")
    if problem.schedule:
        message = "a fit is to stationary states, with no schedule. Change it."
        raise InputError(message, "model.schedule")
    if problem.model.coupling == 0:
        raise InputError("a weight of 0 has no sign to keep. Change it.", "model.coupling")
    return problem.settings.fit


def _assign_folds(measured: np.ndarray, folds: int) -> np.ndarray:
    """Return the fold of each condition, or -1 where nothing was measured.

    The conditions are shuffled with a fixed seed, since tables tend to list like ones together.
    """
    rows = np.flatnonzero(~np.isnan(measured).all(axis=1))
    if folds == 1 or folds > len(rows):
        valid = f"0, or 2 to {len(rows):,}" if len(rows) > 1 else "0"
        raise InputError(
            f"with {counted(len(rows), 'measured condition')}, give {valid}.", "fit.folds"
        )
    fold_of = np.full(len(measured), -1)
    fold_of[np.random.default_rng(0).permutation(rows)] = np.arange(len(rows)) % max(folds, 1)
    return fold_of


class _FitWorker:
    """Computes a fit's tasks. After Ctrl-C it still solves the best model, but fits no more."""

    def __init__(self, fit: Fit, threads: int) -> None:
        self.fit = fit
        self.threads = threads
        self.solve_fitted: Worker | None = None
        self.is_interrupted = False

    def __call__(
        self, task: Task, start: np.ndarray | None, on_progress: ProgressCallback
    ) -> CaseValues:
        if start is not None:
            return self._predict(task, start, on_progress)
        if "fold" in task.index:
            values = self._cross_validate(task.index["fold"], on_progress)
        else:
            values = self._fit_all(on_progress)
        return values | {"interrupted": self.is_interrupted}

    def _descend(self, held_out_fold: int | None, on_progress: ProgressCallback) -> Descent:
        misfit = self.fit.misfit(self.fit.training_conditions(held_out_fold), self.threads)
        descent = Descent(misfit, self.fit.settings.penalty)
        try:
            descent.run(on_progress)
        except KeyboardInterrupt:
            if held_out_fold is None and descent.point is None:  # There is nothing to save yet.
                raise
            self.is_interrupted = True
        return descent

    def _fit_all(self, on_progress: ProgressCallback) -> CaseValues:
        descent = self._descend(held_out_fold=None, on_progress=on_progress)
        if descent.point is None:
            raise InputError(
                "the model that the fit starts from has no stable fixed point under some "
                "condition, so it has no gradient. `solve` shows where. Start from a higher "
                "temperature, a weaker coupling or an uneven solver.initial."
            )
        return {
            "parameters": descent.values,
            "fit_converged": descent.is_converged,
            "evaluations": descent.evaluations,
            "rejected_evaluations": descent.rejected,
            "training_error": descent.point.mean_square,
        }

    def _predict(self, task: Task, fitted: np.ndarray, on_progress: ProgressCallback) -> CaseValues:
        if self.solve_fitted is None:
            self.solve_fitted = self.fit.case_worker(self.fit.fitted_problem(fitted), self.threads)
        values = self.solve_fitted(task, None, on_progress)
        if self.fit.settings.folds and self.fit.fold_of[task.index["condition"]] < 0:
            values["held_out_probability"] = values["probability"]  # No fit saw this condition.
        return values

    def _cross_validate(self, fold: int, on_progress: ProgressCallback) -> CaseValues:
        conditions = self.fit.fold_of == fold
        measured = self.fit.measured[conditions]
        unknown = {"held_out_probability": np.full(measured.shape, np.nan)}
        descent = None if self.is_interrupted else self._descend(fold, on_progress)
        if descent is None or self.is_interrupted:
            return unknown
        predicted = self.fit.misfit(conditions, self.threads).predictions(descent.values)
        if predicted is None:
            return unknown
        return {
            "held_out_probability": predicted,
            "fold_error": np.nanmean(np.square(predicted - measured)),
            "fold_converged": descent.is_converged,
        }
