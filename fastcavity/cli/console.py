"""What a command shows on the terminal: messages, a progress bar, and errors with their status.

Ctrl-C and SIGTERM both raise KeyboardInterrupt, so that the command can clean up. If the process is
still running a moment later, a watchdog thread ends it.
"""

import os
import re
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Callable
from types import FrameType

import click

from .._errors import InputError, ResultWarning, labelled
from .._files import discard_all
from .._progress import ProgressBar, before_compiling

# Exit statuses
FAILED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_REDRAW_SECONDS_ON_TERMINAL = 0.2
_REDRAW_SECONDS_IN_LOG = 30.0
_COMPILING = "Compiling for this machine. That takes some seconds, and happens only once."

_GRACE_SECONDS = 1.5
_STDERR = 2  # written directly, since the main thread may have locked sys.stderr
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

# An interrupt raised inside a callback of LLVM or HDF5 is swallowed, so it is remembered too.
_received = threading.Event()
_saving = threading.Event()  # The watchdog spares a command that is saving what it has.
_reported = threading.Event()  # The watchdog is silent once the user has been told.


def show(text: str, *, err: bool = False) -> None:
    """Print text with its control characters escaped, so that a name cannot steer the terminal."""
    click.echo(_CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text), err=err)


def take_over_terminal() -> None:
    """Handle SIGINT and SIGTERM, even if the shell ignores them, and start the watchdog.

    From now on, any character that the terminal cannot encode is escaped.
    """
    sys.unraisablehook = _report_swallowed
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno())
    threading.Thread(target=_watchdog, args=(reader, writer), daemon=True).start()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def exit_status(command: Callable[[], int | None]) -> int:
    """Run a command and return its exit status, printing each warning or error as one message."""
    try:
        with warnings.catch_warnings(action="always", category=ResultWarning):
            warnings.showwarning = _show_warning
            return command() or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (Exception, KeyboardInterrupt) as error:
        return _report_error(error)


def _show_warning(message: Warning | str, *location: object, **options: object) -> None:
    # An interrupt that a library swallowed can cause spurious warnings.
    if not _received.is_set():
        show(f"Warning: {message}", err=True)


def _report_error(error: BaseException) -> int:
    """Print an expected error and return its exit status. Any other is a bug, and is raised."""
    if _received.is_set() or isinstance(error.__cause__ or error, KeyboardInterrupt):
        show(f"Interrupted.{_notes_on(error.__cause__) or _notes_on(error)}", err=True)
        _reported.set()
        return INTERRUPTED
    advice = _notes_on(error)
    if isinstance(error, click.Abort) and error.__cause__:  # click takes any EOFError for Ctrl-D
        error = error.__cause__
    if isinstance(error, InputError):
        show(f"Error: {error}", err=True)
        return BAD_INPUT
    if isinstance(error, OSError | MemoryError):
        code = getattr(error, "errno", None)
        file = getattr(error, "filename", None)
        cause = os.strerror(code) if code else str(error) or "out of memory"
        place = f" ({file})" if file else ""
        show(f"Error: {cause}{place}.{advice}", err=True)
        return FAILED
    raise error


def _notes_on(error: BaseException | None) -> str:
    """Return the advice that `add_note` attached to an exception, such as how to resume."""
    return "".join(f" {note}" for note in getattr(error, "__notes__", ()))


class Console(ProgressBar):
    """Shows a run's messages and its progress bar. If `quiet`, it shows only the warnings."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    def say(self, lines: list[str]) -> None:
        """Print a part of the report on standard output."""
        if not self.quiet:
            self._show_above_bar("\n".join(lines), err=False)

    def network(self, lines: list[str]) -> None:
        """Print how the network was understood."""
        self.say(labelled("Network", lines))

    def note(self, text: str) -> None:
        """Print a remark on standard error."""
        if not self.quiet:
            self._show_above_bar(text, err=True)

    def warn(self, text: str) -> None:
        """Print a warning on standard error, even if quiet."""
        self._show_above_bar(f"Warning: {text}", err=True)

    def start(self, total: int, unit: str) -> None:
        """Open a progress bar for `total` units of work."""
        if not self.quiet:
            from tqdm import tqdm

            tqdm.monitor_interval = 0
            tqdm.set_lock(threading.RLock())  # its default would import multiprocessing
            is_log = not sys.stderr.isatty()  # from which a bar cannot be wiped
            interval = _REDRAW_SECONDS_IN_LOG if is_log else _REDRAW_SECONDS_ON_TERMINAL
            self.open_bar(tqdm, total, unit, leave=is_log, mininterval=interval)
        before_compiling[:] = [lambda: self.note(_COMPILING)]

    def allow_saving(self) -> None:
        """Give an interrupted run the time to save what it has."""
        _received.clear()
        _saving.set()

    def on_progress(self, unit: str, count: int, amount: float) -> None:
        """Redraw the bar now and then, and raise again any interrupt that a library swallowed."""
        if _received.is_set():
            raise KeyboardInterrupt
        super().on_progress(unit, count, amount)

    def close(self) -> None:
        """Close the progress bar, and stop announcing compilations."""
        before_compiling.clear()
        super().close()

    def _show_above_bar(self, text: str, *, err: bool) -> None:
        if self.bar:
            self.bar.clear()
        show(text, err=err)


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
