"""`method: auto`, which tries methods in order of cost until an answer passes its check.

The order is the cavity method, the corrections that the check advises, the exact chain, and a
simulation. An answer passes if its error and the check's noise together are at most 0.02. A method
is skipped if a fixed model of the costs makes it slower than the simulation, so the choice is the
same on any machine, and does not depend on the other cases.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import msgspec
import numpy as np

from .._progress import ProgressCallback, heartbeat_only
from ..config.settings import BURN_IN
from ..problem import Problem
from ..results.variables import AUTO_VARIABLES, METHOD_VARIABLES, Finding, Remedy
from .asynchronous import STRIDES
from .check.check import LARGE, Check
from .check.references import chain_time
from .corrections.declarations import MEMORY, MEMORY_AND_PAIRS, PAIRS
from .exact.exact_method import EXACT
from .iteration import damping_warnings
from .method import Case, CaseValues, CaseWarning, Method, RunValues, Solver
from .plain import CAVITY
from .simulation.layout import step_cost
from .simulation.simulation_method import SIMULATION

_ACCURACY = 0.01  # of the simulation, unless simulation.accuracy gives another

# In nanoseconds of one core.
_CHECK_TIME = 3e9  # for each answer. The check stops long before on most networks
_TIME_FOR_NO_NOISE = 1.5e9  # any method may take this long, since it has no noise
_WORK_TIME = 0.3  # of one unit of a correction's estimated work
_LONGEST_SIMULATION = 3e9  # unless simulation.steps is longer, or simulation.accuracy is set
_SIMULATED_STEPS = 2000  # that the simulation usually takes

_FIRST_NOISE = 0.03  # a first, brief check can only show that an answer is wrong
_REPLICAS_AT_ONCE = 8192  # in a simulated trajectory

_STORED = {variable.name for variable in (*METHOD_VARIABLES, *AUTO_VARIABLES)} | {"probability"}


def _for_simulation(problem: Problem) -> Problem:
    """Return the problem with the settings that the simulation runs with."""
    change, settings = msgspec.structs.replace, problem.settings
    simulation = settings.simulation
    if simulation.accuracy is None:
        step_time = step_cost(problem.model, simulation.replicas, min(problem.temperatures))
        steps = max(simulation.steps or 0, int(_LONGEST_SIMULATION / step_time))
        is_default = simulation.burn_in == BURN_IN * problem.model.simulation_factor
        burn_in = None if is_default else simulation.burn_in
        simulation = change(simulation, accuracy=_ACCURACY, steps=steps, burn_in=burn_in)
    if simulation.steps is not None:  # A schedule must not use up the steps that are averaged.
        simulation = change(simulation, steps=simulation.steps + problem.last_change)
    output = change(settings.output, trajectory=False)
    return replace(problem, settings=change(settings, simulation=simulation, output=output))


class AutoSolver:
    """Solves any case of one problem by the cheapest method that passes its check.

    Calling it returns the answer's variables, those of its check, and `method_used`. The case may
    have clamps of its own, as a knockout does. `check_time` bounds each check of an answer.
    """

    def __init__(self, problem: Problem, threads: int, check_time: float = _CHECK_TIME) -> None:
        self.problem, self.threads = problem, threads
        self.check = Check(problem, CAVITY, threads)
        self.check_time = self.check.share_of(check_time, cases=1)[1]
        self._brief_check = Check(problem, CAVITY, threads, aim=_FIRST_NOISE)
        steps = _SIMULATED_STEPS * problem.model.steps_per_update
        self._simulation_time = _TIME_FOR_NO_NOISE + steps * self.check.simulation.step_time
        self._solvers: dict[Method, Solver] = {}

    def __call__(self, case: Case, on_progress: ProgressCallback) -> CaseValues:
        on_progress = heartbeat_only(on_progress)  # the number of methods to try is not known
        method: Method | None = CAVITY
        while method is not None:
            solved = self._solve(method, case, on_progress)
            found = self._assess(case, solved, on_progress)
            if _has_passed(found):
                return _stored(method, solved) | found
            found = self.check.advise(case, solved, found, method)
            tried, method = method, self._correction(method, found, solved["iterations"])

        if self.check_time == 0:
            return _stored(tried, solved) | found
        # A fixed number of damped updates stands for the long run, but the chain would stop early.
        stops_early = self.check.is_stationary and self.problem.settings.solver.tolerance == 0
        if chain_time(len(case.initial)) <= self._simulation_time and not stops_early:
            exact = _stored(EXACT, self._solve(EXACT, case, on_progress))
            return exact | {"check_finding": Finding.UNCHECKED}
        is_switch = found["check_finding"] == Finding.LONG_LIVED
        return self._simulate(case, solved, is_switch, on_progress)

    def _solve(self, method: Method, case: Case, on_progress: ProgressCallback) -> CaseValues:
        if method not in self._solvers:
            problem = _for_simulation(self.problem) if method is SIMULATION else self.problem
            self._solvers[method] = method.prepare(problem, self.threads)
        return self._solvers[method](case, on_progress)

    def _assess(self, case: Case, solved: CaseValues, on_progress: ProgressCallback) -> CaseValues:
        """Check an answer, and spare a costly check where a brief one shows it to be wrong."""
        if self.check.usual_time > self.check_time / 30:
            found = self._brief_check.assess(case, solved, self.check_time, on_progress)
            if found["failed_check"] or _has_passed(found):
                return found
        return self.check.assess(case, solved, self.check_time, on_progress)

    def _correction(self, last: Method, found: CaseValues, updates: int) -> Method | None:
        """Return the correction that the check advises, if it is worth its time."""
        advised = {Remedy.PAIRS: PAIRS, Remedy.MEMORY: MEMORY}.get(found.get("remedy", -1))
        if advised is None and last is CAVITY and found["check_finding"] == Finding.NO_LARGE_ERROR:
            advised = PAIRS  # the error is near the limit
        method = advised if last is CAVITY or advised is None else MEMORY_AND_PAIRS
        if method is None or not method.accepts(self.problem):
            return None
        if last is CAVITY and self.check.is_stationary:  # Its strides were longer than true steps.
            updates = int(updates * max(STRIDES[0] * self.problem.model.steps_per_update, 1))
        if updates > self.problem.settings.solver.max_iterations:
            return None
        time = _WORK_TIME * method.estimate(self.problem).work * updates
        return method if time <= self._simulation_time else None

    def _simulate(
        self, case: Case, solved: CaseValues, is_switch: bool, on_progress: ProgressCallback
    ) -> CaseValues:
        """Simulate what the other methods compute: a stationary state, a trajectory, or both.

        If `solved` is one state of a switch, a second simulation from there must give the same.
        """
        updates = solved["iterations"]
        values: CaseValues = {"iterations": updates, "converged": True, "accuracy": 0.0}
        found: CaseValues = {"check_finding": Finding.UNCHECKED}
        if self.check.is_stationary:
            values = self._solve(SIMULATION, case, on_progress)
            if is_switch:
                other = self._solve(SIMULATION, case.resting_at(solved["probability"]), on_progress)
                values["other_probability"] = other["probability"]
            found = self.check.assess_simulation(case, values, self.check_time, on_progress)
        has_trajectory = self.problem.settings.output.trajectory
        if has_trajectory or not self.check.is_stationary:
            steps = range(1 if has_trajectory else updates, updates + 1)
            trajectory, accuracy = self._simulate_steps(case, steps, on_progress)
            values = {"probability": trajectory[-1]} | values
            values["accuracy"] = max(values["accuracy"], accuracy)
            if has_trajectory:
                values["trajectory"] = np.vstack([case.initial, trajectory])
        return _stored(SIMULATION, values) | found

    def _simulate_steps(
        self, case: Case, steps: range, on_progress: ProgressCallback
    ) -> tuple[np.ndarray, float]:
        """Add groups of replicas until every node is accurate at each of these steps."""
        settings = self.problem.settings.simulation
        total, variance = np.zeros((2, len(steps), len(case.initial)))
        for groups in count(1):
            seed = settings.seed + (groups << 64)
            trajectory = self.check.simulation.trajectory(
                case, steps, _REPLICAS_AT_ONCE, on_progress, seed
            )
            for n, averages in enumerate(trajectory):
                total[n] += averages.mean
                variance[n] += averages.margin**2
            accuracy = float(np.sqrt(variance.max())) / groups
            if accuracy <= (settings.accuracy or _ACCURACY):
                break
        return total / groups, accuracy


def _has_passed(found: CaseValues) -> bool:
    is_complete = found["check_finding"] == Finding.NO_LARGE_ERROR
    return bool(is_complete and found["checked_error"] + found["checked_noise"] <= LARGE)


def _stored(method: Method, solved: CaseValues) -> CaseValues:
    values = {name: value for name, value in solved.items() if name in _STORED}
    name = method.name if method.correction == "none" else method.correction.replace(" and ", "+")
    return values | {"method_used": name}


def _warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    """Yield each method's warnings about the cases that it solved."""
    used = outcome["method_used"]
    is_approximate = ~np.isin(used, [EXACT.name, SIMULATION.name])
    is_unchecked = is_approximate & (outcome["check_finding"] != Finding.NO_LARGE_ERROR)
    yield CaseWarning(
        is_unchecked,
        "the network is too large for `method: auto` to check, or too slow, so the answer's error "
        "is unknown. solver.check: true checks it, however long that takes.",
    )
    for method, own, where in (
        (CAVITY, problem, is_unchecked),
        (EXACT, problem, used == EXACT.name),
        (SIMULATION, _for_simulation(problem), used == SIMULATION.name),
    ):
        if where.any():
            # A warning quotes the worst case, so the others must look flawless.
            own_cases = {
                name: np.where(where, values, name == "converged").astype(values.dtype)
                for name, values in outcome.items()
                if values.shape == where.shape
            }
            for warning in method.warnings_after(own, own_cases):
                yield replace(warning, where=warning.where & where)


AUTO = Method(
    "auto",
    CAVITY.estimate,
    AutoSolver,
    damping_warnings,
    _warnings,
    keys=CAVITY.keys,
    variables=AUTO_VARIABLES,
)
