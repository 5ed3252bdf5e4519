"""The paper's predictions for chains of nodes with one input each.

They hold for Boolean states, couplings ±J, logistic noise and zero threshold.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, quote


def _slopes(signs: str, temperature: ArrayLike, coupling: float) -> list[np.ndarray]:
    if not signs or set(signs) - {"+", "-"}:
        raise InputError(f"signs must be a string of + and -, but found {quote(signs)}.")
    temperature = np.asarray(temperature, float)
    if not (temperature >= 0).all():
        raise InputError("the temperature must be 0 or more.")
    with np.errstate(divide="ignore", over="ignore"):
        slope = np.tanh(coupling / (2 * temperature)) / 2 if coupling else 0 * temperature
    return [slope if sign == "+" else -slope for sign in signs]


def chain_map(
    probability: ArrayLike, signs: str, temperature: ArrayLike, coupling: float
) -> np.ndarray:
    """Apply ρ±(p) = (1 ± p tanh(J/2T)) / 2 for each edge of a chain, from left to right.

    chain_map(p, "-+", T, J) is ρ+(ρ-(p)). Arrays broadcast.
    """
    result = np.asarray(probability, float)
    for slope in _slopes(signs, temperature, coupling):
        result = 0.5 + slope * result
    return result


def chain_fixed_point(temperature: ArrayLike, coupling: float, signs: str = "+") -> np.ndarray:
    """The probability that a long chain, repeating `signs`, leads to.

    "+" gives p* = 1 / (2 - tanh(J/2T)), and "-" gives p° = 1 / (2 + tanh(J/2T)).
    """
    slope = np.prod(_slopes(signs, temperature, coupling), axis=0)
    return chain_map(0.0, signs, temperature, coupling) / (1 - slope)
