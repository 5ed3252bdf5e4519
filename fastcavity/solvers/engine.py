"""Prepares a problem's method once, then gives the record of each temperature."""

import time
from typing import Any

import numpy as np

from .._errors import InputError
from ..kernels.jit import available_threads, using_threads
from .cavity import Cavity
from .exact import Exact
from .iteration import iterate
from .mean_field import MeanField
from .method import Method
from .naive import Naive
from .pairs import PairCorrected
from .problem import Problem
from .simulation import Simulation

_METHODS = {"cavity": Cavity, "naive": Naive, "mean_field": MeanField, "exact": Exact}


def thread_count(requested: int | None) -> int:
    """More threads than cores would only slow the run, and could not change its result."""
    if requested is not None and not (isinstance(requested, int | np.integer) and requested >= 1):
        raise InputError(f"threads must be a whole number, 1 or more, but found {requested!r}.")
    return int(min(requested or available_threads(), available_threads()))


class Engine:
    def __init__(self, problem: Problem, threads: int | None) -> None:
        self.problem, self.threads = problem, thread_count(threads)
        model, solver = problem.model, problem.settings.solver
        self.initial = model.hold_clamps(problem.initial)
        self.simulation, self.corrected = None, None
        if problem.command == "simulate":
            self.simulation = Simulation(model, problem.settings.simulation, self.threads)
            return
        self.method: Method = _METHODS[solver.method](model, self.threads)
        if solver.correction == "pairs":
            cutoff = None if solver.covariance_cutoff == "auto" else solver.covariance_cutoff
            self.corrected = PairCorrected(model, self.threads, cutoff)

    def solve(self, temperature: float, previous: np.ndarray | None) -> dict[str, Any]:
        """`previous` is the answer to start from, for a warm start."""
        started = time.perf_counter()
        initial = self.initial if previous is None else self.problem.model.hold_clamps(previous)
        keep_trajectory = self.problem.settings.output.trajectory
        if self.simulation:
            with using_threads(self.simulation.threads):
                record = self.simulation.run(temperature, initial, keep_trajectory)
        elif self.corrected:
            plain = self._iterate(self.method, temperature, initial, False)
            record = self._iterate(self.corrected, temperature, initial, keep_trajectory)
            record["correction"] = record["probability"] - plain["probability"]
            record["plain_converged"] = plain["converged"]
        else:
            record = self._iterate(self.method, temperature, initial, keep_trajectory)
        record["histogram"] = _density(record["probability"], self.problem.settings.output.bins)
        return {**record, "seconds": time.perf_counter() - started, "threads": self.threads}

    def _iterate(
        self, method: Method, temperature: float, initial: np.ndarray, keep_trajectory: bool
    ) -> dict[str, Any]:
        method.set_temperature(temperature)
        with using_threads(method.threads):
            record = iterate(method, initial, self.problem.settings.solver, keep_trajectory)
        # Averaging over inputs that a clamp ignores can cost it a last bit.
        if not self.problem.model.is_free.all():
            record["probability"] = self.problem.model.hold_clamps(record["probability"])
        return record


def _density(probability: np.ndarray, bins: int) -> np.ndarray:
    """The same as np.histogram on [0, 1], which takes several times longer than this sort."""
    below = np.searchsorted(np.sort(probability), np.linspace(0, 1, bins + 1)[:-1])
    return np.diff(below, append=len(probability)) * (bins / len(probability))
