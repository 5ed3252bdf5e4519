"""What the corrections share: each is solved beside the plain method, and the two compared."""

from collections.abc import Callable, Iterator

import numpy as np

from .._progress import ProgressCallback, heartbeat_only
from ..model.clamps import Clamps
from ..model.model import Model
from ..problem import Problem
from .iteration import Update, answer_warnings, iterate, iterated
from .method import Case, CaseValues, CaseWarning, RunValues, Solver
from .plain import cavity_update

Differentiate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # chances by edge to F and χ


class Corrected(Update):
    """An update that is built from the plain one, F, and its derivatives χ.

    Its state begins with the probabilities.
    """

    def __init__(self, model: Model, threads: int) -> None:
        from ..cavity.derivatives import Derivatives

        self.model, self.threads = model, threads
        self.derivatives = Derivatives(model, threads)

    def set_temperature(self, temperature: float) -> None:
        self.derivatives.set_temperature(temperature)
        self.error_bound = 0.0

    def set_clamps(self, clamps: Clamps) -> None:
        self.clamps = clamps
        self.derivatives.set_clamps(clamps)

    def differentiate(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F, and χ by edge, given the chance that each edge's source is on."""
        slopes = self.derivatives.at_edges(chances)
        self.error_bound = max(self.error_bound, slopes.error_bound)
        return slopes.value, slopes.chi

    def probability(self, state: np.ndarray) -> np.ndarray:
        return state[: self.model.network.nodes].copy()

    def final_values(self, state: np.ndarray) -> CaseValues:
        tables = self.derivatives.wide.general if self.derivatives.wide else None
        rounded = tables.rounded_nodes if tables else 0
        return {"error_bound": self.error_bound, "rounded_nodes": rounded}


def corrected(method: Update, problem: Problem, threads: int) -> Solver:
    plain_method, solve = cavity_update(problem.model, threads), iterated(method, problem)

    def solve_both(case: Case, on_progress: ProgressCallback) -> CaseValues:
        plain = iterate(plain_method, case, problem.settings.solver, heartbeat_only(on_progress))
        record = solve(case, on_progress)
        correction = record["probability"] - plain["probability"]
        return record | {
            "correction": correction,
            "largest_correction": np.abs(correction).max(),
            "plain_converged": plain["converged"],
            "plain_iterations": plain["iterations"],
        }

    return solve_both


def correction_warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    yield from answer_warnings(problem, outcome)
    yield CaseWarning(
        ~outcome["plain_converged"],
        "the plain iteration did not converge, so `correction` is no estimate of its error.",
    )
