"""Write the weights into each node as one unit times integer multiples.

For example, the weights 0.2, -0.4 and 0.6 have the unit 0.2 and the multiples 1, -2 and 3. The
`network` module explains why this matters. The largest unit gives the smallest tables.
"""

import numpy as np

from .._arrays import reduce_rows, select_rows

# A field this close to its threshold, relative to the terms summed, is a tie.
TIE = 2.0**-48

# 0.1, 0.2 and 0.3 share a unit although their binary values do not, so a weight may move by this.
_ROUNDING = 4 * np.finfo(float).eps
_LARGEST_DENOMINATOR = 10**6
_LARGEST_MULTIPLE = 2.0**40


def split_weights(indptr: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a unit for each node, and a multiple for each edge, whose products are the weights.

    `indptr` delimits the weights into each node, which must be finite and not zero. The multiples
    have the smallest integer type that fits. If some node's weights share no unit, they are
    float64 instead, and that node has the unit 1 and its weights as multiples.
    """
    degree = np.diff(indptr)
    sizes = np.abs(weights)
    if (sizes == 1).all():
        return np.ones(len(degree)), weights.astype(np.int8)
    unit = reduce_rows(np.minimum, sizes, indptr, empty=1).astype(float)
    mixed = np.flatnonzero(reduce_rows(np.maximum, sizes, indptr, empty=1) > unit)
    if len(mixed) == 0:
        return unit, np.sign(weights).astype(np.int8)

    # Only the nodes with weights of several sizes need a search.
    multiple = np.sign(weights).astype(float)
    rows, edges = select_rows(indptr, mixed)
    sizes = sizes[edges].astype(float)
    degree = degree[mixed]
    candidate = _candidate_units(rows, sizes, unit[mixed])
    with np.errstate(over="ignore"):
        whole = np.rint(sizes / np.repeat(candidate, degree))
    fits = np.abs(whole * np.repeat(candidate, degree) - sizes) <= _ROUNDING * sizes
    shared = reduce_rows(np.logical_and, fits & (whole <= _LARGEST_MULTIPLE), rows)
    unit[mixed] = np.where(shared, candidate, 1.0)
    multiple[edges] *= np.where(np.repeat(shared, degree), whole, sizes)
    if shared.all():
        return unit, multiple.astype(np.min_scalar_type(-int(whole.max()) - 1))
    return unit, multiple


def _candidate_units(indptr: np.ndarray, sizes: np.ndarray, smallest: np.ndarray) -> np.ndarray:
    """Return the greatest common divisor of each row's sizes, which the caller must verify."""
    if sizes.max() <= 2.0**53 and (sizes == np.rint(sizes)).all():
        return reduce_rows(np.gcd, sizes.astype(np.int64), indptr).astype(float)
    with np.errstate(over="ignore"):
        ratio = np.minimum(sizes / np.repeat(smallest, np.diff(indptr)), _LARGEST_MULTIPLE)
    # An overflowed least common multiple only gives a candidate that fails the caller's check.
    divisor = np.maximum(reduce_rows(np.lcm, _denominators(ratio), indptr), 1)
    return np.maximum(smallest / divisor, np.finfo(float).smallest_subnormal)


def _denominators(ratio: np.ndarray) -> np.ndarray:
    """For each ratio, return the least q that makes q × ratio whole, or 1 if there is none.

    The candidates for q are the denominators of the convergents of its continued fraction.
    """
    result = np.ones(len(ratio), np.int64)
    pending = np.arange(len(ratio))
    remainder = ratio % 1
    previous, current = np.zeros(len(ratio)), np.ones(len(ratio))
    while len(pending):
        product = ratio[pending] * current
        found = np.abs(product - np.rint(product)) <= _ROUNDING * product
        in_range = current <= _LARGEST_DENOMINATOR
        result[pending[found & in_range]] = current[found & in_range]
        more = ~found & in_range & (remainder > 0)
        quotient, remainder = np.divmod(1 / remainder[more], 1)
        previous, current = current[more], quotient * current[more] + previous[more]
        pending = pending[more]
    return result
