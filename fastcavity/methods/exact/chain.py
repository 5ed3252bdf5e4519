"""The full Markov chain over all 2^N states, in which node i is bit i."""

from typing import NamedTuple

import numpy as np

from ...model.clamps import Clamps
from ...model.model import DirectFields, Model
from ..iteration import Update
from ..method import CaseValues

_NEGLIGIBLE = 1e-100  # a product of three larger numbers is never denormal


def _joint(off: np.ndarray, on: np.ndarray, both: np.ufunc) -> np.ndarray:
    """From [node, case] values for independent nodes to [state, case] values."""
    joint = np.full((1, on.shape[1]), both.identity, on.dtype)
    for if_off, if_on in zip(off, on, strict=True):
        joint = np.concatenate([both(joint, if_off), both(joint, if_on)])
    return joint


def _product_distribution(chances: np.ndarray) -> np.ndarray:
    joint = _joint(1 - chances, chances, np.multiply)
    return np.where(joint < _NEGLIGIBLE, 0.0, joint)


class LogTransitions(NamedTuple):
    """The logarithm of each step's chance, which neither underflows nor rounds to certainty."""

    low: np.ndarray  # [present state, next state of the first half of the nodes]
    high: np.ndarray  # and of the others

    def rows(self, states: np.ndarray) -> np.ndarray:
        return (self.high[states, :, None] + self.low[states, None, :]).reshape(len(states), -1)

    def successors(self, states: np.ndarray) -> np.ndarray:
        low, high = (np.isfinite(half[states]).astype(np.float32) for half in self)
        return np.flatnonzero(np.dot(high.T, low) > 0)


class Chain(Update):
    """Nodes update independently given the present state, so the 2^N × 2^N transition matrix is
    the product of a factor for each half of the nodes, and one step is one matrix product.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        nodes = np.arange(model.network.nodes)
        self.bits = ((np.arange(2 ** len(nodes)) >> nodes[:, None]) & 1).astype(float)
        self.fields = DirectFields(model, nodes)
        self.arguments = self.fields.arguments(model.with_complexes(self.bits))

    def set_temperature(self, temperature: float) -> None:
        self.temperature = temperature
        self.chances = self.fields.activation(self.arguments, temperature)

    def set_clamps(self, clamps: Clamps) -> None:
        self.clamps, self.next_chances = clamps, self.chances.copy()
        self.next_chances[clamps.nodes] = clamps.values[:, None]
        self.low, self.high = map(_product_distribution, np.array_split(self.next_chances, 2))

    def start(self, probability: np.ndarray) -> np.ndarray:
        return _product_distribution(probability[:, None])[:, 0]

    def following(self, state: np.ndarray) -> np.ndarray:
        updated = ((self.high * state) @ self.low.T).ravel()
        updated[updated < _NEGLIGIBLE] = 0
        return updated / updated.sum()

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """The residual is the total variation distance, which no node's change can exceed."""
        updated[:] = self.following(state)
        return float(np.abs(updated - state).sum() / 2)

    def expected(self, values: np.ndarray) -> np.ndarray:
        """From each state, the mean of `values` over the next one."""
        return np.einsum("hs,hs->s", values.reshape(len(self.high), -1) @ self.low, self.high)

    def probability(self, state: np.ndarray) -> np.ndarray:
        """A clamp's value, found by a sum, could lose a last bit."""
        summed = np.minimum((self.bits * state).sum(axis=1), 1)
        return self.clamps.applied_to(self.model.apply_clamps(summed))

    def final_values(self, state: np.ndarray) -> CaseValues:
        self.last_state = state.copy()
        return {}

    def log_transitions(self) -> LogTransitions:
        clamp = self.clamps.applied_to(self.model.clamp)[:, None]
        off, on = self.model.noise.log_probabilities(self.arguments, self.temperature)
        with np.errstate(divide="ignore"):
            off = np.where(np.isnan(clamp), off, np.log1p(-clamp))
            on = np.where(np.isnan(clamp), on, np.log(clamp))
        halves = zip(np.array_split(off, 2), np.array_split(on, 2), strict=True)
        return LogTransitions(*(_joint(*half, np.add).T.copy() for half in halves))
