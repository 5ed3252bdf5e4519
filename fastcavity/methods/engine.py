"""Prepares a problem's method once, then gives the record of each temperature."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._progress import Tick, no_tick
from ..kernels.histogram import count_bins
from ..kernels.jit import available_threads, using_threads
from ..model.model import Model
from .average.enumeration import Enumeration
from .average.update import Average
from .exact import Exact
from .iteration import iterate
from .knockouts import Knockouts
from .mean_field import MeanField
from .method import Method
from .pairs import PairCorrected
from .problem import Problem
from .simulation import Simulation

_METHODS: dict[str, Callable[[Model, int], Method]] = {
    "cavity": Average,
    "naive": Enumeration,
    "mean_field": MeanField,
    "exact": Exact,
}
_DEFAULTS = {"cycle_period": 0, "cycle_nodes": 0, "error_bound": 0.0, "rounded_nodes": 0}


class Engine:
    def __init__(self, problem: Problem, threads: int | None) -> None:
        # More threads than cores would only slow the run, and could not change its result.
        self.threads = min(threads or available_threads(), available_threads())
        self.problem = problem
        model, settings = problem.model, problem.settings
        self.initial = model.hold_clamps(problem.initial)
        self.keep_trajectory = settings.output.trajectory
        if problem.screen:
            self.knockouts = Knockouts(
                model, settings.solver, problem.screen.settings, self.threads
            )
        elif problem.command == "simulate":
            self.simulation = Simulation(model, settings.simulation, self.threads)
        else:
            self.method: Method = _METHODS[settings.solver.method](model, self.threads)
        if problem.has_pairs:
            cutoff = settings.solver.covariance_cutoff
            is_course = self.keep_trajectory or settings.solver.tolerance == 0
            self.corrected = PairCorrected(
                model, self.threads, None if cutoff == "auto" else cutoff, is_course
            )

    def solve(
        self, temperature: float, previous: np.ndarray | None = None, tick: Tick = no_tick
    ) -> dict[str, Any]:
        """`previous` is the answer to start from, for a warm start."""
        started, problem = time.perf_counter(), self.problem
        initial = self.initial if previous is None else previous
        if problem.screen:
            record = self.knockouts.run(temperature, initial, problem.screen.knockouts, tick)
        elif problem.command == "simulate":
            with using_threads(self.simulation.threads):
                record = self.simulation.run(temperature, initial, tick, self.keep_trajectory)
        elif problem.has_pairs:
            plain = self._iterate(self.method, temperature, initial, tick, False)
            record = self._iterate(self.corrected, temperature, initial, tick, self.keep_trajectory)
            record["correction"] = record["probability"] - plain["probability"]
            record["largest_correction"] = np.abs(record["correction"]).max()
            record["plain_converged"] = plain["converged"]
        else:
            record = self._iterate(self.method, temperature, initial, tick, self.keep_trajectory)
        probability = record["baseline" if problem.screen else "probability"]
        if not problem.screen:
            record["histogram"] = _density(probability, problem.settings.output.bins)
        record["mean_activity"] = probability.mean()
        return (
            _DEFAULTS | record | {"seconds": time.perf_counter() - started, "threads": self.threads}
        )

    def _iterate(
        self, method: Method, temperature: float, initial: np.ndarray, tick: Tick, keep: bool
    ) -> dict[str, Any]:
        method.set_temperature(temperature)
        with using_threads(method.threads):
            record = iterate(method, initial, self.problem.settings.solver, tick, keep)
        # The exact chain finds a clamp's value by a sum, which can cost it a last bit.
        if not self.problem.model.is_free.all():
            record["probability"] = self.problem.model.hold_clamps(record["probability"])
        return record


def _density(probability: np.ndarray, bins: int) -> np.ndarray:
    counts = np.zeros(bins, np.int64)
    count_bins(probability, np.linspace(0, 1, bins + 1), counts)
    return counts * (bins / len(probability))
