"""The Jacobian χ_ij = ∂F_i/∂P_j of the cavity update, as a sparse operator.

A lasting disturbance s of the update moves its fixed point by

    x = s + χ s + χ² s + ...

The same series in χᵀ gives the gradient of any function of the fixed point. A clamped node's row
of χ is zero. Each complex has a row after those of the nodes, with its slopes by its members.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from .._arrays import WIDTH, aligned_zeros
from ..jit.decorators import OPTIONS, compiled, parallel_kernel
from ..jit.threads import Chunks
from ..jit.vector import absolute, add_product, less, load, maximum, splat, store
from ..model.model import Model
from ..model.network import complexes_of

_DIVERGED = 1e30
_ROW_TIME, _ENTRY_TIME = 2.0, 1.0  # of one term for eight columns, in nanoseconds


class Jacobian(NamedTuple):
    """The matrix χ in CSR form, as `Derivatives.jacobian` returns it."""

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    nodes: int

    @classmethod
    def of(cls, model: Model, probability: np.ndarray, by_edge: np.ndarray) -> "Jacobian":
        """Build χ from its entry for each edge, and add the rows of the complexes."""
        network, complexes = model.network, complexes_of(model.network)
        if len(complexes) == 0:
            return cls(network.indptr, network.indices.view(np.uint32), by_edge, network.nodes)
        return cls(
            np.concatenate([network.indptr, network.edges + complexes.indptr[1:]]),
            np.concatenate([network.indices, complexes.members]).view(np.uint32),
            np.concatenate([by_edge, model.complex_slopes(probability)]),
            network.nodes,
        )

    @property
    def term_time(self) -> float:
        """Return the time of one product with eight columns, in nanoseconds."""
        return _ROW_TIME * len(self.indptr) + _ENTRY_TIME * len(self.values)

    def spread(
        self, sources: np.ndarray, *, terms: int, negligible: float, limit: float, threads: int
    ) -> None:
        """Replace each column s of `sources`, which is node × 8n, by χ s + χ² s + ...

        The sum ends after `terms` terms, or when a term is under `negligible` everywhere, or when
        s plus the sum passes `limit` somewhere.
        """
        chunks = Chunks.evenly(sources.shape[1] // WIDTH, terms * self.term_time, threads)
        scratch = aligned_zeros(chunks.threads, 3, WIDTH * (len(self.indptr) - 1))
        _spread(chunks, self, sources, terms, negligible, limit, scratch)

    def adjoint(self, source: np.ndarray, *, terms: int, negligible: float) -> np.ndarray | None:
        """Return g + χᵀg + χᵀχᵀg + ... for g = `source`, or None if it does not converge."""
        nodes = self.nodes
        pending, following, total = np.zeros((3, len(self.indptr) - 1))
        pending[:nodes] = source
        for _ in range(terms):
            largest = _push(self, 0, nodes, negligible, pending, total, following)
            if len(total) > nodes:  # complexes follow their members with no delay
                _push(self, nodes, len(total), 0.0, following, total, following)
            if largest == 0:
                return total[:nodes]
            if largest > _DIVERGED:
                break
            pending, following = following, pending
        return None


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def _spread(
    chunks: np.ndarray,
    chi: Jacobian,
    sources: np.ndarray,
    terms: int,
    negligible: float,
    limit: float,
    scratch: np.ndarray,
) -> None:
    """Sum the series of `Jacobian.spread`. The chunks count groups of eight columns.

    Each thread has three rows of `scratch`, and each of those is laid out as [row of χ, lane].
    """
    for thread in prange(len(chunks)):
        term, following, total = scratch[thread, 0], scratch[thread, 1], scratch[thread, 2]
        for first, last in chunks[thread]:
            for group in range(first, last):
                size = splat(0.0)
                for row in range(len(chi.indptr) - 1):
                    value = load(sources[row], group * WIDTH) if row < chi.nodes else splat(0.0)
                    store(term, row * WIDTH, value)
                    store(total, row * WIDTH, value)
                    size = maximum(size, absolute(value))
                reached = size

                for _ in range(terms):
                    if less(splat(negligible), size) == 0 or less(splat(limit), reached) != 0:
                        break
                    size = reached = splat(0.0)
                    for row in range(len(chi.indptr) - 1):
                        value = splat(0.0)
                        for e in range(np.uintp(chi.indptr[row]), np.uintp(chi.indptr[row + 1])):
                            source = load(term, np.intp(chi.indices[e]) * WIDTH)
                            value = add_product(value, splat(chi.values[e]), source)
                        summed = load(total, row * WIDTH) + value
                        store(following, row * WIDTH, value)
                        store(total, row * WIDTH, summed)
                        size = maximum(size, absolute(value))
                        reached = maximum(reached, absolute(summed))
                    term, following = following, term

                for row in range(chi.nodes):
                    own = load(sources[row], group * WIDTH)
                    store(sources[row], group * WIDTH, load(total, row * WIDTH) - own)


@compiled
def _push(
    chi: Jacobian,
    first: int,
    last: int,
    negligible: float,
    pending: np.ndarray,
    total: np.ndarray,
    following: np.ndarray,
) -> float:
    """Move the pending values of these rows to `total`, and χᵀ times them to `following`.

    A negligible value waits in `following` instead, so that a source at a few nodes touches little
    of a large network. Returns the largest value that was moved.
    """
    largest = 0.0
    for row in range(first, last):
        value = pending[row]
        if value == 0.0:
            continue
        pending[row] = 0.0
        if abs(value) <= negligible:
            following[row] += value
            continue
        largest = max(largest, abs(value))
        total[row] += value
        for entry in range(np.uintp(chi.indptr[row]), np.uintp(chi.indptr[row + 1])):
            following[chi.indices[entry]] += chi.values[entry] * value
    return largest
