"""An answer's error, measured by a short simulation or else estimated from reciprocal edges.

An analysis declares `VARIABLES` and `SIZES`, makes one `Check` for each worker, adds what it
returns to the record of each case, and concludes with `check_warnings`.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import _limits
from ..._errors import InputError, some_of
from ..._progress import ProgressCallback
from ...model.network import labels_of
from ...problem import Problem
from ...results.variables import REMEDIES
from ..exact.exact_method import EXACT as EXACT
from ..method import Case, CaseValues, CaseWarning, Method, Remedy, RunValues
from ..registry import METHODS
from ..simulation.averages import Aim, Averages, Control, average_over, average_until
from ..simulation.layout import Layouts, set_up_cost, step_cost
from ..simulation.replicas import Replicas
from .reciprocal import Echo

LARGE, SMALL = 0.02, 0.005  # an error over the first is warned of, if it is surely over the second
BLIND = 0.05  # a check with more noise than this counts as none

_LARGE_FOR_PAIRS = 0.06  # they mend a smaller shift, which is of first order
_WORST = 3
_AIM = 0.005  # of the noise
_SEED, _ROUNDING = 2**63, 1e-3  # no simulation.seed is the same

# Work is in nanoseconds of one core, by a fixed model of the costs, and steps are of 64 replicas.
_BUDGET, _CASE_COST, _LEAST_WINDOW_COST = 5e8, 6e6, 3e6
_AMPLE_STEPS = 16_384  # past them, more replicas are of more use
_MOST_STATES = 2**25  # nodes × replicas
_COURSE_LOOKS = 8
_QUICK_CHAIN = 10  # nodes

SIZES = {"rank": _WORST}


class _Lengths(NamedTuple):
    fewest: int  # that are worth running
    usual: int  # when the budget is shared
    asked: int  # by `check: true`


_STEPS, _COURSES = _Lengths(256, 512, 2048), _Lengths(6, 32, 128)


def refuse_idle_check(problem: Problem, method: Method) -> None:
    if problem.settings.solver.check is True and method.is_exact:
        raise InputError(
            f"`method: {method.name}` would ignore this key. Remove it.", "solver.check"
        )


class _Found(NamedTuple):
    error: np.ndarray
    margin: np.ndarray

    @classmethod
    def of(cls, averages: Averages, answer: np.ndarray) -> "_Found":
        return cls(np.abs(averages.mean - answer), averages.margin)

    @property
    def sure_error(self) -> np.ndarray:
        return np.where((self.error > LARGE) & (self.error - self.margin > SMALL), self.error, 0)


class Check:
    def __init__(self, problem: Problem, method: Method, threads: int) -> None:
        self.problem, self.method, self.threads = problem, method, threads
        self.model, self.solver = problem.model, problem.settings.solver
        self.layouts, self.control = Layouts(self.model), Control(self.model, threads)
        # A fixed number of updates is a time course, and need not be stationary.
        self.is_course = self.solver.tolerance == 0 and not self.solver.damping
        courses = _Lengths(*(count * self.solver.max_iterations for count in _COURSES))
        self._lengths = courses if self.is_course else _STEPS

    def __call__(
        self, at: dict[str, Any], case: Case, solved: CaseValues, on_progress: ProgressCallback
    ) -> CaseValues:
        """`at` is the task's. `solved` has probability, iterations, converged, any trajectory."""
        if self.method.is_exact:
            return {}
        record, worst = CaseValues(), np.zeros(0, np.intp)
        steps = self._steps_allowed(at["condition"], at["temperature"])
        has_strayed = False
        if steps and solved["converged"]:
            measure = self._measure_course if self.is_course else self._measure_stationary
            found, has_strayed = measure(case, solved, steps, on_progress)
            record = {"checked_error": found.error.max(), "checked_noise": found.margin.max()}
            worst, has_seen = _worst(found.sure_error), found.margin.max() <= LARGE
            record["failed_check"] = len(worst) > 0
            if has_seen and len(worst) == 0:
                return record

        if self.method.remedy:  # the estimate is of the cavity method's error
            is_echo = False
        elif "memory" in self.method.covers:
            is_echo = solved.get("largest_correction", 0) > record.get("checked_error", 0) / 2
        else:
            nodes, shift = self._shift(case, solved)
            record["reciprocal_shift"] = largest = shift.max(initial=0)
            large = _LARGE_FOR_PAIRS if "pairs" in self.method.covers else LARGE
            is_echo = largest > (record["checked_error"] / 2 if len(worst) else large)
            if is_echo and len(worst) == 0:
                worst = nodes[_worst(shift)]
        if len(worst):
            record["doubtful_nodes"] = np.append(worst, [-1] * (_WORST - len(worst)))
            record["remedy"] = REMEDIES.index(self._remedy(is_echo, has_strayed))
        return record

    @cached_property
    def _echo(self) -> Echo:
        return Echo(self.model, self.threads)

    def _shift(self, case: Case, solved: CaseValues) -> tuple[np.ndarray, np.ndarray]:
        steps = solved["iterations"] - 1 if self.is_course else np.inf
        held = case.clamp_schedule[max(case.clamp_schedule)]
        try:
            return self._echo.shift(case.temperature, solved["probability"], held, steps)
        except InputError:  # enumeration may serve where no table does
            return np.zeros(0, np.intp), np.zeros(0)

    def _remedy(self, is_echo: bool, has_strayed: bool) -> str:
        if self.method.remedy:
            return self.method.remedy
        wanted = "memory" if is_echo else "pairs"
        if has_strayed or wanted in self.method.covers or wanted not in self._corrections:
            return "simulate"
        return wanted

    @cached_property
    def _corrections(self) -> set[str]:
        """Those that would take this problem."""
        found = set[str]()
        for method in (method for method in METHODS if method.covers):
            with suppress(InputError):
                method.estimate(self.problem)
                found.update(method.covers)
        return found

    @cached_property
    def _step_cost(self) -> float:
        return step_cost(self.model, 64, min(self.problem.temperatures))

    @cached_property
    def _shares(self) -> tuple[set[int], int]:
        """The cases that the budget covers, by rank from the coldest; and the steps for each.

        Errors are largest at low noise, but not only there: so the cases thin out towards the
        hottest. Nothing here depends on an answer, so that tasks may run in any order.
        """
        cases = len(self.problem.temperatures) * max(1, len(self.problem.conditions))
        budget = _BUDGET - set_up_cost(self.model)
        if budget <= 0:
            return set(), 0
        fewest, usual, _ = self._lengths
        count = min(cases, int(budget / (_CASE_COST + usual * self._step_cost)))
        count = count or int(budget > fewest * self._step_cost)
        ranks = {n + (cases - count) * n**2 // count**2 for n in range(count)}
        return ranks, int((budget / max(count, 1) - _CASE_COST) / self._step_cost)

    def _steps_allowed(self, condition: int, temperature: int) -> int:
        if self.solver.check is False:
            return 0
        ranks, steps = self._shares
        if self.solver.check is True:
            return max(self._lengths.asked, steps)
        rank = self._rank_of_temperature[temperature] * max(1, len(self.problem.conditions))
        return steps if rank + condition in ranks else 0

    @cached_property
    def _rank_of_temperature(self) -> np.ndarray:
        return np.argsort(np.argsort(self.problem.temperatures, kind="stable"))

    def _replicas(self, case: Case, count: int, on_progress: ProgressCallback) -> Replicas:
        layout = self.layouts.at(case.temperature)
        states = count * self.model.network.nodes
        _limits.require_memory(32 * states, "The check", "Set solver.check to auto.")
        return Replicas(
            layout,
            case,
            count,
            _SEED,
            self.threads,
            lambda n: on_progress("check", n, 1),
            _ROUNDING,
        )

    def _measure_course(
        self, case: Case, solved: CaseValues, steps: int, on_progress: ProgressCallback
    ) -> tuple[_Found, bool]:
        """At the last step, and at a few others of a trajectory."""
        last, nodes = solved["iterations"], self.model.network.nodes
        count = max(64, min(64 * (steps // last), _limits.REPLICAS, _MOST_STATES // nodes))
        replicas, looks = self._replicas(case, count, on_progress), []
        course = solved.get("trajectory", {last: solved["probability"]})
        shares = np.arange(1, _COURSE_LOOKS + 1) / _COURSE_LOOKS if "trajectory" in solved else 1
        for step in np.unique(np.ceil(last * shares)).astype(int).tolist():
            replicas.advance(step - 1 - replicas.step)
            replicas.open_window()
            looks.append(_Found.of(average_over(1, replicas, self.control), course[step]))
        return max(looks, key=lambda look: (look.sure_error.max(), look.error.max())), False

    def _measure_stationary(
        self, case: Case, solved: CaseValues, steps: int, on_progress: ProgressCallback
    ) -> tuple[_Found, bool]:
        """From the answer; and then from the start, whence noise may lead to another state."""
        times = int(np.clip(steps // _AMPLE_STEPS, 1, 8))
        steps, answer = steps // times, solved["probability"]

        def simulate(case: Case, least_burn_in: int, last: int) -> tuple[Averages, int]:
            replicas = self._replicas(case, 64 * times, on_progress)
            window = max(_STEPS.fewest, int(_LEAST_WINDOW_COST / self._step_cost / times))
            replicas.advance(least_burn_in)
            aim = Aim(_AIM, window, last, patience=last)
            return average_until(aim, replicas, self.control), replicas.step

        resting = Case(case.temperature, answer, {0: case.clamp_schedule[max(case.clamp_schedule)]})
        averages, used = simulate(resting, 0, max(steps // 2, min(steps, _STEPS.asked // 2)))
        found = _Found.of(averages, answer)
        if not found.sure_error.any() and steps - used > solved["iterations"] + _STEPS.fewest:
            averages = simulate(case, solved["iterations"], steps - used)[0]
            strayed = _Found.of(averages, answer)
            has_strayed = strayed.sure_error.any() and not averages.is_drifting.any()
            if has_strayed and not self._comes_back(case, answer, on_progress):
                return strayed, True
        return found, False

    def _comes_back(self, case: Case, answer: np.ndarray, on_progress: ProgressCallback) -> bool:
        """Whether strayed replicas would reach the answer in the end, if the chain can say."""
        if len(answer) > _QUICK_CHAIN:
            return False
        solve = EXACT.prepare(self.problem, self.threads)
        law = solve(case, lambda unit, count, _: on_progress(unit, count, 1))["probability"]
        return bool(np.abs(law - answer).max() <= LARGE)


def _worst(error: np.ndarray) -> np.ndarray:
    large = np.flatnonzero(error > LARGE)
    return large[np.argsort(-error[large], kind="stable")[:_WORST]]


_ADVICE = {
    "simulate": "No correction is likely to mend that, so simulate.",
    "pairs": "Inputs are correlated there: try solver.correction: {}.",
    "memory": "Nodes get their own past back through reciprocal edges: try solver.correction: {}.",
    "cavity": "Mean field is only a baseline: use solver.method: cavity.",
}


def check_warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    remedy, is_corrected = outcome["remedy"], problem.settings.solver.correction != "none"
    for number, name in enumerate(REMEDIES if remedy.max() >= 0 else ()):
        for is_measured in (True, False):
            where = (remedy == number) & (outcome["failed_check"] == is_measured)
            if not where.any():
                continue
            size = outcome["checked_error" if is_measured else "reciprocal_shift"][where]
            nodes = outcome["doubtful_nodes"][where][size.argmax()]
            names = some_of(labels_of(problem.model.network)[nodes[nodes >= 0]].tolist())
            finding = (
                f"a short simulation finds the answer off by up to {size.max():.2g}"
                if is_measured
                else f"reciprocal edges seem to move the answer by {size.max():.1g} or so"
            )
            advice = _ADVICE[name].format("[memory, pairs]" if is_corrected else name)
            yield CaseWarning(
                where,
                f"{finding}, most at {names}. {advice} Check it with: {problem.how_to_simulate}",
                Remedy(number),
            )
