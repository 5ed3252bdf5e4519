"""The declaration of `method: exact`, with its size limit and warnings.

The chain is first iterated as any update is. Unless the tolerance is zero, which asks for the last
step itself, its long-run distribution is then found from where the iteration ended.
"""

from collections.abc import Iterator

from ... import _limits
from ..._errors import InputError, counted
from ..._progress import ProgressCallback
from ...jit.threads import blas_threads
from ...problem import Problem
from ...results.variables import EXACT_VARIABLES
from ..iteration import damping_warnings, iterated
from ..method import Case, CaseValues, CaseWarning, Estimate, Method, RunValues, Solver
from .chain import ACCURACY, MOST_IN_LOGARITHMS, Chain, LongRun


def _prepare(problem: Problem, threads: int) -> Solver:
    chain, solver = Chain(problem.model), problem.settings.solver
    iterate_chain = iterated(chain, problem)

    @blas_threads(1)  # more would change the order of its sums
    def solve(case: Case, on_progress: ProgressCallback) -> CaseValues:
        values = iterate_chain(case, on_progress)
        if solver.tolerance == 0:
            return values
        run = LongRun(chain, values["state_probability"], values["iterations"], on_progress)
        average = run.solve()
        period, nodes = (0, 0) if solver.damping else run.cycle(average, solver.max_iterations)
        return values | {
            "probability": chain.probability(average),
            "state_probability": average,
            "residual": chain.update(average, average.copy()),
            "distance_left": run.error,
            "converged": period == 0 and run.error <= ACCURACY,
            "cycle_period": period,
            "cycle_nodes": nodes,
        }

    return solve


def _estimate(problem: Problem) -> Estimate:
    nodes = problem.model.network.nodes
    if nodes > _limits.EXACT_NODES:
        raise InputError(
            f"the exact chain is limited to {_limits.EXACT_NODES} nodes, and this network has "
            f"{nodes:,}. Use `fastcavity simulate` for a reference, or `method: cavity`.",
            "solver.method",
        )
    return Estimate(4.0**nodes, "transitions", 64 * 2.0 ** (1.5 * nodes))


def _warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    period = outcome["cycle_period"]
    for length in set(period[period > 0].tolist()):
        nodes = counted(outcome["cycle_nodes"][period == length].max(), "node")
        yield CaseWarning(
            period == length,
            f"the chain is periodic: it keeps a cycle of period {length} that involves {nodes}. "
            "The average over time is stored. output.trajectory shows the cycle.",
        )
    yield CaseWarning(
        outcome["distance_left"] > ACCURACY,
        "the chain switches less than once in 1e270 steps, which can be followed for "
        f"{MOST_IN_LOGARITHMS:,} states and no more. The distribution after 1e280 steps is "
        "stored. Clamp a node, or raise the temperature.",
    )


EXACT = Method(
    "exact",
    _estimate,
    _prepare,
    damping_warnings,
    _warnings,
    variables=EXACT_VARIABLES,
    is_exact=True,
)
