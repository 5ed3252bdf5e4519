"""The derivatives of a readout's mean P with respect to every threshold and every coupling."""

from typing import Any

import numpy as np
from msgspec import Struct

from .._errors import InputError
from .._progress import ProgressCallback
from ..methods.method import CaseValues, CaseWarning, Method
from ..model.network import labels_of
from ..problem import Problem
from ..results.variables import SENSITIVITY_VARIABLES
from .analysis import Outcome, Task, Worker, case_of, chosen_nodes
from .gradients import Linearised, require_differentiable, tightened
from .solve import Solve

_LARGEST_SLOPE_ERROR = 1e-7  # that passes without a warning
_BYTES_PER_EDGE = 60


class SensitivityOptions(Struct):
    """The arguments of a sensitivity analysis that are not config keys."""

    readout: Any = None


class Sensitivity(Solve):
    """Solves each case, and differentiates the readout at its fixed point."""

    name = "sensitivity"
    keys = tuple(key for key in Solve.keys if key != "output.trajectory")
    variables = (*Solve.variables, *SENSITIVITY_VARIABLES)
    file_tag = ".sensitivity"
    options_type = SensitivityOptions
    takes_corrections = False

    def __init__(self, problem: Problem, method: Method, options: SensitivityOptions) -> None:
        super().__init__(problem, method, options)
        if options.readout is None:
            raise InputError("name the nodes to watch, as in --readout A,B.")
        require_differentiable(problem, method)
        network = problem.model.network
        self.readout = chosen_nodes(network, options.readout, "the readout")
        self.fixed["readout"] = labels_of(network)[self.readout]
        self.fingerprint["sensitivity"] = {"readout": self.fixed["readout"].tolist()}
        self.memory += _BYTES_PER_EDGE * network.edges

    def worker(self, threads: int) -> Worker:
        from ..cavity.derivatives import Derivatives

        problem = self.problem
        model = problem.model
        max_iterations = problem.settings.solver.max_iterations
        solve = self.case_worker(tightened(problem), threads)
        derivatives = Derivatives(model, threads)
        weights = np.bincount(self.readout, minlength=model.network.nodes) / len(self.readout)
        unknown = (
            np.broadcast_to(np.nan, model.network.nodes),
            np.broadcast_to(np.nan, model.network.edges),
        )

        def work(task: Task, start: np.ndarray | None, on_progress: ProgressCallback) -> CaseValues:
            values = solve(task, start, on_progress)
            gradient = None
            if values["converged"]:
                case = case_of(problem, task, start)
                probability = values["probability"]
                clamped = case.clamp_schedule[problem.last_change].nodes
                derivatives.set_temperature(case.temperature)
                slopes = derivatives.at(probability, couplings=True)
                bound = max(2 * slopes.error_bound, slopes.coupling_error_bound)
                values["slope_error_bound"] = bound
                linearised = Linearised(model, probability, slopes, max_iterations, clamped)
                if linearised.is_stable():
                    gradient = linearised.gradient(weights)
            values["threshold_sensitivity"], values["weight_sensitivity"] = gradient or unknown
            return values | {"stable": gradient is not None}

        return work

    def finish(self, outcome: Outcome) -> None:
        super().finish(outcome)
        bound = outcome.variables["slope_error_bound"]
        converged = outcome.variables["converged"]
        rounded = CaseWarning(
            bound > _LARGEST_SLOPE_ERROR,
            "couplings were rounded to a grid, so the slopes that the sensitivities are made of "
            f"may be off by {bound.max():.1e}.",
        )
        unconverged = CaseWarning(
            ~converged, "no fixed point was reached, so the sensitivities are NaN."
        )
        unstable = CaseWarning(
            converged & ~outcome.variables["stable"],
            "the fixed point is unstable, or too near a transition for solver.max_iterations, so "
            "the sensitivities are NaN. An uneven solver.initial may find a stable one.",
        )
        outcome.warn([rounded, unconverged, unstable])
