"""The cavity update, given each node's own state a step ago. That undoes its echo in its inputs."""

from typing import NamedTuple

import numpy as np

from .._arrays import rank_in_row
from ..cavity.dispatch import work_and_memory
from ..jit.alignment import WIDTH, scratch_rows
from ..jit.threads import Chunks
from ..model.clamps import Clamps
from ..model.model import Model
from ..model.network import Csr
from ..problem import Problem
from ..results.variables import CORRECTION_VARIABLES
from .correction import Corrected, corrected, correction_warnings
from .iteration import model_warnings
from .method import Estimate, Method, Solver

_EDGE_TIME = 3.0  # in nanoseconds
_OVER_PLAIN = 6
_BYTES_PER_EDGE, _BYTES_PER_NODE = 100, 100


def reverses_of(network: Csr) -> np.ndarray:
    """For each edge, the one that runs the other way; `network.edges` if none does."""
    from .memory_kernels import find_reverses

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
    from ..cavity.batch_derivatives import AHEAD
    from ..cavity.batch_layout import layout_of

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


class Remembering(Corrected):
    """The state is P(t), P(t - 1), and the covariances that kernels/memory.py calls `lagged`."""

    def __init__(self, model: Model, threads: int) -> None:
        super().__init__(model, threads)
        network, batches, wide = model.network, self.derivatives.batches, self.derivatives.wide
        self.edges, self.slots = _lay_out(model)
        if batches:
            self.split = Chunks.by_cost(_OVER_PLAIN * batches.layout.time, threads)
            cells = WIDTH * batches.longest_row * batches.longest_row.bit_length()
            self.scratch = scratch_rows(5 * self.split.threads, cells)
        if wide:
            self.wide_split = Chunks.by_cost(_EDGE_TIME * wide.wide.degree, threads)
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
        from ..cavity.batch_derivatives import remember_batches
        from .memory_kernels import condition, mix

        states, changes = (self.parts(state), *self.parts(updated)), np.zeros((self.threads, 16))
        if batches := self.derivatives.batches:
            tables = batches.arrays, batches.row_start, batches.terminal
            given = self.slots, self.forced, inputs, *states
            remember_batches(self.split, *tables, *given, self.scratch, changes)
        if wide := self.derivatives.wide:
            where, (if_off, if_on) = (self.wide_split, wide.wide.nodes, self.edges), self.cases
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
        from .memory_kernels import condition

        network = self.model.network
        split, chances = (
            Chunks.by_cost(_EDGE_TIME * network.in_degree, self.threads),
            np.empty((2, network.edges)),
        )
        condition(split, np.arange(network.nodes), self.edges, inputs, self.parts(state), *chances)
        if_off, if_on = (self.differentiate(case)[1] for case in chances)
        return if_off + np.repeat(self.parts(state)[1], network.in_degree) * (if_on - if_off)


def _prepare(problem: Problem, threads: int) -> Solver:
    return corrected(Remembering(problem.model, threads), problem, threads)


def _estimate(problem: Problem) -> Estimate:
    network = problem.model.network
    work, memory = work_and_memory(problem.model, min(problem.temperatures))
    memory = 2 * memory + _BYTES_PER_EDGE * network.edges + _BYTES_PER_NODE * network.nodes
    return Estimate(_OVER_PLAIN * work, "table cells", memory, "`correction: none` needs far less.")


MEMORY = Method(
    "cavity",
    _estimate,
    _prepare,
    model_warnings,
    correction_warnings,
    correction="memory",
    covers=("memory",),
    keys=("model.resolution",),
    variables=CORRECTION_VARIABLES,
)
