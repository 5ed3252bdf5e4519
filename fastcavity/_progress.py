"""How long work reports to whoever started it. By default it says nothing."""

from collections.abc import Callable

Tick = Callable[[str, int], None]


def no_tick(unit: str, count: int) -> None:
    pass


class Progress:
    def network(self, lines: list[str]) -> None:
        """How a network was understood."""

    def note(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass

    def start(self, temperatures: int) -> None:
        pass

    def advance(self, temperatures: int = 1) -> None:
        pass

    def tick(self, unit: str, count: int) -> None:
        """Called often within one temperature."""
