"""Fields summed directly from the true couplings, for methods that need no table."""

import numpy as np

from ..network.csr import complexes_of, has_whole_multiples
from .model import Model


class DirectFields:
    def __init__(self, model: Model, nodes: np.ndarray) -> None:
        from scipy.sparse import csr_array

        network = model.network
        shape = (network.nodes, network.nodes + len(complexes_of(network)))
        multiple = network.multiple.astype(float)
        self.model, self.nodes = model, nodes[:, None]
        self.multiple = csr_array((multiple, network.indices, network.indptr), shape=shape)[nodes]
        self.total = self.multiple.sum(axis=1)[:, None]
        self.size = abs(self.multiple)
        self.is_inexact = ~has_whole_multiples(network)[self.nodes]

    def arguments(self, inputs: np.ndarray, *, are_binary: bool = True) -> np.ndarray:
        """Φ's argument for each node (rows), given the activity of all inputs in each column."""
        magnitude: np.ndarray | float = 0.0
        if self.is_inexact.any() or not are_binary:
            sizes = self.size.sum(axis=1)[:, None] if self.model.is_spin else self.size @ inputs
            magnitude = sizes * self.is_inexact if are_binary else sizes
        return self.model.argument(self.nodes, self.multiple @ inputs, self.total, magnitude)

    def activation(self, arguments: np.ndarray, temperature: float) -> np.ndarray:
        chance = self.model.noise(arguments.ravel(), temperature).reshape(arguments.shape)
        clamp = self.model.clamp[self.nodes]
        return np.where(np.isnan(clamp), chance, clamp)
