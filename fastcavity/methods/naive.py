"""The cavity update by enumeration of 2^k input states: the baseline that the table replaces."""

import numpy as np

from .. import _limits
from .._errors import InputError
from ..model.problem import Problem
from ..network.csr import name_of
from .average.cost import BYTES_PER_ROW_CELL
from .average.grid import Inputs, exact_grid
from .cavity import Averaging
from .doubts import doubts_about_answer, doubts_about_model
from .iteration import iterated
from .method import Estimate, Method, Solver


def _prepare(problem: Problem, threads: int) -> Solver:
    from .average.enumeration import Enumeration

    return iterated(Averaging(Enumeration(problem.model, threads)), problem)


def _estimate(problem: Problem) -> Estimate:
    model = problem.model
    inputs = Inputs.of(model, np.arange(model.network.nodes))
    states = float((2.0 ** np.minimum(inputs.degree, 100)).sum())
    node = int(np.argmax(inputs.degree))
    if inputs.degree[node] > _limits.NAIVE_IN_DEGREE:
        cause = f"the limit is {_limits.NAIVE_IN_DEGREE}"
    elif states > _limits.NAIVE_STATES:
        cause = f"all nodes together have {states:.1e} states; the limit is 2^34"
    else:
        grid = exact_grid(model, inputs)
        if np.isfinite(grid.work).all():
            return Estimate(states, "input states", BYTES_PER_ROW_CELL * grid.row.sum())
        node, cause = int(np.argmax(grid.work)), "the limit for weights without a unit is 22"
    raise InputError(
        f"naive enumeration cannot finish node {name_of(model.network, node)}, which has "
        f"in-degree {inputs.degree[node]:,} ({cause}). Use `method: cavity`.",
        "solver.method",
    )


METHOD = Method("naive", _estimate, _prepare, doubts_about_model, doubts_about_answer)
