"""Arrays aligned for the vector kernels. This module does not import Numba."""

import math

import numpy as np

WIDTH = 8  # the lanes of a vector


def aligned_zeros(*shape: int, dtype: type = np.float64) -> np.ndarray:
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
