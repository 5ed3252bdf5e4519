"""The dynamic cavity method: P_i(t+1) = F_i(P(t)), the average of Φ over independent inputs.

The cavity update by enumeration of 2^k input states: the baseline that the table replaces.
"""

from typing import Any

import numpy as np

from .. import _limits
from .._arrays import largest_change
from .._errors import InputError
from ..cavity.dispatch import BYTES_PER_ROW_CELL, work_and_memory
from ..cavity.grid import Inputs, exact_grid
from ..model.clamps import Clamps
from ..model.model import Model
from ..model.network import name_of
from ..problem import Problem
from .iteration import Update, answer_warnings, iterated, model_warnings
from .method import CaseValues, Estimate, Method, Solver


class Averaging(Update):
    """Adds held nodes to a way of computing F, whose layout then serves every condition."""

    def __init__(self, average: Any) -> None:
        self.average = average
        self.is_in_place = True  # whether the state has the held values, which updates then keep

    def set_temperature(self, temperature: float) -> None:
        self.average.set_temperature(temperature)

    def set_clamps(self, held: Clamps) -> None:
        self.held = Clamps(self.average.keep(held.nodes), held.values)
        self.is_in_place = len(held.nodes) == 0

    def start(self, probability: np.ndarray) -> np.ndarray:
        self.is_in_place = len(self.held.nodes) == 0
        return self.average.start(probability)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        residual = self.average.update(state, updated)
        if self.is_in_place:
            return residual
        updated[self.held.nodes], self.is_in_place = self.held.values, True
        return largest_change(state, updated)

    def probability(self, state: np.ndarray) -> np.ndarray:
        return self.average.probability(state)

    def extras(self, state: np.ndarray) -> CaseValues:
        return self.average.extras(state)


def cavity_update(model: Model, threads: int) -> Update:
    from ..cavity.update import Average

    return Averaging(Average(model, threads))


def _prepare_cavity(problem: Problem, threads: int) -> Solver:
    return iterated(cavity_update(problem.model, threads), problem)


def _estimate_cavity(problem: Problem) -> Estimate:
    work, memory = work_and_memory(problem.model, min(problem.temperatures))
    return Estimate(work, "table cells", memory)


CAVITY = Method(
    "cavity",
    _estimate_cavity,
    _prepare_cavity,
    model_warnings,
    answer_warnings,
    keys=("model.resolution",),
    is_plain=True,
)


def _prepare_naive(problem: Problem, threads: int) -> Solver:
    from ..cavity.enumeration import Enumeration

    return iterated(Averaging(Enumeration(problem.model, threads)), problem)


def _estimate_naive(problem: Problem) -> Estimate:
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


NAIVE = Method("naive", _estimate_naive, _prepare_naive, model_warnings, answer_warnings)
