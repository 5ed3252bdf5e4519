"""How many threads to use, and how to share work between them. This module imports no Numba."""

import heapq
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

from .._limits import cgroup_folders

_VARIABLES = ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS")

# In nanoseconds.
_WORTH_A_THREAD = 25e3
_LONGEST_CHUNK = 5e6
_LONG_CALL = 1e8

_CHUNKS_PER_THREAD = 16  # in one round. Several even out the errors of the estimated costs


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
    """Return the cores' worth of time that this process's control groups allow."""
    return min(map(_quota_of, cgroup_folders("cpu")), default=math.inf)


def thread_count(requested: int | None) -> int:
    """Return the number of threads to run.

    By default it is the tightest of the limits set by the CPU affinity, control groups, Slurm and
    the environment. A request may pass those limits, up to the number of cores.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    if not requested:
        return int(min(cores, cgroup_quota(), *map(_from_environment, _VARIABLES)))
    declared = _from_environment("NUMBA_NUM_THREADS")
    return int(min(requested, cores if math.isinf(declared) else max(cores, declared)))


@cache
def _blas_libraries(has_scipy: bool) -> list[Any]:
    """Find the loaded BLAS libraries. SciPy brings its own, so the argument renews the search."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasLimits:
    """The limits in force. BLAS has one count for the whole process, and the latest limit holds."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.counts: list[int] = []
        self.original: dict[Any, int] = {}  # by library

    def apply(self) -> None:
        for library, original in self.original.items():
            library.set_num_threads(self.counts[-1] if self.counts else original)
        if not self.counts:
            self.original.clear()


_blas_limits = _BlasLimits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas_limits.reset)


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS to `count` threads within the block."""
    limits = _blas_limits
    with limits.lock:
        known = {library.filepath for library in limits.original}
        for library in _blas_libraries("scipy.linalg" in sys.modules):
            if library.filepath not in known:
                limits.original[library] = library.get_num_threads()
        limits.counts.append(count)
        limits.apply()
    try:
        yield
    finally:
        with limits.lock, suppress(ValueError):  # a fork within the block has reset the list
            limits.counts.remove(count)
            limits.apply()


class Chunks(NamedTuple):
    """The items of a parallel kernel, cut into ranges and dealt out to threads.

    Costs are rough estimates, in nanoseconds of one core. Put the costliest items first, so that
    cheap ones can even out the threads' shares.
    """

    rounds: list[np.ndarray]  # each is one call of the kernel, as [thread, chunk, first or last]
    threads: int  # those that get work, and so the rows of scratch space that the kernel needs
    team: int  # all that may run. It stays the same, since OpenMP ends any that a call leaves out
    is_long: bool  # whether the work may last long enough to delay an interrupt

    @classmethod
    def by_cost(cls, cost: np.ndarray, threads: int) -> "Chunks":
        """Cut items of these costs into ranges of about equal cost."""
        ends = np.append(0.0, np.cumsum(cost, dtype=float))
        busy, count = _threads_and_chunks(len(cost), ends[-1], threads)
        inner = np.searchsorted(ends, np.arange(1, count) * (ends[-1] / count))
        bounds = [0, *sorted({*inner.tolist(), len(cost)})]
        return cls._dealt(bounds, ends[bounds].tolist(), busy, threads)

    @classmethod
    def evenly(cls, items: int, cost_of_each: float, threads: int) -> "Chunks":
        """Cut items of equal cost into ranges of about equal length."""
        busy, count = _threads_and_chunks(items, items * cost_of_each, threads)
        bounds = [n * items // count for n in range(count + 1)]
        return cls._dealt(bounds, [n * cost_of_each for n in bounds], busy, threads)

    @classmethod
    def _dealt(cls, bounds: list[int], ends: list[float], threads: int, team: int) -> "Chunks":
        """Give each range to the least busy thread. `ends` is the cost up to each bound."""
        rounds = []
        count, per_round = len(bounds) - 1, _CHUNKS_PER_THREAD * threads
        for start in range(0, count, per_round):
            loads = [(0.0, thread) for thread in range(threads)]
            shares: list[list[tuple[int, int]]] = [[] for _ in loads]
            for n in range(start, min(start + per_round, count)):
                load, thread = loads[0]
                heapq.heapreplace(loads, (load + ends[n + 1] - ends[n], thread))
                shares[thread].append((bounds[n], bounds[n + 1]))
            longest = max(map(len, shares))
            rounds.append(np.array([share + [(0, 0)] * (longest - len(share)) for share in shares]))
        return cls(rounds, threads, team, is_long=ends[-1] > _LONG_CALL)


def _threads_and_chunks(items: int, total_cost: float, threads: int) -> tuple[int, int]:
    """Return how many threads are worth waking, and into how many ranges to cut the items."""
    threads = max(1, min(threads, items, int(total_cost / _WORTH_A_THREAD)))
    each = (
        min(_CHUNKS_PER_THREAD, int(total_cost / _WORTH_A_THREAD / threads)) if threads > 1 else 1
    )
    each = max(each, math.ceil(total_cost / _LONGEST_CHUNK / threads))
    return threads, max(1, min(items, each * threads))
