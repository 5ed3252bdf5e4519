"""The cavity iteration from a baseline, for eight knockouts at once.

This kernel finds the fixed point that the update of cavity/table.py reaches from the baseline once
some nodes are clamped. It departs from that file in four ways.

1. Each probability, and each cell f(l, h) of a table, is a vector of eight *lanes*, one for each
   knockout of a *group*. Most nodes have too few inputs to fill a vector with values of h, but the
   eight knockouts share a node's edges and its terminal row. A *mask* is a byte with a bit for
   each lane. Masks keep the lanes apart, so no result depends on the rest of its group.

2. A node is updated only in the lanes in which it is *pending*, because an input has just changed.
   A change under `smallest_change` is not made, so a knockout's effect dies out within a finite
   distance, and the cost is in proportion to the number of nodes that it reaches.

3. Only the nodes that feed a loop are iterated. They come first in the order of `Topology`. Once
   they have converged, one final pass in that order gives every other node its fixed point.

4. Couplings need not be integers. An active input moves the field by `stride` steps of a grid, and
   by one more with the chance `fraction`. With on = max(stride, 0) and off = max(-stride, 0),

       f(l, h) = (1 - P_l) f(l + 1, h + off)
                 + P_l [(1 - fraction) f(l + 1, h + on) + fraction f(l + 1, h + on + 1)].

   A node for which a solve uses cavity/fourier.py uses it here too, for one lane after another.

A lane stops when its changes are under the tolerance and none of them may be the start of a growth.
Following every tiny change to see whether it grows would cost a whole solve. But the baseline is
stable, so growth needs a loop whose gain the knockout has raised while hardly moving its nodes.
That happens in two ways, and in both the changes are followed down to rounding errors.

- The loop rests near P = 0 or 1, where a gain can change much and P very little. So a change is
  followed if it takes a node further from 0 or 1 by the factor `_GROWTH`.
- The loop rests at a point of balance, such as P = 1/2 in a magnet. The sign of that is a node away
  from 0 and 1 which barely moves although an input has moved far. In such a *balanced* lane, a
  change is also followed if it takes a node further from the baseline by that factor.

Throughout the kernel a node goes by its rank in the order of `Topology`, so that a pass reads every
array from front to back. Only the output has the network's own numbers.

Sets of nodes are arrays of 64-bit words with a bit for each node. They give their members in
ascending order without sorting, and a scan passes over 64 absent nodes at a time. Indices are cast
to unsigned types, which spares Numba the test for a negative one.
"""

from typing import NamedTuple, cast

import numpy as np
from numba import njit, prange

from ... import _limits
from ..._arrays import WIDTH, aligned_zeros
from ...cavity.fourier import FourierFields, FourierScratch, Series, average_of
from ...cavity.general_tables import TableArrays
from ...jit.decorators import OPTIONS, inlined, parallel_kernel
from ...jit.vector import (
    Vector,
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
from .changes import SparseRows

ROUNDING = 1e-14  # a smaller change of a probability means nothing
_NO_LANES = cast(int, np.uint64(0))  # unsigned, like the masks that it is combined with
_GROWTH = 1.01
_FAR = 0.01  # a change in one update, or a distance from 0 and 1
_WORKSPACE_BYTES_PER_NODE = 140

# A node has four masks. It is `disturbed` where it is pending because an input has just moved far.
_MASKS = np.dtype([(name, np.uint8) for name in ("pending", "disturbed", "clamped", "changed")])
_LISTED = np.dtype([("node", np.uint32), ("lanes", np.uint8)], align=True)

# The kernel reports these for each knockout. `rate` is the ratio by which the residual fell under
# the tolerance, or NaN.
_REALS = [(name, float) for name in ("residual", "rate", "effect", "readout_change", "error_bound")]
RECORD = np.dtype([("iterations", int), ("converged", bool), *_REALS], align=True)


class NodeTables(NamedTuple):
    """What F needs beside `TableArrays`. The input `nodes + c` is the complex c."""

    row: np.ndarray  # by node: its row among the tables, or ~row among the Fourier nodes
    terminal: np.ndarray  # the terminal rows of the tables
    member_start: np.ndarray  # by complex, into `members`
    members: np.ndarray
    is_spin: bool
    series_inputs: np.ndarray  # by edge of the Fourier nodes


class IterationSetup(NamedTuple):
    """Where the knockouts start, how their changes travel, when they stop and what is recorded."""

    baseline: np.ndarray  # by node
    is_free: np.ndarray
    is_settled: bool  # if the baseline has not settled, every node starts as pending
    target_start: np.ndarray  # by node, into `targets`
    targets: np.ndarray  # ascending for each node
    order: np.ndarray  # by node: its number in the network
    rank: np.ndarray  # the inverse of `order`
    iterated: int  # the nodes before this one are iterated, and the others wait for the final pass
    knockout_state: float
    tolerance: float
    smallest_change: float
    step: float  # the fraction of F - P by which an iterated node moves, or 1 - damping
    max_iterations: int
    cutoff: float
    readout: np.ndarray  # the weights of the readout, in the network's order
    is_cancelled: np.ndarray  # one flag, which another thread sets to end the work early


class Workspace(NamedTuple):
    """The arrays that a thread works in. Outside the kernel, each has a row for each thread.

    Between groups `state` is the baseline, and the masks and sets are empty. A group undoes only
    what it changed, so that its cost does not grow with the network.
    """

    state: np.ndarray  # node × lane, flattened like the other arrays of vectors
    table: np.ndarray  # field × lane: the row of f
    masks: np.ndarray  # by node
    pending_nodes: np.ndarray  # a set
    changed_numbers: np.ndarray  # a set, of numbers in the network
    listed: np.ndarray  # a list of nodes or of their numbers, each with a mask and a vector
    listed_values: np.ndarray
    error_bound: np.ndarray  # of the Fourier series, by lane

    @classmethod
    def allocate(cls, baseline: np.ndarray, widest: int, threads: int) -> "Workspace":
        """Return a workspace for rows of f, and lists of a node's inputs, up to `widest` long."""
        nodes = len(baseline)
        size = threads * (_WORKSPACE_BYTES_PER_NODE * nodes + 8 * WIDTH * widest)
        _limits.require_memory(size, "This screen", "Use fewer threads.")

        def rows(length: int, dtype: type | np.dtype) -> np.ndarray:
            """The rows are padded, so that no two threads share a cache line."""
            return aligned_zeros(threads, (length // 64 + 1) * 64, dtype=dtype)

        state = rows(nodes * WIDTH, np.float64)
        state.reshape(threads, -1, WIDTH)[:, :nodes] = baseline[:, None]
        return cls(
            state=state,
            table=rows((widest + 1) * WIDTH, np.float64),
            masks=rows(nodes, _MASKS),
            pending_nodes=rows(nodes // 64, np.int64),
            changed_numbers=rows(nodes // 64, np.int64),
            listed=rows(nodes, _LISTED),
            listed_values=rows(nodes * WIDTH, np.float64),
            error_bound=rows(WIDTH, np.float64),
        )


class Context(NamedTuple):
    """All that one thread needs. A `prange` loop cannot take it as an argument, so it makes it."""

    setup: IterationSetup
    work: Workspace
    tables: NodeTables
    edges: TableArrays
    fourier: FourierFields  # Its inputs are places in `Workspace.table`, to which they are copied.
    series: Series
    scratch: FourierScratch  # with a row for each thread
    thread: np.intp


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def iterate_knockouts(
    chunks: np.ndarray,
    members: np.ndarray,
    tables: NodeTables,
    edges: TableArrays,
    fourier: FourierFields,
    series: Series,
    scratch: FourierScratch,
    setup: IterationSetup,
    workspaces: Workspace,
    records: np.ndarray,
    output: SparseRows,
) -> None:
    """Solve the knockouts whose nodes are the rows of `members`, and fill `records` and `output`.

    The ranges in `chunks` count groups of eight rows.
    """
    for thread in prange(len(chunks)):
        work = Workspace(
            workspaces.state[thread],
            workspaces.table[thread],
            workspaces.masks[thread],
            workspaces.pending_nodes[thread],
            workspaces.changed_numbers[thread],
            workspaces.listed[thread],
            workspaces.listed_values[thread],
            workspaces.error_bound[thread],
        )
        context = Context(setup, work, tables, edges, fourier, series, scratch, np.intp(thread))
        mode = flush_denormals()
        for first_group, last_group in chunks[thread]:
            for first in range(first_group * WIDTH, last_group * WIDTH, WIDTH):
                group = slice(first, first + WIDTH)
                _iterate(members[group], records[group], context)
                _record_and_reset(first, records[group], output, setup, work)
        restore_denormals(mode)


@inlined
def _iterate(group: np.ndarray, records: np.ndarray, context: Context) -> None:
    """Bring `work.state` to the fixed points of a group, and record how each lane converged."""
    setup, work = context.setup, context.work
    all_lanes = running = (1 << len(group)) - 1
    for lane in range(len(group)):
        for member in group[lane]:
            node, mask = np.uint32(member), np.uint8(1 << lane)
            work.state[node * WIDTH + lane] = setup.knockout_state
            work.masks[node].clamped |= mask
            _mark_changed(node, mask, mask, setup, work)
        records[lane].residual = records[lane].rate = np.nan
    for number in range(0 if setup.is_settled else len(setup.order)):
        _mark_pending(np.uint32(number), np.uint8(all_lanes), work)

    # The final pass shares this loop, because a second call would double the time to compile.
    balanced = _NO_LANES
    for iteration in range(1, setup.max_iterations + 2):
        is_final = running == 0 or iteration > setup.max_iterations
        lanes = all_lanes if is_final else running
        residuals, growing, balanced = _update(lanes, is_final, balanced, context)
        if is_final:
            return
        store(work.table, 0, residuals)  # from where single lanes can be read
        for lane in range(WIDTH):
            if running >> lane & 1:
                record, residual = records[lane], work.table[lane]
                if record.residual >= setup.tolerance:
                    record.rate = residual / record.residual
                record.iterations, record.residual = iteration, residual
                record.converged = residual < setup.tolerance and not growing >> lane & 1
                if record.converged or residual == 0.0:
                    running &= ~(1 << lane)


@inlined
def _update(
    running: int, is_final: bool, balanced: int, context: Context
) -> tuple[Vector, int, int]:
    """Update the pending nodes in the `running` lanes.

    Returns each lane's largest |F - P|, the lanes in which a change may be a growth, and those that
    are now known to be balanced.

    An update of the iterated nodes is synchronous, so the new values are listed first and stored
    afterwards. The final pass is undamped and stores each value at once, for later nodes to use.
    """
    setup, work = context.setup, context.work
    stop = len(setup.order) if is_final else setup.iterated
    step = splat(1.0 if is_final else setup.step)
    largest = splat(0.0)
    listed, growing = 0, _NO_LANES
    node = _pop_smallest(work.pending_nodes, np.uint32(0), stop)
    while node < stop:
        masks = work.masks[node]
        lanes = 0 if is_final and node < setup.iterated else masks.pending & running
        lanes &= ~masks.clamped
        masks.pending = 0
        if lanes and setup.is_free[node] and not setup.is_cancelled[0]:
            old = load(work.state, node * WIDTH)
            change = select(np.uint8(lanes), _average(node, lanes, context) - old, splat(0.0))
            largest = maximum(largest, absolute(change))
            changing = less(splat(setup.smallest_change), absolute(change))
            if node < setup.iterated:
                disturbed = np.uint8(masks.disturbed & lanes)
                followed, balanced = _followed(node, old, change, disturbed, balanced, setup)
                changing |= followed
                growing |= followed
            new = select(changing, old + step * change, old)
            if changing and is_final:
                store(work.state, node * WIDTH, new)
                _mark_changed(node, changing, np.uint8(0), setup, work)
            elif changing:
                store(work.listed_values, listed * WIDTH, new)
                work.listed[listed].node, work.listed[listed].lanes = node, changing
                listed += 1
        masks.disturbed = 0
        node = _pop_smallest(work.pending_nodes, node, stop)

    for n in range(listed):
        entry, new = work.listed[n], load(work.listed_values, n * WIDTH)
        far = less(splat(_FAR), absolute(new - load(work.state, entry.node * WIDTH)))
        store(work.state, entry.node * WIDTH, new)
        _mark_changed(entry.node, entry.lanes, far, setup, work)
        if setup.step < 1:  # The node has gone only part of the way.
            _mark_pending(entry.node, entry.lanes, work)
    return largest, growing, balanced


@inlined
def _followed(
    node: int, old: Vector, change: Vector, disturbed: int, balanced: int, setup: IterationSetup
) -> tuple[int, int]:
    """Return the lanes in which a node's change may be a growth, and the balanced lanes."""
    one, growth, rounding = splat(1.0), splat(_GROWTH), splat(ROUNDING)
    new = old + change
    from_end = minimum(new, one - new)
    followed = less(add_product(rounding, growth, minimum(old, one - old)), from_end)
    if disturbed | balanced:
        baseline = splat(setup.baseline[node])
        distance = absolute(new - baseline)
        barely_moves = less(rounding, distance) & less(distance, splat(setup.tolerance))
        balanced |= disturbed & barely_moves & less(splat(_FAR), from_end)
        followed |= balanced & less(rounding + growth * absolute(old - baseline), distance)
    return followed, balanced


@inlined
def _mark_changed(node: int, lanes: int, far: int, setup: IterationSetup, work: Workspace) -> None:
    """Note that a node has changed in some lanes, and has moved far in some of those.

    Its targets become pending. One that is not iterated stays so until the final pass, so only the
    first change need reach it. Targets are sorted, which lets later ones stop short.
    """
    stop = len(setup.order) if lanes & ~work.masks[node].changed else setup.iterated
    work.masks[node].changed |= lanes
    _insert(work.changed_numbers, np.uint32(setup.order[node]))
    for edge in range(np.uintp(setup.target_start[node]), np.uintp(setup.target_start[node + 1])):
        target = np.uint32(setup.targets[edge])
        if target >= stop:
            break
        work.masks[target].disturbed |= far
        _mark_pending(target, lanes, work)


@inlined
def _mark_pending(node: int, lanes: int, work: Workspace) -> None:
    work.masks[node].pending |= lanes
    _insert(work.pending_nodes, node)


@inlined
def _average(node: int, lanes: int, context: Context) -> Vector:
    """Return one node's F in at least these lanes, by the recursion above or by the series."""
    tables, edges, f = context.tables, context.edges, context.work.table
    if tables.row[node] < 0:
        return _average_by_series(~tables.row[node], lanes, context)
    row = np.uint32(tables.row[node])
    start = edges.row_start[row]
    width = edges.row_start[row + 1] - start
    for h in range(width):
        store(f, h * WIDTH, splat(tables.terminal[np.uintp(start + h)]))
    for edge in range(np.uintp(edges.indptr[row]), np.uintp(edges.indptr[row + 1])):
        active = _input_probability(edges.inputs[edge], tables, context.work.state)
        on = max(edges.stride[edge], 0) * WIDTH
        off = on - edges.stride[edge] * WIDTH
        width -= edges.span[edge]
        if edges.fraction[edge] == 0:  # This is the paper's recursion, at two thirds of the cost.
            for h in range(0, width * WIDTH, WIDTH):
                store(f, h, dot((splat(1.0) - active, active), (load(f, off + h), load(f, on + h))))
            continue
        beyond = active * splat(edges.fraction[edge])
        chances = splat(1.0) - active, active - beyond, beyond
        for h in range(0, width * WIDTH, WIDTH):
            cells = load(f, off + h), load(f, on + h), load(f, on + h + WIDTH)
            store(f, h, dot(chances, cells))
    return minimum(load(f, 0), splat(1.0))


@inlined
def _average_by_series(row: int, lanes: int, context: Context) -> Vector:
    """Return one node's F in the given lanes, by the Fourier series."""
    _, work, tables, _, fourier, series, scratch, thread = context
    for edge in range(fourier.indptr[row], fourier.indptr[row + 1]):
        active = _input_probability(tables.series_inputs[edge], tables, work.state)
        store(work.table, fourier.inputs[edge], active)
    averages, bound = splat(0.0), scratch.error_bound[thread]
    for lane in range(WIDTH):
        if lanes >> lane & 1:
            bound[0] = work.error_bound[lane]
            inputs = work.table[lane:]  # the offset selects the lane
            average = average_of(row, thread, fourier, series, inputs, scratch, np.bool_(False))[0]
            averages = select(np.uint8(1 << lane), splat(average), averages)
            work.error_bound[lane] = bound[0]
    return averages


@inlined
def _input_probability(source: int, tables: NodeTables, state: np.ndarray) -> Vector:
    """Return the probability of a node, or of a complex, which is the product of its members."""
    which = np.intp(source) - len(tables.row)
    if which < 0:
        return load(state, source * WIDTH)
    one = product = splat(1.0)
    for member in range(tables.member_start[which], tables.member_start[which + 1]):
        value = load(state, tables.members[member] * WIDTH)
        product = product * (value + value - one if tables.is_spin else value)
    return splat(0.5) * (product + one) if tables.is_spin else product


@inlined
def _record_and_reset(
    first: int, records: np.ndarray, output: SparseRows, setup: IterationSetup, work: Workspace
) -> None:
    """Write a group's changes to `output` from row `first` on, and return to the baseline."""
    nodes, listed = len(setup.order), 0
    effect = readout_change = splat(0.0)
    number = _pop_smallest(work.changed_numbers, np.uint32(0), nodes)
    while number < nodes:
        node = np.uint32(setup.rank[number])
        baseline, masks = splat(setup.baseline[node]), work.masks[node]
        change = load(work.state, node * WIDTH) - baseline
        store(work.state, node * WIDTH, baseline)
        effect = effect + select(masks.clamped, splat(0.0), absolute(change))
        readout_change = add_product(readout_change, splat(setup.readout[number]), change)
        masks.clamped = masks.changed = 0
        # Here and below, an entry under the cutoff is written and then overwritten. That spares a
        # branch which the processor could not predict.
        large = less(splat(setup.cutoff), absolute(change))
        store(work.listed_values, listed * WIDTH, change)
        work.listed[np.uintp(listed)].node, work.listed[np.uintp(listed)].lanes = number, large
        listed += large != 0
        number = _pop_smallest(work.changed_numbers, number, nodes)
    store(work.table, 0, effect)  # from where single lanes can be read
    store(work.table, WIDTH, readout_change)

    entry = first * (nodes + 1)
    for lane, record in enumerate(records):
        record.effect, record.readout_change = work.table[lane], work.table[WIDTH + lane]
        record.error_bound, work.error_bound[lane] = work.error_bound[lane], 0.0
        output.start[first + lane] = entry
        for n in range(listed):
            output.node[np.uintp(entry)] = work.listed[n].node
            output.change[np.uintp(entry)] = work.listed_values[np.uintp(n * WIDTH + lane)]
            entry += work.listed[n].lanes >> lane & 1
        output.size[first + lane] = entry - output.start[first + lane]


@inlined
def _insert(bits: np.ndarray, number: int) -> None:
    bits[np.uintp(number >> 6)] |= 1 << (number & 63)


@inlined
def _pop_smallest(bits: np.ndarray, start: int, stop: int) -> np.uint32:
    """Remove and return the smallest member of a set, or return `stop` if none is under that.

    The set must have no member under `start`.
    """
    for word in range(np.uintp(start >> 6), np.uintp((stop + 63) >> 6)):
        if bits[word]:
            number = 64 * np.intp(word) + lowest_set_bit(bits[word])
            if number < stop:
                bits[word] &= bits[word] - 1
            return np.uint32(min(number, stop))
    return np.uint32(stop)
