"""Independent copies of the dynamics, and the sums over time that they gather as they run.

Each replica sums the probability p_i(t) with which each of its states was drawn. This has the
same mean as the state n_i(t) itself, and less variance. The states are summed too, because the
control variate in `averages` needs the difference of the two.
"""

from collections import deque
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import WIDTH, aligned_zeros
from ...cavity.dispatch import work_and_memory
from ...config.settings import SimulationSettings
from ...jit.threads import Chunks
from ...model.model import Model
from ...model.network import complexes_of
from ..method import Case
from .layout import SimulationLayout, has_smooth_activation

if TYPE_CHECKING:
    from ...cavity.derivatives import Derivatives
    from .monte_carlo import WeightedSums

_MOST_COUNTED = 255  # the kernel counts states in bytes
_MOST_BLOCKS = 4096
_BLOCK_COST, _WORTH_BLOCKS = 10e3, 50e3  # in nanoseconds


class Simulator:
    """What all simulations of one model share. Each part is made when it is first needed."""

    def __init__(self, model: Model, threads: int) -> None:
        self.model, self.threads = model, threads
        self.layout = cache(partial(SimulationLayout, model))  # by whether Φ is smooth
        self.cavity_cost = cache(partial(work_and_memory, model))  # by temperature

    @cached_property
    def derivatives(self) -> "Derivatives":
        """The kernels that compute the cavity method's Jacobian χ, for the control variate."""
        from ...cavity.derivatives import Derivatives

        return Derivatives(self.model, self.threads)


class Replicas:
    """Replicas of one case, whose sums cover a *window* of the latest steps.

    Parameters
    ----------
    simulator, case
        The model, and its temperature, initial probabilities and clamps.
    settings
        The number of replicas and the seed of their random numbers. The rounding of weights stays
        under a tenth of any accuracy that is set.
    on_step
        A callback that is often given the step reached.
    rounding
        The most that the rounding of weights may move a probability in any case.

    Attributes
    ----------
    step, window
        The number of steps taken, and the number of them that the sums cover.
    probability_sums : ndarray, shape (rows, 8 × groups)
        Σ p over the window. The columns after the first `count` are padding.
    checkpoints
        For some lengths of the window, the means over replicas of Σ p and Σ n, as [2, node].
    clamps, alpha
        The case's clamps at the latest step, and the probability that each node then updates.
    error_bound
        The most that the rounding of weights does move a probability.
    trajectory
        After `store_trajectory`, each step's mean and variance of p over replicas, as [2, node].
    """

    def __init__(
        self,
        simulator: Simulator,
        case: Case,
        settings: SimulationSettings,
        on_step: Callable[[int], None],
        rounding: float = 1e-4,
    ) -> None:
        from .monte_carlo import STREAM_WORDS, ReplicaArrays

        self.simulator, self.case, self.on_step = simulator, case, on_step
        self.model, self.threads, self.count = simulator.model, simulator.threads, settings.replicas
        self.layout = layout = simulator.layout(has_smooth_activation(self.model, case.temperature))
        self.groups, rows = -(-self.count // WIDTH), len(layout.nodes)
        self.rows = layout.row_of[:rows]  # of the nodes
        weights = layout.weights(case.temperature, min(rounding, (settings.accuracy or 1) / 10))
        self.matrix = weights.matrix
        self.error_bound = layout.error_bound(weights, case.temperature)
        self.row_arrays = layout.row_arrays(case.temperature, weights, clamp=case.initial)
        self.uses_numpy = len(layout.interpolated) > len(self.row_arrays.slope)

        # Blocks own the random streams, so they must not depend on the threads.
        ends = np.cumsum(layout.row_costs * (self.groups / 8))
        blocks = min(int(ends[-1] / _BLOCK_COST), _MOST_BLOCKS) if ends[-1] > _WORTH_BLOCKS else 1
        inner = np.searchsorted(ends, np.arange(1, blocks) * (ends[-1] / blocks))
        kernel_rows = len(layout.origin) if self.uses_numpy else rows
        # BLAS's idle threads spin between products, and would compete with the kernel's.
        kernel_threads = self.threads if self.matrix is None else 1
        self.chunks = Chunks.evenly(blocks, ends[-1] / blocks, kernel_threads)
        has_python_work = len(layout.row_of) > rows or self.uses_numpy or self.matrix is not None
        self.needs_single_steps = has_python_work or blocks > 1

        # Seeding by the temperature's value keeps it independent of the others in the list.
        temperature_bits = int(np.float64(case.temperature).view(np.uint64))
        self.random = np.random.default_rng([settings.seed, temperature_bits])
        self.probability_sums = aligned_zeros(rows, WIDTH * self.groups)
        self._state_sums = np.zeros(self.probability_sums.shape, np.uint32)
        scratch_types = np.int16, weights.values.dtype.type, np.int32, np.float64
        self.arrays = ReplicaArrays(
            np.zeros((2, len(layout.row_of) * self.groups + 8), np.uint8),
            self.probability_sums,
            np.zeros(rows * self.groups, np.uint64),
            np.zeros((0 if self.matrix is None else rows, WIDTH * self.groups), np.float32),
            np.minimum([0, *inner, rows], kernel_rows),
            self.random.integers(2**64, size=(blocks, STREAM_WORDS), dtype=np.uint64),
            *(aligned_zeros(self.threads, 64, dtype=each) for each in scratch_types),
        )
        self.trajectory: list[np.ndarray] = []
        self.store_states(steps=0)

        # The first states are drawn by a step in which every node is clamped.
        self.step = -1
        self._take_steps(1)
        self._changes = sorted(case.clamp_schedule, reverse=True)  # those still to come
        self._change_clamps()
        self.open_window()

    def store_trajectory(self) -> None:
        """Start to store the trajectory in `trajectory`. Call this before the first step."""
        self.trajectory = [np.array([self.case.initial, np.zeros(len(self.case.initial))])]
        # The kernel's own sums then hold one step at a time.
        self.probability_sums = aligned_zeros(*self.probability_sums.shape)
        self.needs_single_steps = True

    def store_states(self, steps: int) -> None:
        """From now on, store the states at this many of the latest steps for `latest_states`."""
        self._stored_bits: deque[np.ndarray] = deque(maxlen=steps)

    def latest_states(self) -> np.ndarray:
        """Return the stored states, which are 0 or 1, as replica × step × node."""
        bits = np.array(self._stored_bits).transpose(2, 0, 1).copy()
        return np.unpackbits(bits, axis=0, count=self.count, bitorder="little")

    def open_window(self) -> None:
        """Discard the sums, so that the steps so far become burn-in."""
        self.probability_sums[:] = self.arrays.counts[:] = self._state_sums[:] = 0
        self.window = 0
        self.checkpoints: dict[int, np.ndarray] = {}

    def means_by_replica(self) -> np.ndarray:
        """Return each replica's average of p over the window, as node × replica.

        Runs with the same seed, temperature and count share their random numbers, whatever their
        clamps. The differences of their means, replica by replica, then have little noise.
        """
        return self.probability_sums[self.rows, : self.count] / self.window

    def add_checkpoint(self) -> None:
        """Add the present sums to `checkpoints`."""
        sums = self.probability_sums, self.state_sums()
        means = [np.einsum("ij->i", each[:, : self.count], dtype=float) for each in sums]
        self.checkpoints[self.window] = np.array(means)[:, self.rows] / self.count

    def state_sums(self) -> np.ndarray:
        """Return Σ n over the window, in the shape of `probability_sums`."""
        self._state_sums += self.arrays.counts.view(np.uint8).reshape(self._state_sums.shape)
        self.arrays.counts[:] = 0
        return self._state_sums

    def moments(self, a: "WeightedSums", b: "WeightedSums | None" = None) -> np.ndarray:
        """Return the mean, variance and third central moment over replicas of a + b, as [3, node].

        Each term is a factor, and an array in the shape of `probability_sums`.
        """
        from .monte_carlo import moments

        out = np.empty((3, len(self.rows)))
        chunks = Chunks.evenly(len(self.rows), self.count, self.threads)
        moments(chunks, a, b or (0.0, a[1]), self.count, out)
        return out[:, self.rows]

    def advance(self, steps: int) -> None:
        """Take this many steps, and add them to the window."""
        last = self.step + steps
        last_unstored = last - (self._stored_bits.maxlen or 0)  # Any call may prove to be the last.
        while self.step < last:
            self._advance_towards(max(last_unstored, self.step + 1))
            if self.step > last_unstored:
                self._stored_bits.append(self._bits(self.step)[self.rows])
            self.on_step(self.step)

    def _advance_towards(self, last: int) -> None:
        """Take as many steps as one call of the kernel can, since small networks step in 100 ns."""
        if self.step + 1 in self.case.clamp_schedule:
            self._change_clamps()
        if self._changes:
            last = min(last, self._changes[-1] - 1)
        until_full = _MOST_COUNTED - self.window % _MOST_COUNTED
        steps = min(last - self.step, until_full, 1 + self.step // 8)  # The last smooths progress.
        steps = 1 if self.needs_single_steps else steps
        self._take_steps(steps)
        self.window += steps
        if steps == until_full:
            self.state_sums()
        if self.trajectory:
            self.trajectory.append(self.moments((1.0, self.arrays.probability_sums))[:2].copy())
            self.probability_sums += self.arrays.probability_sums
            self.arrays.probability_sums[:] = 0

    def _change_clamps(self) -> None:
        self.clamps = self.case.clamp_schedule[self._changes.pop()]
        self.alpha = self.model.update_probabilities(self.clamps)
        self.row_arrays.alpha[:] = self.alpha[self.layout.nodes]
        self.row_arrays.clamp[:] = self.clamps.applied_to(self.model.clamp)[self.layout.nodes]

    def _bits(self, step: int) -> np.ndarray:
        """Return the states at the latest step or the next, as a view of [row, group] bytes."""
        size = len(self.layout.row_of) * self.groups
        return self.arrays.bits[step % 2, :size].reshape(-1, self.groups)

    def _take_steps(self, steps: int) -> None:
        """Call the kernel, with whatever NumPy has to do before and after it."""
        from .monte_carlo import step_blocks

        layout, bits = self.layout, self._bits(self.step)
        complexes = complexes_of(self.model.network)
        if len(complexes):
            members, starts = bits[layout.row_of[complexes.members]], complexes.indptr[:-1]
            if self.model.is_spin:  # a product of spins is up when an even number are down
                bits[-len(complexes) :] = ~np.bitwise_xor.reduceat(~members, starts)
            else:
                bits[-len(complexes) :] = np.bitwise_and.reduceat(members, starts)
        if self.matrix is not None:
            np.matmul(self.matrix, _unpacked(bits).astype(np.float32), self.arrays.fields)
        step_blocks(self.chunks, self.row_arrays, self.arrays, self.step, steps)
        if self.uses_numpy:
            self._step_with_numpy(_unpacked(bits[layout.row_of]))
        self.step += steps

    def _step_with_numpy(self, inputs: np.ndarray) -> None:
        """Step the rows that have no table, from the states as [node or complex, replica]."""
        fields = self.layout.direct_fields
        rows = slice(len(self.layout.origin), len(self.layout.nodes))
        probability = fields.activation(fields.arguments(inputs), self.case.temperature)
        if not self.model.is_synchronous:
            alpha = self.row_arrays.alpha[rows, None]
            probability = alpha * probability + (1 - alpha) * inputs[self.layout.interpolated]
        clamp = self.row_arrays.clamp[rows, None]
        probability = np.where(np.isnan(clamp), probability, clamp)
        drawn = self.random.random(probability.shape) < probability
        self.arrays.probability_sums[rows] += probability
        self._state_sums[rows] += drawn
        self._bits(self.step + 1)[rows] = np.packbits(drawn, axis=1, bitorder="little")


def _unpacked(bits: np.ndarray) -> np.ndarray:
    return np.unpackbits(bits, axis=1, bitorder="little")
