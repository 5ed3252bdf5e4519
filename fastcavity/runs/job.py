"""A job hands out the tasks of one analysis, and takes their values back in any order."""

import heapq
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import partial

import numpy as np

from .._progress import Progress, ProgressCallback
from ..analyses.analysis import Analysis, Outcome, Task, Worker
from ..jit.threads import blas_threads, thread_count
from ..methods.method import CaseValues
from ..read.constructors import as_network
from ..results.result import Result
from .provenance import config_of, provenance_of
from .store import Store

_NOT_VARIABLES = ("seconds", "threads", "interrupted")  # among what a worker returns


class Job:
    """The state of one analysis while it runs.

    After `start`, whoever runs the job takes numbers from `next_task`, computes those tasks
    anywhere and passes their values to `accept`. When the job `is_done`, `finish` makes `result`.
    """

    result: Result

    def __init__(self, store: Store, progress: Progress) -> None:
        self.store = store
        self.progress = progress
        self.analysis = store.analysis
        self.tasks = self.analysis.tasks()
        self.dependents: dict[range, list[int]] = {}  # by the tasks that they wait for
        for number, task in enumerate(self.tasks):
            self.dependents.setdefault(task.dependencies, []).append(number)
        self.ready = self.dependents.pop(range(0))  # a heap of the tasks that can start
        self.group_of = {number: group for group in self.dependents for number in group}
        self.waiting: dict[int, CaseValues] = {}  # of tasks whose group has not all ended
        self.starts: dict[int, np.ndarray] = {}  # by task: what it starts from
        self.done: set[int] = set()
        self.resumed: set[int] = set()
        self.is_interrupted = False
        self.started = time.perf_counter()
        self.seconds = [0.0] * len(self.analysis.problem.temperatures)
        self.threads = 0

    @property
    def is_done(self) -> bool:
        """Whether every task has been accepted."""
        return len(self.done) == len(self.tasks)

    def start(self) -> None:
        """Open the store, and count the tasks that an earlier run left in it as done."""
        for number, values in self.store.start(len(self.tasks)):
            self.resumed.add(number)
            self.accept(number, values)
        if self.store.earlier_result:
            self.done.update(range(len(self.tasks)))
            self.progress.advance(sum(task.progress_weight for task in self.tasks), is_skipped=True)

    def next_task(self) -> int | None:
        """Return the number of a task that can start now, if there is one."""
        while self.ready:
            number = heapq.heappop(self.ready)
            if number not in self.done:
                return number
        return None

    def accept(self, number: int, values: CaseValues) -> None:
        """Store what a `timed_worker` returned for a task, and release the tasks that need it."""
        task = self.tasks[number]
        if values.get("interrupted"):
            self.is_interrupted = True
            self.progress.allow_saving()
        variables = {name: values[name] for name in values if name not in _NOT_VARIABLES}
        if variables and number not in self.resumed and not self.is_interrupted:
            self.store.save_for_resuming(number, values)
        self.seconds[task.index["temperature"]] += values["seconds"]
        self.threads = max(self.threads, values["threads"])
        self.store.add(number, task, variables)
        self.starts.pop(number, None)
        if group := self.group_of.get(number):
            self.waiting[number] = values
            if all(member in self.waiting for member in group):
                self._release_dependents(group)
        self.done.add(number)
        self.progress.advance(task.progress_weight, is_skipped=number in self.resumed)

    def finish(self) -> None:
        """Make the result and hand it to the store."""
        self.result = self.store.earlier_result or self._make_result()
        self.store.finish(self.result)

    def fail(self, error: Exception) -> None:
        """Handle an error in this job. A sweep overrides this, so that its other jobs go on."""
        raise error

    def _release_dependents(self, group: range) -> None:
        start = self.analysis.start_from([self.waiting.pop(number) for number in group])
        for dependent in self.dependents.pop(group):
            self.starts[dependent] = start
            heapq.heappush(self.ready, dependent)

    def _make_result(self) -> Result:
        analysis = self.analysis
        streamed = self.store.streamed_variables()
        outcome = Outcome(analysis.problem, self.store.small_variables, self.is_interrupted)
        analysis.finish(outcome)
        for text in outcome.warnings:
            self.progress.warn(text)
        warnings = analysis.warnings_before + outcome.warnings
        computed = {self.tasks[number].index["temperature"] for number in self.done - self.resumed}
        execution = {
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "timings": {"total": time.perf_counter() - self.started, "temperatures": self.seconds},
            "threads": self.threads,
            "resumed_temperatures": len(self.seconds) - len(computed),
            "resumed_tasks": len(self.resumed),
            "interrupted": self.is_interrupted,
            "warnings": warnings,
            **outcome.provenance,
        }
        variables = analysis.known_variables(outcome.problem) | streamed | outcome.variables
        if self.store.steps:
            variables["step"] = np.arange(self.store.steps)
        return Result(
            as_network(outcome.problem.model.network),
            warnings.copy(),
            variables,
            partial(config_of, outcome.problem),
            partial(provenance_of, analysis, outcome.problem, execution),
        )


def timed_worker(analysis: Analysis, threads: int | None) -> Worker:
    """Return the analysis's worker, which now also reports its `seconds` and its `threads`."""
    count = thread_count(threads)
    worker = analysis.worker(count)

    def timed(task: Task, start: np.ndarray | None, on_progress: ProgressCallback) -> CaseValues:
        started = time.perf_counter()
        with blas_threads(count):
            values = worker(task, start, on_progress)
        return values | {"seconds": time.perf_counter() - started, "threads": count}

    return timed


def run_in_process(jobs: Iterable[Job], threads: int | None) -> None:
    """Compute and finish started jobs in this process, one after another."""
    for job in jobs:
        try:
            if not job.is_done:
                _compute_together(job, thread_count(threads))
            if not job.is_done:
                _compute_tasks(job, threads)  # This frees the worker's memory before the next line.
            job.finish()
        except Exception as error:
            job.fail(error)


def _compute_together(job: Job, threads: int) -> None:
    """Compute the tasks that are faster together. Each is timed from the previous one's end."""
    tasks = {
        number: task
        for number, task in enumerate(job.tasks)
        if task.depends_on is None and number not in job.done
    }
    results = job.analysis.compute_together(
        tasks, threads, job.store.reserved_memory, job.progress.on_progress
    )
    started = time.perf_counter()
    with blas_threads(threads):
        for number, values in results:
            seconds = time.perf_counter() - started
            job.accept(number, values | {"seconds": seconds, "threads": threads})
            started = time.perf_counter()


def _compute_tasks(job: Job, threads: int | None) -> None:
    def on_progress(unit: str, count: int, fraction_done: float) -> None:
        job.progress.on_progress(unit, count, fraction_done * task.progress_weight)

    worker = timed_worker(job.analysis, threads)
    for number in iter(job.next_task, None):
        task = job.tasks[number]
        job.accept(number, worker(task, job.starts.get(number), on_progress))
