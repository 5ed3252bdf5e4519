"""Naive mean field, P_i(t+1) = Φ(⟨h_i⟩ - θ_i): the baseline that fails on sparse networks."""

import numpy as np

from .._arrays import largest_change
from ..model.model import DirectFields, Model
from ..problem import Problem
from ..results.variables import Remedy
from .asynchronous import iterated_independent
from .iteration import Update, answer_warnings, model_warnings
from .method import Estimate, Method, Solver


class MeanField(Update):
    """The update that applies Φ to the mean field, where the cavity method averages Φ itself."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.fields = DirectFields(model, np.arange(model.network.nodes))

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        inputs = self.model.with_complexes(state)[:, None]
        arguments = self.fields.arguments(inputs, are_binary=False)
        updated[:] = self.fields.activation(arguments, self.temperature)[:, 0]
        updated[self.clamps.nodes] = self.clamps.values
        return largest_change(state, updated)


def _prepare(problem: Problem, threads: int) -> Solver:
    return iterated_independent(MeanField(problem.model), problem)


def _estimate(problem: Problem) -> Estimate:
    return Estimate(work=problem.model.network.edges, unit="edges", memory=0)


MEAN_FIELD = Method(
    name="mean_field",
    estimate=_estimate,
    prepare=_prepare,
    warnings_before=model_warnings,
    warnings_after=answer_warnings,
    remedy=Remedy.CAVITY,
)
