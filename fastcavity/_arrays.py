"""Vectorised operations on the rows of a CSR structure, any of which may be empty."""

import numpy as np

_BLOCK = 2**15
_LEAST_FACTOR = 1e-30  # so that it can be divided out


def starts_of(lengths: np.ndarray) -> np.ndarray:
    """The `indptr` of rows with these lengths."""
    indptr = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=indptr[1:])
    return indptr


def reduce_rows(
    operation: np.ufunc, values: np.ndarray, indptr: np.ndarray, empty: float = 0
) -> np.ndarray:
    filled = indptr[:-1] < indptr[1:]
    reduced = operation.reduceat(values, indptr[:-1][filled])
    result = np.full(len(filled), empty, reduced.dtype)
    result[filled] = reduced
    return result


def products_of_others(factors: np.ndarray, indptr: np.ndarray) -> np.ndarray:
    """For each entry, the product of the rest of its row. No row may be empty."""
    factors = np.where(np.abs(factors) < _LEAST_FACTOR, _LEAST_FACTOR, factors)
    return np.repeat(np.multiply.reduceat(factors, indptr[:-1]), np.diff(indptr)) / factors


def row_of_each(indptr: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(indptr) - 1, dtype=np.int32), np.diff(indptr))


def rank_in_row(indptr: np.ndarray) -> np.ndarray:
    return np.arange(indptr[-1]) - np.repeat(indptr[:-1], np.diff(indptr))


def select_rows(
    indptr: np.ndarray, rows: np.ndarray, keep: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The `indptr` of these rows alone, and where each entry was. Rows not kept are emptied."""
    lengths = (indptr[rows + 1] - indptr[rows]) * keep
    selected = starts_of(lengths)
    return selected, np.arange(selected[-1]) + np.repeat(indptr[rows] - selected[:-1], lengths)


def first_of_each_run(values: np.ndarray) -> np.ndarray:
    """True where a value differs from the one before it."""
    first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def largest_change(before: np.ndarray, after: np.ndarray) -> float:
    """In blocks, whose differences stay in the cache."""
    blocks = (slice(start, start + _BLOCK) for start in range(0, len(before), _BLOCK))
    return float(np.max([0.0, *(np.abs(after[block] - before[block]).max() for block in blocks)]))
