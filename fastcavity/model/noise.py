"""The noise, which gives the probability Φ(x) that a node turns on, where x = h - θ.

For a built-in distribution, Φ is its cumulative distribution function at z = x / T. At T = 0 that
becomes a step, with Φ(0) = 1/2. From Python, Φ may also be any function of x and T.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._errors import InputError

NoiseFunction = Callable[[np.ndarray, float], np.ndarray]

_BLOCK = 2**13  # keeps NumPy's temporaries in the cache


# Each function is written so that its lower tail keeps its relative accuracy.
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
class _Distribution:
    """A built-in distribution at T = 1, with bounds on the derivatives of Φ for error estimates."""

    cdf: Callable[[np.ndarray], np.ndarray]
    density: Callable[[np.ndarray], np.ndarray]
    slope: float  # max |Φ'|
    curvature: float  # max |Φ''|
    third_derivative: float  # max |Φ'''|


_DISTRIBUTIONS = {
    "logistic": _Distribution(_logistic, _logistic_density, 1 / 4, 1 / (6 * math.sqrt(3)), 1 / 8),
    "gaussian": _Distribution(
        _gaussian,
        lambda z: _NORMAL_PEAK * np.exp(-z * z / 2),
        _NORMAL_PEAK,
        _NORMAL_PEAK / math.sqrt(math.e),
        _NORMAL_PEAK,
    ),
    "laplace": _Distribution(_laplace, lambda z: np.exp(-np.abs(z)) / 2, 1 / 2, 1 / 2, math.inf),
    "cauchy": _Distribution(
        _cauchy,
        lambda z: 1 / (np.pi * (1 + z * z)),
        1 / math.pi,
        3 * math.sqrt(3) / (8 * math.pi),
        2 / math.pi,
    ),
    "uniform": _Distribution(
        _uniform, lambda z: (np.sign(1 - np.abs(z)) + 1) / 4, 1 / 2, math.inf, math.inf
    ),
}


@dataclass(frozen=True)
class Noise:
    """The noise, given as the name of a built-in distribution or as a function of x and T."""

    distribution: str | NoiseFunction

    @property
    def is_custom(self) -> bool:
        """Whether Φ is a user's function, of which nothing is known but its values."""
        return callable(self.distribution)

    @property
    def has_series(self) -> bool:
        """Whether a short Fourier series gives Φ, because its tails and transform fall quickly."""
        return self.distribution in ("logistic", "gaussian")

    def __call__(
        self, x: np.ndarray, temperature: float, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Return Φ(x) for a one-dimensional array."""
        return _in_blocks(lambda part: self._evaluate(part, temperature), x, out)

    def density(
        self, x: np.ndarray, temperature: float, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Return Φ'(x) for a one-dimensional array, a built-in distribution and T > 0.

        Where Φ' jumps, the value is the mean of its two sides.
        """
        density = _DISTRIBUTIONS[str(self.distribution)].density
        with np.errstate(over="ignore", under="ignore"):
            return _in_blocks(lambda part: density(part / temperature) / temperature, x, out)

    def _evaluate(self, x: np.ndarray, temperature: float) -> np.ndarray:
        if callable(self.distribution):
            return _checked(self.distribution(x.copy(), temperature), x, temperature)
        if temperature == 0:
            return (np.sign(x) + 1) / 2
        with np.errstate(over="ignore", under="ignore"):
            return _DISTRIBUTIONS[self.distribution].cdf(x / temperature)

    def log_probabilities(self, x: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
        """Return log(1 - Φ) and log Φ, for any shape. For a built-in Φ neither underflows."""
        with np.errstate(divide="ignore", over="ignore"):
            if callable(self.distribution) or temperature == 0:
                on = self(x.ravel(), temperature).reshape(x.shape)
                return np.log1p(-on), np.log(on)
            z = x / temperature
            return _log_cdf(self.distribution, -z), _log_cdf(self.distribution, z)

    def error_bound(self, deviation: float, temperature: float) -> float:
        """Bound |E Φ(x + δ) - Φ(x)|, for any δ of mean zero and standard deviation σ = `deviation`.

        Taylor's theorem gives max|Φ''| σ²/2, and the mean value theorem gives max|Φ'| σ.
        """
        if deviation == 0:
            return 0.0
        if self.is_custom or temperature == 0:
            return 1.0
        phi = _DISTRIBUTIONS[str(self.distribution)]
        relative = min(deviation / temperature, 1e6)  # so that its square cannot overflow
        return min(1.0, phi.slope * relative, phi.curvature * relative**2 / 2)

    def density_error_bound(self, deviation: float, temperature: float) -> float:
        """Bound |E Φ'(x + δ) - Φ'(x)| as `error_bound` does, or else by the peak of Φ'."""
        if deviation == 0:
            return 0.0
        phi = _DISTRIBUTIONS[str(self.distribution)]
        relative = min(deviation / temperature, 1e6)
        bound = min(phi.slope, phi.curvature * relative, phi.third_derivative * relative**2 / 2)
        return bound / temperature

    def allowed_deviation(self, bound: float, temperature: float) -> float:
        """Return the deviation whose `error_bound` is `bound`, or 0 if Φ may not be smooth."""
        if self.is_custom:
            return 0.0
        phi = _DISTRIBUTIONS[str(self.distribution)]
        return temperature * max(bound / phi.slope, math.sqrt(2 * bound / phi.curvature))


def _in_blocks(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, out: np.ndarray | None
) -> np.ndarray:
    out = np.empty(len(x)) if out is None else out
    for start in range(0, len(x), _BLOCK):
        block = slice(start, min(start + _BLOCK, len(x)))
        out[block] = function(x[block])
    return out


def _log_cdf(name: str, z: np.ndarray) -> np.ndarray:
    if name == "gaussian":
        from scipy.special import log_ndtr

        return log_ndtr(z)
    if name in ("logistic", "laplace"):  # far out, their tails are exponential
        return np.log(_DISTRIBUTIONS[name].cdf(np.maximum(z, -100))) + np.minimum(z + 100, 0)
    return np.log(_DISTRIBUTIONS[name].cdf(z))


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
