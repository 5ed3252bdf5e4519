"""Keeps the tables that suit the present temperature, and bounds the error of their grid."""

import numpy as np

from ..._threads import Split
from ...kernels.general_table import update_general_nodes
from ...kernels.lanes import scratch_rows
from ...model.model import Model
from .cost import CELL_TIME, TABLED_INPUT_TIME
from .grid import Inputs, choose_grid, temperature_tier
from .hubs import HubTrees
from .sweeps import respond_by_sweeps
from .tables import build_tables


class GeneralTables:
    """The tables of any nodes: one by one, or through the convolution tree for hubs."""

    def __init__(
        self,
        model: Model,
        nodes: np.ndarray,
        threads: int,
        position: np.ndarray | None = None,
        exact_row: int = 0,
    ) -> None:
        self.model, self.threads = model, threads
        self.position, self.exact_row = position, exact_row
        self.inputs = Inputs.of(model, nodes)
        self.tier: float | None = None

    def set_temperature(self, temperature: float) -> None:
        tier = temperature_tier(temperature)
        if self.tier is None or (
            tier != self.tier and not self.tables.grid.suits_every_temperature
        ):
            self._lay_out(temperature)
            self.tier = tier
        self.temperature, self.terminal = temperature, self.tables.terminal(temperature)
        # A step has no slope to bound, so each update measures the chance of a doubtful field.
        self.near_threshold = None
        if self.deviation and temperature == 0 and not self.model.noise.is_custom:
            self.near_threshold = self.tables.near_threshold()
        self.forget_errors()

    def forget_errors(self) -> None:
        bound = self.model.noise.error_bound(self.deviation, self.temperature)
        self.error_bound = bound if self.near_threshold is None else 0.0

    def _lay_out(self, temperature: float) -> None:
        grid = choose_grid(self.model, self.inputs, temperature, self.exact_row)
        self.tables = build_tables(self.model, self.inputs, grid)
        self.arrays = self.tables.for_kernel(self.position)
        self.deviation = float(self.tables.deviation.max(initial=0))
        self.rounded_nodes = int(np.count_nonzero(self.tables.deviation))
        self.hubs = HubTrees(self.tables, self.threads) if grid.is_hub.any() else None
        self.others = np.flatnonzero(~grid.is_hub)
        time = CELL_TIME * grid.work + TABLED_INPUT_TIME * self.inputs.degree
        self.split = Split.by_cost(time[self.others], self.threads)
        self.scratch = scratch_rows(self.split.threads, int(grid.row[self.others].max(initial=0)))

    def update(self, state: np.ndarray, updated: np.ndarray) -> None:
        if self.near_threshold is not None:
            doubt = np.zeros(len(self.inputs.nodes))
            self._average(self.near_threshold, state, doubt)
            self.error_bound = max(self.error_bound, float(doubt.max()))
        self._average(self.terminal, state, updated)

    def _average(self, terminal: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
        if len(self.others):
            update_general_nodes(
                self.split, self.others, self.arrays, terminal, state, out, self.scratch
            )
        if self.hubs:
            out[self.hubs.rows] = np.minimum(self.hubs.average(self.arrays, terminal, state), 1)

    def respond(
        self, at_edges: np.ndarray, response: np.ndarray, is_density: bool
    ) -> tuple[np.ndarray, float]:
        """Write χ. Returns the averages, and their error bound with any one input forced."""
        noise, terminal, bound = self.model.noise, self.terminal, self.error_bound
        if is_density:
            terminal = np.zeros(len(terminal))
            noise.density(self.tables.arguments, self.temperature, terminal)
            bound = noise.density_error_bound(self.deviation, self.temperature)
        elif self.near_threshold is not None:
            doubt = self._respond(self.near_threshold, at_edges, response)
            bound = min(1.0, doubt.max() + np.abs(response[self.inputs.edges]).max())
        return self._respond(terminal, at_edges, response), bound

    def _respond(
        self, terminal: np.ndarray, at_edges: np.ndarray, response: np.ndarray
    ) -> np.ndarray:
        arrays, rows = self.arrays._replace(inputs=self.inputs.edges.astype(np.uint32)), self.others
        value = np.empty(len(self.inputs.nodes))
        if len(rows):
            runs = arrays.indptr[rows], arrays.indptr[rows + 1], arrays.row_start[rows]
            value[rows] = respond_by_sweeps(
                arrays, *runs, terminal, at_edges, response, self.threads
            )
        if self.hubs:
            value[self.hubs.rows] = self.hubs.respond(arrays, terminal, at_edges, response)
        return value
