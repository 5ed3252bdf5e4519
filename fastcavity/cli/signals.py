"""Stops a command soon after Ctrl-C or SIGTERM.

Either signal raises KeyboardInterrupt, so that the command can clean up. If the process is still
running a moment later, a watchdog thread ends it.
"""

import os
import signal
import socket
import sys
import threading
import time
from types import FrameType

from .._files import discard_all

INTERRUPTED = 130  # the exit status
_GRACE_SECONDS = 1.5
_STDERR = 2  # written directly, since the main thread may have locked sys.stderr
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

# An interrupt raised inside a callback of LLVM or HDF5 is swallowed, so it is remembered too.
_received = threading.Event()
_saving = threading.Event()
_reported = threading.Event()


def was_interrupted() -> bool:
    """Return whether a signal has arrived, even if a library swallowed its exception."""
    return _received.is_set()


def allow_saving() -> None:
    """Spare the process this once, because the command is saving what it has."""
    _received.clear()
    _saving.set()


def mark_reported() -> None:
    """Note that the user has been told of the interrupt, so that the watchdog stays silent."""
    _reported.set()


def _interrupt(number: int, frame: FrameType | None) -> None:
    _received.set()
    raise KeyboardInterrupt


def _report_swallowed(unraisable: "sys.UnraisableHookArgs") -> None:
    """Print an exception that could not be raised, as Python does, unless it is an interrupt."""
    if not isinstance(unraisable.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)


def _watchdog(reader: socket.socket, writer: socket.socket) -> None:
    """End the process if it outlives a signal, whose number arrives on `reader`.

    Python handles a signal only between calls, and one call of a library can take minutes. A
    checkpoint is unbuffered and survives a kill, so ending here loses nothing more. `writer` is
    passed only to keep it open.
    """
    while True:
        if reader.recv(1)[0] in _STOP_SIGNALS:
            time.sleep(_GRACE_SECONDS)
            if not _saving.is_set():
                break
            _saving.clear()
    discard_all()
    if not _reported.is_set():
        os.write(_STDERR, b"\nInterrupted. Any finished tasks are kept: continue with --resume.\n")
    os._exit(INTERRUPTED)


def install_handlers() -> None:
    """Handle SIGINT and SIGTERM, even if the shell ignores them, and start the watchdog."""
    sys.unraisablehook = _report_swallowed
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno())
    threading.Thread(target=_watchdog, args=(reader, writer), daemon=True).start()
