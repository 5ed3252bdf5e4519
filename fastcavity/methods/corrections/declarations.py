"""The values of `solver.correction`, with their costs and warnings.

A corrected run also solves the plain method, and stores the difference between the two answers.
This module chooses how the pair correction treats a network, because its cost depends on that.
It imports no Numba until a solver is prepared, so that a refusal is quick.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ... import _limits
from ..._arrays import reduce_rows
from ..._errors import InputError, counted
from ..._progress import ProgressCallback, heartbeat_only
from ...cavity.dispatch import work_and_memory
from ...model.model import Model
from ...model.network import Csr
from ...problem import Problem
from ...results.variables import CORRECTION_VARIABLES, PAIR_VARIABLES
from ..asynchronous import StepEdges, iterate_independent
from ..iteration import Update, answer_warnings, damping_warnings, iterated, model_warnings
from ..method import Case, CaseValues, CaseWarning, Estimate, Method, RunValues, Solver
from ..plain import cavity_update

ALWAYS_DENSE, MOST_DENSE = 2000, 6000  # numbers of nodes that have targets
_FEW_EDGES, _FEW_INPUTS = 2**13, 20
_STRONG_FRACTION = 0.1  # of a node's Σ J², held by one input
_SPARSE_BYTES = 48  # for each covariance: the old and the new rows, with room to grow


def _beside_plain(update: Update, problem: Problem, threads: int) -> Solver:
    """Return a solver that iterates both `update` and the plain update, and compares them."""
    plain_update = cavity_update(problem.model, threads)
    solve_corrected = iterated(update, problem)

    def solve_both(case: Case, on_progress: ProgressCallback) -> CaseValues:
        plain = iterate_independent(
            plain_update, problem.model, case, problem.settings.solver, heartbeat_only(on_progress)
        )
        corrected = solve_corrected(case, on_progress)
        correction = corrected["probability"] - plain["probability"]
        return corrected | {
            "correction": correction,
            "largest_correction": np.abs(correction).max(),
            "plain_converged": plain["converged"],
            "plain_iterations": plain["iterations"],
        }

    return solve_both


def _correction_warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    yield from answer_warnings(problem, outcome)
    yield CaseWarning(
        ~outcome["plain_converged"],
        "the plain iteration did not converge, so `correction` does not estimate its error.",
    )


def _prepare_memory(problem: Problem, threads: int) -> Solver:
    from .memory import MemoryUpdate

    return _beside_plain(MemoryUpdate(problem.model, threads), problem, threads)


def _estimate_memory(problem: Problem) -> Estimate:
    """Estimate two evaluations of χ, each of which costs three plain updates."""
    network = problem.model.network
    cells, memory = work_and_memory(problem.model, min(problem.temperatures))
    memory = 2 * memory + 100 * network.edges + 100 * network.nodes
    return Estimate(6 * cells, "table cells", memory, "`correction: none` needs far less.")


MEMORY = Method(
    "cavity",
    _estimate_memory,
    _prepare_memory,
    model_warnings,
    _correction_warnings,
    correction="memory",
    keys=("model.resolution",),
    variables=CORRECTION_VARIABLES,
)


def _dependencies(model: Model) -> Csr:
    """Return the network along which the covariances spread in one step."""
    return model.network if model.is_synchronous else StepEdges(model.network).network


def _sibling_pairs(network: Csr) -> float:
    """Count the pairs of nodes that have targets, once for each input that the two share."""
    has_targets = np.repeat(network.out_degree > 0, network.in_degree)
    return float(np.square(np.bincount(network.indices[has_targets]), dtype=float).sum() / 2)


def is_dense(network: Csr) -> bool:
    """Return whether a dense matrix of covariances is small, or sparse rows would soon fill it."""
    count = int(np.count_nonzero(network.out_degree))
    return count <= ALWAYS_DENSE or (
        count <= MOST_DENSE and _sibling_pairs(network) > count**2 / 50
    )


def probe_count(network: Csr) -> int:
    """Return how many of each node's strongest inputs get exact second derivatives.

    Each costs an evaluation of χ, and matters less when many inputs contribute alike to a field.
    """
    if network.edges <= _FEW_EDGES:
        return 16
    if network.edges <= _FEW_INPUTS * network.nodes:
        return 8
    squares = np.square(network.multiple, dtype=float)
    largest, total = (reduce_rows(way, squares, network.indptr) for way in (np.maximum, np.add))
    return 4 if (largest > _STRONG_FRACTION * total).any() else 0


def _prepare_pairs(problem: Problem, threads: int, *, has_memory: bool) -> Solver:
    from .pairs import MemoryAndPairUpdate, PairUpdate

    update = (MemoryAndPairUpdate if has_memory else PairUpdate)(
        problem,
        threads,
        is_dense=is_dense(_dependencies(problem.model)),
        probe_count=probe_count(problem.model.network),
    )
    return _beside_plain(update, problem, threads)


def _estimate_pairs(problem: Problem) -> Estimate:
    """Estimate the propagation of the covariances, and the evaluations of χ for the probes."""
    network = _dependencies(problem.model)
    cells, memory = work_and_memory(problem.model, min(problem.temperatures))
    probes, count = probe_count(network), int(np.count_nonzero(network.out_degree))
    edges = float(network.in_degree[network.out_degree > 0].sum())
    memory = 2 * memory + (8 * probes + 200) * network.edges
    if is_dense(network):
        work, memory = 1.5 * edges * count, memory + 16 * count**2
    else:
        work, memory = _sibling_pairs(network), memory + _SPARSE_BYTES * _limits.COVARIANCES
        if problem.settings.solver.covariance_cutoff == "auto":
            work += min(_limits.COVARIANCES * (edges / count) ** 2, edges * count)
        if work > _limits.PAIR_TERMS:
            raise InputError(
                f"the pair correction would sum about {work:.0e} terms in each update, past its "
                f"limit of {_limits.PAIR_TERMS:.0e}. Use `fastcavity simulate`, or `correction: "
                "memory` if the edges are reciprocal.",
                "solver.correction",
            )
    remedy = "`correction: memory` and `fastcavity simulate` need less."
    return Estimate(work + 3 * (probes + 2) * cells, "terms", memory, remedy)


def _pair_warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    yield from _correction_warnings(problem, outcome)
    clipped = outcome["clipped_nodes"]
    yield CaseWarning(
        clipped > 0,
        f"the pair correction took up to {counted(clipped.max(), 'node')} outside [0, 1], and was "
        "clipped. Correlations there are too strong for a first-order correction.",
    )


PAIRS = Method(
    "cavity",
    _estimate_pairs,
    partial(_prepare_pairs, has_memory=False),
    damping_warnings,
    _pair_warnings,
    correction="pairs",
    keys=("model.resolution", "solver.covariance_cutoff"),
    variables=PAIR_VARIABLES,
)
MEMORY_AND_PAIRS = replace(
    PAIRS, prepare=partial(_prepare_pairs, has_memory=True), correction="memory and pairs"
)
