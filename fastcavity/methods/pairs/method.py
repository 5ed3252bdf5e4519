"""`correction: pairs`, and `correction: [memory, pairs]`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ..._errors import counted
from ...model.problem import Problem
from ...results.variables import EACH_T, T_EDGE, Variable
from ..correction import CORRECTION_VARIABLES, corrected, doubts_about_correction
from ..iteration import doubts_about_damping
from ..method import Doubt, Method, Outcome, Solver
from .size import estimate
from .update import PairCorrected, PairsWithMemory


def _prepare(kind: type[PairCorrected], problem: Problem, threads: int) -> Solver:
    solver = problem.settings.solver
    cutoff = None if solver.covariance_cutoff == "auto" else solver.covariance_cutoff
    is_course = problem.settings.output.trajectory or solver.tolerance == 0
    return corrected(kind(problem.model, threads, cutoff, is_course), problem, threads)


def _doubts(problem: Problem, outcome: Outcome) -> Iterator[Doubt]:
    yield from doubts_about_correction(problem, outcome)
    clipped = outcome["clipped_nodes"]
    yield Doubt(
        clipped > 0,
        f"the pair correction took up to {counted(clipped.max(), 'node')} outside [0, 1], and was "
        "clipped. Correlations there are too strong for a first-order correction.",
    )


METHOD = Method(
    "cavity",
    estimate,
    partial(_prepare, PairCorrected),
    doubts_about_damping,
    _doubts,
    correction="pairs",
    covers=("pairs",),
    keys=("model.resolution", "solver.covariance_cutoff"),
    variables=(
        *CORRECTION_VARIABLES,
        Variable("covariance", T_EDGE, float, "between each edge's ends"),
        Variable("covariance_cutoff", EACH_T, float, "the least kept", "covariance cutoff"),
        Variable("clipped_nodes", EACH_T, int, "nodes that the correction took outside [0, 1]"),
        Variable("pooled_nodes", EACH_T, int, "nodes whose weak inputs are pooled", "pooled nodes"),
    ),
)
WITH_MEMORY = replace(
    METHOD,
    prepare=partial(_prepare, PairsWithMemory),
    correction="memory and pairs",
    covers=("memory", "pairs"),
)
