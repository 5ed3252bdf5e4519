"""Each node's probability at each temperature: by the config's method, or by simulation."""

from dataclasses import replace
from functools import partial

import numpy as np

from .. import kernels
from .._progress import Tick
from ..config.settings import keys_of
from ..methods import simulation
from ..methods.method import PROBABILITY, Method, Record
from ..model.problem import Problem
from ..results.variables import Variable
from .analysis import MEAN_ACTIVITY, Analysis, NoOptions, Plan, Task, Worker, case_of, case_tasks

_VARIABLES = (
    PROBABILITY,
    MEAN_ACTIVITY,
    Variable("histogram", ("temperature", "bin"), float, "the density of P over nodes"),
    Variable("bin", ("bin",), float, "the centres of its bins"),
    Variable("bin_edges", ("bin_edge",), float, "their edges"),
)
_SHARED_KEYS = ("conditions", "output.bins", "output.trajectory")


def _worker(method: Method, edges: np.ndarray, problem: Problem, threads: int) -> Worker:
    solve = method.prepare(problem, threads)

    def work(task: Task, start: np.ndarray | None, tick: Tick) -> Record:
        record = solve(case_of(problem, task, start), tick)
        probability, counts = record["probability"], np.zeros(len(edges) - 1, np.int64)
        kernels.histogram.count_bins(probability, edges, counts)
        density = counts * (len(counts) / len(probability))
        return {"histogram": density, "mean_activity": probability.mean(), **record}

    return work


def _plan(problem: Problem, method: Method, options: NoOptions) -> Plan:
    bins = problem.settings.output.bins
    edges = np.linspace(0, 1, bins + 1)
    return Plan(
        case_tasks(problem),
        partial(_worker, method, edges),
        fixed={"bin_edges": edges, "bin": (edges[:-1] + edges[1:]) / 2},
        sizes={"bin": bins},
    )


def _plan_simulation(problem: Problem, method: Method, options: NoOptions) -> Plan:
    samples = problem.settings.simulation.steps * problem.settings.simulation.replicas
    return replace(_plan(problem, method, options), facts={"samples": samples})


SOLVE = Analysis(
    "solve", "", (*keys_of("model"), *keys_of("solver"), *_SHARED_KEYS), _plan, _VARIABLES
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
    _VARIABLES,
    method=simulation.METHOD,
)
