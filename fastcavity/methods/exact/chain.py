"""The full Markov chain over all 2^N states of a network. Node i is bit i of a state's number.

Given the present state s, the nodes update independently, and node i is next on with probability
α_i Φ_i(s) + (1 - α_i) s_i. The transition probability is therefore a product of one factor for the
low bits of the next state and one for its high bits, and the law π over the states evolves as

    π'(h, l) = Σ_s high[h, s] π(s) low[l, s].

That is one matrix product, and the 2^N × 2^N transition matrix is never stored.
"""

from typing import NamedTuple

import numpy as np

from ...model.clamps import Clamps
from ...model.model import DirectFields, Model
from ..iteration import Update
from ..method import CaseValues

_NEGLIGIBLE = 1e-100  # a product of three larger numbers is never denormal


def _joint(off: np.ndarray, on: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Combine independent nodes' values, [node, case], into those of states, [state, case].

    `combine` is multiplication for probabilities, and addition for their logarithms.
    """
    joint = np.full((1, on.shape[1]), combine.identity, on.dtype)
    for if_off, if_on in zip(off, on, strict=True):
        joint = np.concatenate([combine(joint, if_off), combine(joint, if_on)])
    return joint


def _product_distribution(on: np.ndarray) -> np.ndarray:
    """Return the law of independent nodes, [state, case], from `on`, which is [node, case]."""
    joint = _joint(1 - on, on, np.multiply)
    return np.where(joint < _NEGLIGIBLE, 0.0, joint)


class LogTransitions(NamedTuple):
    """The logarithms of the transition probabilities, which tell the rare from the impossible."""

    low: np.ndarray  # [present state, next state of the first half of the nodes]
    high: np.ndarray  # and of the others

    def rows(self, states: np.ndarray) -> np.ndarray:
        """Return the logarithms of these rows of the transition matrix."""
        return (self.high[states, :, None] + self.low[states, None, :]).reshape(len(states), -1)

    def successors(self, states: np.ndarray) -> np.ndarray:
        """Return every state that can follow one of these, however unlikely it is."""
        low, high = (np.isfinite(half[states]).astype(np.float32) for half in self)
        return np.flatnonzero(np.dot(high.T, low) > 0)


class Chain(Update):
    """The exact update. Its state is the law π, an array of 2^N probabilities."""

    def __init__(self, model: Model) -> None:
        self.model = model
        nodes = np.arange(model.network.nodes)
        self.bits = ((np.arange(2 ** len(nodes)) >> nodes[:, None]) & 1).astype(float)
        self.fields = DirectFields(model, nodes)
        self.arguments = self.fields.arguments(model.with_complexes(self.bits))

    def set_temperature(self, temperature: float) -> None:
        self.temperature = temperature
        self.activation = self.fields.activation(self.arguments, temperature)

    def set_clamps(self, clamps: Clamps) -> None:
        self.clamps = clamps
        self.alpha = self.model.update_probabilities(clamps)[:, None]
        self.next_on = self.alpha * self.activation + (1 - self.alpha) * self.bits
        self.next_on[clamps.nodes] = clamps.values[:, None]
        self.low, self.high = map(_product_distribution, np.array_split(self.next_on, 2))

    def start(self, probability: np.ndarray) -> np.ndarray:
        return _product_distribution(probability[:, None])[:, 0]

    def following(self, state: np.ndarray) -> np.ndarray:
        """Return the law one step after `state`."""
        updated = ((self.high * state) @ self.low.T).ravel()
        updated[updated < _NEGLIGIBLE] = 0
        return updated / updated.sum()

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """Take one step. The residual is the total variation, which bounds any node's change."""
        updated[:] = self.following(state)
        return self.model.change_per_update(float(np.abs(updated - state).sum() / 2))

    def expected(self, values: np.ndarray) -> np.ndarray:
        """Return, for each present state, the mean of `values` over the next state."""
        return np.einsum("hs,hs->s", values.reshape(len(self.high), -1) @ self.low, self.high)

    def probability(self, state: np.ndarray) -> np.ndarray:
        """Return each node's probability. Clamps are put back, since a sum could round them."""
        summed = np.minimum((self.bits * state).sum(axis=1), 1)
        return self.clamps.applied_to(self.model.apply_clamps(summed))

    def final_values(self, state: np.ndarray) -> CaseValues:
        """Save the last law as `last_state`, from which the long run starts."""
        self.last_state = state.copy()
        return {}

    def log_transitions(self) -> LogTransitions:
        """Return the logarithms of the two factors, at the present temperature and clamps."""
        clamp = self.clamps.applied_to(self.model.clamp)[:, None]
        off, on = self.model.noise.log_probabilities(self.arguments, self.temperature)
        with np.errstate(divide="ignore"):
            off = np.where(np.isnan(clamp), off, np.log1p(-clamp))
            on = np.where(np.isnan(clamp), on, np.log(clamp))
            off = np.logaddexp(np.log(self.alpha) + off, np.log((1 - self.alpha) * (1 - self.bits)))
            on = np.logaddexp(np.log(self.alpha) + on, np.log((1 - self.alpha) * self.bits))
        halves = zip(np.array_split(off, 2), np.array_split(on, 2), strict=True)
        return LogTransitions(*(_joint(*half, np.add).T.copy() for half in halves))
