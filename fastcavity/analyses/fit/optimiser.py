"""Coordinates in which a misfit is about equally curved in every direction.

A hub's threshold moves thousands of nodes, but their own thresholds can undo most of that. So each
step in a parameter comes with the steps of the thresholds that undo it best, and is scaled by the
Gauss-Newton curvature that remains. Only the speed of a fit depends on this.

Minimises Σ (P - measured)² + penalty × Σ ((parameter - its start) / T)², by L-BFGS-B.

The search runs in the coordinates of scaling.py. Those change on the way, so it restarts in rounds.
"""

import math
from typing import Any

import numpy as np

from ..._arrays import row_of_each
from ..._progress import ProgressCallback
from .misfit import Misfit, Point

_STEPS_DOWNSTREAM = 4
_TINY = 1e-300


def curvature_and_mixing(misfit: Misfit, point: Point, stiffness: float) -> tuple[np.ndarray, Any]:
    """By parameter; and the sparse matrix that turns steps into changes of the parameters."""
    from scipy import sparse

    parameters, slopes = misfit.parameters, point.linearised.slopes
    network, summed = parameters.model.network, misfit.summed
    nodes, target = network.nodes, row_of_each(network.indptr)
    copied = misfit.model.network
    degree, is_node = copied.in_degree, network.indices < nodes  # a complex has no threshold
    by_own = np.repeat(slopes.by_threshold, degree)
    by_input = slopes.chi * slopes.by_threshold.take(copied.indices, mode="clip")
    by_input *= np.tile(is_node, misfit.copies)

    def undoing(effect: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By edge: the step of its target's threshold; the curvature before it, and after."""
        shared, before = summed(weight * by_own * effect), summed(weight * effect**2)
        step = -shared / own[target] * parameters.has_thresholds
        return step, before, np.maximum(before + step * shared, 0)

    reach = measured = 2.0 * misfit.is_measured  # the curvature by each P
    for _ in range(_STEPS_DOWNSTREAM):
        weight = np.repeat(reach, degree)
        own = summed(reach * slopes.by_threshold**2) + 2 * stiffness + _TINY
        for_input, before, after = undoing(by_input)
        passed = weight * slopes.chi**2 * np.tile(after / (before + _TINY), misfit.copies)
        reach = measured + np.bincount(copied.indices, passed, copied.nodes)[: copied.nodes]
    for_coupling, _, of_couplings = undoing(slopes.by_coupling)

    curvature = parameters.joined(own, of_couplings + 2 * stiffness)
    mixing = sparse.eye_array(len(curvature), format="csr")
    if parameters.has_thresholds:
        columns = parameters.joined(
            np.where(is_node, network.indices, 0), nodes + np.arange(network.edges)
        )
        entries = (
            parameters.joined(for_input, for_coupling),
            (parameters.joined(target, target), columns),
        )
        mixing += sparse.csr_array(entries, mixing.shape)
    return curvature, mixing


MOST_EVALUATIONS = 5000
_TELLING_ROUND, _LONGEST_ROUND = 16, 256  # iterations
_FLAT = 1e-5  # a scaled gradient is about the change in P that is still to come
_LEAST_GAIN = 1e-5  # of the objective, in a round
_SMALLEST_SHARE = 1e-6  # of its start, to which a weight may shrink


class Descent:
    """`values` is always the best point so far."""

    def __init__(self, misfit: Misfit, penalty: float) -> None:
        parameters = misfit.parameters
        self.misfit, self.temperature = misfit, misfit.case.temperature
        self.stiffness = penalty / self.temperature**2
        self.values = self.start = parameters.start
        couplings, anywhere = parameters.couplings, np.full(parameters.model.network.nodes, np.inf)
        least = _SMALLEST_SHARE * couplings
        self.low = parameters.joined(-anywhere, np.where(couplings > 0, least, -np.inf))
        self.high = parameters.joined(anywhere, np.where(couplings < 0, least, np.inf))
        self.point: Point | None = None
        self.objective, self.gradient = math.inf, np.zeros(len(self.start))
        self.evaluations = self.rejected = 0
        self.is_converged = False

    def _evaluate(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        if self.point and np.array_equal(values, self.values):
            return self.objective, self.gradient
        self.evaluations += 1
        if (point := self.misfit.at(values)) is None:
            self.rejected += 1
            return 2 * self.objective + 1, np.zeros(len(values))  # so the line search steps back
        moved = values - self.start
        objective = point.squares + self.stiffness * float(np.square(moved).sum())
        gradient = point.gradient + 2 * self.stiffness * moved
        if objective < self.objective:
            self.values = values
            self.point = point
            self.objective = objective
            self.gradient = gradient
        return objective, gradient

    def run(self, on_progress: ProgressCallback) -> None:
        self._evaluate(self.start)
        if self.point is None or not self.point.linearised.is_stable():
            self.point = None
            return
        iterations, first = 1, 0.0
        while self.evaluations < MOST_EVALUATIONS:
            curvature, mixing = curvature_and_mixing(self.misfit, self.point, self.stiffness)
            gradient = mixing.T @ self.gradient
            # Where a node is saturated the curvature vanishes, and this keeps a step to about T.
            floor = self.point.squares / self.misfit.is_measured.sum() + _FLAT**2
            curvature += (abs(gradient) + floor / self.temperature) / self.temperature
            scale = curvature**-0.5
            step = np.clip(-(scale**2) * gradient, self.low - self.values, self.high - self.values)
            if (slope := float(abs(step / scale).max())) <= _FLAT:
                self.is_converged = True
                return
            first, before = max(first, slope), self.objective
            share = math.log(first / slope) / math.log(first / _FLAT)
            self._round(scale, mixing, iterations, on_progress, share)
            if iterations >= _TELLING_ROUND and before - self.objective <= _LEAST_GAIN * before:
                # At a transition the search stalls too, but the gradient still promises much.
                self.is_converged = -step @ gradient <= 100 * _LEAST_GAIN * before
                return
            if self.objective > before / 2:  # fresh coordinates alone no longer do the work
                iterations = min(2 * iterations, _LONGEST_ROUND)

    def _round(
        self,
        scale: np.ndarray,
        mixing: Any,
        iterations: int,
        on_progress: ProgressCallback,
        share: float,
    ) -> None:
        from scipy.optimize import Bounds, minimize

        # SciPy's first step has length 1, which these units make Newton's step.
        origin, length = self.values, np.linalg.norm(scale * (mixing.T @ self.gradient))
        scale = length * scale

        def scaled(steps: np.ndarray) -> tuple[float, np.ndarray]:
            on_progress("solve", self.evaluations, share)
            objective, gradient = self._evaluate(
                np.clip(origin + mixing @ (scale * steps), self.low, self.high)
            )
            return objective / length**2, scale * (mixing.T @ gradient) / length**2

        bounds = Bounds((self.low - origin) / scale, (self.high - origin) / scale)
        minimize(
            scaled,
            np.zeros(len(origin)),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds if self.misfit.parameters.has_weights else None,
            options={"maxiter": iterations, "ftol": 0, "gtol": _FLAT / 2 / length},
        )
