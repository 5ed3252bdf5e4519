"""The terminal: messages, the progress bar and the exit status."""

import os
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import click

from .._errors import InputError, ResultWarning, labelled
from .._progress import Progress
from . import signals

BAD_INPUT, NOT_CONVERGED, FAILED = 2, 3, 1
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_SECONDS_BETWEEN_BARS = {True: 0.2, False: 30.0}  # on a terminal, and in a log


def show(text: str, *, err: bool = False) -> None:
    """A name from a file cannot steer the terminal."""
    click.echo(_CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text), err=err)


def take_over_terminal() -> None:
    signals.handle_signals()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    if not signals.was_interrupted():  # a swallowed interrupt makes faults that are none
        show(f"Warning: {message}", err=True)


def exit_status(command: Callable[[], int | None]) -> int:
    try:
        with warnings.catch_warnings(action="always", category=ResultWarning):
            warnings.showwarning = _show_warning
            return command() or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (Exception, KeyboardInterrupt) as error:
        return _report(error)


def _report(error: BaseException) -> int:
    advice = "".join(f" {note}" for note in getattr(error, "__notes__", ()))
    if signals.was_interrupted() or isinstance(error.__cause__ or error, KeyboardInterrupt):
        advice = "".join(f" {note}" for note in getattr(error.__cause__, "__notes__", ())) or advice
        show(f"Interrupted.{advice}", err=True)
        signals.mark_reported()
        return signals.INTERRUPTED
    if isinstance(error, click.Abort) and error.__cause__:  # click takes any EOFError for Ctrl-D
        error = error.__cause__
    if isinstance(error, InputError):
        show(f"Error: {error}", err=True)
        return BAD_INPUT
    if isinstance(error, OSError | MemoryError):
        cause = os.strerror(code) if (code := getattr(error, "errno", None)) else str(error)
        place = f" ({name})" if (name := getattr(error, "filename", None)) else ""
        show(f"Error: {cause or 'out of memory'}{place}.{advice}", err=True)
        return FAILED
    raise error


class Console(Progress):
    """`quiet` leaves only the warnings."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.bar: Any = None
        self.interval = _SECONDS_BETWEEN_BARS[sys.stderr.isatty()]

    def say(self, lines: list[str]) -> None:
        if not self.quiet:
            self._above_bar("\n".join(lines), err=False)

    def _above_bar(self, text: str, *, err: bool) -> None:
        if self.bar:
            self.bar.clear()
        show(text, err=err)

    def network(self, lines: list[str]) -> None:
        self.say(labelled("Network", lines))

    def note(self, text: str) -> None:
        if not self.quiet:
            self._above_bar(text, err=True)

    def warn(self, text: str) -> None:
        self._above_bar(f"Warning: {text}", err=True)

    def start(self, total: int, unit: str) -> None:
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
        self.done, self.shown = 0, time.monotonic()

    def advance(self, amount: int, *, is_skipped: bool = False) -> None:
        self.done += amount
        if self.bar and is_skipped:
            self.bar.initial += amount
        self.on_progress("", 0, 0)

    def allow_saving(self) -> None:
        signals.allow_saving()

    def on_progress(self, unit: str, count: int, amount: float) -> None:
        if signals.was_interrupted():
            raise KeyboardInterrupt
        if self.bar:
            self.bar.n = self.done + amount
            if time.monotonic() - self.shown > self.interval:
                self.bar.set_postfix_str(f"{unit} {count:,}" if count else "")
                self.shown = time.monotonic()

    def close(self) -> None:
        if self.bar:
            self.bar.close()
        self.bar = None
