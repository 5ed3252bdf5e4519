"""The pair correction: the cavity update to first order in the equal-time covariances.

Let P_i be the probability that node i is on, and C_jl the covariance of two nodes at one time. The
plain update F_i has the derivatives χ_ij = ∂F_i/∂P_j and H_ijl = ∂²F_i/∂P_j∂P_l. Then

    P_i(t+1)  = F_i + Σ_{j<l} C_jl(t) H_ijl,
    C_ik(t+1) = Σ_jl χ_ij χ_kl C_jl(t)    for i ≠ k,    and    C_ii = P_i (1 - P_i).

The module `curvature` gives H. The sums over C are made by `DenseCovariances` or
`SparseCovariances`, which have the same methods.

A complex is a product of nodes, and so a multilinear function of them, as F is. The same equations
therefore give the means and covariances of the complexes, in a layer before each update.

With asynchronous updates, (1 - α_i) P_i + α_i F_i takes the place of F_i. That is multilinear too,
with the node itself as one more input.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import largest_change, products_of_others, row_of_each
from ...model.network import complexes_of, members_of_inputs
from ...problem import Problem
from ..asynchronous import StepEdges
from ..method import CaseValues
from .curvature import Differentiate, InputLists, Probes
from .dense import DenseCovariances
from .memory import CorrectedUpdate, MemoryUpdate, reverses_of
from .sparse import SparseCovariances

_LEAST_VARIANCE = 1e-12  # avoids a division by zero at a node that is certainly on or off
_ROUNDING = 1e-9  # a probability that leaves [0, 1] by less is not reported as clipped


class _Layer(NamedTuple):
    """A multilinear map from inputs to outputs, with the covariances of its outputs."""

    differentiate: Differentiate
    probes: Probes
    covariances: DenseCovariances | SparseCovariances

    def step(self, inputs: np.ndarray, below: "_Layer") -> tuple[np.ndarray, float]:
        """Return the unclipped means of the outputs, and how much their covariances changed.

        `inputs` has the means of the inputs, and the layer `below` has their covariances.
        """
        value, expansion = self.probes.expand(self.differentiate, inputs)
        correction, change = self.covariances.advance(below.covariances.matrix, inputs, expansion)  # type: ignore[arg-type]
        return value + correction, change


class PairUpdate(CorrectedUpdate):
    """The update of `correction: pairs`. Its state is P, and the layers hold C.

    `is_dense` chooses how C is stored, and `probe_count` inputs of each node get an exact H.
    """

    def __init__(self, problem: Problem, threads: int, *, is_dense: bool, probe_count: int) -> None:
        model, self.settings = problem.model, problem.settings
        super().__init__(model, threads)
        self.step_edges = None if model.is_synchronous else StepEdges(model.network)
        self.network = network = (self.step_edges or model).network
        complexes = complexes_of(network)
        storage = DenseCovariances if is_dense else SparseCovariances
        # Covariances are needed only among the nodes and complexes that something depends on.
        regulators = np.union1d(np.flatnonzero(network.out_degree), complexes.members)
        inputs = np.flatnonzero(np.bincount(network.indices))

        edges = InputLists(network.indptr, network.indices.view(np.uint32))
        strength = np.abs(network.multiple, dtype=float)
        if self.step_edges:  # A node's own state is unlike its other inputs, and is never pooled.
            strength[self.step_edges.loops] = np.inf
        probes = Probes(edges, strength, probe_count + bool(self.step_edges), threads)
        covariances = storage(edges, inputs, regulators, threads)
        self.layers = [_Layer(self._differentiate_step, probes, covariances)]
        if len(complexes):  # in their layer, each node is a product of one factor
            indptr, members = members_of_inputs(network)
            edges = InputLists(indptr, members.astype(np.uint32))
            probes = Probes(edges, np.ones(len(members)), probe_count, threads)
            covariances = storage(edges, regulators, inputs, threads)
            self.layers.insert(0, _Layer(self._differentiate_products, probes, covariances))

    def _differentiate_step(self, at_edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do as `differentiate` does, for a step in which only some nodes may update."""
        if not self.step_edges:
            return self.differentiate(at_edges)
        value, chi = self.differentiate(at_edges[self.step_edges.is_original])
        value = (1 - self.alpha) * at_edges[self.step_edges.loops] + self.alpha * value
        return value, self.step_edges.slopes(chi, self.alpha)

    def _differentiate_products(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each complex's probability and its derivatives, given its members' ones."""
        indptr, is_spin = self.layers[0].probes.edges.indptr, self.model.is_spin
        factors = 2 * members - 1 if is_spin else members
        product = np.multiply.reduceat(factors, indptr[:-1])
        return (1 + product) / 2 if is_spin else product, products_of_others(factors, indptr)

    def start(self, probability: np.ndarray) -> np.ndarray:
        self.is_clipped = np.zeros(len(probability), bool)
        cutoff = self.settings.solver.covariance_cutoff
        for layer in self.layers:
            layer.covariances.start(None if cutoff == "auto" else cutoff)
            # One step adds only the fraction α of a covariance, which must survive the cutoff.
            layer.covariances.cutoff *= self.model.least_update_probability
        return super().start(probability)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """Take one step. The residual covers C too, since P can stand still while C spreads."""
        value, change = self.layers[-1].step(self._inputs(state), self.layers[0])
        self._clip(value, out=updated)
        return self.model.change_per_update(max(largest_change(state, updated), change))

    def _inputs(self, probability: np.ndarray) -> np.ndarray:
        """Return the means of the nodes and complexes. The first layer then has their C."""
        if len(self.layers) == 1:
            return probability
        value, _ = self.layers[0].step(probability, self.layers[1])
        return np.clip(value, 0, 1)

    def _clip(self, value: np.ndarray, out: np.ndarray) -> None:
        """Clip to [0, 1], and note the nodes at which that affects the answer.

        A fixed point is affected only by the last step, and a trajectory by every step.
        """
        self.is_clipped &= self.settings.output.trajectory or self.settings.solver.tolerance == 0
        self.is_clipped |= np.abs(value - 0.5) > 0.5 + _ROUNDING
        np.clip(value, 0, 1, out=out)

    def final_values(self, state: np.ndarray) -> CaseValues:
        """Return the covariance between the ends of each edge, and what was approximated."""
        network, last = self.network, self.layers[-1]
        is_complex = network.indices >= network.nodes
        # Some node with targets stands in for a complex, whose entry is then discarded.
        ends = np.where(is_complex, network.out_degree.argmax(), network.indices).astype(np.uint32)
        covariance = np.clip(last.covariances.between_ends(ends), -0.25, 0.25)
        is_loop = row_of_each(network.indptr) == network.indices
        covariance[is_loop] = (state * (1 - state))[network.indices[is_loop]]
        covariance[is_complex] = np.nan
        if self.step_edges:
            covariance = covariance[self.step_edges.is_original]
        cutoff = max(layer.covariances.cutoff for layer in self.layers)
        return super().final_values(state) | {
            "covariance": covariance,
            "covariance_cutoff": cutoff / self.model.least_update_probability,
            "clipped_nodes": np.count_nonzero(self.is_clipped),
            "pooled_nodes": np.count_nonzero(last.probes.has_pool),
        }


class MemoryAndPairUpdate(PairUpdate, MemoryUpdate):
    """The update of `correction: [memory, pairs]`, whose state is that of `MemoryUpdate`.

    The memory update already accounts for the part of C_jl that node i caused a step earlier, so
    the pair term that is added to it is

        Σ_{j<l} [C_jl(t) - L_ji L_li / C_ii(t-1)] H_ijl.

    L_ji is Cov(n_j(t), n_i(t-1)) to first order, that is χ C, if i feeds j, and zero otherwise.
    """

    def start(self, probability: np.ndarray) -> np.ndarray:
        self.lagged = np.zeros(self.network.edges + 1)  # L by edge, and a zero for no edge
        return super().start(probability)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        differentiate, probes, covariances = self.layers[-1]
        present, past, _ = self.unpack(state)
        following = self.unpack(updated).present
        inputs = self._inputs(present)
        self.step(inputs, state, updated)

        chi = self.mean_chi(inputs, state)
        if self.step_edges:
            chi = self.step_edges.slopes(chi, self.alpha)
        expansion = probes.expand(differentiate, inputs)[1]._replace(chi=chi)
        of_inputs = self.layers[0].covariances.matrix
        correction, change = covariances.advance(of_inputs, inputs, expansion)  # type: ignore[arg-type]
        explained = self.lagged[reverses_of(self.network)]
        explained /= np.repeat(np.sqrt(past * (1 - past) + _LEAST_VARIANCE), probes.degree)
        self.lagged[:-1] = covariances.lagged()
        value = following + correction - probes.quadratic_form(expansion, explained)
        self._clip(value, out=following)
        return self.model.change_per_update(max(largest_change(state, updated), change))
