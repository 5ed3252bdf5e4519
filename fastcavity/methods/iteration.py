"""The synchronous iteration at one temperature, with damping and the detection of cycles.

The doubts that the methods share which take a node's inputs to be independent.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from .._arrays import largest_change
from .._errors import counted, some_of
from .._progress import ProgressCallback
from ..cavity.grid import TARGET_BOUND
from ..config.settings import SolverSettings
from ..jit.alignment import aligned_zeros
from ..model.clamps import NO_CLAMPS, Clamps
from ..model.network import Csr, cached_on, complexes_of, fields_sharing_a_member, labels_of
from ..problem import Problem
from .method import Case, CaseValues, CaseWarning, RunValues, Solver

_FIRST_SNAPSHOT = 16

# A cycle must close to this share of one step's change. An oscillation that decays more
# slowly than that would need over 10^8 updates to converge.
_CLOSED = 1e-7
_NEARLY_CLOSED = 1e-3

_TELLING_RATES = 0.01, 0.9  # outside them, further updates measure the distance left
_STRIDE, _ROUNDING = 8, 2.0**-52
_FAR = 100  # tolerances


class Update(ABC):
    """One synchronous update of a *state*: by default, the probability of each node."""

    clamps = NO_CLAMPS

    def set_temperature(self, temperature: float) -> None:
        self.temperature = temperature

    def set_clamps(self, clamps: Clamps) -> None:
        """From now on, `update` gives these nodes these values, drawn independently of all else."""
        self.clamps = clamps

    def start(self, probability: np.ndarray) -> np.ndarray:
        """A fresh state for independent nodes with these probabilities."""
        return probability.copy()

    @abstractmethod
    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """Write the next state into `updated`, a copy of an earlier one; return the residual."""

    def probability(self, state: np.ndarray) -> np.ndarray:
        return state.copy()

    def final_values(self, state: np.ndarray) -> CaseValues:
        """Further variables of the result, once the iteration has ended at `state`."""
        return {}


class _CycleWatch:
    """Brent's method: compare with a snapshot that is renewed ever more rarely.

    One probe is compared at each step, and the whole state only when the probe has returned.
    """

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self.next_snapshot = _FIRST_SNAPSHOT
        self.snapshot = np.zeros(0)
        self.snapshot_step = self.first_return = self.probe = 0
        self.amplitude = self.probed = 0.0

    def period(self, step: int, previous: np.ndarray, state: np.ndarray) -> int:
        """The period of the cycle that `state` has closed, or 0."""
        near = _NEARLY_CLOSED * self.amplitude
        if self.amplitude >= self.tolerance and abs(state[self.probe] - self.probed) <= near:
            distance = largest_change(self.snapshot, state)
            if distance <= near:
                self.first_return = self.first_return or step - self.snapshot_step
            if distance <= _CLOSED * self.amplitude and self.first_return > 1:
                return self.first_return
        if step == self.next_snapshot:
            self.snapshot.resize(len(state), refcheck=False)  # one buffer serves for both
            change = np.subtract(state, previous, out=self.snapshot)
            self.probe = int(np.argmax(np.abs(change, out=change)))
            self.snapshot[:], self.snapshot_step, self.first_return = state, step, 0
            self.probed = state[self.probe]
            self.amplitude = abs(self.probed - previous[self.probe])
            self.next_snapshot += step // 2
        return 0


def _advance(method: Update, state: np.ndarray, updated: np.ndarray, damping: float) -> float:
    """The residual is that of the undamped update, so damping cannot fake convergence."""
    residual = method.update(state, updated)
    if damping:
        np.minimum(state + (1 - damping) * (updated - state), 1, out=updated)
    return residual


def _distance_left(
    method: Update, state: np.ndarray, spare: np.ndarray, damping: float, before: float, last: float
) -> float:
    """Sums the changes to come as a geometric series. It may overwrite both states.

    The last two residuals do not always give its ratio. One near 1 may be an oscillation, which
    has little way to go, and a sudden drop may have bared a slow drift. Aitken's rule then decides.
    """
    if last < _ROUNDING:
        return last
    if _TELLING_RATES[0] < (rate := last / max(before, last)) < _TELLING_RATES[1]:
        return (1 - damping) * last * rate / (1 - rate)
    course = [method.probability(state)]
    for _ in range(3):  # the first stride lets quick changes die
        for _ in range(_STRIDE):
            _advance(method, state, spare, damping)
            state, spare = spare, state
        course.append(method.probability(state))
    moved = largest_change(course[1], course[2])
    bend = largest_change(course[2] - course[1], course[3] - course[2])
    return min(largest_change(course[0], course[1]) + moved**2 / max(bend, _ROUNDING), 1)


def _share_done(step: int, residual: float, settings: SolverSettings) -> float:
    """The residual tends to fall by the same factor at each step, from about 1."""
    share = step / settings.max_iterations
    if 0 < settings.tolerance < residual < 1:
        return max(share, math.log(residual) / math.log(settings.tolerance))
    return share


def iterate(
    method: Update,
    case: Case,
    settings: SolverSettings,
    on_progress: ProgressCallback,
    keep_trajectory: bool = False,
) -> CaseValues:
    method.set_temperature(case.temperature)
    method.set_clamps(case.clamp_schedule[0])
    state = method.start(case.initial)
    spare = aligned_zeros(len(state))
    spare[:] = state
    trajectory = [method.probability(state)] if keep_trajectory else []
    watch = _CycleWatch(settings.tolerance)
    period, last_change, residual = 0, max(case.clamp_schedule), math.inf
    for step in range(1, settings.max_iterations + 1):
        if step in case.clamp_schedule:
            method.set_clamps(case.clamp_schedule[step])
        before = residual
        # Damping would delay a clamp, so the step that changes one has none.
        residual = _advance(
            method, state, spare, 0 if step in case.clamp_schedule else settings.damping
        )
        state, spare = spare, state
        on_progress("update", step, _share_done(step, residual, settings))
        if keep_trajectory:
            trajectory.append(method.probability(state))
        if step < last_change:
            continue
        if residual < settings.tolerance:
            break
        if settings.tolerance and (period := watch.period(step - last_change, spare, state)):
            break

    amplitude = watch.amplitude
    del watch  # its snapshot is as large as the state
    record = {
        "probability": method.probability(state),
        "iterations": step,
        "residual": residual,
        "converged": residual < settings.tolerance or settings.tolerance == 0,
        "cycle_period": period,
        **method.final_values(state),
    }
    if keep_trajectory:
        record["trajectory"] = np.array(trajectory)
    if residual < settings.tolerance:
        left = _distance_left(method, state, spare, settings.damping, before, residual)
        record["distance_left"] = left
    if period:
        lowest = highest = record["probability"]
        for _ in range(period):
            _advance(method, state, spare, settings.damping)
            state, spare = spare, state
            lowest = np.minimum(lowest, method.probability(state))
            highest = np.maximum(highest, method.probability(state))
        swing = highest - lowest
        record["cycle_nodes"] = np.count_nonzero(
            swing >= max(settings.tolerance, 10 * _CLOSED * amplitude)
        )
    return record


def iterated(method: Update, problem: Problem) -> Solver:
    settings = problem.settings
    return lambda case, on_progress: iterate(
        method, case, settings.solver, on_progress, settings.output.trajectory
    )


def damping_warnings(problem: Problem) -> Iterator[str]:
    if problem.settings.solver.damping:
        yield (
            "Damping is on. A fixed point reached by damping need not be the state that the "
            "dynamics settles in, which may be a cycle."
        )


def convergence_warnings(problem: Problem, outcome: RunValues) -> Iterator[CaseWarning]:
    period = outcome["cycle_period"]
    for length in set(period[period > 0].tolist()):
        nodes = outcome["cycle_nodes"][period == length]
        yield CaseWarning(
            period == length,
            f"the iteration did not converge: it fell into a cycle of period {length} that "
            f"involves {'up to ' if np.ptp(nodes) else ''}{counted(nodes.max(), 'node')}. The last "
            "state is stored. output.trajectory shows the cycle, and solver.damping may find a "
            "fixed point.",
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
    yield from convergence_warnings(problem, outcome)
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
