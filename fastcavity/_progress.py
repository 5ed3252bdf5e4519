"""The callbacks by which a run reports its progress and its messages, and the progress bar."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from tqdm import tqdm


class ProgressCallback(Protocol):
    """A function that a task calls often while it runs."""

    def __call__(self, unit: str, count: int, fraction_done: float, /) -> None:
        """Report `count` of some `unit` so far, such as iterations, and the part that is done."""


def heartbeat_only(on_progress: ProgressCallback) -> ProgressCallback:
    """Return a callback for auxiliary work, which passes on its counts but no fraction done."""
    return lambda unit, count, fraction_done: on_progress(unit, count, 0)


class Progress:
    """Receives the messages and the progress of a run. Only its subclasses show them."""

    def network(self, lines: list[str]) -> None:
        """Describe how a network was understood."""

    def note(self, text: str) -> None:
        """Give a message that is not a warning."""

    def warn(self, text: str) -> None:
        """Give a warning."""

    def start(self, total: int, unit: str) -> None:
        """Begin work of `total` units, such as temperatures or knockouts."""

    def advance(self, amount: int, *, is_skipped: bool = False) -> None:
        """Count units as done. Skipped ones say nothing about the time that is left."""

    def allow_saving(self) -> None:
        """Give an interrupted run the time that it needs to save its best values so far."""

    def on_progress(self, unit: str, count: int, amount: float) -> None:
        """Report from within a task, of which `amount` units are done."""


class ProgressBar(Progress):
    """Shows a progress bar, once `open_bar` has been called. It must be closed afterwards."""

    bar: "tqdm | None" = None
    done = 0  # units of work in finished tasks

    def open_bar(self, bar_type: "type[tqdm]", total: int, unit: str, **options: object) -> None:
        """Show a bar of one of tqdm's classes, with further `options` for it."""
        self.bar = bar_type(
            total=total,
            unit=unit,
            bar_format="{l_bar}{bar}| {n:.0f}/{total} {unit} [{elapsed}<{remaining}{postfix}]",
            smoothing=0,
            **options,
        )
        self.redrawn_at = time.monotonic()

    def advance(self, amount: int, *, is_skipped: bool = False) -> None:
        self.done += amount
        if self.bar and is_skipped:
            self.bar.initial += amount
        self.on_progress(unit="", count=0, amount=0)

    def on_progress(self, unit: str, count: int, amount: float) -> None:
        if self.bar:
            # Adding differences with `update` could round to just above or below the total.
            self.bar.n = self.done + amount
            if time.monotonic() - self.redrawn_at > self.bar.mininterval:
                self.bar.set_postfix_str(f"{unit} {count:,}" if count else "")
                self.redrawn_at = time.monotonic()

    def close(self) -> None:
        """Close the bar, if there is one."""
        if self.bar:
            self.bar.close()
        self.bar = None


# Each is called once, and then dropped, when a kernel is next found not to be compiled yet.
before_compiling: list[Callable[[], None]] = []
