"""The decorators that compile kernels, and the rules for running them on Numba's threads.

A parallel kernel is an ordinary `prange` loop over threads. Its first argument lists the ranges of
items that each thread handles, because `prange` alone splits a loop by count and not by cost:

    @parallel_kernel
    @njit(parallel=True, **OPTIONS)
    def double(chunks, values):
        for thread in prange(len(chunks)):
            for first, last in chunks[thread]:
                for n in range(first, last):
                    values[n] *= 2

    double(Chunks.evenly(len(values), cost_of_each=1.0, threads=4), values)

A parallel kernel follows four rules:

- It is called from Python, and never from compiled code.
- It does not allocate, raise, or take a tuple that holds tuples.
- It assigns into an array of a tuple only if it has unpacked the tuple before the `prange` loop,
  or through a row such as `sums = work.sums[thread]`, or in a callee. Numba silently drops
  `rows.start[n] = 0` from the loop, and may do the same if the tuple is unpacked within it.
- No sum depends on which thread an item falls to, so the bits are the same at any thread count.

tests/jit/test_serial_twins.py compares every parallel kernel with its serial version.
"""

import multiprocessing
import os
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from time import perf_counter, thread_time
from types import FunctionType
from typing import Any, Concatenate, ParamSpec, TypeVar

import numba
import numpy as np
from numba import njit
from numba.extending import is_jitted

from .._errors import InputError
from .internals import NO_REFERENCE_COUNTS, NO_WRAPPERS, enable_cache
from .threads import Chunks

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("NUMBA_DISABLE_JIT is set, but the kernels only run compiled. Unset it.")

Arguments = ParamSpec("Arguments")
Function = TypeVar("Function", bound=Callable[..., object])

# There is no fastmath: even its fused multiply-add lets fresh and cached code round differently.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}

# An idle thread spins for about 0.1 ms and then sleeps. GNU OpenMP's default, a hundred times
# longer, more than doubles the time of an update when another process wants one of the cores.
_OPENMP_WAITING = {"OMP_WAIT_POLICY": "passive", "GOMP_SPINCOUNT": "3000"}
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC

_PAUSE_PER_TIME_LOST, _LONGEST_PAUSE = 8, 0.2  # the latter in seconds
_HAS_FINE_CLOCK = os.name != "nt"  # Windows counts a thread's time in steps of 16 ms

_alone_until = 0.0
_starting_threads = threading.Lock()
_in_workqueue = threading.Lock()  # that layer aborts the process if two threads enter it


def compiled(function: Function) -> Function:
    """Compile a serial kernel on its first call, and cache it on disk."""
    return _cached(njit(**OPTIONS)(function))


def callee(function: Callable[..., object]) -> Callable[..., Any]:
    """Compile a function that only kernels call. It cannot allocate."""
    return njit(**OPTIONS, **NO_REFERENCE_COUNTS, **NO_WRAPPERS)(function)


def inlined(function: Callable[..., object]) -> Callable[..., Any]:
    """Compile a callee into its callers, since a call would push seven words for each array."""
    return njit(forceinline=True, **OPTIONS, **NO_REFERENCE_COUNTS, **NO_WRAPPERS)(function)


def parallel_kernel(
    parallel: Callable[Concatenate[np.ndarray, Arguments], None],
) -> Callable[Concatenate[Chunks, Arguments], None]:
    """Cache a `prange` kernel on disk, and run it serially when threads are unsafe or not needed.

    The serial version is compiled from the same source, in which `prange` then acts as `range`.
    Each version is compiled when it is first used.
    """
    source = parallel.py_func  # type: ignore[attr-defined]
    twin = FunctionType(source.__code__, source.__globals__)
    twin.__qualname__ += "_serial"  # or the two would share one entry in the cache
    serial = _cached(njit(**OPTIONS, **NO_REFERENCE_COUNTS)(twin))
    _cached(parallel)

    def run_round(ranges: np.ndarray, team: int, arguments: tuple[object, ...]) -> None:
        layer = _safe_threading_layer(os.getpid()) if len(ranges) > 1 else None
        if layer is None or (layer == "workqueue" and not _in_workqueue.acquire(blocking=False)):
            serial(ranges, *arguments)
            return
        try:
            with _team_of(team, working=len(ranges)):
                parallel(ranges, *arguments)  # type: ignore[call-arg, arg-type]
        finally:
            if layer == "workqueue":
                _in_workqueue.release()

    @wraps(parallel, updated=())
    def kernel(chunks: Chunks, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        if keywords:
            raise TypeError("a kernel takes its arguments by position")
        if not chunks.is_long:
            for ranges in chunks.rounds:
                run_round(ranges, chunks.team, arguments)
            return
        # An empty round compiles the kernel here, where an error or an interrupt is seen.
        run_round(np.zeros_like(chunks.rounds[0]), chunks.team, arguments)
        _run_interruptibly(lambda ranges: run_round(ranges, chunks.team, arguments), chunks.rounds)

    return kernel


@contextmanager
def _team_of(threads: int, working: int) -> Iterator[None]:
    """Run Numba's loops on this many threads, or for a while on one if the machine is busy.

    A loop ends only when its last thread does. If other processes keep that one waiting, the loop
    lasts longer than the calling thread would have needed for everyone's work.
    """
    global _alone_until
    before, started, cpu_started = numba.get_num_threads(), perf_counter(), thread_time()
    is_alone = started < _alone_until
    count = 1 if is_alone else min(threads, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if count != before:  # each change takes several microseconds
        numba.set_num_threads(count)
    try:
        yield
    finally:
        if count != before:
            numba.set_num_threads(before)
    seconds = perf_counter() - started
    time_lost = seconds - working * (thread_time() - cpu_started)
    if time_lost > 0 and not is_alone and _HAS_FINE_CLOCK:
        _alone_until = started + seconds + min(_PAUSE_PER_TIME_LOST * time_lost, _LONGEST_PAUSE)


def _cached(kernel: Any) -> Any:
    """Cache a kernel under a name that changes with the other files that it is compiled from.

    Numba watches only the kernel's own file, and would miss an edit to a callee elsewhere.
    """
    source = kernel.py_func
    files = _source_files(source)
    files.update(Path(__file__).with_name(name) for name in ("decorators.py", "vector.py"))
    source.__qualname__ += f"_{sum(map(_checksum, files)):x}"
    enable_cache(kernel)
    return kernel


def _source_files(function: Callable[..., object]) -> set[Path]:
    """Return the files of a function and of the callees that it imports, directly or not."""
    files = {Path(function.__code__.co_filename)}
    for value in function.__globals__.values():
        if is_jitted(value) and value.py_func.__globals__ is not function.__globals__:
            files |= _source_files(value.py_func)
    return files


@cache
def _checksum(file: Path) -> int:
    return zlib.crc32(file.read_bytes())


@cache
def _safe_threading_layer(process_id: int) -> str | None:
    """Start Numba's threads and return the name of their layer, or None if it would hang here.

    The argument makes a forked process ask again.
    """
    has_inherited_openmp = _has_inherited_gnu_openmp()
    with _starting_threads:
        # OpenMP reads these once, as it loads, so they need not stay in the user's environment.
        added = _OPENMP_WAITING if _OPENMP_WAITING.keys().isdisjoint(os.environ) else {}
        os.environ.update(added)
        start_method = multiprocessing.get_start_method(allow_none=True)
        try:
            numba.get_num_threads()
        finally:
            for name in added:
                del os.environ[name]
            # Numba makes a lock that fixes this, and the user could then no longer choose it.
            multiprocessing.set_start_method(start_method, force=True)
    layer = numba.threading_layer()
    return None if layer == "omp" and has_inherited_openmp else layer


def _has_inherited_gnu_openmp() -> bool:
    """Return whether this process is a fork in which GNU OpenMP, which cannot fork, is loaded.

    The fork may precede the import of this module, so Linux is asked and no hook is used.
    """
    with suppress(OSError):
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        if flags & _FORKED_WITHOUT_EXEC:
            return b"libgomp" in Path("/proc/self/maps").read_bytes()
    return False


def _run_interruptibly(run_round: Callable[[np.ndarray], None], rounds: list[np.ndarray]) -> None:
    """Run the rounds on another thread, because Python sees no signal during a compiled call.

    After an interrupt, the present round ends in the background and no other begins.
    """
    left = rounds[::-1]
    errors: list[Exception] = []

    def work() -> None:
        try:
            while left:
                run_round(left.pop())
        except Exception as error:
            errors.append(error)

    worker = threading.Thread(target=work, daemon=True)
    try:
        worker.start()
        while worker.is_alive():  # a signal that reaches another thread does not end a join
            worker.join(timeout=0.1)
    except RuntimeError:  # the system allows no more threads
        work()
    finally:
        left.clear()
    if errors:
        raise errors[0]
