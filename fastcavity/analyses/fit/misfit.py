"""The squared error of a model against measurements, and its gradient by the parameters.

The error is Σ (P_ci - measured_ci)² over the nodes i that were measured under each condition c,
where P_c is the fixed point of the cavity update with the clamps of c. The conditions are laid side
by side, as disconnected copies of the network. One iteration then finds all the fixed points, and
one adjoint solve (see `sensitivity.py`) gives the gradient, which is summed over the copies.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import starts_of
from ...config.settings import FitSettings
from ...methods.asynchronous import iterate_independent
from ...methods.method import Case
from ...methods.plain import cavity_update
from ...model.model import Model
from ...model.network import Complexes, Csr, complexes_of, reweighted
from ...problem import Problem
from ...read.constructors import Network
from ..sensitivity import Linearisation, with_tight_tolerance

BYTES_PER_COPIED_EDGE = 200  # and as much for a node


class Parameters:
    """The layout of the fitted vector: the thresholds θ_i, the couplings J_ij, or both in turn.

    `couplings` and `given` are the config's values of J and of the whole vector. The objective
    adds the penalty `stiffness` × Σ (values - given)² to the squared error.
    """

    def __init__(self, problem: Problem, settings: FitSettings) -> None:
        self.problem, self.temperature = problem, problem.temperatures[0]
        self.stiffness = settings.penalty / self.temperature**2
        self.model, kinds = problem.model, settings.parameters
        self.has_thresholds, self.has_weights = "threshold" in kinds, "weight" in kinds
        self.has_signs = "sign" in kinds
        self.couplings = self.model.coupling * self.model.network.weights
        self.given = self.join(self.model.threshold, self.couplings)

    def penalty(self, values: np.ndarray) -> float:
        """Return the objective's penalty for moving this far from the config's values."""
        return self.stiffness * float(np.square(values - self.given).sum())

    def join(self, by_node: np.ndarray, by_edge: np.ndarray) -> np.ndarray:
        """Return a value for each parameter, given one for each node and one for each edge."""
        parts = [(by_node, self.has_thresholds), (by_edge, self.has_weights)]
        return np.concatenate([part for part, is_fitted in parts if is_fitted])

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return all thresholds and all couplings. Those that are not fitted are the model's."""
        network = self.model.network
        return (
            values[: network.nodes] if self.has_thresholds else self.model.threshold,
            values[-network.edges :] if self.has_weights else self.couplings,
        )


class Evaluation(NamedTuple):
    """The misfit at one vector of parameters."""

    squares: float  # Σ (P - measured)²
    mean_square: float
    gradient: np.ndarray  # of `squares`, by parameter
    linearisation: Linearisation


class Misfit:
    """The squared error under some conditions, as a function of the parameters.

    `conditions` has their positions among the problem's, which are the rows of `measured`. The
    attributes `model`, `case` and `measured` cover all the copies of the network.
    """

    def __init__(
        self, parameters: Parameters, conditions: np.ndarray, measured: np.ndarray, threads: int
    ) -> None:
        problem = parameters.problem
        self.parameters, self.threads = parameters, threads
        self.copies = len(conditions)
        self.measured = measured[conditions].ravel()
        self.is_measured = ~np.isnan(self.measured)
        self.solver = with_tight_tolerance(problem).settings.solver
        names = problem.condition_names
        each = [problem.with_final_clamps(names[n] if names else None) for n in conditions]
        self.case = Case(problem.temperatures[0], np.concatenate([one.initial for one in each]))
        alpha = np.broadcast_to(problem.model.update_probability, problem.model.network.nodes)
        self.model = replace(
            problem.model,
            network=_side_by_side(problem.model.network, self.copies),
            clamp=np.concatenate([one.model.clamp for one in each]),
            update_probability=np.tile(alpha, self.copies),
        )

    def at(self, values: np.ndarray) -> Evaluation | None:
        """Return the misfit and its gradient, or None if no fixed point can be differentiated."""
        from ...cavity.derivatives import Derivatives

        model = self._model_at(values)
        if (probability := self._fixed_point(model)) is None:
            return None
        derivatives = Derivatives(model, self.threads)
        derivatives.set_temperature(self.case.temperature)
        linearisation = Linearisation(derivatives, probability, self.solver.max_iterations)
        residual = np.where(self.is_measured, probability - self.measured, 0)
        if (gradient := linearisation.gradient(2 * residual)) is None:
            return None
        squares = float(np.square(residual).sum())
        by_parameter = self.parameters.join(*map(self.sum_copies, gradient))
        return Evaluation(squares, squares / self.is_measured.sum(), by_parameter, linearisation)

    def predictions(self, values: np.ndarray) -> np.ndarray | None:
        """Return P as an array of condition × node, or None if the iteration does not converge."""
        probability = self._fixed_point(self._model_at(values))
        return None if probability is None else probability.reshape(self.copies, -1)

    def sum_copies(self, values: np.ndarray) -> np.ndarray:
        """Sum values over the copies of each node, or over those of each edge."""
        return values.reshape(self.copies, -1).sum(axis=0)

    def _model_at(self, values: np.ndarray) -> Model:
        threshold, couplings = self.parameters.split(values)
        model = replace(self.model, threshold=np.tile(threshold, self.copies))
        if not self.parameters.has_weights:
            return model
        unit, multiple = np.ones(model.network.nodes), np.tile(couplings, self.copies)
        return replace(model, network=reweighted(model.network, unit, multiple), coupling=1.0)

    def _fixed_point(self, model: Model) -> np.ndarray | None:
        """Iterate from `solver.initial`, so that the fit sees what a later solve will see."""
        update = cavity_update(model, self.threads)
        values = iterate_independent(update, model, self.case, self.solver, lambda *progress: None)
        return values["probability"] if values["converged"] else None


def _side_by_side(network: Csr, copies: int) -> Network:
    """Return disconnected copies of a network, as one. All the nodes precede all the complexes."""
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
