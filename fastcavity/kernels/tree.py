"""Hubs: the distribution D of the field, by a trimmed convolution tree.

    P = Σ_h D(h) terminal(h) / Σ_h D(h)

Each *leaf* builds the distribution of a block of inputs, one input at a time. Leaves are then
convolved in pairs, level by level. After each step, tails of total mass under TAIL are dropped,
which leaves O(√n) cells for n inputs and so O(k log k) work. Every term is positive, so the
error is at most the mass dropped: under k × TAIL for k inputs. Dividing by the total removes
the drift that a million roundings of 1 - P would leave.

Leaf n owns cells slot[n] to slot[n + 1] of two buffers, and inherits those of each leaf merged
into it. Its distribution has count[n] cells, the first of which stands for field lowest[n].
"""

import numpy as np
from numba import prange

from .jit import kernel, serial
from .lanes import WIDTH, add_product, dot, flush_denormals, load, restore_denormals, splat, store

TAIL = 1e-22
PADDING = 4 * WIDTH
_INPUTS_PER_TRIM = 32


@serial
def _trim(cells: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    mass = cells[start]
    while mass < TAIL and start < stop - 1:
        cells[start] = 0.0
        start += 1
        mass += cells[start]
    mass = cells[stop - 1]
    while mass < TAIL and start < stop - 1:
        stop -= 1
        cells[stop] = 0.0
        mass += cells[stop - 1]
    return start, stop


@serial
def _keep(leaf: int, origin: int, start: int, stop: int, slot: np.ndarray, work: tuple) -> None:
    """Trim draft[start:stop] and keep it between two runs of zeros."""
    draft, kept, lowest, count = work
    start, stop = _trim(draft, start, stop)
    lowest[leaf] += start - origin
    count[leaf] = stop - start
    at = slot[leaf] + PADDING
    for h in range(0, stop - start, WIDTH):
        store(kept, at + h, load(draft, start + h))
    for h in range(0, PADDING, WIDTH):
        store(kept, slot[leaf] + h, splat(0.0))  # the last update left a parent's cells here
        store(kept, at + stop - start + h, splat(0.0))


@serial
def _build_leaf(leaf: int, tree: tuple, tables: tuple, state: np.ndarray, work: tuple) -> None:
    first, last, slot = tree[0][leaf], tree[1][leaf], tree[2]
    _, inputs, stride, fraction, span, _ = tables
    draft, _, lowest, _ = work
    mode = flush_denormals()
    for h in range(slot[leaf], slot[leaf + 1], WIDTH):
        store(draft, h, splat(0.0))
    origin = slot[leaf] + PADDING + span[first]  # the first input has the widest span
    draft[origin] = 1.0
    start, stop = origin, origin + 1
    for edge in range(last - 1, first - 1, -1):
        active = state[inputs[edge]]
        on = stride[edge] if stride[edge] > 0 else 0
        off = on - stride[edge]
        beyond = active * fraction[edge]
        p_off, p_on, p_beyond = splat(1.0 - active), splat(active - beyond), splat(beyond)
        stop += span[edge]
        for h in range((stop - 1) & -WIDTH, start - WIDTH, -WIDTH):
            value = dot((p_off, p_on), (load(draft, h - off), load(draft, h - on)))
            if beyond > 0.0:
                value = add_product(value, p_beyond, load(draft, h - on - 1))
            store(draft, h, value)
        if (last - edge) % _INPUTS_PER_TRIM == 0:
            start, stop = _trim(draft, start, stop)
    lowest[leaf] = 0
    _keep(leaf, origin, start, stop, slot, work)
    restore_denormals(mode)


@serial
def _merge(left: int, right: int, slot: np.ndarray, work: tuple) -> None:
    """D(h) = Σ_j D_right(j) D_left(h - j), for 32 values of h at a time."""
    draft, kept, lowest, count = work
    a, b = slot[left] + PADDING, slot[right] + PADDING
    size = count[left] + count[right] - 1
    mode = flush_denormals()
    for h in range(0, size, PADDING):
        sum0 = sum1 = sum2 = sum3 = splat(0.0)
        first = h - count[left] + 1 if h >= count[left] else 0
        last = h + PADDING if h + PADDING < count[right] else count[right]
        # Steps of eight in j shift D_left by whole vectors, so three of the four are reused.
        for phase in range(first, first + WIDTH if first + WIDTH < last else last):
            at = a + h - phase
            d1, d2 = load(kept, at + WIDTH), load(kept, at + 2 * WIDTH)
            d3 = load(kept, at + 3 * WIDTH)
            for j in range(phase, last, WIDTH):
                weight, d0 = splat(kept[np.uintp(b + j)]), load(kept, a + h - j)
                sum0, sum1 = add_product(sum0, weight, d0), add_product(sum1, weight, d1)
                sum2, sum3 = add_product(sum2, weight, d2), add_product(sum3, weight, d3)
                d1, d2, d3 = d0, d1, d2
        store(draft, a + h, sum0)
        store(draft, a + h + WIDTH, sum1)
        store(draft, a + h + 2 * WIDTH, sum2)
        store(draft, a + h + 3 * WIDTH, sum3)
    lowest[left] += lowest[right]
    _keep(left, a, a, a + size, slot, work)
    restore_denormals(mode)


@serial
def _average(root: int, slot: np.ndarray, work: tuple, terminal: np.ndarray, row: int) -> float:
    _, kept, lowest, count = work
    total = mass = 0.0
    for h in range(count[root]):
        chance = kept[slot[root] + PADDING + h]
        total += chance * terminal[row + lowest[root] + h]
        mass += chance
    return total / mass if total < mass else 1.0


@kernel
def update_hubs(
    hubs: np.ndarray,
    roots: np.ndarray,
    tree: tuple,
    tables: tuple,
    terminal: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
    work: tuple,
) -> None:
    """Write updated[hub]. Threads share each level, so one giant hub uses every core."""
    _, _, slot, level_start, left, right = tree
    row_start = tables[-1]
    for leaf in prange(len(slot) - 1):
        _build_leaf(np.intp(leaf), tree, tables, state, work)
    for level in range(len(level_start) - 1):
        for pair in prange(level_start[level], level_start[level + 1]):
            _merge(left[pair], right[pair], slot, work)
    for n in range(len(hubs)):
        updated[hubs[n]] = _average(roots[n], slot, work, terminal, row_start[hubs[n]])
