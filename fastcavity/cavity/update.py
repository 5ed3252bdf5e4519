"""The default cavity update, in which each node takes the kernel that dispatch.py chooses for it.

`FastUpdate` is the entry point. It runs the `Batches` of batches.py and the `UnbatchedNodes`. Those
in turn take the series of fourier.py or `GeneralTables`, which runs general_tables.py and tree.py.
Unlike table.py, the series and the rounded tables are not exact, so these classes also track a
bound on their error.
"""

import numpy as np

from .._arrays import aligned_zeros, largest_change, scratch_rows
from ..jit.decorators import compiled
from ..jit.threads import Chunks
from ..model.model import Model
from ..model.network import cached_on, complexes_of
from .batches import Batches, layout_of
from .dispatch import (
    CELL_TIME,
    DENSITY_EXPONENT,
    TABLED_INPUT_TIME,
    UnbatchedInputs,
    choose_kernels,
)
from .fourier import (
    differentiate_by_fourier,
    series_at,
    series_fields,
    series_scratch,
    update_by_fourier,
)
from .general_tables import build_tables, differentiate_tables, update_general_nodes
from .grid import Inputs, choose_grid, temperature_tier
from .tree import HubTrees


class GeneralTables:
    """The tables of any nodes, run one by one, or through the convolution tree for hubs.

    `position` maps each node to its index in the state, if those differ. `exact_row` is passed to
    `choose_grid`.
    """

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
        self.suits_every_temperature = False

    def set_temperature(self, temperature: float) -> None:
        """Evaluate the terminal rows, on a new grid if the present one does not suit T."""
        tier = temperature_tier(temperature)
        if tier != self.tier and not self.suits_every_temperature:
            self._lay_out(temperature)
            self.tier = tier
        self.temperature, self.terminal = temperature, self.tables.terminal(temperature)
        # At T = 0, Φ is a step and has no slope with which to bound the error of rounding. So each
        # update measures the probability of a field that rounding could take across the threshold.
        self.near_threshold = None
        if self.deviation and temperature == 0 and not self.model.noise.is_custom:
            self.near_threshold = self.tables.near_threshold()
        self.reset_error_bound()

    def reset_error_bound(self) -> None:
        """Start the error bound afresh, for a new solve."""
        bound = self.model.noise.error_bound(self.deviation, self.temperature)
        self.error_bound = bound if self.near_threshold is None else 0.0

    def _lay_out(self, temperature: float) -> None:
        grid = choose_grid(self.model, self.inputs, temperature, self.exact_row)
        self.suits_every_temperature = grid.suits_every_temperature
        self.tables = build_tables(self.model, self.inputs, grid)
        self.arrays = self.tables.for_kernel(self.position)
        self.deviation = float(self.tables.deviation.max(initial=0))
        self.rounded_nodes = int(np.count_nonzero(self.tables.deviation))
        self.hubs = HubTrees(self.tables, self.threads) if grid.is_hub.any() else None
        self.others = np.flatnonzero(~grid.is_hub)
        time = CELL_TIME * grid.work + TABLED_INPUT_TIME * self.inputs.degree
        self.chunks = Chunks.by_cost(time[self.others], self.threads)
        self.scratch = scratch_rows(self.chunks.threads, int(grid.row[self.others].max(initial=0)))

    def update(self, state: np.ndarray, updated: np.ndarray) -> None:
        """Write F of the n-th node to updated[n]."""
        if self.near_threshold is not None:
            crossing = np.zeros(len(self.inputs.nodes))
            self._average(self.near_threshold, state, crossing)
            self.error_bound = max(self.error_bound, float(crossing.max()))
        self._average(self.terminal, state, updated)

    def _average(self, terminal: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
        if len(self.others):
            update_general_nodes(
                self.chunks, self.others, self.arrays, terminal, state, out, self.scratch
            )
        if self.hubs:
            out[self.hubs.rows] = np.minimum(self.hubs.average(self.arrays, terminal, state), 1)

    def differentiate(
        self, at_edges: np.ndarray, chi: np.ndarray, is_density: bool
    ) -> tuple[np.ndarray, float]:
        """Write χ, and return F of each node and a bound on its error with any one input forced."""
        noise, terminal, bound = self.model.noise, self.terminal, self.error_bound
        if is_density:
            terminal = np.zeros(len(terminal))
            noise.density(self.tables.arguments, self.temperature, terminal)
            bound = noise.density_error_bound(self.deviation, self.temperature)
        elif self.near_threshold is not None:
            crossing = self._differentiate(self.near_threshold, at_edges, chi)
            bound = min(1.0, crossing.max() + np.abs(chi[self.inputs.edges]).max())
        return self._differentiate(terminal, at_edges, chi), bound

    def _differentiate(
        self, terminal: np.ndarray, at_edges: np.ndarray, chi: np.ndarray
    ) -> np.ndarray:
        arrays = self.arrays._replace(inputs=self.inputs.edges.astype(np.uint32))
        rows = self.others
        value = np.empty(len(self.inputs.nodes))
        if len(rows):
            runs = arrays.indptr[rows], arrays.indptr[rows + 1], arrays.row_start[rows]
            value[rows] = differentiate_tables(arrays, *runs, terminal, at_edges, chi, self.threads)
        if self.hubs:
            value[self.hubs.rows] = self.hubs.differentiate(arrays, terminal, at_edges, chi)
        return value


class UnbatchedNodes:
    """The nodes that fit no batch, each by the series or by a table as the temperature suits.

    `inputs` gives the index in the state for each of `unbatched.edges`, and `position` for each
    node. For `differentiate`, the state has an entry for each edge of the network, and `position`
    is None.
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
        self.model, self.rows, self.threads = model, unbatched, threads
        self.position, self.exact_row = position, exact_row
        self.fields = series_fields(model, unbatched, inputs)
        self.tier: float | None = None
        self.by_table = np.zeros(0, np.intp)
        self.general: GeneralTables | None = None

    def set_temperature(self, temperature: float) -> None:
        """Prepare the kernels for this temperature."""
        if temperature_tier(temperature) != self.tier:
            self._choose(temperature_tier(temperature))
        self.series = series_at(self.model, temperature)
        if self.general:
            self.general.set_temperature(temperature)

    def _choose(self, tier: float) -> None:
        """Divide the nodes between the kernels, and reuse the tables if they still suit."""
        choice = choose_kernels(self.model, self.rows, tier)
        exact_row = max(choice.exact_row, self.exact_row)
        if len(choice.by_table) == 0:
            self.general = None
        elif not (
            self.general
            and self.general.exact_row == exact_row
            and np.array_equal(choice.by_table, self.by_table)
        ):
            nodes = self.rows.nodes[choice.by_table]
            self.general = GeneralTables(self.model, nodes, self.threads, self.position, exact_row)
        self.tier, self.by_series, self.by_table = tier, choice.by_series, choice.by_table

        self.chunks = Chunks.by_cost(choice.series_time, self.threads)
        threads = self.chunks.threads
        self.scratch = series_scratch(self.model, self.rows, self.by_series, tier, threads)

    def reset_error_bound(self, earlier_bound: float = 0.0) -> None:
        """Start the error bound afresh, or from that of a solve's earlier updates."""
        self.scratch.error_bound.fill(earlier_bound)
        if self.general:
            self.general.reset_error_bound()

    @property
    def error_bound(self) -> float:
        """The largest bound on the error of any update since `reset_error_bound`."""
        of_series = float(self.scratch.error_bound.max())
        return max(of_series, self.general.error_bound) if self.general else of_series

    def final_values(self) -> dict[str, float]:
        """Return the error bound, and the number of nodes with rounded weights."""
        rounded = self.general.rounded_nodes if self.general else 0
        return {"error_bound": self.error_bound, "rounded_nodes": rounded}

    def update(self, state: np.ndarray, updated: np.ndarray) -> None:
        """Write F of the n-th node to updated[n], unless the model clamps it."""
        if len(self.by_series):
            update_by_fourier(
                self.chunks, self.by_series, self.fields, self.series, state, updated, self.scratch
            )
        if self.general:
            averages = np.empty(len(self.by_table))
            self.general.update(state, averages)
            updated[self.by_table] = averages

    def differentiate(
        self, at_edges: np.ndarray, value: np.ndarray, chi: np.ndarray, is_density: bool
    ) -> float:
        """Write F to value[node] and χ to chi[edge], or the same for Φ' if `is_density`.

        Returns a bound on the error of each F that holds even with one input forced on or off.
        """
        averages, bound = np.zeros(len(self.rows.nodes)), 0.0
        if len(self.by_series):
            series = self.series
            if is_density:
                series = series._replace(exponent=DENSITY_EXPONENT, is_density=True)
            self.scratch.error_bound.fill(0)
            differentiate_by_fourier(
                self.chunks,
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
            found, table_bound = self.general.differentiate(at_edges, chi, is_density)
            averages[self.by_table] = found
            bound = max(bound, table_bound)
        value[self.rows.nodes] = averages
        return bound


@compiled
def _take(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Do as `np.take`, which would first make a 64-bit copy of `places`."""
    for n in range(np.uintp(len(places))):
        out[n] = values[places[n]]


def take_into(out: np.ndarray, values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Set out[:] = values[places] and return `out`. The places are uint32, and are not checked."""
    if values.strides == (0,):
        out.fill(values[0])
    else:
        values = np.require(values, float, ["C", "W"])  # one type, so one compilation
        _take(values, places, out)
    return out


class NodeKernels:
    """The kernels of a model's batched and unbatched nodes, either of which may be absent."""

    batches: Batches | None
    unbatched: UnbatchedNodes | None
    temperature: float | None = None

    def set_temperature(self, temperature: float) -> None:
        """Prepare every kernel for this temperature, unless it is the present one."""
        if temperature != self.temperature:
            self.temperature = None  # until every part has accepted it
            for part in (self.batches, self.unbatched):
                if part:
                    part.set_temperature(temperature)
            self.temperature = temperature


class FastUpdate(NodeKernels):
    """The update P(t) → P(t + 1), on a state in the order that `StateLayout` describes.

    An update depends on the state alone, and leaves the clamped nodes as they are.
    """

    def __init__(self, model: Model, threads: int) -> None:
        self.model = model
        network, layout = model.network, layout_of(model)
        self.order, self.position = layout.order, layout.position[: network.nodes]
        self.members = layout.position[complexes_of(network).members]
        self.unbatched_part = slice(len(layout.batches.nodes), len(self.order))
        self.complex_part = slice(len(self.order), len(self.order) + len(complexes_of(network)))
        # Every case uses these two, since fresh pages of memory can cost more than an update.
        self.states = [aligned_zeros(self.complex_part.stop + 1) for _ in range(2)]
        self.batches = Batches(model, layout, threads) if len(layout.time) else None
        self.unbatched, self.clamped_unbatched = None, np.zeros(0, np.intp)
        if unbatched := layout.groups.unbatched:
            self.unbatched_inputs = cached_on(
                network,
                f"unbatched inputs {model.resolution is not None}",
                lambda: layout.position.take(network.indices.take(unbatched.edges)),
            )
            self.unbatched = UnbatchedNodes(
                model, unbatched, threads, self.unbatched_inputs, layout.position
            )

    def set_clamped_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """Leave these nodes unchanged from now on, and return their places in the state."""
        places = self.position[nodes]
        is_unbatched = places >= self.unbatched_part.start
        self.clamped_unbatched = places[is_unbatched]
        if self.batches:
            self.batches.set_clamped_places(places[~is_unbatched])
        return places

    def start(self, probability: np.ndarray) -> np.ndarray:
        """Return `states[0]` with these probabilities of the nodes, and reset the error bound."""
        if self.unbatched and self.temperature is not None:
            self.unbatched.reset_error_bound()
        take_into(self.states[0][: len(self.order)], probability, self.order)
        return self.states[0]

    def set_complexes(self, state: np.ndarray, updated: np.ndarray) -> None:
        """Write to both arrays the probabilities of the complexes, given the nodes in `state`."""
        if len(self.members):
            complexes = self.model.complex_probabilities(state[self.members])
            state[self.complex_part] = updated[self.complex_part] = complexes

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """Write the next state to `updated`, and return the largest change of any node."""
        self.set_complexes(state, updated)
        residual = self.batches.update(state, updated) if self.batches else 0.0
        if self.unbatched:
            part = self.unbatched_part
            updated[part] = state[part]
            self.unbatched.update(state, updated[part])
            updated[self.clamped_unbatched] = state[self.clamped_unbatched]
            residual = max(residual, largest_change(state[part], updated[part]))
        return residual

    def probability(self, state: np.ndarray) -> np.ndarray:
        """Return the probabilities of the nodes, in the network's order."""
        return take_into(np.empty(len(self.position)), state, self.position)

    def final_values(self, state: np.ndarray) -> dict[str, float]:
        """Return the error bound since `start`, and the number of nodes with rounded weights."""
        if not self.unbatched:
            return {"error_bound": 0.0, "rounded_nodes": 0}
        return self.unbatched.final_values()
