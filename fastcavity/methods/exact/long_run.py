"""The law that the chain settles in from a given start, and the cycle that it may keep."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import _limits
from ..._progress import ProgressCallback
from .chain import Chain
from .elimination import law_from_logarithms, law_when_stopped

MOST_IN_LOGARITHMS = 2048  # states; so many take a minute
RESOLVED = 1e-9
_NO_MASS = 1e-20
_MIXED = 1e-13
_ROUND = 32  # steps between two looks at the mixing
_SEEDS, _SMALL_PART = 128, 2048
_ROWS = 256


class Reach(NamedTuple):
    states: np.ndarray  # all that the seeds can lead to, and so a closed set
    depth: np.ndarray  # the fewest steps to each
    period: int  # every step adds 1 to the depth, modulo this


class LongRun:
    """`law` is the average over a long time, and `error` bounds its error at any node."""

    def __init__(
        self,
        chain: Chain,
        state: np.ndarray,
        steps: int,
        on_progress: ProgressCallback,
        *,
        use_logarithms: bool = True,
    ) -> None:
        self.chain, self.state, self.on_progress = chain, state, on_progress
        self.use_logarithms = use_logarithms
        self.logs = chain.log_transitions()
        self.steps, self.error = steps, 0.0
        self.classes: list[Reach] = []  # those that hold the law, unless the chain mixes quickly
        self.law = self.state if self._mixes_quickly() else self._solve()

    def _step(self) -> None:
        self.state = self.chain.following(self.state)
        self.steps += 1
        self.on_progress("update", self.steps, 0)

    def _reach(self, seeds: np.ndarray) -> Reach:
        depth, period, level = np.full(len(self.state), -1, np.int16), 0, 0
        while len(seeds):
            depth[seeds] = level
            level += 1
            found = self.logs.successors(seeds)
            seeds = found[depth[found] < 0]
            period = np.gcd.reduce(level - depth[found[depth[found] >= 0]], initial=period)
        states = np.flatnonzero(depth >= 0)
        return Reach(states, depth[states], int(period))

    def _mixes_quickly(self) -> bool:
        """Steps on while that is cheaper than elimination.

        Small changes prove nothing, since a slow switch makes them too. The chain has mixed
        once the future mean of a random function is the same from every state within reach.
        """
        probe, spread = np.random.default_rng(0).random(len(self.state)), 1.0
        while True:
            for _ in range(_ROUND):
                self._step()
                probe = self.chain.expected(probe)
            states = self._reach(np.flatnonzero(self.state > _NO_MASS)).states
            probe -= probe[states[0]]
            before, spread = spread, float(np.ptp(probe[states]))
            if spread < _MIXED:
                return True
            rounds_left = (len(states) ** 3 / (20 * len(probe) ** 2) - self.steps) / _ROUND
            if rounds_left < 1 or spread * min(spread / before, 1) ** rounds_left > _MIXED:
                return False

    def _solve(self) -> np.ndarray:
        """The law is linear in the start, so small closed parts of the chain are solved apart."""
        law, left = np.zeros_like(self.state), np.where(self.state > _NO_MASS, self.state, 0)
        while len(seeds := np.flatnonzero(left)):
            part = self._reach(seeds[:_SEEDS]).states
            if len(part) > _SMALL_PART:
                part = self._reach(seeds).states
            law[part] += self._solve_part(part, left[part])
            left[part] = 0
        self.classes = list(self._classes_of(np.flatnonzero(law > _NO_MASS)))
        return law / law.sum()

    @cached_property
    def _kinds(self) -> np.ndarray:
        """States of one kind have the same future, as where only a node with no target differs."""
        numbers: dict[bytes, int] = {}
        rows = (row.tobytes() for row in np.hstack(self.logs))
        return np.array([numbers.setdefault(row, len(numbers)) for row in rows])

    def _solve_part(self, part: np.ndarray, mass: np.ndarray) -> np.ndarray:
        _, first, kind = np.unique(self._kinds[part], return_index=True, return_inverse=True)
        examples, start = part[first], np.bincount(kind, mass)
        by_kind, bounds = part[np.argsort(kind)], np.cumsum(np.bincount(kind)) - np.bincount(kind)
        remedy = "Clamp a node, or use `fastcavity simulate`."
        _limits.require_memory(8.5 * len(examples) ** 2, "This slowly mixing chain", remedy)
        moves = np.empty((len(examples), len(examples)))

        def fill(convert: Callable[[np.ndarray], np.ndarray], either: np.ufunc) -> np.ndarray:
            for row in range(0, len(examples), _ROWS):
                rows = self.logs.rows(examples[row : row + _ROWS]).take(by_kind, axis=1)
                moves[row : row + _ROWS] = either.reduceat(convert(rows), bounds, axis=1)
            return moves

        def report(share: float) -> None:
            self.on_progress("update", self.steps, share)

        def on_states(law: np.ndarray) -> np.ndarray:
            low, high = (np.exp(half[examples]) for half in self.logs)
            return ((high.T * law) @ low).ravel()[part]

        next_on = self.chain.next_chances[:, examples].T
        law, ends = law_when_stopped(fill(np.exp, np.add), start, next_on, report)
        # If the stop came too early, the states of some closed set differ in where they end.
        error = 0.0
        for closed in self._classes_of(part[on_states(law) > _NO_MASS]):
            kinds = np.unique(kind[np.searchsorted(part, closed.states)])
            error += law[kinds].sum() * np.ptp(ends[kinds], axis=0).max()
        if error > RESOLVED and self.use_logarithms and len(examples) <= MOST_IN_LOGARITHMS:
            return on_states(law_from_logarithms(fill(np.asarray, np.logaddexp), start, report))
        self.error += error
        return on_states(law)

    def _classes_of(self, seeds: np.ndarray) -> Iterator[Reach]:
        is_seen = np.zeros(len(self.state), bool)
        for seed in seeds:
            if not is_seen[seed]:
                yield (closed := self._reach(np.array([seed])))
                is_seen[closed.states] = True

    def cycle(self, most_steps: int) -> tuple[int, int]:
        """The period of the law's cycle, and how many nodes move in it; zeros if none does."""
        periodic = [closed for closed in self.classes if closed.period > 1]
        if not periodic:
            return 0, 0
        states = np.concatenate([closed.states for closed in periodic])
        # The start decides how a class's mass is shared between its phases, once it is all there.
        for _ in range(most_steps):
            if (self.law - self.state)[states].sum() <= _MIXED:
                break
            self._step()
        state, period = self.law.copy(), 1
        for closed in periodic:
            phase = closed.depth % closed.period
            arrived = np.bincount(phase, self.state[closed.states])
            if not arrived.any():
                arrived[0] = 1
            shares = arrived / arrived.sum()
            state[closed.states] *= closed.period * shares[phase]
            period = math.lcm(period, _repeat_length(shares * self.law[closed.states].sum()))
        course = []
        for _ in range(min(period, most_steps)):
            course.append(self.chain.probability(state := self.chain.following(state)))
        moving = np.count_nonzero(np.ptp(course, axis=0) > RESOLVED)
        return (period, int(moving)) if moving else (0, 0)


def _repeat_length(values: np.ndarray) -> int:
    shifts = (shift for shift in range(1, len(values) + 1) if len(values) % shift == 0)
    return next(s for s in shifts if np.abs(np.roll(values, s) - values).max() <= RESOLVED)
