"""The nodes that go eight at a time: their terminal rows for one model, and their kernels."""

from functools import cached_property

import numpy as np

from ... import kernels
from ..._threads import Split
from ...kernels.arguments import Rows, fill_batch_arguments
from ...kernels.batch_table import update_batches
from ...kernels.lanes import WIDTH, aligned_zeros, scratch_rows
from ...model.model import Model
from ...network.units import TIE
from .cost import ARGUMENT_TIME
from .layout import Layout, differs_from_last_batch, is_uniform

_RESPONSE_OVER_UPDATE = 6
_NEIGHBOURHOOD_BITS = 11


class Batches:
    def __init__(self, model: Model, layout: Layout, threads: int) -> None:
        self.model, self.layout, self.threads = model, layout, threads
        self.arrays = layout.batches
        self.longest_row = int(layout.row_cells.max())
        self._fill_arguments()
        self.terminal = aligned_zeros(len(self.arguments))
        self.split = Split.by_cost(layout.time, threads)
        self.scratch = scratch_rows(self.split.threads, WIDTH * self.longest_row)
        self.changes = aligned_zeros(self.split.threads, 2 * WIDTH)
        self.held = layout.copies
        if not (model.clamp.strides == (0,) and np.isnan(model.clamp[0])):
            self.held = self.held | np.packbits(
                ~model.is_free[self.arrays.nodes], bitorder="little"
            )
        self.clamped = self.held

    def keep(self, places: np.ndarray) -> None:
        """Hold these too, beside the model's clamps."""
        self.held = self.clamped.copy() if len(places) else self.clamped
        for place in places.tolist():
            self.held[place // WIDTH] |= 1 << place % WIDTH

    def _fill_arguments(self) -> None:
        model, layout = self.model, self.layout
        places = layout.shared_rows
        if not is_uniform(model.threshold):
            differs = differs_from_last_batch(model.threshold, self.arrays.nodes)
            places = layout.rows(layout.is_new | differs)
        nodes = self.arrays.nodes.reshape(-1, WIDTH)[places.distinct].ravel().astype(np.intp)
        unit = model.coupling * model.network.unit[nodes]
        rows = Rows(places.distinct, places.start, unit, model.threshold[nodes])
        self.row_start, self.arguments = places.start_by_batch, np.empty(places.start[-1])
        split = Split.by_cost(ARGUMENT_TIME * (places.start[1:] - places.start[:-1]), self.threads)
        fill_batch_arguments(
            split,
            self.arrays,
            rows,
            layout.indptr,
            layout.multiple,
            TIE,
            model.is_spin,
            self.arguments,
            scratch_rows(3 * split.threads, WIDTH * self.longest_row),
        )

    def set_temperature(self, temperature: float) -> None:
        self.temperature = temperature
        self.model.noise(self.arguments, temperature, self.terminal)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        self.changes.fill(0)
        update_batches(
            self.split,
            self.arrays,
            self.row_start,
            self.terminal,
            self.held,
            state,
            updated,
            self.scratch,
            self.changes,
        )
        return float(self.changes.max())

    @cached_property
    def _responding(self) -> tuple[Split, np.ndarray, np.ndarray]:
        """Batches of neighbouring nodes go together, since their edges share cache lines."""
        neighbourhood = self.arrays.nodes[::WIDTH] >> _NEIGHBOURHOOD_BITS
        neighbourhood[self.layout.row_cells > 4 * WIDTH] = 0  # costly ones stay first
        order = np.argsort(neighbourhood, kind="stable")
        split = Split.by_cost(_RESPONSE_OVER_UPDATE * self.layout.time[order], self.threads)
        depths = self.longest_row.bit_length()
        return split, order, scratch_rows(3 * split.threads, WIDTH * self.longest_row * depths)

    def respond(
        self, at_edges: np.ndarray, value: np.ndarray, response: np.ndarray, is_density: bool
    ) -> None:
        split, order, scratch = self._responding
        noise = self.model.noise
        kernels.batch_response.respond_batches(
            split,
            order,
            self.arrays,
            self.layout.indptr,
            self.row_start,
            noise.density(self.arguments, self.temperature) if is_density else self.terminal,
            at_edges,
            value,
            response,
            scratch,
        )
