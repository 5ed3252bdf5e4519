"""What a method says of itself, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._progress import Tick
from ..model.holds import NOTHING_HELD, Held
from ..model.problem import Problem
from ..results.variables import EACH_T, T_NODE, T_STEP_NODE, Variable

_BLOCK = 2**15

Record = dict[str, Any]  # values by the name of their variable
Outcome = Mapping[str, np.ndarray]  # a whole run's variables, but for the bulky ones

PROBABILITY = Variable("probability", T_NODE, float, "the chance that a node is active")
DRIFTING_NODES = Variable("drifting_nodes", EACH_T, int, "nodes that had not settled")
EVERY_METHODS_VARIABLES = (
    Variable("iterations", EACH_T, int, "updates made"),
    Variable("residual", EACH_T, float, "the largest change in the last update"),
    Variable("distance_left", EACH_T, float, "to the fixed point, estimated", fill=np.nan),
    Variable("converged", EACH_T, bool, "whether the aim was reached", is_verdict=True),
    Variable("cycle_period", EACH_T, int, "the period of a cycle that the iteration fell into"),
    Variable("cycle_nodes", EACH_T, int, "the nodes that move in that cycle"),
    Variable("rounded_nodes", EACH_T, int, "nodes with weights on a grid", "rounded nodes"),
    Variable("error_bound", EACH_T, float, "the most that one update is off by", "error bound"),
    Variable("trajectory", T_STEP_NODE, float, "the probabilities at each step"),
)


class Case(NamedTuple):
    """One thing to solve."""

    temperature: float
    initial: np.ndarray  # with the clamps of step 0 in place
    holds: Mapping[int, Held] = {0: NOTHING_HELD}  # by the step from which each applies


class Doubt(NamedTuple):
    """A reason to doubt the temperatures marked in `where`. The text follows "At T = 1, "."""

    where: np.ndarray
    text: str


class Estimate(NamedTuple):
    work: float  # in one update
    unit: str
    memory: float  # bytes
    remedy: str = "Use a smaller network."


Solver = Callable[[Case, Tick], Record]


def _iterations(problem: Problem) -> range:
    solver = problem.settings.solver
    least = max(1, problem.last_change) if solver.tolerance else solver.max_iterations
    return range(least, solver.max_iterations + 1)


@dataclass(frozen=True)
class Method:
    """Only `prepare` may import Numba, so that refusals are quick."""

    name: str  # as `solver.method` gives it
    estimate: Callable[[Problem], Estimate]  # and refuses what the method cannot do
    prepare: Callable[[Problem, int], Solver]  # for this many threads
    doubts_before: Callable[[Problem], Iterable[str]]
    doubts_after: Callable[[Problem, Outcome], Iterable[Doubt]]
    correction: str = "none"
    keys: tuple[str, ...] = ()  # those that it reads, and that not every method does
    variables: tuple[Variable, ...] = ()
    steps: Callable[[Problem], range] = _iterations  # how many updates a case may take
    is_plain: bool = False  # the paper's update, which screens and gradients have kernels for
    # For the check of its answers:
    is_exact: bool = False  # but for noise that it measures itself
    covers: tuple[str, ...] = ()  # the remedies that it has applied already
    remedy: str = ""  # the one for all its errors, if it is only a baseline

    @property
    def title(self) -> str:
        return self.name if self.correction == "none" else f"{self.name} with {self.correction}"


def largest_change(before: np.ndarray, after: np.ndarray) -> float:
    """In blocks, whose differences stay in the cache."""
    blocks = (slice(start, start + _BLOCK) for start in range(0, len(before), _BLOCK))
    return float(np.max([0.0, *(np.abs(after[block] - before[block]).max() for block in blocks)]))
