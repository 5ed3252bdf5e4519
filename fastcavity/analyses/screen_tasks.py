"""A screen's tasks: a baseline for each case, then blocks of its knockouts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._progress import Tick, without_share
from ..methods.double_knockouts import DoubleKnockouts
from ..methods.knockouts import Knockouts
from ..methods.method import Method, Record
from ..methods.relaxed import Protocol
from ..model.problem import Problem
from ..network.segments import starts_of
from .analysis import Task, case_of, case_tasks
from .check import Check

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
    protocol: Protocol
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
        self.design, self.problem = design, problem
        self.knockouts = Knockouts(design.method, problem, design.protocol, threads)
        self.check = Check(problem, design.method, threads)
        self.resting_at: tuple[int, int] | None = None

    def __call__(self, task: Task, start: np.ndarray | None, tick: Tick) -> Record:
        if "knockout" not in task.at:
            return self._baseline(task, start, tick)
        assert start is not None
        if self.resting_at != (task.at["condition"], task.at["temperature"]):
            self._rest_at(task, start, without_share(tick))
        values, stored, node, change = self.relax(self.design.members(task.at["knockout"]), tick)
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

    def _baseline(self, task: Task, start: np.ndarray | None, tick: Tick) -> Record:
        case = case_of(self.problem, task, start)
        record = self.knockouts.solve(case, tick)
        record |= self.check(task.at, case, record, tick)
        baseline = record.pop("probability")
        drifting = self._rest_at(task, baseline, tick)
        return record | {
            "baseline": baseline,
            "mean_activity": baseline.mean(),
            "drifting_nodes": drifting,
        }

    def _rest_at(self, task: Task, baseline: np.ndarray, tick: Tick) -> int:
        case, knockouts = case_of(self.problem, task, None), self.knockouts
        self.resting_at = None
        held = case.holds[self.problem.last_change]
        drifting = knockouts.rest_at(case.temperature, baseline, held, tick)
        self.relax = (knockouts if self.design.order == 1 else DoubleKnockouts(knockouts)).relax
        self.resting_at = task.at["condition"], task.at["temperature"]
        return drifting
