"""How the pair correction fits itself to a network, and what it then takes."""

import numpy as np

from ... import _limits
from ..._arrays import reduce_rows
from ..._errors import InputError
from ...cavity.dispatch import work_and_memory
from ...model.network import Csr
from ...problem import Problem
from ..method import Estimate

ALWAYS_DENSE, MOST_DENSE = 2000, 6000  # nodes with targets
FIRST_CUTOFF, MOST_COVARIANCES = 1e-4, 2**24  # of sparse rows, for `covariance_cutoff: auto`
BYTES_PER_COVARIANCE = 12
_FEW_EDGES, _FEW_INPUTS, _STRONG_SHARE = 2**13, 20, 0.1


def _sibling_pairs(network: Csr) -> float:
    """Of nodes with targets, counted once for each input that they share."""
    has_targets = np.repeat(network.out_degree > 0, network.in_degree)
    return float(np.square(np.bincount(network.indices[has_targets]), dtype=float).sum() / 2)


def is_dense(network: Csr) -> bool:
    """Whether a dense matrix is small, or sparse rows would soon fill it."""
    count = int(np.count_nonzero(network.out_degree))
    return count <= ALWAYS_DENSE or (
        count <= MOST_DENSE and _sibling_pairs(network) > count**2 / 50
    )


def probe_count(network: Csr) -> int:
    """Each costs an evaluation of χ, and matters less the more inputs share a field."""
    if network.edges <= _FEW_EDGES:
        return 16
    if network.edges <= _FEW_INPUTS * network.nodes:
        return 8
    squares = np.square(network.multiple, dtype=float)
    largest, total = (reduce_rows(way, squares, network.indptr) for way in (np.maximum, np.add))
    return 4 if (largest > _STRONG_SHARE * total).any() else 0


def estimate(problem: Problem) -> Estimate:
    network = problem.model.network
    cells, memory = work_and_memory(problem.model, min(problem.temperatures))
    probes, count = probe_count(network), int(np.count_nonzero(network.out_degree))
    edges = float(network.in_degree[network.out_degree > 0].sum())
    memory = 2 * memory + (8 * probes + 200) * network.edges
    if is_dense(network):
        work, memory = 1.5 * edges * count, memory + 16 * count**2
    else:
        work, memory = _sibling_pairs(network), memory + 4 * BYTES_PER_COVARIANCE * MOST_COVARIANCES
        if problem.settings.solver.covariance_cutoff == "auto":
            work += min(MOST_COVARIANCES * (edges / count) ** 2, edges * count)
        if work > _limits.PAIR_TERMS:
            raise InputError(
                f"the pair correction would sum about {work:.0e} terms in each update, past its "
                f"limit of {_limits.PAIR_TERMS:.0e}. Use `fastcavity simulate`, or `correction: "
                "memory` if the edges are reciprocal.",
                "solver.correction",
            )
    remedy = "`correction: memory` and `fastcavity simulate` need less."
    return Estimate(work + 3 * (probes + 2) * cells, "terms", memory, remedy)
