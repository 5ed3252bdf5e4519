"""What the iteration needs from a method."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..model.model import Model


class Method(ABC):
    """One synchronous update of a *state*: by default, the probability of each node."""

    threads = 1  # how many it can put to use

    def __init__(self, model: Model) -> None:
        self.model = model

    def set_temperature(self, temperature: float) -> None:
        self.temperature = temperature

    def start(self, probability: np.ndarray) -> np.ndarray:
        """A fresh state for independent nodes with these probabilities."""
        return probability.copy()

    @abstractmethod
    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """Write the next state into `updated`, a copy of an earlier one; return the residual."""

    def probability(self, state: np.ndarray) -> np.ndarray:
        return state.copy()

    def extras(self, state: np.ndarray) -> dict[str, Any]:
        """Further variables of the result, once the iteration has ended at `state`."""
        return {}


def largest_change(before: np.ndarray, after: np.ndarray) -> float:
    return float(np.abs(after - before).max(initial=0.0))
