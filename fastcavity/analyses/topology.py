"""Which nodes can influence which, whatever the weights of the edges.

A complex counts as an edge from each of its members. The search is compiled here because SciPy's
cannot stop at clamped nodes without a copy of the network.
"""

import numpy as np

from .._arrays import starts_of
from ..jit.decorators import compiled
from ..model.network import Csr, cached_on, predecessors_of


class Topology:
    """The edges in both directions, in CSR form, and a topological order as far as one exists.

    Attributes
    ----------
    order
        The nodes, beginning with those that feed a loop, which are those on a loop or upstream of
        one. Each of the other nodes comes after all its inputs.
    rank
        The position of each node in `order`.
    feeding_a_loop
        The number of nodes that feed a loop.
    source_start, sources
        The inputs of each node.
    target_start, targets
        The targets of each node, by ascending rank.
    """

    def __init__(self, network: Csr) -> None:
        start, sources = predecessors_of(network)
        self.source_start, self.sources = start, sources

        # This is Kahn's algorithm run backwards. It removes a node once all its targets are gone,
        # and the nodes that remain are those that feed a loop.
        targets_left = network.out_degree.astype(np.int32)
        removed = _search(start, sources, targets_left, np.flatnonzero(targets_left == 0))
        self.feeding_a_loop = network.nodes - len(removed)
        self.order = np.append(np.flatnonzero(targets_left), removed[::-1]).astype(np.int32)
        self.rank = np.empty_like(self.order)
        self.rank[self.order] = np.arange(network.nodes)

        # Each edge becomes one integer, so that one sort orders them by source and then by rank.
        edges = sources.astype(np.int64) * network.nodes + np.repeat(self.rank, np.diff(start))
        self.targets = self.order[np.sort(edges) % network.nodes]
        self.target_start = starts_of(network.out_degree)

    def downstream(self, clamped: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        """Return whether each node is one of the `clamped` ones, or can be changed by them."""
        is_downstream = _reached(self.target_start, self.targets, is_free, clamped) & is_free
        is_downstream[clamped] = True
        return is_downstream

    def upstream(self, nodes: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        """Return whether each node is one of `nodes`, or has a path to one through free nodes."""
        return _reached(self.source_start, self.sources, is_free, nodes)


def topology_of(network: Csr) -> Topology:
    """Return the topology of a network, which is computed only once."""
    return cached_on(network, "topology", lambda: Topology(network))


def _reached(
    start: np.ndarray, neighbours: np.ndarray, is_free: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    """Return whether each node is a seed, or is reached from one by a path through free nodes."""
    countdown = is_free.astype(np.int32)
    countdown[seeds] = -1
    _search(start, neighbours, countdown, seeds)
    return countdown < is_free


@compiled
def _search(
    start: np.ndarray, neighbours: np.ndarray, countdown: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    """Search breadth first from the seeds, and return the nodes in the order of their visits.

    Each edge that leads to a node lowers its `countdown`, and it is visited when that falls to 0.
    """
    queue = np.empty(len(countdown), np.int32)
    visited, size = 0, len(seeds)
    for n in range(size):
        queue[n] = seeds[n]
    while visited < size:
        for other in neighbours[start[queue[visited]] : start[queue[visited] + 1]]:
            countdown[other] -= 1
            if countdown[other] == 0:
                queue[size] = other
                size += 1
        visited += 1
    return queue[:size]
