"""A control variate from the cavity's χ.

A state n differs from the chance p that it was drawn with by a *surprise* of mean zero, and the
surprises upstream cause most of the noise in p. To first order they add (χ + χ² + ...)(n - p).
That has mean zero whatever χ is, so taking it away leaves the mean and lowers the spread.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import select_rows
from ..._errors import InputError
from ...cavity.dispatch import CELL_TIME, work_and_memory
from ...jit.alignment import WIDTH, aligned_zeros
from ...jit.threads import Chunks
from ...model.model import Model
from ...model.network import complexes_of
from .replicas import Replicas

_FEWEST_STEPS, _MOST_TERMS, _SHARE_OF_WORK = 64, 1000, 0.1
_NODE_COST, _EDGE_COST = 2, 1  # of a term for eight replicas, in nanoseconds
_UPDATES_FOR_CHI, _ALWAYS_AFFORDED = 20, 5e7  # its set-up included; in nanoseconds


class Control:
    def __init__(self, model: Model, threads: int) -> None:
        self.model, self.threads = model, threads
        self.costs: dict[float, float] = {}

    def noise_in(self, replicas: Replicas, mean: np.ndarray) -> np.ndarray | None:
        """What the surprises added to `replicas.chances`; None if that would not repay the work.

        χ is taken at the simulation's own mean, which needs no fixed point and is in the right
        basin. The bias from that is of order 1 / samples.
        """
        from ...cavity.jacobian import spread_surprises

        work = replicas.window * replicas.layout.row_costs.sum() * replicas.groups / 8
        # A response function may be undefined between the fields that occur.
        if replicas.window < _FEWEST_STEPS or self.model.noise.is_custom:
            return None
        try:
            if self._cost_of_chi(replicas.case.temperature) > max(work, _ALWAYS_AFFORDED):
                return None
            chi = self._chi(replicas, mean)
        except InputError:  # a simulation must serve where the cavity method is refused
            return None
        row_of = replicas.layout.row_of
        cost = _NODE_COST * len(row_of) + _EDGE_COST * len(chi.values)
        terms = min(1 + int(_SHARE_OF_WORK * work / (cost * replicas.groups)), _MOST_TERMS)
        split = Chunks.evenly(replicas.groups, terms * cost, self.threads)
        scratch = aligned_zeros(split.threads, 3, WIDTH * len(row_of))
        noise, sums = np.empty(replicas.chances.shape), (replicas.active(), replicas.chances)
        spread_surprises(split, chi, row_of, *sums, terms, scratch, noise)
        return noise

    def _cost_of_chi(self, temperature: float) -> float:
        if temperature not in self.costs:
            cells = work_and_memory(self.model, temperature)[0]
            self.costs[temperature] = _UPDATES_FOR_CHI * CELL_TIME * cells
        return self.costs[temperature]

    @cached_property
    def _derivatives(self) -> Any:
        from ...cavity.derivatives import Derivatives

        return Derivatives(self.model, self.threads)

    def _chi(self, replicas: Replicas, mean: np.ndarray) -> Any:
        """Each complex has a row too, after the nodes."""
        from ...cavity.jacobian import Matrix

        network, complexes = self.model.network, complexes_of(self.model.network)
        self._derivatives.set_temperature(replicas.case.temperature)
        by_edge = self._derivatives.at(mean).response
        by_edge[select_rows(network.indptr, replicas.held.nodes)[1]] = 0
        return Matrix(
            np.concatenate([network.indptr, network.edges + complexes.indptr[1:]]),
            np.concatenate([network.indices, complexes.members]).astype(np.uint32),
            np.concatenate([by_edge, self.model.complex_slopes(mean)]),
        )
