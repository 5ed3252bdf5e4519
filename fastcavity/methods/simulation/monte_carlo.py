"""The compiled step of the microscopic dynamics, for eight replicas per instruction.

    h_i = Σ_j weight_ij n_j(t),    p_i = Φ_i(h_i),    n_i(t+1) = 1 with probability p_i

With asynchronous updates, p_i is α_i Φ_i(h_i) + (1 - α_i) n_i(t).

The nodes are in the order of the rows of a `SimulationLayout`. A state takes one bit, so that a
large network stays in the cache, and one byte holds a *group* of eight replicas.

Most of a step goes into the sums h_i, so they are taken for 64 replicas at once and in narrow
integers: a register holds four times as many int16 as float64, and twice as many int32.

Threads share out *blocks* of consecutive rows. Each block has eight xoshiro256+ random streams of
its own (Blackman and Vigna 2021), so the result does not depend on which thread runs it.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..._arrays import WIDTH
from ...jit.decorators import OPTIONS, callee, inlined, parallel_kernel
from ...jit.vector import (
    LONG_WIDTH,
    Vector,
    add_product,
    add_where,
    as_reals,
    gather,
    less,
    load,
    long_splat,
    long_store,
    select,
    splat,
    store,
)

Stream = tuple[Vector, Vector, Vector, Vector]

STREAM_WORDS = 4 * WIDTH
_GROUPS_AT_ONCE = np.uintp(LONG_WIDTH // WIDTH)
_ONE = np.uintp(1)  # adding a signed 1 to an unsigned index would make it a float
_EXPONENT_OF_ONE = 0x3FF << 52

# Entry b has the eight bits of b as its eight bytes, so one addition counts a whole group's states.
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_BITS_AS_BYTES = _BITS.view(np.uint64).ravel()


class RowInputs(NamedTuple):
    """The incoming edges of each row, in CSR form."""

    indptr: np.ndarray
    inputs: np.ndarray  # the row that each edge comes from
    stride: np.ndarray  # int16: how far an active input moves a table row's place in its table
    short_rows: int  # this many first rows have a table and at most two inputs


class Activation(NamedTuple):
    """The function p_i = Φ_i(h_i) of every row, at one temperature.

    The first rows are *table rows*, whose fields take few values: p = table[start + origin + h].
    The others are *interpolated rows*, which share one curve:

        z = offset + slope × h,    p = curve(z / (1 + |z|))

    The curve is linear between even steps from -1 to 1. This mapping covers every z, so the slow
    tails of a law such as Cauchy's need no cut-off.
    """

    start: np.ndarray  # [table row]
    origin: np.ndarray  # [table row]: int16
    table: np.ndarray
    weight: np.ndarray  # [edge of an interpolated row]: what an active input adds to h
    offset: np.ndarray  # [interpolated row]
    slope: np.ndarray  # [interpolated row]
    curve: np.ndarray
    fields: np.ndarray  # h as [interpolated row, replica] if BLAS computes it, and otherwise empty
    clamp: np.ndarray  # [row]: p whatever the inputs are, or NaN for a free row
    alpha: np.ndarray | None  # [row]: the probability that a free row updates, unless all are 1


class ReplicaArrays(NamedTuple):
    """The arrays that a step changes."""

    bits: np.ndarray  # [parity of the step, row × group], with 8 bytes of padding
    probability_sums: np.ndarray  # [row, replica]: Σ p over steps
    counts: np.ndarray  # [row × group]: Σ n over at most 255 steps, in a byte for each replica
    streams: np.ndarray  # [block, word]


class StepScratch(NamedTuple):
    """Working space for one row and 64 replicas. Each array is [thread, replica]."""

    places: np.ndarray  # in a table, as int16
    sums: np.ndarray  # an interpolated row's fields, in the type of its weights
    cells: np.ndarray  # of the curve, as int32
    probabilities: np.ndarray


class _Block(NamedTuple):
    """The arrays that one step of one block reads and writes, with its own random stream."""

    groups: np.uintp
    bits: np.ndarray
    new_bits: np.ndarray
    counts: np.ndarray
    probability_sums: np.ndarray
    stream: np.ndarray


@inlined
def _load_stream(words: np.ndarray) -> Stream:
    return load(words, 0), load(words, WIDTH), load(words, 2 * WIDTH), load(words, 3 * WIDTH)


@inlined
def _store_stream(words: np.ndarray, stream: Stream) -> None:
    for n in range(4):
        store(words, n * WIDTH, stream[n])


@inlined
def _alpha_of(row: np.uintp, alpha: np.ndarray | None, clamp: np.ndarray) -> float:
    """Return the probability that a row updates, which is 1 while it is clamped."""
    if alpha is None:  # This is known when compiling, so synchronous updates pay nothing.
        return 1.0
    return alpha[row] if np.isnan(clamp[row]) else 1.0


@inlined
def _draw(block: _Block, at: np.uintp, probability: Vector, alpha: float, stream: Stream) -> Stream:
    """Draw the new states of group `at`, add to its sums, and return the advanced stream."""
    if alpha < 1:
        unchanged = select(block.bits[at], splat(1 - alpha), splat(0.0))
        probability = add_product(unchanged, splat(alpha), probability)
    s0, s1, s2, s3 = stream
    # 52 random bits under the exponent of 1.0 make a number in [1, 2), with no conversion.
    uniform = as_reals((s0 + s3) >> splat(12) | splat(_EXPONENT_OF_ONE)) - splat(1.0)
    block.new_bits[at] = drawn = less(uniform, probability)
    block.counts[at] += _BITS_AS_BYTES[drawn]
    sums, first = block.probability_sums, np.intp(at) * WIDTH
    store(sums, first, load(sums, first) + probability)
    shifted = s1 << splat(17)
    s2, s3 = s2 ^ s0, s3 ^ s1
    return s0 ^ s3, s1 ^ s2, s2 ^ shifted, s3 << splat(45) | s3 >> splat(19)


@inlined
def _draw_groups(
    block: _Block, row: np.uintp, group: np.uintp, p: np.ndarray, activation: Activation
) -> None:
    """Draw up to 64 replicas of a row from this group on, with probability `p` or the clamp."""
    clamp = activation.clamp[row]
    alpha = _alpha_of(row, activation.alpha, activation.clamp)
    if not np.isnan(clamp):
        long_store(p, long_splat(clamp, p))
    stream = _load_stream(block.stream)  # it waits in memory, since the sums need the registers
    for n in range(min(_GROUPS_AT_ONCE, block.groups - group)):
        at = row * block.groups + group + n
        stream = _draw(block, at, load(p, np.intp(n) * WIDTH), alpha, stream)
    _store_stream(block.stream, stream)


@inlined
def _add_inputs(
    fields: Vector,
    block: _Block,
    group: np.uintp,
    inputs: np.ndarray,
    weight: np.ndarray,
    edges: range,
) -> Vector:
    """Return fields + Σ_j weight_j n_j, for 64 replicas from this group on."""
    for e in edges:
        fields = add_where(fields, weight[e], block.bits, inputs[e] * block.groups + group)
    return fields


@inlined
def _step_short_rows(rows: range, block: _Block, edges: RowInputs, activation: Activation) -> None:
    """Step rows of at most two inputs. They select one of four values of p, and look up none."""
    indptr, inputs, stride, _ = edges
    table, clamp, groups = activation.table, activation.clamp, block.groups
    stream = _load_stream(block.stream)
    for row in rows:
        edge, end = np.uintp(indptr[row]), np.uintp(indptr[row + _ONE])
        cell, stride_a, stride_b = activation.start[row] + activation.origin[row], 0, 0
        input_a = input_b = np.uintp(0)
        if end - edge >= 1:
            input_a, stride_a = inputs[edge] * groups, stride[edge]
        if end - edge >= 2:
            input_b, stride_b = inputs[edge + _ONE] * groups, stride[edge + _ONE]
        p00, p10 = table[np.uintp(cell)], table[np.uintp(cell + stride_a)]
        p01, p11 = table[np.uintp(cell + stride_b)], table[np.uintp(cell + stride_a + stride_b)]
        if not np.isnan(clamp[row]):
            p00 = p10 = p01 = p11 = clamp[row]
        alpha = _alpha_of(row, activation.alpha, clamp)
        for group in range(groups):
            a, b = block.bits[input_a + group], block.bits[input_b + group]
            p = select(b, select(a, splat(p11), splat(p01)), select(a, splat(p10), splat(p00)))
            stream = _draw(block, row * groups + group, p, alpha, stream)
    _store_stream(block.stream, stream)


@callee
def _step_table_rows(
    rows: range,
    block: _Block,
    edges: RowInputs,
    activation: Activation,
    places: np.ndarray,
    p: np.ndarray,
) -> None:
    """Step rows that sum their inputs' strides, and look up p."""
    indptr, inputs, stride, _ = edges
    for row in rows:
        own_edges = range(np.uintp(indptr[row]), np.uintp(indptr[row + _ONE]))
        table = activation.table[activation.start[row] :]
        for group in range(np.uintp(0), block.groups, _GROUPS_AT_ONCE):
            origin = long_splat(activation.origin[row], places)
            long_store(places, _add_inputs(origin, block, group, inputs, stride, own_edges))
            for lane in range(0, LONG_WIDTH, WIDTH):
                store(p, lane, gather(table, places, lane))
            _draw_groups(block, row, group, p, activation)


@callee
def _step_interpolated_rows(
    rows: range,
    block: _Block,
    edges: RowInputs,
    activation: Activation,
    sums: np.ndarray,
    cells: np.ndarray,
    p: np.ndarray,
) -> None:
    """Step rows that sum their inputs' weights, unless BLAS has done so, and interpolate p."""
    curve, following = activation.curve, activation.curve[1:]
    middle, table_edges = (len(curve) - 2) / 2, len(edges.stride)
    indptr, inputs = edges.indptr, edges.inputs[table_edges:]
    for row in rows:
        index = row - np.uintp(len(activation.origin))
        first, last = indptr[row] - table_edges, indptr[row + _ONE] - table_edges
        own_edges = range(np.uintp(first), np.uintp(last))
        offset, slope = activation.offset[index], activation.slope[index]
        for group in range(np.uintp(0), block.groups, _GROUPS_AT_ONCE):
            if len(activation.fields):
                given = activation.fields[index, np.intp(group) * WIDTH :]
                for lane in range(np.uintp(min(LONG_WIDTH, len(given)))):
                    sums[lane] = np.int32(given[lane])
            else:
                zero = long_splat(0, sums)
                long_store(
                    sums, _add_inputs(zero, block, group, inputs, activation.weight, own_edges)
                )
            for lane in range(LONG_WIDTH):
                z = offset + slope * sums[lane]
                place = middle + middle * z / (1 + abs(z))
                cells[lane] = np.int32(place)
                p[lane] = place - np.int32(place)  # for now, the fraction of the way to the next
            for lane in range(0, LONG_WIDTH, WIDTH):
                low, high = gather(curve, cells, lane), gather(following, cells, lane)
                store(p, lane, add_product(low, load(p, lane), high - low))
            _draw_groups(block, row, group, p, activation)


@callee
def _step_block(
    first: int,
    last: int,
    edges: RowInputs,
    activation: Activation,
    arrays: ReplicaArrays,
    step: int,
    stream: np.ndarray,
    scratch: StepScratch,
    thread: int,
) -> None:
    """Advance one block of rows by one step.

    Each kind of row has a function of its own, because one loop for all runs out of registers.
    Indices are unsigned, which spares Numba's test for a negative index at each access.
    """
    bits, counts, sums = arrays.bits, arrays.counts, arrays.probability_sums
    groups = np.uintp(sums.shape[1] // WIDTH)
    block = _Block(groups, bits[step & 1], bits[1 - (step & 1)], counts, sums, stream)
    short_end = np.uintp(min(max(first, edges.short_rows), last))
    table_end = np.uintp(min(max(first, len(activation.origin)), last))
    p = scratch.probabilities[thread]
    _step_short_rows(range(np.uintp(first), short_end), block, edges, activation)
    if short_end < table_end:
        rows = range(short_end, table_end)
        _step_table_rows(rows, block, edges, activation, scratch.places[thread], p)
    if table_end < last:
        rows = range(table_end, np.uintp(last))
        fields, cells = scratch.sums[thread], scratch.cells[thread]
        _step_interpolated_rows(rows, block, edges, activation, fields, cells, p)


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
                    _step_block(
                        blocks[block],
                        blocks[block + 1],
                        edges,
                        activation,
                        arrays,
                        step,
                        arrays.streams[block],
                        scratch,
                        thread,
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
