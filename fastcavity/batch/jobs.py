"""A job hands out the temperatures of one problem, and takes their records in any order."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _limits
from .._progress import Progress
from ..methods.doubts import doubts_about_outcome
from ..results.result import Result
from ..results.schema import DIMENSIONS, is_bulky
from .description import Description

Record = dict[str, Any]


class Job(ABC):
    def __init__(self, description: Description, progress: Progress) -> None:
        self.description, self.problem, self.progress = description, description.problem, progress
        self.temperatures = self.problem.temperatures
        self.waiting = deque(range(len(self.temperatures)))
        self.done: set[int] = set()
        self.previous: np.ndarray | None = None  # for a warm start
        self.outcome: dict[str, np.ndarray] = {}  # the variables that are not bulky
        self.seconds = [0.0] * len(self.temperatures)
        self.threads = self.resumed = 0

    @property
    def is_done(self) -> bool:
        return len(self.done) == len(self.temperatures)

    def next_index(self) -> int | None:
        """A temperature that can start now, if there is one."""
        while self.waiting and self.waiting[0] in self.done:
            self.waiting.popleft()
        must_wait = self.problem.settings.solver.warm_start and self.waiting
        if not self.waiting or (must_wait and self.waiting[0] > len(self.done)):
            return None
        return self.waiting.popleft()

    def accept(self, index: int, record: Record) -> None:
        for name in DIMENSIONS:
            if name in record and is_bulky(name):
                self._keep(name, index, record[name])
            elif name in record:
                values = np.asarray(record[name])
                shape = (len(self.temperatures), *values.shape)
                if name not in self.outcome:
                    self.outcome[name] = np.zeros(shape, values.dtype)
                self.outcome[name][index] = values
        self.seconds[index] = float(record["seconds"])
        self.threads = max(self.threads, int(record["threads"]))
        if self.problem.settings.solver.warm_start:
            self.previous = record["baseline" if self.problem.screen else "probability"]
        self.done.add(index)
        self.progress.advance()

    def _conclude(self) -> dict[str, Any]:
        """The provenance, once every record is in."""
        doubts = doubts_about_outcome(self.problem, self.outcome)
        for doubt in doubts:
            self.progress.warn(doubt)
        return self.description.provenance(
            doubts, self.seconds, threads=self.threads, resumed_temperatures=self.resumed
        )

    @abstractmethod
    def _keep(self, name: str, index: int, values: np.ndarray) -> None:
        """Store one temperature's share of a bulky variable."""

    @abstractmethod
    def finish(self) -> None: ...

    def fail(self, error: Exception) -> None:
        """A job that need not stop the others records the error instead."""
        raise error


class MemoryJob(Job):
    result: Result

    def __init__(self, description: Description, progress: Progress) -> None:
        super().__init__(description, progress)
        self.arrays: dict[str, np.ndarray] = {}
        self.ragged: dict[str, dict[int, np.ndarray]] = {}
        size = 8 * len(self.temperatures) * self.problem.stored_cells
        _limits.require_memory(size, "This result", "fastcavity.run streams it to a file instead.")

    def _keep(self, name: str, index: int, values: np.ndarray) -> None:
        if {"step", "entry"} & set(DIMENSIONS[name]):
            self.ragged.setdefault(name, {})[index] = values
            return
        if name not in self.arrays:
            self.arrays[name] = np.empty((len(self.temperatures), *values.shape), values.dtype)
        self.arrays[name][index] = values

    def finish(self) -> None:
        variables = self.description.fixed_variables() | self.arrays | self.outcome
        for name, rows in self.ragged.items():
            if "entry" in DIMENSIONS[name]:
                variables[name] = np.concatenate([rows[index] for index in sorted(rows)])
                continue
            variables["step"] = np.arange(max(map(len, rows.values())))
            shape = tuple(len(variables[dimension]) for dimension in DIMENSIONS[name])
            remedy = "fastcavity.run streams them to a file instead."
            _limits.require_memory(8 * np.prod(shape, dtype=float), "Keeping the courses", remedy)
            variables[name] = np.full(shape, np.nan)
            for index, course in rows.items():
                variables[name][index, : len(course)] = course
        network = self.problem.model.network
        self.result = Result(network, self.description.config, self._conclude(), variables)


def run_in_process(jobs: Iterable[Job], threads: int | None) -> None:
    for job in jobs:
        try:
            _solve_all(job, threads)
            job.finish()
        except Exception as error:
            job.fail(error)


def _solve_all(job: Job, threads: int | None) -> None:
    """The engine's memory is free again before the job writes the rest of its file."""
    if job.is_done:
        return
    from ..methods.engine import Engine

    engine = Engine(job.problem, threads)
    while (index := job.next_index()) is not None:
        job.accept(index, engine.solve(job.temperatures[index], job.previous, job.progress.tick))
