"""Numbers the distinct short strings of a column, by open addressing.

A general hash table waits for memory twice per name. Here a name of up to KEY_BYTES bytes is its
own key, held in its slot, and the slots of later names are fetched ahead.
"""

import numpy as np

from ..jit.decorators import compiled
from ..jit.vector import prefetch, word_at

KEY_BYTES = 16
_AHEAD = 16


@compiled
def pack_keys(text: np.ndarray, offsets: np.ndarray, keys: np.ndarray) -> None:
    """Write each string, padded with zeros, as two words. `text` needs 16 spare bytes."""
    ones = ~np.uint64(0)
    for n in range(len(keys)):
        for word in range(2):
            start = offsets[n] + 8 * word
            size = offsets[n + 1] - start
            mask = ones if size >= 8 else ~(ones << np.uint64(8 * max(size, 0)))
            keys[n, word] = word_at(text, start) & mask


@compiled
def number_keys(
    keys: np.ndarray, slots: np.ndarray, distinct: np.ndarray, count: int, codes: np.ndarray
) -> int:
    """Write each key's code, append new keys to distinct[:count], and return the new count.

    A slot is (key, key, code + 1). Their number is a power of two, with room for every key.
    """
    last = np.uint64(len(slots) - 1)
    for n in range(len(keys)):
        mixed = keys[n, 0] * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(32)) ^ keys[n, 1]) * np.uint64(0xD6E8FEB86659FD93)
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        codes[n] = (mixed >> np.uint64(33)) & last
    for n in range(len(keys)):
        if n + _AHEAD < len(keys):
            prefetch(slots, 3 * np.intp(codes[n + _AHEAD]))
            prefetch(slots, 3 * np.intp(codes[n + _AHEAD]) + 8)
        at, low, high = np.uint64(codes[n]), keys[n, 0], keys[n, 1]
        while slots[at, 2] and (slots[at, 0] != low or slots[at, 1] != high):
            at = (at + np.uint64(1)) & last
        if slots[at, 2] == 0:
            slots[at, 0] = distinct[count, 0] = low
            slots[at, 1] = distinct[count, 1] = high
            count += 1
            slots[at, 2] = count
        codes[n] = slots[at, 2] - np.uint64(1)
    return count
