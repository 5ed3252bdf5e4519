"""The dynamic cavity update, with each node sent to the kernel that suits it."""

from typing import Any

import numpy as np

from .._arrays import largest_change
from ..jit.alignment import aligned_zeros, scratch_rows
from ..jit.threads import Chunks
from ..model.model import Model
from ..model.network import cached_on, complexes_of
from .batches import Batches, layout_of, take
from .dispatch import (
    CELL_TIME,
    DENSITY_DIGITS,
    TABLED_INPUT_TIME,
    UnbatchedInputs,
    choose_kernels,
)
from .fourier import (
    respond_by_fourier,
    series_at,
    series_fields,
    series_scratch,
    update_by_fourier,
)
from .general_tables import build_tables, respond_by_sweeps, update_general_nodes
from .grid import Inputs, choose_grid, temperature_tier
from .tree import HubTrees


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


class UnbatchedNodes:
    """`inputs` gives the place in the state of each of `wide.edges`, and `position` of each node.

    Without `position`, the state has an entry for each edge, and the nodes can respond.
    """

    def __init__(
        self,
        model: Model,
        unbatched: UnbatchedInputs,
        threads: int,
        inputs: np.ndarray,
        position: np.ndarray | None,
        exact_row: int = 0,
    ) -> None:
        self.model, self.inputs, self.threads = model, unbatched, threads
        self.position, self.exact_row = position, exact_row
        self.fields = series_fields(model, unbatched, inputs)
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
        choice = choose_kernels(self.model, self.inputs, tier)
        exact_row = max(choice.exact_row, self.exact_row)
        if len(choice.by_table) == 0:
            self.general = None
        elif not (
            self.general
            and self.general.exact_row == exact_row
            and np.array_equal(choice.by_table, self.by_table)
        ):
            nodes = self.inputs.nodes[choice.by_table]
            self.general = GeneralTables(self.model, nodes, self.threads, self.position, exact_row)
        self.tier, self.by_series, self.by_table = tier, choice.by_series, choice.by_table

        self.split = Chunks.by_cost(choice.series_time, self.threads)
        self.scratch = series_scratch(
            self.model, self.inputs, self.by_series, tier, self.split.threads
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
        averages, bound = np.zeros(len(self.inputs.nodes)), 0.0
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
        value[self.inputs.nodes] = averages
        return bound


def take_into(out: np.ndarray, values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """out[:] = values[places], for places of type uint32 that are known to be in range."""
    if values.strides == (0,):
        out.fill(values[0])
    else:
        values = np.require(values, float, ["C", "W"])  # one type, so one compilation
        take(values, places, out)
    return out


class NodeKernels:
    """A model's nodes: those in batches, and the wide ones. Either part may be missing."""

    batches: Batches | None
    unbatched: UnbatchedNodes | None
    temperature: float | None = None

    def set_temperature(self, temperature: float) -> None:
        if temperature != self.temperature:
            self.temperature = None  # until every part has accepted it
            for part in (self.batches, self.unbatched):
                if part:
                    part.set_temperature(temperature)
            self.temperature = temperature


class FastUpdate(NodeKernels):
    """layout.py describes the state. An update depends on nothing else, and keeps its clamps."""

    def __init__(self, model: Model, threads: int) -> None:
        self.model = model
        network, layout = model.network, layout_of(model)
        self.order, self.position = layout.order, layout.position[: network.nodes]
        self.members = layout.position[complexes_of(network).members]
        self.wide_part = slice(len(layout.batches.nodes), len(self.order))
        self.complex_part = slice(len(self.order), len(self.order) + len(complexes_of(network)))
        self.batches = Batches(model, layout, threads) if len(layout.time) else None
        self.unbatched, self.kept_wide = None, np.zeros(0, np.intp)
        if unbatched := layout.plan.unbatched:
            inputs = cached_on(
                network,
                f"wide inputs {model.resolution is not None}",
                lambda: layout.position.take(network.indices.take(unbatched.edges)),
            )
            self.unbatched = UnbatchedNodes(model, unbatched, threads, inputs, layout.position)

    def set_clamped_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """From now on, updates leave these nodes as they are. Returns their places in the state."""
        places = self.position[nodes]
        is_wide = places >= self.wide_part.start
        self.kept_wide = places[is_wide]
        if self.batches:
            self.batches.set_clamped_nodes(places[~is_wide])
        return places

    def start(self, probability: np.ndarray) -> np.ndarray:
        if self.unbatched and self.temperature is not None:
            self.unbatched.forget_errors()
        state = aligned_zeros(self.complex_part.stop + 1)
        take_into(state[: len(self.order)], probability, self.order)
        return state

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        if len(self.members):
            complexes = self.model.complex_probabilities(state[self.members])
            state[self.complex_part] = updated[self.complex_part] = complexes
        residual = self.batches.update(state, updated) if self.batches else 0.0
        if self.unbatched:
            part = self.wide_part
            updated[part] = state[part]
            self.unbatched.update(state, updated[part])
            updated[self.kept_wide] = state[self.kept_wide]
            residual = max(residual, largest_change(state[part], updated[part]))
        return residual

    def probability(self, state: np.ndarray) -> np.ndarray:
        return take_into(np.empty(len(self.position)), state, self.position)

    def final_values(self, state: np.ndarray) -> dict[str, Any]:
        general = self.unbatched.general if self.unbatched else None
        return {
            "error_bound": self.unbatched.error_bound if self.unbatched else 0.0,
            "rounded_nodes": general.rounded_nodes if general else 0,
        }
