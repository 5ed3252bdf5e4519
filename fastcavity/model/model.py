"""The model: a network with its states, couplings, thresholds, clamps and noise.

Fields summed directly from the true couplings, for methods that need no table.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import products_of_others
from .clamps import ClampsByNode
from .network import Csr, complexes_of, has_whole_multiples
from .noise import Noise
from .units import TIE


@dataclass(frozen=True)
class Model:
    network: Csr
    is_spin: bool
    coupling: float
    threshold: np.ndarray
    clamp: np.ndarray  # NaN for a free node
    noise: Noise
    resolution: float | None  # None is auto

    @cached_property
    def is_free(self) -> np.ndarray:
        return np.isnan(self.clamp)

    @property
    def gain(self) -> float:
        """How far Φ's argument moves when an input of weight 1 turns on."""
        return abs(self.coupling) * (4 if self.is_spin else 1)

    def with_clamps(self, clamps: ClampsByNode) -> "Model":
        if not clamps:
            return self
        clamp = np.array(self.clamp)
        clamp[list(clamps)] = list(clamps.values())
        return replace(self, clamp=clamp)

    def apply_clamps(self, probability: np.ndarray) -> np.ndarray:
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
        """Φ's argument: h - θ for Booleans and 2(h - θ) for spins, exactly zero at a tie.

        `active` sums the multiples of a node's active inputs, and `total` those of all its
        inputs. Where such sums are not exact, `magnitude` sums the sizes of their terms.
        """
        unit, threshold = self.coupling * self.network.unit[nodes], self.threshold[nodes]
        field = unit * (2.0 * active - total if self.is_spin else active)
        x = field - threshold
        x[np.abs(x) <= TIE * (np.abs(threshold) + np.abs(unit) * magnitude)] = 0.0
        return 2 * x if self.is_spin else x

    def complex_probabilities(self, members: np.ndarray) -> np.ndarray:
        """The chance that each complex is on, from those of its members along the first axis."""
        starts = complexes_of(self.network).indptr[:-1]
        if self.is_spin:
            return (1 + np.multiply.reduceat(2 * members - 1, starts)) / 2
        return np.multiply.reduceat(members, starts)

    def complex_slopes(self, probability: np.ndarray) -> np.ndarray:
        """∂P(complex)/∂P(member), for each member of each complex."""
        complexes = complexes_of(self.network)
        members = probability[complexes.members]
        return products_of_others(2 * members - 1 if self.is_spin else members, complexes.indptr)

    def with_complexes(self, probability: np.ndarray) -> np.ndarray:
        """Append the complexes to node probabilities, along the first axis."""
        members = complexes_of(self.network).members
        if len(members) == 0:
            return probability
        return np.concatenate([probability, self.complex_probabilities(probability[members])])


class DirectFields:
    def __init__(self, model: Model, nodes: np.ndarray) -> None:
        from scipy.sparse import csr_array

        network = model.network
        shape = (network.nodes, network.nodes + len(complexes_of(network)))
        multiple = network.multiple.astype(float)
        self.model, self.nodes = model, nodes[:, None]
        self.multiple = csr_array((multiple, network.indices, network.indptr), shape=shape)[nodes]
        self.total = self.multiple.sum(axis=1)[:, None]
        self.size = abs(self.multiple)
        self.is_inexact = ~has_whole_multiples(network)[self.nodes]

    def arguments(self, inputs: np.ndarray, *, are_binary: bool = True) -> np.ndarray:
        """Φ's argument for each node (rows), given the activity of all inputs in each column."""
        magnitude: np.ndarray | float = 0.0
        if self.is_inexact.any() or not are_binary:
            sizes = self.size.sum(axis=1)[:, None] if self.model.is_spin else self.size @ inputs
            magnitude = sizes * self.is_inexact if are_binary else sizes
        return self.model.argument(self.nodes, self.multiple @ inputs, self.total, magnitude)

    def activation(self, arguments: np.ndarray, temperature: float) -> np.ndarray:
        chance = self.model.noise(arguments.ravel(), temperature).reshape(arguments.shape)
        clamp = self.model.clamp[self.nodes]
        return np.where(np.isnan(clamp), chance, clamp)
