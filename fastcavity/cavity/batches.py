"""Exact tables for eight nodes at a time, one in each lane of a *batch*.

Where a node's couplings are all +1 or -1 units, with h counted from the lowest field,

    f(l, h) = up_l f(l+1, h+1) + down_l f(l+1, h),    f(k, h) = terminal(h),    P = f(0, 0)

and `up` is the chance that an input raises the field: P_j on a positive edge and 1 - P_j on a
negative one. A node with a few inputs of any weights is *enumerated*: its terminal row has a
cell for each state of them, the first as top bit, and each input halves it.

A *column* is one input of each lane. A terminal row is laid out as [h, lane].

The nodes that go eight at a time: their terminal rows for one model, and their kernels.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numba import njit, prange

from ..jit.alignment import WIDTH, aligned_zeros, scratch_rows
from ..jit.decorators import OPTIONS, callee, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import (
    dot,
    flush_denormals,
    gather,
    load,
    maximum,
    minimum,
    restore_denormals,
    select,
    splat,
    store,
)
from ..model.model import Model
from ..model.units import TIE
from .arguments import Rows, fill_batch_arguments
from .batch_layout import Layout, differs_from_last_batch, is_uniform


@callee
def _down_up(state: np.ndarray, inputs: np.ndarray, negative: np.ndarray, column: int) -> Any:
    active = gather(state, inputs, column * WIDTH)
    inactive = splat(1.0) - active
    return select(negative[column], active, inactive), select(negative[column], inactive, active)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def update_batches(
    chunks: np.ndarray,
    batches: Any,
    row_start: np.ndarray,
    terminal: np.ndarray,
    held: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
    scratch: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Write batch b to updated[8b : 8b + 8]. Lanes in the mask held[b] keep their state.

    changes[thread] rises to the largest change in each lane.
    """
    for thread in prange(len(chunks)):
        column_start, inputs, negative = batches.column_start, batches.inputs, batches.negative
        table, change = scratch[thread], load(changes[thread], 0)
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for batch in range(np.uintp(first), np.uintp(last)):
                column, end = column_start[batch], column_start[batch + np.uintp(1)]
                row, at = terminal, row_start[batch]

                while np.intp(batch) >= batches.first_enumerated and column < end:
                    active = gather(state, inputs, column * WIDTH)
                    off_on = splat(1.0) - active, active
                    column += 1
                    half = WIDTH << (end - column)
                    for h in range(0, half, WIDTH):
                        store(table, h, dot(off_on, (load(row, at + h), load(row, at + half + h))))
                    row, at = table, 0

                # Four inputs per sweep: c_n is the chance that n of them raise the field.
                while end - column >= 4:
                    down0, up0 = _down_up(state, inputs, negative, column)
                    down1, up1 = _down_up(state, inputs, negative, column + 1)
                    down2, up2 = _down_up(state, inputs, negative, column + 2)
                    down3, up3 = _down_up(state, inputs, negative, column + 3)
                    a0, a1, a2 = down0 * down1, dot((down0, up0), (up1, down1)), up0 * up1
                    b0, b1, b2 = down2 * down3, dot((down2, up2), (up3, down3)), up2 * up3
                    c0, c1, c2 = a0 * b0, dot((a0, a1), (b1, b0)), dot((a0, a1, a2), (b2, b1, b0))
                    c3, c4 = dot((a1, a2), (b2, b1)), a2 * b2
                    column += 4
                    f0, f1 = load(row, at), load(row, at + WIDTH)
                    f2, f3 = load(row, at + 2 * WIDTH), load(row, at + 3 * WIDTH)
                    for h in range(end - column + 1):
                        f4 = load(row, at + (h + 4) * WIDTH)
                        store(table, h * WIDTH, dot((c0, c1, c2, c3, c4), (f0, f1, f2, f3, f4)))
                        f0, f1, f2, f3 = f1, f2, f3, f4
                    row, at = table, 0

                # At most three inputs are left, and their table fits in registers.
                f0 = load(row, at)
                if end - column >= 1:
                    down_up = _down_up(state, inputs, negative, column)
                    f1 = load(row, at + WIDTH)
                    f0 = dot(down_up, (f0, f1))
                    if end - column >= 2:
                        f2 = load(row, at + 2 * WIDTH)
                        f1 = dot(down_up, (f1, f2))
                        if end - column == 3:
                            f2 = dot(down_up, (f2, load(row, at + 3 * WIDTH)))
                            down_up = _down_up(state, inputs, negative, column + 2)
                            f0, f1 = dot(down_up, (f0, f1)), dot(down_up, (f1, f2))
                        down_up = _down_up(state, inputs, negative, column + 1)
                        f0 = dot(down_up, (f0, f1))

                new, old = minimum(f0, splat(1.0)), load(state, np.intp(batch) * WIDTH)
                if held[batch]:
                    new = select(held[batch], old, new)
                store(updated, np.intp(batch) * WIDTH, new)
                change = maximum(maximum(new - old, old - new), change)
        restore_denormals(mode)
        store(changes[thread], 0, change)


_RESPONSE_OVER_UPDATE = 6
_NEIGHBOURHOOD_BITS = 11


class Batches:
    def __init__(self, model: Model, layout: Layout, threads: int) -> None:
        self.model, self.layout, self.threads = model, layout, threads
        self.arrays = layout.batches
        self.longest_row = int(layout.row_cells.max())
        self._fill_arguments()
        self.terminal = aligned_zeros(len(self.arguments))
        self.split = Chunks.by_cost(layout.time, threads)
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
        fill_batch_arguments(
            self.arrays,
            rows,
            layout.indptr,
            layout.multiple,
            TIE,
            model.is_spin,
            self.arguments,
            scratch_rows(3, WIDTH * self.longest_row),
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
    def _responding(self) -> tuple[Chunks, np.ndarray, np.ndarray]:
        """Batches of neighbouring nodes go together, since their edges share cache lines."""
        neighbourhood = self.arrays.nodes[::WIDTH] >> _NEIGHBOURHOOD_BITS
        neighbourhood[self.layout.row_cells > 4 * WIDTH] = 0  # costly ones stay first
        order = np.argsort(neighbourhood, kind="stable")
        split = Chunks.by_cost(_RESPONSE_OVER_UPDATE * self.layout.time[order], self.threads)
        depths = self.longest_row.bit_length()
        return split, order, scratch_rows(3 * split.threads, WIDTH * self.longest_row * depths)

    def differentiate(
        self, at_edges: np.ndarray, value: np.ndarray, chi: np.ndarray, is_density: bool
    ) -> None:
        from .batch_derivatives import respond_batches

        split, order, scratch = self._responding
        noise = self.model.noise
        respond_batches(
            split,
            order,
            self.arrays,
            self.layout.indptr,
            self.row_start,
            noise.density(self.arguments, self.temperature) if is_density else self.terminal,
            at_edges,
            value,
            chi,
            scratch,
        )
