"""A baseline by any method, and then knockouts, each relaxed from it.

Pairs of knockouts. With nothing downstream in common, a pair is the sum of its singles.

That holds for every method, since a node's marginal depends on its ancestors alone. It fails if
the baseline still drifts, because each single would bring that drift.
"""

from functools import partial

import numpy as np

from ..._arrays import first_of_each_run
from ..._progress import ProgressCallback, heartbeat_only
from ...methods.method import Case, CaseValues, Method, Solver
from ...model.clamps import Clamps, expand_schedule
from ...problem import Problem
from .changes import PASSED_ON, Baseline, KnockoutOptions, Relaxed, case_variables, joined
from .flow import flow_of

# Shares of the tolerance. For the lanes the baseline is solved to the first, or its own drift
# would wake the whole network. Another method keeps more than P, so it starts afresh and stops
# elsewhere: only a move past the second is a drift.
_FINER, _RESTART = PASSED_ON / 10, 100
_FINEST_TOLERANCE = 1e-14


def _finer_solver(method: Method, problem: Problem, threads: int) -> Solver:
    tolerance = problem.settings.solver.tolerance
    finer = min(tolerance, max(_FINER * tolerance, _FINEST_TOLERANCE))
    solve = method.prepare(problem.with_solver(tolerance=finer), threads)

    def solve_finely(case: Case, on_progress: ProgressCallback) -> CaseValues:
        record = solve(case, on_progress)
        if record["residual"] < tolerance:
            record.update(converged=True, cycle_period=0, cycle_nodes=0)
        return record

    return solve_finely


class Knockouts:
    def __init__(
        self, method: Method, problem: Problem, protocol: KnockoutOptions, threads: int
    ) -> None:
        self.problem, self.protocol = problem, protocol
        self.is_uncorrected_cavity, self.threads = method.is_uncorrected_cavity, threads
        self.flow = flow_of(problem.model.network)
        prepare = partial(_finer_solver, method) if self.is_uncorrected_cavity else method.prepare
        self.solve = prepare(problem, threads)
        self.tolerance = problem.settings.solver.tolerance
        self.reported = {v.name: v for v in case_variables(method)}

    def rest_at(
        self,
        temperature: float,
        probability: np.ndarray,
        held: Clamps,
        on_progress: ProgressCallback,
    ) -> int:
        """Start the next knockouts from here. Returns how many nodes move with no knockout."""
        again = self.solve(Case(temperature, probability, {0: held}), on_progress)
        share = PASSED_ON * again["iterations"] if self.is_uncorrected_cavity else _RESTART
        least = max(share * self.tolerance, _FINEST_TOLERANCE)
        moving = np.count_nonzero(np.abs(again["probability"] - probability) > least)
        is_free = self.problem.model.is_free.copy()
        is_free[held.nodes] = False
        is_settled = bool(moving == 0 and again["converged"] and again["residual"] <= least)
        self.baseline = Baseline(temperature, probability, held, is_free, is_settled)
        self.lanes = None
        if self.is_uncorrected_cavity:
            from .knockout_lanes import Lanes

            lanes = Lanes(self.problem, self.protocol, temperature, self.threads)
            if lanes.is_worthwhile:
                lanes.rest_at(self.baseline)
                self.lanes = lanes
        return max(int(moving), again.get("cycle_nodes", 0))

    def relax(self, members: np.ndarray, on_progress: ProgressCallback) -> Relaxed:
        """Each row of `members` is one knockout."""
        if self.lanes:
            return self.lanes.relax(members, on_progress)
        parts: list[Relaxed] = []

        def within(unit: str, count: int, share: float) -> None:
            on_progress("knockout", len(parts), (len(parts) + share) / len(members))

        for held in members:
            parts.append(self._solved(held, within))
        return joined(parts)

    def _solved(self, members: np.ndarray, on_progress: ProgressCallback) -> Relaxed:
        baseline, protocol = self.baseline, self.protocol
        clamps = dict(zip(*baseline.held, strict=True)) | dict.fromkeys(members, protocol.state)
        clamp_schedule = expand_schedule(clamps, {})
        start = clamp_schedule[0].applied_to(baseline.probability)
        record = self.solve(Case(baseline.temperature, start, clamp_schedule), on_progress)
        change = record["probability"] - baseline.probability
        if baseline.is_settled:  # elsewhere, two solves differ only by where they stopped
            change[~self.flow.downstream(members, baseline.is_free)] = 0
        size = np.abs(change)
        node = np.flatnonzero(size > protocol.cutoff).astype(np.int32)
        size[members] = 0
        values: dict[str, np.ndarray] = {
            name: np.array([record.get(name, variable.fill)], variable.dtype)
            for name, variable in self.reported.items()
        }
        values["effect"] = size.sum(keepdims=True)
        values["readout_change"] = (protocol.readout * change).sum(keepdims=True)
        return Relaxed(values, np.array([len(node)]), node, change[node])


_SUMMED = ("effect", "readout_change")


class DoubleKnockouts:
    """For one baseline. It keeps each single knockout that it has had to relax."""

    def __init__(self, knockouts: Knockouts) -> None:
        self.knockouts = knockouts
        self.singles: Relaxed | None = None
        self.row_of = np.full(len(knockouts.flow.order), -1)

    def relax(self, members: np.ndarray, on_progress: ProgressCallback) -> Relaxed:
        from .sparse_rows import copy_rows, merge_rows

        if members.shape[1] == 1:
            return self._keep(members[:, 0], on_progress)[0]
        is_apart = self._are_apart(members, on_progress)
        if not is_apart.any():
            return self.knockouts.relax(members, on_progress)
        needed = np.unique(members[is_apart])
        singles = self.singles
        if singles is None or (self.row_of[needed] < 0).any():
            _, singles = self._keep(needed[self.row_of[needed] < 0], heartbeat_only(on_progress))
        first, second = self.row_of[members].T
        values = {name: _together(name, v[first], v[second]) for name, v in singles.values.items()}
        stored = singles.stored[first] + singles.stored[second]
        solved = None if is_apart.all() else self.knockouts.relax(members[~is_apart], on_progress)
        if solved:
            stored[~is_apart] = solved.stored
            for name, found in solved.values.items():
                values[name][~is_apart] = found
        pairs = Relaxed.unfilled(values, stored)
        if solved:
            copy_rows(solved.rows(), pairs.rows(~is_apart))
        parts = singles.rows(first[is_apart]), singles.rows(second[is_apart])
        merge_rows(*parts, pairs.rows(is_apart))
        return pairs

    def _keep(self, nodes: np.ndarray, on_progress: ProgressCallback) -> tuple[Relaxed, Relaxed]:
        """These singles, and all that are now kept."""
        new = self.knockouts.relax(nodes[:, None], on_progress)
        self.singles = joined([self.singles, new]) if self.singles else new
        self.row_of[nodes] = np.arange(-len(nodes), 0) + len(self.singles.stored)
        return new, self.singles

    def _are_apart(self, members: np.ndarray, on_progress: ProgressCallback) -> np.ndarray:
        baseline, is_apart = self.knockouts.baseline, np.zeros(len(members), bool)
        if baseline.is_settled:
            starts = np.flatnonzero(first_of_each_run(members[:, 0]))
            for first, last in zip(starts, [*starts[1:], len(members)], strict=True):
                overlaps = self.knockouts.flow.overlapping(members[first, 0], baseline.is_free)
                is_apart[first:last] = ~overlaps[members[first:last, 1]]
                on_progress("knockout", 0, 0)
        return is_apart


def _together(name: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Changes add up. Of what the method says, the worse holds."""
    if name in _SUMMED:
        return first + second
    return first & second if first.dtype == bool else np.maximum(first, second)
