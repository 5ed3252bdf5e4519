"""What the corrections share: each is solved beside the plain method, and the two compared."""

from collections.abc import Iterator

import numpy as np

from .._progress import Tick
from ..model.problem import Problem
from ..results.variables import EACH_T, T_NODE, Variable
from .cavity import cavity_update
from .doubts import doubts_about_answer
from .iteration import Update, iterate, iterated
from .method import Case, Doubt, Outcome, Record, Solver

CORRECTION_VARIABLES = (
    Variable("correction", T_NODE, float, "corrected minus plain"),
    Variable("largest_correction", EACH_T, float, "over nodes", "largest correction"),
    Variable("plain_converged", EACH_T, bool, "whether the plain iteration converged"),
)


def corrected(method: Update, problem: Problem, threads: int) -> Solver:
    plain_method, solve = cavity_update(problem.model, threads), iterated(method, problem)

    def solve_both(case: Case, tick: Tick) -> Record:
        plain = iterate(
            plain_method, case, problem.settings.solver, lambda unit, count, _: tick(unit, count, 0)
        )
        record = solve(case, tick)
        correction = record["probability"] - plain["probability"]
        return record | {
            "correction": correction,
            "largest_correction": np.abs(correction).max(),
            "plain_converged": plain["converged"],
        }

    return solve_both


def doubts_about_correction(problem: Problem, outcome: Outcome) -> Iterator[Doubt]:
    yield from doubts_about_answer(problem, outcome)
    yield Doubt(
        ~outcome["plain_converged"],
        "the plain iteration did not converge, so `correction` is no estimate of its error.",
    )
