"""`correction: pairs`, and `correction: [memory, pairs]`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ..._errors import counted
from ...problem import Problem
from ...results.variables import PAIR_VARIABLES
from ..correction import corrected, correction_warnings
from ..iteration import damping_warnings
from ..method import CaseWarning, Method, RunValues, Solver
from .cost import estimate


def _prepare(problem: Problem, threads: int, *, has_memory: bool) -> Solver:
    from .pair_update import PairCorrected, PairsWithMemory

    kind = PairsWithMemory if has_memory else PairCorrected
    solver = problem.settings.solver
    cutoff = None if solver.covariance_cutoff == "auto" else solver.covariance_cutoff
    is_course = problem.settings.output.trajectory or solver.tolerance == 0
    return corrected(kind(problem.model, threads, cutoff, is_course), problem, threads)


def _doubts(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    yield from correction_warnings(problem, outcome)
    clipped = outcome["clipped_nodes"]
    yield CaseWarning(
        clipped > 0,
        f"the pair correction took up to {counted(clipped.max(), 'node')} outside [0, 1], and was "
        "clipped. Correlations there are too strong for a first-order correction.",
    )


PAIRS = Method(
    "cavity",
    estimate,
    partial(_prepare, has_memory=False),
    damping_warnings,
    _doubts,
    correction="pairs",
    covers=("pairs",),
    keys=("model.resolution", "solver.covariance_cutoff"),
    variables=PAIR_VARIABLES,
)
MEMORY_AND_PAIRS = replace(
    PAIRS,
    prepare=partial(_prepare, has_memory=True),
    correction="memory and pairs",
    covers=("memory", "pairs"),
)
