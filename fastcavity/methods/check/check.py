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

import numpy as np

from ..._errors import InputError, some_of
from ..._progress import ProgressCallback
from ...model.model import Model
from ...model.network import cached_on, labels_of
from ...problem import Problem
from ...results.variables import Finding, Remedy
from ..corrections.declarations import MEMORY, PAIRS
from ..method import Case, CaseValues, CaseWarning, Method, RunValues
from ..simulation.averages import Averages
from ..simulation.layout import set_up_cost
from .reciprocal import ReciprocalShift
from .references import (
    SHORTEST_WINDOW,
    ExactReference,
    Part,
    SimulatedReference,
    chain_time,
    modules_of,
)

LARGE = 0.02
SMALL = 0.005  # This is also the noise at which a simulation stops.
WORST_NODES = 3  # A warning names this many.
NOISE_LIMIT = 0.05  # The report counts a check with more noise than this as none.

_LARGE_FOR_PAIRS = 0.06  # A smaller reciprocal shift is of first order, and so pairs correct it.

_BUDGET = 5e8  # `check: auto` shares this among all cases.
_CASE_TIME = 6e6  # Setting up one case takes this long.
_MODULES_SHARE = 1 / 4  # The modules get this fraction of a case's time, on top of it.

# The steps of 64 replicas that are worth running, that a case gets from a shared budget, and that
# `check: true` asks for. A fixed number of updates needs as many for each 40 of its updates.
# A stationary answer needs these many updates of its slowest node.
_FEWEST_STEPS, _USUAL_STEPS, _ASKED_STEPS = SHORTEST_WINDOW, 4 * SHORTEST_WINDOW, 4096
_UPDATES_PER_WINDOW = 40
_SETTLING_UPDATES = 64  # of the slowest node, that a burn-in waits for

Reference = ExactReference | SimulatedReference


def _compare(
    answer: np.ndarray, truth: Averages, nodes: np.ndarray, if_large: Finding = Finding.WRONG
) -> CaseValues:
    """Apply rule 4 to an answer at these nodes of the network, and return the check's variables."""
    error = np.abs(truth.mean - answer).round(12)  # The last digits differ between machines.
    is_large = (error > LARGE) & (error - truth.margin > SMALL)
    found = {"checked_error": error.max(), "checked_noise": truth.accuracy}
    if is_large.any():
        return found | _finding(if_large) | {"doubtful_nodes": _worst(nodes, error * is_large)}
    return found | _finding(Finding.NO_LARGE_ERROR)


def _finding(finding: Finding) -> CaseValues:
    return {"check_finding": finding, "failed_check": finding.is_failure}


def _combine(comparisons: list[CaseValues]) -> CaseValues:
    """Return the variables of the worst failure, or else apply rule 5."""
    if failures := [found for found in comparisons if found["failed_check"]]:
        return max(failures, key=lambda found: found["checked_error"])
    finding = max((found["check_finding"] for found in comparisons), default=Finding.UNCHECKED)
    if finding != Finding.NO_LARGE_ERROR:
        return _finding(finding)
    return {name: max(found[name] for found in comparisons) for name in comparisons[0]}


def _worst(nodes: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return the nodes with the largest errors over LARGE, padded with -1."""
    order = np.argsort(-error, kind="stable")[:WORST_NODES]
    worst = nodes[order[error[order] > LARGE]]
    return np.append(worst, np.full(WORST_NODES - len(worst), -1))


def _check_stationary(
    reference: Reference,
    nodes: np.ndarray,
    case: Case,
    solved: CaseValues,
    time: float,
    on_progress: ProgressCallback,
) -> CaseValues:
    """Apply rule 2 to these nodes. `case` is already restricted to them."""
    answer, steps = solved["probability"][nodes], solved["iterations"]
    resting = case.resting_at(answer)
    if isinstance(reference, ExactReference):
        found = _compare(answer, reference.long_run(case, on_progress), nodes)
        if found["failed_check"] and np.abs(reference.window(resting) - answer).max() <= LARGE:
            return found | _finding(Finding.LONG_LIVED)
        return found

    window = _FEWEST_STEPS * reference.steps_per_update
    first_time = max(time / 2, min(time, window * reference.step_time))
    averages, time_used = reference.average(resting, 0, first_time, on_progress)
    nearby = _compare(answer, averages, nodes)
    # An iteration may have taken longer strides than the dynamics does.
    burn_in = steps + min(steps, _SETTLING_UPDATES) * (reference.steps_per_update - 1)
    incomplete = _combine([nearby, _finding(Finding.NO_LONG_RUN)])
    if nearby["failed_check"] or (time - time_used) / reference.step_time < burn_in + window / 2:
        return incomplete
    averages, _ = reference.average(case, burn_in, time - time_used, on_progress)
    long_run = _compare(answer, averages, nodes, if_large=Finding.LONG_LIVED)
    if averages.is_drifting.any() or (averages.is_unmixed.any() and not long_run["failed_check"]):
        return incomplete
    return _combine([nearby, long_run])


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
        return _combine([*self._comparisons(case, solved, time, on_progress)] if is_checked else [])

    def assess_simulation(
        self, case: Case, solved: CaseValues, time: float, on_progress: ProgressCallback
    ) -> CaseValues:
        """Look for a state that a simulated answer has missed. Only a failure counts.

        `solved` may have `other_probability`, from a simulation with another start.
        """
        answer, comparisons = solved["probability"], []
        if "other_probability" in solved:
            other = Averages(solved["other_probability"], margin=np.full(1, 2 * solved["accuracy"]))
            comparisons.append(_compare(answer, other, np.arange(len(answer)), Finding.LONG_LIVED))
        comparisons += self._check_modules(case, solved, time, on_progress)
        found = _combine([found for found in comparisons if found["failed_check"]])
        return found | ({"remedy": Remedy.SIMULATE} if found["failed_check"] else {})

    def _comparisons(
        self, case: Case, solved: CaseValues, time: float, on_progress: ProgressCallback
    ) -> Iterator[CaseValues]:
        """Apply rules 1 to 3."""
        nodes = np.arange(self.model.network.nodes)
        is_exact = chain_time(len(nodes)) <= time
        whole: Reference = self._exact if is_exact else self.simulation

        answers = [] if self.is_stationary else [solved["probability"]]
        if "trajectory" in solved and not self.solver.damping:
            answers = solved["trajectory"][1:]
        if len(answers):
            time /= 2 if self.is_stationary else 1
            steps = range(solved["iterations"] + 1)[-len(answers) :]
            truths = zip(answers, whole.along(case, steps, time, on_progress), strict=False)
            comparisons = [_compare(answer, truth, nodes) for answer, truth in truths]
            yield from comparisons or [_finding(Finding.NO_TRAJECTORY)]
        if not self.is_stationary:
            return

        if not is_exact:
            yield from self._check_modules(case, solved, time, on_progress)
        yield _check_stationary(whole, nodes, case, solved, time, on_progress)

    @cached_property
    def _exact(self) -> ExactReference:
        return ExactReference(self.model)

    @cached_property
    def simulation(self) -> SimulatedReference:
        """The simulation of the whole network."""
        return self._simulation_of(self.model)

    def _simulation_of(self, model: Model) -> SimulatedReference:
        return SimulatedReference(model, min(self.problem.temperatures), self.aim, self.threads)

    def _check_modules(
        self, case: Case, solved: CaseValues, time: float, on_progress: ProgressCallback
    ) -> Iterator[CaseValues]:
        """Check the small modules alone, with their share of this time."""
        time *= _MODULES_SHARE
        if time not in self._parts:
            self._parts[time] = list(self._choose_parts(time))
        for part, reference in self._parts[time]:
            # To simulate a part again would add nothing to a simulated answer.
            if isinstance(reference, ExactReference) or "standard_error" not in solved:
                own = part.restrict(case, solved["probability"])
                yield _check_stationary(reference, part.nodes, own, solved, time, on_progress)

    def _choose_parts(self, time: float) -> Iterator[tuple[Part, Reference]]:
        """Give modules the exact chain while `time` lasts, and simulate the others together."""
        network, others = self.model.network, []
        for members, with_ancestors in cached_on(network, "modules", lambda: modules_of(network)):
            if chain_time(len(with_ancestors)) <= time:
                time -= chain_time(len(with_ancestors))
                part = Part(self.model, with_ancestors)
                yield part, ExactReference(part.model)
            else:
                others.append(members)
        if others:
            part = Part(self.model, np.concatenate(others))
            alone = self._simulation_of(part.model)
            if alone.step_time < _MODULES_SHARE * self.simulation.step_time:
                yield part, alone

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

        if "memory" in method.correction:
            is_reciprocal = solved["largest_correction"] > found.get("checked_error", 0) / 2
        else:
            steps = np.inf if self.is_stationary else solved["iterations"] - 1
            steps *= np.max(self.model.update_probability)
            nodes, shift = self._reciprocal.estimate(case, solved["probability"], steps)
            found = found | {"reciprocal_shift": shift.max(initial=0)}
            if has_failed:
                at_worst_node = shift[nodes == found["doubtful_nodes"][0]].sum()
                is_reciprocal = at_worst_node > found["checked_error"] / 2
            else:
                large = _LARGE_FOR_PAIRS if "pairs" in method.correction else LARGE
                is_reciprocal = found["reciprocal_shift"] > large
                if is_reciprocal:
                    found["doubtful_nodes"] = _worst(nodes, shift)
        if "doubtful_nodes" not in found:
            return found

        wanted, remedy = (MEMORY, Remedy.MEMORY) if is_reciprocal else (PAIRS, Remedy.PAIRS)
        is_possible = wanted.correction not in method.correction and wanted.accepts(self.problem)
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


def refuse_needless_check(problem: Problem, method: Method) -> None:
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
    Remedy.SIMULATE: "No correction is likely to help. Use solver.method: auto, or simulate.",
    Remedy.PAIRS: "Inputs are correlated there. Use solver.method: auto, or solver.correction: {}.",
    Remedy.MEMORY: (
        "Nodes get their own past back through reciprocal edges. Use solver.method: auto, or "
        "solver.correction: {}."
    ),
    Remedy.CAVITY: "This method is only a baseline. Use solver.method: auto, or method: cavity.",
}


def check_warnings(
    problem: Problem, outcome: RunValues, takes_corrections: bool
) -> Iterator[CaseWarning]:
    """Yield a warning for each kind of finding and each remedy that occur together."""
    solver = problem.settings.solver
    failed = np.where(outcome["failed_check"], outcome["check_finding"], Finding.UNCHECKED)
    for number in np.unique(outcome["remedy"][outcome["remedy"] >= 0]):
        remedy = Remedy(number)
        correction = remedy.name.lower() if solver.correction == "none" else "[memory, pairs]"
        advice = _ADVICE[remedy].format(correction)
        if not takes_corrections:
            advice = "Only solve and screen take a correction or another method."
        advice += f" Check it with: {problem.how_to_simulate}"
        advice = "" if solver.method == "auto" else f" {advice}"
        for finding, text in _FINDINGS.items():
            where = (outcome["remedy"] == remedy) & (failed == (finding or Finding.UNCHECKED))
            if where.any():
                size = outcome["checked_error" if finding else "reciprocal_shift"][where]
                nodes = outcome["doubtful_nodes"][where][size.argmax()]
                names = some_of(labels_of(problem.model.network)[nodes[nodes >= 0]].tolist())
                words = text.format(size=size.max(), nodes=names)
                yield CaseWarning(where, words + advice)
