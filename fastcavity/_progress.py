"""How long work reports to whoever started it. By default it says nothing."""

from collections.abc import Callable

# What is counted, how many so far, and the share of the task that is done.
ProgressCallback = Callable[[str, int, float], None]


def heartbeat_only(on_progress: ProgressCallback) -> ProgressCallback:
    """For a side job, which reports that it is alive but does none of the task."""
    return lambda unit, count, share: on_progress(unit, count, 0)


class Progress:
    def network(self, lines: list[str]) -> None:
        """How a network was understood."""

    def note(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass

    def start(self, total: int, unit: str) -> None:
        pass

    def advance(self, amount: int, *, is_skipped: bool = False) -> None:
        """Skipped work says nothing about the time left."""

    def allow_saving(self) -> None:
        """An interrupt was taken as a request to save what there is."""

    def on_progress(self, unit: str, count: int, amount: float) -> None:
        """Called often within a task, of which `amount` is done."""
