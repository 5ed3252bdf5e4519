"""The iteration P(t + 1) = F(P(t)) that every deterministic method runs, and its warnings.

A method supplies an `Update`. `iterate` repeats it until the changes are small and are not growing,
until the state repeats, or until the updates run out. Those rules are in `Iteration`, which pauses
before each update so that lanes.py can make the updates of eight cases together.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from itertools import pairwise

import numpy as np

from .._arrays import aligned_copy, largest_change
from .._errors import counted, some_of
from .._progress import ProgressCallback
from ..cavity.grid import TARGET_BOUND
from ..config.settings import SolverSettings
from ..model.model import NO_CLAMPS, Clamps
from ..model.network import Csr, cached_on, complexes_of, fields_sharing_a_member, labels_of
from ..problem import Problem
from .method import Case, CaseValues, CaseWarning, RunValues, Solver

_FIRST_SNAPSHOT = 16

# A cycle must close to this fraction of one step's change. An oscillation that decays more
# slowly than that would need over 10^8 updates to converge.
_CLOSED = 1e-7
_NEARLY_CLOSED = 1e-3

# The ratio of the last two residuals predicts the rest only within these bounds. One near 1 may
# be an oscillation or a growth, and a sudden drop may have uncovered a slow drift.
_PREDICTIVE_RATES = 0.01, 0.9
_SAMPLING_INTERVAL = 8  # updates between two samples of the state, where the ratio does not suffice
_FAR = 100  # the distance left, in tolerances, that earns a warning

_ROUNDING = 2.0**-52
_NOISE = 1e-14  # what rounding may add to a change near P = 1/2, or to any from the Fourier series


class Update(ABC):
    """One synchronous update of a state, which by default is the probability of each node."""

    clamps = NO_CLAMPS

    def set_temperature(self, temperature: float) -> None:
        """Prepare for updates at this temperature."""
        self.temperature = temperature

    def set_clamps(self, clamps: Clamps) -> None:
        """Make `update` give these nodes these values from now on, independently of all else."""
        self.clamps = clamps

    def start(self, probability: np.ndarray) -> np.ndarray:
        """Return a state of independent nodes. It may overwrite that of the previous case."""
        return probability.copy()

    def second_state(self, state: np.ndarray) -> np.ndarray:
        """Return the array into which the first update of `state` will be written."""
        return aligned_copy(state)

    @abstractmethod
    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """Write the next state into `updated`, and return the largest change, or *residual*.

        No node's probability may change by more than the residual. On entry, `updated` holds the
        state before `state`, or at the first update what `second_state` returned. The nodes in the
        model's clamps and in `self.clamps` must be given their clamped values.
        """

    def probability(self, state: np.ndarray) -> np.ndarray:
        """Return the probability of each node, in a new array."""
        return state.copy()

    def probability_of(self, state: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return the probabilities of these nodes."""
        return self.probability(state)[nodes]

    def final_values(self, state: np.ndarray) -> CaseValues:
        """Return further variables of the result, if the iteration ends at `state`."""
        return {}


class _CycleDetector:
    """Finds cycles by Brent's method, which compares with a snapshot taken at growing intervals.

    One entry is compared at each step, and the whole state only when that entry has returned.
    """

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.next_snapshot = _FIRST_SNAPSHOT
        self.snapshot = np.zeros(0)
        self.snapshot_step = self.first_return = self.probe = 0
        self.amplitude = self.probed = 0.0

    def period(self, step: int, previous: np.ndarray, state: np.ndarray) -> int:
        """Return the period of the cycle that `state` has closed, or 0."""
        near = _NEARLY_CLOSED * self.amplitude
        if self.amplitude >= self.tolerance and abs(state[self.probe] - self.probed) <= near:
            distance = largest_change(self.snapshot, state)
            if distance <= near:
                self.first_return = self.first_return or step - self.snapshot_step
            if distance <= _CLOSED * self.amplitude and self.first_return > 1:
                return self.first_return
        if step >= self.next_snapshot:
            self.snapshot.resize(len(state), refcheck=False)  # one buffer serves for both
            change = np.subtract(state, previous, out=self.snapshot)
            self.probe = int(np.argmax(np.abs(change, out=change)))
            self.snapshot[:], self.snapshot_step, self.first_return = state, step, 0
            self.probed = state[self.probe]
            self.amplitude = abs(self.probed - previous[self.probe])
            self.next_snapshot = step + step // 2
        return 0


class Iteration:
    """The iteration of one case, which holds its last two states and their residuals.

    The methods that make updates are generators, which yield just before each one. Call `resume`
    until it returns the result, or else call `finish`.
    """

    def __init__(
        self,
        update: Update,
        case: Case,
        settings: SolverSettings,
        on_progress: ProgressCallback,
        has_trajectory: bool = False,
    ) -> None:
        self.update, self.case, self.settings = update, case, settings
        self.damping = settings.damping
        update.set_temperature(case.temperature)
        update.set_clamps(case.clamp_schedule[0])
        self.state = update.start(case.initial)
        self.previous = update.second_state(self.state)
        self.trajectory = [self.probability()] if has_trajectory else []
        self.step = 0
        self.residual = self.previous_residual = math.inf
        self._steps = self._run(on_progress)

    def resume(self) -> CaseValues | None:
        """Run until the next update is due. Return the result's variables if none is."""
        try:
            next(self._steps)
        except StopIteration as end:
            return end.value
        return None

    def finish(self) -> CaseValues:
        """Run to the end, and return the result's variables."""
        values = None
        while values is None:
            values = self.resume()
        return values

    def _run(self, on_progress: ProgressCallback) -> Generator[None, None, CaseValues]:
        settings = self.settings
        detector = _CycleDetector(settings.tolerance)
        last_change = max(self.case.clamp_schedule)
        while self.step < settings.max_iterations:
            yield from self.advance()
            on_progress("update", self.step, self.fraction_done())
            if self.step < last_change or settings.tolerance == 0:
                continue
            if self.residual < settings.tolerance:
                detector = _CycleDetector(settings.tolerance)  # This frees a snapshot of the state.
                values = self.values()
                distance = yield from self.distance_left(values)
                if distance is not None:
                    return values | {"converged": True, "distance_left": distance}
                if self.step >= settings.max_iterations:
                    return values | {"converged": False}
            elif period := detector.period(self.step - last_change, self.previous, self.state):
                values = self.values()
                least_swing = max(settings.tolerance, 10 * _CLOSED * detector.amplitude)
                nodes = yield from self.count_moving_nodes(period, least_swing)
                return values | {"converged": False, "cycle_period": period, "cycle_nodes": nodes}
        del detector
        return self.values() | {"converged": settings.tolerance == 0}

    def fraction_done(self) -> float:
        """Estimate the progress. The residual tends to fall by one factor at each step, from 1."""
        fraction = self.step / self.settings.max_iterations
        if 0 < self.settings.tolerance < self.residual < 1:
            return max(fraction, math.log(self.residual) / math.log(self.settings.tolerance))
        return fraction

    def probability(self) -> np.ndarray:
        """Return the present probability of each node, in a new array."""
        return self.update.probability(self.state)

    def advance(self) -> Iterator[None]:
        """Update once. The residual is taken before damping, which thus cannot fake convergence."""
        self.step += 1
        clamps = self.case.clamp_schedule.get(self.step)
        if clamps is not None:
            self.update.set_clamps(clamps)
        yield
        old, new = self.state, self.previous
        self.previous_residual = self.residual
        self.residual = self.update.update(old, new)
        if self.damping and clamps is None:  # damping would delay a change of the clamps
            np.minimum(old + (1 - self.damping) * (new - old), 1, out=new)
        self.previous, self.state = old, new
        if self.trajectory:
            self.trajectory.append(self.probability())

    def values(self) -> CaseValues:
        """Return the variables of a result that ends at this step."""
        values = {
            "probability": self.probability(),
            "iterations": self.step,
            "residual": self.residual,
            "cycle_period": 0,
            **self.update.final_values(self.state),
        }
        if self.trajectory:
            values["trajectory"] = np.array(self.trajectory)
        return values

    def distance_left(self, values: CaseValues) -> Generator[None, None, float | None]:
        """Estimate the distance from `values` to the fixed point, or return None if changes grow.

        The changes to come are summed as a geometric series. Where the last two residuals do not
        give its ratio, or where they might hide a growth, further updates are made.
        """
        from .reductions import is_near_rest, largest_departure

        start, tolerance = self.case.initial, self.settings.tolerance
        noise = _NOISE if values.get("error_bound") else 0.0
        # Only these nodes can depart, and reading a whole state would cost as much as an update.
        nodes = np.flatnonzero(is_near_rest(start, values["probability"], tolerance))

        def last_departure() -> float:
            old = self.update.probability_of(self.previous, nodes)
            new = self.update.probability_of(self.state, nodes)
            return largest_departure(start[nodes], old, new, noise)

        rate = self.residual / max(self.previous_residual, self.residual, _ROUNDING)
        distance = None
        if self.residual < _ROUNDING or _PREDICTIVE_RATES[0] < rate < _PREDICTIVE_RATES[1]:
            ratio = 1 if self.residual < _ROUNDING else (1 - self.damping) * rate / (1 - rate)
            distance = ratio * self.residual
            last = last_departure()
            if last == 0:
                return distance
            yield from self.advance()
            # A stable node overshoots now and then, but its changes shrink like all the others.
            if _ROUNDING < self.residual < tolerance and last_departure() < last:
                return distance

        states = [values["probability"]]
        for _ in range(3):
            for _ in range(_SAMPLING_INTERVAL):
                yield from self.advance()
            states.append(self.probability())
        first, second, third = (largest_change(*pair) for pair in pairwise(states))
        earlier, later = (largest_departure(start, *pair, noise) for pair in pairwise(states[1:]))
        if 0 < earlier < later or third > max(first, second) + _NOISE:
            return None
        if distance is not None:
            return distance
        # Aitken's rule, after a first interval in which quick changes have died out.
        bend = largest_change(states[2] - states[1], states[3] - states[2])
        return min(first + second**2 / max(bend, _ROUNDING), 1)

    def count_moving_nodes(self, period: int, least_swing: float) -> Generator[None, None, int]:
        """Go once round a cycle, and count the nodes whose probability swings this far."""
        lowest = highest = self.probability()
        for _ in range(period):
            yield from self.advance()
            lowest = np.minimum(lowest, self.probability())
            highest = np.maximum(highest, self.probability())
        return int(np.count_nonzero(highest - lowest >= least_swing))


def iterate(
    update: Update,
    case: Case,
    settings: SolverSettings,
    on_progress: ProgressCallback,
    has_trajectory: bool = False,
) -> CaseValues:
    """Iterate one case from its initial state, and return the variables of its result."""
    return Iteration(update, case, settings, on_progress, has_trajectory).finish()


def iterated(update: Update, problem: Problem) -> Solver:
    """Return the solver that iterates an update with the settings of a problem."""
    settings = problem.settings
    return lambda case, on_progress: iterate(
        update, case, settings.solver, on_progress, settings.output.trajectory
    )


def damping_warnings(problem: Problem) -> Iterator[str]:
    """Warn that a damped iteration is not the dynamics."""
    if problem.settings.solver.damping:
        yield (
            "Damping is on. A fixed point reached by damping need not be the state that the "
            "dynamics settles in, which may be a cycle."
        )


def _convergence_warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    period = outcome["cycle_period"]
    for length in set(period[period > 0].tolist()):
        nodes = outcome["cycle_nodes"][period == length]
        yield CaseWarning(
            period == length,
            f"the iteration did not converge: it fell into a cycle of period {length} that "
            f"involves {'up to ' if np.ptp(nodes) else ''}{counted(nodes.max(), 'node')}. The last "
            "state is stored. output.trajectory shows the cycle, and solver.damping may find a "
            "fixed point. The cycle may come from updating nodes in lockstep: try a lower "
            "model.update_probability.",
        )
    stuck, most = ~outcome["converged"] & (period == 0), problem.settings.solver.max_iterations
    yield CaseWarning(
        stuck,
        f"the iteration did not converge in {counted(most, 'update')} (residual up to "
        f"{outcome['residual'].max(where=stuck, initial=0):.1e}). Raise solver.max_iterations, "
        "or set solver.damping.",
    )
    is_far = outcome["distance_left"] > _FAR * problem.settings.solver.tolerance
    yield CaseWarning(
        is_far,
        "the iteration creeps, as near a critical point: each update moves less than the "
        f"tolerance, but up to {outcome['distance_left'].max(where=is_far, initial=0):.1e} may be "
        "left to go. Lower solver.tolerance, and raise solver.max_iterations.",
    )


def model_warnings(problem: Problem) -> Iterator[str]:
    """Yield what the methods that assume independent inputs can warn of before they run."""
    network = problem.model.network
    yield from damping_warnings(problem)
    if len(shared := fields_sharing_a_member(network)):
        yield (
            f"In {counted(len(shared), 'field')} ({some_of(labels_of(network)[shared].tolist())}) "
            "two terms share a member. They are treated as independent, which is an approximation."
        )


def _may_have_a_loop(network: Csr) -> bool:
    from scipy.sparse.csgraph import connected_components

    if len(complexes_of(network)) or (matrix := network.to_scipy()).diagonal().any():
        return True
    return bool(connected_components(matrix, connection="strong")[0] < network.nodes)


def answer_warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    """Warn of cases that did not converge, were rounded, or never left a symmetric start."""
    yield from _convergence_warnings(problem, outcome)
    bound = outcome["error_bound"]
    if problem.model.noise.is_custom:
        cause = "no error bound is known for a response function. Compare two resolutions."
    elif problem.model.resolution is None:
        cause = (
            f"`resolution: auto` cannot hold the error bound under {TARGET_BOUND:g} within its "
            f"limit on work: one update may be off by {bound.max():.1e}."
        )
    else:
        cause = f"one update may be off by {bound.max():.1e}. A finer model.resolution lowers that."
    yield CaseWarning(bound > TARGET_BOUND, f"couplings were rounded to a grid, and {cause}")
    updates = outcome.get("plain_iterations", outcome["iterations"])
    is_even = (np.abs(outcome["mean_activity"] - 0.5) < 1e-12) & (updates == 1)
    if is_even.any() and (problem.initial == 0.5).all():
        network = problem.model.network
        yield CaseWarning(
            is_even & cached_on(network, "may have a loop", lambda: _may_have_a_loop(network)),
            "the start P = 1/2 is itself a fixed point, and may be an unstable one, as in a "
            "ferromagnet. To find an ordered state, set another solver.initial, such as 0.9. "
            f"Check it with: {problem.how_to_simulate}",
        )
