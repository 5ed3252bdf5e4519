"""Keeps the tables that suit the present temperature, and bounds the error of their grid."""

from typing import Any

import numpy as np

from ...kernels.general_table import update_general_nodes
from ...kernels.lanes import scratch_rows
from ...model.model import Model
from .grid import Inputs, choose_grid, temperature_tier
from .hubs import HubTrees
from .partition import equal_cost_chunks, useful_threads
from .tables import build_tables

_INPUT_COST = 60  # in table cells


class GeneralTables:
    """The tables of any nodes: one by one, or through the convolution tree for hubs."""

    def __init__(
        self, model: Model, nodes: np.ndarray, threads: int, position: np.ndarray | None = None
    ) -> None:
        self.model, self.threads, self.position = model, threads, position
        self.inputs = Inputs.of(model, nodes)
        self.tier: float | None = None

    def set_temperature(self, temperature: float) -> None:
        tier = temperature_tier(temperature)
        if self.tier is None or (
            tier != self.tier and not self.tables.grid.suits_every_temperature
        ):
            self._lay_out(temperature)
            self.tier = tier
        self.terminal = self.tables.terminal(temperature)
        deviation = float(self.tables.deviation.max(initial=0))
        self.error_bound = self.model.noise.error_bound(deviation, temperature)
        # A step has no slope to bound, so each update measures the chance of a doubtful field.
        self.near_threshold = None
        if deviation and temperature == 0 and not self.model.noise.is_custom:
            self.near_threshold, self.error_bound = self.tables.near_threshold(), 0.0

    def _lay_out(self, temperature: float) -> None:
        grid = choose_grid(self.model, self.inputs, temperature)
        self.tables = build_tables(self.model, self.inputs, grid)
        self.arrays = self.tables.for_kernel(self.position)
        self.hubs = HubTrees(self.tables) if grid.is_hub.any() else None
        self.others = np.flatnonzero(~grid.is_hub)
        cost = grid.work + _INPUT_COST * self.inputs.degree
        self.cells = float(cost.sum())
        chunks = useful_threads(self.cells, self.threads)
        self.chunks = equal_cost_chunks(cost[self.others], chunks)
        self.scratch = scratch_rows(chunks, int(grid.row[self.others].max(initial=0)))

    def update(self, state: np.ndarray, updated: np.ndarray) -> None:
        self.bound_error_at(state)
        self._average(self.terminal, state, updated)

    def bound_error_at(self, state: np.ndarray) -> None:
        if self.near_threshold is not None:
            doubt = np.zeros(len(self.inputs.nodes))
            self._average(self.near_threshold, state, doubt)
            self.error_bound = max(self.error_bound, float(doubt.max()))

    def _average(self, terminal: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
        if len(self.others):
            update_general_nodes(
                self.chunks, self.others, self.arrays, terminal, state, out, self.scratch
            )
        if self.hubs:
            self.hubs.update(self.arrays, terminal, state, out)

    def extras(self) -> dict[str, Any]:
        rounded = int(np.count_nonzero(self.tables.deviation))
        return {"error_bound": self.error_bound, "rounded_nodes": rounded}
