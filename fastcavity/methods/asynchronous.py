"""Asynchronous updates, in which node i updates with probability α_i and otherwise stays as it is.

For any method that treats the nodes as independent, with the synchronous update F, a step is

    P_i(t + 1) = (1 - α_i) P_i(t) + α_i F_i(P(t)).

Its fixed points are those of F, whatever α is. So where only a fixed point is wanted, a node need
not move the small fraction α_i of the way to F_i. It moves a larger fraction, the *stride*.
The stride is 1/2 at first. That may overshoot, so shorter ones are tried until one converges.

The Jacobian of a step is diag(1 - α) + diag(α) χ. `StepEdges` lays it out, for the pair correction
and for the sensitivities.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from .._arrays import reduce_rows, row_of_each, starts_of
from .._progress import ProgressCallback
from ..config.settings import SolverSettings
from ..model.model import Clamps, Model
from ..model.network import Csr
from ..problem import Problem
from .iteration import Update, iterate
from .method import Case, CaseValues, Solver

STRIDES = 1 / 2, 1 / 8, 1 / 32
_GROWTH = 1.25  # of a slow node's stride, from one update to the next


def strides_to_try(model: Model) -> Iterator[float]:
    """Yield ever shorter strides, and stop at one that is no longer than the true steps."""
    for stride in STRIDES:
        yield stride
        if stride <= model.least_update_probability:
            return


class _PartialUpdate(Update):
    """An update that moves each node only a fraction of the way to its synchronous update.

    The fractions are α for the first `true_steps` steps, and then rise to `stride`. The
    residual is that of the synchronous update, so a small fraction cannot fake convergence.
    """

    def __init__(self, synchronous: Update, model: Model, true_steps: int, stride: float) -> None:
        self.synchronous = synchronous
        self.model = model
        self.fractions = self._fractions(true_steps, stride)

    def _fractions(self, true_steps: int, stride: float) -> Iterator[np.ndarray]:
        yield from repeat(self.alpha, true_steps)
        # The fast nodes move first, since that can decide which way a switch falls.
        fastest = np.max(self.model.update_probability)
        fraction = np.minimum(self.alpha, fastest) / fastest * stride
        largest = np.maximum(self.alpha, stride)
        while True:
            fraction = np.clip(fraction, self.alpha, largest)
            yield fraction
            fraction = _GROWTH * fraction

    def set_temperature(self, temperature: float) -> None:
        self.synchronous.set_temperature(temperature)

    def set_clamps(self, clamps: Clamps) -> None:
        self.synchronous.set_clamps(clamps)

    def start(self, probability: np.ndarray) -> np.ndarray:
        # This puts α in the order of the state.
        self.alpha = self.synchronous.start(self.model.update_probabilities()).copy()
        return self.synchronous.start(probability)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        residual = self.synchronous.update(state, updated)
        fraction = next(self.fractions)
        updated *= fraction
        updated += (1 - fraction) * state
        places, values = self.synchronous.clamps
        updated[places] = values
        return residual

    def probability(self, state: np.ndarray) -> np.ndarray:
        return self.synchronous.probability(state)

    def final_values(self, state: np.ndarray) -> CaseValues:
        return self.synchronous.final_values(state)


def iterate_independent(
    update: Update,
    model: Model,
    case: Case,
    settings: SolverSettings,
    on_progress: ProgressCallback,
    has_trajectory: bool = False,
) -> CaseValues:
    """Iterate the model's dynamics as `iterate` does, given the synchronous update F of P alone."""
    if model.is_synchronous:
        return iterate(update, case, settings, on_progress, has_trajectory)
    if has_trajectory or settings.tolerance == 0:
        true_dynamics = _PartialUpdate(update, model, settings.max_iterations, stride=0)
        return iterate(true_dynamics, case, settings, on_progress, has_trajectory)
    for stride in strides_to_try(model):
        accelerated = _PartialUpdate(update, model, max(case.clamp_schedule), stride)
        values = iterate(accelerated, case, settings, on_progress)
        if values["converged"]:
            break
    return values


def iterated_independent(update: Update, problem: Problem) -> Solver:
    """Return the solver that calls `iterate_independent` with the settings of a problem."""
    settings = problem.settings
    return lambda case, on_progress: iterate_independent(
        update, problem.model, case, settings.solver, on_progress, settings.output.trajectory
    )


class StepEdges:
    """The edges of a network, and a self-loop for each node that has none.

    A node that does not update keeps its state, and so depends on itself.

    Attributes
    ----------
    network
        The network with the added loops, whose weights mean nothing.
    is_original
        For each of its edges, whether the given network has it too.
    loops
        The edge that is each node's self-loop.
    """

    def __init__(self, network: Csr) -> None:
        target = row_of_each(network.indptr)
        lacks_loop = np.ones(network.nodes, bool)
        lacks_loop[target[network.indices == target]] = False
        earlier_sources = reduce_rows(np.add, (network.indices < target) * 1, network.indptr)
        places = (network.indptr[:-1] + earlier_sources)[lacks_loop]
        self.network = replace(
            network,
            indptr=starts_of(network.in_degree + lacks_loop),
            indices=np.insert(network.indices, places, np.flatnonzero(lacks_loop)),
            multiple=np.insert(network.multiple, places, 1),
        )
        self.is_original = np.insert(np.ones(network.edges, bool), places, False)
        self.loops = self.network.indptr[:-1] + earlier_sources
        self._target = target

    def slopes(self, chi: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """Return diag(1 - α) + diag(α) χ on these edges, given χ on the original ones."""
        slopes = np.zeros(self.network.edges)
        slopes[self.is_original] = alpha[self._target] * chi
        slopes[self.loops] += 1 - alpha
        return slopes
