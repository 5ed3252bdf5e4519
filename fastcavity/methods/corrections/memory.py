"""The memory correction: the cavity update, conditioned on each node's own previous state.

Two inputs that node i also feeds are correlated, because both depend on n_i(t-1). Conditioning on
that state removes the correlation (Pelizzola, Eur. Phys. J. B 86, 120, 2013). This needs the lagged
covariance D_ij(t) = Cov(n_i(t+1), n_j(t)) on each reciprocal edge j → i and each self-loop.

Let w_a be the probability that n_i(t-1) = a, for a = 0 and 1, and q_j^a the probability that input
j is on, given that state. With the plain update F and its derivatives χ,

    q_j^a    = P_j(t) + (2a - 1) D_ji(t-1) / w_a,
    P_i(t+1) = Σ_a w_a F_i(q^a),
    D_ij(t)  = Σ_a w_a q_j^a (1 - q_j^a) χ_ij(q^a) + w_0 w_1 (q_j^1 - q_j^0) (F_i(q^1) - F_i(q^0)).

With asynchronous updates, those are the mean and the covariance of a node that does update. The
lagged covariance that q needs is then E, which depends on the equal-time covariance C. With
V = P (1 - P) and C_ii = V_i,

    E_ij(t)   = (1 - α_i) C_ij + α_i D_ij,
    C_ij(t+1) = (1 - α_j) E_ij + α_j (1 - α_i) D_ji + α_i α_j D_ij D_ji C_ij / (V_i V_j).

Batched nodes take the whole step in one kernel, `update_batches_with_memory`. For the others,
`condition_on_past` gives q, the ordinary kernels give F and χ, and `average_over_past` gives P and
D. This module also holds `CorrectedUpdate`, on which the pair correction builds too.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..._arrays import WIDTH, largest_change, rank_in_row, scratch_rows
from ...cavity.batches import BatchArrays, layout_of
from ...cavity.derivatives import Derivatives, batch_chi
from ...jit.decorators import OPTIONS, compiled, parallel_kernel
from ...jit.threads import Chunks
from ...jit.vector import (
    absolute,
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
from ...model.model import Clamps, Model
from ...model.network import Csr
from ..iteration import Update
from ..method import CaseValues

_EDGE_TIME = 3.0  # in nanoseconds
_COST_IN_UPDATES = 6  # χ is evaluated twice, and costs three plain updates
_LEAST_PROBABILITY = 1e-200  # avoids a division by zero
_AHEAD = 8 * WIDTH  # how far ahead slots are prefetched, and so the padding after the last one


class CorrectedUpdate(Update):
    """The base of the updates that are built from the plain one, F, and its derivatives χ.

    The state begins with the nodes' probabilities. `error_bound` is the largest error of any
    evaluation of F at the present temperature.
    """

    def __init__(self, model: Model, threads: int) -> None:
        self.model, self.threads = model, threads
        self.derivatives = Derivatives(model, threads)

    def set_temperature(self, temperature: float) -> None:
        self.derivatives.set_temperature(temperature)
        self.error_bound = 0.0

    def set_clamps(self, clamps: Clamps) -> None:
        self.clamps = clamps
        self.alpha = self.model.update_probabilities(clamps)
        self.derivatives.set_clamps(clamps)

    def differentiate(self, at_edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F by node and χ by edge, given the probability that each edge's source is on."""
        slopes = self.derivatives.at_edges(at_edges)
        self.error_bound = max(self.error_bound, slopes.error_bound)
        return slopes.value, slopes.chi

    def probability(self, state: np.ndarray) -> np.ndarray:
        return state[: self.model.network.nodes].copy()

    def final_values(self, state: np.ndarray) -> CaseValues:
        tables = self.derivatives.unbatched.general if self.derivatives.unbatched else None
        rounded = tables.rounded_nodes if tables else 0
        return {"error_bound": self.error_bound, "rounded_nodes": rounded}


@compiled
def find_reverses(indptr: np.ndarray, indices: np.ndarray, reverse: np.ndarray) -> None:
    """Write the index of each edge's reverse to `reverse`, for the edges that have one.

    The sources in a row are sorted, so the reverse is found by bisection.
    """
    for node in range(len(indptr) - 1):
        for edge in range(indptr[node], indptr[node + 1]):
            if indices[edge] > node:  # a complex, or a pair that the later node finds
                break
            low, high = indptr[indices[edge]], indptr[indices[edge] + 1]
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if indices[middle] <= node else (low, middle)
            if low < high and indices[low] == node:
                reverse[edge], reverse[low] = low, edge


def reverses_of(network: Csr) -> np.ndarray:
    """Return the edge that runs against each edge, or `network.edges` if none does."""
    reverse = np.full(network.edges, network.edges, np.uint32)
    find_reverses(network.indptr, network.indices, reverse)
    return reverse


class MemoryState(NamedTuple):
    """Views of the three parts of the state."""

    present: np.ndarray  # P(t), by node
    past: np.ndarray  # P(t-1), by node
    lagged: np.ndarray  # D(t-1), by position


class _Conditional(NamedTuple):
    """The plain update, given each value a of each node's previous state."""

    q: np.ndarray  # [a, edge]
    value: np.ndarray  # [a, node]: F(q)
    chi: np.ndarray  # [a, edge]: χ(q)


class _EdgePositions(NamedTuple):
    """The network's edges in CSR order, with their positions in the array of D."""

    indptr: np.ndarray
    sources: np.ndarray
    position: np.ndarray
    reverse: np.ndarray  # the position of the reverse edge


class _BatchEdges(NamedTuple):
    """The edges of the batches, as their kernel reads them. A slot is one lane of one column."""

    sources: np.ndarray  # by slot
    reverse: np.ndarray  # by slot: the index in `lagged` of the reverse edge
    is_used: np.ndarray  # by column: the mask of the lanes that have an edge
    is_mutual: np.ndarray  # the same, for the edges that have a reverse


def _lay_out(model: Model) -> tuple[_EdgePositions, _BatchEdges]:
    """Give each edge a position in the array of D.

    The batches' edges come first, as [column, lane], so that their kernel loads and stores whole
    vectors. The other edges follow. The last position always holds zero, and stands for the reverse
    of every edge that has none.
    """
    network, batches = model.network, layout_of(model).batches
    nodes, none = batches.nodes.reshape(-1, WIDTH), np.uint32(network.edges)
    bounds, columns = network.indptr.astype(np.uint32), np.diff(batches.column_start)
    # Find the edge at each of the batches' positions. A lane with too few inputs has none there.
    edge_at = np.repeat(bounds[:-1][nodes], columns, axis=0)
    edge_at += rank_in_row(batches.column_start).astype(np.uint32)[:, None]
    edge_at[edge_at >= np.repeat(bounds[1:][nodes], columns, axis=0)] = none
    edge_at = np.append(edge_at, np.full(_AHEAD, none))

    position = np.full(network.edges + 1, len(edge_at), np.uint32)
    position[edge_at] = np.arange(len(edge_at), dtype=np.uint32)
    others = np.append(np.flatnonzero(position == len(edge_at)), network.edges)
    position[others] = len(edge_at) + np.arange(len(others))

    reverse = np.append(reverses_of(network), none)
    sources = network.indices.view(np.uint32)
    edges = _EdgePositions(network.indptr, sources, position, position[reverse])
    masks = (np.packbits(ends < none, bitorder="little") for ends in (edge_at, reverse[edge_at]))
    return edges, _BatchEdges(sources.take(edge_at, mode="clip"), edges.reverse[edge_at], *masks)


class _ReciprocalCovariances:
    """The equal-time covariance C on each edge that has a reverse, for asynchronous updates."""

    def __init__(self, network: Csr, edges: _EdgePositions, probability: np.ndarray) -> None:
        reverse = reverses_of(network)
        mutual = np.flatnonzero(reverse < network.edges)
        self.source = network.indices[mutual]
        self.target = network.indices[reverse[mutual]]
        self.position = edges.position[mutual]
        self.reverse = edges.reverse[mutual]
        self.values = self._with_variances(np.zeros(len(mutual)), probability)

    def _with_variances(self, covariance: np.ndarray, probability: np.ndarray) -> np.ndarray:
        variance = (probability * (1 - probability))[self.source]
        return np.where(self.source == self.target, variance, covariance)

    def advance(self, old: MemoryState, new: MemoryState, alpha: np.ndarray) -> float:
        """Turn the synchronous step in `new` into an asynchronous one. Return the change of C."""
        new.present[:] = (1 - alpha) * old.present + alpha * new.present
        alpha_i, alpha_j = alpha[self.target], alpha[self.source]
        d_ij, d_ji = new.lagged[self.position], new.lagged[self.reverse]
        lagged = new.lagged[self.position] = (1 - alpha_i) * self.values + alpha_i * d_ij

        # D / V is the slope of one node's update by the other's state, but for rounding errors.
        variance = np.maximum(old.present * (1 - old.present), _LEAST_PROBABILITY)
        slope_ij = np.clip(d_ij / variance[self.source], -1, 1)
        slope_ji = np.clip(d_ji / variance[self.target], -1, 1)
        if_j_updates = (1 - alpha_i) * d_ji + alpha_i * slope_ij * slope_ji * self.values
        covariance = (1 - alpha_j) * lagged + alpha_j * if_j_updates
        before, self.values = self.values, self._with_variances(covariance, new.present)
        return float(np.abs(self.values - before).max(initial=0))


class MemoryUpdate(CorrectedUpdate):
    """The update of `correction: memory`. Its state is a `MemoryState`, joined in one array."""

    def __init__(self, model: Model, threads: int) -> None:
        super().__init__(model, threads)
        network = model.network
        batches, unbatched = self.derivatives.batches, self.derivatives.unbatched
        self.edges, self.batch_edges = _lay_out(model)
        if batches:
            self.chunks = Chunks.by_cost(_COST_IN_UPDATES * batches.layout.time, threads)
            cells = WIDTH * batches.longest_row * batches.longest_row.bit_length()
            self.scratch = scratch_rows(5 * self.chunks.threads, cells)
        if unbatched:
            self.other_chunks = Chunks.by_cost(_EDGE_TIME * unbatched.rows.degree, threads)
            sizes = network.edges, network.nodes, network.edges
            self.given = _Conditional(*(np.zeros((2, size)) for size in sizes))

    def set_clamps(self, clamps: Clamps) -> None:
        super().set_clamps(clamps)
        self.clamp = clamps.applied_to(np.array(self.model.clamp))

    def unpack(self, state: np.ndarray) -> MemoryState:
        """Return views of the parts of `state`."""
        nodes = self.model.network.nodes
        return MemoryState(state[:nodes], state[nodes : 2 * nodes], state[2 * nodes :])

    def start(self, probability: np.ndarray) -> np.ndarray:
        if not self.model.is_synchronous:
            self.reciprocal = _ReciprocalCovariances(self.model.network, self.edges, probability)
        return np.concatenate([probability, probability, np.zeros(self.edges.position[-1] + 1)])

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        inputs = self.model.with_complexes(self.unpack(state).present)
        return self.model.change_per_update(self.step(inputs, state, updated))

    def step(self, inputs: np.ndarray, state: np.ndarray, updated: np.ndarray) -> float:
        """Take one step, given P(t) for the nodes and complexes, and return the largest change."""
        old, new = self.unpack(state), self.unpack(updated)
        changes = np.zeros((self.threads, 2 * WIDTH))  # no two threads share a cache line
        if batches := self.derivatives.batches:
            tables = batches.arrays, batches.row_start, batches.terminal
            given = self.batch_edges, self.clamp, inputs, old, new
            update_batches_with_memory(self.chunks, *tables, *given, self.scratch, changes)
        if unbatched := self.derivatives.unbatched:
            chunks, nodes = self.other_chunks, unbatched.rows.nodes
            condition_on_past(chunks, nodes, self.edges, old._replace(present=inputs), self.given.q)
            for q, value, chi in zip(*self.given, strict=True):
                bound = unbatched.differentiate(q, value, chi, is_density=False)
                self.error_bound = max(self.error_bound, bound)
            average_over_past(chunks, nodes, self.edges, self.clamp, self.given, old, new, changes)
        if self.model.is_synchronous:
            return float(changes.max())
        change = self.reciprocal.advance(old, new, self.alpha)
        return max(change, largest_change(state, updated))

    def mean_chi(self, inputs: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Return Σ_a w_a χ(q^a) by edge, given P(t) for the nodes and complexes."""
        network, old = self.model.network, self.unpack(state)._replace(present=inputs)
        chunks = Chunks.by_cost(_EDGE_TIME * network.in_degree, self.threads)
        q = np.empty((2, network.edges))
        condition_on_past(chunks, np.arange(network.nodes), self.edges, old, q)
        chi_off, chi_on = self.differentiate(q[0])[1], self.differentiate(q[1])[1]
        return chi_off + np.repeat(old.past, network.in_degree) * (chi_on - chi_off)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def update_batches_with_memory(
    chunks: np.ndarray,
    batches: BatchArrays,
    row_start: np.ndarray,
    terminal: np.ndarray,
    slots: _BatchEdges,
    clamps: np.ndarray,
    inputs: np.ndarray,
    old: MemoryState,
    new: MemoryState,
    scratch: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Write P(t+1), P(t) and D(t) for the batches, by the module's formulas, in a single pass.

    `inputs` is P(t) with the complexes, and `clamps` has each node's clamp or NaN. `scratch` has
    five rows for each thread: the table, then q^0 and q^1, and then χ at each of those.
    """
    present, past, lagged = old
    new_present, new_past, new_lagged = new
    for thread in prange(len(chunks)):
        table, if_off, if_on = scratch[5 * thread], scratch[5 * thread + 1], scratch[5 * thread + 2]
        slopes_off, slopes_on = scratch[5 * thread + 3], scratch[5 * thread + 4]
        zero, one = splat(0.0), splat(1.0)
        mode, change = flush_denormals(), load(changes[thread], 0)
        for first, last in chunks[thread]:
            for batch in range(first, last):
                start, lanes = batches.column_start[batch], WIDTH * batch
                columns = batches.column_start[batch + 1] - start
                on, now = gather(past, batches.nodes, lanes), gather(present, batches.nodes, lanes)
                off = one - on
                per_off = one / maximum(off, splat(_LEAST_PROBABILITY))
                per_on = one / maximum(on, splat(_LEAST_PROBABILITY))

                for column in range(columns):
                    at, slot = WIDTH * column, WIDTH * (start + column)
                    for lane in range(WIDTH):
                        prefetch(lagged, slots.reverse[np.uintp(slot + _AHEAD + lane)])
                        prefetch(inputs, slots.sources[np.uintp(slot + _AHEAD + lane)])
                    active = gather(inputs, slots.sources, slot)
                    active = select(slots.is_used[np.uintp(start + column)], active, zero)
                    reverse = gather(lagged, slots.reverse, slot)
                    store(if_off, at, minimum(maximum(active - reverse * per_off, zero), one))
                    store(if_on, at, minimum(maximum(active + reverse * per_on, zero), one))

                shape = batches.negative[start:], columns, batch >= batches.first_enumerated
                value = batch_chi(if_off, *shape, terminal, row_start[batch], table, slopes_off)
                gap = batch_chi(if_on, *shape, terminal, row_start[batch], table, slopes_on) - value
                clamp = gather(clamps, batches.nodes, lanes)
                is_clamped = less(clamp, splat(2.0))  # false for the NaN of a free node
                for column in range(columns):
                    at, slot = WIDTH * column, WIDTH * (start + column)
                    low, high = load(if_off, at), load(if_on, at)
                    covariance = off * low * (one - low) * load(slopes_off, at) + on * (
                        high * (one - high) * load(slopes_on, at) + off * (high - low) * gap
                    )
                    covariance = select(slots.is_mutual[np.uintp(start + column)], covariance, zero)
                    covariance = select(is_clamped, zero, covariance)
                    change = maximum(change, absolute(covariance - load(lagged, slot)))
                    store(new_lagged, slot, covariance)
                value = select(is_clamped, clamp, minimum(value + on * gap, one))
                change = maximum(maximum(change, absolute(value - now)), absolute(now - on))
                store(table, 0, value)
                for lane in range(WIDTH):
                    node = batches.nodes[np.uintp(lanes + lane)]
                    new_present[node], new_past[node] = table[lane], present[node]
        store(changes[thread], 0, change)
        restore_denormals(mode)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def condition_on_past(
    chunks: np.ndarray, nodes: np.ndarray, edges: _EdgePositions, state: MemoryState, q: np.ndarray
) -> None:
    """Write q^0 and q^1 to the two rows of `q`, for the edges into `nodes`.

    Here `state.present` includes the complexes. The results are clipped to [0, 1], because D / w is
    only rounding error when w is tiny.
    """
    inputs, past, lagged = state
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                per_off = 1 / max(1 - past[node], _LEAST_PROBABILITY)
                per_on = 1 / max(past[node], _LEAST_PROBABILITY)
                for edge in range(np.uintp(edges.indptr[node]), np.uintp(edges.indptr[node + 1])):
                    p, covariance = inputs[edges.sources[edge]], lagged[edges.reverse[edge]]
                    q[0, edge] = min(max(p - covariance * per_off, 0.0), 1.0)
                    q[1, edge] = min(max(p + covariance * per_on, 0.0), 1.0)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def average_over_past(
    chunks: np.ndarray,
    nodes: np.ndarray,
    edges: _EdgePositions,
    clamp: np.ndarray,
    given: _Conditional,
    old: MemoryState,
    new: MemoryState,
    changes: np.ndarray,
) -> None:
    """Write P(t+1), P(t) and D(t) for `nodes`, by the module's formulas.

    `clamp` is by node, and NaN where the node is free. A clamped node is independent of its inputs,
    so its D is zero. changes[thread, 0] is raised to the largest change that the thread saw.
    """
    present, past, lagged = old
    new_present, new_past, new_lagged = new
    for thread in prange(len(chunks)):
        change = changes[thread, 0]
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                w0, w1 = 1 - past[node], past[node]
                gap = given.value[1, node] - given.value[0, node]
                is_free = np.isnan(clamp[node])
                value = min(given.value[0, node] + w1 * gap, 1.0) if is_free else clamp[node]
                new_present[node], new_past[node] = value, present[node]
                change = max(change, abs(value - present[node]), abs(present[node] - past[node]))
                for edge in range(np.uintp(edges.indptr[node]), np.uintp(edges.indptr[node + 1])):
                    q0, q1 = given.q[0, edge], given.q[1, edge]
                    covariance = w0 * q0 * (1 - q0) * given.chi[0, edge]
                    covariance += w1 * (q1 * (1 - q1) * given.chi[1, edge] + w0 * (q1 - q0) * gap)
                    is_mutual = edges.reverse[edge] < len(lagged) - 1
                    covariance = covariance if is_free and is_mutual else 0.0
                    change = max(change, abs(covariance - lagged[edges.position[edge]]))
                    new_lagged[edges.position[edge]] = covariance
        changes[thread, 0] = change
