"""Which nodes can influence which, whatever the weights of the edges.

A complex counts as an edge from each of its members. The walks are compiled here because SciPy's
cannot stop at clamped nodes without a copy of the network.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import select_rows, starts_of
from ...jit.decorators import compiled
from ...model.network import Csr, cached_on, complexes_of, members_of_inputs


class Topology(NamedTuple):
    """The edges in both directions, in CSR form, and a topological order as far as one exists.

    The order begins with the nodes that feed a loop, which are those on a loop or upstream of one.
    Each of the other nodes comes after all its inputs.
    """

    source_start: np.ndarray
    sources: np.ndarray
    target_start: np.ndarray
    targets: np.ndarray  # each node's are sorted by rank
    order: np.ndarray
    rank: np.ndarray  # each node's position in `order`
    feeding_a_loop: int  # how many nodes do

    def downstream(self, clamped: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        """Return whether each node is one of the `clamped` ones, or can be changed by them."""
        is_downstream = _reached(self.target_start, self.targets, is_free, clamped) & is_free
        is_downstream[clamped] = True
        return is_downstream

    def overlapping(self, node: int, is_free: np.ndarray) -> np.ndarray:
        """Return whether each node's knockout can change a node that the knockout of `node` can."""
        is_downstream = self.downstream(np.array([node]), is_free)
        seeds = np.flatnonzero(is_downstream & is_free)
        return _reached(self.source_start, self.sources, is_free, seeds)


def topology_of(network: Csr) -> Topology:
    """Return the topology of a network, which is computed only once."""
    return cached_on(network, "topology", lambda: _topology(network))


def _topology(network: Csr) -> Topology:
    source_start, sources = network.indptr, network.indices
    if len(complexes_of(network)):
        member_start, members = members_of_inputs(network)
        edge_start, entries = select_rows(member_start, sources)
        source_start, sources = edge_start[source_start], members[entries]
    target_start = starts_of(network.out_degree)
    targets = np.empty(len(sources), np.int32)
    order, rank = np.empty((2, network.nodes), np.int32)
    feeding_a_loop = _sort_nodes(source_start, sources, target_start, targets, order)
    rank[order] = np.arange(network.nodes)
    return Topology(source_start, sources, target_start, targets, order, rank, feeding_a_loop)


@compiled
def _sort_nodes(
    source_start: np.ndarray,
    sources: np.ndarray,
    target_start: np.ndarray,
    targets: np.ndarray,
    order: np.ndarray,
) -> int:
    """Fill the `order` and `targets` of a topology, and return how many nodes feed a loop.

    This is Kahn's algorithm run backwards. A node is placed, from the end of `order`, once all its
    targets have been. The nodes that are never placed are those that feed a loop.
    """
    unplaced_targets = np.empty(len(order), np.int64)
    placed = visited = len(order)
    for node in range(len(order)):
        unplaced_targets[node] = target_start[node + 1] - target_start[node]
        if unplaced_targets[node] == 0:
            placed -= 1
            order[placed] = node
    while visited > placed:
        visited -= 1
        for source in sources[source_start[order[visited]] : source_start[order[visited] + 1]]:
            unplaced_targets[source] -= 1
            if unplaced_targets[source] == 0:
                placed -= 1
                order[placed] = source

    feeding_a_loop = 0
    for node in range(len(order)):
        if unplaced_targets[node]:
            order[feeding_a_loop] = node
            feeding_a_loop += 1

    next_entry = target_start.copy()
    for node in order:
        for source in sources[source_start[node] : source_start[node + 1]]:
            targets[next_entry[source]] = node
            next_entry[source] += 1
    return feeding_a_loop


@compiled
def _reached(
    start: np.ndarray, neighbours: np.ndarray, is_free: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    """Return whether each node is a seed, or is reached from one by a path through free nodes."""
    is_reached = np.zeros(len(is_free), np.bool_)
    stack, size = np.empty(len(is_free), np.int32), 0
    for seed in seeds:
        stack[size], is_reached[seed] = seed, True
        size += 1
    while size:
        size -= 1
        node = stack[size]
        for other in neighbours[start[node] : start[node + 1]]:
            if is_free[other] and not is_reached[other]:
                stack[size] = other
                size += 1
            is_reached[other] = True
    return is_reached
