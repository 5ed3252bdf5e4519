"""Keeps the tables that suit the present temperature, and bounds the error of their grid.

The nodes that fit no batch: by the Fourier series or by tables, as each temperature suits.
"""

import numpy as np

from ..jit.alignment import WIDTH, scratch_rows
from ..jit.threads import Chunks
from ..model.model import Model
from .dispatch import (
    CELL_TIME,
    DENSITY_DIGITS,
    DIGITS,
    TABLED_INPUT_TIME,
    HighDegreeInputs,
    choose_kernels,
    most_frequencies,
)
from .fourier import FourierFields, FourierScratch, Series, respond_by_fourier, update_by_fourier
from .grid import Inputs, choose_grid, temperature_tier
from .tree import HubTrees
from .wide_layout import build_tables
from .wide_tables import respond_by_sweeps, update_general_nodes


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
        self.split = Chunks.by_cost(time[self.others], self.threads)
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

    def differentiate(
        self, at_edges: np.ndarray, chi: np.ndarray, is_density: bool
    ) -> tuple[np.ndarray, float]:
        """Write χ. Returns the averages, and their error bound with any one input forced."""
        noise, terminal, bound = self.model.noise, self.terminal, self.error_bound
        if is_density:
            terminal = np.zeros(len(terminal))
            noise.density(self.tables.arguments, self.temperature, terminal)
            bound = noise.density_error_bound(self.deviation, self.temperature)
        elif self.near_threshold is not None:
            doubt = self._respond(self.near_threshold, at_edges, chi)
            bound = min(1.0, doubt.max() + np.abs(chi[self.inputs.edges]).max())
        return self._respond(terminal, at_edges, chi), bound

    def _respond(self, terminal: np.ndarray, at_edges: np.ndarray, chi: np.ndarray) -> np.ndarray:
        arrays, rows = self.arrays._replace(inputs=self.inputs.edges.astype(np.uint32)), self.others
        value = np.empty(len(self.inputs.nodes))
        if len(rows):
            runs = arrays.indptr[rows], arrays.indptr[rows + 1], arrays.row_start[rows]
            value[rows] = respond_by_sweeps(arrays, *runs, terminal, at_edges, chi, self.threads)
        if self.hubs:
            value[self.hubs.rows] = self.hubs.differentiate(arrays, terminal, at_edges, chi)
        return value


def series_at(model: Model, temperature: float) -> Series:
    return Series(float(temperature), model.noise.law == "logistic", DIGITS, False)


def series_fields(model: Model, wide: HighDegreeInputs, inputs: np.ndarray) -> FourierFields:
    scale, threshold = model.coupling * model.network.unit[wide.nodes], model.threshold[wide.nodes]
    centre = -2 * threshold if model.is_spin else scale * wide.total / 2 - threshold
    scale *= 4 if model.is_spin else 1
    return FourierFields(
        wide.indptr, inputs, wide.multiple, scale, centre, wide.absolute, wide.largest
    )


def series_scratch(
    model: Model, wide: HighDegreeInputs, rows: np.ndarray, tier: float, threads: int
) -> FourierScratch:
    inputs = frequencies = 0
    if len(rows):
        with np.errstate(over="ignore", invalid="ignore"):  # only in rows that are not chosen
            most = most_frequencies(model, wide, tier, DENSITY_DIGITS)
        inputs, frequencies = wide.degree[rows[0]], most[rows].max()
    lengths = inputs, *[WIDTH * frequencies] * 2, 1
    return FourierScratch(*(scratch_rows(threads, int(n)) for n in lengths))


class HighDegreeNodes:
    """`inputs` gives the place in the state of each of `wide.edges`, and `position` of each node.

    Without `position`, the state has an entry for each edge, and the nodes can respond.
    """

    def __init__(
        self,
        model: Model,
        wide: HighDegreeInputs,
        threads: int,
        inputs: np.ndarray,
        position: np.ndarray | None,
        exact_row: int = 0,
    ) -> None:
        self.model, self.wide, self.threads = model, wide, threads
        self.position, self.exact_row = position, exact_row
        self.fields = series_fields(model, wide, inputs)
        self.tier: float | None = None
        self.by_table = np.zeros(0, np.intp)
        self.general: GeneralTables | None = None

    def set_temperature(self, temperature: float) -> None:
        if temperature_tier(temperature) != self.tier:
            self._choose(temperature_tier(temperature))
        self.series = series_at(self.model, temperature)
        if self.general:
            self.general.set_temperature(temperature)

    def _choose(self, tier: float) -> None:
        choice = choose_kernels(self.model, self.wide, tier)
        exact_row = max(choice.exact_row, self.exact_row)
        if len(choice.by_table) == 0:
            self.general = None
        elif not (
            self.general
            and self.general.exact_row == exact_row
            and np.array_equal(choice.by_table, self.by_table)
        ):
            nodes = self.wide.nodes[choice.by_table]
            self.general = GeneralTables(self.model, nodes, self.threads, self.position, exact_row)
        self.tier, self.by_series, self.by_table = tier, choice.by_series, choice.by_table

        self.split = Chunks.by_cost(choice.series_time, self.threads)
        self.scratch = series_scratch(
            self.model, self.wide, self.by_series, tier, self.split.threads
        )

    def forget_errors(self) -> None:
        self.scratch.error_bound.fill(0)
        if self.general:
            self.general.forget_errors()

    @property
    def error_bound(self) -> float:
        """The largest in any update since `forget_errors`."""
        of_series = float(self.scratch.error_bound.max())
        return max(of_series, self.general.error_bound) if self.general else of_series

    def update(self, state: np.ndarray, updated: np.ndarray) -> None:
        """Write an entry for each of `wide.nodes` that is free."""
        if len(self.by_series):
            update_by_fourier(
                self.split, self.by_series, self.fields, self.series, state, updated, self.scratch
            )
        if self.general:
            averages = np.empty(len(self.by_table))
            self.general.update(state, averages)
            updated[self.by_table] = averages

    def differentiate(
        self, at_edges: np.ndarray, value: np.ndarray, chi: np.ndarray, is_density: bool
    ) -> float:
        """Returns a bound on the error of each average, even with one input forced on or off."""
        averages, bound = np.zeros(len(self.wide.nodes)), 0.0
        if len(self.by_series):
            series = self.series
            if is_density:
                series = series._replace(digits=DENSITY_DIGITS, is_density=True)
            self.scratch.error_bound.fill(0)
            respond_by_fourier(
                self.split,
                self.by_series,
                self.fields,
                series,
                at_edges,
                averages,
                chi,
                self.scratch,
            )
            bound = float(self.scratch.error_bound.max())
        if self.general:
            averages[self.by_table], of_tables = self.general.differentiate(
                at_edges, chi, is_density
            )
            bound = max(bound, of_tables)
        value[self.wide.nodes] = averages
        return bound
