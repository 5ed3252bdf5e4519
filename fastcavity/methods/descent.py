"""Minimises Σ (P - measured)² + penalty × Σ ((parameter - its start) / T)², by L-BFGS-B.

A hub's threshold moves thousands of nodes and a saturated node's hardly any, so the parameters are
scaled by their curvature. That changes on the way, and the search restarts, ever more rarely.
"""

import math

import numpy as np

from .._progress import Tick
from .misfit import Misfit, Point

MOST_EVALUATIONS = 5000
_FIRST_ROUND, _LONGEST_ROUND = 8, 256  # iterations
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
            self.values, self.point, self.objective, self.gradient = (
                values,
                point,
                objective,
                gradient,
            )
        return objective, gradient

    def run(self, tick: Tick) -> None:
        self._evaluate(self.start)
        if self.point is None or not self.point.linearised.is_stable():
            self.point = None
            return
        iterations, first = _FIRST_ROUND, 0.0
        while self.evaluations < MOST_EVALUATIONS:
            # The second term keeps a first step to about T, where the curvature vanishes.
            curvature = self.misfit.curvature(self.point) + abs(self.gradient) / self.temperature
            scale = 1 / np.sqrt(np.maximum(curvature + 2 * self.stiffness, _FLAT**2))
            step = (
                np.clip(self.values - scale**2 * self.gradient, self.low, self.high) - self.values
            )
            if (slope := float(abs(step / scale).max())) <= _FLAT:
                self.is_converged = True
                return
            first, before, rejected = max(first, slope), self.objective, self.rejected
            share = math.log(first / slope) / math.log(first / _FLAT)
            self._round(scale, iterations, tick, share)
            if before - self.objective <= _LEAST_GAIN * before:
                self.is_converged = self.rejected == rejected  # or it stands at a transition
                return
            iterations = min(2 * iterations, _LONGEST_ROUND)

    def _round(self, scale: np.ndarray, iterations: int, tick: Tick, share: float) -> None:
        from scipy.optimize import Bounds, minimize

        origin = self.values

        def scaled(steps: np.ndarray) -> tuple[float, np.ndarray]:
            tick("solve", self.evaluations, share)
            objective, gradient = self._evaluate(
                np.clip(origin + scale * steps, self.low, self.high)
            )
            return objective, scale * gradient

        bounds = Bounds((self.low - origin) / scale, (self.high - origin) / scale)
        minimize(
            scaled,
            np.zeros(len(origin)),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds if self.misfit.parameters.has_weights else None,
            options={"maxiter": iterations, "ftol": 0, "gtol": _FLAT / 2},
        )
