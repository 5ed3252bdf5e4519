"""The knockout screen: a baseline at each temperature, then blocks of knockouts from it."""

import zlib
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from .._errors import InputError, counted
from .._progress import Tick
from ..config.kinds import Probability
from ..config.settings import keys_of
from ..io.network import Network
from ..methods import cavity
from ..methods.average.cost import BYTES_PER_TABLED_EDGE
from ..methods.method import DRIFTING_NODES, Doubt, Method, Outcome, Record
from ..model.problem import Problem
from ..network.csr import find_nodes, labels_of
from ..results.variables import T_NODE, Variable
from .analysis import MEAN_ACTIVITY, Analysis, Plan, Task, case_of, case_tasks

DEFAULT_CUTOFF = 1e-4
_BLOCK = 128  # knockouts in a task

_T_KNOCKOUT = ("temperature", "knockout")
_VARIABLES = (
    Variable("knockout", ("knockout",), object, "the nodes held"),
    Variable("baseline", T_NODE, float, "P with no knockout"),
    Variable("effect", _T_KNOCKOUT, float, "Σ|change| over the other nodes"),
    Variable("knockout_iterations", _T_KNOCKOUT, int, "updates made"),
    Variable("knockout_residual", _T_KNOCKOUT, float, "the largest change in the last update"),
    Variable("knockout_converged", _T_KNOCKOUT, bool, "whether it settled", is_verdict=True),
    Variable("change_indptr", ("temperature", "knockout_boundary"), int, "where its entries are"),
    Variable("change_node", ("entry",), np.int32, "a node's position"),
    Variable("change", ("entry",), float, "that node's P minus the baseline"),
    MEAN_ACTIVITY,
    DRIFTING_NODES,
)


class Options(Struct):
    nodes: Any = None  # by default, every node that has targets
    state: Probability = 0.0
    cutoff: Probability = DEFAULT_CUTOFF
    order: Annotated[int, Meta(ge=1, le=1)] = 1
    readout: None = None


class _Worker:
    def __init__(self, options: Options, held: np.ndarray, problem: Problem, threads: int) -> None:
        from ..methods.knockouts import Knockouts

        self.problem, self.held, self.solver = problem, held, problem.settings.solver
        self.knockouts = Knockouts(
            problem.model, self.solver, options.state, options.cutoff, threads
        )

    def __call__(self, task: Task, start: np.ndarray | None, tick: Tick) -> Record:
        case = case_of(self.problem, task, start)
        if "knockout" not in task.at:
            record = self.knockouts.solve_baseline(case, tick)
            baseline = record.pop("probability")
            return record | {"baseline": baseline, "mean_activity": baseline.mean()}
        self.knockouts.rest_at(case)
        relaxed = self.knockouts.relax(self.held[task.at["knockout"]], tick)
        tolerance = self.solver.tolerance
        return {
            "effect": relaxed.effect,
            "knockout_iterations": relaxed.iterations,
            "knockout_residual": relaxed.residual,
            "knockout_converged": (relaxed.residual < tolerance) | (tolerance == 0),
            "change_indptr": relaxed.stored,  # counts, until `_conclude` sums them
            "change_node": relaxed.node,
            "change": relaxed.change,
        }


def _conclude(problem: Problem, outcome: Outcome) -> Iterator[Doubt]:
    indptr, drifting = outcome["change_indptr"], outcome["drifting_nodes"]
    indptr[:] = indptr.cumsum().reshape(indptr.shape)
    yield Doubt(
        drifting > 0,
        f"up to {counted(drifting.max(), 'node')} had not settled in the baseline, and that drift "
        "is part of each knockout's changes and effect. Raise solver.max_iterations.",
    )
    unsettled = np.count_nonzero(~outcome["knockout_converged"], axis=-1)
    yield Doubt(
        unsettled > 0,
        f"up to {counted(unsettled.max(), 'knockout')} did not converge; `knockout_converged` "
        "says which. Raise solver.max_iterations, or set solver.damping.",
    )


def _held_nodes(network: Network, nodes: Any) -> np.ndarray:
    if nodes is None:
        return np.flatnonzero(network.out_degree)
    found = find_nodes(network, [nodes] if np.isscalar(nodes) else nodes)
    if len(found) == 0:
        raise InputError("the list of nodes to screen is empty.")
    return np.array(list(dict.fromkeys(found.tolist())))


def _plan(problem: Problem, method: Method, options: Options) -> Plan:
    if method is not cavity.METHOD:
        raise InputError("a screen needs `method: cavity` and `correction: none`.", "solver")
    if problem.settings.output.trajectory:
        raise InputError("a screen would ignore this key. Remove it.", "output.trajectory")
    if problem.conditions or problem.schedule:
        key = "conditions" if problem.conditions else "model.schedule"
        raise InputError("a screen would ignore this key. Remove it.", key)
    network = problem.model.network
    held = _held_nodes(network, options.nodes)
    tasks = [task._replace(amount=0) for task in case_tasks(problem)]
    for number, baseline in enumerate(tasks.copy()):
        for first in range(0, len(held), _BLOCK):
            last = min(first + _BLOCK, len(held))
            block = {
                "knockout": slice(first, last),
                "knockout_boundary": slice(first + 1, last + 1),
            }
            tasks.append(Task(baseline.at | block, number, last - first))
    return Plan(
        tasks,
        partial(_Worker, Options(None, options.state, options.cutoff), held),
        fixed={"knockout": labels_of(network)[held]},
        sizes={"knockout": len(held), "knockout_boundary": len(held) + 1},
        carried="baseline",
        conclude=_conclude,
        memory=BYTES_PER_TABLED_EDGE * network.edges + 300 * network.nodes,
        facts={
            "screen": {
                "state": options.state,
                "cutoff": options.cutoff,
                "nodes": f"{len(held)} with checksum {zlib.crc32(held.data):08x}",
            }
        },
    )


SCREEN = Analysis(
    "screen",
    ".screen",
    (*keys_of("model"), *keys_of("solver")),
    _plan,
    _VARIABLES,
    Options,
    unit="knockout",
)
