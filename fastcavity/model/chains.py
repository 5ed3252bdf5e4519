"""The paper's predictions for chains of nodes with one input each.

They hold for Boolean states, couplings ±J, logistic noise and zero threshold.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, quote


def _slopes(signs: str, temperature: ArrayLike, coupling: float) -> list[np.ndarray]:
    """Return the slope ±tanh(J/2T) / 2 of the map ρ± for each edge of a chain."""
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
    """Propagate an activation probability along a chain of nodes with one input each.

    An edge of coupling ±J maps the probability p of its source to ρ±(p) = (1 ± p tanh(J/2T)) / 2.
    This holds for Boolean states, logistic noise and zero threshold.

    Parameters
    ----------
    probability : array_like
        The probability that the first node is active.
    signs : str
        A "+" or "-" for each edge, starting from the first node. "-+" gives ρ+(ρ-(p)).
    temperature : array_like
        The temperature T, which is 0 or more. It broadcasts against `probability`.
    coupling : float
        The strength J of every edge.

    Returns
    -------
    ndarray
        The probability that the last node is active.

    See Also
    --------
    chain_fixed_point : The limit of a long chain.

    Examples
    --------
    >>> import fastcavity as fc
    >>> fc.chain_map([0, 1], "-+", temperature=0.5, coupling=1).round(3)
    array([0.69 , 0.545])
    """
    result = np.asarray(probability, float)
    for slope in _slopes(signs, temperature, coupling):
        result = 0.5 + slope * result
    return result


def chain_fixed_point(temperature: ArrayLike, coupling: float, signs: str = "+") -> np.ndarray:
    """Return the activation probability at the end of a long chain with repeating signs.

    This is the fixed point of `chain_map`. The signs "+" give p* = 1 / (2 - tanh(J/2T)), and
    "-" give p° = 1 / (2 + tanh(J/2T)).

    Parameters
    ----------
    temperature : array_like
        The temperature T, which is 0 or more.
    coupling : float
        The strength J of every edge.
    signs : str, default "+"
        A "+" or "-" for each edge of the pattern that repeats.

    Returns
    -------
    ndarray
        The probability after a whole number of repeats, in the shape of `temperature`.

    Examples
    --------
    >>> import fastcavity as fc
    >>> fc.chain_fixed_point([0, 0.5, 100], coupling=1).round(3)
    array([1.   , 0.807, 0.501])
    """
    slope = np.prod(_slopes(signs, temperature, coupling), axis=0)
    return chain_map(0.0, signs, temperature, coupling) / (1 - slope)
