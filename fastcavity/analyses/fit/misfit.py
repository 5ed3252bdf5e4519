"""How far a model is from measurements, and the gradient of that by its parameters.

The conditions are laid side by side as copies of the network, so one solve serves them all.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arrays import starts_of
from ...methods.iteration import iterate
from ...methods.method import Case
from ...methods.plain import cavity_update
from ...model.model import Model
from ...model.network import Complexes, Csr, complexes_of, reweighted
from ...problem import Problem
from ...read.network import Network
from ..gradients import Linearised, tightened

BYTES_PER_COPIED_EDGE = 200  # and as much for a node


@dataclass(frozen=True)
class Parameters:
    """The vector that is fitted: thresholds, then couplings J, as far as each is fitted."""

    model: Model
    has_thresholds: bool
    has_weights: bool

    def joined(self, by_node: np.ndarray, by_edge: np.ndarray) -> np.ndarray:
        parts = [(by_node, self.has_thresholds), (by_edge, self.has_weights)]
        return np.concatenate([part for part, is_fitted in parts if is_fitted])

    @property
    def couplings(self) -> np.ndarray:
        return self.model.coupling * self.model.network.weights

    @property
    def start(self) -> np.ndarray:
        return self.joined(self.model.threshold, self.couplings)

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All thresholds and all couplings."""
        network = self.model.network
        return (
            values[: network.nodes] if self.has_thresholds else self.model.threshold,
            values[-network.edges :] if self.has_weights else self.couplings,
        )


class Point(NamedTuple):
    squares: float  # Σ (P - measured)²
    gradient: np.ndarray
    linearised: Linearised


class Misfit:
    """`measured` is condition × node, and NaN where nothing was measured."""

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        conditions: list[str | None],
        measured: np.ndarray,
        threads: int,
    ) -> None:
        self.parameters, self.threads, self.copies = parameters, threads, len(conditions)
        self.is_measured, self.measured = ~np.isnan(measured.ravel()), measured.ravel()
        self.solver = tightened(problem).settings.solver
        each = [problem.with_final_clamps(condition) for condition in conditions]
        self.case = Case(problem.temperatures[0], np.concatenate([one.initial for one in each]))
        self.model = replace(
            problem.model,
            network=_side_by_side(problem.model.network, self.copies),
            clamp=np.concatenate([one.model.clamp for one in each]),
        )

    def _model_at(self, values: np.ndarray) -> Model:
        threshold, couplings = self.parameters.split(values)
        model = replace(self.model, threshold=np.tile(threshold, self.copies))
        if not self.parameters.has_weights:
            return model
        unit, multiple = np.ones(model.network.nodes), np.tile(couplings, self.copies)
        return replace(model, network=reweighted(model.network, unit, multiple), coupling=1.0)

    def _fixed_point(self, model: Model) -> np.ndarray | None:
        """Always from `initial`, so that the fit sees what a later solve of its model will."""
        update = cavity_update(model, self.threads)
        record = iterate(update, self.case, self.solver, lambda *progress: None)
        return record["probability"] if record["converged"] else None

    def predictions(self, values: np.ndarray) -> np.ndarray | None:
        probability = self._fixed_point(self._model_at(values))
        return None if probability is None else probability.reshape(self.copies, -1)

    def at(self, values: np.ndarray) -> Point | None:
        """None where there is no fixed point to differentiate."""
        from ...cavity.derivatives import Derivatives

        model = self._model_at(values)
        if (probability := self._fixed_point(model)) is None:
            return None
        derivatives = Derivatives(model, self.threads)
        derivatives.set_temperature(self.case.temperature)
        slopes = derivatives.at(probability, couplings=True)
        linearised = Linearised(model, probability, slopes, self.solver.max_iterations)
        residual = np.where(self.is_measured, probability - self.measured, 0)
        if (gradient := linearised.gradient(2 * residual)) is None:
            return None
        by_parameter = self.parameters.joined(*map(self.summed, gradient))
        return Point(float(np.square(residual).sum()), by_parameter, linearised)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Over the copies of each node, or of each edge."""
        return values.reshape(self.copies, -1).sum(axis=0)


def _side_by_side(network: Csr, copies: int) -> Network:
    nodes, complexes = network.nodes, complexes_of(network)
    copy, inputs = np.arange(copies)[:, None], network.indices.astype(np.int64)
    as_complex = inputs + (copies - 1) * nodes + copy * len(complexes)
    return Network(
        starts_of(np.tile(network.in_degree, copies)),
        np.where(inputs < nodes, inputs + copy * nodes, as_complex).astype(np.int32).ravel(),
        np.tile(network.multiple, copies),
        np.tile(network.unit, copies),
        None,
        Complexes(
            starts_of(np.tile(np.diff(complexes.indptr), copies)),
            (complexes.members + copy * nodes).astype(np.int32).ravel(),
        ),
    )
