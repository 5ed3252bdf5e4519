"""Each node's probability at each temperature, by the config's method or by simulation."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from msgspec import Struct

from .._progress import ProgressCallback, heartbeat_only
from ..config.settings import Settings, keys_of
from ..methods.check.check import Check
from ..methods.method import Case, CaseValues, Method
from ..methods.plain import CAVITY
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
        solve = self.method.prepare(problem, threads)
        complete = self._completion(problem, threads)

        def work(task: Task, start: np.ndarray | None, on_progress: ProgressCallback) -> CaseValues:
            case = case_of(problem, task, start)
            return complete(task, case, solve(case, on_progress), on_progress)

        return work

    def compute_together(
        self,
        tasks: Mapping[int, Task],
        threads: int,
        reserved: float,
        on_progress: ProgressCallback,
    ) -> Iterator[tuple[int, CaseValues]]:
        # A subclass computes more for each task than its case.
        if type(self) is not Solve or self.method is not CAVITY:
            return
        from ..methods.lanes import are_lanes_worthwhile, solve_in_lanes

        problem = self.problem
        if not are_lanes_worthwhile(problem, len(tasks), self.memory + reserved):
            return
        complete = self._completion(problem, threads)
        cases = ((number, case_of(problem, task, None)) for number, task in tasks.items())
        for number, case, values in solve_in_lanes(problem, cases, threads, on_progress):
            yield number, complete(tasks[number], case, values, heartbeat_only(on_progress))

    def _completion(
        self, problem: Problem, threads: int
    ) -> Callable[[Task, Case, CaseValues, ProgressCallback], CaseValues]:
        """Return a function that adds the check and the histogram to the values of a case."""
        from ..methods.reductions import count_bins

        check = None if self.method.is_exact else Check(problem, self.method, threads)

        def complete(
            task: Task, case: Case, values: CaseValues, on_progress: ProgressCallback
        ) -> CaseValues:
            if check:
                values |= check(task.index, case, values, on_progress)
            probability = values["probability"]
            counts = count_bins(probability, self.bin_edges)
            density = counts * (len(counts) / len(probability))
            return {"histogram": density, "mean_activity": probability.mean(), **values}

        return complete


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
