"""Pairs of knockouts. With nothing downstream in common, a pair is the sum of its singles.

That holds for every method, since a node's marginal depends on its ancestors alone. It fails if
the baseline still drifts, because each single would bring that drift.
"""

import numpy as np

from .. import kernels
from .._progress import Tick, without_share
from ..network.segments import first_of_each_run
from .knockouts import Knockouts
from .relaxed import Relaxed, joined

_SUMMED = ("effect", "readout_change")


class DoubleKnockouts:
    """For one baseline. It keeps each single knockout that it has had to relax."""

    def __init__(self, knockouts: Knockouts) -> None:
        self.knockouts = knockouts
        self.singles: Relaxed | None = None
        self.row_of = np.full(len(knockouts.flow.order), -1)

    def relax(self, members: np.ndarray, tick: Tick) -> Relaxed:
        if members.shape[1] == 1:
            return self._keep(members[:, 0], tick)[0]
        is_apart = self._are_apart(members, tick)
        if not is_apart.any():
            return self.knockouts.relax(members, tick)
        needed = np.unique(members[is_apart])
        singles = self.singles
        if singles is None or (self.row_of[needed] < 0).any():
            _, singles = self._keep(needed[self.row_of[needed] < 0], without_share(tick))
        first, second = self.row_of[members].T
        values = {name: _together(name, v[first], v[second]) for name, v in singles.values.items()}
        stored = singles.stored[first] + singles.stored[second]
        solved = None if is_apart.all() else self.knockouts.relax(members[~is_apart], tick)
        if solved:
            stored[~is_apart] = solved.stored
            for name, found in solved.values.items():
                values[name][~is_apart] = found
        pairs = Relaxed.unfilled(values, stored)
        if solved:
            kernels.sparse_rows.copy_rows(solved.rows(), pairs.rows(~is_apart))
        parts = singles.rows(first[is_apart]), singles.rows(second[is_apart])
        kernels.sparse_rows.merge_rows(*parts, pairs.rows(is_apart))
        return pairs

    def _keep(self, nodes: np.ndarray, tick: Tick) -> tuple[Relaxed, Relaxed]:
        """These singles, and all that are now kept."""
        new = self.knockouts.relax(nodes[:, None], tick)
        self.singles = joined([self.singles, new]) if self.singles else new
        self.row_of[nodes] = np.arange(-len(nodes), 0) + len(self.singles.stored)
        return new, self.singles

    def _are_apart(self, members: np.ndarray, tick: Tick) -> np.ndarray:
        baseline, is_apart = self.knockouts.baseline, np.zeros(len(members), bool)
        if baseline.is_settled:
            starts = np.flatnonzero(first_of_each_run(members[:, 0]))
            for first, last in zip(starts, [*starts[1:], len(members)], strict=True):
                overlaps = self.knockouts.flow.overlapping(members[first, 0], baseline.is_free)
                is_apart[first:last] = ~overlaps[members[first:last, 1]]
                tick("knockout", 0, 0)
        return is_apart


def _together(name: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Changes add up. Of what the method says, the worse holds."""
    if name in _SUMMED:
        return first + second
    return first & second if first.dtype == bool else np.maximum(first, second)
