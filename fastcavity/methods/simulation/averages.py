"""Averages over time and replicas, how far they can be trusted, and how long to run for them."""

import math
from collections.abc import Callable
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ...cavity.dispatch import CELL_TIME, work_and_memory
from ...model.model import Model
from .replicas import Replicas

RISK = 0.01  # that any node is further off than `accuracy` says

# Two parts of a window differ when they are this far apart, in standard errors and outright.
_DRIFT_ERRORS, _DRIFT_SIZE = 7.0, 1e-3
# Replicas have not mixed when their variance is this many times what their own fluctuations
# explain, and the rest is a spread of this size.
_UNMIXED_RATIO, _UNMIXED_SIZE, _UNMIXED_RISK = 4.0, 0.01, 1e-4

_SPARE, _BURN_IN_SHARE = 1.15, 1 / 4
_SETTLED_GROWTH, _UNSETTLED_GROWTH = 32, 4  # the most, from one window to the next
_FEWEST_STEPS, _MOST_TERMS, _SHARE_OF_WORK = 64, 1000, 0.1
_NEGLIGIBLE, _DIVERGED = 1e-3, 1e6  # against the largest surprise
_UPDATES_FOR_CHI, _ALWAYS_AFFORDED = 20, 5e7  # its set-up included; in nanoseconds


class Control:
    def __init__(self, model: Model, threads: int) -> None:
        self.model, self.threads = model, threads
        self.costs: dict[float, float] = {}

    def noise_in(self, replicas: Replicas, mean: np.ndarray) -> np.ndarray | None:
        """What the surprises added to `replicas.chances`; None if that would not repay the work.

        χ is taken at the simulation's own mean, which needs no fixed point and is in the right
        basin. The bias from that is of order 1 / samples.
        """
        work = replicas.window * replicas.layout.row_costs.sum() * replicas.groups / 8
        # A response function may be undefined between the fields that occur.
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
        terms = min(1 + int(_SHARE_OF_WORK * work / (chi.term_time * replicas.groups)), _MOST_TERMS)
        noise = (replicas.active() - replicas.chances)[replicas.layout.row_of[: chi.nodes]]
        size = max(noise.max(), -noise.min())
        chi.spread(
            noise,
            terms=terms,
            negligible=_NEGLIGIBLE * size,
            limit=_DIVERGED * size,
            threads=self.threads,
        )
        return noise[replicas.layout.nodes]

    def _cost_of_chi(self, temperature: float) -> float:
        if temperature not in self.costs:
            cells = work_and_memory(self.model, temperature)[0]
            self.costs[temperature] = _UPDATES_FOR_CHI * CELL_TIME * cells
        return self.costs[temperature]

    @cached_property
    def _derivatives(self) -> Any:
        from ...cavity.derivatives import Derivatives

        return Derivatives(self.model, self.threads)


def student(risk: float, freedom: int) -> float:
    """The |t| that is passed with at most this chance (Wallace 1959, an upper bound)."""
    z = NormalDist().inv_cdf(risk / 2)
    return math.sqrt(freedom * math.expm1(z**2 / (freedom - 0.5)))


class Averages(NamedTuple):
    mean: np.ndarray
    standard_error: np.ndarray
    margin: np.ndarray  # all nodes are within theirs, but for RISK
    drift: np.ndarray  # the window's later part minus its earlier one
    is_drifting: np.ndarray
    is_unmixed: np.ndarray

    @property
    def accuracy(self) -> float:
        return float(self.margin.max())

    @property
    def is_settled(self) -> bool:
        return not (self.is_drifting.any() or self.is_unmixed.any())


def average_over(
    steps: int, replicas: Replicas, control: Control, accuracy: float | None = None
) -> Averages:
    """Run on for `steps`, and sum up the whole window."""
    if replicas.window == 0:
        replicas.advance(steps // 2)
        steps -= steps // 2
    before, earlier = replicas.window, replicas.chances.copy()
    replicas.advance(steps)
    window, count, model = replicas.window, replicas.count, replicas.layout.model
    mean, variance = replicas.moments(replicas.chances, 1 / window)
    mean = np.clip(mean, 0, 1)

    drift, is_drifting, is_unmixed = np.zeros(len(mean)), *np.zeros((2, len(mean)), bool)
    if before:
        drift, spread = replicas.moments(
            replicas.chances, 1 / steps, earlier, -1 / steps - 1 / before
        )
        errors, least = _DRIFT_ERRORS * (1 + 16 / count) ** 2, _DRIFT_SIZE
        if accuracy:  # a false alarm then only costs steps
            errors, least = student(RISK / len(mean), count - 1), accuracy / 2
        is_drifting = np.abs(drift) > np.maximum(errors * np.sqrt(spread / count), least)
        is_unmixed = _is_unmixed(variance, spread * before * steps / window**2, count)
    del earlier

    if (noise := control.noise_in(replicas, mean)) is not None:
        lessened, less = replicas.moments(replicas.chances, 1 / window, noise, -1 / window)
        # With few replicas, the smaller of two variances is often just the luckier one.
        helps = less * (1 + 8 / (count - 1)) < variance
        mean, variance = np.where(helps, lessened.clip(0, 1), mean), np.where(helps, less, variance)

    # A node that almost never flips shows no spread. One that reads no input has none.
    varies = model.is_free & (model.network.in_degree > 0)
    varies[replicas.clamps.nodes] = False
    error = np.maximum(np.sqrt(variance / count), 1 / (window * count)) * varies
    margin = error * student(RISK / max(1, int(varies.sum())), count - 1)
    mean = replicas.clamps.applied_to(model.apply_clamps(mean))
    return Averages(mean, error, margin, drift, is_drifting, is_unmixed)


def _is_unmixed(variance: np.ndarray, explained: np.ndarray, count: int) -> np.ndarray:
    """If they mix, the ratio of the two follows Fisher's F, and √ν (√F - 1/√F) / 2 Student's t."""
    half = student(_UNMIXED_RISK / len(variance), count - 1) / math.sqrt(count - 1)
    ratio = max(_UNMIXED_RATIO, (half + math.hypot(half, 1)) ** 2)
    return (variance > ratio * explained) & (variance - explained > _UNMIXED_SIZE**2)


class Aim(NamedTuple):
    accuracy: float
    first_window: int
    last_step: int
    patience: int  # the step after which replicas that have not settled are given up on


def average_until(
    aim: Aim,
    replicas: Replicas,
    control: Control,
    expect: Callable[[float], None] = lambda last_step: None,
) -> Averages:
    """Each window says how long the next must be. One that has not settled, or is under half
    that long, becomes burn-in, which thus keeps pace with the window.
    """
    steps, first, is_new = aim.first_window, replicas.step, True
    while True:
        if is_new:
            due = first + int(_BURN_IN_SHARE * steps) - replicas.step
            replicas.advance(min(due, (aim.last_step - replicas.step) // 5))
            replicas.open_window()
        steps = min(steps, aim.last_step - replicas.step)
        found = average_over(steps, replicas, control, aim.accuracy)
        window, left = replicas.window, aim.last_step - replicas.step
        is_accurate, is_late = found.accuracy <= aim.accuracy, replicas.step > aim.patience
        if left == 0 or (is_accurate if found.is_settled else is_late):
            return found
        needed = _SPARE * window * min(found.accuracy / aim.accuracy, 1e9) ** 2
        if found.is_settled:
            expect(first + (1 + _BURN_IN_SHARE) * needed)
        else:
            needed = min(max(needed, 2 * window), _UNSETTLED_GROWTH * window)
        steps = math.ceil(min(needed, _SETTLED_GROWTH * window))
        if not (is_new := min(steps, left) >= 2 * window):
            steps = max(steps - window, window // 4, 1)
