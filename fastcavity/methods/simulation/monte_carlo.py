"""The microscopic dynamics, eight replicas per instruction.

    h_i = Σ_j weight_ij n_j(t),    p_i = Φ_i(h_i),    n_i(t+1) = 1 with chance p_i

A state is one bit per row and replica: a byte for each *group* of eight replicas. Each *block* of
rows has eight xoshiro256+ streams of its own (Blackman and Vigna), so the result does not depend
on which thread runs it.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from ...jit.alignment import WIDTH
from ...jit.decorators import OPTIONS, callee, inlined, parallel_kernel
from ...jit.vector import add_product, as_reals, gather, less, load, select, splat, store

STREAM_WORDS = 4 * WIDTH
GROUPS_AT_ONCE = 4  # as many sums as keep the adders busy
_AT_ONCE = GROUPS_AT_ONCE * WIDTH
_EXPONENT_OF_ONE = 0x3FF << 52

# A group's eight states, as the bytes of one word.
_STATES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_AS_WORD = _STATES.view(np.uint64).ravel()


class Edges(NamedTuple):
    indptr: np.ndarray
    inputs: np.ndarray
    stride: np.ndarray  # of a tabled row's edge
    weight: np.ndarray  # of a summed row's


class Response(NamedTuple):
    """A *tabled* row has p = terminal[origin + h]. The rows after them are *summed*:

        p = curve(z / (1 + |z|)),    z = offset + slope × h

    where `curve` is interpolated on even steps from -1 to 1.
    """

    origin: np.ndarray
    terminal: np.ndarray
    offset: np.ndarray
    slope: np.ndarray
    curve: np.ndarray
    fields: np.ndarray  # h as [summed row, replica] if it is known already, and else empty
    forced: np.ndarray  # p, whatever the inputs; NaN for a free row


class State(NamedTuple):
    bits: np.ndarray  # [parity of the step, row × group], with GROUPS_AT_ONCE bytes to spare
    chances: np.ndarray  # [row, replica]: Σ p over steps
    counts: np.ndarray  # [row × group]: Σ n over at most 255 steps, a byte for each replica
    streams: np.ndarray  # [block, word]


class Scratch(NamedTuple):
    reals: np.ndarray  # [thread, replica]
    cells: np.ndarray


@callee
def _draw(chance: Any, at: Any, sums: tuple, stream: tuple) -> tuple:
    """Draw the states of group `at`, and add to its sums. Returns the stream, moved on."""
    s0, s1, s2, s3 = stream
    new_bits, counts, chances = sums
    uniform = as_reals((s0 + s3) >> splat(12) | splat(_EXPONENT_OF_ONE)) - splat(1.0)
    new_bits[at] = drawn = less(uniform, chance)
    counts[at] += _AS_WORD[drawn]
    store(chances, np.intp(at) * WIDTH, load(chances, np.intp(at) * WIDTH) + chance)
    shifted = s1 << splat(17)
    s2, s3 = s2 ^ s0, s3 ^ s1
    return s0 ^ s3, s1 ^ s2, s2 ^ shifted, s3 << splat(45) | s3 >> splat(19)


@inlined  # a call would save and restore every vector register
def _sum_fields(
    out: np.ndarray, start: Any, edges: tuple, first: Any, last: Any, bits: np.ndarray, groups: Any
) -> None:
    """For the first GROUPS_AT_ONCE groups of each input in `bits`; in words or in reals."""
    inputs, weight = edges
    h0 = h1 = h2 = h3 = splat(start)
    for e in range(first, last):
        at, w = inputs[e] * groups, splat(weight[e])
        h0 = select(bits[at], h0 + w, h0)
        h1 = select(bits[at + np.uintp(1)], h1 + w, h1)
        h2 = select(bits[at + np.uintp(2)], h2 + w, h2)
        h3 = select(bits[at + np.uintp(3)], h3 + w, h3)
    store(out, 0, h0)
    store(out, WIDTH, h1)
    store(out, 2 * WIDTH, h2)
    store(out, 3 * WIDTH, h3)


@callee
def _step_rows(
    first: int,
    last: int,
    edges: Edges,
    response: Response,
    state: State,
    step: int,
    words: np.ndarray,
    reals: np.ndarray,
    cells: np.ndarray,
) -> None:
    indptr, inputs, stride, weight = edges
    terminal, curve, bits = response.terminal, response.curve, state.bits[step & 1]
    sums = state.bits[1 - (step & 1)], state.counts, state.chances
    stream = load(words, 0), load(words, WIDTH), load(words, 2 * WIDTH), load(words, 3 * WIDTH)
    groups, tabled = np.uintp(state.chances.shape[1] // WIDTH), np.uintp(len(response.origin))
    half, one, at_once = (len(curve) - 2) / 2, np.uintp(1), np.uintp(GROUPS_AT_ONCE)
    for row in range(np.uintp(first), np.uintp(last)):
        edge, end, at = np.uintp(indptr[row]), np.uintp(indptr[row + one]), row * groups
        if not np.isnan(response.forced[row]):
            for group in range(groups):
                stream = _draw(splat(response.forced[row]), at + group, sums, stream)

        elif row < tabled and end - edge <= 2:  # at most four values, picked without a look-up
            cell, stride_a, stride_b = response.origin[row], 0, 0
            input_a = input_b = np.uintp(0)
            if end - edge >= 1:
                input_a, stride_a = inputs[edge] * groups, stride[edge]
            if end - edge >= 2:
                input_b, stride_b = inputs[edge + one] * groups, stride[edge + one]
            p00, p10 = splat(terminal[np.uintp(cell)]), splat(terminal[np.uintp(cell + stride_a)])
            p01 = splat(terminal[np.uintp(cell + stride_b)])
            p11 = splat(terminal[np.uintp(cell + stride_a + stride_b)])
            for group in range(groups):
                a, b = bits[input_a + group], bits[input_b + group]
                chance = select(b, select(a, p11, p01), select(a, p10, p00))
                stream = _draw(chance, at + group, sums, stream)

        elif row < tabled:
            for group in range(np.uintp(0), groups, at_once):
                origin = response.origin[row]
                _sum_fields(cells, origin, (inputs, stride), edge, end, bits[group:], groups)
                for n in range(min(at_once, groups - group)):
                    chance = gather(terminal, cells, np.intp(n) * WIDTH)
                    stream = _draw(chance, at + group + n, sums, stream)

        else:
            offset, slope = response.offset[row - tabled], response.slope[row - tabled]
            for group in range(np.uintp(0), groups, at_once):
                if len(response.fields):
                    given = response.fields[row - tabled, np.intp(group) * WIDTH :]
                    for lane in range(np.uintp(min(_AT_ONCE, len(given)))):
                        reals[lane] = given[lane]
                else:
                    _sum_fields(reals, 0.0, (inputs, weight), edge, end, bits[group:], groups)
                for lane in range(_AT_ONCE):
                    z = offset + slope * reals[lane]
                    place = half + half * z / (1 + abs(z))
                    cells[lane], reals[lane] = np.int32(place), place - np.int32(place)
                for n in range(min(at_once, groups - group)):
                    start = np.intp(n) * WIDTH
                    low, high = gather(curve, cells, start), gather(curve[1:], cells, start)
                    chance = add_product(low, load(reals, start), high - low)
                    stream = _draw(chance, at + group + n, sums, stream)
    for n in range(4):
        store(words, n * WIDTH, stream[n])


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def step_blocks(
    chunks: np.ndarray,
    blocks: np.ndarray,
    edges: Edges,
    response: Response,
    state: State,
    scratch: Scratch,
    first_step: int,
    steps: int,
) -> None:
    """Several steps in one call need every row to be in one block."""
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for block in range(first, last):
                for step in range(first_step, first_step + steps):
                    _step_rows(
                        blocks[block],
                        blocks[block + 1],
                        edges,
                        response,
                        state,
                        step,
                        state.streams[block],
                        scratch.reals[thread],
                        scratch.cells[thread],
                    )


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def moments(
    chunks: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    times_a: float,
    times_b: float,
    replicas: int,
    out: np.ndarray,
) -> None:
    """out[:, row] = the mean and variance over replicas of times_a × a[row] + times_b × b[row]."""
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for row in range(first, last):
                # Measured from the first replica, the variance is exactly 0 where all agree.
                origin, total, squares = times_a * a[row, 0] + times_b * b[row, 0], 0.0, 0.0
                for n in range(np.uintp(replicas)):
                    value = times_a * a[row, n] + times_b * b[row, n] - origin
                    total += value
                    squares += value * value
                out[0, row] = origin + total / replicas
                out[1, row] = max(squares - total * total / replicas, 0.0) / (replicas - 1)
