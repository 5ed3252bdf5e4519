"""Each node's probability at each temperature, by the config's method or by simulation."""

import numpy as np
from msgspec import Struct

from .._progress import ProgressCallback
from ..config.settings import Settings, keys_of
from ..methods.check.check import Check
from ..methods.method import CaseValues, Method
from ..methods.simulation.simulation_method import SIMULATION
from ..problem import Problem
from ..results.variables import CHECK_VARIABLES, SOLVE_VARIABLES
from .analysis import Analysis, Task, Worker, case_of, case_tasks

_SHARED_KEYS = ("conditions", "output.bins", "output.trajectory")


class Solve(Analysis):
    """Solves each case, which is one temperature under one condition, as a task of its own."""

    name = "solve"
    keys = (*keys_of("model"), *keys_of("solver"), *_SHARED_KEYS)
    variables = (*SOLVE_VARIABLES, *CHECK_VARIABLES)

    def __init__(self, problem: Problem, method: Method, options: Struct) -> None:
        super().__init__(problem, method, options)
        bins = problem.settings.output.bins
        self.bin_edges = np.linspace(0, 1, bins + 1)
        self.fixed["bin_edges"] = self.bin_edges
        self.fixed["bin"] = (self.bin_edges[:-1] + self.bin_edges[1:]) / 2
        self.axis_sizes["bin"] = bins

    def tasks(self) -> list[Task]:
        return case_tasks(self.problem)

    def worker(self, threads: int) -> Worker:
        return self.case_worker(self.problem, threads)

    def case_worker(self, problem: Problem, threads: int) -> Worker:
        """Return a worker that solves and checks a case of `problem`, and adds its histogram."""
        from ..methods.reductions import count_bins

        solve = self.method.prepare(problem, threads)
        check = None if self.method.is_exact else Check(problem, self.method, threads)

        def work(task: Task, start: np.ndarray | None, on_progress: ProgressCallback) -> CaseValues:
            case = case_of(problem, task, start)
            values = solve(case, on_progress)
            if check:
                values |= check(task.index, case, values, on_progress)
            probability = values["probability"]
            counts = count_bins(probability, self.bin_edges)
            density = counts * (len(counts) / len(probability))
            return {"histogram": density, "mean_activity": probability.mean(), **values}

        return work


class Simulate(Solve):
    """Solves each case by Monte Carlo, whichever method the config names."""

    name = "simulate"
    keys = (
        *(key for key in keys_of("model") if key != "model.resolution"),
        "solver.initial",
        "solver.warm_start",
        *keys_of("simulation"),
        *_SHARED_KEYS,
    )
    variables = SOLVE_VARIABLES
    file_tag = ".simulation"

    def __init__(self, problem: Problem, method: Method, options: Struct) -> None:
        super().__init__(problem, method, options)
        settings = problem.settings.simulation
        if settings.steps and not settings.accuracy:
            self.fingerprint["samples"] = settings.steps * settings.replicas

    @classmethod
    def choose_method(cls, settings: Settings) -> Method:
        super().choose_method(settings)  # The result stores the solver's keys, so they are checked.
        return SIMULATION
