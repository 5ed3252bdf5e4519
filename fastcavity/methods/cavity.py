"""The dynamic cavity method: P_i(t+1) = F_i(P(t)), the average of Φ over independent inputs."""

from typing import Any

import numpy as np

from ..model.holds import Held
from ..model.model import Model
from ..model.problem import Problem
from .average.cost import work_and_memory
from .doubts import doubts_about_answer, doubts_about_model
from .iteration import Update, iterated
from .method import Estimate, Method, Record, Solver, largest_change


class Averaging(Update):
    """Adds held nodes to a way of computing F, whose layout then serves every condition."""

    def __init__(self, average: Any) -> None:
        self.average = average
        self.is_in_place = True  # whether the state has the held values, which updates then keep

    def set_temperature(self, temperature: float) -> None:
        self.average.set_temperature(temperature)

    def hold(self, held: Held) -> None:
        self.held = Held(self.average.keep(held.nodes), held.values)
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

    def extras(self, state: np.ndarray) -> Record:
        return self.average.extras(state)


def cavity_update(model: Model, threads: int) -> Update:
    from .average.update import Average

    return Averaging(Average(model, threads))


def _prepare(problem: Problem, threads: int) -> Solver:
    return iterated(cavity_update(problem.model, threads), problem)


def _estimate(problem: Problem) -> Estimate:
    work, memory = work_and_memory(problem.model, min(problem.temperatures))
    return Estimate(work, "table cells", memory)


METHOD = Method(
    "cavity",
    _estimate,
    _prepare,
    doubts_about_model,
    doubts_about_answer,
    keys=("model.resolution",),
    is_plain=True,
)
