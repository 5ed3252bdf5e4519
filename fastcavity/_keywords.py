"""The decorator that makes a public function explain a misspelt keyword."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from ._errors import InputError, suggest

P = ParamSpec("P")
R = TypeVar("R")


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
