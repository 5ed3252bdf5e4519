"""Second derivatives among a node's *pooled* inputs, from one product u = H v.

H_jl / (χ_j χ_l) varies slowly among weak inputs, so it is taken to be a sum of a term for j and
one for l. Then H_jl = a_j χ_l + χ_j a_l, and with s_j = χ_j v_j and S = Σ s,

    a_j = u_j / (S - s_j) - χ_j (u · v) / 2 (S² - Σ s²)

v_j is proportional to χ_j P_j (1 - P_j), so the inputs that move the node most are fitted best.
"""

import numpy as np

from .pool import parallel

_NUDGE = 2.0**-12
_FLOOR = 1e-7  # of S against χ, under which rounding would decide


@parallel
def nudge(
    first: int,
    last: int,
    thread: int,
    indptr: np.ndarray,
    is_pooled: np.ndarray,
    chances: np.ndarray,
    response: np.ndarray,
    nudged: np.ndarray,
) -> None:
    """Write P + v."""
    for node in range(first, last):
        start, stop, largest = np.uintp(indptr[node]), np.uintp(indptr[node + 1]), 1e-300
        for edge in range(start, stop):
            size = abs(response[edge]) * is_pooled[edge]
            largest = size if size > largest else largest
        scale = _NUDGE / largest
        for edge in range(start, stop):
            chance = chances[edge]
            nudged[edge] = chance + scale * response[edge] * is_pooled[edge] * chance * (1 - chance)


@parallel
def fit_pooled(
    first: int,
    last: int,
    thread: int,
    indptr: np.ndarray,
    is_pooled: np.ndarray,
    chances: np.ndarray,
    response: np.ndarray,
    nudged: np.ndarray,
    pooled: np.ndarray,
) -> None:
    """Turn `pooled` from χ(P + v) into a."""
    for node in range(first, last):
        start, stop = np.uintp(indptr[node]), np.uintp(indptr[node + 1])
        total = squares = bend = size = 0.0
        for edge in range(start, stop):
            step = nudged[edge] - chances[edge]
            total += response[edge] * step
            squares += (response[edge] * step) ** 2
            bend += (pooled[edge] - response[edge]) * step
            size += abs(response[edge])
        floor = _FLOOR * _NUDGE * size + 1e-100
        mean = bend / (2 * (total * total - squares + floor * (total + floor)))
        for edge in range(start, stop):
            others = total - response[edge] * (nudged[edge] - chances[edge]) + floor
            own = (pooled[edge] - response[edge]) / others
            pooled[edge] = (own - response[edge] * mean) * is_pooled[edge]
