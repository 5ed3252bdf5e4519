"""The synchronous iteration from a baseline, for eight knockouts at once, one in each lane.

Only *awake* nodes are updated: those with an input that has just moved. A node's value moves
only where it would change by more than `threshold`, and a lane stops when it has converged, so
no knockout's result depends on those beside it. The table is that of general_table.py.
"""

from typing import Any

import numpy as np
from numba import prange

from .jit import kernel, serial
from .lanes import (
    WIDTH,
    dot,
    flush_denormals,
    less,
    load,
    maximum,
    minimum,
    restore_denormals,
    select,
    splat,
    store,
)

_AWAKE, _TOUCHED = 1, 2


@serial
def _average(
    node: int, tables: tuple, terminal: np.ndarray, state: np.ndarray, table: np.ndarray
) -> Any:
    indptr, inputs, stride, fraction, span, row_start = tables
    width = row_start[node + 1] - row_start[node]
    for h in range(width):
        store(table, h * WIDTH, splat(terminal[np.uintp(row_start[node] + h)]))
    for edge in range(np.uintp(indptr[node]), np.uintp(indptr[node + 1])):
        active = load(state, inputs[edge] * WIDTH)
        on = max(stride[edge], 0) * WIDTH
        off = on - stride[edge] * WIDTH
        beyond = active * splat(fraction[edge])
        chances = splat(1.0) - active, active - beyond, beyond
        width -= span[edge]
        for h in range(0, width * WIDTH, WIDTH):
            cells = load(table, off + h), load(table, on + h), load(table, on + h + WIDTH)
            store(table, h, dot(chances, cells))
    return minimum(load(table, 0), splat(1.0))


@serial
def _enlist(item: int, mark: int, marks: np.ndarray, listed: np.ndarray, size: int) -> int:
    if marks[np.uintp(item)] & mark:
        return size
    marks[np.uintp(item)] |= mark
    listed[np.uintp(size)] = item
    return size + 1


@serial
def _wake_targets(
    moved: np.ndarray, links: tuple, marks: np.ndarray, awake: np.ndarray, size: int
) -> int:
    for source in moved:
        for target in links[1][links[0][source] : links[0][source + 1]]:
            size = _enlist(target, _AWAKE, marks, awake, size)
    return size


@serial
def _refresh_complexes(
    count: int, complexes: tuple, marks: np.ndarray, moved: np.ndarray, state: np.ndarray
) -> int:
    """Recompute the complexes of the nodes that moved, and add them to that list.

    `complexes` is the CSR of complexes by member, that of members by complex, and `is_spin`.
    """
    indptr, members, is_spin = complexes[2:]
    nodes = len(marks) - (len(indptr) - 1)
    size = _wake_targets(moved[:count], complexes[:2], marks, moved, count)
    for item in moved[count:size]:
        marks[item] &= ~_AWAKE
        product = splat(1.0)
        for member in members[indptr[item - nodes] : indptr[item - nodes + 1]]:
            value = load(state, member * WIDTH)
            product = product * (value + value - splat(1.0) if is_spin else value)
        store(state, item * WIDTH, splat(0.5) * (product + splat(1.0)) if is_spin else product)
    return size


@serial
def _relax(
    slot: int,
    knockouts: np.ndarray,
    tables: tuple,
    terminal: np.ndarray,
    successors: tuple,
    complexes: tuple,
    unsettled: np.ndarray,
    options: tuple,
    work: tuple,
    outcome: tuple,
) -> None:
    value, tolerance, threshold, damping, max_iterations = options
    state, fresh, table = work[0][slot], work[1][slot], work[2][slot]
    marks, held = work[3][slot, 0], work[3][slot, 1]
    awake, moved, touched = work[4][slot, 0], work[4][slot, 1], work[4][slot, 2]
    iterations, residual, touched_count = outcome
    mode = flush_denormals()

    running = moves = touches = waking = 0
    for lane in range(WIDTH):
        node = knockouts[slot, lane]
        if node >= 0:
            state[node * WIDTH + lane] = value
            held[node] |= 1 << lane
            running |= 1 << lane
            moved[moves] = node
            moves += 1
    for node in unsettled:
        waking = _enlist(node, _AWAKE, marks, awake, waking)

    for iteration in range(1, max_iterations + 2):
        if damping > 0.0 and iteration > 1:  # a damped node has not yet reached its value
            for node in moved[:moves]:
                waking = _enlist(node, _AWAKE, marks, awake, waking)
        moves = _refresh_complexes(moves, complexes, marks, moved, state)
        for item in moved[:moves]:
            touches = _enlist(item, _TOUCHED, marks, touched, touches)
        if running == 0 or iteration > max_iterations:
            break
        waking = _wake_targets(moved[:moves], successors, marks, awake, waking)

        largest, moves = splat(0.0), 0
        for node in awake[:waking]:
            marks[node] &= ~_AWAKE
            old = load(state, node * WIDTH)
            change = _average(node, tables, terminal, state, table) - old
            change = select(np.uint8(running & ~held[node]), change, splat(0.0))
            size = maximum(change, splat(0.0) - change)
            largest = maximum(largest, size)
            moving = less(splat(threshold), size)
            if moving:
                new = select(moving, old + splat(1.0 - damping) * change, old)
                store(fresh, moves * WIDTH, new)
                moved[moves] = node
                moves += 1
        waking = 0
        for n in range(moves):
            store(state, moved[n] * WIDTH, load(fresh, n * WIDTH))

        store(table, 0, largest)
        for lane in range(WIDTH):
            if running >> lane & 1:
                iterations[slot, lane], residual[slot, lane] = iteration, table[lane]
                if table[lane] < tolerance or table[lane] == 0.0:
                    running &= ~(1 << lane)

    for item in awake[:waking]:
        marks[item] = 0
    for item in touched[:touches]:
        marks[item] = held[item] = 0
    touched_count[slot] = touches
    restore_denormals(mode)


@kernel
def relax_knockouts(
    knockouts: np.ndarray,
    tables: tuple,
    terminal: np.ndarray,
    successors: tuple,
    complexes: tuple,
    unsettled: np.ndarray,
    options: tuple,
    work: tuple,
    outcome: tuple,
) -> None:
    """Relax knockouts[slot, lane] (-1 for none) in that slot's state, and list what it touched."""
    for slot in prange(len(knockouts)):
        _relax(
            np.intp(slot),
            knockouts,
            tables,
            terminal,
            successors,
            complexes,
            unsettled,
            options,
            work,
            outcome,
        )
