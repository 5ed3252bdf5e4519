"""The cavity update together with its derivatives. `Derivatives` is the entry point.

F is linear in each P_j, so χ_ij = ∂F_i/∂P_j is F_i with input j on, less F_i with j off. Running
table.py twice for each input would take k³ work, so each kernel finds all k derivatives at once.
`batch_chi` does this for the batches, and the other kernels have their own functions beside them.

The same kernels can average Φ' in place of Φ, which gives G_i = E[Φ'] and its own χ. For Boolean
states the other derivatives follow from those:

    ∂F_i/∂θ_i = -G_i,    ∂F_i/∂J_ij = E[n_j Φ'] = P_j [G_i + (1 - P_j) ∂G_i/∂P_j].
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from .._arrays import WIDTH, scratch_rows, select_rows
from .._errors import InputError
from ..jit.decorators import OPTIONS, callee, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import Vector, dot, flush_denormals, load, restore_denormals, select, splat, store
from ..model.model import NO_CLAMPS, Clamps, Model
from .batches import BatchArrays, Batches, down_up, layout_of
from .jacobian import Jacobian
from .update import NodeKernels, UnbatchedNodes, take_into

_CHI_OVER_UPDATE = 6  # the ratio of their times
_NEIGHBOURHOOD_BITS = 11  # nodes are neighbours if their numbers differ only in this many low bits
_EXACT_ROW = 2**14  # a grid serves Φ' worse than Φ, so more nodes are enumerated


class Slopes(NamedTuple):
    """F and its derivatives, which are zero for a clamped node.

    Entries by edge are in the order of `network.indices`.
    """

    value: np.ndarray  # F_i
    chi: np.ndarray  # ∂F_i/∂P_j, by edge
    error_bound: float  # of `value`; that of `chi` is twice as much
    by_threshold: np.ndarray | None = None  # ∂F_i/∂θ_i
    by_coupling: np.ndarray | None = None  # ∂F_i/∂J_ij, by edge; J includes `coupling`
    coupling_error_bound: float = 0.0  # of those two


class Derivatives(NodeKernels):
    """Computes F and its derivatives at any probabilities, after `set_temperature`."""

    batches: "BatchDerivatives | None"

    def __init__(self, model: Model, threads: int) -> None:
        self.model = model
        layout = layout_of(model)
        self.batches = BatchDerivatives(model, layout, threads) if len(layout.time) else None
        self.unbatched = None
        if rows := layout.groups.unbatched:
            self.unbatched = UnbatchedNodes(model, rows, threads, rows.edges, None, _EXACT_ROW)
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
        """Return F and χ at these probabilities of the nodes.

        With `couplings`, the derivatives by θ and J are computed too.
        """
        network, probability = self.model.network, self.model.with_complexes(probability)
        sources = network.indices.view(np.uint32)
        inputs = take_into(np.empty(network.edges), probability, sources)
        return self.at_edges(inputs, couplings=couplings)

    def at_edges(self, inputs: np.ndarray, *, couplings: bool = False) -> Slopes:
        """Do as `at`, given for each edge the probability of its source as its target sees it."""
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
            raise InputError("derivatives by θ and J need T > 0 and a built-in noise distribution.")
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
        """Return the average of Φ or Φ' by node, its χ by edge, and the bound on its error."""
        value, chi = np.empty(self.model.network.nodes), np.empty(len(inputs))
        if self.batches:
            self.batches.differentiate(inputs, value, chi, is_density)
        bound = 0.0
        if self.unbatched:
            bound = self.unbatched.differentiate(inputs, value, chi, is_density)
        value[self.clamped] = chi[self.clamped_edges] = 0
        return value, chi, bound


class BatchDerivatives(Batches):
    """These batches can also compute χ."""

    @cached_property
    def _schedule(self) -> tuple[Chunks, np.ndarray, np.ndarray]:
        """The chunks, the order of the batches, and the scratch rows.

        Batches of neighbouring nodes go together, since their edges share cache lines.
        """
        neighbourhood = self.arrays.nodes[::WIDTH] >> _NEIGHBOURHOOD_BITS
        neighbourhood[self.layout.row_cells > 4 * WIDTH] = 0  # costly ones stay first
        order = np.argsort(neighbourhood, kind="stable")
        chunks = Chunks.by_cost(_CHI_OVER_UPDATE * self.layout.time[order], self.threads)
        depths = self.longest_row.bit_length()
        return chunks, order, scratch_rows(3 * chunks.threads, WIDTH * self.longest_row * depths)

    def differentiate(
        self, at_edges: np.ndarray, value: np.ndarray, chi: np.ndarray, is_density: bool
    ) -> None:
        """Write F to value[node] and χ to chi[edge], or the same for Φ' if `is_density`."""
        chunks, order, scratch = self._schedule
        noise = self.model.noise
        differentiate_batches(
            chunks,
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


@callee
def _cells(inputs: int, is_enumerated: bool) -> int:
    """Return the number of vectors in a row that has this many inputs left to average."""
    return 1 << inputs if is_enumerated else inputs + 1


@callee
def batch_chi(
    probabilities: np.ndarray,
    masks: np.ndarray,
    columns: int,
    is_enumerated: bool,
    terminal: np.ndarray,
    row_start: int,
    table: np.ndarray,
    slopes: np.ndarray,
) -> Vector:
    """Write χ of each column of one batch to `slopes`, and return F.

    χ_l = ±[f(1) - f(0)] in the row that is left when every input but l is averaged out. The columns
    are cut into a binary tree of ranges, and a range's row is its parent's with the other half
    averaged out. That takes three times the arithmetic of an update. The tree is walked depth
    first, so `table` needs only one row for each level.

    `probabilities` and `slopes` are flat, as [column, lane], and `masks` marks the negative inputs.
    """
    top = 0
    while 1 << top < columns:
        top += 1
    pitch, value = WIDTH * _cells(columns, is_enumerated), load(terminal, row_start)
    for column in range(columns):
        # The ranges of up to 2^depth columns start at this column, so their rows are new.
        depth = 0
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
                weights = down_up(load(probabilities, other * WIDTH), masks[np.uintp(other)])
                inputs -= 1
                cells = WIDTH * _cells(inputs, is_enumerated)
                # An enumerated row has its first input as the top bit, and its last as the lowest.
                step = 2 if is_enumerated and not is_second else 1
                up = cells if is_enumerated and is_second else WIDTH
                for h in range(0, cells, WIDTH):
                    pair = load(row, at + step * h), load(row, at + step * h + up)
                    store(table, to + h, dot(weights, pair))
                row, at = table, to
            row, at = table, to
        low, high, mask = load(table, 0), load(table, WIDTH), masks[np.uintp(column)]
        store(slopes, column * WIDTH, select(mask, low - high, high - low))
        value = dot(down_up(load(probabilities, column * WIDTH), mask), (low, high))
    return value


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def differentiate_batches(
    chunks: np.ndarray,
    order: np.ndarray,
    batches: BatchArrays,
    indptr: np.ndarray,
    row_start: np.ndarray,
    terminal: np.ndarray,
    at_edges: np.ndarray,
    value: np.ndarray,
    chi: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write F to value[node] and χ to chi[edge], given the probability of each edge in `at_edges`.

    The chunks are ranges of `order`, which lists the batches. `scratch` has three rows per thread.
    """
    for thread in prange(len(chunks)):
        table, probabilities = scratch[3 * thread], scratch[3 * thread + 1]
        slopes = scratch[3 * thread + 2]
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for batch in order[first:last]:
                start = batches.column_start[batch]
                columns = batches.column_start[batch + 1] - start
                for column in range(columns):
                    store(probabilities, column * WIDTH, splat(0.0))
                for lane in range(WIDTH):
                    node, cell = batches.nodes[np.uintp(WIDTH * batch + lane)], np.uintp(lane)
                    for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + np.uintp(1)])):
                        probabilities[cell] = at_edges[edge]
                        cell += np.uintp(WIDTH)
                shape = batches.negative[start:], columns, batch >= batches.first_enumerated
                at = row_start[batch]
                average = batch_chi(probabilities, *shape, terminal, at, table, slopes)
                store(table, 0, average)
                for lane in range(WIDTH):
                    node, cell = batches.nodes[np.uintp(WIDTH * batch + lane)], np.uintp(lane)
                    value[node] = table[cell]
                    for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + np.uintp(1)])):
                        chi[edge] = slopes[cell]
                        cell += np.uintp(WIDTH)
        restore_denormals(mode)
