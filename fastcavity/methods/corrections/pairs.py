"""The pair correction. With H the second derivatives of F, and C the covariances:

P_i(t+1)  = F_i + Σ_{j<l} C_jl(t) H_ijl
C_ik(t+1) = Σ_jl χ_ij χ_kl C_jl(t)    for i ≠ k,    C_ii = P_i (1 - P_i)
"""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import largest_change, products_of_others, row_of_each
from ...model.model import Model
from ...model.network import complexes_of, members_of_inputs
from ..method import CaseValues
from .curvature import Differentiate, Links, Probes
from .memory import CorrectedUpdate, MemoryUpdate, reverses_of

_LEAST_VARIANCE = 1e-12


class _Layer(NamedTuple):
    """A multilinear map, with the covariances of what it gives."""

    links: Links
    differentiate: Differentiate
    probes: Probes
    covariances: Any

    def step(self, probability: np.ndarray, before: Any) -> tuple[np.ndarray, float]:
        """The unclipped means of what it gives, and how much their covariances changed."""
        chances = probability.take(self.links.sources)
        value, chi = self.differentiate(chances)
        curvature = self.probes.at(self.differentiate, chances, chi)
        correction, change = self.covariances.follow(before, probability, chi, curvature)
        return value + correction, change


class PairUpdate(CorrectedUpdate):
    """Complexes are a layer before the update, in which each node stands for itself."""

    def __init__(
        self,
        model: Model,
        threads: int,
        *,
        is_dense: bool,
        probe_count: int,
        cutoff: float | None,
        is_transient: bool,
    ) -> None:
        """Clipping on the way to a fixed point leaves no trace in it, but spoils a time course."""
        from .dense import DenseCovariances
        from .sparse import SparseCovariances

        super().__init__(model, threads)
        self.cutoff, self.is_transient = cutoff, is_transient
        network, complexes = model.network, complexes_of(model.network)
        store = DenseCovariances if is_dense else SparseCovariances

        def layer(
            links: Links,
            differentiate: Differentiate,
            strength: np.ndarray,
            sources: Any,
            kept: Any,
        ) -> _Layer:
            probes = Probes(links.indptr, strength, probe_count, threads)
            return _Layer(links, differentiate, probes, store(links, sources, kept, threads))

        regulators = np.union1d(np.flatnonzero(network.out_degree), complexes.members)
        inputs = np.flatnonzero(np.bincount(network.indices))
        links = Links(network.indptr, network.indices.view(np.uint32))
        strength = np.abs(network.multiple, dtype=float)
        self.layers = [layer(links, self.differentiate, strength, inputs, regulators)]
        if len(complexes):
            indptr, members = members_of_inputs(network)
            links, strength = Links(indptr, members.astype(np.uint32)), np.ones(len(members))
            self.layers.insert(0, layer(links, self._multiply, strength, regulators, inputs))

    def _multiply(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        indptr, is_spin = self.layers[0].links.indptr, self.model.is_spin
        factors = 2 * chances - 1 if is_spin else chances
        product = np.multiply.reduceat(factors, indptr[:-1])
        return (1 + product) / 2 if is_spin else product, products_of_others(factors, indptr)

    def start(self, probability: np.ndarray) -> np.ndarray:
        self.is_clipped = np.zeros(len(probability), bool)
        for layer in self.layers:
            layer.covariances.start(self.cutoff)
        return super().start(probability)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """The residual covers C too, since P can stand still while C is still spreading."""
        value, change = self.layers[-1].step(*self._inputs(state))
        self._clip(value, updated)
        return max(largest_change(state, updated), change)

    def _inputs(self, probability: np.ndarray) -> tuple[np.ndarray, Any]:
        """The means and the covariances of the nodes and the complexes."""
        if len(self.layers) == 2:
            value, _ = self.layers[0].step(probability, self.layers[1].covariances)
            probability = np.clip(value, 0, 1)
        return probability, self.layers[0].covariances

    def _clip(self, value: np.ndarray, out: np.ndarray) -> None:
        self.is_clipped &= self.is_transient
        self.is_clipped |= np.abs(value - 0.5) > 0.5 + 1e-9
        np.clip(value, 0, 1, out=out)

    def final_values(self, state: np.ndarray) -> CaseValues:
        network, last = self.model.network, self.layers[-1]
        is_complex = network.indices >= network.nodes
        ends = np.where(is_complex, network.out_degree.argmax(), network.indices).astype(np.uint32)
        covariance = np.clip(last.covariances.between_ends(ends), -0.25, 0.25)
        is_loop = row_of_each(network.indptr) == network.indices
        covariance[is_loop] = (state * (1 - state))[network.indices[is_loop]]
        covariance[is_complex] = np.nan
        return super().final_values(state) | {
            "covariance": covariance,
            "covariance_cutoff": max(layer.covariances.cutoff for layer in self.layers),
            "clipped_nodes": np.count_nonzero(self.is_clipped),
            "pooled_nodes": last.probes.pooling_nodes,
        }


class MemoryAndPairUpdate(PairUpdate, MemoryUpdate):
    """Memory, and pairs for the part of C that a node's own past leaves unexplained."""

    def start(self, probability: np.ndarray) -> np.ndarray:
        self.lagged = np.zeros(self.model.network.edges + 1)  # by edge, and to first order
        return super().start(probability)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        links, _, probes, covariances = self.layers[-1]
        (present, past, _), (following, _, _) = self.parts(state), self.parts(updated)
        inputs, before = self._inputs(present)
        self.step(inputs, state, updated)

        chances, chi = inputs.take(links.sources), self.mean_response(inputs, state)
        curvature = probes.at(self.differentiate, chances, self.differentiate(chances)[1])
        correction, change = covariances.follow(before, inputs, chi, curvature)
        shift = self.lagged[reverses_of(self.model.network)]
        shift /= np.repeat(np.sqrt(past * (1 - past) + _LEAST_VARIANCE), probes.degree)
        self.lagged[:-1] = covariances.lagged()
        self._clip(following + correction - probes.along(curvature, chi, shift), following)
        return max(largest_change(state, updated), change)
