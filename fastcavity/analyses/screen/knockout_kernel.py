"""The cavity iteration from a baseline, for eight knockouts at once, one in each lane.

A node is updated only in the lanes in which it is *awake*: where an input has just moved. It
moves only where it would change by more than `least_move`, and a lane stops once it has
converged, so no knockout's result depends on those beside it. The first `iterated` nodes by rank
are updated synchronously, and then each of the others once. A node takes the table of
general_table.py, in all lanes together, or the series of fourier.py, in one lane after another.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from ...cavity.fourier import FourierFields, FourierScratch, Series, average_of
from ...jit.alignment import WIDTH
from ...jit.decorators import OPTIONS, inlined, parallel_kernel
from ...jit.vector import (
    absolute,
    add_product,
    dot,
    flush_denormals,
    less,
    load,
    lowest_set_bit,
    maximum,
    minimum,
    restore_denormals,
    select,
    splat,
    store,
)


class Fields(NamedTuple):
    """What each node's update takes. Input number `nodes + c` is complex c."""

    row: np.ndarray  # each node's among the tables, or ~row among the series
    edge_start: np.ndarray
    inputs: np.ndarray
    stride: np.ndarray
    fraction: np.ndarray
    span: np.ndarray
    row_start: np.ndarray
    terminal: np.ndarray
    member_start: np.ndarray
    members: np.ndarray
    is_spin: bool
    series_inputs: np.ndarray


class Updates(NamedTuple):
    """The arguments of an update, regrouped inside the kernel since `prange` takes them flat."""

    fields: Fields
    wide: FourierFields  # whose inputs are places in a list of the node's own, in lane 0
    series: Series
    scratch: FourierScratch  # keeps the rows of all threads
    thread: np.intp


class Course(NamedTuple):
    """Where knockouts start, which way their changes travel, and when they end."""

    baseline: np.ndarray
    is_free: np.ndarray
    is_settled: bool  # or else every node starts awake
    target_start: np.ndarray
    targets: np.ndarray  # each node's, by rank
    order: np.ndarray
    rank: np.ndarray
    iterated: int
    held_at: float
    tolerance: float
    least_move: float
    damping: float
    max_iterations: int
    cutoff: float
    readout: np.ndarray  # each node's weight in it
    is_abandoned: np.ndarray  # one flag, which another thread may set to end the work early


class Work(NamedTuple):
    """A row for each thread. Between groups `state` is the baseline, and masks and sets are 0."""

    state: np.ndarray  # node × lane
    table: np.ndarray
    awake: np.ndarray  # masks, by node
    held: np.ndarray
    touched: np.ndarray
    awake_ranks: np.ndarray  # sets of bits
    touched_nodes: np.ndarray
    listed_node: np.ndarray  # a list of nodes, each with a mask and a value in every lane
    listed_lanes: np.ndarray
    listed_values: np.ndarray
    error_bound: np.ndarray  # of the series, by lane


class Found(NamedTuple):
    """By knockout, in whole groups of eight. The last two hold their entries."""

    iterations: np.ndarray
    residual: np.ndarray
    rate: np.ndarray  # the last residual over the one before, or NaN
    effect: np.ndarray
    readout_change: np.ndarray
    error_bound: np.ndarray
    start: np.ndarray
    stored: np.ndarray
    node: np.ndarray
    change: np.ndarray


@inlined
def _input(item: int, fields: Fields, state: np.ndarray) -> Any:
    which = np.intp(item) - len(fields.row)
    if which < 0:
        return load(state, item * WIDTH)
    one = product = splat(1.0)
    for member in range(fields.member_start[which], fields.member_start[which + 1]):
        value = load(state, fields.members[member] * WIDTH)
        product = product * (value + value - one if fields.is_spin else value)
    return splat(0.5) * (product + one) if fields.is_spin else product


@inlined
def _by_table(row: int, fields: Fields, state: np.ndarray, table: np.ndarray) -> Any:
    start = fields.row_start[row]
    width = fields.row_start[row + 1] - start
    for h in range(width):
        store(table, h * WIDTH, splat(fields.terminal[np.uintp(start + h)]))
    for edge in range(np.uintp(fields.edge_start[row]), np.uintp(fields.edge_start[row + 1])):
        active = _input(fields.inputs[edge], fields, state)
        on = max(fields.stride[edge], 0) * WIDTH
        off = on - fields.stride[edge] * WIDTH
        beyond = active * splat(fields.fraction[edge])
        chances = splat(1.0) - active, active - beyond, beyond
        width -= fields.span[edge]
        for h in range(0, width * WIDTH, WIDTH):
            cells = load(table, off + h), load(table, on + h), load(table, on + h + WIDTH)
            store(table, h, dot(chances, cells))
    return minimum(load(table, 0), splat(1.0))


@inlined
def _by_series(row: int, lanes: int, updates: Updates, work: Work) -> Any:
    for edge in range(updates.wide.indptr[row], updates.wide.indptr[row + 1]):
        active = _input(updates.fields.series_inputs[edge], updates.fields, work.state)
        store(work.table, updates.wide.inputs[edge], active)
    averages, bound = splat(0.0), updates.scratch.error_bound[updates.thread]
    for lane in range(WIDTH):
        if lanes >> lane & 1:
            bound[0], inputs = work.error_bound[lane], work.table[lane:]
            average = average_of(
                row,
                updates.thread,
                updates.wide,
                updates.series,
                inputs,
                updates.scratch,
                np.bool_(False),
            )[0]
            averages = select(np.uint8(1 << lane), splat(average), averages)
            work.error_bound[lane] = bound[0]
    return averages


@inlined
def _add(bits: np.ndarray, number: int) -> None:
    bits[np.uintp(number >> 6)] |= 1 << (number & 63)


@inlined
def _take_least(bits: np.ndarray, least: int, stop: int) -> int:
    """Remove and return the least number of a set that has none under `least`, or else `stop`."""
    for word in range(np.uintp(least >> 6), np.uintp((stop + 63) >> 6)):
        if bits[word]:
            number = 64 * np.intp(word) + lowest_set_bit(bits[word])
            if number < stop:
                bits[word] &= bits[word] - 1
            return min(number, stop)
    return stop


@inlined
def _announce(node: int, lanes: int, course: Course, work: Work) -> None:
    """Wake the targets of a node that has moved. Those not iterated need waking only once."""
    reach = len(course.order) if lanes & ~work.touched[node] else course.iterated
    work.touched[node] |= lanes
    _add(work.touched_nodes, np.intp(node))
    for edge in range(np.uintp(course.target_start[node]), np.uintp(course.target_start[node + 1])):
        target = np.uintp(course.targets[edge])
        if course.rank[target] >= reach:
            break
        work.awake[target] |= lanes
        _add(work.awake_ranks, course.rank[target])


@inlined
def _change(node: int, running: int, updates: Updates, course: Course, work: Work) -> Any:
    """What an update would add to a node. The node goes back to sleep."""
    lanes = work.awake[node] & running & ~work.held[node]
    work.awake[node] = 0
    if lanes == 0 or not course.is_free[node] or course.is_abandoned[0]:
        return splat(0.0)
    row = updates.fields.row[node]
    if row < 0:
        average = _by_series(~row, lanes, updates, work)
    else:
        average = _by_table(np.uint32(row), updates.fields, work.state, work.table)
    return select(np.uint8(lanes), average - load(work.state, node * WIDTH), splat(0.0))


@inlined
def _update(running: int, is_last: bool, updates: Updates, course: Course, work: Work) -> Any:
    """Update the awake nodes, and return each lane's largest change.

    The last update is of those not iterated. It is undamped, and each node sees those before it.
    """
    stop = len(course.order) if is_last else course.iterated
    largest, share, moves = splat(0.0), splat(1.0 if is_last else 1.0 - course.damping), 0
    rank = _take_least(work.awake_ranks, 0, stop)
    while rank < stop:
        node = np.uint32(course.order[np.uintp(rank)])
        lanes = 0 if is_last and rank < course.iterated else running
        change = _change(node, lanes, updates, course, work)
        largest = maximum(largest, absolute(change))
        moving = less(splat(course.least_move), absolute(change))
        if moving:
            old = load(work.state, node * WIDTH)
            new = select(moving, old + share * change, old)
            if is_last:
                store(work.state, node * WIDTH, new)
                _announce(node, moving, course, work)
            else:
                store(work.listed_values, moves * WIDTH, new)
                work.listed_node[moves], work.listed_lanes[moves] = node, moving
                moves += 1
        rank = _take_least(work.awake_ranks, rank, stop)
    for n in range(moves):
        node = work.listed_node[n]
        store(work.state, node * WIDTH, load(work.listed_values, n * WIDTH))
        _announce(node, work.listed_lanes[n], course, work)
        if course.damping:  # it has not yet reached its value
            work.awake[node] |= work.listed_lanes[n]
            _add(work.awake_ranks, course.rank[node])
    return largest


@inlined
def _relax(
    group: np.ndarray, first: int, updates: Updates, course: Course, work: Work, found: Found
) -> None:
    everyone = running = (1 << len(group)) - 1
    for lane in range(len(group)):
        for member in group[lane]:
            work.state[member * WIDTH + lane] = course.held_at
            work.held[member] |= 1 << lane
            _announce(np.uint32(member), np.uint8(1 << lane), course, work)
    for node in range(0 if course.is_settled else len(course.order)):
        work.awake[node] = everyone
        _add(work.awake_ranks, course.rank[node])

    for iteration in range(1, course.max_iterations + 2):
        is_last = running == 0 or iteration > course.max_iterations
        lanes = everyone if is_last else running
        store(work.table, 0, _update(lanes, is_last, updates, course, work))
        if is_last:
            return
        for lane in range(WIDTH):
            if running >> lane & 1:
                residual, before = work.table[lane], found.residual[first + lane]
                found.rate[first + lane] = residual / before if iteration > 1 else np.nan
                found.iterations[first + lane], found.residual[first + lane] = iteration, residual
                if residual < course.tolerance or residual == 0.0:
                    running &= ~(1 << lane)


@inlined
def _collect(first: int, course: Course, work: Work, found: Found) -> None:
    """Read a group's changes, and put the state back to the baseline."""
    nodes, listed = len(course.order), 0
    effect = readout_change = splat(0.0)
    number = _take_least(work.touched_nodes, 0, nodes)
    while number < nodes:
        node = np.uintp(number)
        baseline = splat(course.baseline[node])
        change = load(work.state, number * WIDTH) - baseline
        store(work.state, number * WIDTH, baseline)
        effect = effect + select(work.held[node], splat(0.0), absolute(change))
        readout_change = add_product(readout_change, splat(course.readout[node]), change)
        work.held[node] = work.touched[node] = 0
        kept = less(splat(course.cutoff), absolute(change))
        store(work.listed_values, listed * WIDTH, change)
        work.listed_node[np.uintp(listed)], work.listed_lanes[np.uintp(listed)] = node, kept
        listed += kept != 0
        number = _take_least(work.touched_nodes, number, nodes)
    store(found.effect, first, effect)
    store(found.readout_change, first, readout_change)
    store(found.error_bound, first, load(work.error_bound, 0))
    store(work.error_bound, 0, splat(0.0))
    entries = first * (nodes + 1)
    for lane in range(WIDTH):
        found.start[first + lane] = entries
        for n in range(listed):  # an entry that is not kept is overwritten, which spares a branch
            found.node[np.uintp(entries)] = work.listed_node[n]
            found.change[np.uintp(entries)] = work.listed_values[np.uintp(n * WIDTH + lane)]
            entries += work.listed_lanes[n] >> lane & 1
        found.stored[first + lane] = entries - found.start[first + lane]


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def relax_knockouts(
    chunks: np.ndarray,
    members: np.ndarray,
    fields: Fields,
    wide: FourierFields,
    series: Series,
    scratch: FourierScratch,
    course: Course,
    rows: Work,
    found: Found,
) -> None:
    """Hold each row of `members` in turn. The items are groups of eight rows."""
    for thread in prange(len(chunks)):
        work = Work(
            rows.state[thread],
            rows.table[thread],
            rows.awake[thread],
            rows.held[thread],
            rows.touched[thread],
            rows.awake_ranks[thread],
            rows.touched_nodes[thread],
            rows.listed_node[thread],
            rows.listed_lanes[thread],
            rows.listed_values[thread],
            rows.error_bound[thread],
        )
        updates = Updates(fields, wide, series, scratch, np.intp(thread))
        mode = flush_denormals()
        for first, last in chunks[thread]:
            for group in range(first, last):
                at = group * WIDTH
                _relax(members[at : at + WIDTH], at, updates, course, work, found)
                _collect(at, course, work, found)
        restore_denormals(mode)
