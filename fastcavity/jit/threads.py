"""How many threads to use, and how to share work between them. Nothing here imports Numba."""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._machine import cgroup_folders

MOST_THREADS = 1024
_VARIABLES = ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS")

# In nanoseconds.
_WORTH_A_THREAD = 25e3
_SHORTEST_CHUNK, _LONGEST_CHUNK = 8e3, 2e6
_LONG_CALL = 5e7
_CHUNKS_PER_THREAD = 16


def _from_environment(name: str) -> float:
    first = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP allows a list
    return int(first) if first.isdecimal() and int(first) > 0 else math.inf


def _quota_of(group: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # version 2, then 1
        with suppress(OSError, ValueError):  # no such file, or "max"
            quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
            if quota > 0:
                return math.ceil(quota / period)
    return math.inf


@cache
def cgroup_quota() -> float:
    """The cores' worth of time that this process's control group, and those above it, allow."""
    return min(map(_quota_of, cgroup_folders("cpu")), default=math.inf)


def thread_count(requested: int | None) -> int:
    """By default, the tightest of all limits. A request may pass them, up to the cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    if not requested:
        return int(min(cores, MOST_THREADS, cgroup_quota(), *map(_from_environment, _VARIABLES)))
    declared = _from_environment("NUMBA_NUM_THREADS")
    return int(
        min(requested, MOST_THREADS, cores if math.isinf(declared) else max(cores, declared))
    )


@cache
def _blas_libraries(has_scipy: bool) -> list[Any]:
    """Finding them takes milliseconds. SciPy brings its own, hence the argument."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasUsers:
    """BLAS has one count for the whole process, so the last Python thread out restores it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.count = 0
        self.original: dict[str, tuple[Any, int]] = {}


_blas_users = _BlasUsers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas_users.reset)


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    users = _blas_users
    with users.lock:
        for library in _blas_libraries("scipy.linalg" in sys.modules):
            users.original.setdefault(library.filepath, (library, library.get_num_threads()))
            library.set_num_threads(count)
        users.count += 1
    try:
        yield
    finally:
        with users.lock:
            users.count -= 1
            while users.count == 0 and users.original:
                library, original = users.original.popitem()[1]
                library.set_num_threads(original)


class Chunks(NamedTuple):
    """Items cut into chunks, for a parallel kernel. Costs are rough, in nanoseconds of one core.

    Threads claim chunks in order, so put costly items first.
    """

    bounds: np.ndarray
    threads: int  # as many as are worth waking: the rows of scratch that the kernel needs
    is_long: bool

    @classmethod
    def by_cost(cls, cost: np.ndarray, threads: int) -> "Chunks":
        ends = np.cumsum(cost, dtype=float)
        total = float(ends[-1]) if len(ends) else 0.0
        chunks, threads = _chunks_and_threads(len(ends), total, threads)
        bounds = np.array([0, len(ends)])
        if chunks > 1:
            inner = np.searchsorted(ends, np.arange(1, chunks) * (total / chunks)) + 1
            bounds = np.concatenate([[0], inner, [len(ends)]])
        return cls(bounds, threads, total > _LONG_CALL)

    @classmethod
    def evenly(cls, items: int, cost_of_each: float, threads: int) -> "Chunks":
        total = items * cost_of_each
        chunks, threads = _chunks_and_threads(items, total, threads)
        return cls(np.arange(chunks + 1) * items // chunks, threads, total > _LONG_CALL)


def _chunks_and_threads(items: int, total: float, threads: int) -> tuple[int, int]:
    threads = max(1, min(threads, items, int(total / _WORTH_A_THREAD)))
    chunks = min(_CHUNKS_PER_THREAD * threads, total / _SHORTEST_CHUNK) if threads > 1 else 1
    return max(1, min(items, int(max(chunks, total / _LONGEST_CHUNK)))), threads
