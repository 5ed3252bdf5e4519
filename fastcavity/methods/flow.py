"""Which nodes can move which. A complex counts as an edge from each of its members."""

from typing import NamedTuple

import numpy as np

from .. import kernels
from ..network.csr import Csr, complexes_of, kept, members_of_inputs
from ..network.segments import select_rows, starts_of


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
        below = kernels.flow.spread(self.target_start, self.targets, is_free, held) & is_free
        below[held] = True
        return below

    def overlapping(self, node: int, is_free: np.ndarray) -> np.ndarray:
        """For each other node, whether the two, once held, have a node downstream in common."""
        below = self.downstream(np.array([node]), is_free)
        seeds = np.flatnonzero(below & is_free)
        return kernels.flow.spread(self.source_start, self.sources, is_free, seeds)


def flow_of(network: Csr) -> Flow:
    return kept(network, "flow", lambda: _flow(network))


def _flow(network: Csr) -> Flow:
    nodes, start, sources = network.nodes, network.indptr, network.indices
    if len(complexes_of(network)):
        member_start, members = members_of_inputs(network)
        edge_start, entries = select_rows(member_start, sources)
        start, sources = edge_start[start], members[entries]
    target_start, targets = starts_of(network.out_degree), np.empty(len(sources), np.int32)
    order, rank = np.empty((2, nodes), np.int32)
    looping = kernels.flow.order_by_flow(start, sources, target_start, targets, order)
    rank[order] = np.arange(nodes)
    return Flow(start, sources, target_start, targets, order, rank, looping)
