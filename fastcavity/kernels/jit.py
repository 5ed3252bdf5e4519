"""The one place that sets compilation and threading policy."""

import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba

# No fastmath: even its fused multiply-add lets fresh and cached code round differently.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}

# Numba's cache only watches a kernel's own file, so these two become part of each cache key.
_SHARED_SOURCE = zlib.crc32(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in ("jit.py", "lanes.py"))
)

# Numba's fallback threading layer aborts the process if two threads launch kernels at once.
_launch_lock = threading.RLock()


def compiled(function: Callable[..., Any], parallel: bool = False) -> Callable[..., Any]:
    """Compile on first call, and keep the result on disk."""
    function.__qualname__ += f"_{_SHARED_SOURCE:08x}"
    try:
        return numba.njit(parallel=parallel, nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold the cache (numba issue 5566)
        return numba.njit(parallel=parallel, nogil=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a parallel driver. Call it from Python only (numba issue 8578)."""
    return compiled(function, parallel=True)


def serial(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel's callee. It cannot allocate, which spares it atomic reference counts."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return numba.njit(**options)(function)


def available_threads() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    with _launch_lock:
        previous = numba.get_num_threads()
        numba.set_num_threads(count)
        try:
            yield
        finally:
            numba.set_num_threads(previous)
