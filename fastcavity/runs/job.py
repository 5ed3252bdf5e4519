"""A job hands out the tasks of one run, and takes their records in any order."""

import heapq
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from .. import _limits
from .._errors import at_temperatures, counted, some_of
from .._progress import Progress, ProgressCallback
from ..analyses.analysis import Task, Worker
from ..jit.threads import blas_threads, thread_count
from ..methods.method import CaseValues
from ..problem import Problem
from ..read.network import as_network
from ..results.result import Result
from ..results.variables import Variable
from .provenance import config_of, provenance_of
from .run import Run

_WHOLE = slice(None)
_STREAM_INSTEAD = "fastcavity.run streams it to a file instead."


class Job(ABC):
    result: Result  # once it is finished

    def __init__(self, run: Run, progress: Progress) -> None:
        self.run, self.tasks, self.progress = run, run.plan.tasks, progress
        self.started = time.perf_counter()
        self.followers: dict[int | None, list[int]] = {}
        for number, task in enumerate(self.tasks):
            self.followers.setdefault(task.after, []).append(number)
        self.ready = self.followers.pop(None)  # a heap
        self.starts: dict[int, np.ndarray] = {}
        self.done: set[int] = set()
        self.resumed: set[int] = set()
        self.outcome: dict[str, np.ndarray] = {
            name: np.full(tuple(run.sizes(variable).values()), variable.fill, variable.dtype)
            for name, variable in run.made.items()
            if not variable.is_streamed
        }
        self.seconds = [0.0] * len(run.problem.temperatures)
        self.threads = self.steps = 0
        self.is_interrupted = False  # in a task that kept what it had
        # Entries are stored in the order of their tasks, so some wait here for earlier ones.
        self.waiting: dict[int, CaseValues] = {}
        self.stored_tasks = self.stored_entries = 0
        self.foretold_bytes = 0.0

    @property
    def is_done(self) -> bool:
        return len(self.done) == len(self.tasks)

    def next_task(self) -> int | None:
        """The number of a task that can start now, if there is one."""
        while self.ready:
            if (number := heapq.heappop(self.ready)) not in self.done:
                return number
        return None

    def accept(self, number: int, record: CaseValues) -> None:
        task, record = self.tasks[number], record.copy()
        self.seconds[task.at["temperature"]] += record.pop("seconds")
        self.threads = max(self.threads, record.pop("threads"))
        if record.pop("interrupted", False):
            self.is_interrupted = True
            self.progress.allow_saving()
        self.waiting[number], has_conditions = {}, bool(self.run.problem.conditions)
        for name, given in record.items():
            if name not in self.run.made:
                raise TypeError(f"{self.run.analysis.name} made {name}, which is not declared")
            variable = self.run.made[name]
            values: np.ndarray = np.asarray(given, variable.dtype)
            at = task.at
            if "step" in variable.axes:
                at, self.steps = at | {"step": slice(len(values))}, max(self.steps, len(values))
            index = tuple([at.get(axis, _WHOLE) for axis in variable.axes_in(has_conditions)])
            if "entry" in variable.axes:
                self.waiting[number][name] = values
            elif variable.is_streamed:
                self._keep(variable, index, values)
            else:
                self.outcome[name][index] = values
        if task.foretells:
            self.foretold_bytes += task.foretells * sum(
                values.nbytes for values in self.waiting[number].values()
            )
            self._require_room()
        self._keep_entries()
        self.starts.pop(number, None)
        for follower in self.followers.pop(number, ()):
            self.starts[follower] = record[self.run.plan.carried]
            heapq.heappush(self.ready, follower)
        self.done.add(number)
        self.progress.advance(task.amount, is_skipped=number in self.resumed)

    def _keep_entries(self) -> None:
        while self.stored_tasks in self.waiting:
            first = self.stored_entries
            for name, values in self.waiting.pop(self.stored_tasks).items():
                self.stored_entries = first + len(values)
                self._keep(self.run.made[name], (slice(first, self.stored_entries),), values)
            self.stored_tasks += 1

    def _conclude(self, bulky: dict[str, np.ndarray]) -> None:
        """Makes the result, once every record is in."""
        run = self.run
        problem, derived, own_doubts, facts = run.plan.revise(run.problem, self.outcome)
        found = list(own_doubts)
        self.outcome |= {name: np.asarray(values) for name, values in derived.items()}
        if self.is_interrupted:  # which is the cause of whatever else fell short
            found = ["This run was interrupted. It holds the best point that it had reached."]
        for where, text in (
            *run.method.warnings_after(problem, self.outcome),
            *run.plan.conclude(problem, self.outcome),
        ):
            if where.any():
                found.append(f"{_place(problem, where)}, {text}")
        for doubt in found:
            self.progress.warn(doubt)
        doubts = run.doubts + found
        computed = {t.at["temperature"] for n, t in enumerate(self.tasks) if n not in self.resumed}
        execution = {
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "timings": {"total": time.perf_counter() - self.started, "temperatures": self.seconds},
            "threads": self.threads,
            "resumed_temperatures": len(problem.temperatures) - len(computed),
            "resumed_tasks": len(self.resumed),
            "interrupted": self.is_interrupted,
            "warnings": doubts,
            **facts,
        }
        variables = run.fixed_variables(problem) | bulky | self.outcome
        if self.steps:
            variables["step"] = np.arange(self.steps)
        texts = partial(config_of, problem), partial(provenance_of, run, problem, execution)
        self.result = Result(as_network(problem.model.network), doubts.copy(), variables, *texts)

    @abstractmethod
    def _require_room(self) -> None:
        """Refuse a result that will not fit, with the entries that are foretold so far."""

    @abstractmethod
    def _keep(self, variable: Variable, index: tuple, values: np.ndarray) -> None:
        """Store a part of a bulky variable."""

    @abstractmethod
    def finish(self) -> None: ...

    def fail(self, error: Exception) -> None:
        """A job that need not stop the others records the error instead."""
        raise error


def _place(problem: Problem, where: np.ndarray) -> str:
    marked = where.reshape(-1, len(problem.temperatures))
    place = at_temperatures(np.array(problem.temperatures)[marked.any(axis=0)].tolist())
    if not problem.conditions:
        return place
    names = list(compress(problem.conditions, np.count_nonzero(marked, axis=1)))
    return f"{place}, under {counted(len(names), 'condition')} ({some_of(names)})"


class MemoryJob(Job):
    def __init__(self, run: Run, progress: Progress) -> None:
        size = run.stored_bytes(run.method.steps(run.problem).start)
        _limits.require_memory(size, "This result", _STREAM_INSTEAD)
        super().__init__(run, progress)
        self.arrays: dict[str, np.ndarray] = {}
        self.parts: dict[Variable, list[tuple[Any, np.ndarray]]] = {}  # of those that grow

    def _require_room(self) -> None:
        size = 2 * self.foretold_bytes - 12 * self.stored_entries  # joining the parts copies them
        _limits.require_memory(size, "This result", _STREAM_INSTEAD)

    def _keep(self, variable: Variable, index: tuple, values: np.ndarray) -> None:
        shape = tuple(self.run.sizes(variable).values())
        if not all(shape):
            _limits.require_memory(12 * self.stored_entries, "This result", _STREAM_INSTEAD)
            self.parts.setdefault(variable, []).append((index, values))
            return
        if variable.name not in self.arrays:
            self.arrays[variable.name] = np.empty(shape, variable.dtype)
        self.arrays[variable.name][index] = values

    def finish(self) -> None:
        for variable, parts in self.parts.items():
            if "entry" in variable.axes:
                self.arrays[variable.name] = np.concatenate([values for _, values in parts])
                continue
            shape = [size or self.steps for size in self.run.sizes(variable).values()]
            _limits.require_memory(8 * np.prod(shape, dtype=float), "This result", _STREAM_INSTEAD)
            self.arrays[variable.name] = np.full(shape, np.nan)
            for index, values in parts:
                self.arrays[variable.name][index] = values
        self._conclude(self.arrays)


def timed_worker(
    prepare: Callable[[Problem, int], Worker], problem: Problem, threads: int | None
) -> Worker:
    count = thread_count(threads)
    worker = prepare(problem, count)

    def timed(task: Task, start: np.ndarray | None, on_progress: ProgressCallback) -> CaseValues:
        started = time.perf_counter()
        with blas_threads(count):
            record = worker(task, start, on_progress)
        return record | {"seconds": time.perf_counter() - started, "threads": count}

    return timed


def run_in_process(jobs: Iterable[Job], threads: int | None) -> None:
    for job in jobs:
        try:
            if not job.is_done:
                _do_tasks(job, threads)  # whose memory is free again before the job finishes
            job.finish()
        except Exception as error:
            job.fail(error)


def _do_tasks(job: Job, threads: int | None) -> None:
    def on_progress(unit: str, count: int, share: float) -> None:
        job.progress.on_progress(unit, count, share * task.amount)

    worker = timed_worker(job.run.plan.worker, job.run.problem, threads)
    while (number := job.next_task()) is not None:
        task = job.tasks[number]
        job.accept(number, worker(task, job.starts.get(number), on_progress))
