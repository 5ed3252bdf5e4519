"""The dynamic cavity update, with each node sent to the kernel that suits it."""

from typing import Any

import numpy as np

from ...kernels.lanes import aligned_zeros
from ...model.model import Model
from ...network.csr import complexes_of
from ..iteration import Update
from ..method import largest_change
from .general_tables import GeneralTables
from .grid import split_by_kernel
from .partition import useful_threads
from .unit_batches import UnitBatches


class Average(Update):
    """The state holds, in order: ±1 nodes by batch, other free nodes, clamped nodes, complexes
    and a zero. Each kernel thus writes one stretch, and nothing is reordered between updates.
    """

    def __init__(self, model: Model, threads: int) -> None:
        self.model = model
        network = model.network
        unit_nodes, general_nodes = split_by_kernel(model)
        self.unit = UnitBatches(model, unit_nodes, threads) if len(unit_nodes) else None
        batched = self.unit.nodes if self.unit else unit_nodes
        self.order = np.concatenate([batched, general_nodes, np.flatnonzero(~model.is_free)])
        self.general_part = slice(len(batched), len(batched) + len(general_nodes))
        self.complex_part = slice(len(self.order), len(self.order) + len(complexes_of(network)))

        position = np.empty(network.nodes + len(complexes_of(network)), np.intp)
        position[self.order] = np.arange(len(self.order))
        position[network.nodes :] = np.arange(self.complex_part.start, self.complex_part.stop)
        self.position = position[: network.nodes]
        self.members = position[complexes_of(network).members]
        if self.unit:
            self.unit.connect(position, always_off=self.complex_part.stop)
        self.general = None
        if len(general_nodes):
            self.general = GeneralTables(model, general_nodes, threads, position)
        self.most_threads = threads

    def set_temperature(self, temperature: float) -> None:
        cells = 0.0
        for part in (self.unit, self.general):
            if part:
                part.set_temperature(temperature)
                cells += part.cells
        self.threads = useful_threads(cells, self.most_threads)

    def start(self, probability: np.ndarray) -> np.ndarray:
        state = aligned_zeros(self.complex_part.stop + 1)
        np.take(probability, self.order, out=state[: len(self.order)], mode="clip")
        return state

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        if len(self.members):
            complexes = self.model.complex_probabilities(state[self.members])
            state[self.complex_part] = updated[self.complex_part] = complexes
        residual = self.unit.update(state, updated) if self.unit else 0.0
        if self.general:
            part = self.general_part
            self.general.update(state, updated[part])
            residual = max(residual, largest_change(state[part], updated[part]))
        return residual

    def probability(self, state: np.ndarray) -> np.ndarray:
        return state.take(self.position, mode="clip")

    def extras(self, state: np.ndarray) -> dict[str, Any]:
        return self.general.extras() if self.general else {}
