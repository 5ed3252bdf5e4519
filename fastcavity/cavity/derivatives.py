"""The cavity update together with its derivatives.

F is multilinear, so χ_ij = F_i(j on) - F_i(j off), and every kernel gives it. The same kernels
average Φ' in place of Φ, which gives G_i = E[Φ'] and its own χ. The derivatives by θ_i and J_ij
follow from those two.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import select_rows
from .._errors import InputError
from ..model.clamps import NO_CLAMPS, Clamps
from ..model.model import Model
from .batch_layout import layout_of
from .batches import Batches
from .jacobian import Jacobian
from .update import Parts, take_into
from .wide import HighDegreeNodes

_EXACT_ROW = 2**14  # a grid serves Φ' worse than Φ, so more nodes are enumerated


class Slopes(NamedTuple):
    """Entries by edge are in the order of `network.indices`. A clamped node's slopes are zero."""

    value: np.ndarray  # F_i
    chi: np.ndarray  # ∂F_i/∂P_j, by edge
    error_bound: float  # of `value`; that of `chi` is twice as much
    by_threshold: np.ndarray | None = None  # ∂F_i/∂θ_i
    by_coupling: np.ndarray | None = None  # ∂F_i/∂J_ij, by edge; J includes `coupling`
    coupling_error_bound: float = 0.0  # of those two


class Derivatives(Parts):
    def __init__(self, model: Model, threads: int) -> None:
        self.model = model
        layout = layout_of(model)
        self.batches = Batches(model, layout, threads) if len(layout.time) else None
        self.wide = None
        if wide := layout.plan.wide:
            self.wide = HighDegreeNodes(model, wide, threads, wide.edges, None, _EXACT_ROW)
        self.set_clamps(NO_CLAMPS)

    def set_clamps(self, clamps: Clamps) -> None:
        """Clamp these nodes from now on, beside those that the model clamps."""
        clamp = clamps.applied_to(self.model.clamp)
        self.clamped = np.flatnonzero(~np.isnan(clamp))
        self.clamped_values = clamp[self.clamped]
        self.clamped_edges = select_rows(self.model.network.indptr, self.clamped)[1]

    def jacobian(self, probability: np.ndarray) -> Jacobian:
        """Return χ at these probabilities of the nodes."""
        return Jacobian.of(self.model, probability, self.at(probability).chi)

    def at(self, probability: np.ndarray, *, couplings: bool = False) -> Slopes:
        network, probability = self.model.network, self.model.with_complexes(probability)
        sources = network.indices.view(np.uint32)
        inputs = take_into(np.empty(network.edges), probability, sources)
        return self.at_edges(inputs, couplings=couplings)

    def at_edges(self, inputs: np.ndarray, *, couplings: bool = False) -> Slopes:
        """`inputs` has the chance that each edge's source is on, as that edge's target sees it."""
        model = self.model
        inputs = np.require(inputs, float, ["C", "W"])
        if inputs.shape != (model.network.edges,):
            raise ValueError("one probability is needed for each edge")
        value, chi, bound = self._average(inputs, is_density=False)
        np.minimum(value, 1, out=value)
        value[self.clamped] = self.clamped_values
        if not couplings:
            return Slopes(value, chi, bound)

        if model.noise.is_custom or not self.temperature:
            raise InputError("derivatives by θ and J need T > 0 and a built-in noise law.")
        density, change, density_bound = self._average(inputs, is_density=True)
        by_edge = np.repeat(density, model.network.in_degree)
        when_on = inputs * (by_edge + (1 - inputs) * change)  # E[n_j Φ']
        if model.is_spin:  # the argument is 2(h - θ), and s_j = 2 n_j - 1
            by_coupling = 4 * when_on - 2 * by_edge
            return Slopes(value, chi, bound, -2 * density, by_coupling, 2 * density_bound)
        return Slopes(value, chi, bound, -density, when_on, density_bound)

    def _average(
        self, inputs: np.ndarray, is_density: bool
    ) -> tuple[np.ndarray, np.ndarray, float]:
        value, chi = np.empty(self.model.network.nodes), np.empty(len(inputs))
        if self.batches:
            self.batches.differentiate(inputs, value, chi, is_density)
        bound = self.wide.differentiate(inputs, value, chi, is_density) if self.wide else 0.0
        value[self.clamped] = chi[self.clamped_edges] = 0
        return value, chi, bound
