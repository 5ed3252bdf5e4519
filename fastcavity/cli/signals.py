"""Ctrl-C and SIGTERM: unwind if possible, and in any case stop soon."""

import os
import signal
import socket
import sys
import threading
import time
from typing import Any

from .._files import discard_all

INTERRUPTED = 130
_PATIENCE_SECONDS = 1.5
_STOPPING = (signal.SIGINT, signal.SIGTERM)

# An interrupt raised inside a callback of LLVM or HDF5 is swallowed, so it is remembered too.
_received = threading.Event()
_saving = threading.Event()
_reported = threading.Event()


def was_interrupted() -> bool:
    return _received.is_set()


def allow_saving() -> None:
    """The command has taken the interrupt as a request to save what it has, which may take time."""
    _received.clear()
    _saving.set()


def mark_reported() -> None:
    _reported.set()


def _interrupt(number: int, frame: Any) -> None:
    _received.set()
    raise KeyboardInterrupt


def _report_swallowed(unraisable: Any) -> None:
    if not isinstance(unraisable.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)


def _stop_in_time(reader: socket.socket, writer: socket.socket) -> None:
    """Python handles a signal only between calls, and one call of a library can take minutes.

    A checkpoint is unbuffered and survives a kill, so ending here loses nothing more.
    """
    while True:
        if reader.recv(1)[0] in _STOPPING:
            time.sleep(_PATIENCE_SECONDS)
            if not _saving.is_set():
                break
            _saving.clear()
    discard_all()
    if not _reported.is_set():
        os.write(2, b"\nInterrupted. Any finished tasks are kept: continue with --resume.\n")
    os._exit(INTERRUPTED)


def handle_signals() -> None:
    sys.unraisablehook = _report_swallowed
    for number in _STOPPING:
        signal.signal(number, _interrupt)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno())
    threading.Thread(target=_stop_in_time, args=(reader, writer), daemon=True).start()
