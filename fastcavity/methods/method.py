"""The interface of a method: what it declares, what it is given and what it returns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._progress import ProgressCallback
from ..model.model import NO_CLAMPS, Clamps
from ..problem import Problem
from ..results.variables import Remedy, Variable

CaseValues = dict[str, Any]  # values by the name of their variable
RunValues = Mapping[str, np.ndarray]  # a whole run's variables, except those that are streamed


class Case(NamedTuple):
    """One temperature under one condition, from one initial state."""

    temperature: float
    initial: np.ndarray  # with the clamps of step 0 in place
    clamp_schedule: Mapping[int, Clamps] = {0: NO_CLAMPS}  # by the step from which each applies

    @property
    def final_clamps(self) -> Clamps:
        """The clamps that apply after the last change."""
        return self.clamp_schedule[max(self.clamp_schedule)]

    def resting_at(self, probability: np.ndarray) -> "Case":
        """Return the case that starts from these probabilities, under the final clamps."""
        return Case(self.temperature, probability, {0: self.final_clamps})


@dataclass(frozen=True)
class CaseWarning:
    """A warning about the cases that `where` marks. Its text completes "At T = 1, "."""

    where: np.ndarray
    text: str


class Estimate(NamedTuple):
    """What a method will need for a problem, and the advice to give if memory is too short."""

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
    """A way to compute the probabilities of one case. `mean_field.py` is a short example.

    Attributes
    ----------
    name, correction
        The values of `solver.method` and `solver.correction` that select it.
    estimate
        Returns its work and memory, or raises InputError if it cannot solve the problem.
    prepare
        Returns its solver, for a problem and a number of threads. Only this may import Numba, so
        that refusals are quick. The solver returns values for `probability`, for METHOD_VARIABLES
        and for `variables`.
    warnings_before, warnings_after
        Yield the warnings that follow from the problem alone, and from the variables of a run.
    keys
        The config keys that it reads and that some other method would ignore.
    variables
        The variables that it stores beside those of every method.
    steps
        Returns the range of the number of updates that a case may take.
    is_uncorrected_cavity
        Whether it is the default update, for which screens and gradients have kernels.
    is_exact
        Whether it has no error but the noise that it measures itself, and so needs no check.
    remedy
        The check's advice for any error, if the method is only a baseline.
    """

    name: str
    estimate: Callable[[Problem], Estimate]
    prepare: Callable[[Problem, int], Solver]
    warnings_before: Callable[[Problem], Iterable[str]]
    warnings_after: Callable[[Problem, RunValues], Iterable[CaseWarning]]
    correction: str = "none"
    keys: tuple[str, ...] = ()
    variables: tuple[Variable, ...] = ()
    steps: Callable[[Problem], range] = _iterations
    is_uncorrected_cavity: bool = False
    is_exact: bool = False
    remedy: Remedy | None = None

    @property
    def title(self) -> str:
        """The name under which results record it."""
        return self.name if self.correction == "none" else f"{self.name} with {self.correction}"

    @property
    def may_simulate(self) -> bool:
        """Whether it reads the `simulation` section of the config."""
        return self.name in ("simulation", "auto")

    def accepts(self, problem: Problem) -> bool:
        """Return whether the problem is within this method's limits."""
        try:
            self.estimate(problem)
        except InputError:
            return False
        return True
