"""Each node's probability at each temperature: by the config's method, or by simulation."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._progress import ProgressCallback
from ..config.settings import keys_of
from ..methods.method import CaseValues, Method, RunValues
from ..methods.simulation.simulation_method import SIMULATION as SIMULATION
from ..problem import Problem
from ..results.variables import (
    CHECK_VARIABLES,
    SOLVE_VARIABLES,
)
from . import check
from .analysis import Analysis, NoOptions, Plan, Revision, Task, Worker, case_of, case_tasks

_SHARED_KEYS = ("conditions", "output.bins", "output.trajectory")


def _worker(method: Method, edges: np.ndarray, problem: Problem, threads: int) -> Worker:
    from .histogram import count_bins

    solve = method.prepare(problem, threads)
    checked = None if method.is_exact else check.Check(problem, method, threads)

    def work(task: Task, start: np.ndarray | None, on_progress: ProgressCallback) -> CaseValues:
        case = case_of(problem, task, start)
        record = solve(case, on_progress)
        if checked:
            record |= checked(task.at, case, record, on_progress)
        probability = record["probability"]
        counts = count_bins(probability, edges, threads)
        density = counts * (len(counts) / len(probability))
        return {"histogram": density, "mean_activity": probability.mean(), **record}

    return work


def _plan(problem: Problem, method: Method) -> Plan:
    bins = problem.settings.output.bins
    edges = np.linspace(0, 1, bins + 1)
    return Plan(
        case_tasks(problem),
        partial(_worker, method, edges),
        fixed={"bin_edges": edges, "bin": (edges[:-1] + edges[1:]) / 2},
        sizes={"bin": bins, **check.SIZES},
    )


def _plan_solve(problem: Problem, method: Method, options: NoOptions) -> Plan:
    check.refuse_idle_check(problem, method)
    return replace(_plan(problem, method), conclude=check.check_warnings)


def _plan_simulation(problem: Problem, method: Method, options: NoOptions) -> Plan:
    settings = problem.settings.simulation
    if settings.accuracy or not settings.steps:
        return replace(_plan(problem, method), revise=_count_samples)
    return replace(_plan(problem, method), facts={"samples": settings.steps * settings.replicas})


def _count_samples(problem: Problem, outcome: RunValues) -> Revision:
    fewest = problem.settings.simulation.replicas * int(outcome["averaged_steps"].min())
    return Revision(problem, facts={"samples": fewest})


SOLVE = Analysis(
    "solve",
    "",
    (*keys_of("model"), *keys_of("solver"), *_SHARED_KEYS),
    _plan_solve,
    (*SOLVE_VARIABLES, *CHECK_VARIABLES),
)
SIMULATE = Analysis(
    "simulate",
    ".simulation",
    (
        *(key for key in keys_of("model") if key != "model.resolution"),
        "solver.initial",
        "solver.warm_start",
        *keys_of("simulation"),
        *_SHARED_KEYS,
    ),
    _plan_simulation,
    SOLVE_VARIABLES,
    method=SIMULATION,
)
