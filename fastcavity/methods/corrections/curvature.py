"""Second derivatives among a node's *pooled* inputs, from one product u = H v.

H_jl / (χ_j χ_l) varies slowly among weak inputs, so it is taken to be a sum of a term for j and
one for l. Then H_jl = a_j χ_l + χ_j a_l, and with s_j = χ_j v_j and S = Σ s,

    a_j = u_j / (S - s_j) - χ_j (u · v) / 2 (S² - Σ s²)

v_j is proportional to χ_j P_j (1 - P_j), so the inputs that move the node most are fitted best.

Each node's second derivatives H_jl = ∂²F/∂P_j∂P_l, from further evaluations of χ.

F is multilinear, so moving one input of every node gives that input's column of H exactly. The
strongest inputs are *probed* so. The others are *pooled*, as kernels/curvature.py describes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..._arrays import rank_in_row, reduce_rows, row_of_each
from ...jit.decorators import OPTIONS, parallel_kernel
from ...jit.threads import Chunks

Differentiate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_NUDGE = 2.0**-12
_FLOOR = 1e-7  # of S against χ, under which rounding would decide


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def nudge(
    chunks: np.ndarray,
    indptr: np.ndarray,
    is_pooled: np.ndarray,
    chances: np.ndarray,
    chi: np.ndarray,
    nudged: np.ndarray,
) -> None:
    """Write P + v."""
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop, largest = np.uintp(indptr[node]), np.uintp(indptr[node + 1]), 1e-300
                for edge in range(start, stop):
                    size = abs(chi[edge]) * is_pooled[edge]
                    largest = size if size > largest else largest
                scale = _NUDGE / largest
                for edge in range(start, stop):
                    chance = chances[edge]
                    nudged[edge] = chance + scale * chi[edge] * is_pooled[edge] * chance * (
                        1 - chance
                    )


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def fit_pooled(
    chunks: np.ndarray,
    indptr: np.ndarray,
    is_pooled: np.ndarray,
    chances: np.ndarray,
    chi: np.ndarray,
    nudged: np.ndarray,
    pooled: np.ndarray,
) -> None:
    """Turn `pooled` from χ(P + v) into a."""
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for node in range(first, last):
                start, stop = np.uintp(indptr[node]), np.uintp(indptr[node + 1])
                total = squares = bend = size = 0.0
                for edge in range(start, stop):
                    step = nudged[edge] - chances[edge]
                    total += chi[edge] * step
                    squares += (chi[edge] * step) ** 2
                    bend += (pooled[edge] - chi[edge]) * step
                    size += abs(chi[edge])
                floor = _FLOOR * _NUDGE * size + 1e-100
                mean = bend / (2 * (total * total - squares + floor * (total + floor)))
                for edge in range(start, stop):
                    others = total - chi[edge] * (nudged[edge] - chances[edge]) + floor
                    own = (pooled[edge] - chi[edge]) / others
                    pooled[edge] = (own - chi[edge] * mean) * is_pooled[edge]


_EDGE_TIME = 2.0  # in nanoseconds


class Links(NamedTuple):
    """Edges by target."""

    indptr: np.ndarray
    sources: np.ndarray


class Curvature(NamedTuple):
    rank: np.ndarray  # of each edge among its node's probed ones; past them if it is not probed
    columns: np.ndarray  # [rank, edge]: H between that edge and the one of that rank
    pooled: np.ndarray  # a, by edge


class Probes:
    def __init__(self, indptr: np.ndarray, strength: np.ndarray, count: int, threads: int) -> None:
        self.indptr, self.degree = indptr, np.diff(indptr)
        count = min(count, self.degree.max() - 1)
        target, rank = row_of_each(indptr), np.zeros(len(strength), np.uint8)
        if count:
            rank[np.lexsort((-strength, target))] = np.minimum(rank_in_row(indptr), count)
        self.rank, self.columns = rank, np.zeros((count, len(rank)))
        self.probed = [(e := np.flatnonzero(rank == n), target[e]) for n in range(count)]
        has_pool = self.degree > count + 1
        self.is_pooled = (rank == count) & has_pool[target]
        self.pooling_nodes = int(np.count_nonzero(has_pool))
        self.split = Chunks.by_cost(_EDGE_TIME * (self.degree + 2), threads)

    def at(self, differentiate: Differentiate, chances: np.ndarray, chi: np.ndarray) -> Curvature:

        moved, step = chances.copy(), np.ones(len(self.degree))
        for column, (edges, nodes) in zip(self.columns, self.probed, strict=True):
            moved[edges] = chances[edges] < 0.5
            step[nodes] = moved[edges] - chances[edges]
            np.subtract(differentiate(moved)[1], chi, out=column)
            column /= np.repeat(step, self.degree)
            moved[edges] = chances[edges]
        if not self.pooling_nodes:
            return Curvature(self.rank, self.columns, np.zeros(len(chances)))
        arrays = self.indptr, self.is_pooled, chances, chi, moved
        nudge(self.split, *arrays)
        pooled = differentiate(moved)[1]
        fit_pooled(self.split, *arrays, pooled)
        return Curvature(self.rank, self.columns, pooled)

    def along(self, curvature: Curvature, chi: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Σ_{j<l} H_jl shift_j shift_l, for each node."""

        def sums(terms: np.ndarray) -> np.ndarray:
            return reduce_rows(np.add, terms, self.indptr)

        one, other = curvature.pooled * shift, chi * shift * self.is_pooled
        total = sums(one) * sums(other) - sums(one * other)
        for rank, (edges, nodes) in enumerate(self.probed):
            total[nodes] += (
                shift[edges] * sums(curvature.columns[rank] * shift * (self.rank > rank))[nodes]
            )
        return total
