"""What a knockout starts from, and what is kept of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...methods.method import Method
from ...model.clamps import Clamps
from ...results.variables import EACH_T, METHOD_VARIABLES, Variable

PASSED_ON = 1e-2  # of the tolerance: in the lanes, smaller changes wake no node


class KnockoutOptions(NamedTuple):
    state: float  # at which a knockout's members are held
    cutoff: float
    readout: np.ndarray  # each node's weight in it


class Baseline(NamedTuple):
    temperature: float
    probability: np.ndarray
    held: Clamps  # by its condition and its schedule, in the end
    is_free: np.ndarray
    is_settled: bool  # so that only what is downstream of a knockout can move


class Relaxed(NamedTuple):
    """Some knockouts, with their changes as sparse rows of `stored` entries each."""

    values: dict[str, np.ndarray]  # effect, readout_change, and what the method says of a case
    stored: np.ndarray
    node: np.ndarray
    change: np.ndarray

    @classmethod
    def unfilled(cls, values: dict[str, np.ndarray], stored: np.ndarray) -> "Relaxed":
        return cls(values, stored, np.empty(stored.sum(), np.int32), np.empty(stored.sum()))

    def rows(self, chosen: np.ndarray | slice = slice(None)) -> Any:
        from .sparse_rows import Rows

        start = np.cumsum(self.stored) - self.stored
        return Rows(start[chosen], self.stored[chosen], self.node, self.change)


def joined(parts: Sequence[Relaxed]) -> Relaxed:
    if len(parts) == 1:
        return parts[0]
    values, *arrays = zip(*parts, strict=True)
    return Relaxed(
        {name: np.concatenate([part[name] for part in values]) for name in values[0]},
        *map(np.concatenate, arrays),
    )


def case_variables(method: Method) -> list[Variable]:
    """What a method says of a case in one number, and so of each knockout."""
    return [v for v in (*METHOD_VARIABLES, *method.variables) if v.axes == EACH_T]
