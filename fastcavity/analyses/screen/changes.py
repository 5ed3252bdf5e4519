"""The changes that knockouts make, as sparse rows, and the pairs whose changes simply add up."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import first_of_each_run
from ..._progress import ProgressCallback, heartbeat_only
from ...jit.decorators import compiled
from .topology import Topology


class SparseRows(NamedTuple):
    """Some rows of a knockout × node matrix. Unlike CSR rows, they may lie anywhere in memory."""

    start: np.ndarray
    size: np.ndarray
    node: np.ndarray  # ascending within a row
    change: np.ndarray


class KnockoutResults(NamedTuple):
    """What some knockouts did.

    `values` has an array by knockout for `effect`, for `readout_change`, and for each number that
    the method reports about a case. The changes above the cutoff lie one knockout after another in
    `node` and `change`, and `counts` says how many belong to each.
    """

    values: dict[str, np.ndarray]
    counts: np.ndarray
    node: np.ndarray
    change: np.ndarray

    @classmethod
    def allocate(cls, values: dict[str, np.ndarray], counts: np.ndarray) -> "KnockoutResults":
        """Return results whose changes have yet to be filled in."""
        return cls(values, counts, np.empty(counts.sum(), np.int32), np.empty(counts.sum()))

    def rows(self, chosen: np.ndarray | slice = slice(None)) -> SparseRows:
        """Return a view of the changes of the chosen knockouts."""
        start = np.cumsum(self.counts) - self.counts
        return SparseRows(start[chosen], self.counts[chosen], self.node, self.change)

    def with_rows(self, is_replaced: np.ndarray, new: "KnockoutResults") -> "KnockoutResults":
        """Return a copy in which the marked knockouts have the results of `new`, in order."""
        counts = self.counts.copy()
        counts[is_replaced] = new.counts
        results = KnockoutResults.allocate({}, counts)
        for name, values in new.values.items():
            results.values[name] = self.values[name].copy()
            results.values[name][is_replaced] = values
        copy_rows(self.rows(~is_replaced), results.rows(~is_replaced))
        copy_rows(new.rows(), results.rows(is_replaced))
        return results


# It takes the nodes to clamp, with a row for each knockout.
SolveKnockouts = Callable[[np.ndarray, ProgressCallback], KnockoutResults]


def concatenate(parts: Sequence[KnockoutResults]) -> KnockoutResults:
    """Join the results of several sets of knockouts, in order."""
    if len(parts) == 1:
        return parts[0]
    values, *arrays = zip(*parts, strict=True)
    joined = {name: np.concatenate([part[name] for part in values]) for name in values[0]}
    return KnockoutResults(joined, *map(np.concatenate, arrays))


class DoubleKnockouts:
    """Solves the single and double knockouts of one baseline, and remembers the single ones.

    A node's probability depends on its ancestors alone. So, by any method, a pair that has no node
    downstream in common is the sum of its single knockouts, and needs no solve. The baseline must
    have settled, or the sum would count its drift twice.

    Single knockouts are always solved in the same `blocks` of nodes, because which of them are
    checked depends on their block.
    """

    def __init__(
        self,
        solve: SolveKnockouts,
        blocks: list[np.ndarray],
        topology: Topology,
        is_free: np.ndarray,
    ) -> None:
        self.solve = solve
        self.blocks = blocks
        self.topology = topology
        self.is_free = is_free
        self.singles: KnockoutResults | None = None
        self.row_of_node = np.full(len(is_free), -1)  # in `singles`

    def __call__(self, members: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        if members.shape[1] == 1:
            return self._solve_singles(members[:, 0], on_progress)
        is_additive = self._are_additive(members, on_progress)
        if not is_additive.any():
            return self.solve(members, on_progress)
        needed = np.unique(members[is_additive])
        missing = needed[self.row_of_node[needed] < 0]
        for block in self.blocks if len(missing) else ():
            if np.isin(block, missing).any():
                self._solve_singles(block, heartbeat_only(on_progress))
        singles = self.singles
        assert singles is not None

        first, second = self.row_of_node[members].T
        values = {name: _of_pair(name, v[first], v[second]) for name, v in singles.values.items()}
        counts = singles.counts[first] + singles.counts[second]
        solved = None if is_additive.all() else self.solve(members[~is_additive], on_progress)
        if solved:
            counts[~is_additive] = solved.counts
            for name, found in solved.values.items():
                values[name][~is_additive] = found
        pairs = KnockoutResults.allocate(values, counts)
        if solved:
            copy_rows(solved.rows(), pairs.rows(~is_additive))
        parts = singles.rows(first[is_additive]), singles.rows(second[is_additive])
        _merge_rows(*parts, pairs.rows(is_additive))
        return pairs

    def _solve_singles(self, nodes: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        """Return the single knockouts of these nodes, and add them to `singles`."""
        new = self.solve(nodes[:, None], on_progress)
        self.singles = concatenate([self.singles, new]) if self.singles else new
        self.row_of_node[nodes] = np.arange(-len(nodes), 0) + len(self.singles.counts)
        return new

    def _are_additive(self, members: np.ndarray, on_progress: ProgressCallback) -> np.ndarray:
        """Return whether each pair is additive. One walk serves all with the same first member."""
        is_additive = np.zeros(len(members), bool)
        starts = np.flatnonzero(first_of_each_run(members[:, 0]))
        for start, stop in zip(starts, [*starts[1:], len(members)], strict=True):
            overlaps = self.topology.overlapping(members[start, 0], self.is_free)
            is_additive[start:stop] = ~overlaps[members[start:stop, 1]]
            on_progress("knockout", 0, 0)
        return is_additive


def _of_pair(name: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return a value of additive pairs: the sum of two changes, or the worse of two diagnostics."""
    if name in ("effect", "readout_change"):
        return first + second
    if name == "method_used":
        return np.where(first == second, first, first + " + " + second)
    return first & second if name.endswith("converged") else np.maximum(first, second)


@compiled
def copy_rows(source: SparseRows, target: SparseRows) -> None:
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
