"""Vectorised operations on compressed sparse row (CSR) arrays.

Row r has the entries from `indptr[r]` up to `indptr[r + 1]`. A row may be empty.

It also makes the aligned arrays that the vector kernels need, without importing Numba.
"""

import math

import numpy as np

_BLOCK = 2**15
_LEAST_FACTOR = 1e-30  # stands in for zero, so that a factor can be divided out

WIDTH = 8  # the lanes of a vector


def starts_of(lengths: np.ndarray) -> np.ndarray:
    """Return the `indptr` of rows with these lengths."""
    indptr = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=indptr[1:])
    return indptr


def reduce_rows(
    operation: np.ufunc, values: np.ndarray, indptr: np.ndarray, empty: float = 0
) -> np.ndarray:
    """Reduce each row with a ufunc, such as `np.add`. An empty row gives `empty`."""
    filled = indptr[:-1] < indptr[1:]
    reduced = operation.reduceat(values, indptr[:-1][filled])
    result = np.full(len(filled), empty, reduced.dtype)
    result[filled] = reduced
    return result


def products_of_others(factors: np.ndarray, indptr: np.ndarray) -> np.ndarray:
    """Return, for each entry, the product of the rest of its row. No row may be empty."""
    factors = np.where(np.abs(factors) < _LEAST_FACTOR, _LEAST_FACTOR, factors)
    return np.repeat(np.multiply.reduceat(factors, indptr[:-1]), np.diff(indptr)) / factors


def row_of_each(indptr: np.ndarray) -> np.ndarray:
    """Return the row that each entry is in."""
    return np.repeat(np.arange(len(indptr) - 1, dtype=np.int32), np.diff(indptr))


def rank_in_row(indptr: np.ndarray) -> np.ndarray:
    """Return the position of each entry within its row."""
    return np.arange(indptr[-1]) - np.repeat(indptr[:-1], np.diff(indptr))


def select_rows(
    indptr: np.ndarray, rows: np.ndarray, keep: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `indptr` of these rows alone, and the original position of each of their entries.

    A row for which `keep` is False stays in the selection, but is empty.
    """
    lengths = (indptr[rows + 1] - indptr[rows]) * keep
    selected = starts_of(lengths)
    return selected, np.arange(selected[-1]) + np.repeat(indptr[rows] - selected[:-1], lengths)


def first_of_each_run(values: np.ndarray) -> np.ndarray:
    """Return a mask of the values that differ from the one before, and of the first."""
    first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def largest_change(before: np.ndarray, after: np.ndarray) -> float:
    """Return max |after - before|, working in blocks that stay in the processor's cache."""
    blocks = (slice(start, start + _BLOCK) for start in range(0, len(before), _BLOCK))
    return float(np.max([0.0, *(np.abs(after[block] - before[block]).max() for block in blocks)]))


def aligned_zeros(*shape: int, dtype: type | np.dtype = np.float64) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % 64)


def aligned_copy(values: np.ndarray) -> np.ndarray:
    """Return a contiguous copy of an array of reals that starts on a cache line."""
    copy = aligned_zeros(*values.shape)
    copy[:] = values
    return copy


def scratch_rows(rows: int, length: int) -> np.ndarray:
    """Return rows of at least this length, padded so that no two threads share a cache line."""
    return aligned_zeros(rows, (length // 64 + 2) * 64)
