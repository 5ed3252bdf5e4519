"""What a method says of itself, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._progress import ProgressCallback
from ..model.clamps import NO_CLAMPS, Clamps
from ..problem import Problem
from ..results.variables import Variable

CaseValues = dict[str, Any]  # values by the name of their variable
RunValues = Mapping[str, np.ndarray]  # a whole run's variables, but for the bulky ones


class Case(NamedTuple):
    """One thing to solve."""

    temperature: float
    initial: np.ndarray  # with the clamps of step 0 in place
    clamp_schedule: Mapping[int, Clamps] = {0: NO_CLAMPS}  # by the step from which each applies


class Remedy(IntEnum):
    """What the accuracy check advises. Results store these numbers as `remedy`."""

    SIMULATE = 0
    PAIRS = 1
    MEMORY = 2
    CAVITY = 3

    @property
    def is_correction(self) -> bool:
        """Return whether the advice is to set `solver.correction`."""
        return self in (Remedy.PAIRS, Remedy.MEMORY)


@dataclass(frozen=True)
class CaseWarning:
    """A warning about the cases that `where` marks. Its text completes "At T = 1, "."""

    where: np.ndarray
    text: str
    remedy: Remedy | None = None


class Estimate(NamedTuple):
    work: float  # in one update
    unit: str
    memory: float  # bytes
    remedy: str = "Use a smaller network."


Solver = Callable[[Case, ProgressCallback], CaseValues]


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
    warnings_before: Callable[[Problem], Iterable[str]]
    warnings_after: Callable[[Problem, RunValues], Iterable[CaseWarning]]
    correction: str = "none"
    keys: tuple[str, ...] = ()  # those that it reads, and that not every method does
    variables: tuple[Variable, ...] = ()
    steps: Callable[[Problem], range] = _iterations  # how many updates a case may take
    is_uncorrected_cavity: bool = (
        False  # the paper's update, which screens and gradients have kernels for
    )
    # For the check of its answers:
    is_exact: bool = False  # but for noise that it measures itself
    covers: tuple[str, ...] = ()  # the remedies that it has applied already
    remedy: str = ""  # the one for all its errors, if it is only a baseline

    @property
    def title(self) -> str:
        return self.name if self.correction == "none" else f"{self.name} with {self.correction}"
