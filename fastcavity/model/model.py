"""The model: a network with its states, couplings, thresholds, clamps and noise.

At each step, node i feels the field h_i = Σ_j J_ij s_j, where J_ij is `coupling` times the weight
of the edge j -> i. A Boolean node (s = 0 or 1) then turns on with probability Φ(h_i - θ_i), and a
spin (s = ±1) with probability Φ(2(h_i - θ_i)). For both, "the probability" of a node means that of
s = 1. An input may also be a complex, whose state is the product of the states of its members.

With asynchronous updates, node i does this only with probability α_i, and otherwise stays as it is.

A clamped node ignores its inputs, and is active with a fixed probability. A condition, a schedule
or a knockout adds `Clamps` to the model's own.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _limits
from .._arrays import products_of_others
from .network import TIE, Csr, complexes_of, has_whole_multiples
from .noise import Noise

# The probability of each clamped node, by its position. In a schedule, NaN frees the node.
ClampsByNode = dict[int, float]

_LARGEST_SIMULATION_FACTOR = 100


class Clamps(NamedTuple):
    """The positions of some clamped nodes and their probabilities, which override the model's."""

    nodes: np.ndarray
    values: np.ndarray

    def applied_to(self, probability: np.ndarray) -> np.ndarray:
        """Return the probabilities with these clamps in place. The argument is not changed."""
        if len(self.nodes) == 0:
            return probability
        changed = np.array(probability)
        changed[self.nodes] = self.values
        return changed


NO_CLAMPS = Clamps(np.zeros(0, np.intp), np.zeros(0))


def expand_schedule(first: ClampsByNode, schedule: Mapping[int, ClampsByNode]) -> dict[int, Clamps]:
    """Return all the clamps in force from step 0, and from each step at which they change.

    `first` gives the clamps at the start, and `schedule` only the changes.
    """
    expanded = {}
    clamps = first
    for step in sorted({0, *schedule}):
        changed = clamps | schedule.get(step, {})
        clamps = {node: value for node, value in changed.items() if not np.isnan(value)}
        expanded[step] = Clamps(np.fromiter(clamps, np.intp), np.fromiter(clamps.values(), float))
    return expanded


@dataclass(frozen=True)
class Model:
    """The dynamics on a network, at any temperature.

    Attributes
    ----------
    network
        The edges and their weights.
    is_spin
        Whether the states are ±1, and not 0 and 1.
    coupling
        The factor that turns each weight into a coupling J_ij.
    threshold : ndarray, shape (nodes,)
        The threshold θ_i of each node.
    clamp : ndarray, shape (nodes,)
        The probability at which each node is clamped, or NaN if it is free.
    noise
        The noise, whose cumulative distribution function is Φ.
    resolution
        The step of the grid that weights are rounded to, or None to round only where needed.
    update_probability : float or ndarray, shape (nodes,)
        The probability α_i that a node updates at a step.
    """

    network: Csr
    is_spin: bool
    coupling: float
    threshold: np.ndarray
    clamp: np.ndarray
    noise: Noise
    resolution: float | None
    update_probability: float | np.ndarray = 1.0

    @cached_property
    def is_free(self) -> np.ndarray:
        """For each node, whether it is not clamped."""
        return np.isnan(self.clamp)

    @property
    def gain(self) -> float:
        """The distance that Φ's argument moves when an input of weight 1 turns on."""
        return abs(self.coupling) * (4 if self.is_spin else 1)

    @cached_property
    def least_update_probability(self) -> float:
        """The α of the slowest node."""
        return float(np.min(self.update_probability))

    @property
    def is_synchronous(self) -> bool:
        """Whether every node updates at every step."""
        return self.least_update_probability == 1

    @property
    def steps_per_update(self) -> int:
        """The mean number of steps between two updates of the slowest node, rounded up."""
        return math.ceil(min(1 / self.least_update_probability, _limits.STEPS))

    @property
    def simulation_factor(self) -> int:
        """The factor by which slow nodes lengthen a simulation whose length is not given."""
        return min(self.steps_per_update, _LARGEST_SIMULATION_FACTOR)

    def update_probabilities(self, clamps: Clamps = NO_CLAMPS) -> np.ndarray:
        """Return α for each node. It is 1 for a node that the model or `clamps` clamps."""
        alpha = np.where(self.is_free, self.update_probability, 1.0)
        alpha[clamps.nodes] = 1
        return np.maximum(alpha, 1 / _limits.MAGNITUDE)  # so that 1 / α does not overflow

    def change_per_update(self, change_per_step: float) -> float:
        """Scale a residual by the slowest node's α, so that a small α cannot fake convergence."""
        if self.is_synchronous:
            return change_per_step
        rounding = float(np.finfo(float).eps)  # A smaller change would have been lost.
        return min(max(change_per_step, rounding) / self.least_update_probability, 1.0)

    def with_clamps(self, clamps: ClampsByNode) -> "Model":
        """Return the model with these clamps added. A value of NaN frees its node."""
        if not clamps:
            return self
        clamp = np.array(self.clamp)
        clamp[list(clamps)] = list(clamps.values())
        return replace(self, clamp=clamp)

    def apply_clamps(self, probability: np.ndarray) -> np.ndarray:
        """Return the probabilities with those of clamped nodes replaced by their clamps."""
        if self.is_free.all():
            return probability
        return np.where(self.is_free, probability, self.clamp)

    def argument(
        self,
        nodes: np.ndarray,
        active: np.ndarray,
        total: np.ndarray,
        magnitude: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """Return Φ's argument for some nodes: h - θ for Booleans, and 2(h - θ) for spins.

        `active` is the sum of the multiples of a node's active inputs, and `total` that of all its
        inputs. Where those sums are not exact, `magnitude` is the sum of the sizes of their terms.
        An argument within rounding error of zero is made exactly zero, since at T = 0 its sign
        would otherwise decide the node's state.
        """
        unit = self.coupling * self.network.unit[nodes]
        threshold = self.threshold[nodes]
        field = unit * (2.0 * active - total if self.is_spin else active)
        x = field - threshold
        x[np.abs(x) <= TIE * (np.abs(threshold) + np.abs(unit) * magnitude)] = 0.0
        return 2 * x if self.is_spin else x

    def complex_probabilities(self, members: np.ndarray) -> np.ndarray:
        """Return the probability of each complex, from its members' along the first axis."""
        starts = complexes_of(self.network).indptr[:-1]
        if self.is_spin:
            return (1 + np.multiply.reduceat(2 * members - 1, starts)) / 2
        return np.multiply.reduceat(members, starts)

    def complex_slopes(self, probability: np.ndarray) -> np.ndarray:
        """Return ∂P(complex)/∂P(member), for each member of each complex."""
        complexes = complexes_of(self.network)
        members = probability[complexes.members]
        return products_of_others(2 * members - 1 if self.is_spin else members, complexes.indptr)

    def with_complexes(self, probability: np.ndarray) -> np.ndarray:
        """Append the probabilities of the complexes to those of the nodes, along the first axis."""
        members = complexes_of(self.network).members
        if len(members) == 0:
            return probability
        return np.concatenate([probability, self.complex_probabilities(probability[members])])


class DirectFields:
    """The fields on some nodes, as a sparse product of the weights with the inputs' activities.

    Mean field, the exact method and the simulation use this. They need no table over the values
    of the field, and so never round a weight.
    """

    def __init__(self, model: Model, nodes: np.ndarray) -> None:
        from scipy.sparse import csr_array

        network = model.network
        shape = (network.nodes, network.nodes + len(complexes_of(network)))
        multiple = network.multiple.astype(float)
        self.model = model
        self.nodes = nodes[:, None]
        self.multiple = csr_array((multiple, network.indices, network.indptr), shape=shape)[nodes]
        self.total = self.multiple.sum(axis=1)[:, None]
        self.size = abs(self.multiple)
        self.is_inexact = ~has_whole_multiples(network)[self.nodes]

    def arguments(self, inputs: np.ndarray, *, are_binary: bool = True) -> np.ndarray:
        """Return Φ's argument as an array of node × column, for `inputs` of input × column.

        The inputs are 0 or 1 if `are_binary`, and probabilities otherwise, for spins too.
        """
        magnitude: np.ndarray | float = 0.0
        if self.is_inexact.any() or not are_binary:
            sizes = self.size.sum(axis=1)[:, None] if self.model.is_spin else self.size @ inputs
            magnitude = sizes * self.is_inexact if are_binary else sizes
        return self.model.argument(self.nodes, self.multiple @ inputs, self.total, magnitude)

    def activation(self, arguments: np.ndarray, temperature: float) -> np.ndarray:
        """Return the probability that each node turns on: Φ of its argument, or its clamp."""
        chance = self.model.noise(arguments.ravel(), temperature).reshape(arguments.shape)
        clamp = self.model.clamp[self.nodes]
        return np.where(np.isnan(clamp), chance, clamp)
