"""The rules by which an answer is checked. docs/accuracy.md describes them for users.

1. A stored trajectory is compared with the true one at every step, and the answer of a fixed number
   of updates at its last step.
2. A stationary answer is compared with where the dynamics goes from the answer itself, and with the
   long run from the start. If only the long run differs, the answer is one long-lived state.
3. The reference is the exact chain where the time allows, and otherwise a simulation. Then each
   small module is also checked alone, where it can be followed for far longer.
4. An error is large if it is over LARGE, and is over SMALL even when the noise is taken off.
5. A check that had to leave out rule 1 or 2, and found no large error, stores no error at all.
6. Where no check has ruled out a large error, that from reciprocal edges is estimated.

Times are in nanoseconds of one core, by a fixed model of the costs.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, some_of
from ..._progress import ProgressCallback
from ...model.network import labels_of
from ...problem import Problem
from ...results.variables import Finding, Remedy
from ..corrections.declarations import MEMORY, PAIRS
from ..method import Case, CaseValues, CaseWarning, Method, RunValues
from ..simulation.layout import set_up_cost
from .reciprocal import ReciprocalShift
from .references import (
    SHORTEST_WINDOW,
    Comparison,
    ExactReference,
    Part,
    SimulatedReference,
    chain_time,
    modules_of,
)

LARGE = 0.02
SMALL = 0.005  # This is also the noise at which a simulation stops.
WORST_NODES = 3  # A warning names this many.
BLIND = 0.05  # The report counts a check with more noise than this as none.

_LARGE_FOR_PAIRS = 0.06  # A smaller reciprocal shift is of first order, and so pairs mend it.

_BUDGET = 5e8  # `check: auto` shares this among all cases.
_CASE_TIME = 6e6  # Setting up one case takes this long.
_MODULES_SHARE = 1 / 4  # The modules get this fraction of a case's time, on top of it.

# The steps of 64 replicas that are worth running, that a case gets from a shared budget, and that
# `check: true` asks for. A fixed number of updates needs as many for each 40 of its updates.
# A stationary answer needs these many updates of its slowest node.
_FEWEST_STEPS, _USUAL_STEPS, _ASKED_STEPS = SHORTEST_WINDOW, 4 * SHORTEST_WINDOW, 4096
_UPDATES_PER_WINDOW = 40

Reference = ExactReference | SimulatedReference


class _Result(NamedTuple):
    """What one comparison found, at these nodes of the whole network."""

    finding: Finding
    nodes: np.ndarray = np.zeros(0, np.intp)
    error: np.ndarray = np.zeros(0)
    margin: np.ndarray = np.zeros(0)
    bias: float = 0.0


def _is_large(error: np.ndarray, margin: np.ndarray) -> np.ndarray:
    return (error > LARGE) & (error - margin > SMALL)


def _judge(comparison: Comparison, nodes: np.ndarray, if_large: Finding) -> _Result:
    has_failed = _is_large(comparison.error, comparison.margin).any()
    finding = if_large if has_failed else Finding.NO_LARGE_ERROR
    return _Result(finding, nodes, comparison.error, comparison.margin, comparison.bias)


def _check_stationary(
    reference: Reference,
    nodes: np.ndarray,
    case: Case,
    solved: CaseValues,
    time: float,
    on_progress: ProgressCallback,
) -> Iterator[_Result]:
    """Apply rule 2 to these nodes. `case` is already restricted to them."""
    answer, steps = solved["probability"][nodes], solved["iterations"]
    resting = case.resting_at(answer)
    if isinstance(reference, ExactReference):
        exact = reference.from_start(case, answer, steps, time, on_progress)
        result = _judge(exact, nodes, Finding.WRONG)
        if result.finding == Finding.WRONG:
            is_lasting = reference.from_answer(resting, time, on_progress).error.max() <= LARGE
            result = _judge(exact, nodes, Finding.LONG_LIVED if is_lasting else Finding.WRONG)
        yield result
        return

    least = min(time, _FEWEST_STEPS * reference.steps_per_update * reference.step_time)
    nearby = reference.from_answer(resting, max(time / 2, least), on_progress)
    yield _judge(nearby, nodes, Finding.WRONG)
    if _is_large(nearby.error, nearby.margin).any():
        return
    long_run = reference.from_start(case, answer, steps, time - nearby.time_used, on_progress)
    if long_run is None or long_run.is_drifting:
        yield _Result(Finding.NO_LONG_RUN)
        return
    yield _judge(long_run, nodes, Finding.LONG_LIVED)
    if long_run.is_unmixed:
        yield _Result(Finding.NO_LONG_RUN)


class Check:
    """Checks the answers to one problem, and keeps what their checks share.

    Calling it checks one case of a run, within that case's share of `solver.check`'s budget.
    `assess` checks any case of the model, such as a knockout, within a given time. A simulation
    stops early at the noise `aim`.
    """

    def __init__(self, problem: Problem, method: Method, threads: int, aim: float = SMALL) -> None:
        self.problem, self.method, self.threads, self.aim = problem, method, threads, aim
        self.model, self.solver = problem.model, problem.settings.solver
        # A fixed number of undamped updates gives the state at that step, and not a stationary one.
        self.is_stationary = self.solver.tolerance > 0 or self.solver.damping > 0
        self._parts: dict[float, list[tuple[Part, Reference]]] = {}

    def __call__(
        self, index: dict[str, int], case: Case, solved: CaseValues, on_progress: ProgressCallback
    ) -> CaseValues:
        """Return the check's variables for the task with this index."""
        if self.method.is_exact or "check_finding" in solved:
            return {}
        time = self._time_allowed(index["condition"], index["temperature"])
        return self.advise(case, solved, self.assess(case, solved, time, on_progress), self.method)

    def assess(
        self, case: Case, solved: CaseValues, time: float, on_progress: ProgressCallback
    ) -> CaseValues:
        """Compare an answer with the true dynamics, and return the check's variables but `remedy`.

        `solved` needs `probability`, `iterations` and `converged`, and may have a `trajectory`.
        `time` should be at least `usual_time`. Nothing is checked if the answer did not converge.
        """
        is_checked = time > 0 and solved["converged"]
        return _variables([*self._results(case, solved, time, on_progress)] if is_checked else [])

    def assess_simulation(
        self,
        case: Case,
        solved: CaseValues,
        other: np.ndarray | None,
        time: float,
        on_progress: ProgressCallback,
    ) -> CaseValues:
        """Look for a state that a simulated answer has missed. Only a failure counts.

        `other` is what a simulation from another start gave, if there was one.
        """
        results = []
        if other is not None:
            error = np.abs(other - solved["probability"])
            comparison = Comparison(error, np.full(len(error), 2 * solved["accuracy"]))
            results.append(_judge(comparison, np.arange(len(error)), Finding.LONG_LIVED))
        for part, reference in self._parts_within(time * _MODULES_SHARE):
            if isinstance(reference, ExactReference):
                own = part.restrict(case, solved["probability"])
                results += _check_stationary(reference, part.nodes, own, solved, time, on_progress)
        found = _variables([result for result in results if result.finding.is_failure])
        return found | ({"remedy": Remedy.SIMULATE} if found["failed_check"] else {})

    def _results(
        self, case: Case, solved: CaseValues, time: float, on_progress: ProgressCallback
    ) -> Iterator[_Result]:
        nodes = np.arange(self.model.network.nodes)
        is_exact = chain_time(len(nodes)) <= time
        whole: Reference = self._exact if is_exact else self.simulation

        answers = {} if self.is_stationary else {solved["iterations"]: solved["probability"]}
        if "trajectory" in solved and not self.solver.damping:
            answers = dict(enumerate(solved["trajectory"][1:], start=1))
        if answers:
            time /= 2 if self.is_stationary else 1
            steps = whole.along(case, answers, time, on_progress)
            results = [_judge(comparison, nodes, Finding.WRONG) for comparison in steps]
            yield from results or [_Result(Finding.NO_TRAJECTORY)]
        if not self.is_stationary:
            return

        share = time * _MODULES_SHARE
        for part, reference in [] if is_exact else self._parts_within(share):
            own = part.restrict(case, solved["probability"])
            yield from _check_stationary(reference, part.nodes, own, solved, share, on_progress)
        yield from _check_stationary(whole, nodes, case, solved, time, on_progress)

    @cached_property
    def _exact(self) -> ExactReference:
        return ExactReference(self.model)

    @cached_property
    def simulation(self) -> SimulatedReference:
        """The simulation of the whole network."""
        return SimulatedReference(
            self.model, min(self.problem.temperatures), self.aim, self.threads
        )

    def _parts_within(self, time: float) -> list[tuple[Part, Reference]]:
        """Give modules the exact chain while `time` lasts, and simulate the others together."""
        if time not in self._parts:
            parts: list[tuple[Part, Reference]] = []
            others, time_left = [], time
            for members, closed in modules_of(self.model.network):
                if closed is not None and chain_time(len(closed)) <= time_left:
                    time_left -= chain_time(len(closed))
                    part = Part(self.model, closed)
                    parts.append((part, ExactReference(part.model)))
                else:
                    others.append(members)
            if others:
                part, coldest = (
                    Part(self.model, np.concatenate(others)),
                    min(self.problem.temperatures),
                )
                alone = SimulatedReference(part.model, coldest, self.aim, self.threads)
                if alone.step_time < _MODULES_SHARE * self.simulation.step_time:
                    parts.append((part, alone))
            self._parts[time] = parts
        return self._parts[time]

    def advise(
        self, case: Case, solved: CaseValues, found: CaseValues, method: Method
    ) -> CaseValues:
        """Add rule 6 and a `remedy` to what `assess` found for an answer of this method."""
        has_failed = found["failed_check"]
        if not has_failed and found.get("checked_noise", np.inf) <= LARGE:
            return found
        if found["check_finding"] == Finding.LONG_LIVED:
            return found | {"remedy": Remedy.SIMULATE}
        if method.remedy is not None:  # the estimate below is of the cavity method's error
            return found | ({"remedy": method.remedy} if has_failed else {})

        if "memory" in method.covers:
            is_reciprocal = solved["largest_correction"] > found.get("checked_error", 0) / 2
        else:
            steps = np.inf if self.is_stationary else solved["iterations"] - 1
            steps *= np.max(self.model.update_probability)
            nodes, shift = self._reciprocal.estimate(case, solved["probability"], steps)
            found = found | {"reciprocal_shift": shift.max(initial=0)}
            large = _LARGE_FOR_PAIRS if "pairs" in method.covers else LARGE
            is_reciprocal = shift.max(initial=0) > (
                found["checked_error"] / 2 if has_failed else large
            )
            if is_reciprocal and not has_failed:
                found["doubtful_nodes"] = _worst(nodes, shift)
        if "doubtful_nodes" not in found:
            return found

        wanted, remedy = (MEMORY, Remedy.MEMORY) if is_reciprocal else (PAIRS, Remedy.PAIRS)
        is_possible = wanted.correction not in method.covers and wanted.accepts(self.problem)
        return found | {"remedy": remedy if is_possible else Remedy.SIMULATE}

    @cached_property
    def _reciprocal(self) -> ReciprocalShift:
        return ReciprocalShift(self.model, self.threads)

    def _time_for(self, steps: int) -> float:
        windows: float = self.model.steps_per_update
        if not self.is_stationary:
            windows = self.solver.max_iterations / _UPDATES_PER_WINDOW
        return _CASE_TIME + steps * windows * self.simulation.step_time

    @property
    def usual_time(self) -> float:
        """The time in which one case can usually be checked by all the rules."""
        return self._time_for(_USUAL_STEPS)

    def share_of(self, budget: float, cases: int) -> tuple[int, float]:
        """Return how many of these cases a budget covers, and the time for each of them.

        `check: true` covers them all, whatever that takes.
        """
        budget -= set_up_cost(self.model)
        if self.solver.check is True:
            return cases, max(budget / cases, self._time_for(_ASKED_STEPS))
        exact_time = chain_time(self.model.network.nodes)
        if budget <= 0 or budget < min(self._time_for(_FEWEST_STEPS), exact_time):
            return 0, 0.0
        each = min(self.usual_time, exact_time)
        count = int(np.clip(budget // each, 1, cases))
        return count, budget / count

    def _time_allowed(self, condition: int, temperature: int) -> float:
        """Share the budget out, from the coldest case up, and ever more thinly towards the hottest.

        Nothing here depends on an answer, so tasks may run in any order.
        """
        if self.solver.check is False:
            return 0.0
        temperatures, conditions = self.problem.temperatures, max(1, len(self.problem.conditions))
        cases = len(temperatures) * conditions
        count, time = self.share_of(_BUDGET, cases)
        order = np.argsort(temperatures, kind="stable")
        rank = np.argmax(order == temperature) * conditions + condition
        n = np.arange(count)
        return time if rank in n + (cases - count) * n**2 // max(count, 1) ** 2 else 0.0


def _variables(results: list[_Result]) -> CaseValues:
    """Apply rule 5 to the results of all comparisons."""
    finding = max((result.finding for result in results), default=Finding.UNCHECKED)
    values: CaseValues = {"check_finding": finding, "failed_check": finding.is_failure}
    if finding.is_failure:
        failures = [result for result in results if result.finding.is_failure]
        results = [max(failures, key=lambda result: result.error.max())]
        values["check_finding"], nodes, error, margin, _ = results[0]
        values["doubtful_nodes"] = _worst(nodes, error * _is_large(error, margin))
    elif finding != Finding.NO_LARGE_ERROR:
        return values
    return values | {
        "checked_error": max(result.error.max() for result in results),
        "checked_noise": max(result.margin.max() + result.bias for result in results),
    }


def _worst(nodes: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return the nodes with the largest errors over LARGE, padded with -1."""
    order = np.argsort(-error, kind="stable")[:WORST_NODES]
    worst = nodes[order[error[order] > LARGE]]
    return np.append(worst, np.full(WORST_NODES - len(worst), -1))


def refuse_idle_check(problem: Problem, method: Method) -> None:
    """Refuse `check: true` for a method that needs no check."""
    if problem.settings.solver.check is True and method.is_exact:
        message = f"`method: {method.name}` would ignore this key. Remove it."
        raise InputError(message, "solver.check")


_FINDINGS = {
    Finding.WRONG: "the check finds the answer off by up to {size:.2g}, most at {nodes}.",
    Finding.LONG_LIVED: (
        "the answer is only one long-lived state of a bistable network. The check finds that the "
        "dynamics also stays in another, so P may differ by {size:.2g}, most at {nodes}."
    ),
    None: "reciprocal edges seem to move the answer by {size:.1g} or so, most at {nodes}.",
}
_ADVICE = {
    Remedy.SIMULATE: "No correction is likely to mend that. Use solver.method: auto, or simulate.",
    Remedy.PAIRS: "Inputs are correlated there. Use solver.method: auto, or solver.correction: {}.",
    Remedy.MEMORY: (
        "Nodes get their own past back through reciprocal edges. Use solver.method: auto, or "
        "solver.correction: {}."
    ),
    Remedy.CAVITY: "This method is only a baseline. Use solver.method: auto, or method: cavity.",
}


def check_warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    """Yield a warning for each kind of finding and each remedy that occur together."""
    solver = problem.settings.solver
    # A task from a checkpoint of 0.2.0 may have failed without naming a finding.
    is_switch = outcome["check_finding"] == Finding.LONG_LIVED
    failed = np.select(
        [is_switch, outcome["failed_check"]], [Finding.LONG_LIVED, Finding.WRONG], -1
    )
    for number in np.unique(outcome["remedy"][outcome["remedy"] >= 0]):
        remedy = Remedy(number)
        correction = remedy.name.lower() if solver.correction == "none" else "[memory, pairs]"
        advice = f" {_ADVICE[remedy].format(correction)} Check it with: {problem.how_to_simulate}"
        for finding, text in _FINDINGS.items():
            where = (outcome["remedy"] == remedy) & (failed == (finding or -1))
            if where.any():
                size = outcome["checked_error" if finding else "reciprocal_shift"][where]
                nodes = outcome["doubtful_nodes"][where][size.argmax()]
                names = some_of(labels_of(problem.model.network)[nodes[nodes >= 0]].tolist())
                words = text.format(size=size.max(), nodes=names)
                yield CaseWarning(
                    where, words if solver.method == "auto" else words + advice, remedy
                )
