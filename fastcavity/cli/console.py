"""What a command shows on the terminal: messages, a progress bar, and errors with their status."""

import os
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from .._errors import InputError, ResultWarning, labelled
from .._progress import Progress, before_compiling
from . import signals

if TYPE_CHECKING:
    from tqdm import tqdm

# Exit statuses. That of an interrupt is `signals.INTERRUPTED`.
FAILED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_REDRAW_SECONDS_ON_TERMINAL = 0.2
_REDRAW_SECONDS_IN_LOG = 30.0
_COMPILING = "Compiling for this machine. That takes some seconds, and happens only once."


def show(text: str, *, err: bool = False) -> None:
    """Print text with its control characters escaped, so that a name cannot steer the terminal."""
    click.echo(_CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text), err=err)


def take_over_terminal() -> None:
    """Install the signal handlers, and escape any character that the terminal cannot encode."""
    signals.install_handlers()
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
    if not signals.was_interrupted():
        show(f"Warning: {message}", err=True)


def _report_error(error: BaseException) -> int:
    """Print an expected error and return its exit status. Any other is a bug, and is raised."""
    if signals.was_interrupted() or isinstance(error.__cause__ or error, KeyboardInterrupt):
        show(f"Interrupted.{_notes_on(error.__cause__) or _notes_on(error)}", err=True)
        signals.mark_reported()
        return signals.INTERRUPTED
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


class Console(Progress):
    """Shows a run's messages and its progress bar. If `quiet`, it shows only the warnings."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.bar: tqdm | None = None
        self.done = 0  # units of work in finished tasks
        self.last_redraw = time.monotonic()
        is_terminal = sys.stderr.isatty()
        self.interval = _REDRAW_SECONDS_ON_TERMINAL if is_terminal else _REDRAW_SECONDS_IN_LOG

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
            self.bar = tqdm(
                total=total,
                unit=unit,
                bar_format="{l_bar}{bar}| {n:.0f}/{total} {unit} [{elapsed}<{remaining}{postfix}]",
                smoothing=0,
                leave=not sys.stderr.isatty(),  # a log cannot be wiped
                mininterval=self.interval,
            )
        before_compiling[:] = [lambda: self.note(_COMPILING)]
        self.done = 0
        self.last_redraw = time.monotonic()

    def advance(self, amount: int, *, is_skipped: bool = False) -> None:
        """Count units as done. Skipped ones are left out of the estimate of the time left."""
        self.done += amount
        if self.bar and is_skipped:
            self.bar.initial += amount
        self.on_progress(unit="", count=0, amount=0)

    def allow_saving(self) -> None:
        """Give an interrupted run the time to save what it has."""
        signals.allow_saving()

    def on_progress(self, unit: str, count: int, amount: float) -> None:
        """Redraw the bar now and then, and raise again any interrupt that a library swallowed."""
        if signals.was_interrupted():
            raise KeyboardInterrupt
        if self.bar:
            self.bar.n = self.done + amount
            if time.monotonic() - self.last_redraw > self.interval:
                self.bar.set_postfix_str(f"{unit} {count:,}" if count else "")
                self.last_redraw = time.monotonic()

    def close(self) -> None:
        """Close the progress bar, if there is one."""
        before_compiling.clear()
        if self.bar:
            self.bar.close()
        self.bar = None

    def _show_above_bar(self, text: str, *, err: bool) -> None:
        if self.bar:
            self.bar.clear()
        show(text, err=err)
