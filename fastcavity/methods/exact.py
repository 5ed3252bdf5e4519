"""The full Markov chain over all 2^N states, in which node i is bit i."""

import numpy as np

from .. import _limits
from .._errors import InputError
from ..model.direct import DirectFields
from ..model.holds import Held
from ..model.model import Model
from ..model.problem import Problem
from .iteration import Update, doubts_about_convergence, doubts_about_damping, iterated
from .method import Estimate, Method, Solver

_NEGLIGIBLE = 1e-100  # a product of three larger numbers is never denormal


def _product_distribution(chances: np.ndarray) -> np.ndarray:
    """From [node, case] chances of independent nodes to [state, case] chances."""
    joint = np.ones((1, chances.shape[1]))
    for chance in chances:
        joint = np.concatenate([joint * (1 - chance), joint * chance])
    return np.where(joint < _NEGLIGIBLE, 0.0, joint)


class Exact(Update):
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
        self.chances = self.fields.activation(self.arguments, temperature)

    def hold(self, held: Held) -> None:
        self.held, chances = held, self.chances.copy()
        chances[held.nodes] = held.values[:, None]
        self.low, self.high = map(_product_distribution, np.array_split(chances, 2))

    def start(self, probability: np.ndarray) -> np.ndarray:
        return _product_distribution(probability[:, None])[:, 0]

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """The residual is the total variation distance, which no node's change can exceed."""
        updated[:] = ((self.high * state) @ self.low.T).ravel()
        updated[updated < _NEGLIGIBLE] = 0
        updated /= updated.sum()
        return float(np.abs(updated - state).sum() / 2)

    def probability(self, state: np.ndarray) -> np.ndarray:
        """A clamp's value, found by a sum, could lose a last bit."""
        summed = np.minimum((self.bits * state).sum(axis=1), 1)
        return self.held.applied_to(self.model.hold_clamps(summed))


def _prepare(problem: Problem, threads: int) -> Solver:
    return iterated(Exact(problem.model), problem)


def _estimate(problem: Problem) -> Estimate:
    nodes = problem.model.network.nodes
    if nodes > _limits.EXACT_NODES:
        raise InputError(
            f"the exact chain is limited to {_limits.EXACT_NODES} nodes, and this network has "
            f"{nodes:,}. Use `fastcavity simulate` for a reference.",
            "solver.method",
        )
    return Estimate(4.0**nodes, "transitions", 32 * 2.0 ** (1.5 * nodes))


METHOD = Method("exact", _estimate, _prepare, doubts_about_damping, doubts_about_convergence)
