"""Thresholds and weights fitted to measured activities, and the fitted model's predictions.

Each of the first tasks fits from one start. The next ones solve the best of those models, under
one condition each. The last ones cross-validate: each fits again, from every start, with one fold
of the conditions held out, and predicts that fold.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from msgspec import Struct, structs

from ..._errors import InputError, counted, some_of
from ..._progress import ProgressCallback
from ...config.settings import FitSettings, keys_of
from ...methods.method import CaseValues, Method, RunValues
from ...model.network import labels_of, name_of
from ...problem import Problem
from ...results.variables import FIT_VARIABLES, Variable
from ..analysis import Outcome, Task, Worker
from ..sensitivity import require_differentiable
from ..solve import Solve
from . import measurements
from .misfit import BYTES_PER_COPIED_EDGE, Misfit, Parameters
from .optimiser import MAX_EVALUATIONS, Descent, best_start, standard_starts

_IGNORED_KEYS = ("output.trajectory", "solver.warm_start")
# Each start gives these, along a last axis from which `Fit.finish` takes the best start's.
_OF_EACH_START = (
    "parameters",
    "training_error",
    "fit_converged",
    "evaluations",
    "rejected_evaluations",
)
_OF_FOLDS = {"held_out_probability", "fold_error", "fold_converged", "fold_of_condition"}

_NEGLIGIBLE = 1e-3  # in P
_NEARLY_AS_GOOD = 1.1  # times the best objective
DIFFERENT_PREDICTIONS = 0.2  # in P, between two starts
_POOR_FRACTION = 0.5  # of the error of each node's mean, above which a fit is poor,
_SMALL_ERROR = 0.005  # unless its mean squared error is below this
_WORST_NODES = 3
_CLEAR_EFFECT = 0.1  # of a treatment on a measurement


def _as_stored(variable: Variable) -> Variable:
    """Return a variable as the tasks store it, which for some is with a value for each start."""
    if variable.name not in _OF_EACH_START:
        return variable
    fill = np.nan if variable.dtype is float else 0
    return replace(variable, axes=(*variable.axes, "start"), fill=fill)


class Fit(Solve):
    """Fits a model to measurements, and then solves the fitted model.

    `measured` is an array of condition × node, and `fold_of` gives the fold of each condition.
    """

    name = "fit"
    keys = (*(key for key in Solve.keys if key not in _IGNORED_KEYS), *keys_of("fit"))
    variables = (*Solve.variables, *map(_as_stored, FIT_VARIABLES))
    file_tag = ".fit"
    takes_corrections = False
    progress_unit = "fits"

    def __init__(self, problem: Problem, method: Method, options: Struct) -> None:
        super().__init__(problem, method, options)
        settings = _checked_settings(problem, method)
        problem, self.measured = measurements.with_measurements(problem, settings)
        # The result stores `measured`, so its config need not name the data.
        self.settings = settings = structs.replace(settings, data=None)
        self.problem = replace(problem, settings=structs.replace(problem.settings, fit=settings))
        parameters = self.parameters()
        standard = 1 + len(standard_starts(parameters))
        self.starts = standard if settings.starts == "auto" else settings.starts
        # Conditions are taken by name, so that the order of a table's rows does not matter. With
        # one start they are taken as given, which reproduces the fits and folds of release 0.2.0.
        by_name = np.argsort(problem.condition_names or [""])
        self.order = by_name if self.starts > 1 else np.arange(len(by_name))
        self.fold_of = measurements.assign_folds(self.measured, self.order, settings.folds)

        self.fixed["measured"] = self.measured[:, None] if problem.conditions else self.measured
        self.axis_sizes["condition"] = len(problem.conditions)  # A MIDAS file adds its own.
        self.axis_sizes["parameter"] = len(parameters.given)
        self.axis_sizes["start"] = self.starts
        self.axis_sizes["fold"] = settings.folds
        if settings.folds:
            self.fixed["fold_of_condition"] = self.fold_of
        else:
            self.omitted |= _OF_FOLDS
        network = problem.model.network
        copies = np.count_nonzero(self.fold_of >= 0)  # of the network: one per measured condition
        self.memory += BYTES_PER_COPIED_EDGE * copies * (network.nodes + network.edges)
        self.memory += 24 * self.starts * self.axis_sizes["parameter"]

    def parameters(self) -> Parameters:
        """Return the map between the model and the vector of values that the fit varies."""
        return Parameters(self.problem, self.settings)

    def fitted_problem(self, values: np.ndarray) -> Problem:
        """Return the problem whose model has these values of the parameters."""
        return self.problem.with_parameters(*self.parameters().split(values))

    def training_conditions(self, held_out_fold: int | None = None) -> np.ndarray:
        """Return the positions of the conditions that were measured, and are not held out."""
        fold = self.fold_of[self.order]
        return self.order[(fold >= 0) & (fold != held_out_fold)]

    def misfit(self, conditions: np.ndarray, threads: int) -> Misfit:
        """Return the squared error under the conditions at these positions."""
        return Misfit(self.parameters(), conditions, self.measured, threads)

    def tasks(self) -> list[Task]:
        starts = self.starts
        tasks = [Task({"temperature": 0, "start": start}) for start in range(starts)]
        for case in super().tasks():
            tasks.append(Task(case.index, depends_on=0, progress_weight=0, dependency_count=starts))
        for fold in range(self.settings.folds):
            held_out = np.flatnonzero(self.fold_of == fold)
            index = {"temperature": 0, "condition": held_out, "fold": fold}
            tasks.append(Task(index, progress_weight=starts))
        return tasks

    def worker(self, threads: int) -> Worker:
        return _FitWorker(self, threads)

    def _objective(self, result: CaseValues, fold: int | None = None) -> float:
        """Return the objective that a start reached, with `fold` held out."""
        count = np.count_nonzero(~np.isnan(self.measured[self.training_conditions(fold)]))
        return count * result["training_error"] + self.parameters().penalty(result["parameters"])

    def best_result(self, results: list[CaseValues], fold: int | None = None) -> CaseValues:
        """Return the values of the best start, or none if every start was skipped."""
        results = [result for result in results if "parameters" in result]
        objectives = np.array([self._objective(result, fold) for result in results])
        return results[best_start(objectives)] if results else {}

    def start_from(self, earlier: list[CaseValues]) -> np.ndarray:
        """Return the parameters that the best start reached."""
        if best := self.best_result(earlier):
            return best["parameters"]
        if any(values["interrupted"] for values in earlier):  # There is nothing to save yet.
            raise KeyboardInterrupt
        raise InputError(
            f"the fit tried {counted(self.starts, 'start')}, and each has no stable fixed point "
            "under some condition, and so no gradient. `solve` shows where. Start from a higher "
            "temperature, a weaker coupling or an uneven solver.initial."
        )

    def finish(self, outcome: Outcome) -> None:
        variables = outcome.variables
        results = [
            {name: variables[name][..., start].copy() for name in _OF_EACH_START}
            for start in range(self.starts)
        ]
        fitted = variables["start_parameters"] = variables["parameters"].T.copy()
        variables["start_error"] = variables["training_error"]
        objectives = np.array([self._objective(result) for result in results])
        best = best_start(objectives)
        variables |= results[best]
        outcome.problem = self.fitted_problem(fitted[best])
        if self.settings.folds:
            data = self.problem, self.measured, self.fold_of
            variables |= measurements.held_out_errors(*data, variables["fold_error"])

        if outcome.is_interrupted:  # That is then the cause of whatever else fell short.
            outcome.warnings.append(
                "This run was interrupted. It holds the best point that it had reached."
            )
        else:
            is_close = objectives <= _NEARLY_AS_GOOD * objectives[best] + _NEGLIGIBLE**2
            is_close[best] = False
            outcome.warnings += self._search_warnings(variables)
            outcome.warnings += self._poor_fit_warnings(variables)
            variables["start_spread"] = self._spread(fitted[best], fitted[is_close])
            outcome.warnings += self._spread_warnings(variables["start_spread"])
            if self.settings.folds:
                outcome.warnings += _cross_validation_warnings(variables)
        super().finish(outcome)

    def _search_warnings(self, variables: RunValues) -> Iterator[str]:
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
        is_unmoved = np.array_equal(variables["parameters"], self.parameters().given)
        if is_unmoved and variables["training_error"] > _NEGLIGIBLE**2:
            yield (
                "The fit did not move from its start: the measured nodes are clamped, saturated or "
                "at their best already. A higher temperature frees saturated ones."
            )

    def _poor_fit_warnings(self, variables: RunValues) -> Iterator[str]:
        """Warn if the fit explains less than half of the variance, and give the likely causes."""
        error = variables["training_error"]
        of_means = np.nanmean(np.square(self.measured - measurements.node_means(self.measured)))
        if error <= max(_POOR_FRACTION * of_means, _SMALL_ERROR):
            return
        rows, network = self.training_conditions(), self.problem.model.network
        predicted = self.misfit(rows, threads=1).predictions(variables["parameters"])
        squares = np.nansum(np.square(predicted - self.measured[rows]), axis=0)
        worst = np.argsort(-squares)[:_WORST_NODES]
        worst = worst[squares[worst] >= squares.max() / 10]
        causes = list(self._missing_paths(worst))
        if not {"threshold", "weight"} <= set(self.settings.parameters):
            causes.append(
                f"Only {self.settings.parameters[0]}s were fitted, and `parameters: [threshold, "
                "weight]` may help."
            )
        if not causes:
            causes.append(
                "The data may be noisy, or the network may lack edges or have wrong signs, which "
                "`sign` in fit.parameters lets the fit change."
            )
        names = some_of(labels_of(network)[worst].tolist())
        beside = f", against {of_means:.3g} for each node's mean" if len(rows) > 1 else ""
        yield (
            f"The fit is poor: its mean squared error is {error:.3g}{beside}. It is worst at "
            f"{names}. {' '.join(causes)}"
        )

    def _missing_paths(self, nodes: np.ndarray) -> Iterator[str]:
        """Name the treatments that move these nodes in the data, but have no path to them."""
        from ..topology import topology_of

        network = self.problem.model.network
        treated, effects = measurements.treatment_effects(self.problem, self.measured[:, nodes])
        for node, effect in zip(nodes, effects.T, strict=True):
            has_path = topology_of(network).upstream(np.array([node]), np.ones(network.nodes, bool))
            is_unexplained = (effect > _CLEAR_EFFECT) & ~has_path[treated]
            if is_unexplained.any():
                sources = some_of(labels_of(network)[treated[is_unexplained]].tolist())
                yield (
                    f"In the data {name_of(network, node)} responds to {sources}, from which the "
                    "network has no path to it."
                )

    def _spread(self, best: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return by node the largest difference in P between the best fit and the others."""
        spread = np.zeros(self.problem.model.network.nodes)
        copies = len(self.training_conditions())  # for which there is memory
        for first, other in product(range(0, len(self.order), copies), others):
            misfit = self.misfit(self.order[first : first + copies], threads=1)
            expected, predicted = misfit.predictions(best), misfit.predictions(other)
            if expected is not None and predicted is not None:
                spread = np.maximum(spread, abs(predicted - expected).max(axis=0))
        return spread

    def _spread_warnings(self, spread: np.ndarray) -> Iterator[str]:
        """Warn if good starts disagree about a measured node. The report names the other nodes."""
        differs = (spread > DIFFERENT_PREDICTIONS) & ~np.isnan(self.measured).all(axis=0)
        if differs.any():
            names = some_of(labels_of(self.problem.model.network)[differs].tolist())
            yield (
                f"Other starts fit nearly as well as the best, but predict {names} differently, by "
                f"up to {spread[differs].max():.2f}, so their screens will differ too. Measure "
                "more conditions, or raise fit.penalty."
            )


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
        misfit = self.fit.misfit(self.fit.training_conditions(task.index.get("fold")), self.threads)
        if "fold" in task.index:
            values = self._cross_validate(misfit, task, on_progress)
        else:
            values = self._minimise(misfit, task.index["start"], on_progress)
        return values | {"interrupted": self.is_interrupted}

    def _minimise(self, misfit: Misfit, start: int, on_progress: ProgressCallback) -> CaseValues:
        """Fit from one start. Return no values if it has no stable fixed point."""
        descent = Descent(misfit, start)
        try:
            if not self.is_interrupted:
                descent.run(on_progress)
        except KeyboardInterrupt:
            self.is_interrupted = True
        if descent.point is None:
            return {}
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

    def _cross_validate(
        self, misfit: Misfit, task: Task, on_progress: ProgressCallback
    ) -> CaseValues:
        """Minimise a misfit from every start, and predict the conditions that it leaves out."""
        fit, conditions = self.fit, task.index["condition"]
        results: list[CaseValues] = []

        def on_descent(unit: str, count: int, fraction_done: float) -> None:
            on_progress(unit, count, (len(results) + fraction_done) / fit.starts)

        for start in range(fit.starts):
            results.append(self._minimise(misfit, start, on_descent))
        best, predicted = fit.best_result(results, task.index["fold"]), None
        if best and not self.is_interrupted:
            predicted = fit.misfit(conditions, self.threads).predictions(best["parameters"])
        if predicted is None:
            return {"held_out_probability": np.full_like(fit.measured[conditions], np.nan)}
        return {
            "held_out_probability": predicted,
            "fold_error": np.nanmean(np.square(predicted - fit.measured[conditions])),
            "fold_converged": best["fit_converged"],
        }
