"""The dynamic programming algorithm of the paper, as the paper gives it. Start reading here.

G. Torrisi, A. Annibale and R. Kühn, "Overcoming the complexity barrier of the dynamic
message-passing method in networks with fat-tailed degree distributions", Phys. Rev. E 104, 045313
(2021).

Node i has the state n_i = 0 or 1, the predecessors j = 1, ..., k, the couplings J_ij and the
threshold θ_i. It is active at the next step with probability Φ(h - θ_i), where h = Σ_j J_ij n_j is
its field and Φ is the cumulative distribution of the noise. If the predecessors are independent,
and each is active with probability P_j(t), then

    P_i(t + 1) = Σ_n Φ(Σ_j J_ij n_j - θ_i) Π_j P_j^n_j (1 - P_j)^(1 - n_j).

That sum has 2^k terms. Let f(l, h) be the same average over the predecessors l, ..., k alone, when
the earlier ones have given the field h. Then

    f(k + 1, h) = Φ(h - θ_i)                                      (the terminal condition)
    f(l, h)     = P_l f(l + 1, h + J_il) + (1 - P_l) f(l + 1, h)  (the recursion)
    P_i(t + 1)  = f(1, 0).

If each coupling is an integer multiple of one unit, J_ij = unit_i × multiple_ij, then h takes only
1 + Σ_j |multiple_ij| values. For multiples of ±1 the table of f is a triangle of about k²/2 cells.
The order of the predecessors does not matter, and each row is needed only to make the next, so one
row is stored and overwritten.

`solver.method: table` runs this file. The default method computes the same update faster, by the
other modules of this folder, and each of them is tested against this one.
"""

import numpy as np
from numba import njit, prange

from .._arrays import rank_in_row, reduce_rows, row_of_each, scratch_rows, starts_of
from ..jit.decorators import OPTIONS, parallel_kernel
from ..jit.threads import Chunks
from ..model.model import Model

_INPUT_TIME, _CELL_TIME = 3.0, 0.3  # In nanoseconds. They serve only to balance the threads.


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def run_tables(
    chunks: np.ndarray,
    indptr: np.ndarray,
    predecessors: np.ndarray,
    multiple: np.ndarray,
    row_start: np.ndarray,
    terminal: np.ndarray,
    probability: np.ndarray,
    updated: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write P_i(t + 1) to `updated` for every node i, given P(t) in `probability`.

    Node i has the edges from indptr[i] up to indptr[i + 1] of `predecessors` and `multiple`. Its
    terminal row, terminal[row_start[i]:row_start[i + 1]], runs from its lowest field to its
    highest. Each thread takes the ranges of nodes in its row of `chunks`, and keeps f in its row of
    `scratch`. Indices are unsigned, which spares Numba the test for a negative one.
    """
    for thread in prange(len(chunks)):
        f = scratch[thread]
        for first, last in chunks[thread]:
            for node in range(first, last):
                start = np.uintp(row_start[node])
                width = row_start[node + 1] - row_start[node]
                for h in range(np.uintp(width)):
                    f[h] = terminal[start + h]

                for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + 1])):
                    # Fields count from the lowest that is still possible. So an inhibitor raises
                    # the index when it is off, as an activator does when it is on.
                    active = probability[predecessors[edge]]
                    raises = active if multiple[edge] > 0 else 1 - active
                    step = abs(np.intp(multiple[edge]))
                    width -= step
                    for h in range(np.uintp(width)):
                        f[h] = raises * f[h + np.uintp(step)] + (1 - raises) * f[h]

                updated[node] = min(f[0], 1.0)


class PaperTable:
    """The update P(t) → P(t + 1) of a model whose couplings are integer multiples of a unit."""

    def __init__(self, model: Model, threads: int) -> None:
        network = model.network
        self.model = model
        is_integer = network.multiple.dtype.kind == "i"
        self.multiple = network.multiple if is_integer else network.multiple.astype(np.int64)
        multiple = self.multiple.astype(np.int64)  # whose sums do not overflow
        width = 1 + reduce_rows(np.add, np.abs(multiple), network.indptr)
        self.row_start = starts_of(width)

        # The argument of Φ for each cell of each terminal row.
        lowest = reduce_rows(np.add, np.minimum(multiple, 0), network.indptr)
        total = reduce_rows(np.add, multiple, network.indptr)
        node = row_of_each(self.row_start)
        field = lowest[node] + rank_in_row(self.row_start)
        self.arguments = model.argument(node, field, total[node])

        cost = (network.in_degree + 1) * (_INPUT_TIME + _CELL_TIME * width / 2)
        self.chunks = Chunks.by_cost(cost, threads)
        self.scratch = scratch_rows(self.chunks.threads, int(width.max()))

    def set_temperature(self, temperature: float) -> None:
        """Evaluate the terminal condition, which stays the same from one update to the next."""
        self.terminal = self.model.noise(self.arguments, temperature)

    def average(self, probability: np.ndarray, updated: np.ndarray) -> None:
        """Write P(t + 1) of every node to `updated`, given P(t).

        `probability` has the nodes, and then any complexes: inputs that are a product of nodes.
        """
        network = self.model.network
        run_tables(
            self.chunks,
            network.indptr,
            network.indices.view(np.uint32),
            self.multiple,
            self.row_start,
            self.terminal,
            probability,
            updated,
            self.scratch,
        )
