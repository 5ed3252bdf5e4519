"""Every use of Numba's private names. Each falls back to public behaviour if the name is gone.

docs/kernels.md gives the measurement that justifies each one. Three options spare callees their
reference counts and wrappers. A subclass of Numba's disk cache loads a kernel without importing the
compiler, and compiles again where Numba's own would crash or run damaged code.
"""

import pickle
import threading
import warnings
import zlib
from contextlib import suppress
from typing import Any

from .._progress import before_compiling

_first_warning = threading.Lock()  # taken once, and never released


def _supported(**options: bool) -> dict[str, Any]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


NO_REFERENCE_COUNTS = _supported(_nrt=False)
NO_WRAPPERS = _supported(no_cpython_wrapper=True, no_cfunc_wrapper=True)


def enable_cache(kernel: Any) -> None:
    """Make a Numba dispatcher cache its code on disk, or warn once that it cannot."""
    try:
        kernel.enable_caching()
    except RuntimeError:  # https://github.com/numba/numba/issues/5566
        _warn_unwritable("no folder for it is writable")
    else:
        if _CheckedCache is not None and hasattr(kernel, "_cache"):
            kernel._cache = _CheckedCache(kernel.py_func)


def _warn_once(text: str) -> None:
    if _first_warning.acquire(blocking=False):
        warnings.warn(text, RuntimeWarning, stacklevel=2)


def _warn_unwritable(cause: str) -> None:
    _warn_once(
        f"Compiled code cannot be kept ({cause}), so each run compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder with room."
    )


def _checked_cache_class() -> type | None:
    try:
        from numba.core.caching import CompileResultCacheImpl, FunctionCache
        from numba.core.runtime import rtsys
        from numba.core.serialize import dumps

        load_without_compiler = FunctionCache._load_overload
    except (ImportError, AttributeError):
        return None

    class CheckedEntries(CompileResultCacheImpl):
        """Stores each entry with a checksum, since damaged machine code can give wrong numbers."""

        def checksum(self, content: bytes, codegen: Any) -> int:
            # After a failed write or a race, an index may name code for another source or CPU.
            made_for = self.locator.get_source_stamp(), codegen.magic_tuple()
            return zlib.crc32(content, zlib.crc32(repr(made_for).encode()))

        def reduce(self, result: Any) -> tuple[int, bytes]:
            content = dumps(super().reduce(result))
            return self.checksum(content, result.codegen), content

        def rebuild(self, context: Any, entry: tuple[int, bytes]) -> object:
            checksum, content = entry
            if self.checksum(content, context.codegen()) != checksum:
                raise ValueError("wrong checksum")
            return super().rebuild(context, pickle.loads(content))

    class CheckedCache(FunctionCache):
        _impl_class = CheckedEntries

        def load_overload(self, signature: object, context: object) -> object:
            # Cached code needs only the runtime, unless it calls `hash`, which no kernel may.
            rtsys.initialize(context)
            try:
                result = load_without_compiler(self, signature, context)
                # Two processes that cache two signatures at once can give them one file.
                if result is not None and result.signature.args != signature:
                    raise ValueError("wrong signature")
            except Exception:  # unpickling can raise anything
                with suppress(OSError):
                    self.flush()
                _warn_once(
                    f"Compiled code in {self.cache_path} was damaged, and is compiled again."
                )
                return None
            while result is None and before_compiling:
                before_compiling.pop()()
            return result

        def save_overload(self, signature: object, result: object) -> None:
            try:
                super().save_overload(signature, result)
            except Exception as error:  # a full disk, or a damaged index that cannot be replaced
                _warn_unwritable(f"{self.cache_path}: {getattr(error, 'strerror', error)}")

    return CheckedCache


_CheckedCache = _checked_cache_class()
