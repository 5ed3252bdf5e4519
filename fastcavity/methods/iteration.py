"""The synchronous iteration at one temperature, with damping and the detection of cycles."""

from typing import Any

import numpy as np

from .._progress import Tick
from ..config.settings import SolverSettings
from ..kernels.lanes import aligned_zeros
from .method import Method, largest_change

_FIRST_SNAPSHOT = 16

# A cycle must close to this share of one step's change. An oscillation that decays more
# slowly than that would need over 10^8 updates to converge.
_CLOSED = 1e-7
_NEARLY_CLOSED = 1e-3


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
            self.snapshot, self.snapshot_step, self.first_return = state.copy(), step, 0
            self.probe = int(np.argmax(np.abs(state - previous)))
            self.probed = state[self.probe]
            self.amplitude = abs(self.probed - previous[self.probe])
            self.next_snapshot += step // 2
        return 0


def _advance(method: Method, state: np.ndarray, updated: np.ndarray, damping: float) -> float:
    """The residual is that of the undamped update, so damping cannot fake convergence."""
    residual = method.update(state, updated)
    if damping:
        np.clip(state + (1 - damping) * (updated - state), 0, 1, out=updated)
    return residual


def iterate(
    method: Method,
    initial: np.ndarray,
    settings: SolverSettings,
    tick: Tick,
    keep_trajectory: bool = False,
) -> dict[str, Any]:
    state = method.start(initial)
    spare = aligned_zeros(len(state))
    spare[:] = state
    trajectory = [method.probability(state)] if keep_trajectory else []
    watch = _CycleWatch(settings.tolerance)
    period = 0
    for step in range(1, settings.max_iterations + 1):
        residual = _advance(method, state, spare, settings.damping)
        state, spare = spare, state
        tick("update", step)
        if keep_trajectory:
            trajectory.append(method.probability(state))
        if residual < settings.tolerance:
            break
        if settings.tolerance and (period := watch.period(step, spare, state)):
            break

    record = {
        "probability": method.probability(state),
        "iterations": step,
        "residual": residual,
        "converged": residual < settings.tolerance or settings.tolerance == 0,
        "cycle_period": period,
        **method.extras(state),
    }
    if keep_trajectory:
        record["trajectory"] = np.array(trajectory)
    if period:
        lowest = highest = record["probability"]
        for _ in range(period):
            _advance(method, state, spare, settings.damping)
            state, spare = spare, state
            lowest = np.minimum(lowest, method.probability(state))
            highest = np.maximum(highest, method.probability(state))
        swing = highest - lowest
        record["cycle_nodes"] = np.count_nonzero(
            swing >= max(settings.tolerance, 10 * _CLOSED * watch.amplitude)
        )
    return record
