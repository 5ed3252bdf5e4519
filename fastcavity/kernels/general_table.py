"""The table for any couplings, one node at a time, eight fields per instruction.

An input that is on moves the field by `stride` grid steps, and by one more with chance
`fraction` (zero unless its coupling lies between two grid points). With h counted from the
lowest field, on = max(stride, 0) and off = max(-stride, 0):

    f(l, h) = (1 - P_l) f(l+1, h + off)
              + P_l [(1 - fraction) f(l+1, h + on) + fraction f(l+1, h + on + 1)]
"""

import numpy as np
from numba import prange

from .jit import kernel, serial
from .lanes import WIDTH, add_product, dot, flush_denormals, load, restore_denormals, splat, store


@serial
def _update_nodes(
    nodes: np.ndarray,
    tables: tuple,
    terminal: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
    table: np.ndarray,
) -> None:
    indptr, inputs, stride, fraction, span, row_start = tables
    mode = flush_denormals()
    for node in nodes:
        row, at = terminal, row_start[node]
        width = row_start[node + 1] - at
        for edge in range(indptr[node], indptr[node + 1]):
            active = state[inputs[edge]]
            on = at + (stride[edge] if stride[edge] > 0 else 0)
            off = on - stride[edge]
            beyond = active * fraction[edge]
            p_off, p_on, p_beyond = splat(1.0 - active), splat(active - beyond), splat(beyond)
            width -= span[edge]
            for h in range(0, width, WIDTH):
                value = dot((p_off, p_on), (load(row, off + h), load(row, on + h)))
                if beyond > 0.0:
                    value = add_product(value, p_beyond, load(row, on + h + 1))
                store(table, h, value)
            row, at = table, 0
        updated[node] = row[at] if row[at] < 1.0 else 1.0
    restore_denormals(mode)


@kernel
def update_general_nodes(
    chunks: np.ndarray,
    nodes: np.ndarray,
    tables: tuple,
    terminal: np.ndarray,
    state: np.ndarray,
    updated: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Write updated[node] for each of `nodes`. `terminal` needs eight cells of padding."""
    for chunk in prange(len(chunks) - 1):
        share = nodes[chunks[chunk] : chunks[chunk + 1]]
        _update_nodes(share, tables, terminal, state, updated, scratch[chunk])
