"""The derivatives of a fixed point of the cavity update by every threshold and every coupling.

A fixed point P = F(P) moves with the thresholds θ_i and the couplings J_ij. For any function ℓ(P),
one linear solve gives all the derivatives. With the Jacobian χ_ij = ∂F_i/∂P_j, the adjoint λ obeys

    λ = χᵀλ + ∂ℓ/∂P,

and then dℓ/dθ_i = λ_i ∂F_i/∂θ_i and dℓ/dJ_ij = λ_i ∂F_i/∂J_ij.

`Linearisation` does this for any ℓ. In the `Sensitivity` analysis ℓ is the mean P of the readout,
and in a fit it is the squared error.

Asynchronous updates have the same fixed points, and so the same derivatives. But they can make a
fixed point stable at which the series in χᵀ diverges. With the strides s of the iteration that
found it, λ is then s times the series in the transpose of diag(1 - s) + diag(s) χ.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from .._errors import InputError
from .._progress import ProgressCallback
from ..methods.asynchronous import StepEdges, strides_to_try
from ..methods.method import CaseValues, CaseWarning, Method, RunValues
from ..model.network import labels_of
from ..problem import Problem
from ..results.variables import SENSITIVITY_VARIABLES
from .analysis import Outcome, Task, Worker, case_of, chosen_nodes
from .solve import Solve

if TYPE_CHECKING:
    from ..cavity.derivatives import Derivatives

_TOLERANCE = 1e-10  # of a fixed point that is to be differentiated, and of its adjoint
_DECAYED = 1e-4  # the size to which a perturbation of about 1 must fall
_LARGEST_SLOPE_ERROR = 1e-7  # that passes without a warning
_BYTES_PER_EDGE = 60


def require_differentiable(problem: Problem, method: Method) -> None:
    """Refuse a problem whose answer is not a smooth fixed point of the plain cavity update."""
    solver, output, model = problem.settings.solver, problem.settings.output, problem.model
    if not method.is_uncorrected_cavity:
        raise InputError(
            "the derivatives are those of the plain cavity update. Remove this key.",
            "solver.method" if method.correction == "none" else "solver.correction",
        )
    is_smooth = not model.noise.is_custom and model.noise.distribution != "uniform"
    refusals = {
        "model.temperature": (0 in problem.temperatures, "at T = 0 the update is a step"),
        "model.noise": (not is_smooth, "this distribution is not known to be smooth"),
        "model.resolution": (model.resolution is not None, "a grid would round the couplings"),
        "solver.tolerance": (solver.tolerance == 0, "0 asks for no fixed point"),
        "output.trajectory": (output.trajectory, "a trajectory is not a fixed point"),
    }
    for key, (is_refused, reason) in refusals.items():
        if is_refused:
            raise InputError(f"{reason}, so there is nothing to differentiate. Change it.", key)


def with_tight_tolerance(problem: Problem) -> Problem:
    """Return the problem with a tolerance that is small enough to differentiate its answer."""
    return problem.with_solver(tolerance=min(problem.settings.solver.tolerance, _TOLERANCE))


class Linearisation:
    """The cavity update to first order about the fixed point `probability`.

    `derivatives` must have its temperature and its clamps set. The adjoint is summed as a series
    in χᵀ, of at most `max_terms` terms.
    """

    def __init__(self, derivatives: "Derivatives", probability: np.ndarray, max_terms: int) -> None:
        self.model = derivatives.model
        self.probability = probability
        self.max_terms = max_terms
        slopes = derivatives.at(probability, couplings=True)
        assert slopes.by_threshold is not None and slopes.by_coupling is not None
        self.by_threshold, self.by_coupling = slopes.by_threshold, slopes.by_coupling  # of F
        self.chi = slopes.chi
        self.error_bound = max(2 * slopes.error_bound, slopes.coupling_error_bound)

    def _adjoint(self, source: np.ndarray, negligible: float) -> np.ndarray | None:
        """Return the λ that obeys λ = χᵀλ + `source`, or None if its series diverges."""
        from ..cavity.jacobian import Jacobian

        if self.model.is_synchronous:
            jacobian = Jacobian.of(self.model, self.probability, self.chi)
            return jacobian.adjoint(source, terms=self.max_terms, negligible=negligible)
        edges = StepEdges(self.model.network)
        with_loops = replace(self.model, network=edges.network)
        for stride in strides_to_try(self.model):
            strides = np.maximum(self.model.update_probabilities(), stride)
            jacobian = Jacobian.of(with_loops, self.probability, edges.slopes(self.chi, strides))
            total = jacobian.adjoint(source, terms=self.max_terms, negligible=negligible)
            if total is not None:
                return strides * total
        return None

    def is_stable(self) -> bool:
        """Return whether a random perturbation decays.

        Convergence does not show this, since a symmetric start can reach an unstable fixed point.
        """
        noise = np.random.default_rng(0).uniform(-1, 1, self.model.network.nodes)
        return self._adjoint(noise, negligible=_DECAYED) is not None

    def gradient(self, by_probability: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return dℓ/dθ by node and dℓ/dJ by edge, given ∂ℓ/∂P, or None if the series diverges."""
        negligible = _TOLERANCE * np.abs(by_probability).max()
        adjoint = self._adjoint(by_probability, negligible)
        if adjoint is None:
            return None
        by_coupling = np.repeat(adjoint, self.model.network.in_degree) * self.by_coupling
        return adjoint * self.by_threshold + 0.0, by_coupling + 0.0  # -0 becomes 0


class SensitivityOptions(Struct):
    """The arguments of a sensitivity analysis that are not config keys."""

    readout: object = None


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
            raise InputError("name the nodes of the readout, as in --readout A,B.")
        require_differentiable(problem, method)
        network = problem.model.network
        self.readout = chosen_nodes(network, options.readout, "the readout")
        self.fixed["readout"] = labels_of(network)[self.readout]
        self.fingerprint["sensitivity"] = {"readout": self.fixed["readout"].tolist()}
        self.memory += _BYTES_PER_EDGE * network.edges

    def worker(self, threads: int) -> Worker:
        from ..cavity.derivatives import Derivatives

        problem, network = self.problem, self.problem.model.network
        max_iterations = problem.settings.solver.max_iterations
        solve = self.case_worker(with_tight_tolerance(problem), threads)
        derivatives = Derivatives(problem.model, threads)
        weights = np.bincount(self.readout, minlength=network.nodes) / len(self.readout)
        unknown = np.broadcast_to(np.nan, network.nodes), np.broadcast_to(np.nan, network.edges)

        def work(task: Task, start: np.ndarray | None, on_progress: ProgressCallback) -> CaseValues:
            values = solve(task, start, on_progress)
            gradient = None
            if values["converged"]:
                case = case_of(problem, task, start)
                derivatives.set_temperature(case.temperature)
                derivatives.set_clamps(case.final_clamps)
                linear = Linearisation(derivatives, values["probability"], max_iterations)
                values["slope_error_bound"] = linear.error_bound
                if linear.is_stable():
                    gradient = linear.gradient(weights)
            values["threshold_sensitivity"], values["weight_sensitivity"] = gradient or unknown
            return values | {"stable": gradient is not None}

        return work

    def finish(self, outcome: Outcome) -> None:
        super().finish(outcome)
        outcome.warn(_warnings(outcome.variables))


def _warnings(variables: RunValues) -> Iterator[CaseWarning]:
    bound, converged = variables["slope_error_bound"], variables["converged"]
    yield CaseWarning(
        bound > _LARGEST_SLOPE_ERROR,
        "couplings were rounded to a grid, so the slopes that the sensitivities are made of "
        f"may be off by {bound.max():.1e}.",
    )
    yield CaseWarning(~converged, "no fixed point was reached, so the sensitivities are NaN.")
    yield CaseWarning(
        converged & ~variables["stable"],
        "the fixed point is unstable, or too near a transition for solver.max_iterations, so "
        "the sensitivities are NaN. An uneven solver.initial may find a stable one.",
    )
