"""The compiled step of the microscopic dynamics, for eight replicas per instruction.

    h_i = Σ_j weight_ij n_j(t),    p_i = Φ_i(h_i),    n_i(t+1) = 1 with probability p_i

The nodes are in the order of the rows of a `SimulationLayout`. A state takes one bit, so that a
large network stays in the cache, and one byte holds a *group* of eight replicas.

Threads share out *blocks* of consecutive rows. Each block has eight xoshiro256+ random streams of
its own (Blackman and Vigna 2021), so the result does not depend on which thread runs it.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from ...jit.alignment import WIDTH
from ...jit.decorators import OPTIONS, callee, inlined, parallel_kernel
from ...jit.vector import add_product, as_reals, gather, less, load, select, splat, store

Vector = Any  # eight numbers, of a type that exists only in compiled code
Stream = tuple[Vector, Vector, Vector, Vector]

STREAM_WORDS = 4 * WIDTH
GROUPS_AT_ONCE = 4  # this many independent sums keep the processor's adders busy
_REPLICAS_AT_ONCE = GROUPS_AT_ONCE * WIDTH
_EXPONENT_OF_ONE = 0x3FF << 52

# Entry b has the eight bits of b as its eight bytes, so one addition counts a whole group's states.
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_BITS_AS_BYTES = _BITS.view(np.uint64).ravel()


class RowInputs(NamedTuple):
    """The incoming edges of each row, in CSR form."""

    indptr: np.ndarray
    inputs: np.ndarray  # the row that each edge comes from
    stride: np.ndarray  # how far an active input moves a table row's place in its table
    weight: np.ndarray  # what an active input adds to an interpolated row's field


class Activation(NamedTuple):
    """The function p_i = Φ_i(h_i) of every row, at one temperature.

    The first rows are *table rows*, whose fields take few values: p = table[origin + h]. The others
    are *interpolated rows*, which share one curve:

        z = offset + slope × h,    p = curve(z / (1 + |z|))

    The curve is linear between even steps from -1 to 1. This mapping covers every z, so the slow
    tails of a law such as Cauchy's need no cut-off.
    """

    origin: np.ndarray  # [table row]
    table: np.ndarray
    offset: np.ndarray  # [interpolated row]
    slope: np.ndarray  # [interpolated row]
    curve: np.ndarray
    fields: np.ndarray  # h as [interpolated row, replica] if BLAS computes it, and otherwise empty
    clamp: np.ndarray  # [row]: p whatever the inputs are, or NaN for a free row


class ReplicaArrays(NamedTuple):
    """The arrays that a step changes."""

    bits: np.ndarray  # [parity of the step, row × group], with GROUPS_AT_ONCE bytes of padding
    probability_sums: np.ndarray  # [row, replica]: Σ p over steps
    counts: np.ndarray  # [row × group]: Σ n over at most 255 steps, in a byte for each replica
    streams: np.ndarray  # [block, word]


class StepScratch(NamedTuple):
    """Working space for the fields and table places of one row, as [thread, replica]."""

    reals: np.ndarray
    cells: np.ndarray


@callee
def _draw(probability: Vector, at: np.uintp, outputs: tuple, stream: Stream) -> Stream:
    """Draw the new states of group `at`, add to its sums, and return the advanced stream."""
    s0, s1, s2, s3 = stream
    new_bits, counts, sums = outputs
    # 52 random bits under the exponent of 1.0 make a number in [1, 2), with no conversion.
    uniform = as_reals((s0 + s3) >> splat(12) | splat(_EXPONENT_OF_ONE)) - splat(1.0)
    new_bits[at] = drawn = less(uniform, probability)
    counts[at] += _BITS_AS_BYTES[drawn]
    store(sums, np.intp(at) * WIDTH, load(sums, np.intp(at) * WIDTH) + probability)
    shifted = s1 << splat(17)
    s2, s3 = s2 ^ s0, s3 ^ s1
    return s0 ^ s3, s1 ^ s2, s2 ^ shifted, s3 << splat(45) | s3 >> splat(19)


@inlined  # a call would save and restore every vector register
def _sum_fields(
    out: np.ndarray, base: float, edges: tuple, first: int, last: int, bits: np.ndarray, groups: int
) -> None:
    """Write base + Σ_j weight_j n_j to `out`, for the first GROUPS_AT_ONCE groups of `bits`."""
    inputs, weight = edges
    h0 = h1 = h2 = h3 = splat(base)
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
    edges: RowInputs,
    activation: Activation,
    arrays: ReplicaArrays,
    step: int,
    words: np.ndarray,
    reals: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Advance one block of rows by one step. `words` is the state of its random streams.

    Indices are unsigned, which spares Numba's test for a negative index at each access.
    """
    indptr, inputs, stride, weight = edges
    origin, table, offset, slope, curve, fields, clamp = activation
    bits = arrays.bits[step & 1]
    outputs = arrays.bits[1 - (step & 1)], arrays.counts, arrays.probability_sums
    stream = load(words, 0), load(words, WIDTH), load(words, 2 * WIDTH), load(words, 3 * WIDTH)
    groups = np.uintp(arrays.probability_sums.shape[1] // WIDTH)
    table_rows, middle = np.uintp(len(origin)), (len(curve) - 2) / 2
    one, at_once = np.uintp(1), np.uintp(GROUPS_AT_ONCE)
    for row in range(np.uintp(first), np.uintp(last)):
        edge, end, at = np.uintp(indptr[row]), np.uintp(indptr[row + one]), row * groups
        if not np.isnan(clamp[row]):
            for group in range(groups):
                stream = _draw(splat(clamp[row]), at + group, outputs, stream)

        elif row < table_rows and end - edge <= 2:
            # With at most four values of p, selecting one is faster than looking it up.
            cell, stride_a, stride_b = origin[row], 0, 0
            input_a = input_b = np.uintp(0)
            if end - edge >= 1:
                input_a, stride_a = inputs[edge] * groups, stride[edge]
            if end - edge >= 2:
                input_b, stride_b = inputs[edge + one] * groups, stride[edge + one]
            p00, p10 = splat(table[np.uintp(cell)]), splat(table[np.uintp(cell + stride_a)])
            p01 = splat(table[np.uintp(cell + stride_b)])
            p11 = splat(table[np.uintp(cell + stride_a + stride_b)])
            for group in range(groups):
                a, b = bits[input_a + group], bits[input_b + group]
                probability = select(b, select(a, p11, p01), select(a, p10, p00))
                stream = _draw(probability, at + group, outputs, stream)

        elif row < table_rows:
            for group in range(np.uintp(0), groups, at_once):
                _sum_fields(cells, origin[row], (inputs, stride), edge, end, bits[group:], groups)
                for n in range(min(at_once, groups - group)):
                    probability = gather(table, cells, np.intp(n) * WIDTH)
                    stream = _draw(probability, at + group + n, outputs, stream)

        else:
            row_offset, row_slope = offset[row - table_rows], slope[row - table_rows]
            for group in range(np.uintp(0), groups, at_once):
                if len(fields):
                    given = fields[row - table_rows, np.intp(group) * WIDTH :]
                    for lane in range(np.uintp(min(_REPLICAS_AT_ONCE, len(given)))):
                        reals[lane] = given[lane]
                else:
                    _sum_fields(reals, 0.0, (inputs, weight), edge, end, bits[group:], groups)
                for lane in range(_REPLICAS_AT_ONCE):
                    z = row_offset + row_slope * reals[lane]
                    place = middle + middle * z / (1 + abs(z))
                    cells[lane], reals[lane] = np.int32(place), place - np.int32(place)
                for n in range(min(at_once, groups - group)):
                    start = np.intp(n) * WIDTH
                    low, high = gather(curve, cells, start), gather(curve[1:], cells, start)
                    probability = add_product(low, load(reals, start), high - low)
                    stream = _draw(probability, at + group + n, outputs, stream)
    for n in range(4):
        store(words, n * WIDTH, stream[n])


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def step_blocks(
    chunks: np.ndarray,
    blocks: np.ndarray,
    edges: RowInputs,
    activation: Activation,
    arrays: ReplicaArrays,
    scratch: StepScratch,
    first_step: int,
    steps: int,
) -> None:
    """Advance the blocks, of which block b has the rows from blocks[b] up to blocks[b + 1].

    Blocks do not wait for each other, so `steps` may exceed 1 only if there is a single block.
    """
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for block in range(first, last):
                for step in range(first_step, first_step + steps):
                    _step_rows(
                        blocks[block],
                        blocks[block + 1],
                        edges,
                        activation,
                        arrays,
                        step,
                        arrays.streams[block],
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
    """Write the mean, variance and third central moment of times_a × a + times_b × b to `out`.

    `a` and `b` are [row, replica], and `out` is [3, row]. NumPy would need several temporary
    arrays, each as large as the whole simulation.
    """
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for row in range(first, last):
                # Measured from the first replica, the variance is exactly 0 where all agree.
                origin = times_a * a[row, 0] + times_b * b[row, 0]
                total = squares = cubes = 0.0
                for n in range(np.uintp(replicas)):
                    value = times_a * a[row, n] + times_b * b[row, n] - origin
                    total += value
                    squares += value * value
                    cubes += value * value * value
                mean = total / replicas
                out[0, row] = origin + mean
                out[1, row] = max(squares - mean * total, 0.0) / (replicas - 1)
                out[2, row] = (cubes - 3 * mean * squares + 2 * mean * mean * total) / replicas
