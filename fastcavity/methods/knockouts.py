"""A baseline by any method, and then knockouts, each relaxed from it."""

from functools import partial

import numpy as np

from .._progress import Tick
from ..model.holds import Held, holds_of
from ..model.problem import Problem
from .flow import flow_of
from .method import Case, Method, Record, Solver
from .relaxed import PASSED_ON, Baseline, Protocol, Relaxed, case_variables, joined

# Shares of the tolerance. For the lanes the baseline is solved to the first, or its own drift
# would wake the whole network. Another method keeps more than P, so it starts afresh and stops
# elsewhere: only a move past the second is a drift.
_FINER, _RESTART = PASSED_ON / 10, 100
_FINEST_TOLERANCE = 1e-14


def _finer_solver(method: Method, problem: Problem, threads: int) -> Solver:
    tolerance = problem.settings.solver.tolerance
    finer = min(tolerance, max(_FINER * tolerance, _FINEST_TOLERANCE))
    solve = method.prepare(problem.with_solver(tolerance=finer), threads)

    def solve_finely(case: Case, tick: Tick) -> Record:
        record = solve(case, tick)
        if record["residual"] < tolerance:
            record.update(converged=True, cycle_period=0, cycle_nodes=0)
        return record

    return solve_finely


class Knockouts:
    def __init__(self, method: Method, problem: Problem, protocol: Protocol, threads: int) -> None:
        self.problem, self.protocol = problem, protocol
        self.is_plain, self.threads = method.is_plain, threads
        self.flow = flow_of(problem.model.network)
        prepare = partial(_finer_solver, method) if self.is_plain else method.prepare
        self.solve = prepare(problem, threads)
        self.tolerance = problem.settings.solver.tolerance
        self.reported = {v.name: v for v in case_variables(method)}

    def rest_at(self, temperature: float, probability: np.ndarray, held: Held, tick: Tick) -> int:
        """Start the next knockouts from here. Returns how many nodes move with no knockout."""
        again = self.solve(Case(temperature, probability, {0: held}), tick)
        share = PASSED_ON * again["iterations"] if self.is_plain else _RESTART
        least = max(share * self.tolerance, _FINEST_TOLERANCE)
        moving = np.count_nonzero(np.abs(again["probability"] - probability) > least)
        is_free = self.problem.model.is_free.copy()
        is_free[held.nodes] = False
        is_settled = bool(moving == 0 and again["converged"] and again["residual"] <= least)
        self.baseline = Baseline(temperature, probability, held, is_free, is_settled)
        self.lanes = None
        if self.is_plain:
            from .knockout_lanes import Lanes

            lanes = Lanes(self.problem, self.protocol, temperature, self.threads)
            if lanes.is_worthwhile:
                lanes.rest_at(self.baseline)
                self.lanes = lanes
        return max(int(moving), again.get("cycle_nodes", 0))

    def relax(self, members: np.ndarray, tick: Tick) -> Relaxed:
        """Each row of `members` is one knockout."""
        if self.lanes:
            return self.lanes.relax(members, tick)
        parts: list[Relaxed] = []

        def within(unit: str, count: int, share: float) -> None:
            tick("knockout", len(parts), (len(parts) + share) / len(members))

        for held in members:
            parts.append(self._solved(held, within))
        return joined(parts)

    def _solved(self, members: np.ndarray, tick: Tick) -> Relaxed:
        baseline, protocol = self.baseline, self.protocol
        clamps = dict(zip(*baseline.held, strict=True)) | dict.fromkeys(members, protocol.state)
        holds = holds_of(clamps, {})
        start = holds[0].applied_to(baseline.probability)
        record = self.solve(Case(baseline.temperature, start, holds), tick)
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
