"""The cavity update together with its derivatives.

F is multilinear, so χ_ij = F_i(j on) - F_i(j off), and every kernel gives it. The same kernels
average Φ' in place of Φ, which gives G_i = E[Φ'] and its own χ. The derivatives by θ_i and J_ij
follow from those two.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from .._arrays import select_rows
from .._errors import InputError
from ..jit.alignment import WIDTH, scratch_rows
from ..jit.decorators import OPTIONS, callee, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import (
    dot,
    flush_denormals,
    gather,
    less,
    load,
    maximum,
    minimum,
    prefetch,
    restore_denormals,
    select,
    splat,
    store,
)
from ..model.clamps import NO_CLAMPS, Clamps
from ..model.model import Model
from .batches import Batches, layout_of
from .jacobian import Jacobian
from .update import NodeKernels, UnbatchedNodes, take_into

AHEAD = 8 * WIDTH  # slots that are fetched early, and so follow the last


@callee
def _down_up(chances: np.ndarray, mask: int, column: int) -> Any:
    active = load(chances, column * WIDTH)
    inactive = splat(1.0) - active
    return select(mask, active, inactive), select(mask, inactive, active)


@callee
def _cells(inputs: int, is_enumerated: bool) -> int:
    return 1 << inputs if is_enumerated else inputs + 1


@callee
def _halve(
    chances: np.ndarray,
    masks: np.ndarray,
    columns: int,
    is_enumerated: bool,
    terminal: np.ndarray,
    row_start: int,
    table: np.ndarray,
    slopes: np.ndarray,
) -> Any:
    """Write each column's χ to `slopes`, and return the average."""
    top = 0
    while 1 << top < columns:
        top += 1
    pitch, value = WIDTH * _cells(columns, is_enumerated), load(terminal, row_start)
    for column in range(columns):
        depth = 0  # ranges of this many doublings and fewer start here, so their rows are new
        while depth < top - 1 and not column >> depth & 1:
            depth += 1
        row, at = (table, (depth + 1) * pitch) if depth < top - 1 else (terminal, row_start)
        for level in range(depth, -1, -1):
            parent = column & -(2 << level)
            inputs, to = min(2 << level, columns - parent), level * pitch
            is_second = column > parent
            others = 1 << level if is_second else inputs - (1 << level)
            if others <= 0:
                for h in range(0, WIDTH * _cells(inputs, is_enumerated), WIDTH):
                    store(table, to + h, load(row, at + h))
            for n in range(others):
                other = parent + n if is_second else parent + inputs - 1
                down_up = _down_up(chances, masks[np.uintp(other)], other)
                inputs -= 1
                cells = WIDTH * _cells(inputs, is_enumerated)
                step = 2 if is_enumerated and not is_second else 1
                up = cells if is_enumerated and is_second else WIDTH
                for h in range(0, cells, WIDTH):
                    pair = load(row, at + step * h), load(row, at + step * h + up)
                    store(table, to + h, dot(down_up, pair))
                row, at = table, to
            row, at = table, to
        low, high, mask = load(table, 0), load(table, WIDTH), masks[np.uintp(column)]
        store(slopes, column * WIDTH, select(mask, low - high, high - low))
        value = dot(_down_up(chances, mask, column), (low, high))
    return value


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def respond_batches(
    chunks: np.ndarray,
    order: np.ndarray,
    batches: Any,
    indptr: np.ndarray,
    row_start: np.ndarray,
    terminal: np.ndarray,
    at_edges: np.ndarray,
    value: np.ndarray,
    chi: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write value[node] and response[edge]. `scratch` has three rows for each thread."""
    for thread in prange(len(chunks)):
        table, chances, slopes = (
            scratch[3 * thread],
            scratch[3 * thread + 1],
            scratch[3 * thread + 2],
        )
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for batch in order[first:last]:
                start = batches.column_start[batch]
                columns = batches.column_start[batch + 1] - start
                for column in range(columns):
                    store(chances, column * WIDTH, splat(0.0))
                for lane in range(WIDTH):
                    node, cell = batches.nodes[np.uintp(WIDTH * batch + lane)], np.uintp(lane)
                    for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + np.uintp(1)])):
                        chances[cell] = at_edges[edge]
                        cell += np.uintp(WIDTH)
                masks, is_enumerated = batches.negative[start:], batch >= batches.first_enumerated
                average = _halve(
                    chances,
                    masks,
                    columns,
                    is_enumerated,
                    terminal,
                    row_start[batch],
                    table,
                    slopes,
                )
                store(table, 0, average)
                for lane in range(WIDTH):
                    node, cell = batches.nodes[np.uintp(WIDTH * batch + lane)], np.uintp(lane)
                    value[node] = table[cell]
                    for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + np.uintp(1)])):
                        chi[edge] = slopes[cell]
                        cell += np.uintp(WIDTH)
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def update_batches_with_memory(
    chunks: np.ndarray,
    batches: Any,
    row_start: np.ndarray,
    terminal: np.ndarray,
    slots: Any,
    forced: np.ndarray,
    inputs: np.ndarray,
    state: tuple,
    new_present: np.ndarray,
    new_past: np.ndarray,
    new_lagged: np.ndarray,
    scratch: np.ndarray,
    changes: np.ndarray,
) -> None:
    """All of memory.py's update in one pass. `scratch` has five rows for each thread."""
    for thread in prange(len(chunks)):
        table, if_off, if_on = scratch[5 * thread], scratch[5 * thread + 1], scratch[5 * thread + 2]
        slopes_off, slopes_on = scratch[5 * thread + 3], scratch[5 * thread + 4]
        present, past, lagged = state
        mode, zero, one, change = (
            flush_denormals(),
            splat(0.0),
            splat(1.0),
            load(changes[thread], 0),
        )
        for first, last in chunks[thread]:
            for batch in range(first, last):
                start, lanes = batches.column_start[batch], WIDTH * batch
                columns = batches.column_start[batch + 1] - start
                on, now = gather(past, batches.nodes, lanes), gather(present, batches.nodes, lanes)
                off = one - on
                per_off, per_on = (
                    one / maximum(off, splat(1e-200)),
                    one / maximum(on, splat(1e-200)),
                )
                for column in range(columns):
                    slot = WIDTH * (start + column)
                    for lane in range(WIDTH):
                        prefetch(lagged, slots.reverse[np.uintp(slot + AHEAD + lane)])
                        prefetch(inputs, slots.sources[np.uintp(slot + AHEAD + lane)])
                    chance, echo = (
                        gather(inputs, slots.sources, slot),
                        gather(lagged, slots.reverse, slot),
                    )
                    chance = select(slots.is_used[np.uintp(start + column)], chance, zero)
                    store(
                        if_off, WIDTH * column, minimum(maximum(chance - echo * per_off, zero), one)
                    )
                    store(
                        if_on, WIDTH * column, minimum(maximum(chance + echo * per_on, zero), one)
                    )

                shape = batches.negative[start:], columns, batch >= batches.first_enumerated
                value = _halve(if_off, *shape, terminal, row_start[batch], table, slopes_off)
                gap = _halve(if_on, *shape, terminal, row_start[batch], table, slopes_on) - value
                clamp = gather(forced, batches.nodes, lanes)
                is_held = less(clamp, splat(2.0))
                for column in range(columns):
                    at, slot = WIDTH * column, WIDTH * (start + column)
                    low, high = load(if_off, at), load(if_on, at)
                    covariance = off * low * (one - low) * load(slopes_off, at) + on * (
                        high * (one - high) * load(slopes_on, at) + off * (high - low) * gap
                    )
                    covariance = select(slots.is_mutual[np.uintp(start + column)], covariance, zero)
                    covariance = select(is_held, zero, covariance)
                    step = covariance - load(lagged, slot)
                    change = maximum(change, maximum(step, zero - step))
                    store(new_lagged, slot, covariance)
                value = select(is_held, clamp, minimum(value + on * gap, one))
                change = maximum(
                    maximum(change, maximum(value - now, now - value)), maximum(now - on, on - now)
                )
                store(table, 0, value)
                for lane in range(WIDTH):
                    node = batches.nodes[np.uintp(lanes + lane)]
                    new_present[node], new_past[node] = table[lane], present[node]
        store(changes[thread], 0, change)
        restore_denormals(mode)


_EXACT_ROW = 2**14  # a grid serves Φ' worse than Φ, so more nodes are enumerated


_RESPONSE_OVER_UPDATE = 6
_NEIGHBOURHOOD_BITS = 11


class BatchDerivatives(Batches):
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


class Slopes(NamedTuple):
    """Entries by edge are in the order of `network.indices`. A clamped node's slopes are zero."""

    value: np.ndarray  # F_i
    chi: np.ndarray  # ∂F_i/∂P_j, by edge
    error_bound: float  # of `value`; that of `chi` is twice as much
    by_threshold: np.ndarray | None = None  # ∂F_i/∂θ_i
    by_coupling: np.ndarray | None = None  # ∂F_i/∂J_ij, by edge; J includes `coupling`
    coupling_error_bound: float = 0.0  # of those two


class Derivatives(NodeKernels):
    batches: BatchDerivatives | None

    def __init__(self, model: Model, threads: int) -> None:
        self.model = model
        layout = layout_of(model)
        self.batches = BatchDerivatives(model, layout, threads) if len(layout.time) else None
        self.unbatched = None
        if unbatched := layout.plan.unbatched:
            self.unbatched = UnbatchedNodes(
                model, unbatched, threads, unbatched.edges, None, _EXACT_ROW
            )
        self.set_clamps(NO_CLAMPS)

    def set_clamps(self, clamps: Clamps) -> None:
        """Clamp these nodes from now on, beside those that the model clamps."""
        clamp = clamps.applied_to(self.model.clamp)
        self.clamped = np.flatnonzero(~np.isnan(clamp))
        self.clamped_values = clamp[self.clamped]
        self.clamped_edges = select_rows(self.model.network.indptr, self.clamped)[1]

    def jacobian(self, probability: np.ndarray) -> Jacobian:
        """Return χ at these probabilities of the nodes."""
        return Jacobian.of(self.model, probability, self.at(probability).chi)

    def at(self, probability: np.ndarray, *, couplings: bool = False) -> Slopes:
        network, probability = self.model.network, self.model.with_complexes(probability)
        sources = network.indices.view(np.uint32)
        inputs = take_into(np.empty(network.edges), probability, sources)
        return self.at_edges(inputs, couplings=couplings)

    def at_edges(self, inputs: np.ndarray, *, couplings: bool = False) -> Slopes:
        """`inputs` has the chance that each edge's source is on, as that edge's target sees it."""
        model = self.model
        inputs = np.require(inputs, float, ["C", "W"])
        if inputs.shape != (model.network.edges,):
            raise ValueError("one probability is needed for each edge")
        value, chi, bound = self._average(inputs, is_density=False)
        np.minimum(value, 1, out=value)
        value[self.clamped] = self.clamped_values
        if not couplings:
            return Slopes(value, chi, bound)

        if model.noise.is_custom or not self.temperature:
            raise InputError("derivatives by θ and J need T > 0 and a built-in noise law.")
        density, change, density_bound = self._average(inputs, is_density=True)
        by_edge = np.repeat(density, model.network.in_degree)
        when_on = inputs * (by_edge + (1 - inputs) * change)  # E[n_j Φ']
        if model.is_spin:  # the argument is 2(h - θ), and s_j = 2 n_j - 1
            by_coupling = 4 * when_on - 2 * by_edge
            return Slopes(value, chi, bound, -2 * density, by_coupling, 2 * density_bound)
        return Slopes(value, chi, bound, -density, when_on, density_bound)

    def _average(
        self, inputs: np.ndarray, is_density: bool
    ) -> tuple[np.ndarray, np.ndarray, float]:
        value, chi = np.empty(self.model.network.nodes), np.empty(len(inputs))
        if self.batches:
            self.batches.differentiate(inputs, value, chi, is_density)
        bound = (
            self.unbatched.differentiate(inputs, value, chi, is_density) if self.unbatched else 0.0
        )
        value[self.clamped] = chi[self.clamped_edges] = 0
        return value, chi, bound
