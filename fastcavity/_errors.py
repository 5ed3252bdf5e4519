"""The error and the warning that the library raises, and helpers for their messages."""

import difflib
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import ParamSpec, SupportsIndex, TypeVar

_MOST_CANDIDATES = 100_000
_LONGEST_QUOTE = 60


P = ParamSpec("P")
R = TypeVar("R")


class InputError(ValueError):
    """The input is invalid. The message gives the place, the cause and the remedy.

    Attributes
    ----------
    key : str or None
        The dotted config key at fault, such as "model.temperature", if there is one.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(f"{key}: {message}" if key else message)
        self.key = key


class ResultWarning(UserWarning):
    """A result may be inaccurate or misleading. `Result.warnings` has the same text."""


@contextmanager
def errors_about(key: str | None) -> Iterator[None]:
    """Attribute each InputError to a config key, unless it already names one."""
    try:
        yield
    except InputError as error:
        raise (error if error.key else InputError(str(error), key)) from None


def quote(value: object) -> str:
    """Return a user's value for a message, shortened and with control characters escaped."""
    text = repr(str(value)) if isinstance(value, str) else repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def suggest(word: str, candidates: Iterable[str], cutoff: float = 0.6) -> str:
    """Return " Did you mean ...?" with the nearest candidate, or "" if none is near."""
    folded = {name.casefold(): name for name in islice(candidates, _MOST_CANDIDATES)}
    nearest = difflib.get_close_matches(word.casefold()[:200], folded, n=1, cutoff=cutoff)
    return f" Did you mean {quote(folded[nearest[0]])}?" if nearest else ""


def counted(count: SupportsIndex, noun: str) -> str:
    """Return a count with its noun, such as "1 node" or "2,000 nodes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(values: Iterable[object], most: int = 4) -> str:
    """Return the first few values, quoted, and "..." if there are more."""
    shown = [quote(value) for value in islice(values, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def at_temperatures(temperatures: list[float]) -> str:
    """Return the start of a sentence about some temperatures, such as "At T = 0.1, 0.2"."""
    if len(temperatures) > 4:
        span = f"from {min(temperatures):g} to {max(temperatures):g}"
        return f"At {len(temperatures)} temperatures {span}"
    return "At T = " + ", ".join(f"{temperature:g}" for temperature in temperatures)


def labelled(label: str, lines: list[str]) -> list[str]:
    """Indent the lines of a report, and put a label in the margin of the first."""
    return [f"{label if n == 0 else '':<9}{line}" for n, line in enumerate(lines)]


def rejects_unknown_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make `function` raise an InputError with the nearest name for a keyword that it lacks.

    Type checkers, editors and `help` still see the signature of `function`. The wrapper adds one
    frame to the stack, which the `stacklevel` of a warning must count.
    """
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def wrapper(*args: P.args, **keywords: P.kwargs) -> R:
        for keyword in keywords:
            if keyword not in names:
                hint = suggest(keyword, names) or f" It takes {', '.join(names)}."
                raise InputError(f"{function.__name__} has no keyword {keyword!r}.{hint}")
        return function(*args, **keywords)

    return wrapper
