"""Checking the knockouts of a screen, and with `method: auto` solving again those that fail.

A screen reports changes, so it is the changes that are checked. Each is added to a baseline that is
right, and methods/check compares that sum with the dynamics under the knockout. An error of the
baseline thus counts against a knockout only as far as it spoils that knockout's changes.

Where the budget does not cover every knockout, each block gets a part in proportion to its size.
The choice within a block rests on that block alone, so tasks may run in any order.
"""

import zlib
from functools import cached_property

import numpy as np

from ..._progress import ProgressCallback, heartbeat_only
from ...methods.auto import AutoSolver
from ...methods.check.check import LARGE, NOISE_LIMIT, SMALL, Check
from ...methods.check.references import SHORTEST_WINDOW, chain_time
from ...methods.exact.exact_method import EXACT
from ...methods.method import Case, CaseValues, Method
from ...methods.simulation.averages import AccuracyGoal, average_until
from ...model.network import members_of_inputs
from .changes import KnockoutResults, combine
from .knockouts import KnockoutSolver, one_by_one

# In nanoseconds of one core. The single knockouts of all cases share one budget, and so do pairs.
_BUDGET = 8e9  # if that covers them all
_BUDGET_OF_A_SAMPLE = 3e9
_LEAST_BUDGET, _BUDGET_PER_KNOCKOUT = 5e8, 5e7  # a screen of few knockouts gets less
_FACTOR_OF_AUTO = 4

_TARGET_NOISE = 0.015  # A check stops here, which is usually long before its time is up.
_BASELINE_TIME = 8  # times that of a knockout, since the baseline's noise enters every check


class CheckedKnockouts:
    """Solves knockouts by a `KnockoutSolver`, and adds `checked_error` and `failed_check`.

    `counts` has the numbers of single and of double knockouts in all cases together. With
    `method: auto`, those that fail or do not converge are solved again, and `method_used` is added.
    """

    def __init__(self, solver: KnockoutSolver, method: Method, counts: tuple[int, int]) -> None:
        self.solver = solver
        self.check = Check(solver.problem, method, solver.threads, aim=_TARGET_NOISE)
        self.auto = AutoSolver(solver.problem, solver.threads) if method.name == "auto" else None
        self.solve_case = self.auto or solver.solve_case
        self.coverage = [self._coverage(max(count, 1)) for count in counts]

    def _coverage(self, knockouts: int) -> tuple[float, float]:
        """Return the fraction of these knockouts that can be checked, and the time for each."""
        factor = _FACTOR_OF_AUTO if self.auto else 1
        for most in (_BUDGET, _BUDGET_OF_A_SAMPLE):
            budget = min(most, _LEAST_BUDGET + _BUDGET_PER_KNOCKOUT * knockouts)
            covered, time = self.check.share_of(factor * budget, knockouts)
            if covered == knockouts:
                break
        return covered / knockouts, time

    def set_baseline(self, case: Case, stored: np.ndarray, on_progress: ProgressCallback) -> int:
        """Set the solver's baseline, and find the one to which the check adds the changes.

        That is the stored one only if it has no error that the check can see. Even `auto` leaves
        an error of up to `LARGE` in its baseline, and that would add to the error of each change.
        """
        start = self.baseline = stored
        resting, is_stationary = case.resting_at(stored), self.check.is_stationary
        if self.auto and is_stationary:  # The kernel needs a fixed point of its own update.
            start = self.solver.solve_case(resting, on_progress)["probability"]
        drifting = self.solver.set_baseline(case, start, on_progress)
        fraction, time = self.coverage[0]
        if fraction > 0 and is_stationary:
            refined = self._true_baseline(resting, time, on_progress)
            # A short simulation of a slow switch must not overrule what `auto` has established.
            if not self.auto or np.abs(refined - stored).max() <= LARGE:
                self.baseline = refined
        return drifting

    def _true_baseline(self, case: Case, time: float, on_progress: ProgressCallback) -> np.ndarray:
        """Return the stationary probabilities of a case that starts from the method's answer."""
        if chain_time(len(case.initial)) <= time:
            exact = EXACT.prepare(self.solver.problem, self.solver.threads)
            return exact(case, heartbeat_only(on_progress))["probability"]
        solved = {"probability": case.initial, "iterations": 1, "converged": True}
        found = self.check.assess(case, solved, time, on_progress)
        if found.get("checked_error", 0) <= found.get("checked_noise", 0):
            return case.initial

        simulation = self.check.simulation
        replicas = simulation.replicas(case, 64, on_progress, seed=0)
        steps = int(min(_BASELINE_TIME * time, _BUDGET_OF_A_SAMPLE) / simulation.step_time)
        window = SHORTEST_WINDOW * simulation.steps_per_update
        goal = AccuracyGoal(SMALL, window, last_step=steps, patience=steps)
        return average_until(goal, replicas).mean

    def solve(self, members: np.ndarray, on_progress: ProgressCallback) -> KnockoutResults:
        """Solve and check one block, whose knockouts' nodes are the rows of `members`."""
        fraction, time = self.coverage[members.shape[1] - 1]

        def on_solve_progress(unit: str, count: int, fraction_done: float) -> None:
            on_progress(unit, count, fraction_done / 2)

        def on_check_progress(unit: str, count: int, fraction_done: float) -> None:
            on_progress("check", done, (1 + done / len(chosen)) / 2)

        results = self.solver.solve(members, on_solve_progress)
        values = results.values
        values["checked_error"] = np.full(len(members), np.nan)
        values["failed_check"] = np.zeros(len(members), bool)
        if self.auto:
            values["method_used"] = np.full(len(members), "cavity", object)

        chosen = self._choose(members, values, fraction)
        redone: dict[int, KnockoutResults] = {}
        for done, k in enumerate(chosen):  # noqa: B007
            if values["converged"][k]:
                found = self._assess(members[k], time, on_check_progress)
                values["checked_error"][k], values["failed_check"][k] = found
            if self.auto and (values["failed_check"][k] or not values["converged"][k]):
                redone[k] = one_by_one(self._solve_again, members[[k]], on_check_progress)
        if not redone:
            return results
        kept = np.delete(np.arange(len(members)), list(redone))
        return combine([results.take(kept), *redone.values()], np.append(kept, list(redone)))

    def _choose(self, members: np.ndarray, values: CaseValues, fraction: float) -> np.ndarray:
        """Return the knockouts to check, which come in equal numbers from three lists.

        One is the ranking, whose top the user will read. Another ranks by how hard a knockout
        pushes on feedback loops, whatever they did in response: a missed hit is typically a loop
        that the iteration leaves near the baseline, although noise would tip it over. The last is
        in random order, so that any kind of error has a chance to be seen.
        """
        baseline, options = self.solver.baseline, self.solver.options
        clamps = self.solver.case.final_clamps
        case = np.append(clamps.nodes + clamps.values, self.solver.case.temperature)
        random = np.random.default_rng([zlib.crc32(members.tobytes()), zlib.crc32(case.tobytes())])
        count = int(fraction * len(members) + random.random())  # which is right on average
        ranked = values["readout_change" if options.readout.any() else "effect"]
        push = np.abs(options.state - baseline[members]) * self._loop_weight[members]
        lists = np.abs(ranked), push.sum(axis=1), random.random(len(members))
        places = [np.argsort(np.argsort(-score, kind="stable")) for score in lists]
        return np.sort(np.argsort(np.min(places, axis=0), kind="stable")[:count])

    @cached_property
    def _loop_weight(self) -> np.ndarray:
        """The sum Σ_i |J_ij| / Σ_k |J_ik| for each j, over the targets i that feed a loop."""
        network, topology = self.solver.problem.model.network, self.solver.topology
        size = abs(network.to_scipy())
        total = np.maximum(size.sum(axis=1), np.finfo(float).tiny)
        by_input = (topology.rank < topology.feeding_a_loop) / total @ size
        start, members = members_of_inputs(network)
        return np.bincount(members, np.repeat(by_input, np.diff(start)), network.nodes)

    def _assess(
        self, members: np.ndarray, time: float, on_progress: ProgressCallback
    ) -> tuple[float, bool]:
        """Return a knockout's error, or NaN if none could be seen, and whether it is large."""
        case = self.solver.knockout_case(members, self.solver.baseline)
        solved = self.solver.solve_case(case, on_progress)  # the stored changes stop at the cutoff
        answer = self.baseline + solved["probability"] - self.solver.baseline
        # The sum may leave [0, 1], or miss a clamp, and is then surely off by that much.
        solved["probability"] = case.final_clamps.applied_to(answer.clip(0, 1))
        excess = np.abs(answer - solved["probability"]).max()
        found = self.check.assess(case, solved, time, on_progress)
        if found["failed_check"] or excess > LARGE:
            return max(found.get("checked_error", 0), excess), True
        is_seen = found.get("checked_noise", np.inf) <= NOISE_LIMIT
        return max(found["checked_error"], excess) if is_seen else np.nan, False

    def _solve_again(self, members: np.ndarray, on_progress: ProgressCallback) -> CaseValues:
        """Solve one knockout again, by `method: auto`."""
        solved = self.solve_case(self.solver.knockout_case(members, self.baseline), on_progress)
        values = self.solver.values_of(members, solved, self.baseline, self.check.is_stationary)
        # The exact chain has no error, and a simulation measures its own.
        values["checked_error"] = solved.get("checked_error", solved.get("accuracy", 0.0))
        values["failed_check"] = solved.get("failed_check", False)
        return values | {"method_used": solved["method_used"]}
