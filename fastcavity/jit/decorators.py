"""The one place that sets compilation policy."""

import pickle
import threading
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, registry, serialize
from numba.core.runtime import rtsys

from .._errors import InputError

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("NUMBA_DISABLE_JIT is set, but the kernels only run compiled. Unset it.")

# No fastmath: even its fused multiply-add lets fresh and cached code round differently.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}

# Numba's cache only watches a kernel's own file, so these become part of each cache key.
_SHARED_FILES = ("decorators.py", "vector.py", "pool.py")
_SHARED_SOURCE = zlib.crc32(
    b"".join(Path(__file__).with_name(n).read_bytes() for n in _SHARED_FILES)
)

_first_trouble = threading.Lock()  # taken once, and never released


def _say_once(trouble: str) -> None:
    if _first_trouble.acquire(blocking=False):
        warnings.warn(trouble, RuntimeWarning, stacklevel=2)


def _say_unwritable(cause: str) -> None:
    _say_once(
        f"Compiled code cannot be kept ({cause}), so each run compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder with room."
    )


class _CheckedEntries(caching.CompileResultCacheImpl):
    """Damaged machine code would crash or give wrong numbers, so each entry has a checksum."""

    def _checksum(self, content: bytes, codegen: Any) -> int:
        """After a failed write or a race, an index may name code for another source or CPU."""
        made_for = self.locator.get_source_stamp(), codegen.magic_tuple()
        return zlib.crc32(content, zlib.crc32(repr(made_for).encode()))

    def reduce(self, result: Any) -> tuple[int, bytes]:
        content = serialize.dumps(super().reduce(result))
        return self._checksum(content, result.codegen), content

    def rebuild(self, context: Any, entry: tuple[int, bytes]) -> Any:
        checksum, content = entry
        if self._checksum(content, context.codegen()) != checksum:
            raise ValueError("wrong checksum")
        return super().rebuild(context, pickle.loads(content))


class _ForgivingCache(caching.FunctionCache):
    _impl_class = _CheckedEntries

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports its whole compiler, which doubles the time of a short command.

        Cached code needs none of that unless it calls `hash`, which no kernel may.
        """
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
            _say_once(f"Compiled code in {self.cache_path} was damaged, and is compiled again.")
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            _say_unwritable(f"{self.cache_path}: {getattr(error, 'strerror', error)}")


class _Dispatcher(registry.CPUDispatcher):
    def enable_caching(self) -> None:
        try:
            self._cache = _ForgivingCache(self.py_func)
        except RuntimeError:  # numba issue 5566
            _say_unwritable("no folder for it is writable")


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and keep the result on disk."""
    function.__qualname__ += f"_{_SHARED_SOURCE:08x}"
    options = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}
    dispatcher = _Dispatcher(function, targetoptions=options | _OPTIONS)
    dispatcher.enable_caching()
    return dispatcher


def serial(function: Callable[..., Any], forceinline: bool = False) -> Callable[..., Any]:
    """Compile a kernel's callee. It cannot allocate, which spares it atomic reference counts."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return numba.njit(forceinline=forceinline, **options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A callee in a hot loop, where a call would push seven words for each array."""
    return serial(function, forceinline=True)
