"""The search for the minimum of a fit's objective: where it starts, and how it descends.

The objective of the parameters x, whose values in the config are x₀, is

    Σ (P - measured)² + penalty × Σ ((x - x₀) / T)².

It has local minima, and is flat wherever a node is saturated. So L-BFGS-B descends from several
starting points: x₀, and then models whose nodes respond to their inputs at this temperature.

It is badly conditioned: a hub's threshold moves thousands of nodes, but their own thresholds can
undo most of that. So the search runs in coordinates z, with x = origin + M (scale × z). The matrix
M adds to a step in each parameter the steps of the thresholds that undo it best, and `scale` is the
inverse square root of the Gauss-Newton curvature that remains. Both change as the search moves, so
it runs in rounds, each in fresh coordinates. Only the speed of a fit depends on them.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import reduce_rows, row_of_each
from ..._progress import ProgressCallback
from .misfit import Evaluation, Misfit, Parameters

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_EVALUATIONS = 5000
_SHORTEST_FINAL_ROUND = 16  # iterations; a shorter round may gain little far from a minimum
_LONGEST_ROUND = 256  # iterations
_TOLERANCE = 1e-5  # of the scaled gradient, which is about the change in P that is still to come
_LEAST_GAIN = 1e-5  # of a round, as a fraction of the objective
_SMALLEST_WEIGHT = 1e-6  # as a fraction of the config's
_STEPS_DOWNSTREAM = 4  # over which the preconditioner follows the effect of a node
_TINY = 1e-300
# The mean |J| / T of each start, and whether its thresholds are balanced. No one of these was best
# on all of three public data sets.
_STANDARD_STARTS = ((4.0, True), (8.0, False), (8.0, True), (1.5, False), (4.0, False))
_RELATIVE_TIE, _ABSOLUTE_TIE = 1e-4, 1e-8  # differences in the objective that mean nothing


def standard_starts(parameters: Parameters) -> list[tuple[float | None, bool]]:
    """List the starts after the config's that differ in the parameters that are fitted."""
    starts = [
        (strength if parameters.has_weights else None, is_balanced and parameters.has_thresholds)
        for strength, is_balanced in _STANDARD_STARTS
    ]
    return list(dict.fromkeys(starts))


def starting_point(parameters: Parameters, number: int) -> np.ndarray:
    """Return the parameters of one start. Start 0 is the config's.

    The next ones scale all couplings to a standard strength. Their thresholds are either balanced,
    θ_i = Σ_j J_ij / 2, or such that any one activator suffices; a node with no activator is then on
    until it is inhibited. Further starts repeat these with random changes.
    """
    if number == 0:
        return parameters.given
    standard = standard_starts(parameters)
    strength, is_balanced = standard[(number - 1) % len(standard)]
    model, couplings = parameters.model, parameters.couplings
    network, temperature = model.network, parameters.temperature
    if strength:
        couplings = couplings * strength * temperature / (model.gain * abs(network.weights).mean())
    random = np.random.default_rng(number)
    spread = 1.0 if number > len(standard) else 0.0
    if parameters.has_weights:
        couplings = couplings * random.lognormal(0, spread / 2, network.edges)

    total = reduce_rows(np.add, couplings, network.indptr)
    weakest = reduce_rows(np.fmin, np.where(couplings > 0, couplings, np.nan), network.indptr)
    weakest = np.fmin(weakest, reduce_rows(np.maximum, couplings, network.indptr))
    threshold = (total if is_balanced else weakest) / 2
    if model.is_spin:  # The same rule holds for n = (s + 1) / 2.
        threshold = 2 * threshold - total
    threshold += random.normal(0, spread * temperature, network.nodes)
    return parameters.join(threshold, couplings)


def best_start(objectives: np.ndarray) -> int:
    """Return the first start that ended as low as any, given NaN for those that were skipped."""
    return int(np.argmax(objectives <= np.nanmin(objectives) * (1 + _RELATIVE_TIE) + _ABSOLUTE_TIE))


class Descent:
    """The search for a minimum from the start with the given number.

    `values` always holds the best parameters so far, and `point` the misfit there, so a search that
    is interrupted still has an answer. `point` is None if the start has no stable fixed point.
    """

    def __init__(self, misfit: Misfit, start: int) -> None:
        self.misfit = misfit
        self.parameters = parameters = misfit.parameters
        unbounded = np.full(parameters.model.network.nodes, np.inf)
        least = _SMALLEST_WEIGHT * parameters.couplings
        keeps_sign = not parameters.has_signs
        self.low = parameters.join(-unbounded, np.where(keeps_sign & (least > 0), least, -np.inf))
        self.high = parameters.join(unbounded, np.where(keeps_sign & (least < 0), least, np.inf))
        self.values = np.clip(starting_point(parameters, start), self.low, self.high)
        self.point: Evaluation | None = None
        self.objective, self.gradient = math.inf, np.zeros(len(self.values))
        self.evaluations = self.rejected = 0
        self.is_converged = False

    def run(self, on_progress: ProgressCallback) -> None:
        """Search until the gradient vanishes, the objective stalls or the evaluations run out."""
        self._evaluate(self.values)
        if self.point is None or not self.point.linearisation.is_stable():
            self.point = None
            return
        temperature = self.parameters.temperature
        iterations, steepest = 1, 0.0
        while self.evaluations < MAX_EVALUATIONS:
            curvature, mixing = _preconditioner(self.misfit, self.point)
            gradient = mixing.T @ self.gradient
            # Where a node is saturated the curvature vanishes, and this keeps a step to about T.
            floor = self.point.mean_square + _TOLERANCE**2
            curvature += (abs(gradient) + floor / temperature) / temperature
            scale = curvature**-0.5
            step = np.clip(-(scale**2) * gradient, self.low - self.values, self.high - self.values)
            if (slope := float(abs(step / scale).max())) <= _TOLERANCE:
                self.is_converged = True
                return
            steepest = max(steepest, slope)
            self.fraction_done = math.log(steepest / slope) / math.log(steepest / _TOLERANCE)
            before = self.objective
            self._run_round(scale, mixing, iterations, on_progress)
            has_stalled = before - self.objective <= _LEAST_GAIN * before
            if has_stalled and iterations >= _SHORTEST_FINAL_ROUND:
                # At a transition the search stalls too, but the gradient still promises much.
                self.is_converged = -step @ gradient <= 100 * _LEAST_GAIN * before
                return
            if self.objective > before / 2:  # Fresh coordinates alone no longer do the work.
                iterations = min(2 * iterations, _LONGEST_ROUND)

    def _evaluate(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the objective and its gradient, and remember the point if it is the best."""
        if self.point and np.array_equal(values, self.values):
            return self.objective, self.gradient
        self.evaluations += 1
        if (point := self.misfit.at(values)) is None:
            self.rejected += 1
            return 2 * self.objective + 1, np.zeros(len(values))  # The line search steps back.
        objective = point.squares + self.parameters.penalty(values)
        gradient = point.gradient + 2 * self.parameters.stiffness * (values - self.parameters.given)
        if objective < self.objective:
            self.values, self.point = values, point
            self.objective, self.gradient = objective, gradient
        return objective, gradient

    def _run_round(
        self, scale: np.ndarray, mixing: "csr_array", iterations: int, on_progress: ProgressCallback
    ) -> None:
        """Run some iterations of L-BFGS-B from the best point, in fixed coordinates."""
        from scipy.optimize import Bounds, minimize

        origin = self.values
        # SciPy's first step has length 1, which these units make Newton's step.
        length = np.linalg.norm(scale * (mixing.T @ self.gradient))
        scale = length * scale

        def scaled_objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
            on_progress("solve", self.evaluations, self.fraction_done)
            values = np.clip(origin + mixing @ (scale * steps), self.low, self.high)
            objective, gradient = self._evaluate(values)
            return objective / length**2, scale * (mixing.T @ gradient) / length**2

        bounds = Bounds((self.low - origin) / scale, (self.high - origin) / scale)
        minimize(
            scaled_objective,
            np.zeros(len(origin)),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds if self.parameters.has_weights else None,
            options={"maxiter": iterations, "ftol": 0, "gtol": _TOLERANCE / 2 / length},
        )


def _preconditioner(misfit: Misfit, point: Evaluation) -> tuple[np.ndarray, "csr_array"]:
    """Return the curvature of the objective by each parameter, and the matrix M.

    Let c_i be the curvature by P_i, and a_i = ∂F_i/∂θ_i. With sums over the conditions, the
    curvature by θ_i is C_i = Σ c_i a_i² + 2 × stiffness. A step that moves F_i by b is best undone
    by a step of -Σ c_i a_i b / C_i in θ_i, which leaves the curvature

        Σ c_i b² - (Σ c_i a_i b)² / C_i.

    c_j is 2 at a measured node. To that each target i adds c_i χ_ij², times the fraction of the
    curvature that its own threshold cannot undo.
    """
    from scipy import sparse

    parameters, slopes = misfit.parameters, point.linearisation
    stiffness = parameters.stiffness
    network, copied = parameters.model.network, misfit.model.network
    target = row_of_each(network.indptr)
    is_node = network.indices < network.nodes  # A complex has no threshold.
    by_target = np.repeat(slopes.by_threshold, copied.in_degree)
    by_source = slopes.chi * slopes.by_threshold.take(copied.indices, mode="clip")
    by_source *= np.tile(is_node, misfit.copies)

    def undo(effect: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return by edge the step of the target's threshold, and the curvature before and after."""
        overlap = misfit.sum_copies(of_target * by_target * effect)
        before = misfit.sum_copies(of_target * effect**2)
        step = -overlap / of_threshold[target] * parameters.has_thresholds
        return step, before, np.maximum(before + step * overlap, 0)

    of_node = direct = 2.0 * misfit.is_measured
    for _ in range(_STEPS_DOWNSTREAM):
        of_target = np.repeat(of_node, copied.in_degree)
        of_threshold = misfit.sum_copies(of_node * slopes.by_threshold**2) + 2 * stiffness + _TINY
        source_step, before, after = undo(by_source)
        passed = of_target * slopes.chi**2 * np.tile(after / (before + _TINY), misfit.copies)
        of_node = direct + np.bincount(copied.indices, passed, copied.nodes)[: copied.nodes]
    coupling_step, _, of_coupling = undo(slopes.by_coupling)

    curvature = parameters.join(of_threshold, of_coupling + 2 * stiffness)
    mixing = sparse.eye_array(len(curvature), format="csr")
    if parameters.has_thresholds:
        sources = np.where(is_node, network.indices, 0)
        columns = parameters.join(sources, network.nodes + np.arange(network.edges))
        steps = parameters.join(source_step, coupling_step)
        rows = parameters.join(target, target)
        mixing += sparse.csr_array((steps, (rows, columns)), mixing.shape)
    return curvature, mixing
