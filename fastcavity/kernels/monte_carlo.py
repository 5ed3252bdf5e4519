"""The microscopic dynamics, eight replicas per instruction.

    h_i = Σ_j weight_ij n_j(t),    p_i = Φ_i(h_i),    n_i(t+1) = 1 with chance p_i

A state is one bit per row and replica: a byte for each *group* of eight replicas. Each *block* of
rows has eight xoshiro256+ streams of its own (Blackman and Vigna), so the result does not depend
on which thread runs it.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import serial
from .lanes import WIDTH, add_product, as_reals, gather, less, load, select, splat, store
from .pool import parallel

STREAM_WORDS = 4 * WIDTH
GROUPS_AT_ONCE = 4  # as many sums as keep the adders busy
_AT_ONCE = GROUPS_AT_ONCE * WIDTH
_EXPONENT_OF_ONE = 0x3FF << 52

# A group's eight states: as bytes, as reals, and as the bytes of one word.
STATES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_AS_WORD = STATES.view(np.uint64).ravel()


class Edges(NamedTuple):
    indptr: np.ndarray
    inputs: np.ndarray
    weight: np.ndarray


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
    held: np.ndarray  # p, whatever the inputs; NaN for a free row


class State(NamedTuple):
    bits: np.ndarray  # [parity of the step, row × group], with GROUPS_AT_ONCE bytes to spare
    chances: np.ndarray  # [row, replica]: Σ p over steps
    counts: np.ndarray  # [row, group]: Σ n over at most 255 steps, a byte for each replica
    streams: np.ndarray  # [block, word]


class Scratch(NamedTuple):
    reals: np.ndarray  # [thread, replica]
    cells: np.ndarray
    as_reals: np.ndarray  # STATES, aligned


@serial
def _uniform(stream: tuple) -> tuple[Any, tuple]:
    s0, s1, s2, s3 = stream
    uniform = as_reals((s0 + s3) >> splat(12) | splat(_EXPONENT_OF_ONE)) - splat(1.0)
    shifted = s1 << splat(17)
    s2, s3 = s2 ^ s0, s3 ^ s1
    return uniform, (s0 ^ s3, s1 ^ s2, s2 ^ shifted, s3 << splat(45) | s3 >> splat(19))


@serial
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
    states: np.ndarray,
) -> None:
    indptr, inputs, weight = edges
    terminal, curve, chances = response.terminal, response.curve, state.chances
    bits, new_bits = state.bits[step & 1], state.bits[1 - (step & 1)]
    stream = load(words, 0), load(words, WIDTH), load(words, 2 * WIDTH), load(words, 3 * WIDTH)
    groups, tabled = np.uintp(state.counts.shape[1]), np.uintp(len(response.origin))
    half, one = (len(curve) - 2) / 2, np.uintp(1)
    for row in range(np.uintp(first), np.uintp(last)):
        edge, end, held = np.uintp(indptr[row]), np.uintp(indptr[row + one]), response.held[row]

        # Up to two inputs: at most four values, picked by mask without a look-up.
        is_picked = (row < tabled and end - edge <= 2) or not np.isnan(held)
        input_a = input_b = np.uintp(0)
        p00 = p10 = p01 = p11 = splat(held)
        if is_picked and np.isnan(held):
            cell, stride_a, stride_b = response.origin[row], np.intp(0), np.intp(0)
            if end - edge >= 1:
                input_a, stride_a = inputs[edge] * groups, np.intp(weight[edge])
            if end - edge >= 2:
                input_b, stride_b = inputs[edge + one] * groups, np.intp(weight[edge + one])
            p00, p10 = splat(terminal[np.uintp(cell)]), splat(terminal[np.uintp(cell + stride_a)])
            p01 = splat(terminal[np.uintp(cell + stride_b)])
            p11 = splat(terminal[np.uintp(cell + stride_a + stride_b)])

        for group in range(groups):
            lane = np.intp(group % np.uintp(GROUPS_AT_ONCE)) * WIDTH
            if not is_picked and lane == 0:
                if row >= tabled and len(response.fields):
                    given = response.fields[row - tabled, np.intp(group) * WIDTH :]
                    for n in range(np.uintp(min(_AT_ONCE, len(given)))):
                        reals[n] = given[n]
                else:
                    h0 = h1 = h2 = h3 = splat(0.0)
                    for e in range(edge, end):
                        at, w = inputs[e] * groups + group, splat(weight[e])
                        h0 = add_product(h0, w, load(states, WIDTH * bits[at]))
                        h1 = add_product(h1, w, load(states, WIDTH * bits[at + one]))
                        h2 = add_product(h2, w, load(states, WIDTH * bits[at + np.uintp(2)]))
                        h3 = add_product(h3, w, load(states, WIDTH * bits[at + np.uintp(3)]))
                    store(reals, 0, h0)
                    store(reals, WIDTH, h1)
                    store(reals, 2 * WIDTH, h2)
                    store(reals, 3 * WIDTH, h3)
                if row < tabled:
                    origin = response.origin[row]
                    for n in range(_AT_ONCE):
                        cells[n] = origin + np.int32(reals[n])
                else:
                    offset, slope = response.offset[row - tabled], response.slope[row - tabled]
                    for n in range(_AT_ONCE):
                        z = offset + slope * reals[n]
                        place = half + half * z / (1 + abs(z))
                        cells[n] = np.int32(place)
                        reals[n] = place - np.int32(place)

            if is_picked:
                a, b = bits[input_a + group], bits[input_b + group]
                chance = select(b, select(a, p11, p01), select(a, p10, p00))
            elif row < tabled:
                chance = gather(terminal, cells, lane)
            else:
                low, high = gather(curve, cells, lane), gather(curve[1:], cells, lane)
                chance = add_product(low, load(reals, lane), high - low)

            uniform, stream = _uniform(stream)
            at = row * groups + group
            new_bits[at] = drawn = less(uniform, chance)
            state.counts[row, group] += _AS_WORD[drawn]
            store(chances, np.intp(at) * WIDTH, load(chances, np.intp(at) * WIDTH) + chance)
    for n in range(4):
        store(words, n * WIDTH, stream[n])


@parallel
def step_blocks(
    first: int,
    last: int,
    thread: int,
    blocks: np.ndarray,
    edges: Edges,
    response: Response,
    state: State,
    scratch: Scratch,
    first_step: int,
    steps: int,
) -> None:
    """Several steps in one call need every row to be in one block."""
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
                scratch.as_reals,
            )


@parallel
def moments(
    first: int,
    last: int,
    thread: int,
    a: np.ndarray,
    b: np.ndarray,
    times_a: float,
    times_b: float,
    replicas: int,
    out: np.ndarray,
) -> None:
    """out[:, row] = the mean and variance over replicas of times_a × a[row] + times_b × b[row]."""
    for row in range(first, last):
        # Measured from the first replica, the variance is exactly 0 where all agree.
        origin, total, squares = times_a * a[row, 0] + times_b * b[row, 0], 0.0, 0.0
        for n in range(np.uintp(replicas)):
            value = times_a * a[row, n] + times_b * b[row, n] - origin
            total += value
            squares += value * value
        out[0, row] = origin + total / replicas
        out[1, row] = max(squares - total * total / replicas, 0.0) / (replicas - 1)
