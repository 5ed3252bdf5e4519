"""The model: a network with its states, couplings, thresholds, clamps and noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..config.settings import ModelSettings
from ..io.network import Network
from ..network.csr import complexes_of
from ..network.segments import products_of_others
from ..network.units import TIE
from .holds import Clamps
from .node_values import NodeValues
from .noise import Noise
from .source_signs import signed


@dataclass(frozen=True)
class Model:
    network: Network
    is_spin: bool
    coupling: float
    threshold: np.ndarray
    clamp: np.ndarray  # NaN for a free node
    noise: Noise
    resolution: float | None  # None is auto

    @classmethod
    def build(cls, network: Network, settings: ModelSettings, values: NodeValues) -> "Model":
        auto = 1 / math.sqrt(network.edges / network.nodes)
        return cls(
            signed(network, settings.source_sign, values),
            settings.states == "spin",
            auto if settings.coupling == "auto" else settings.coupling,
            values.resolve(settings.threshold, "model.threshold"),
            values.resolve(settings.clamp, "model.clamp"),
            Noise(settings.noise),
            None if settings.resolution == "auto" else settings.resolution,
        )

    @cached_property
    def is_free(self) -> np.ndarray:
        return np.isnan(self.clamp)

    @property
    def gain(self) -> float:
        """How far Φ's argument moves when an input of weight 1 turns on."""
        return abs(self.coupling) * (4 if self.is_spin else 1)

    def with_clamps(self, clamps: Clamps) -> "Model":
        if not clamps:
            return self
        clamp = np.array(self.clamp)
        clamp[list(clamps)] = list(clamps.values())
        return replace(self, clamp=clamp)

    def hold_clamps(self, probability: np.ndarray) -> np.ndarray:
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
