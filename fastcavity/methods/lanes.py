"""The cavity iteration of eight cases at once, one in each lane of a vector.

On a large network, an update mostly waits for memory: each input costs a cache line of 64 bytes,
of which it uses eight. With the state stored as [place, case], that line serves eight cases. The
kernel is that of batches.py, and each case has its own `Iteration`, so a case gives the same bits
and the same number of updates as it does alone. When one ends, the next takes its lane. The few
nodes that fit no batch, such as hubs, are still updated one case at a time.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numba import njit, prange

from .._arrays import WIDTH, aligned_zeros, largest_change, scratch_rows
from .._limits import available_memory
from .._progress import ProgressCallback
from ..cavity.batches import batch_rows, layout_of, update_batches
from ..cavity.dispatch import node_groups, work_and_memory
from ..cavity.update import FastUpdate, UnbatchedNodes
from ..jit.decorators import OPTIONS, parallel_kernel
from ..jit.threads import Chunks
from ..model.model import Clamps, Model
from ..problem import Problem
from .iteration import Iteration
from .method import Case, CaseValues
from .plain import CavityUpdate

# A lone case waits this many nanoseconds for each input on a network of this many nodes or more,
# and proportionally less on a smaller one.
_WAITING_TIME, _UNCACHED_NODES = 6.0, 2e6
_LANE_TIME = 1.6  # of one case's update in a lane, relative to `StateLayout.time`
_LEAST_GAIN = 1.5  # of the updates; a smaller one is lost in copying cases into and out of lanes
_UNBATCHED_TIME = 20.0  # of an input of a node that fits no batch, in nanoseconds
_COPY_TIME = 4.0  # of one node into or out of a lane, in nanoseconds

# For each case: its start, two states, and up to five more to find cycles and growth.
_BYTES_PER_NODE = 8 * 8


def _gain(model: Model, cases: int) -> float:
    """Estimate how many times faster this many cases are updated in lanes than one at a time."""
    layout = layout_of(model)
    uncached_fraction = min(model.network.nodes / _UNCACHED_NODES, 1)
    waiting = _WAITING_TIME * uncached_fraction * len(layout.batches.inputs)
    computing = _LANE_TIME * layout.time.sum()
    if layout.groups.unbatched:
        computing += _UNBATCHED_TIME * len(layout.groups.unbatched.edges)
    return min(cases, WIDTH) * (computing + waiting) / (WIDTH * computing)


def are_lanes_worthwhile(problem: Problem, cases: int, other_memory: float) -> bool:
    """Return whether lanes would save time, and fit in memory beside `other_memory` bytes."""
    model, settings = problem.model, problem.settings
    if settings.solver.warm_start or settings.solver.damping or settings.output.trajectory:
        return False
    if not model.is_synchronous or _gain(model, cases) < _LEAST_GAIN:
        return False
    memory = _BYTES_PER_NODE * model.network.nodes + 8 * batch_rows(model).start[-1]
    if node_groups(model).unbatched:
        memory += work_and_memory(model, min(problem.temperatures))[1]
    return WIDTH * memory + other_memory <= available_memory()


@parallel_kernel
@njit(parallel=True, **OPTIONS)
def _take(chunks: np.ndarray, values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Set out[n] = values[places[n]]. One lane spans every cache line, so this is worth threads."""
    for thread in prange(len(chunks)):
        for first, last in chunks[thread]:
            for n in range(np.uintp(first), np.uintp(last)):
                out[n] = values[places[n]]


class _Lanes:
    """The states, terminal rows and clamps of eight cases, and their update.

    `lone` is the update of one case, whose layout and terminal rows these follow.
    """

    def __init__(self, lone: FastUpdate, threads: int) -> None:
        assert lone.batches
        self.lone, self.threads = lone, threads
        self.batches = batches = lone.batches
        self.state = aligned_zeros(lone.complex_part.stop + 1, WIDTH)
        self.updated = aligned_zeros(*self.state.shape)
        self.terminal = aligned_zeros(WIDTH, len(batches.terminal) // WIDTH, WIDTH)
        # By place: the mask of the cases in which it does not change.
        is_fixed = np.unpackbits(batches.always_fixed, count=len(self.state), bitorder="little")
        self.always_fixed = 0xFF * is_fixed
        self.fixed = self.always_fixed.copy()
        self.chunks = Chunks.by_cost(WIDTH * _LANE_TIME * batches.layout.time, threads)
        self.scratch = scratch_rows(self.chunks.threads, WIDTH * batches.longest_row)
        self.changes = aligned_zeros(self.chunks.threads, 2 * WIDTH)

    def take(self, values: np.ndarray, places: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Set out[: len(places)] = values[places], and return `out`."""
        _take(Chunks.evenly(len(places), _COPY_TIME, self.threads), values, places, out)
        return out

    def update(self) -> None:
        """Update the batches of every lane, after which `updated` holds the earlier state."""
        self.lone.set_complexes(self.state, self.updated)
        self.changes.fill(0)
        update_batches(
            self.chunks,
            self.batches.arrays,
            self.batches.row_start,
            self.terminal.reshape(-1),
            self.fixed,
            self.state,
            self.updated,
            self.scratch,
            self.changes,
        )
        self.state, self.updated = self.updated, self.state


class _LaneUpdate(CavityUpdate):
    """The update of the case in one lane. Its states are columns of those of `_Lanes`."""

    def __init__(self, lanes: _Lanes, lane: int) -> None:
        super().__init__(lanes.lone)
        self.lanes, self.lane = lanes, lane
        self.temperature = math.nan
        self.unbatched = None
        lone, layout = lanes.lone, lanes.batches.layout
        if layout.groups.unbatched:
            # These kernels read the flattened state, in which a lane has every eighth entry.
            inputs, position = WIDTH * lone.unbatched_inputs, WIDTH * layout.position
            self.unbatched = UnbatchedNodes(
                lone.model, layout.groups.unbatched, lanes.threads, inputs, position
            )

    def set_temperature(self, temperature: float) -> None:
        if temperature != self.temperature:
            super().set_temperature(temperature)
            self.lanes.terminal[:, :, self.lane] = self.lanes.batches.terminal.reshape(-1, WIDTH).T
            if self.unbatched:
                self.unbatched.set_temperature(temperature)
            self.temperature = temperature
        if self.unbatched:
            self.unbatched.reset_error_bound()

    def set_clamps(self, clamps: Clamps) -> None:
        fixed, bit = self.lanes.fixed, np.uint8(1 << self.lane)
        freed = self.clamps.nodes
        fixed[freed] = fixed[freed] & ~bit | self.lanes.always_fixed[freed]
        super().set_clamps(clamps)
        fixed[self.clamps.nodes] |= bit

    def start(self, probability: np.ndarray) -> np.ndarray:
        return self.lanes.take(probability, self.kernels.order, self.lanes.state[:, self.lane])

    def second_state(self, state: np.ndarray) -> np.ndarray:
        return self.lanes.updated[:, self.lane]

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """Complete the update that `_Lanes.update` has just made."""
        residual = float(self.lanes.changes[:, self.lane].max())
        if self.unbatched:
            part, clamped = self.kernels.unbatched_part, self.clamps.nodes
            averages = state[part].copy()
            self.unbatched.update(self.lanes.updated.reshape(-1)[self.lane :], averages)
            updated[part] = averages
            updated[clamped] = state[clamped]
            residual = max(residual, largest_change(state[part], updated[part]))
        return self.apply_clamps(state, updated, residual)

    def final_values(self, state: np.ndarray) -> CaseValues:
        return self.unbatched.final_values() if self.unbatched else super().final_values(state)

    def probability(self, state: np.ndarray) -> np.ndarray:
        position = self.kernels.position
        return self.lanes.take(state, position, np.empty(len(position)))

    def finish_alone(self, iteration: Iteration) -> CaseValues:
        """Take this lane's paused iteration out of it, and run that to the end."""
        lone = self.kernels
        iteration.update = CavityUpdate(lone)
        iteration.update.set_temperature(iteration.case.temperature)
        iteration.update.set_clamps(Clamps(lone.order[self.clamps.nodes], self.clamps.values))
        if self.unbatched and lone.unbatched:
            lone.unbatched.reset_error_bound(self.unbatched.error_bound)
        lone.states[0][:] = iteration.state
        iteration.state, iteration.previous = lone.states
        return iteration.finish()


def solve_in_lanes(
    problem: Problem, cases: Iterator[tuple[int, Case]], threads: int, on_progress: ProgressCallback
) -> Iterator[tuple[int, Case, CaseValues]]:
    """Solve numbered cases by the cavity method, and yield each with its values as it ends.

    The progress that is reported is the sum over the cases that are running.
    """
    lanes = _Lanes(FastUpdate(problem.model, threads), threads)
    idle = [_LaneUpdate(lanes, lane) for lane in range(WIDTH)]
    running: dict[_LaneUpdate, tuple[int, Iteration]] = {}

    def report(unit: str, count: int, fraction_done: float) -> None:
        iterations = [iteration for _, iteration in running.values()]
        step = max(iteration.step for iteration in iterations)
        on_progress(unit, step, sum(iteration.fraction_done() for iteration in iterations))

    while True:
        for number, case in islice(cases, len(idle)):
            lane = idle.pop()
            iteration = Iteration(lane, case, problem.settings.solver, report)
            iteration.resume()
            running[lane] = number, iteration
        if _gain(problem.model, len(running)) < 1:
            break
        lanes.update()
        for lane, (number, iteration) in list(running.items()):
            values = iteration.resume()
            if values is not None:
                del running[lane]
                idle.append(lane)
                yield number, iteration.case, values

    # The last few cases are faster alone than beside idle lanes.
    for lane, (number, iteration) in list(running.items()):
        values = lane.finish_alone(iteration)
        del running[lane]
        yield number, iteration.case, values
