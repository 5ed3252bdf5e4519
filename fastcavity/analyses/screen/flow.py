"""Walks along the edges, whatever their weights.

Which nodes can move which. A complex counts as an edge from each of its members.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import select_rows, starts_of
from ...jit.decorators import compiled
from ...model.network import Csr, cached_on, complexes_of, members_of_inputs


@compiled
def order_by_flow(
    source_start: np.ndarray,
    sources: np.ndarray,
    target_start: np.ndarray,
    targets: np.ndarray,
    order: np.ndarray,
) -> int:
    """Fill `order` with the nodes that feed a loop, then the others, each after its inputs.

    Also fills `targets`, with each row in that order. Returns how many nodes feed a loop.
    """
    left = np.empty(len(order), np.int64)  # targets that have no place yet
    placed = done = len(order)
    for node in range(len(order)):
        left[node] = target_start[node + 1] - target_start[node]
        if left[node] == 0:
            placed -= 1
            order[placed] = node
    while done > placed:
        done -= 1
        for source in sources[source_start[order[done]] : source_start[order[done] + 1]]:
            left[source] -= 1
            if left[source] == 0:
                placed -= 1
                order[placed] = source
    looping = 0
    for node in range(len(order)):
        if left[node]:
            order[looping] = node
            looping += 1
    free_place = target_start.copy()
    for node in order:
        for source in sources[source_start[node] : source_start[node + 1]]:
            targets[free_place[source]] = node
            free_place[source] += 1
    return looping


@compiled
def spread(
    start: np.ndarray, neighbours: np.ndarray, is_open: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    """Whether each node is a seed, or is reached from one by way of open nodes."""
    is_reached = np.zeros(len(is_open), np.bool_)
    stack, size = np.empty(len(is_open), np.int32), 0
    for seed in seeds:
        stack[size], is_reached[seed] = seed, True
        size += 1
    while size:
        size -= 1
        node = stack[size]
        for other in neighbours[start[node] : start[node + 1]]:
            if is_open[other] and not is_reached[other]:
                stack[size] = other
                size += 1
            is_reached[other] = True
    return is_reached


class Flow(NamedTuple):
    source_start: np.ndarray
    sources: np.ndarray
    target_start: np.ndarray
    targets: np.ndarray  # each node's, by rank
    order: np.ndarray  # the nodes that feed a loop, then the others, each after its inputs
    rank: np.ndarray  # each node's place in that order
    looping: int  # how many feed a loop

    def downstream(self, held: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        """Whether each node is one of these, or can be moved by them."""

        below = spread(self.target_start, self.targets, is_free, held) & is_free
        below[held] = True
        return below

    def overlapping(self, node: int, is_free: np.ndarray) -> np.ndarray:
        """For each other node, whether the two, once held, have a node downstream in common."""

        below = self.downstream(np.array([node]), is_free)
        seeds = np.flatnonzero(below & is_free)
        return spread(self.source_start, self.sources, is_free, seeds)


def flow_of(network: Csr) -> Flow:
    return cached_on(network, "flow", lambda: _flow(network))


def _flow(network: Csr) -> Flow:

    nodes, start, sources = network.nodes, network.indptr, network.indices
    if len(complexes_of(network)):
        member_start, members = members_of_inputs(network)
        edge_start, entries = select_rows(member_start, sources)
        start, sources = edge_start[start], members[entries]
    target_start, targets = starts_of(network.out_degree), np.empty(len(sources), np.int32)
    order, rank = np.empty((2, nodes), np.int32)
    looping = order_by_flow(start, sources, target_start, targets, order)
    rank[order] = np.arange(nodes)
    return Flow(start, sources, target_start, targets, order, rank, looping)
