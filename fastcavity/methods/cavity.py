"""The dynamic cavity method: P_i(t+1) = F_i(P(t)), the average of Φ over independent inputs."""

from ..model.model import Model
from ..model.problem import Problem
from .average.cost import work_and_memory
from .doubts import doubts_about_answer, doubts_about_model
from .iteration import Update, iterated
from .method import Estimate, Method, Solver


def cavity_update(model: Model, threads: int) -> Update:
    from .average.update import Average

    return Average(model, threads)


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
)
