"""Sorts the edges and names of a large file. NumPy's sort takes several times as long."""

import numpy as np

from .concurrently import both

RADIX_FROM_KEYS = 500_000  # below this, NumPy is done before Numba has started


def sort_together(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A stable sort of both by `keys`, which are uint64. The arguments may be overwritten."""
    if len(keys) < RADIX_FROM_KEYS:
        order = np.argsort(keys, kind="stable")
        return keys[order], values[order]
    from .radix import DIGIT_BITS

    varying = int(np.bitwise_or.reduce(keys) ^ np.bitwise_and.reduce(keys))
    spare = np.empty_like(keys), np.empty_like(values)
    while varying:
        shift = (varying & -varying).bit_length() - 1
        _sort_by_digit(keys, values, shift, spare)
        (keys, values), spare = spare, (keys, values)
        varying &= -1 << shift + DIGIT_BITS
    return keys, values


def _sort_by_digit(keys: np.ndarray, values: np.ndarray, shift: int, out: tuple) -> None:
    from .radix import count_digits, scatter

    half = len(keys) // 2
    early, late = both(
        lambda: count_digits(keys[:half], shift), lambda: count_digits(keys[half:], shift)
    )
    ends = np.cumsum(early + late)
    both(
        lambda: scatter(keys[:half], values[:half], shift, ends - late - early, *out),
        lambda: scatter(keys[half:], values[half:], shift, ends - late, *out),
    )
