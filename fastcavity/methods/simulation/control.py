"""A control variate from the cavity's χ.

A state n differs from the chance p that it was drawn with by a *surprise* of mean zero, and the
surprises upstream cause most of the noise in p. To first order they add (χ + χ² + ...)(n - p).
That has mean zero whatever χ is, so taking it away leaves the mean and lowers the spread.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import InputError
from ...cavity.dispatch import CELL_TIME, work_and_memory
from ...model.model import Model
from .replicas import Replicas

_FEWEST_STEPS, _MOST_TERMS, _SHARE_OF_WORK = 64, 1000, 0.1
_NEGLIGIBLE, _DIVERGED = 1e-3, 1e6  # against the largest surprise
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
        work = replicas.window * replicas.layout.row_costs.sum() * replicas.groups / 8
        # A response function may be undefined between the fields that occur.
        if replicas.window < _FEWEST_STEPS or self.model.noise.is_custom:
            return None
        try:
            if self._cost_of_chi(replicas.case.temperature) > max(work, _ALWAYS_AFFORDED):
                return None
            self._derivatives.set_temperature(replicas.case.temperature)
            self._derivatives.set_clamps(replicas.clamps)
            chi = self._derivatives.jacobian(mean)
        except InputError:  # a simulation must serve where the cavity method is refused
            return None
        terms = min(1 + int(_SHARE_OF_WORK * work / (chi.term_time * replicas.groups)), _MOST_TERMS)
        noise = (replicas.active() - replicas.chances)[replicas.layout.row_of[: chi.nodes]]
        size = max(noise.max(), -noise.min())
        chi.spread(
            noise,
            terms=terms,
            negligible=_NEGLIGIBLE * size,
            limit=_DIVERGED * size,
            threads=self.threads,
        )
        return noise[replicas.layout.nodes]

    def _cost_of_chi(self, temperature: float) -> float:
        if temperature not in self.costs:
            cells = work_and_memory(self.model, temperature)[0]
            self.costs[temperature] = _UPDATES_FOR_CHI * CELL_TIME * cells
        return self.costs[temperature]

    @cached_property
    def _derivatives(self) -> Any:
        from ...cavity.derivatives import Derivatives

        return Derivatives(self.model, self.threads)
