"""The dynamic cavity update, with each node sent to the kernel that suits it."""

from typing import Any

import numpy as np

from .._arrays import largest_change
from ..jit.alignment import aligned_zeros
from ..model.model import Model
from ..model.network import cached_on, complexes_of
from .batch_layout import layout_of, take
from .batches import Batches
from .wide import HighDegreeNodes


def take_into(out: np.ndarray, values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """out[:] = values[places], for places of type uint32 that are known to be in range."""
    if values.strides == (0,):
        out.fill(values[0])
    else:
        values = np.require(values, float, ["C", "W"])  # one type, so one compilation
        take(values, places, out)
    return out


class Parts:
    """A model's nodes: those in batches, and the wide ones. Either part may be missing."""

    batches: Batches | None
    wide: HighDegreeNodes | None
    temperature: float | None = None

    def set_temperature(self, temperature: float) -> None:
        if temperature != self.temperature:
            self.temperature = None  # until every part has accepted it
            for part in (self.batches, self.wide):
                if part:
                    part.set_temperature(temperature)
            self.temperature = temperature


class FastUpdate(Parts):
    """layout.py describes the state. An update depends on nothing else, and keeps its clamps."""

    def __init__(self, model: Model, threads: int) -> None:
        self.model = model
        network, layout = model.network, layout_of(model)
        self.order, self.position = layout.order, layout.position[: network.nodes]
        self.members = layout.position[complexes_of(network).members]
        self.wide_part = slice(len(layout.batches.nodes), len(self.order))
        self.complex_part = slice(len(self.order), len(self.order) + len(complexes_of(network)))
        self.batches = Batches(model, layout, threads) if len(layout.time) else None
        self.wide, self.kept_wide = None, np.zeros(0, np.intp)
        if wide := layout.plan.wide:
            inputs = cached_on(
                network,
                f"wide inputs {model.resolution is not None}",
                lambda: layout.position.take(network.indices.take(wide.edges)),
            )
            self.wide = HighDegreeNodes(model, wide, threads, inputs, layout.position)

    def keep(self, nodes: np.ndarray) -> np.ndarray:
        """From now on, updates leave these nodes as they are. Returns their places in the state."""
        places = self.position[nodes]
        is_wide = places >= self.wide_part.start
        self.kept_wide = places[is_wide]
        if self.batches:
            self.batches.keep(places[~is_wide])
        return places

    def start(self, probability: np.ndarray) -> np.ndarray:
        if self.wide and self.temperature is not None:
            self.wide.forget_errors()
        state = aligned_zeros(self.complex_part.stop + 1)
        take_into(state[: len(self.order)], probability, self.order)
        return state

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        if len(self.members):
            complexes = self.model.complex_probabilities(state[self.members])
            state[self.complex_part] = updated[self.complex_part] = complexes
        residual = self.batches.update(state, updated) if self.batches else 0.0
        if self.wide:
            part = self.wide_part
            updated[part] = state[part]
            self.wide.update(state, updated[part])
            updated[self.kept_wide] = state[self.kept_wide]
            residual = max(residual, largest_change(state[part], updated[part]))
        return residual

    def probability(self, state: np.ndarray) -> np.ndarray:
        return take_into(np.empty(len(self.position)), state, self.position)

    def final_values(self, state: np.ndarray) -> dict[str, Any]:
        general = self.wide.general if self.wide else None
        return {
            "error_bound": self.wide.error_bound if self.wide else 0.0,
            "rounded_nodes": general.rounded_nodes if general else 0,
        }
