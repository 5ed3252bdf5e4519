"""What every reader produces: rows of (source, target, weight), before any rule is applied."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import InputError


@dataclass(frozen=True)
class Places:
    """Words the place of a row. Finding a line may be slow, so it is done only for an error."""

    origin: str
    of_row: Callable[[int], str] = "row {}".format

    def error(self, message: str, *rows: int) -> InputError:
        places = " and ".join(self.of_row(int(row)) for row in rows)
        return InputError(f"{self.origin}{', ' if rows else ''}{places}: {message}")


@dataclass
class Rows:
    source: np.ndarray  # codes into `names`
    target: np.ndarray
    weight: np.ndarray  # NaN where the sign is unknown or dual
    names: Any  # an Arrow array of distinct names, or the number of nodes that have none
    places: Places
    declared: int = 0  # so many of the first names are nodes, in that order, edges or none
    lone: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))  # also nodes
    both_ways: np.ndarray | bool = False
    # What `repeats: merge` does with equal rows: "doubt" counts them once, with a warning.
    equal_rows: str = "merge"  # or "doubt", or "sum"

    def name(self, code: int) -> str | int:
        return int(code) if isinstance(self.names, int) else self.names[int(code)].as_py()
