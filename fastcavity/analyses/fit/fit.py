"""Thresholds and weights fitted to measured activities, and the fitted model's predictions.

The first task fits. Those after it solve the fitted model, a condition each, and the last ones fit
again with a fold of the conditions held out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import msgspec
import numpy as np

from ..._errors import InputError, counted
from ..._progress import ProgressCallback
from ...config.settings import FitSettings, keys_of
from ...methods.method import CaseValues, Method, RunValues
from ...problem import Problem, with_measurements
from ...results.variables import FIT_VARIABLES
from ..analysis import Analysis, NoOptions, Plan, Revision, Task, Worker
from ..gradients import require_differentiable
from ..sensitivity import uncorrected_warnings
from ..solve import SOLVE
from .misfit import BYTES_PER_COPIED_EDGE, Misfit, Parameters
from .optimiser import MOST_EVALUATIONS, Descent

_CLOSE_ENOUGH = 1e-3  # in P


@dataclass(frozen=True)
class _Design:
    settings: FitSettings
    measured: np.ndarray  # condition × node
    fold_of: np.ndarray  # by condition; -1 where nothing was measured

    def parameters(self, problem: Problem) -> Parameters:
        kinds = self.settings.parameters
        return Parameters(problem.model, "threshold" in kinds, "weight" in kinds)

    def training(self, fold: int | None) -> np.ndarray:
        return (self.fold_of >= 0) & (self.fold_of != fold)

    def misfit(self, problem: Problem, chosen: np.ndarray, threads: int) -> Misfit:
        names = list(compress(problem.conditions or [None], chosen))
        return Misfit(problem, self.parameters(problem), names, self.measured[chosen], threads)

    def fitted(self, problem: Problem, values: np.ndarray) -> Problem:
        return problem.with_parameters(*self.parameters(problem).split(values))

    def errors_of_means(self) -> Iterator[np.ndarray]:
        """A node that only its own fold measured gets the mean over all nodes."""
        for fold in range(self.settings.folds):
            known = self.measured[self.training(fold)]
            counts = np.count_nonzero(~np.isnan(known), axis=0)
            means = np.where(counts, np.nansum(known, 0) / np.maximum(counts, 1), np.nanmean(known))
            yield np.square(self.measured[self.fold_of == fold] - means)


class _Worker:
    def __init__(self, design: _Design, solver: Any, problem: Problem, threads: int) -> None:
        self.design, self.solver, self.problem, self.threads = design, solver, problem, threads
        self.solve: Worker | None = None
        self.is_interrupted = False

    def __call__(
        self, task: Task, start: np.ndarray | None, on_progress: ProgressCallback
    ) -> CaseValues:
        if start is not None:
            return self._predict(task, start, on_progress)
        record = (
            self._hold_out(task.at["fold"], on_progress)
            if "fold" in task.at
            else self._fit(on_progress)
        )
        return record | {"interrupted": self.is_interrupted}

    def _descend(self, fold: int | None, on_progress: ProgressCallback) -> Descent:
        misfit = self.design.misfit(self.problem, self.design.training(fold), self.threads)
        descent = Descent(misfit, self.design.settings.penalty)
        try:
            descent.run(on_progress)
        except KeyboardInterrupt:
            if fold is None and descent.point is None:
                raise
            self.is_interrupted = True
        return descent

    def _fit(self, on_progress: ProgressCallback) -> CaseValues:
        descent = self._descend(None, on_progress)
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
            "training_error": descent.point.squares / descent.misfit.is_measured.sum(),
        }

    def _predict(self, task: Task, values: np.ndarray, on_progress: ProgressCallback) -> CaseValues:
        if self.solve is None:
            self.solve = self.solver(self.design.fitted(self.problem, values), self.threads)
        record = self.solve(task, None, on_progress)
        if self.design.settings.folds and self.design.fold_of[task.at["condition"]] < 0:
            record["held_out_probability"] = record["probability"]  # no fit saw this condition
        return record

    def _hold_out(self, fold: int, on_progress: ProgressCallback) -> CaseValues:
        chosen, found = self.design.fold_of == fold, None
        measured = self.design.measured[chosen]
        descent = None if self.is_interrupted else self._descend(fold, on_progress)
        if descent and not self.is_interrupted:
            found = self.design.misfit(self.problem, chosen, self.threads).predictions(
                descent.values
            )
        if descent is None or found is None:
            return {"held_out_probability": np.full(measured.shape, np.nan)}
        return {
            "held_out_probability": found,
            "fold_error": np.nanmean(np.square(found - measured)),
            "fold_converged": descent.is_converged,
        }


def _revise(design: _Design, problem: Problem, outcome: RunValues) -> Revision:
    variables, doubts = {}, []
    if not outcome["fit_converged"].all():
        rejected = int(outcome["rejected_evaluations"])
        cause = f"after {MOST_EVALUATIONS:,} evaluations"
        if outcome["evaluations"] < MOST_EVALUATIONS:
            cause = "where the fixed point jumps or is lost"
        tried = f" {counted(rejected, 'point')} that it tried had no stable fixed point."
        doubts.append(
            f"The fit stopped short of a minimum, {cause}.{tried if rejected else ''} Its best "
            "point is stored. Raise fit.penalty or the temperature."
        )
    is_unmoved = np.array_equal(outcome["parameters"], design.parameters(problem).start)
    if is_unmoved and outcome["training_error"] > _CLOSE_ENOUGH**2:
        doubts.append(
            "The fit did not move from its start: the measured nodes are clamped, saturated or "
            "at their best already. A higher temperature frees saturated ones."
        )
    if design.settings.folds:
        errors = list(design.errors_of_means())
        counts = [np.count_nonzero(~np.isnan(part)) for part in errors]
        held_out = np.average(outcome["fold_error"], weights=counts)
        of_means = np.nanmean(np.concatenate(errors))
        variables = {"held_out_error": held_out, "mean_prediction_error": of_means}
        if held_out >= of_means:
            doubts.append(
                f"On held-out conditions the fit (mean squared error {held_out:.3g}) does no "
                f"better than each node's mean ({of_means:.3g}). Do not trust its predictions."
            )
        if unsettled := np.count_nonzero(~outcome["fold_converged"]):
            effect = "is unknown" if np.isnan(held_out) else "rests on best points"
            doubts.append(
                f"For {counted(unsettled, 'fold')}, the fit or its prediction did not converge, "
                f"so the held-out error {effect}."
            )
    return Revision(design.fitted(problem, outcome["parameters"]), variables, doubts)


def _settings(problem: Problem, method: Method) -> FitSettings:
    if problem.settings.fit is None:
        raise InputError("a fit needs measurements, as in `fit: {data: measured.csv}`.", "fit.data")
    require_differentiable(problem, method)
    refusals = {
        "model.temperature": (len(problem.temperatures) > 1, "a fit is made at one temperature"),
        "model.schedule": (problem.schedule, "a fit is to stationary states, with no schedule"),
        "model.coupling": (problem.model.coupling == 0, "a weight of 0 has no sign to keep"),
    }
    for key, (is_refused, reason) in refusals.items():
        if is_refused:
            raise InputError(f"{reason}. Change it.", key)
    return problem.settings.fit


def _folds(measured: np.ndarray, folds: int) -> np.ndarray:
    """A fixed shuffle, since tables tend to list like conditions together."""
    rows = np.flatnonzero(~np.isnan(measured).all(axis=1))
    if folds == 1 or folds > len(rows):
        valid = f"0, or 2 to {len(rows):,}" if len(rows) > 1 else "0"
        raise InputError(
            f"with {counted(len(rows), 'measured condition')}, give {valid}.", "fit.folds"
        )
    fold_of = np.full(len(measured), -1)
    fold_of[np.random.default_rng(0).permutation(rows)] = np.arange(len(rows)) % max(folds, 1)
    return fold_of


def _plan(problem: Problem, method: Method, options: NoOptions) -> Plan:
    settings = _settings(problem, method)
    problem, measured = with_measurements(problem, settings.data)
    settings = msgspec.structs.replace(settings, data=None)  # which `measured` now holds
    problem = replace(problem, settings=msgspec.structs.replace(problem.settings, fit=settings))
    design = _Design(settings, measured, _folds(measured, settings.folds))
    solving, network = SOLVE.plan(problem, method, options), problem.model.network
    folds = [
        Task({"temperature": 0, "condition": np.flatnonzero(design.fold_of == fold), "fold": fold})
        for fold in range(settings.folds)
    ]
    copied = np.count_nonzero(design.fold_of >= 0) * (network.nodes + network.edges)
    return replace(
        solving,
        problem=problem,
        tasks=[Task({"temperature": 0}), *(Task(t.at, 0, 0) for t in solving.tasks), *folds],
        worker=partial(_Worker, design, solving.worker),
        fixed=solving.fixed | {"measured": measured[:, None] if problem.conditions else measured},
        sizes=solving.sizes
        | {"parameter": len(design.parameters(problem).start), "fold": len(folds)},
        carried="parameters",
        conclude=partial(uncorrected_warnings, solving),
        revise=partial(_revise, design),
        memory=solving.memory + BYTES_PER_COPIED_EDGE * copied,
        omitted=() if folds else ("held_out_probability", "fold_error", "fold_converged"),
    )


_UNREAD = ("output.trajectory", "solver.warm_start")
FIT = Analysis(
    "fit",
    ".fit",
    (*(key for key in SOLVE.keys if key not in _UNREAD), *keys_of("fit")),
    _plan,
    (*SOLVE.variables, *FIT_VARIABLES),
    unit="fits",
)
