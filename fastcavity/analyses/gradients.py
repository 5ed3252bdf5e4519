"""Derivatives at a fixed point of the cavity update, from one adjoint solve.

For a loss ℓ(P), solve λ = χᵀλ + ∂ℓ/∂P. Then dℓ/dθ_i = λ_i ∂F_i/∂θ_i and dℓ/dJ_ij = λ_i ∂F_i/∂J_ij.
"""

from typing import Any

import numpy as np

from .._arrays import select_rows
from .._errors import InputError
from ..methods.method import Method
from ..model.clamps import NO_CLAMPS
from ..model.model import Model
from ..problem import Problem

_TOLERANCE = 1e-10  # of a fixed point that is to be differentiated, and of its adjoint
_FADED = 1e-4  # the size to which a disturbance of about 1 must fall


def require_differentiable(problem: Problem, method: Method) -> None:
    solver, model = problem.settings.solver, problem.model
    if not method.is_uncorrected_cavity:
        raise InputError(
            "the derivatives are those of the plain cavity update. Remove this key.",
            "solver.method" if method.correction == "none" else "solver.correction",
        )
    is_smooth = not model.noise.is_custom and model.noise.law != "uniform"
    refusals = {
        "model.temperature": (0 in problem.temperatures, "at T = 0 the update is a step"),
        "model.noise": (not is_smooth, "this law is not known to be smooth"),
        "model.resolution": (model.resolution is not None, "a grid would round the couplings"),
        "solver.tolerance": (solver.tolerance == 0, "0 asks for no fixed point"),
        "output.trajectory": (problem.settings.output.trajectory, "a course is no fixed point"),
    }
    for key, (is_refused, reason) in refusals.items():
        if is_refused:
            raise InputError(f"{reason}, so there is nothing to differentiate. Change it.", key)


def tightened(problem: Problem) -> Problem:
    return problem.with_solver(tolerance=min(problem.settings.solver.tolerance, _TOLERANCE))


class Linearised:
    """The update about a fixed point. `slopes` are its derivatives there, couplings included."""

    def __init__(
        self,
        model: Model,
        probability: np.ndarray,
        slopes: Any,
        steps: int,
        held: np.ndarray = NO_CLAMPS.nodes,
    ) -> None:
        from ..cavity.jacobian import Jacobian

        self.network, self.slopes, self.held, self.steps = model.network, slopes, held, steps
        slopes.chi[select_rows(self.network.indptr, held)[1]] = 0
        self.jacobian = Jacobian.of(model, probability, slopes.chi)

    def is_stable(self) -> bool:
        """Whether a random disturbance fades. A symmetric start can converge where it does not."""
        disturbance = np.random.default_rng(0).uniform(-1, 1, self.network.nodes)
        return self.jacobian.adjoint(disturbance, terms=self.steps, negligible=_FADED) is not None

    def gradient(self, by_probability: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """dℓ/dθ and dℓ/dJ, given ∂ℓ/∂P; None if the adjoint does not converge."""
        negligible = _TOLERANCE * np.abs(by_probability).max()
        adjoint = self.jacobian.adjoint(by_probability, terms=self.steps, negligible=negligible)
        if adjoint is None:
            return None
        adjoint[self.held] = 0
        by_coupling = np.repeat(adjoint, self.network.in_degree) * self.slopes.by_coupling
        return adjoint * self.slopes.by_threshold, by_coupling
