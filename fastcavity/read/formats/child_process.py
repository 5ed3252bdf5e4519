"""Run a native parser in a process of its own, under a cap on memory.

A few bytes of a packed file can ask for any amount of memory, or crash its parser. The child
process imports the parser's module, which should therefore import little.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ..._limits import size_in_words

Parsed = TypeVar("Parsed")

MIN_BYTES = 2**31
BYTES_PER_FILE_BYTE = 200
_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def in_child_process(parse: Callable[..., Parsed], data: bytes, *arguments: object) -> Parsed:
    """Return parse(data, *arguments). Whatever goes wrong raises a ValueError that says what."""
    import psutil

    room = min(BYTES_PER_FILE_BYTE * len(data), psutil.virtual_memory().available)
    cap = max(MIN_BYTES, room)
    done = subprocess.run(
        [sys.executable, "-c", _CHILD, *sys.path],
        input=pickle.dumps((cap, parse, (data, *arguments))),
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"},
    )
    if done.returncode:
        raise ValueError(f"it is damaged, or needs more than the limit of {size_in_words(cap)}")
    parsed, fault = pickle.loads(done.stdout)  # what `serve` wrote, never the file's own bytes
    if fault:
        raise ValueError(fault)
    return parsed


def serve() -> None:
    """Run one parser in the child process, and write its answer to standard output."""
    cap, parse, arguments = pickle.load(sys.stdin.buffer)
    with suppress(ImportError, ValueError):  # Windows and macOS have no such cap
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    answer: tuple[object, str | None]
    try:
        answer = parse(*arguments), None
    except MemoryError:
        raise
    except Exception as error:  # the parsers document no list of theirs
        answer = None, str(error)[:200] or type(error).__name__
    pickle.dump(answer, sys.stdout.buffer)
    sys.stdout.flush()
    os._exit(0)  # A parser's threads can crash an orderly exit, which would blame a good file.
