"""The two halves of one pass of a radix sort. A key's digit is DIGIT_BITS bits from `shift` up."""

import numpy as np

from ..jit.decorators import compiled

DIGIT_BITS = 11
_DIGITS = 2**DIGIT_BITS


@compiled
def count_digits(keys: np.ndarray, shift: int) -> np.ndarray:
    counts = np.zeros(_DIGITS, np.uint64)
    for key in keys:
        counts[key >> np.uint64(shift) & np.uint64(_DIGITS - 1)] += np.uint64(1)
    return counts


@compiled
def scatter(
    keys: np.ndarray,
    values: np.ndarray,
    shift: int,
    place: np.ndarray,
    sorted_keys: np.ndarray,
    sorted_values: np.ndarray,
) -> None:
    """Copy each key and value to the next place of its digit."""
    for n, key in enumerate(keys):
        digit = key >> np.uint64(shift) & np.uint64(_DIGITS - 1)
        at = place[digit]
        sorted_keys[at], sorted_values[at] = key, values[n]
        place[digit] = at + np.uint64(1)
