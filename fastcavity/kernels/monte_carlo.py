"""The microscopic dynamics, eight replicas per instruction.

    p_i(t+1) = terminal_i(Σ_j stride_ij n_j(t)),    n_i(t+1) = 1 with chance p_i(t+1)

A state is one bit per node and replica, as bytes [node, group of eight]. The sums gather p_i
rather than n_i: the same mean with less variance. Each chunk of nodes has eight xoshiro256+
streams of its own (Blackman and Vigna), so the result does not depend on which thread runs it.
"""

import numpy as np
from numba import prange

from .jit import kernel, serial
from .lanes import WIDTH, as_reals, gather, less, load, prefetch, select, splat, store

GENERATOR_WORDS = 4 * WIDTH
_EXPONENT_OF_ONE = 0x3FF << 52
_ROWS_AHEAD = 4  # the sums outgrow the cache, and are visited in order of degree


@serial
def _step_nodes(
    first: int,
    last: int,
    nodes: np.ndarray,
    tables: tuple,
    terminal: np.ndarray,
    bits: np.ndarray,
    new_bits: np.ndarray,
    sums: np.ndarray,
    generator: np.ndarray,
    cells: np.ndarray,
) -> None:
    indptr, inputs, stride, all_off = tables
    s0, s1 = load(generator, 0), load(generator, WIDTH)
    s2, s3 = load(generator, 2 * WIDTH), load(generator, 3 * WIDTH)
    groups = np.uintp(bits.shape[1])
    for row in range(np.uintp(first), np.uintp(last)):
        node, cell = np.uintp(nodes[row]), all_off[row]
        edge, end = indptr[row], indptr[row + np.uintp(1)]

        # Up to two inputs: at most four values, picked by mask without a look-up.
        input_a = input_b = np.uint32(0)
        stride_a = stride_b = 0
        if end - edge >= 1:
            input_a, stride_a = inputs[edge], stride[edge]
        if end - edge >= 2:
            input_b, stride_b = inputs[edge + 1], stride[edge + 1]
        p00, p10 = splat(terminal[cell]), splat(terminal[cell + stride_a])
        p01, p11 = splat(terminal[cell + stride_b]), splat(terminal[cell + stride_a + stride_b])

        upcoming = np.uintp(nodes[min(int(np.intp(row)) + _ROWS_AHEAD, last - 1)])
        for group in range(groups):
            prefetch(sums, np.intp(upcoming * groups + group) * WIDTH)
            if end - edge <= 2:
                a, b = bits[input_a, group], bits[input_b, group]
                chance = select(b, select(a, p11, p01), select(a, p10, p00))
            else:
                field = splat(cell)
                for e in range(np.uintp(edge), np.uintp(end)):
                    field = select(bits[inputs[e], group], field + splat(stride[e]), field)
                store(cells, 0, field)
                chance = gather(terminal, cells, 0)

            uniform = as_reals((s0 + s3) >> splat(12) | splat(_EXPONENT_OF_ONE)) - splat(1.0)
            shifted = s1 << splat(17)
            s2, s3 = s2 ^ s0, s3 ^ s1
            s0, s1 = s0 ^ s3, s1 ^ s2
            s2, s3 = s2 ^ shifted, s3 << splat(45) | s3 >> splat(19)

            new_bits[node, group] = less(uniform, chance)
            at = np.intp(node * groups + group) * WIDTH
            store(sums, at, load(sums, at) + chance)
    store(generator, 0, s0)
    store(generator, WIDTH, s1)
    store(generator, 2 * WIDTH, s2)
    store(generator, 3 * WIDTH, s3)


@kernel
def step_replicas(
    chunks: np.ndarray,
    nodes: np.ndarray,
    tables: tuple,
    terminal: np.ndarray,
    bits: np.ndarray,
    new_bits: np.ndarray,
    sums: np.ndarray,
    generators: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Advance `nodes` by one step in every replica, adding each p_i to sums[node, replica]."""
    for chunk in prange(len(generators)):
        _step_nodes(
            chunks[chunk],
            chunks[chunk + 1],
            nodes,
            tables,
            terminal,
            bits,
            new_bits,
            sums,
            generators[chunk],
            cells[chunk],
        )
