"""Noise laws: the probability Φ(x) that a node turns on, given x = h - θ.

A built-in law is a cumulative distribution function of z = x / T. At T = 0 it becomes a step, with
Φ(0) = 1/2. From Python, the law may also be any function of x and T.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import InputError

NoiseFunction = Callable[[np.ndarray, float], np.ndarray]

_BLOCK = 2**13  # keeps NumPy's temporaries in the cache


# Each law is written so that its lower tail keeps its relative accuracy.
def _logistic(z: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-z))


def _gaussian(z: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    return ndtr(z)


def _laplace(z: np.ndarray) -> np.ndarray:
    tail = np.exp(-np.abs(z)) / 2
    return np.where(z < 0, tail, 1 - tail)


def _cauchy(z: np.ndarray) -> np.ndarray:
    return np.arctan2(1, -z) / np.pi


def _uniform(z: np.ndarray) -> np.ndarray:
    return np.clip((z + 1) / 2, 0, 1)


def _logistic_density(z: np.ndarray) -> np.ndarray:
    tail = np.exp(-np.abs(z))
    return tail / (1 + tail) ** 2


_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class _Law:
    """A built-in law at T = 1, with the bounds on its derivatives that error estimates need."""

    cdf: Callable[[np.ndarray], np.ndarray]
    density: Callable[[np.ndarray], np.ndarray]
    slope: float  # max |Φ'|
    curvature: float  # max |Φ''|
    third_derivative: float  # max |Φ'''|


_LAWS = {
    "logistic": _Law(_logistic, _logistic_density, 1 / 4, 1 / (6 * math.sqrt(3)), 1 / 8),
    "gaussian": _Law(
        _gaussian,
        lambda z: _NORMAL_PEAK * np.exp(-z * z / 2),
        _NORMAL_PEAK,
        _NORMAL_PEAK / math.sqrt(math.e),
        _NORMAL_PEAK,
    ),
    "laplace": _Law(_laplace, lambda z: np.exp(-np.abs(z)) / 2, 1 / 2, 1 / 2, math.inf),
    "cauchy": _Law(
        _cauchy,
        lambda z: 1 / (np.pi * (1 + z * z)),
        1 / math.pi,
        3 * math.sqrt(3) / (8 * math.pi),
        2 / math.pi,
    ),
    "uniform": _Law(
        _uniform, lambda z: (np.sign(1 - np.abs(z)) + 1) / 4, 1 / 2, math.inf, math.inf
    ),
}


@dataclass(frozen=True)
class Noise:
    """A noise law, which is the name of a built-in one or a user's function of x and T."""

    law: str | NoiseFunction

    @property
    def is_custom(self) -> bool:
        """Whether the law is a user's function, of which nothing is known but its values."""
        return callable(self.law)

    @property
    def has_series(self) -> bool:
        """Whether a short Fourier series gives the law: its transform and tails fall quickly."""
        return self.law in ("logistic", "gaussian")

    def __call__(
        self, x: np.ndarray, temperature: float, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Return Φ(x) for a one-dimensional array."""
        return _in_blocks(lambda part: self._evaluate(part, temperature), x, out)

    def density(
        self, x: np.ndarray, temperature: float, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Return Φ'(x) for a one-dimensional array, a built-in law and T > 0.

        Where Φ' jumps, the value is the mean of its two sides.
        """
        law = _LAWS[str(self.law)]
        with np.errstate(over="ignore", under="ignore"):
            return _in_blocks(lambda part: law.density(part / temperature) / temperature, x, out)

    def _evaluate(self, x: np.ndarray, temperature: float) -> np.ndarray:
        if callable(self.law):
            return _checked(self.law(x.copy(), temperature), x, temperature)
        if temperature == 0:
            return (np.sign(x) + 1) / 2
        with np.errstate(over="ignore", under="ignore"):
            return _LAWS[self.law].cdf(x / temperature)

    def log_probabilities(self, x: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
        """Return log(1 - Φ) and log Φ, for any shape. For a built-in law neither underflows."""
        with np.errstate(divide="ignore", over="ignore"):
            if callable(self.law) or temperature == 0:
                on = self(x.ravel(), temperature).reshape(x.shape)
                return np.log1p(-on), np.log(on)
            return _log_cdf(self.law, -x / temperature), _log_cdf(self.law, x / temperature)

    def error_bound(self, deviation: float, temperature: float) -> float:
        """Bound |E Φ(x + δ) - Φ(x)|, for any δ of mean zero and standard deviation σ = `deviation`.

        Taylor's theorem gives max|Φ''| σ²/2, and the mean value theorem gives max|Φ'| σ.
        """
        if deviation == 0:
            return 0.0
        if callable(self.law) or temperature == 0:
            return 1.0
        law = _LAWS[self.law]
        relative = min(deviation / temperature, 1e6)  # so that its square cannot overflow
        return min(1.0, law.slope * relative, law.curvature * relative**2 / 2)

    def density_error_bound(self, deviation: float, temperature: float) -> float:
        """Bound |E Φ'(x + δ) - Φ'(x)| as `error_bound` does, or else by the peak of Φ'."""
        if deviation == 0:
            return 0.0
        law = _LAWS[str(self.law)]
        relative = min(deviation / temperature, 1e6)
        bound = min(law.slope, law.curvature * relative, law.third_derivative * relative**2 / 2)
        return bound / temperature

    def allowed_deviation(self, bound: float, temperature: float) -> float:
        """Return the deviation whose `error_bound` is `bound`, or 0 if Φ may not be smooth."""
        if callable(self.law):
            return 0.0
        law = _LAWS[self.law]
        return temperature * max(bound / law.slope, math.sqrt(2 * bound / law.curvature))


def _in_blocks(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, out: np.ndarray | None
) -> np.ndarray:
    out = np.empty(len(x)) if out is None else out
    for start in range(0, len(x), _BLOCK):
        block = slice(start, min(start + _BLOCK, len(x)))
        out[block] = function(x[block])
    return out


def _log_cdf(law: str, z: np.ndarray) -> np.ndarray:
    if law == "gaussian":
        from scipy.special import log_ndtr

        return log_ndtr(z)
    if law in ("logistic", "laplace"):  # far out, their tails are exponential
        return np.log(_LAWS[law].cdf(np.maximum(z, -100))) + np.minimum(z + 100, 0)
    return np.log(_LAWS[law].cdf(z))


def _checked(values: np.ndarray, x: np.ndarray, temperature: float) -> np.ndarray:
    """Return the values of a user's function, or raise an error if they are not probabilities."""
    values = np.asarray(values)
    if values.shape != x.shape or values.dtype.kind not in "biuf":
        raise InputError(
            "the function must return one real number for each element of its first argument.",
            "model.noise",
        )
    outside = np.flatnonzero(~((values >= 0) & (values <= 1)))
    if len(outside):
        raise InputError(
            f"the function gave {values[outside[0]]} at x = {x[outside[0]]:g}, "
            f"T = {temperature:g}. Its values must lie in [0, 1].",
            "model.noise",
        )
    return values
