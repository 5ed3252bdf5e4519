"""Averages over time and replicas, their error bars, and how long to run for a given accuracy.

Replicas are independent, so the spread of their time averages gives a standard error however long
the correlations in time are. That spread cannot show an error which all replicas share, such as
the remains of their common start. The two parts of a window are compared to find one.
"""

import math
from collections.abc import Callable
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._errors import InputError
from ...cavity.dispatch import CELL_TIME, work_and_memory
from ...model.model import Model
from .replicas import Replicas

if TYPE_CHECKING:
    from ...cavity.derivatives import Derivatives

RISK = 0.01  # the probability that any node is further off than `accuracy` says

# Two parts of a window differ when they are this far apart, in standard errors and outright.
_DRIFT_ERRORS, _DRIFT_SIZE = 7.0, 1e-3
# Replicas have not mixed when their variance is this many times what their own fluctuations
# explain, and the rest is a spread of this size.
_UNMIXED_RATIO, _UNMIXED_SIZE, _UNMIXED_RISK = 4.0, 0.01, 1e-4

_SAFETY_FACTOR, _BURN_IN_FRACTION = 1.15, 1 / 4
_SETTLED_GROWTH, _UNSETTLED_GROWTH = 32, 4  # the largest ratio of a window to the one before

# These limit the control variate.
_FEWEST_STEPS, _MOST_TERMS, _FRACTION_OF_WORK = 64, 1000, 0.1
_NEGLIGIBLE, _DIVERGED = 1e-3, 1e6  # relative to the largest sampling noise
_UPDATES_FOR_CHI, _ALWAYS_AFFORDED = 20, 5e7  # χ with its set-up; and a time in nanoseconds


class Control:
    """A control variate from the cavity method's Jacobian χ, which lowers the variance of a mean.

    A state n differs from the probability p that it was drawn with by a sampling noise n - p of
    mean zero. This noise at the nodes upstream causes most of the fluctuation of p. To first
    order, it adds (χ + χ² + ...)(n - p). That has mean zero whatever χ is, so subtracting it lowers
    the spread and leaves the mean as it was.
    """

    def __init__(self, model: Model, threads: int) -> None:
        self.model, self.threads = model, threads
        self._costs: dict[float, float] = {}

    def noise_in(self, replicas: Replicas, mean: np.ndarray) -> np.ndarray | None:
        """Return what sampling noise added to `replicas.probability_sums`, or None if too costly.

        χ is taken at the simulation's own mean, which needs no fixed point and is in the right
        basin. The bias from that is of order 1 / samples.
        """
        layout = replicas.layout
        work = replicas.window * layout.row_costs.sum() * replicas.groups / 8
        # A user's function may be undefined between the fields that occur.
        if replicas.window < _FEWEST_STEPS or self.model.noise.is_custom:
            return None
        try:
            if self._cost_of_chi(replicas.case.temperature) > max(work, _ALWAYS_AFFORDED):
                return None
            self._derivatives.set_temperature(replicas.case.temperature)
            self._derivatives.set_clamps(replicas.clamps)
            chi = self._derivatives.jacobian(mean)
        except InputError:  # a simulation must serve where the cavity method is refused
            return None
        terms = 1 + int(_FRACTION_OF_WORK * work / (chi.term_time * replicas.groups))
        noise = (replicas.state_sums() - replicas.probability_sums)[layout.row_of[: chi.nodes]]
        size = max(noise.max(), -noise.min())
        chi.spread(
            noise,
            terms=min(terms, _MOST_TERMS),
            negligible=_NEGLIGIBLE * size,
            limit=_DIVERGED * size,
            threads=self.threads,
        )
        return noise[layout.nodes]

    def _cost_of_chi(self, temperature: float) -> float:
        if temperature not in self._costs:
            cells = work_and_memory(self.model, temperature)[0]
            self._costs[temperature] = _UPDATES_FOR_CHI * CELL_TIME * cells
        return self._costs[temperature]

    @cached_property
    def _derivatives(self) -> "Derivatives":
        from ...cavity.derivatives import Derivatives

        return Derivatives(self.model, self.threads)


def student(risk: float, freedom: int) -> float:
    """Return a |t| that Student's t exceeds with a probability of at most `risk`.

    This is the bound of Wallace (1959), which spares the import of SciPy.
    """
    z = NormalDist().inv_cdf(risk / 2)
    return math.sqrt(freedom * math.expm1(z**2 / (freedom - 0.5)))


class Averages(NamedTuple):
    """What one window of steps says of each node. Every array has the shape (nodes,)."""

    mean: np.ndarray
    standard_error: np.ndarray
    margin: np.ndarray  # with probability 1 - RISK, every node's error is within its margin
    drift: np.ndarray  # the mean of the window's later part minus that of its earlier part
    is_drifting: np.ndarray
    is_unmixed: np.ndarray

    @property
    def accuracy(self) -> float:
        """The largest margin of any node."""
        return float(self.margin.max())

    @property
    def is_settled(self) -> bool:
        """Whether the replicas seem to be stationary and to have mixed."""
        return not (self.is_drifting.any() or self.is_unmixed.any())


def average_over(
    steps: int, replicas: Replicas, control: Control, accuracy: float | None = None
) -> Averages:
    """Take `steps` more steps, and return the averages over the whole window.

    The new steps are compared with those already in the window, or if it is empty, their second
    half with their first. An `accuracy` to aim for makes that test for drift more sensitive.
    """
    if replicas.window == 0:
        replicas.advance(steps // 2)
        steps -= steps // 2
    sums, count, model = replicas.probability_sums, replicas.count, replicas.layout.model
    before, earlier = replicas.window, sums.copy()
    replicas.advance(steps)
    window = replicas.window
    mean, variance = replicas.moments(sums, 1 / window)
    mean = np.clip(mean, 0, 1)

    drift, is_drifting, is_unmixed = np.zeros(len(mean)), *np.zeros((2, len(mean)), bool)
    if before:
        drift, spread = replicas.moments(sums, 1 / steps, earlier, -1 / steps - 1 / before)
        errors, least = _DRIFT_ERRORS * (1 + 16 / count) ** 2, _DRIFT_SIZE
        if accuracy:  # a false alarm then only costs steps
            errors, least = student(RISK / len(mean), count - 1), accuracy / 2
        is_drifting = np.abs(drift) > np.maximum(errors * np.sqrt(spread / count), least)
        is_unmixed = _is_unmixed(variance, spread * before * steps / window**2, count)
    del earlier

    noise = control.noise_in(replicas, mean)
    if noise is not None:
        new_mean, new_variance = replicas.moments(sums, 1 / window, noise, -1 / window)
        # With few replicas, the smaller of two variances is often just the luckier one.
        helps = new_variance * (1 + 8 / (count - 1)) < variance
        mean = np.where(helps, new_mean.clip(0, 1), mean)
        variance = np.where(helps, new_variance, variance)

    # A node that almost never flips shows no spread, so its error has a floor. One that is clamped
    # or has no input has no error.
    varies = model.is_free & (model.network.in_degree > 0)
    varies[replicas.clamps.nodes] = False
    error = np.maximum(np.sqrt(variance / count), 1 / (window * count)) * varies
    margin = error * student(RISK / max(1, int(varies.sum())), count - 1)
    mean = replicas.clamps.applied_to(model.apply_clamps(mean))
    return Averages(mean, error, margin, drift, is_drifting, is_unmixed)


def _is_unmixed(variance: np.ndarray, explained: np.ndarray, count: int) -> np.ndarray:
    """Return where the variance between replicas exceeds what their own fluctuations explain.

    If they mix, the ratio of the two follows Fisher's F, and √ν (√F - 1/√F) / 2 follows Student's t
    with ν = count - 1 degrees of freedom.
    """
    half = student(_UNMIXED_RISK / len(variance), count - 1) / math.sqrt(count - 1)
    ratio = max(_UNMIXED_RATIO, (half + math.hypot(half, 1)) ** 2)
    return (variance > ratio * explained) & (variance - explained > _UNMIXED_SIZE**2)


class Aim(NamedTuple):
    """The accuracy that `average_until` runs to, and the limits on its steps."""

    accuracy: float
    first_window: int
    last_step: int
    patience: int  # the step after which replicas that have not settled are given up on


def average_until(
    aim: Aim,
    replicas: Replicas,
    control: Control,
    on_forecast: Callable[[float], None] = lambda last_step: None,
) -> Averages:
    """Run until the averages are settled and accurate, or the steps run out, and return them.

    Errors fall as 1 / √steps, so each window tells how long the next must be. A window that has not
    settled, or is under half that long, becomes burn-in, which thus grows with the window. Any
    other is extended. `on_forecast` is given each estimate of the step at which the run will end.
    """
    steps, first, is_new = aim.first_window, replicas.step, True
    while True:
        if is_new:
            burn_in = first + int(_BURN_IN_FRACTION * steps) - replicas.step
            replicas.advance(min(burn_in, (aim.last_step - replicas.step) // 5))
            replicas.open_window()
        steps = min(steps, aim.last_step - replicas.step)
        found = average_over(steps, replicas, control, aim.accuracy)
        window, left = replicas.window, aim.last_step - replicas.step
        is_accurate, is_late = found.accuracy <= aim.accuracy, replicas.step > aim.patience
        if left == 0 or (is_accurate if found.is_settled else is_late):
            return found
        needed = _SAFETY_FACTOR * window * min(found.accuracy / aim.accuracy, 1e9) ** 2
        if found.is_settled:
            on_forecast(first + (1 + _BURN_IN_FRACTION) * needed)
        else:
            needed = min(max(needed, 2 * window), _UNSETTLED_GROWTH * window)
        steps = math.ceil(min(needed, _SETTLED_GROWTH * window))
        is_new = min(steps, left) >= 2 * window
        if not is_new:
            steps = max(steps - window, window // 4, 1)
