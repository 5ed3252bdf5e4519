"""Each node's second derivatives H_jl = ∂²F/∂P_j∂P_l, from further evaluations of χ.

F is multilinear, so H_jj = 0, and moving one input of every node gives that input's column of H
exactly. A node's strongest inputs are *probed* in this way, at one evaluation of χ for each.

The other inputs are *pooled*, and share a single evaluation. H_jl / (χ_j χ_l) varies slowly among
weak inputs, so it is taken to be a term for j plus a term for l. Then

    H_jl = a_j χ_l + χ_j a_l.

A small step v of the pooled inputs changes χ by u = H v. With s_j = χ_j v_j and S = Σ_j s_j, that
determines the coefficients:

    a_j = u_j / (S - s_j) - χ_j (u · v) / (2 (S² - Σ_l s_l²)).

The step v_j is proportional to χ_j P_j (1 - P_j), so that no s_j is negative, and the inputs that
move the node most are fitted best.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..._arrays import rank_in_row, reduce_rows, row_of_each
from ...jit.decorators import OPTIONS, parallel_kernel
from ...jit.threads import Chunks

_STEP = 2.0**-12  # the size of v
_FLOOR = 1e-7  # of S relative to χ and the step; under it, rounding would decide the fit
_EDGE_TIME = 2.0  # in nanoseconds

# Given the probability that each edge's source is on, this returns F by node and χ by edge.
Differentiate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# The CSR pointers, and for each edge whether it is pooled, its source's P, and its χ.
_Pool = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class InputLists(NamedTuple):
    """Edges in CSR order: the inputs of node i are `sources[indptr[i]:indptr[i + 1]]`."""

    indptr: np.ndarray
    sources: np.ndarray


class Expansion(NamedTuple):
    """The first and second derivatives of every node at one point, on the edges in CSR order."""

    indptr: np.ndarray
    sources: np.ndarray
    chi: np.ndarray
    rank: np.ndarray  # [edge]: 0 for a node's strongest input; len(columns) if it is not probed
    columns: np.ndarray  # [rank, edge]: H between that edge and its node's input of that rank
    pooled: np.ndarray  # [edge]: a_j, or zero if the edge is not pooled


class Probes:
    """The choice of each node's probed inputs, and the evaluation of H from them.

    The `count` inputs of greatest `strength`, which is given by edge, are probed. One further
    input needs no fit, because each of its pairs has a probed member.
    """

    def __init__(self, edges: InputLists, strength: np.ndarray, count: int, threads: int) -> None:
        self.edges, indptr = edges, edges.indptr
        self.degree, self.target = np.diff(indptr), row_of_each(indptr)
        count = min(count, self.degree.max() - 1)
        self.rank = np.zeros(len(strength), np.uint8)
        if count:
            self.rank[np.lexsort((-strength, self.target))] = np.minimum(rank_in_row(indptr), count)
        self.columns = np.zeros((count, len(strength)))
        self.edges_by_rank = [np.flatnonzero(self.rank == rank) for rank in range(count)]
        self.has_pool = self.degree > count + 1
        self.is_pooled = (self.rank == count) & self.has_pool[self.target]
        self.chunks = Chunks.by_cost(_EDGE_TIME * (self.degree + 2), threads)

    def expand(
        self, differentiate: Differentiate, inputs: np.ndarray
    ) -> tuple[np.ndarray, Expansion]:
        """Return F and its derivatives, given the probability of each input.

        The next call overwrites the columns of H.
        """
        at_edges = inputs.take(self.edges.sources)
        value, chi = differentiate(at_edges)
        moved, step = at_edges.copy(), np.ones(len(self.degree))
        for column, edges in zip(self.columns, self.edges_by_rank, strict=True):
            moved[edges] = at_edges[edges] < 0.5  # the farther of 0 and 1, to limit rounding
            step[self.target[edges]] = moved[edges] - at_edges[edges]
            np.subtract(differentiate(moved)[1], chi, out=column)
            column /= np.repeat(step, self.degree)
            moved[edges] = at_edges[edges]
        pooled = np.zeros(len(chi))
        if self.has_pool.any():
            pool = self.edges.indptr, self.is_pooled, at_edges, chi
            move_pooled(self.chunks, pool, moved)
            _, pooled = differentiate(moved)
            fit_pooled(self.chunks, pool, moved, pooled)
        return value, Expansion(*self.edges, chi, self.rank, self.columns, pooled)

    def quadratic_form(self, expansion: Expansion, x: np.ndarray) -> np.ndarray:
        """Return Σ_{j<l} H_jl x_j x_l for each node, given x by edge."""
        sums = partial(reduce_rows, np.add, indptr=expansion.indptr)
        a_x, chi_x = expansion.pooled * x, expansion.chi * x * self.is_pooled
        total = sums(a_x) * sums(chi_x) - sums(a_x * chi_x)
        for rank, edges in enumerate(self.edges_by_rank):
            nodes = self.target[edges]
            total[nodes] += x[edges] * sums(expansion.columns[rank] * x * (self.rank > rank))[nodes]
        return total


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def move_pooled(chunks: np.ndarray, pool: _Pool, moved: np.ndarray) -> None:
    """Write P + v to `moved`, with v_j = _STEP χ_j P_j (1 - P_j) / max |χ| for pooled inputs.

    The factor P (1 - P) keeps the result within [0, 1].
    """
    indptr, is_pooled, at_edges, chi = pool
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop = np.uintp(indptr[node]), np.uintp(indptr[node + 1])
                largest = 1e-300
                for edge in range(start, stop):
                    size = abs(chi[edge]) * is_pooled[edge]
                    largest = size if size > largest else largest
                scale = _STEP / largest
                for edge in range(start, stop):
                    p = at_edges[edge]
                    moved[edge] = p + scale * chi[edge] * is_pooled[edge] * p * (1 - p)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def fit_pooled(chunks: np.ndarray, pool: _Pool, moved: np.ndarray, pooled: np.ndarray) -> None:
    """Overwrite `pooled`, which holds χ(P + v), with the coefficients a of the module's formula.

    `moved` is P + v. Both denominators vanish when only one pooled input fluctuates, so a floor is
    added to them.
    """
    indptr, is_pooled, at_edges, chi = pool
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop = np.uintp(indptr[node]), np.uintp(indptr[node + 1])
                total = squares = u_dot_v = size = 0.0
                for edge in range(start, stop):
                    v = moved[edge] - at_edges[edge]
                    total += chi[edge] * v
                    squares += (chi[edge] * v) ** 2
                    u_dot_v += (pooled[edge] - chi[edge]) * v
                    size += abs(chi[edge])
                floor = _FLOOR * _STEP * size + 1e-100
                common = u_dot_v / (2 * (total * total - squares + floor * (total + floor)))
                for edge in range(start, stop):
                    others = total - chi[edge] * (moved[edge] - at_edges[edge]) + floor
                    own = (pooled[edge] - chi[edge]) / others
                    pooled[edge] = (own - chi[edge] * common) * is_pooled[edge]
