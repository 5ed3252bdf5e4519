"""The derivatives of a readout's mean P by every threshold and every coupling."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec
import numpy as np

from .._errors import InputError
from .._progress import ProgressCallback
from ..methods.method import CaseValues, CaseWarning, Method, RunValues
from ..model.network import labels_of
from ..problem import Problem
from ..results.variables import SENSITIVITY_VARIABLES
from .analysis import Analysis, NoOptions, Plan, Task, Worker, case_of, chosen_nodes
from .gradients import Linearised, require_differentiable, tightened
from .solve import SOLVE

_LARGEST_BOUND = 1e-7


class Options(msgspec.Struct):
    readout: Any = None


def _worker(solving: Plan, readout: np.ndarray, problem: Problem, threads: int) -> Worker:
    from ..cavity.derivatives import Derivatives

    model, solver = problem.model, problem.settings.solver
    solve = solving.worker(tightened(problem), threads)
    derivatives = Derivatives(model, threads)
    by_probability = np.bincount(readout, minlength=model.network.nodes) / len(readout)

    unknown = [np.broadcast_to(np.nan, size) for size in (model.network.nodes, model.network.edges)]

    def work(task: Task, start: np.ndarray | None, on_progress: ProgressCallback) -> CaseValues:
        record, case, gradient = (
            solve(task, start, on_progress),
            case_of(problem, task, start),
            None,
        )
        if record["converged"]:
            probability, held = (
                record["probability"],
                case.clamp_schedule[problem.last_change].nodes,
            )
            derivatives.set_temperature(case.temperature)
            slopes = derivatives.at(probability, couplings=True)
            record["slope_error_bound"] = max(2 * slopes.error_bound, slopes.coupling_error_bound)
            linearised = Linearised(model, probability, slopes, solver.max_iterations, held)
            gradient = linearised.gradient(by_probability) if linearised.is_stable() else None
        record["threshold_sensitivity"], record["weight_sensitivity"] = gradient or unknown
        return record | {"stable": gradient is not None}

    return work


def uncorrected_warnings(
    solving: Plan, problem: Problem, outcome: RunValues
) -> Iterator[CaseWarning]:
    """Those of a solve, for an analysis that refuses the corrections which they suggest."""
    limit = " (Only solve and screen take a correction.)"
    for where, text in solving.conclude(problem, outcome):
        yield CaseWarning(where, text + limit if "solver.correction" in text else text)


def _conclude(solving: Plan, problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    yield from uncorrected_warnings(solving, problem, outcome)
    yield CaseWarning(
        outcome["slope_error_bound"] > _LARGEST_BOUND,
        "couplings were rounded to a grid, so the slopes that the sensitivities are made of may "
        f"be off by {outcome['slope_error_bound'].max():.1e}.",
    )
    yield CaseWarning(
        ~outcome["converged"], "no fixed point was reached, so the sensitivities are NaN."
    )
    yield CaseWarning(
        outcome["converged"] & ~outcome["stable"],
        "the fixed point is unstable, or too near a transition for solver.max_iterations, so the "
        "sensitivities are NaN. An uneven solver.initial may find a stable one.",
    )


def _plan(problem: Problem, method: Method, options: Options) -> Plan:
    if options.readout is None:
        raise InputError("name the nodes to watch, as in --readout A,B.")
    require_differentiable(problem, method)
    network, solving = problem.model.network, SOLVE.plan(problem, method, NoOptions())
    readout = chosen_nodes(network, options.readout, "the readout")
    labels = labels_of(network)[readout]
    return replace(
        solving,
        worker=partial(_worker, solving, readout),
        fixed=solving.fixed | {"readout": labels},
        conclude=partial(_conclude, solving),
        memory=solving.memory + 60 * network.edges,
        facts={"sensitivity": {"readout": labels.tolist()}},
    )


SENSITIVITY = Analysis(
    "sensitivity",
    ".sensitivity",
    tuple(key for key in SOLVE.keys if key != "output.trajectory"),
    _plan,
    (*SOLVE.variables, *SENSITIVITY_VARIABLES),
    Options,
)
