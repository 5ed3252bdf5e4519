"""A screen's tasks: a baseline for each case, then blocks of its knockouts.

The knockout screen: what it is asked, what it stores, and what it doubts.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from ... import _limits
from ..._arrays import starts_of
from ..._errors import InputError, counted, some_of
from ..._progress import ProgressCallback, heartbeat_only
from ...cavity.dispatch import BYTES_PER_TABLED_EDGE
from ...config.settings import keys_of
from ...config.values import Probability
from ...methods.method import CaseValues, CaseWarning, Method, RunValues
from ...model.network import labels_of
from ...problem import Problem
from ...results.variables import (
    SCREEN_VARIABLES,
)
from .. import check
from ..analysis import Analysis, Plan, Revision, Task, case_of, case_tasks, chosen_nodes
from ..check import Check
from .changes import KnockoutOptions, case_variables

# Knockouts in a block. Within these, a case has about so many blocks.
_SMALL_BLOCK, _LARGE_BLOCK, _BLOCKS = 256, 2048, 64
_WORK_A_MINUTE = 2e11  # in table cells, or the bytes that a method keeps
_WORK_PER_EDGE, _USUAL_UPDATES = 30, 30
STORED_APART = ("iterations", "residual", "converged")  # from a knockout's other diagnostics


@dataclass(frozen=True)
class Design:
    """The knockouts: each node, then at order 2 each node with each later one."""

    nodes: np.ndarray
    order: int
    protocol: KnockoutOptions
    method: Method
    diagnostics: list[str]

    @cached_property
    def _first_pair(self) -> np.ndarray:
        """The number of each node's first knockout with a later one."""
        return len(self.nodes) + starts_of(np.arange(len(self.nodes))[::-1])

    @property
    def count(self) -> int:
        return len(self.nodes) if self.order == 1 else int(self._first_pair[-1])

    def pairs(self, numbers: np.ndarray) -> np.ndarray:
        """The places in `nodes` of these knockouts' two members."""
        first = np.searchsorted(self._first_pair, numbers, side="right") - 1
        return np.column_stack([first, first + 1 + numbers - self._first_pair[first]])

    def members(self, block: slice) -> np.ndarray:
        """A block has singles or pairs, never both."""
        if block.start < len(self.nodes):
            return self.nodes[block, None]
        return self.nodes[self.pairs(np.arange(block.start, block.stop))]

    def block_size(self, problem: Problem) -> int:
        """Depends on the problem alone, so that any run can take up another's checkpoint."""
        estimate = self.method.estimate(problem)
        update = estimate.work + estimate.memory + _WORK_PER_EDGE * problem.model.network.edges
        steps = self.method.steps(problem)
        updates = np.clip(_USUAL_UPDATES, steps.start, steps.stop - 1)
        wanted = np.clip(self.count // _BLOCKS, _SMALL_BLOCK, _LARGE_BLOCK)
        return max(1, int(min(wanted, _WORK_A_MINUTE / (update * updates))))

    def tasks(self, problem: Problem, size: int) -> list[Task]:
        """A case's blocks follow its baseline at once, so one process sets each case up once."""
        singles = len(self.nodes)
        blocks = [*_even_blocks(0, singles, size), *_even_blocks(singles, self.count, size)]
        # A pair moves at least about as many nodes as its singles do on average.
        pairs = (self.count - singles) / singles
        tasks: list[Task] = []
        for at, after, *_ in case_tasks(problem):
            baseline = len(tasks)
            tasks.append(Task(at, None if after is None else after * (1 + len(blocks)), 0))
            for first, last in blocks:
                place = {
                    "knockout": slice(first, last),
                    "knockout_boundary": slice(first + 1, last + 1),
                }
                foretold = pairs if first < singles else 0
                tasks.append(Task(at | place, baseline, last - first, foretold))
        return tasks


def _even_blocks(first: int, last: int, size: int) -> Iterator[tuple[int, int]]:
    blocks = math.ceil((last - first) / size)
    return pairwise(np.linspace(first, last, blocks + 1, dtype=int).tolist())


class ScreenWorker:
    def __init__(self, design: Design, problem: Problem, threads: int) -> None:
        from .knockouts import Knockouts

        self.design, self.problem = design, problem
        self.knockouts = Knockouts(design.method, problem, design.protocol, threads)
        self.check = Check(problem, design.method, threads)
        self.resting_at: tuple[int, int] | None = None

    def __call__(
        self, task: Task, start: np.ndarray | None, on_progress: ProgressCallback
    ) -> CaseValues:
        if "knockout" not in task.at:
            return self._baseline(task, start, on_progress)
        assert start is not None
        if self.resting_at != (task.at["condition"], task.at["temperature"]):
            self._rest_at(task, start, heartbeat_only(on_progress))
        values, stored, node, change = self.relax(
            self.design.members(task.at["knockout"]), on_progress
        )
        measured = (
            ["effect", "readout_change"] if self.design.protocol.readout.any() else ["effect"]
        )
        return {
            **{name: values[name] for name in measured},
            **{f"knockout_{n}": values[n] for n in STORED_APART},
            "knockout_diagnostics": np.column_stack(
                [values.get(name, np.zeros(len(stored))) for name in self.design.diagnostics]
            ),
            "change_indptr": stored,  # counts, until the screen concludes
            "change_node": node,
            "change": change,
        }

    def _baseline(
        self, task: Task, start: np.ndarray | None, on_progress: ProgressCallback
    ) -> CaseValues:
        case = case_of(self.problem, task, start)
        record = self.knockouts.solve(case, on_progress)
        record |= self.check(task.at, case, record, on_progress)
        baseline = record.pop("probability")
        drifting = self._rest_at(task, baseline, on_progress)
        return record | {
            "baseline": baseline,
            "mean_activity": baseline.mean(),
            "drifting_nodes": drifting,
        }

    def _rest_at(self, task: Task, baseline: np.ndarray, on_progress: ProgressCallback) -> int:
        from .knockouts import DoubleKnockouts

        case, knockouts = case_of(self.problem, task, None), self.knockouts
        self.resting_at = None
        held = case.clamp_schedule[self.problem.last_change]
        drifting = knockouts.rest_at(case.temperature, baseline, held, on_progress)
        self.relax = (knockouts if self.design.order == 1 else DoubleKnockouts(knockouts)).relax
        self.resting_at = task.at["condition"], task.at["temperature"]
        return drifting


DEFAULT_CUTOFF = 1e-4
_BYTES_PER_NODE, _BYTES_PER_LABEL, _BYTES_PER_TASK = 300, 250, 800


class Options(Struct):
    nodes: Any = None  # by default, every node that has targets
    state: Probability = 0.0
    cutoff: Probability = DEFAULT_CUTOFF
    order: Annotated[int, Meta(ge=1, le=2)] = 1
    readout: Any = None


def _conclude(
    design: Design, labels: np.ndarray, problem: Problem, outcome: RunValues
) -> Iterator[CaseWarning]:
    yield from check.check_warnings(problem, outcome)
    drifting = outcome["drifting_nodes"]
    yield CaseWarning(
        drifting > 0,
        f"up to {counted(drifting.max(), 'node')} had not settled in the baseline, and that drift "
        "is part of each knockout's changes and effect. Raise solver.max_iterations.",
    )
    unsettled = np.count_nonzero(~outcome["knockout_converged"], axis=-1)
    yield CaseWarning(
        unsettled > 0,
        f"up to {counted(unsettled.max(), 'knockout')} did not converge; `knockout_converged` "
        "says which. Raise solver.max_iterations, or set solver.damping.",
    )
    yield from _doubts_under_knockouts(design, labels, problem, outcome)
    bounds = outcome["knockout_diagnostics"][..., design.diagnostics.index("error_bound")]
    np.maximum(outcome["error_bound"], bounds.max(axis=-1), out=outcome["error_bound"])


def _revise(design: Design, problem: Problem, outcome: RunValues) -> Revision:
    counts = outcome["change_indptr"]
    derived = {"change_indptr": counts.cumsum().reshape(counts.shape)}
    if "interaction" in outcome:
        singles, change = len(design.nodes), outcome["readout_change"]
        places = design.pairs(np.arange(singles, design.count))
        derived["interaction"] = np.zeros(change.shape)
        derived["interaction"][..., singles:] = change[..., singles:] - change[..., places].sum(-1)
    return Revision(problem, derived)


def _doubts_under_knockouts(
    design: Design, labels: np.ndarray, problem: Problem, outcome: RunValues
) -> Iterator[CaseWarning]:
    """The method judges each knockout as it would a case. What the baseline shares is not said."""
    shape, cases = outcome["effect"].shape, outcome["converged"].shape
    each = {n: np.broadcast_to(v[..., None], shape) for n, v in outcome.items() if v.shape == cases}
    for column, name in enumerate(design.diagnostics):
        each[name] = outcome["knockout_diagnostics"][..., column].astype(outcome[name].dtype)
    said = {text: where for where, text in design.method.warnings_after(problem, outcome)}
    for where, text in design.method.warnings_after(problem, each):
        new = where & ~said[text][..., None] if text in said else where
        doubted = labels[new.reshape(-1, len(labels)).any(axis=0)]
        names = f"{counted(len(doubted), 'knockout')} ({some_of(doubted[:5].tolist())})"
        yield CaseWarning(np.count_nonzero(new, axis=-1) > 0, f"with {names}, {text}")


def _names(design: Design, labels: np.ndarray) -> dict[str, np.ndarray]:
    nodes = design.nodes
    if design.order == 1:
        return {"knockout": labels[nodes], "knockout_members": nodes[:, None]}
    text = np.array([str(label) for label in labels[nodes]], object)
    places = design.pairs(np.arange(len(nodes), design.count))
    return {
        "knockout": np.concatenate([text, (text + " + ")[places[:, 0]] + text[places[:, 1]]]),
        "knockout_members": np.vstack([np.c_[nodes, np.full(len(nodes), -1)], nodes[places]]),
    }


def _plan(problem: Problem, method: Method, options: Options) -> Plan:
    if problem.settings.output.trajectory:
        raise InputError("a screen would ignore this key. Remove it.", "output.trajectory")
    check.refuse_idle_check(problem, method)
    network, labels = problem.model.network, labels_of(problem.model.network)
    nodes = np.flatnonzero(network.out_degree)
    if options.nodes is not None:
        nodes = chosen_nodes(network, options.nodes, "nodes")
    diagnostics = [v.name for v in case_variables(method) if v.name not in STORED_APART]
    fixed, weights = {"diagnostic": np.array(diagnostics, object)}, np.zeros(network.nodes)
    omitted: tuple[str, ...] = ("interaction",) if options.order == 1 else ()
    if options.readout is None:
        omitted = "readout", "readout_change", "interaction"
    else:
        readout = chosen_nodes(network, options.readout, "readout")
        fixed["readout"], weights[readout] = labels[readout], 1 / len(readout)
    protocol = KnockoutOptions(options.state, options.cutoff, weights)
    design = Design(nodes, options.order, protocol, method, diagnostics)

    size = design.block_size(problem)
    cases = len(problem.temperatures) * (len(problem.conditions) or 1)
    each_case = 16 * (len(diagnostics) + 7) + _BYTES_PER_TASK / size
    memory = design.count * (_BYTES_PER_LABEL + cases * each_case)
    _limits.require_memory(
        memory,
        f"A screen of {counted(design.count, 'knockout')}",
        "Screen fewer nodes, temperatures or conditions.",
    )
    fixed |= _names(design, labels)
    return Plan(
        design.tasks(problem, size),
        partial(ScreenWorker, design),
        fixed,
        sizes={
            "knockout": design.count,
            "knockout_boundary": design.count + 1,
            "diagnostic": len(diagnostics),
            **check.SIZES,
        },
        carried="baseline",
        conclude=partial(_conclude, design, fixed["knockout"]),
        memory=memory + BYTES_PER_TABLED_EDGE * network.edges + _BYTES_PER_NODE * network.nodes,
        facts={
            "screen": {
                "state": options.state,
                "cutoff": options.cutoff,
                "order": options.order,
                "readout": fixed["readout"].tolist() if "readout" in fixed else None,
                "nodes": f"{len(nodes)} with checksum {zlib.crc32(nodes.data):08x}",
            }
        },
        revise=partial(_revise, design),
        format_version=options.order,
        omitted=omitted,
    )


SCREEN = Analysis(
    "screen",
    ".screen",
    (*keys_of("model"), *keys_of("solver"), "conditions"),
    _plan,
    SCREEN_VARIABLES,
    Options,
    unit="knockouts",
)
