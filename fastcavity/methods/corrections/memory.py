"""The cavity update, given each node's own state a step ago. That undoes its echo in its inputs."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from ..._arrays import rank_in_row
from ...cavity.batches import layout_of
from ...cavity.derivatives import AHEAD, Derivatives, update_batches_with_memory
from ...jit.alignment import WIDTH, scratch_rows
from ...jit.decorators import OPTIONS, compiled, parallel_kernel
from ...jit.threads import Chunks
from ...model.clamps import Clamps
from ...model.model import Model
from ...model.network import Csr
from ..iteration import Update
from ..method import CaseValues

_EDGE_TIME = 3.0  # in nanoseconds
_OVER_PLAIN = 6
_IMPOSSIBLE = 1e-200


class CorrectedUpdate(Update):
    """An update that is built from the plain one, F, and its derivatives χ.

    Its state begins with the probabilities.
    """

    def __init__(self, model: Model, threads: int) -> None:

        self.model, self.threads = model, threads
        self.derivatives = Derivatives(model, threads)

    def set_temperature(self, temperature: float) -> None:
        self.derivatives.set_temperature(temperature)
        self.error_bound = 0.0

    def set_clamps(self, clamps: Clamps) -> None:
        self.clamps = clamps
        self.derivatives.set_clamps(clamps)

    def differentiate(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F, and χ by edge, given the chance that each edge's source is on."""
        slopes = self.derivatives.at_edges(chances)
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
    """Write the reverse of each edge that has one."""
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
    """For each edge, the one that runs the other way; `network.edges` if none does."""

    reverse = np.full(network.edges, network.edges, np.uint32)
    find_reverses(network.indptr, network.indices, reverse)
    return reverse


class _Edges(NamedTuple):
    indptr: np.ndarray
    sources: np.ndarray
    place: np.ndarray
    reverse: np.ndarray  # its place


class _Slots(NamedTuple):
    """The batches' edges, as [column, lane]. They have the first places, in that order."""

    sources: np.ndarray
    reverse: np.ndarray
    is_used: np.ndarray  # a mask for each column
    is_mutual: np.ndarray


def _lay_out(model: Model) -> tuple[_Edges, _Slots]:

    network, batches = model.network, layout_of(model).batches
    nodes, none = batches.nodes.reshape(-1, WIDTH), np.uint32(network.edges)
    bounds, columns = network.indptr.astype(np.uint32), np.diff(batches.column_start)
    by_slot = np.repeat(bounds[:-1][nodes], columns, axis=0)
    by_slot += rank_in_row(batches.column_start).astype(np.uint32)[:, None]
    by_slot[by_slot >= np.repeat(bounds[1:][nodes], columns, axis=0)] = none
    by_slot = np.append(by_slot, np.full(AHEAD, none))

    place = np.full(network.edges + 1, len(by_slot), np.uint32)
    place[by_slot] = np.arange(len(by_slot), dtype=np.uint32)
    others = np.append(np.flatnonzero(place == len(by_slot)), network.edges)
    place[others] = len(by_slot) + np.arange(len(others))

    reverse = np.append(reverses_of(network), none)
    edges = _Edges(network.indptr, network.indices.view(np.uint32), place, place[reverse])
    masks = (np.packbits(ends < none, bitorder="little") for ends in (by_slot, reverse[by_slot]))
    return edges, _Slots(edges.sources.take(by_slot, mode="clip"), edges.reverse[by_slot], *masks)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def condition(
    chunks: np.ndarray,
    nodes: np.ndarray,
    edges: Any,
    inputs: np.ndarray,
    state: tuple,
    if_off: np.ndarray,
    if_on: np.ndarray,
) -> None:
    """Write the chance of each edge's source, given that its target was off or on a step ago."""
    for thread in prange(len(chunks)):
        _, past, lagged = state
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                per_off, per_on = (
                    1 / max(1 - past[node], _IMPOSSIBLE),
                    1 / max(past[node], _IMPOSSIBLE),
                )
                for edge in range(np.uintp(edges.indptr[node]), np.uintp(edges.indptr[node + 1])):
                    chance, echo = inputs[edges.sources[edge]], lagged[edges.reverse[edge]]
                    if_off[edge] = min(max(chance - echo * per_off, 0.0), 1.0)
                    if_on[edge] = min(max(chance + echo * per_on, 0.0), 1.0)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def mix(
    chunks: np.ndarray,
    nodes: np.ndarray,
    edges: Any,
    forced: np.ndarray,
    if_off: tuple,
    if_on: tuple,
    state: tuple,
    new_present: np.ndarray,
    new_past: np.ndarray,
    new_lagged: np.ndarray,
    changes: np.ndarray,
) -> None:
    """Average over each node's past. Each case is (chances by edge, F, χ by edge)."""
    for thread in prange(len(chunks)):
        chance_off, value_off, response_off = if_off
        chance_on, value_on, response_on = if_on
        present, past, lagged = state
        change = changes[thread, 0]
        for first, last in chunks[thread]:
            for node in nodes[first:last]:
                on, off, gap = past[node], 1 - past[node], value_on[node] - value_off[node]
                is_free = np.isnan(forced[node])
                new_present[node] = (
                    min(value_off[node] + on * gap, 1.0) if is_free else forced[node]
                )
                new_past[node] = present[node]
                change = max(
                    change, abs(new_present[node] - present[node]), abs(present[node] - on)
                )
                for edge in range(np.uintp(edges.indptr[node]), np.uintp(edges.indptr[node + 1])):
                    low, high = chance_off[edge], chance_on[edge]
                    covariance = off * low * (1 - low) * response_off[edge]
                    covariance += on * (
                        high * (1 - high) * response_on[edge] + off * (high - low) * gap
                    )
                    covariance = (
                        covariance if is_free and edges.reverse[edge] < len(lagged) - 1 else 0.0
                    )
                    change = max(change, abs(covariance - lagged[edges.place[edge]]))
                    new_lagged[edges.place[edge]] = covariance
        changes[thread, 0] = change


class MemoryUpdate(CorrectedUpdate):
    """The state is P(t), P(t - 1), and the covariances that kernels/memory.py calls `lagged`."""

    def __init__(self, model: Model, threads: int) -> None:
        super().__init__(model, threads)
        network, batches, wide = model.network, self.derivatives.batches, self.derivatives.unbatched
        self.edges, self.slots = _lay_out(model)
        if batches:
            self.split = Chunks.by_cost(_OVER_PLAIN * batches.layout.time, threads)
            cells = WIDTH * batches.longest_row * batches.longest_row.bit_length()
            self.scratch = scratch_rows(5 * self.split.threads, cells)
        if wide:
            self.wide_split = Chunks.by_cost(_EDGE_TIME * wide.inputs.degree, threads)
            sizes = network.edges, network.nodes, network.edges
            self.cases = [tuple(map(np.zeros, sizes)) for _ in range(2)]

    def set_clamps(self, clamps: Clamps) -> None:
        super().set_clamps(clamps)
        self.forced = clamps.applied_to(np.array(self.model.clamp))

    def parts(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nodes = self.model.network.nodes
        return state[:nodes], state[nodes : 2 * nodes], state[2 * nodes :]

    def start(self, probability: np.ndarray) -> np.ndarray:
        return np.concatenate([probability, probability, np.zeros(self.edges.place[-1] + 1)])

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        return self.step(self.model.with_complexes(self.parts(state)[0]), state, updated)

    def step(self, inputs: np.ndarray, state: np.ndarray, updated: np.ndarray) -> float:
        """`inputs` is P(t) with the complexes."""

        states, changes = (self.parts(state), *self.parts(updated)), np.zeros((self.threads, 16))
        if batches := self.derivatives.batches:
            tables = batches.arrays, batches.row_start, batches.terminal
            given = self.slots, self.forced, inputs, *states
            update_batches_with_memory(self.split, *tables, *given, self.scratch, changes)
        if wide := self.derivatives.unbatched:
            where, (if_off, if_on) = (self.wide_split, wide.inputs.nodes, self.edges), self.cases
            condition(*where, inputs, states[0], if_off[0], if_on[0])
            bounds = [
                wide.differentiate(chances, value, slopes, False)
                for chances, value, slopes in self.cases
            ]
            self.error_bound = max(self.error_bound, *bounds)
            mix(*where, self.forced, if_off, if_on, *states, changes)
        return float(changes.max())

    def mean_response(self, inputs: np.ndarray, state: np.ndarray) -> np.ndarray:
        """χ by edge, averaged over each node's past."""

        network = self.model.network
        split, chances = (
            Chunks.by_cost(_EDGE_TIME * network.in_degree, self.threads),
            np.empty((2, network.edges)),
        )
        condition(split, np.arange(network.nodes), self.edges, inputs, self.parts(state), *chances)
        if_off, if_on = (self.differentiate(case)[1] for case in chances)
        return if_off + np.repeat(self.parts(state)[1], network.in_degree) * (if_on - if_off)
