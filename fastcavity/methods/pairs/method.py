"""`correction: pairs`. With H the second derivatives of F, and C the covariances:

P_i(t+1)  = F_i + Σ_{j<l} C_jl(t) H_ijl
C_ik(t+1) = Σ_jl χ_ij χ_kl C_jl(t)    for i ≠ k,    C_ii = P_i (1 - P_i)
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._errors import counted
from ...model.model import Model
from ...model.problem import Problem
from ...network.csr import complexes_of
from ...network.segments import row_of_each
from ...results.variables import EACH_T, T_EDGE, Variable
from ..correction import CORRECTION_VARIABLES, Corrected, corrected, doubts_about_correction
from ..iteration import doubts_about_damping
from ..method import Doubt, Method, Outcome, Record, Solver, largest_change
from .curvature import Links, Probes, Respond
from .size import estimate, is_dense, probe_count

_LEAST_FACTOR = 1e-30  # so that it can be divided out


class _Layer(NamedTuple):
    """A multilinear map, with the covariances of what it gives."""

    links: Links
    respond: Respond
    probes: Probes
    covariances: Any


class PairCorrected(Corrected):
    """Complexes are a layer before the update, in which each node stands for itself."""

    def __init__(self, model: Model, threads: int, cutoff: float | None, is_course: bool) -> None:
        """Clipping on the way to a fixed point leaves no trace in it, but spoils a time course."""
        from .dense import DenseCovariances
        from .sparse import SparseCovariances

        super().__init__(model, threads)
        self.cutoff, self.is_course = cutoff, is_course
        network, complexes = model.network, complexes_of(model.network)
        store, count = (
            DenseCovariances if is_dense(network) else SparseCovariances,
            probe_count(network),
        )

        def layer(
            links: Links, respond: Respond, strength: np.ndarray, *ends: np.ndarray
        ) -> _Layer:
            probes = Probes(links.indptr, strength, count, threads)
            return _Layer(links, respond, probes, store(links, ends[0], ends[1], threads))

        regulators = np.union1d(np.flatnonzero(network.out_degree), complexes.members)
        inputs = np.flatnonzero(np.bincount(network.indices))
        links = Links(network.indptr, network.indices.view(np.uint32))
        strength = np.abs(network.multiple, dtype=float)
        self.layers = [layer(links, self.respond, strength, inputs, regulators)]
        if len(complexes):
            nodes = np.arange(network.nodes)
            links = Links(
                np.concatenate([nodes, network.nodes + complexes.indptr]),
                np.concatenate([nodes, complexes.members]).astype(np.uint32),
            )
            strength = np.ones(len(links.sources))
            self.layers.insert(0, layer(links, self._multiply, strength, regulators, inputs))

    def _multiply(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        indptr, is_spin = self.layers[0].links.indptr, self.model.is_spin
        factors = 2 * chances - 1 if is_spin else chances
        product = np.multiply.reduceat(factors, indptr[:-1])
        factors = np.where(np.abs(factors) < _LEAST_FACTOR, _LEAST_FACTOR, factors)
        others = np.repeat(np.multiply.reduceat(factors, indptr[:-1]), np.diff(indptr)) / factors
        return (1 + product) / 2 if is_spin else product, others

    def start(self, probability: np.ndarray) -> np.ndarray:
        self.is_clipped = np.zeros(len(probability), bool)
        for layer in self.layers:
            layer.covariances.start(self.cutoff)
        return probability.copy()

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """The residual covers C too, since P can stand still while C is still spreading."""
        probability, before = state, self.layers[-1].covariances
        for links, respond, probes, covariances in self.layers:
            chances = probability.take(links.sources)
            value, response = respond(chances)
            curvature, variance = (
                probes.at(respond, chances, response),
                probability * (1 - probability),
            )
            correction, change = covariances.follow(before, variance, response, curvature)
            value += correction
            probability, before = np.clip(value, 0, 1), covariances
        self.is_clipped &= self.is_course
        self.is_clipped |= np.abs(value - probability) > 1e-9
        updated[:] = probability
        return max(largest_change(state, updated), change)

    def extras(self, state: np.ndarray) -> Record:
        network, last = self.model.network, self.layers[-1]
        is_complex = network.indices >= network.nodes
        ends = np.where(is_complex, network.out_degree.argmax(), network.indices).astype(np.uint32)
        covariance = np.clip(last.covariances.between_ends(ends), -0.25, 0.25)
        is_loop = row_of_each(network.indptr) == network.indices
        covariance[is_loop] = (state * (1 - state))[network.indices[is_loop]]
        covariance[is_complex] = np.nan
        return super().extras(state) | {
            "covariance": covariance,
            "covariance_cutoff": max(layer.covariances.cutoff for layer in self.layers),
            "clipped_nodes": np.count_nonzero(self.is_clipped),
            "pooled_nodes": last.probes.pooling_nodes,
        }


def _prepare(problem: Problem, threads: int) -> Solver:
    solver = problem.settings.solver
    cutoff = None if solver.covariance_cutoff == "auto" else solver.covariance_cutoff
    is_course = problem.settings.output.trajectory or solver.tolerance == 0
    return corrected(PairCorrected(problem.model, threads, cutoff, is_course), problem, threads)


def _doubts(problem: Problem, outcome: Outcome) -> Iterator[Doubt]:
    yield from doubts_about_correction(problem, outcome)
    clipped = outcome["clipped_nodes"]
    yield Doubt(
        clipped > 0,
        f"the pair correction took up to {counted(clipped.max(), 'node')} outside [0, 1], and was "
        "clipped. Correlations there are too strong for a first-order correction.",
    )


METHOD = Method(
    "cavity",
    estimate,
    _prepare,
    doubts_about_damping,
    _doubts,
    correction="pairs",
    keys=("model.resolution", "solver.covariance_cutoff"),
    variables=(
        *CORRECTION_VARIABLES,
        Variable("covariance", T_EDGE, float, "between each edge's ends"),
        Variable("covariance_cutoff", EACH_T, float, "the least kept", "covariance cutoff"),
        Variable("clipped_nodes", EACH_T, int, "nodes that the correction took outside [0, 1]"),
        Variable("pooled_nodes", EACH_T, int, "nodes whose weak inputs are pooled", "pooled nodes"),
    ),
)
