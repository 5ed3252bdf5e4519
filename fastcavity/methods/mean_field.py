"""Naive mean field, P_i(t+1) = Φ(⟨h_i⟩ - θ_i): the baseline that fails on sparse networks."""

import numpy as np

from ..model.direct import DirectFields
from ..model.model import Model
from .method import Method, largest_change


class MeanField(Method):
    def __init__(self, model: Model, threads: int) -> None:
        super().__init__(model)
        self.fields = DirectFields(model, np.arange(model.network.nodes))

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        inputs = self.model.with_complexes(state)[:, None]
        arguments = self.fields.arguments(inputs, are_binary=False)
        updated[:] = self.fields.activation(arguments, self.temperature)[:, 0]
        return largest_change(state, updated)
