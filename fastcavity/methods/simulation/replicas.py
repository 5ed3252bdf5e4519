"""Independent copies of the dynamics, and the sums that they gather as they run."""

from collections.abc import Callable

import numpy as np

from ...jit.alignment import WIDTH, aligned_zeros
from ...jit.threads import Chunks
from ...model.network import complexes_of
from ..method import Case
from .layout import Layout

_MOST_COUNTED = 255  # in a byte
_MOST_BLOCKS = 4096
_BLOCK_COST, _WORTH_BLOCKS = 10e3, 50e3  # in nanoseconds


class Replicas:
    """The sums are [row, replica], and cover a *window* of the latest steps.

    `on_steps` is often told the step reached. Weights may be rounded by `allowed` in Φ.
    """

    def __init__(
        self,
        layout: Layout,
        case: Case,
        count: int,
        seed: int,
        threads: int,
        on_steps: Callable[[int], None],
        allowed: float,
    ) -> None:
        from .monte_carlo import GROUPS_AT_ONCE, STREAM_WORDS, Scratch, State

        self.layout, self.case, self.count, self.on_steps = layout, case, count, on_steps
        self.groups, rows = -(-count // WIDTH), len(layout.nodes)
        self.dense, self.error_bound = layout.dense(case.temperature, allowed)
        self.response = layout.response(case.temperature, self.dense)
        if self.dense:
            fields = np.zeros((len(layout.summed), WIDTH * self.groups), np.float32)
            self.response = self.response._replace(fields=fields)
        self.threads, self.step = threads, 0

        # Blocks own the random streams, so they must not depend on the threads.
        ends = np.cumsum(layout.row_costs * (self.groups / 8))
        blocks = min(int(ends[-1] / _BLOCK_COST), _MOST_BLOCKS) if ends[-1] > _WORTH_BLOCKS else 1
        inner = np.searchsorted(ends, np.arange(1, blocks) * (ends[-1] / blocks))
        self.blocks = np.concatenate([[0], inner, [rows]])
        self.split = Chunks.evenly(blocks, ends[-1] / blocks, threads)

        # Seeding by the temperature's value keeps it independent of the others in the list.
        entropy = [seed, int(np.float64(case.temperature).view(np.uint64))]
        self.random = np.random.default_rng(entropy)
        self.state = State(
            np.zeros((2, len(layout.row_of) * self.groups + GROUPS_AT_ONCE), np.uint8),
            aligned_zeros(rows, WIDTH * self.groups),
            np.zeros(rows * self.groups, np.uint64),
            self.random.integers(2**64, size=(blocks, STREAM_WORDS), dtype=np.uint64),
        )
        self.scratch = Scratch(
            aligned_zeros(self.split.threads, 64),
            aligned_zeros(self.split.threads, 64, dtype=np.uint64),
        )
        self.chances = self.state.chances  # Σ p, whose mean is that of Σ n, with less noise
        self._active = np.zeros(self.chances.shape, np.uint32)
        self.course: list[np.ndarray] | None = None

        self.response.forced[:] = case.initial[layout.nodes]
        self._call_kernel(-1, 1)
        self._hold(0)
        self.open_window()
        self.by_numpy = len(layout.summed) > 0 and len(self.response.curve) == 0
        if self.by_numpy:
            self.blocks = np.minimum(self.blocks, rows - len(layout.summed))
        has_complexes = len(layout.row_of) > rows
        self.goes_alone = blocks == 1 and not (self.by_numpy or self.dense or has_complexes)

    def keep_course(self) -> None:
        """Before the first step: note each step's means and variances in `course`."""
        self.course = [np.array([self.case.initial, np.zeros(len(self.case.initial))])]
        self.chances, self.goes_alone = aligned_zeros(*self.chances.shape), False

    def open_window(self) -> None:
        self.chances[:] = self.state.counts[:] = self._active[:] = 0
        self.counted, self.opened = 0, self.step

    @property
    def window(self) -> int:
        return self.step - self.opened

    def active(self) -> np.ndarray:
        """Σ n."""
        self._active += self.state.counts.view(np.uint8).reshape(self._active.shape)
        self.state.counts[:] = self.counted = 0
        return self._active

    def moments(
        self, sums: np.ndarray, times: float, other: np.ndarray | None = None, by: float = 0
    ) -> np.ndarray:
        """Each node's mean and variance over replicas, of times × sums + by × other."""
        from .monte_carlo import moments

        out, split = np.empty((2, len(sums))), Chunks.evenly(len(sums), self.count, self.threads)
        other = sums if other is None else other
        moments(split, sums, other, float(times), float(by), self.count, out)
        return out[:, self.layout.row_of[: len(sums)]]

    def advance(self, steps: int) -> None:
        last = self.step + steps
        while self.step < last:
            self._advance_some(last)
            self.on_steps(self.step)

    def _advance_some(self, last: int) -> None:
        if self.step + 1 in self.case.clamp_schedule:
            self._hold(self.step + 1)
        steps = 1
        if self.goes_alone:
            changes = (step - 1 for step in self.case.clamp_schedule if step - 1 > self.step)
            most = min(_MOST_COUNTED - self.counted, 1 + self.step // 8)  # progress starts smoothly
            steps = min(last, *changes, self.step + most) - self.step
        self._step(steps)
        self.step, self.counted = self.step + steps, self.counted + steps
        if self.counted == _MOST_COUNTED:
            self.active()
        if self.course is not None:
            self.course.append(self.moments(self.state.chances, 1))
            self.chances += self.state.chances
            self.state.chances[:] = 0

    def _hold(self, step: int) -> None:
        self.clamps = clamps = self.case.clamp_schedule[step]
        self.response.forced[:] = np.nan
        self.response.forced[self.layout.row_of[clamps.nodes]] = clamps.values

    def _bits(self, step: int) -> np.ndarray:
        from .monte_carlo import GROUPS_AT_ONCE

        spare = GROUPS_AT_ONCE
        return self.state.bits[step % 2, :-spare].reshape(-1, self.groups)

    def _call_kernel(self, first_step: int, steps: int) -> None:
        from .monte_carlo import step_blocks

        arrays = self.blocks, self.layout.edges, self.response, self.state, self.scratch
        step_blocks(self.split, *arrays, first_step, steps)

    def _step(self, steps: int) -> None:
        layout, bits = self.layout, self._bits(self.step)
        if len(complexes := complexes_of(layout.model.network)):
            members, starts = bits[layout.row_of[complexes.members]], complexes.indptr[:-1]
            if layout.model.is_spin:  # a product of spins is up when an even number are down
                bits[-len(complexes) :] = ~np.bitwise_xor.reduceat(~members, starts)
            else:
                bits[-len(complexes) :] = np.bitwise_and.reduceat(members, starts)
        if self.dense:
            np.matmul(self.dense.matrix, _unpacked(bits).astype(np.float32), self.response.fields)
        self._call_kernel(self.step, steps)
        if self.by_numpy:
            self._step_summed_rows(_unpacked(bits[layout.row_of]))

    def _step_summed_rows(self, inputs: np.ndarray) -> None:
        direct, rows = self.layout.direct, slice(len(self.layout.origin), len(self.chances))
        chances = direct.activation(direct.arguments(inputs), self.case.temperature)
        clamps = self.response.forced[rows, None]
        chances = np.where(np.isnan(clamps), chances, clamps)
        drawn = self.random.random(chances.shape) < chances
        self.state.chances[rows] += chances
        self._active[rows] += drawn
        self._bits(self.step + 1)[rows] = np.packbits(drawn, axis=1, bitorder="little")


def _unpacked(bits: np.ndarray) -> np.ndarray:
    return np.unpackbits(bits, axis=1, bitorder="little")
