"""Averages over time and replicas, their error bars, and how long to run for a given accuracy.

Replicas are independent, so the spread of their time averages gives a standard error however long
the correlations in time are. That spread cannot show an error which all replicas share, so the
accuracy adds three estimates of such a bias to each node's confidence interval:

- a transient or an oscillation that shows in the mean over replicas (`_visible_bias`);
- what a slow node may still remember of its start, hidden in the noise (`_relaxation_bias`);
- the effect of events so rare that the replicas have hardly seen them (`_rare_event_bias`).

All three are close to zero in a run that is much longer than every time scale of the network.

A control variate lowers the variance. A state n differs from the probability p that it was drawn
with by a sampling noise n - p of mean zero. This noise at the nodes upstream causes most of the
fluctuation of p. To first order it adds (χ + χ² + ...)(n - p), where χ is the cavity method's
Jacobian. That has mean zero whatever χ is, so subtracting it lowers the spread and leaves the mean
as it was. With asynchronous updates a state lasts 1 / α steps, so its noise counts that many times:
for the nodes downstream, and again for the node itself.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._arrays import WIDTH
from ..._errors import InputError
from ...cavity.dispatch import CELL_TIME
from .replicas import Replicas

if TYPE_CHECKING:
    from ...cavity.jacobian import Jacobian

RISK = 0.01  # the probability that any node is further off than `accuracy` says

# Two parts of a window differ when they are this far apart, in standard errors and outright.
_DRIFT_ERRORS, _DRIFT_SIZE = 7.0, 1e-3
# Replicas have not mixed when their variance is this many times what their own fluctuations
# explain, and the rest is a spread of this size.
_UNMIXED_RATIO, _UNMIXED_SIZE, _UNMIXED_RISK = 4.0, 0.01, 1e-4

_SAFETY_FACTOR, _BURN_IN_FRACTION = 1.15, 1 / 4
_SETTLED_GROWTH, _UNSETTLED_GROWTH = 32, 4  # the largest ratio of a window to the one before

_PARTS, _SHORTEST_PART = 4, 16  # each half of a window has checkpoints after this many parts
_BIAS_FACTOR = 2  # the margin allows for this many times a bias that is measured

# These limit the series in χ. Times are in nanoseconds.
_FEWEST_STEPS, _MOST_TERMS, _FRACTION_OF_WORK = 64, 1000, 0.1
_NEGLIGIBLE, _DIVERGED = 1e-3, 1e6  # relative to the largest sampling noise
_UPDATES_FOR_CHI, _TIME_FOR_CHI, _TIME_FOR_RARE_EVENTS = 20, 5e7, 1e6

# A node is quiet if it left its usual state fewer times than this, in all replicas together, and
# for under this fraction of the time.
_FEW_EVENTS, _RARE = 16, 0.05
_NEGLIGIBLE_EVENTS = 1e-4  # an event whose expected number is lower is ignored


def _jacobian(replicas: Replicas, mean: np.ndarray) -> "Jacobian | None":
    """Return χ at the simulation's own mean, or None if it would not repay its cost.

    That point needs no iteration, and is in the right basin. Taking it from the same samples
    leaves a bias of order 1 / samples.
    """
    # A user's function may be undefined between the fields that occur.
    if replicas.window < _FEWEST_STEPS or replicas.model.noise.is_custom:
        return None
    simulator, temperature = replicas.simulator, replicas.case.temperature
    try:
        cells, _ = simulator.cavity_cost(temperature)
        if _UPDATES_FOR_CHI * CELL_TIME * cells > max(_work(replicas), _TIME_FOR_CHI):
            return None
        simulator.derivatives.set_temperature(temperature)
        simulator.derivatives.set_clamps(replicas.clamps)
        return simulator.derivatives.jacobian(mean)
    except InputError:  # a simulation must serve where the cavity method is refused
        return None


def _work(replicas: Replicas) -> float:
    """Estimate the time that the window's steps took, in nanoseconds."""
    return replicas.window * replicas.layout.row_costs.sum() * replicas.groups / 8


def _effect_of(noise: np.ndarray, chi: "Jacobian", replicas: Replicas) -> np.ndarray:
    """Return what each column of `noise`, which is Σ (n - p) by node, adds to Σ p.

    `noise` is overwritten. The series in χ is cut at a fraction of the run's work.
    """
    own_effect, columns = np.zeros(1), noise.shape[1]
    if not replicas.model.is_synchronous:
        own_effect = noise * (1 / replicas.alpha[:, None] - 1)
        noise += own_effect
    size = max(noise.max(), -noise.min())
    terms = 1 + int(_FRACTION_OF_WORK * _work(replicas) / (chi.term_time * replicas.groups))
    if columns % WIDTH:
        noise = np.hstack([noise, np.zeros((len(noise), -columns % WIDTH))])
    effect = np.ascontiguousarray(noise)
    chi.spread(
        effect,
        terms=min(terms, _MOST_TERMS),
        negligible=_NEGLIGIBLE * size,
        limit=_DIVERGED * size,
        threads=replicas.threads,
    )
    effect[:, :columns] += own_effect
    return effect[:, :columns]


def student_t_bound(risk: float, freedom: int) -> float:
    """Return a |t| that Student's t exceeds with a probability of at most `risk`.

    This is the bound of Wallace (1959), which spares the import of SciPy.
    """
    z = NormalDist().inv_cdf(risk / 2)
    return math.sqrt(freedom * math.expm1(z**2 / (freedom - 0.5)))


class Averages(NamedTuple):
    """What one window of steps says of each node. The defaults describe a mean that is exact."""

    mean: np.ndarray
    standard_error: np.ndarray = np.zeros(1)
    margin: np.ndarray = np.zeros(1)  # with probability 1 - RISK, no sampling error exceeds its own
    bias: np.ndarray = np.zeros(1)  # an allowance for the error that all replicas share
    drift: np.ndarray = np.zeros(1)  # the mean of the window's later part minus that of the earlier
    is_drifting: np.ndarray = np.zeros(1, bool)
    is_unmixed: np.ndarray = np.zeros(1, bool)

    @property
    def accuracy(self) -> float:
        """The largest error that any node is likely to have, from sampling and bias together."""
        return min(float((self.margin + self.bias).max()), 1.0)

    @property
    def is_settled(self) -> bool:
        """Whether the replicas seem to be stationary and to have mixed."""
        return not (self.is_drifting.any() or self.is_unmixed.any())


def average_over(steps: int, replicas: Replicas, accuracy: float | None = None) -> Averages:
    """Take `steps` more steps, and return the averages over the whole window.

    The new steps are compared with those already in the window, or if it is empty, their second
    half with their first. An `accuracy` to aim for makes that test for drift more sensitive.
    """
    if replicas.window == 0:
        _advance_in_parts(steps // 2, replicas)
        steps -= steps // 2
    sums, count, model = replicas.probability_sums, replicas.count, replicas.model
    before, earlier = replicas.window, sums.copy()
    _advance_in_parts(steps, replicas)
    window = replicas.window
    mean, variance, third_moment = replicas.moments((1 / window, sums))
    mean = np.clip(mean, 0, 1)

    drift, bias = np.zeros((2, len(mean)))
    is_drifting, is_unmixed = np.zeros((2, len(mean)), bool)
    if before:  # a single step has no parts to compare, and is not meant to be stationary
        drift, spread, _ = replicas.moments((1 / steps, sums), (-1 / steps - 1 / before, earlier))
        errors, least = _DRIFT_ERRORS * (1 + 16 / count) ** 2, _DRIFT_SIZE
        if accuracy:  # a false alarm then only costs steps
            errors, least = student_t_bound(RISK / len(mean), count - 1), accuracy / 2
        is_drifting = np.abs(drift) > np.maximum(errors * np.sqrt(spread / count), least)
        is_unmixed = _is_unmixed(variance, spread * before * steps / window**2, count)
        bias = _relaxation_bias(mean, variance, replicas)
    del earlier

    running_sums, running_states = np.stack(list(replicas.checkpoints.values()), axis=-1)
    chi = _jacobian(replicas, mean)
    if chi is not None:
        missed = _rare_event_bias(chi, variance, replicas)
        is_unmixed |= missed > (accuracy or _UNMIXED_SIZE)
        bias += missed
        noise = _effect_of((replicas.state_sums() - sums)[replicas.rows], chi, replicas)
        controlled = replicas.moments(
            (1 / window, sums), (-1 / window, noise[replicas.layout.nodes])
        )
        # With few replicas, the smaller of two variances is often just the luckier one.
        helps = controlled[1] * (1 + 8 / (count - 1)) < variance
        mean, variance, third_moment = np.where(helps, controlled, [mean, variance, third_moment])
        running_sums[helps] -= _effect_of(running_states - running_sums, chi, replicas)[helps]

    # A node that almost never flips shows no spread, so its error has a floor, of one flip. One
    # whose p is constant has no error.
    varies = model.is_free & ((model.network.in_degree > 0) | (replicas.alpha < 1))
    varies[replicas.clamps.nodes] = False
    flip_length = np.minimum(1 / replicas.alpha, window)
    error = np.maximum(np.sqrt(variance / count), flip_length / (window * count))
    t = student_t_bound(RISK / max(1, int(varies.sum())), count - 1)
    # A mean that rests on a few bursts is skewed. This is the Cornish-Fisher term for that.
    skew = (2 * t**2 + 1) / 6 * np.abs(third_moment) / (count * error) ** 2
    bias += _visible_bias(running_sums, list(replicas.checkpoints), noise_level=t * error / 3)
    error, margin, bias = varies * np.array([error, t * error + skew, bias])
    mean = replicas.clamps.applied_to(model.apply_clamps(mean.clip(0, 1)))
    return Averages(mean, error, margin, bias, drift, is_drifting, is_unmixed)


def _advance_in_parts(steps: int, replicas: Replicas) -> None:
    """Take these steps, with checkpoints an odd number apart, so that a period of 2 shows."""
    parts, last = min(_PARTS, math.ceil(steps / _SHORTEST_PART)), replicas.step + steps
    for parts_left in reversed(range(parts)):
        replicas.advance(last - parts_left * (steps // parts | 1) - replicas.step)
        replicas.add_checkpoint()


def _visible_bias(sums: np.ndarray, lengths: list[int], noise_level: np.ndarray) -> np.ndarray:
    """Estimate the bias from a transient or an oscillation that the replicas have in common.

    `sums` is [node, checkpoint], and has the mean over replicas of S(t) = Σ p over the first t
    steps, for each t in `lengths`. In a stationary window of W steps, S grows in a straight
    line. A transient bends it by as much as it adds to S(W), and an oscillation by as much as an
    incomplete period can add. So the bias is about

        max_t |S(t) - S(W) t / W| / W

    Noise alone bends S too, by a Brownian bridge, so only the excess over `noise_level` counts.
    """
    line = np.outer(sums[:, -1], np.divide(lengths, lengths[-1]))
    bend = np.abs(sums - line).max(axis=1) / lengths[-1]
    return _BIAS_FACTOR * np.maximum(bend - noise_level, 0)


def _relaxation_bias(mean: np.ndarray, variance: np.ndarray, replicas: Replicas) -> np.ndarray:
    """Estimate the most that each node's average can owe to its state before the burn-in.

    If a node of mean P relaxes in τ steps, its average over W steps has a variance of about
    P (1 - P) 2τ / (2τ + W) between replicas, which gives τ. After a burn-in of B steps, a start at
    the far end from P still adds up to max(P, 1 - P) exp(-B / τ) τ / W to that average.
    """
    window = replicas.window
    burn_in = max(0, replicas.step - window - max(replicas.case.clamp_schedule))
    within_replicas = np.maximum(mean * (1 - mean) - variance, 1 / (window * replicas.count))
    tau = np.maximum(window / 2 * variance / within_replicas, 1e-100)
    tau = np.maximum(tau, 1 / replicas.alpha - 1)  # A node that has not yet updated shows none.
    return np.maximum(mean, 1 - mean) * np.exp(-burn_in / tau) * tau / window


def _rare_event_bias(chi: "Jacobian", variance: np.ndarray, replicas: Replicas) -> np.ndarray:
    """Estimate the bias from flips that are too rare to have been sampled fairly.

    A quiet node's Σ p tells how often it should have flipped, even if it never did. A flip may
    start a long burst, so the missing flips s = Σ (p - n) would have added (χ + χ² + ...) s. The
    series passes through quiet nodes alone, as χ may be unstable among others that do mix.
    """
    expected, seen = replicas.checkpoints[replicas.window] * replicas.count
    samples = replicas.window * replicas.count
    unusual = np.minimum(seen, samples - seen)
    # For k bursts of L steps each, Σ n has the mean k L and the variance k L².
    burst_length = np.maximum(variance * samples * replicas.window / np.maximum(unusual, 1), 1)
    is_quiet = np.ones(len(chi.indptr) - 1, bool)  # complexes pass on what their members do
    is_quiet[: chi.nodes] = unusual < np.minimum(_FEW_EVENTS * burst_length, _RARE * samples)
    is_source = is_quiet[: chi.nodes] & (np.abs(expected - seen) > _NEGLIGIBLE_EVENTS)
    if not is_source.any():
        return np.zeros(chi.nodes)
    missing = np.zeros((chi.nodes, WIDTH))
    missing[:, 0] = (expected - seen) * is_source / replicas.alpha
    own_effect = missing[:, 0] * (1 - replicas.alpha)
    time = max(_FRACTION_OF_WORK * _work(replicas), _TIME_FOR_RARE_EVENTS)
    chi._replace(values=chi.values * is_quiet[chi.indices]).spread(
        missing,
        terms=1 + int(time / chi.term_time),
        negligible=_NEGLIGIBLE_EVENTS,
        limit=float(samples),
        threads=1,
    )
    return _BIAS_FACTOR * np.abs(own_effect + missing[:, 0]) / samples


def _is_unmixed(variance: np.ndarray, explained: np.ndarray, count: int) -> np.ndarray:
    """Return where the variance between replicas exceeds what their own fluctuations explain.

    If they mix, the ratio of the two follows Fisher's F, and √ν (√F - 1/√F) / 2 follows Student's t
    with ν = count - 1 degrees of freedom.
    """
    half = student_t_bound(_UNMIXED_RISK / len(variance), count - 1) / math.sqrt(count - 1)
    ratio = max(_UNMIXED_RATIO, (half + math.hypot(half, 1)) ** 2)
    return (variance > ratio * explained) & (variance - explained > _UNMIXED_SIZE**2)


class AccuracyGoal(NamedTuple):
    """The accuracy that `average_until` runs to, and the limits on its steps."""

    accuracy: float
    first_window: int
    last_step: int
    patience: int  # the step after which replicas that have not settled are given up on


def average_until(
    aim: AccuracyGoal, replicas: Replicas, on_forecast: Callable[[float], None] = lambda step: None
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
        found = average_over(steps, replicas, aim.accuracy)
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
