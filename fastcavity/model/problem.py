"""A model with its settings, checked against the network."""

from dataclasses import dataclass

import numpy as np

from ..config.settings import Settings
from ..io.network import Network
from .model import Model
from .node_values import NodeValues, Sources


@dataclass(frozen=True)
class Problem:
    settings: Settings
    model: Model
    temperatures: list[float]
    initial: np.ndarray
    sources: Sources
    how_to_simulate: str  # for a warning to suggest

    @classmethod
    def build(
        cls, network: Network, settings: Settings, how_to_simulate: str = "fastcavity.simulate"
    ) -> "Problem":
        values = NodeValues(network)
        model = Model.build(network, settings.model, values)
        initial = model.hold_clamps(values.resolve(settings.solver.initial, "solver.initial"))
        temperatures = settings.model.temperatures()
        return cls(settings, model, temperatures, initial, values.sources, how_to_simulate)
