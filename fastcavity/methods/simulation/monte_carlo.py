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
WeightedSums = tuple[float, np.ndarray]  # a factor, and the array of [row, replica] that it scales

STREAM_WORDS = 4 * WIDTH
_GROUPS_AT_ONCE = np.uintp(LONG_WIDTH // WIDTH)
_ONE = np.uintp(1)  # adding a signed 1 to an unsigned index would make it a float
_EXPONENT_OF_ONE = 0x3FF << 52

# Entry b has the eight bits of b as its eight bytes, so one addition counts a whole group's states.
_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_BITS_AS_BYTES = _BITS.view(np.uint64).ravel()


class RowArrays(NamedTuple):
    """The incoming edges of every row in CSR form, and its function p = Φ(h) at one temperature.

    The first rows are *table rows*, whose fields take few values: p = table[start + origin + h].
    The others are *interpolated rows*, which share one curve:

        z = offset + slope × h,    p = curve(z / (1 + |z|))

    The curve is linear between even steps from -1 to 1. This mapping covers every z, so the slow
    tails of a distribution such as Cauchy's need no cutoff.
    """

    indptr: np.ndarray
    inputs: np.ndarray  # [edge]: the row that it comes from
    stride: np.ndarray  # [edge of a table row]: what an active input adds to h, as int16
    short_rows: int  # this many first rows have a table and at most two inputs
    start: np.ndarray  # [table row]
    origin: np.ndarray  # [table row]: int16
    table: np.ndarray
    weight: np.ndarray  # [edge of an interpolated row]: what an active input adds to h
    offset: np.ndarray  # [interpolated row]
    slope: np.ndarray  # [interpolated row]
    curve: np.ndarray
    clamp: np.ndarray  # [row]: p whatever the inputs are, or NaN for a free row
    alpha: np.ndarray  # [row]: the probability that it updates, which is 1 while it is clamped


class ReplicaArrays(NamedTuple):
    """The arrays that belong to one set of replicas."""

    bits: np.ndarray  # [parity of the step, row × group], with 8 bytes of padding
    probability_sums: np.ndarray  # [row, replica]: Σ p over steps
    counts: np.ndarray  # [row × group]: Σ n over at most 255 steps, in a byte for each replica
    fields: np.ndarray  # h as [interpolated row, replica] if BLAS computes it, and otherwise empty
    blocks: np.ndarray  # block b has the rows from blocks[b] up to blocks[b + 1]
    streams: np.ndarray  # [block, word]
    # The others are working space for one row and 64 replicas, as [thread, replica].
    places: np.ndarray  # in a table, as int16
    sums: np.ndarray  # an interpolated row's fields, in the type of its weights
    cells: np.ndarray  # of the curve, as int32
    p: np.ndarray


class _Block(NamedTuple):
    """The parts of the `ReplicaArrays` that one step of one block uses, on one thread."""

    groups: np.uintp
    bits: np.ndarray
    new_bits: np.ndarray
    stream: np.ndarray
    p: np.ndarray
    arrays: ReplicaArrays


@inlined
def _load_stream(words: np.ndarray) -> Stream:
    return load(words, 0), load(words, WIDTH), load(words, 2 * WIDTH), load(words, 3 * WIDTH)


@inlined
def _store_stream(words: np.ndarray, stream: Stream) -> None:
    for n in range(4):
        store(words, n * WIDTH, stream[n])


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
    block.arrays.counts[at] += _BITS_AS_BYTES[drawn]
    sums, first = block.arrays.probability_sums, np.intp(at) * WIDTH
    store(sums, first, load(sums, first) + probability)
    shifted = s1 << splat(17)
    s2, s3 = s2 ^ s0, s3 ^ s1
    return s0 ^ s3, s1 ^ s2, s2 ^ shifted, s3 << splat(45) | s3 >> splat(19)


@inlined
def _draw_groups(block: _Block, model: RowArrays, row: np.uintp, group: np.uintp) -> None:
    """Draw up to 64 replicas of a row from this group on, with `block.p` or the row's clamp."""
    alpha = model.alpha[row]
    if not np.isnan(model.clamp[row]):
        long_store(block.p, long_splat(model.clamp[row], block.p))
    stream = _load_stream(block.stream)  # it waits in memory, since the sums need the registers
    for n in range(min(_GROUPS_AT_ONCE, block.groups - group)):
        at = row * block.groups + group + n
        stream = _draw(block, at, load(block.p, np.intp(n) * WIDTH), alpha, stream)
    _store_stream(block.stream, stream)


@inlined
def _add_inputs(
    fields: Vector, block: _Block, group: np.uintp, inputs: np.ndarray, weight: np.ndarray
) -> Vector:
    """Return fields + Σ_j weight_j n_j over these inputs, for 64 replicas from this group on."""
    for e in range(np.uintp(len(inputs))):
        fields = add_where(fields, weight[e], block.bits, inputs[e] * block.groups + group)
    return fields


@inlined
def _step_short_rows(rows: range, block: _Block, model: RowArrays) -> None:
    """Step rows of at most two inputs. They select one of four values of p, and look up none."""
    indptr, inputs, stride = model.indptr, model.inputs, model.stride
    table, clamp, groups = model.table, model.clamp, block.groups
    stream = _load_stream(block.stream)
    for row in rows:
        edge, end = np.uintp(indptr[row]), np.uintp(indptr[row + _ONE])
        cell, stride_a, stride_b = model.start[row] + model.origin[row], 0, 0
        input_a = input_b = np.uintp(0)
        if end - edge >= 1:
            input_a, stride_a = inputs[edge] * groups, stride[edge]
        if end - edge >= 2:
            input_b, stride_b = inputs[edge + _ONE] * groups, stride[edge + _ONE]
        p00, p10 = table[np.uintp(cell)], table[np.uintp(cell + stride_a)]
        p01, p11 = table[np.uintp(cell + stride_b)], table[np.uintp(cell + stride_a + stride_b)]
        if not np.isnan(clamp[row]):
            p00 = p10 = p01 = p11 = clamp[row]
        alpha = model.alpha[row]
        for group in range(groups):
            a, b = block.bits[input_a + group], block.bits[input_b + group]
            p = select(b, select(a, splat(p11), splat(p01)), select(a, splat(p10), splat(p00)))
            stream = _draw(block, row * groups + group, p, alpha, stream)
    _store_stream(block.stream, stream)


@callee
def _step_table_rows(rows: range, block: _Block, model: RowArrays, thread: int) -> None:
    """Step rows that sum their inputs' strides, and look up p."""
    places = block.arrays.places[thread]
    for row in rows:
        first, last = model.indptr[row], model.indptr[row + _ONE]
        inputs, stride = model.inputs[first:last], model.stride[first:last]
        table = model.table[model.start[row] :]
        for group in range(np.uintp(0), block.groups, _GROUPS_AT_ONCE):
            origin = long_splat(model.origin[row], places)
            long_store(places, _add_inputs(origin, block, group, inputs, stride))
            for lane in range(0, LONG_WIDTH, WIDTH):
                store(block.p, lane, gather(table, places, lane))
            _draw_groups(block, model, row, group)


@callee
def _step_interpolated_rows(rows: range, block: _Block, model: RowArrays, thread: int) -> None:
    """Step rows that sum their inputs' weights, unless BLAS has done so, and interpolate p."""
    sums, cells, p = block.arrays.sums[thread], block.arrays.cells[thread], block.p
    curve, following, middle = model.curve, model.curve[1:], (len(model.curve) - 2) / 2
    for row in rows:
        index = row - np.uintp(len(model.origin))
        first, last = model.indptr[row], model.indptr[row + _ONE]
        inputs, weight = model.inputs[first:last], model.weight[first - len(model.stride) :]
        offset, slope = model.offset[index], model.slope[index]
        for group in range(np.uintp(0), block.groups, _GROUPS_AT_ONCE):
            if len(block.arrays.fields):
                given = block.arrays.fields[index, np.intp(group) * WIDTH :]
                for lane in range(np.uintp(min(LONG_WIDTH, len(given)))):
                    sums[lane] = np.int32(given[lane])
            else:
                long_store(sums, _add_inputs(long_splat(0, sums), block, group, inputs, weight))
            for lane in range(LONG_WIDTH):
                z = offset + slope * sums[lane]
                place = middle + middle * z / (1 + abs(z))
                cells[lane] = np.int32(place)
                p[lane] = place - np.int32(place)  # for now, the fraction of the way to the next
            for lane in range(0, LONG_WIDTH, WIDTH):
                low, high = gather(curve, cells, lane), gather(following, cells, lane)
                store(p, lane, add_product(low, load(p, lane), high - low))
            _draw_groups(block, model, row, group)


@callee
def _step_block(
    number: int, step: int, model: RowArrays, arrays: ReplicaArrays, thread: int
) -> None:
    """Advance one block of rows by one step.

    Each kind of row has a function of its own, because one loop for all runs out of registers.
    Indices are unsigned, which spares Numba's test for a negative index at each access.
    """
    groups = np.uintp(arrays.probability_sums.shape[1] // WIDTH)
    bits, new_bits = arrays.bits[step & 1], arrays.bits[1 - (step & 1)]
    block = _Block(groups, bits, new_bits, arrays.streams[number], arrays.p[thread], arrays)
    first, last = arrays.blocks[number], arrays.blocks[number + 1]
    short_end = np.uintp(min(max(first, model.short_rows), last))
    table_end = np.uintp(min(max(first, len(model.origin)), last))
    _step_short_rows(range(np.uintp(first), short_end), block, model)
    if short_end < table_end:
        _step_table_rows(range(short_end, table_end), block, model, thread)
    if table_end < last:
        _step_interpolated_rows(range(table_end, np.uintp(last)), block, model, thread)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def step_blocks(
    chunks: np.ndarray, model: RowArrays, arrays: ReplicaArrays, first_step: int, steps: int
) -> None:
    """Advance every block by this many steps.

    Blocks do not wait for each other, so `steps` may exceed 1 only if there is a single block.
    """
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for block in range(first, last):
                for step in range(first_step, first_step + steps):
                    _step_block(block, step, model, arrays, thread)


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def moments(
    chunks: np.ndarray, a: WeightedSums, b: WeightedSums, replicas: int, out: np.ndarray
) -> None:
    """Write the mean, variance and third central moment over replicas of a + b to `out`.

    `out` is [3, row]. NumPy would need several temporary arrays, each as large as the simulation.
    """
    (times_a, sums_a), (times_b, sums_b) = a, b
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for row in range(first, last):
                # Measured from the first replica, the variance is exactly 0 where all agree.
                origin = times_a * sums_a[row, 0] + times_b * sums_b[row, 0]
                total = squares = cubes = 0.0
                for n in range(np.uintp(replicas)):
                    value = times_a * sums_a[row, n] + times_b * sums_b[row, n] - origin
                    total += value
                    squares += value * value
                    cubes += value * value * value
                mean = total / replicas
                out[0, row] = origin + mean
                out[1, row] = max(squares - mean * total, 0.0) / (replicas - 1)
                out[2, row] = (cubes - 3 * mean * squares + 2 * mean * mean * total) / replicas
