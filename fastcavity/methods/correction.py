"""What the corrections share: each is solved beside the plain method, and the two compared."""

from collections.abc import Callable, Iterator

import numpy as np

from .._progress import Tick, without_share
from ..model.holds import Held
from ..model.model import Model
from ..model.problem import Problem
from ..network.segments import select_rows
from ..results.variables import EACH_T, T_NODE, Variable
from .cavity import cavity_update
from .doubts import doubts_about_answer
from .iteration import Update, iterate, iterated
from .method import Case, Doubt, Outcome, Record, Solver

Respond = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # chances by edge to F and χ

CORRECTION_VARIABLES = (
    Variable("correction", T_NODE, float, "corrected minus plain"),
    Variable("largest_correction", EACH_T, float, "over nodes", "largest correction"),
    Variable("plain_converged", EACH_T, bool, "whether the plain iteration converged"),
    Variable("plain_iterations", EACH_T, int, "the updates that it made"),
)


class Corrected(Update):
    """An update that is built from the plain one, F, and its derivatives χ.

    Its state begins with the probabilities.
    """

    def __init__(self, model: Model, threads: int) -> None:
        from .average.derivatives import Derivatives

        self.model, self.threads = model, threads
        self.derivatives = Derivatives(model, threads)

    def set_temperature(self, temperature: float) -> None:
        self.derivatives.set_temperature(temperature)
        self.error_bound = 0.0

    def hold(self, held: Held) -> None:
        self.held, self.held_edges = held, select_rows(self.model.network.indptr, held.nodes)[1]

    def respond(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F, and χ by edge, given the chance that each edge's source is on."""
        slopes = self.derivatives.at_edges(chances)
        slopes.value[self.held.nodes], slopes.response[self.held_edges] = self.held.values, 0
        self.error_bound = max(self.error_bound, slopes.error_bound)
        return slopes.value, slopes.response

    def probability(self, state: np.ndarray) -> np.ndarray:
        return state[: self.model.network.nodes].copy()

    def extras(self, state: np.ndarray) -> Record:
        tables = self.derivatives.wide.general if self.derivatives.wide else None
        rounded = tables.rounded_nodes if tables else 0
        return {"error_bound": self.error_bound, "rounded_nodes": rounded}


def corrected(method: Update, problem: Problem, threads: int) -> Solver:
    plain_method, solve = cavity_update(problem.model, threads), iterated(method, problem)

    def solve_both(case: Case, tick: Tick) -> Record:
        plain = iterate(plain_method, case, problem.settings.solver, without_share(tick))
        record = solve(case, tick)
        correction = record["probability"] - plain["probability"]
        return record | {
            "correction": correction,
            "largest_correction": np.abs(correction).max(),
            "plain_converged": plain["converged"],
            "plain_iterations": plain["iterations"],
        }

    return solve_both


def doubts_about_correction(problem: Problem, outcome: Outcome) -> Iterator[Doubt]:
    yield from doubts_about_answer(problem, outcome)
    yield Doubt(
        ~outcome["plain_converged"],
        "the plain iteration did not converge, so `correction` is no estimate of its error.",
    )
