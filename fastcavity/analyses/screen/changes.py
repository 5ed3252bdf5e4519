"""The results of knockouts, whose changes are the rows of a sparse knockout × node matrix.

SciPy's sparse arrays would copy the changes at each selection and each join, and they can take
gigabytes. Here a selection is a view, and `combine` copies each row straight to its place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import starts_of
from ...jit.decorators import compiled


class SparseRows(NamedTuple):
    """Some rows of a knockout × node matrix. Unlike CSR rows, they may lie anywhere in memory."""

    start: np.ndarray
    size: np.ndarray
    node: np.ndarray  # ascending within a row
    change: np.ndarray

    @classmethod
    def allocate(cls, size: np.ndarray) -> "SparseRows":
        """Return consecutive rows of these sizes, which have yet to be filled."""
        return cls(starts_of(size)[:-1], size, np.empty(size.sum(), np.int32), np.empty(size.sum()))

    def take(self, rows: np.ndarray) -> "SparseRows":
        """Return a view of the chosen rows."""
        return self._replace(start=self.start[rows], size=self.size[rows])


class KnockoutResults(NamedTuple):
    """The results of some knockouts.

    `values` has an array by knockout for `effect`, for `readout_change`, and for each number that
    the method reports about a case. `changes` has the changes that are above the cutoff.
    """

    values: dict[str, np.ndarray]
    changes: SparseRows

    def take(self, rows: np.ndarray) -> "KnockoutResults":
        """Return the results of the chosen knockouts, with a view of their changes."""
        values = {name: array[rows] for name, array in self.values.items()}
        return KnockoutResults(values, self.changes.take(rows))

    def add(self, first: np.ndarray, second: np.ndarray) -> "KnockoutResults":
        """Return the sums of pairs of these knockouts, which must change no node in common."""
        values = {name: _of_pair(name, v[first], v[second]) for name, v in self.values.items()}
        changes = SparseRows.allocate(self.changes.size[first] + self.changes.size[second])
        _merge_rows(self.changes.take(first), self.changes.take(second), changes)
        return KnockoutResults(values, changes)


def combine(parts: Sequence[KnockoutResults], places: np.ndarray) -> KnockoutResults:
    """Join results into consecutive rows. The n-th of all their knockouts goes to `places[n]`."""
    order = np.argsort(places)
    names = parts[0].values
    values = {name: np.concatenate([part.values[name] for part in parts])[order] for name in names}
    changes = SparseRows.allocate(np.concatenate([part.changes.size for part in parts])[order])
    for part in parts:
        own, places = np.split(places, [len(part.changes.size)])
        _copy_rows(part.changes, changes.take(own))
    return KnockoutResults(values, changes)


def _of_pair(name: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a value of additive pairs: the sum of two changes, or the worse of two diagnostics."""
    if name in ("effect", "readout_change"):
        return first + second
    if name == "method_used":
        return np.where(first == second, first, first + " + " + second)
    return first & second if name.endswith("converged") else np.maximum(first, second)


@compiled
def _copy_rows(source: SparseRows, target: SparseRows) -> None:
    """Copy each row of `source` to the same row of `target`."""
    for row in range(len(source.start)):
        for n in range(source.size[row]):
            read, written = np.uintp(source.start[row] + n), np.uintp(target.start[row] + n)
            target.node[written], target.change[written] = source.node[read], source.change[read]


@compiled
def _merge_rows(first: SparseRows, second: SparseRows, target: SparseRows) -> None:
    """Fill each row of `target` with the union of two rows that have no node in common."""
    for row in range(len(target.start)):
        a, a_stop = first.start[row], first.start[row] + first.size[row]
        b, b_stop = second.start[row], second.start[row] + second.size[row]
        for written in range(target.start[row], target.start[row] + target.size[row]):
            if b == b_stop or (a < a_stop and first.node[a] < second.node[b]):
                target.node[written], target.change[written] = first.node[a], first.change[a]
                a += 1
            else:
                target.node[written], target.change[written] = second.node[b], second.change[b]
                b += 1
