"""The full Markov chain over all 2^N states of a network. Node i is bit i of a state's number.

Given the present state s, the nodes update independently, and node i is next on with probability
α_i Φ_i(s) + (1 - α_i) s_i. The transition probability is therefore a product of one factor for the
low bits of the next state and one for its high bits, and the distribution π over the states
evolves as

    π'(h, l) = Σ_s high[h, s] π(s) low[l, s].

That is one matrix product, and the 2^N × 2^N transition matrix is never stored.

`LongRun` finds the distribution that the chain settles in. A chain that forgets its start quickly
is stepped until it has. A slower one is solved by eliminating its states in turn, as in Grassmann,
Taksar and Heyman (Oper. Res. 33, 1107, 1985). Eliminating state k changes the transition matrix W
among the others to

    W_ij + W_ik W_kj / Σ_{l≠k} W_kl.

The probability of leaving k is a sum, and never 1 - W_kk. With no subtraction, a switch that takes
1e200 steps is found as accurately as one that takes ten.

The chain is made to stop with a tiny probability at each step. The distribution of where it stops
is the average over a long time, and is unique even if the chain is periodic or has several closed
classes. If some switch is too rare to happen before the stop, the elimination is repeated in
logarithms.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ... import _limits
from ..._arrays import starts_of
from ..._progress import ProgressCallback
from ...model.model import Clamps, DirectFields, Model
from ..iteration import Update
from ..method import CaseValues

_NEGLIGIBLE = 1e-100  # a product of three larger numbers is never denormal

MOST_IN_LOGARITHMS = 2048  # states; so many take a minute
ACCURACY = 1e-9  # smaller differences between probabilities are ignored
_STOPPING = 1e-280  # per step; its inverse, the most visits to a state, does not overflow
_NO_MASS = 1e-20  # a less probable state is taken to be empty
_MIXED = 1e-13  # the dependence on the start at which the chain has mixed
_ROUND = 32  # steps between two tests of the mixing
_SEEDS, _SMALL_PART = 128, 2048  # what so many states lead to is solved apart, if it is this small
_BLOCK = 128  # states built or eliminated at a time; so few that Ctrl-C never waits


def _joint(off: np.ndarray, on: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Combine independent nodes' values, [node, case], into those of states, [state, case].

    `combine` is multiplication for probabilities, and addition for their logarithms.
    """
    joint = np.full((1, on.shape[1]), combine.identity, on.dtype)
    for if_off, if_on in zip(off, on, strict=True):
        joint = np.concatenate([combine(joint, if_off), combine(joint, if_on)])
    return joint


def _product_distribution(on: np.ndarray) -> np.ndarray:
    """Return π for independent nodes, as [state, case], from `on`, which is [node, case]."""
    joint = _joint(1 - on, on, np.multiply)
    return np.where(joint < _NEGLIGIBLE, 0.0, joint)


class LogTransitions(NamedTuple):
    """The logarithms of the transition probabilities, which tell the rare from the impossible."""

    low: np.ndarray  # [present state, next state of the first half of the nodes]
    high: np.ndarray  # and of the others

    def rows(self, states: np.ndarray) -> np.ndarray:
        """Return the logarithms of these rows of the transition matrix."""
        return (self.high[states, :, None] + self.low[states, None, :]).reshape(len(states), -1)

    def successors(self, states: np.ndarray) -> np.ndarray:
        """Return every state that can follow one of these, however unlikely it is."""
        low, high = (np.isfinite(half[states]).astype(np.float32) for half in self)
        return np.flatnonzero(np.dot(high.T, low) > 0)


class Chain(Update):
    """The exact update. Its state is the distribution π, an array of 2^N probabilities."""

    def __init__(self, model: Model) -> None:
        self.model = model
        nodes = np.arange(model.network.nodes)
        self.bits = ((np.arange(2 ** len(nodes)) >> nodes[:, None]) & 1).astype(float)
        self.fields = DirectFields(model, nodes)
        self.arguments = self.fields.arguments(model.with_complexes(self.bits))

    def set_temperature(self, temperature: float) -> None:
        self.temperature = temperature
        self.activation = self.fields.activation(self.arguments, temperature)

    def set_clamps(self, clamps: Clamps) -> None:
        self.clamps = clamps
        self.alpha = self.model.update_probabilities(clamps)[:, None]
        self.next_on = self.alpha * self.activation + (1 - self.alpha) * self.bits
        self.next_on[clamps.nodes] = clamps.values[:, None]
        self.low, self.high = map(_product_distribution, np.array_split(self.next_on, 2))

    def start(self, probability: np.ndarray) -> np.ndarray:
        return _product_distribution(probability[:, None])[:, 0]

    def following(self, state: np.ndarray) -> np.ndarray:
        """Return the distribution one step after `state`."""
        updated = ((self.high * state) @ self.low.T).ravel()
        updated[updated < _NEGLIGIBLE] = 0
        return updated / updated.sum()

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        """Take one step. The residual is the total variation, which bounds any node's change."""
        updated[:] = self.following(state)
        return self.model.change_per_update(float(np.abs(updated - state).sum() / 2))

    def expected(self, values: np.ndarray) -> np.ndarray:
        """Return, for each present state, the mean of `values` over the next state."""
        return np.einsum("hs,hs->s", values.reshape(len(self.high), -1) @ self.low, self.high)

    def probability(self, state: np.ndarray) -> np.ndarray:
        """Return each node's probability. Clamps are put back, since a sum could round them."""
        summed = np.minimum((self.bits * state).sum(axis=1), 1)
        return self.clamps.applied_to(self.model.apply_clamps(summed))

    def final_values(self, state: np.ndarray) -> CaseValues:
        return {"state_probability": state.copy()}

    def log_transitions(self) -> LogTransitions:
        """Return the logarithms of the two factors, at the present temperature and clamps."""
        clamp = self.clamps.applied_to(self.model.clamp)[:, None]
        off, on = self.model.noise.log_probabilities(self.arguments, self.temperature)
        with np.errstate(divide="ignore"):
            off = np.where(np.isnan(clamp), off, np.log1p(-clamp))
            on = np.where(np.isnan(clamp), on, np.log(clamp))
            off = np.logaddexp(np.log(self.alpha) + off, np.log((1 - self.alpha) * (1 - self.bits)))
            on = np.logaddexp(np.log(self.alpha) + on, np.log((1 - self.alpha) * self.bits))
        halves = zip(np.array_split(off, 2), np.array_split(on, 2), strict=True)
        return LogTransitions(*(_joint(*half, np.add).T.copy() for half in halves))


class ClosedSet(NamedTuple):
    """All the states that some starting states can lead to."""

    states: np.ndarray
    depth: np.ndarray  # the fewest steps to each
    period: int  # every step adds 1 to the depth, modulo this


class LongRun:
    """The long run of `chain`, which has the distribution `state` after `steps` steps.

    After `solve`, `error` bounds the error of any node's probability.
    """

    def __init__(
        self, chain: Chain, state: np.ndarray, steps: int, on_progress: ProgressCallback
    ) -> None:
        self.chain, self.state, self.steps, self.on_progress = chain, state, steps, on_progress
        self.logs, self.error = chain.log_transitions(), 0.0
        self.classes: list[ClosedSet] = []  # those that it ends in, unless it mixes quickly

    def solve(self, *, use_logarithms: bool = True) -> np.ndarray:
        """Return the average of π over a long time.

        Without the slow elimination in logarithms, `error` is large if the chain has a switch rarer
        than about once in 1e270 steps.
        """
        if self._mixes_quickly():
            return self.state
        # The average is linear in the start, so small closed parts are solved apart.
        average, left = np.zeros_like(self.state), np.where(self.state > _NO_MASS, self.state, 0)
        while left.any():
            seeds = np.flatnonzero(left)
            part = self._reachable(seeds[:_SEEDS]).states
            if len(part) > _SMALL_PART:
                part = self._reachable(seeds).states
            average[part] += self._solve_part(part, left[part], use_logarithms)
            left[part] = 0
        self.classes = list(self._classes_of(np.flatnonzero(average > _NO_MASS)))
        return average / average.sum()

    def _step(self) -> None:
        self.state = self.chain.following(self.state)
        self.steps += 1
        self.on_progress("update", self.steps, 0)

    def _reachable(self, seeds: np.ndarray) -> ClosedSet:
        """Search breadth first from `seeds`. The period is that of their class, for one seed."""
        depth = np.full(len(self.state), -1, np.int16)
        period = level = 0
        while len(seeds):
            depth[seeds] = level
            level += 1
            found = self.logs.successors(seeds)
            seeds = found[depth[found] < 0]
            period = np.gcd.reduce(level - depth[found[depth[found] >= 0]], initial=period)
        states = np.flatnonzero(depth >= 0)
        return ClosedSet(states, depth[states], int(period))

    def _mixes_quickly(self) -> bool:
        """Step the chain while that is cheaper than elimination, and return whether it has mixed.

        Small changes prove nothing, since a slow switch makes them too. The chain has mixed
        once the future mean of a random function is the same from every state within reach.
        """
        probe, spread = np.random.default_rng(0).random(len(self.state)), 1.0
        while True:
            for _ in range(_ROUND):
                self._step()
                probe = self.chain.expected(probe)
            states = self._reachable(np.flatnonzero(self.state > _NO_MASS)).states
            probe -= probe[states[0]]
            before, spread = spread, float(np.ptp(probe[states]))
            if spread < _MIXED:
                return True
            # Elimination takes about as long as states³ / (20 · 4^N) steps.
            rounds_left = (len(states) ** 3 / (20 * len(probe) ** 2) - self.steps) / _ROUND
            if rounds_left < 1 or spread * min(spread / before, 1) ** rounds_left > _MIXED:
                return False

    def _solve_part(self, part: np.ndarray, mass: np.ndarray, use_logarithms: bool) -> np.ndarray:
        """Return the long-run average on the closed set `part`, which starts with this `mass`.

        States with equal rows in the transition matrix, such as those that differ only in nodes
        without targets, are eliminated as one group. Its first state, the leader, represents it.
        One further step turns a distribution over the groups into that over the states.
        """
        rows = np.hstack([half[part] for half in self.logs])
        keys = rows.view(f"V{rows[0].nbytes}").ravel()  # Bytes sort far faster than rows of reals.
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        leaders, start = part[first], np.bincount(group, mass)
        by_group, bounds = part[np.argsort(group)], starts_of(np.bincount(group))[:-1]
        remedy = "Clamp a node, or use `fastcavity simulate`."
        _limits.require_memory(8.5 * len(leaders) ** 2, "This slowly mixing chain", remedy)
        matrix = np.empty((len(leaders), len(leaders)))

        def fill(convert: Callable[[np.ndarray], np.ndarray], add: np.ufunc) -> np.ndarray:
            for row in range(0, len(leaders), _BLOCK):
                rows = self.logs.rows(leaders[row : row + _BLOCK]).take(by_group, axis=1)
                matrix[row : row + _BLOCK] = add.reduceat(convert(rows), bounds, axis=1)
            return matrix

        def report(fraction: float) -> None:
            self.on_progress("update", self.steps, fraction)

        def on_states(on_groups: np.ndarray) -> np.ndarray:
            low, high = (np.exp(half[leaders]) for half in self.logs)
            return ((high.T * on_groups) @ low).ravel()[part]

        next_on = self.chain.next_on[:, leaders].T
        stopped, ends = _eliminate(fill(np.exp, np.add), start, next_on, report)
        # If the stop came too early, the states of some closed set differ in where they end.
        error = 0.0
        for closed in self._classes_of(part[on_states(stopped) > _NO_MASS]):
            groups = np.unique(group[np.searchsorted(part, closed.states)])
            error += stopped[groups].sum() * np.ptp(ends[groups], axis=0).max()
        if error > ACCURACY and use_logarithms and len(leaders) <= MOST_IN_LOGARITHMS:
            return on_states(_eliminate_logarithms(fill(np.asarray, np.logaddexp), start, report))
        self.error += error
        return on_states(stopped)

    def _classes_of(self, seeds: np.ndarray) -> Iterator[ClosedSet]:
        """Yield the closed classes that contain `seeds`, which must be recurrent states."""
        is_seen = np.zeros(len(self.state), bool)
        for seed in seeds:
            if not is_seen[seed]:
                closed = self._reachable(np.array([seed]))
                yield closed
                is_seen[closed.states] = True

    def cycle(self, average: np.ndarray, max_steps: int) -> tuple[int, int]:
        """Return the period of a cycle about `average`, and how many nodes move, or two zeros."""
        periodic = [closed for closed in self.classes if closed.period > 1]
        if not periodic:
            return 0, 0
        states = np.concatenate([closed.states for closed in periodic])
        # The start decides how a class's mass is shared between its phases, once it is all there.
        for _ in range(max_steps):
            if (average - self.state)[states].sum() <= _MIXED:
                break
            self._step()
        state, period = average.copy(), 1
        for closed in periodic:
            phase = closed.depth % closed.period
            arrived = np.bincount(phase, self.state[closed.states])
            if not arrived.any():
                arrived[0] = 1
            fractions = arrived / arrived.sum()
            state[closed.states] *= closed.period * fractions[phase]
            period = math.lcm(period, _repeat_length(fractions * average[closed.states].sum()))
        trajectory = []
        for _ in range(min(period, max_steps)):
            state = self.chain.following(state)
            trajectory.append(self.chain.probability(state))
        moving = np.count_nonzero(np.ptp(trajectory, axis=0) > ACCURACY)
        return (period, int(moving)) if moving else (0, 0)


def _repeat_length(values: np.ndarray) -> int:
    """Return the shortest cyclic shift that leaves `values` unchanged."""
    shifts = (shift for shift in range(1, len(values) + 1) if len(values) % shift == 0)
    return next(s for s in shifts if np.abs(np.roll(values, s) - values).max() <= ACCURACY)


def _visits(matrix: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """Return the mean numbers of visits, [from, to], before the chain leaves a set of states.

    `matrix` has the transitions within the set, and `leaving` each state's probability of leaving
    it. The result is (1 - matrix)⁻¹, found by halving the set so that nothing is subtracted.
    """
    if len(matrix) == 1:
        return 1 / leaving[:, None]
    a, b = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    within_a = _visits(matrix[a, a], leaving[a] + matrix[a, b].sum(axis=1))
    a_to_b, b_to_a = within_a @ matrix[a, b], matrix[b, a] @ within_a
    visits = np.empty_like(matrix)
    visits[b, b] = _visits(matrix[b, b] + matrix[b, a] @ a_to_b, leaving[b] + b_to_a @ leaving[a])
    visits[a, b], visits[b, a] = a_to_b @ visits[b, b], visits[b, b] @ b_to_a
    visits[a, a] = within_a + a_to_b @ visits[b, a]
    return visits


def _eliminate(
    matrix: np.ndarray, start: np.ndarray, values: np.ndarray, report: Callable[[float], None]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distribution of where the chain stops, and each state's mean of `values` there.

    `matrix` is the transition matrix, and is overwritten. `start` is the initial distribution.
    `values` is [state, column], and not negative. This is a block LU factorisation, followed by
    back substitution. `report` is called with the fraction that is done.
    """
    count = len(matrix)
    blocks = [slice(first, first + _BLOCK) for first in range(0, count, _BLOCK)]
    stops = _STOPPING * np.column_stack([np.ones(count), values])
    mass = start.copy()
    for block in blocks:
        earlier, left, later = slice(block.start), slice(block.start, None), slice(block.stop, None)
        matrix[block, left] += matrix[block, earlier] @ matrix[earlier, left]
        matrix[later, block] += matrix[later, earlier] @ matrix[earlier, block]
        stops[block] += matrix[block, earlier] @ stops[earlier]
        visits = _visits(matrix[block, block], stops[block, 0] + matrix[block, later].sum(axis=1))
        matrix[block, later], stops[block] = visits @ matrix[block, later], visits @ stops[block]
        matrix[block, block] = visits
        mass[later] += mass[block] @ matrix[block, later]
        report(min(block.stop / count, 1))
    for block in reversed(blocks):
        later = slice(block.stop, None)
        mass[block] = (mass[block] + mass[later] @ matrix[later, block]) @ matrix[block, block]
        stops[block] += matrix[block, later] @ stops[later]
    return mass * _STOPPING, stops[:, 1:]


def _eliminate_logarithms(
    matrix: np.ndarray, start: np.ndarray, report: Callable[[float], None]
) -> np.ndarray:
    """Return the long-run average from `start`, given the logarithms of the transition matrix.

    This is a thousand times slower than `_eliminate`, but needs no stop, and serves
    probabilities of any size. It eliminates all but one state of each closed class, and then
    recovers each class's distribution backwards from that state. `matrix` is overwritten.
    """
    count = len(matrix)
    mass, leaving = start.copy(), np.empty(count)
    remains = np.ones(count, bool)
    for state in range(count):
        remains[state] = False
        targets = np.flatnonzero(remains & np.isfinite(matrix[state]))
        leaving[state] = np.logaddexp.reduce(matrix[state, targets])
        remains[state] = len(targets) == 0  # the last state of a closed class stays
        onward = matrix[state, targets] - leaving[state]
        sources = state + 1 + np.flatnonzero(np.isfinite(matrix[state + 1 :, state]))
        cells = np.ix_(sources, targets)
        matrix[cells] = np.logaddexp(matrix[cells], matrix[sources, state, None] + onward)
        mass[targets] += mass[state] * np.exp(onward)
        report(1 - (1 - state / count) ** 3)

    average = np.zeros(count)
    for last in np.flatnonzero(remains & (mass > 0)):
        weight = np.full(count, -np.inf)
        weight[last] = 0
        for state in np.flatnonzero(~remains[:last])[::-1]:
            inflow = np.logaddexp.reduce(weight[state + 1 :] + matrix[state + 1 :, state])
            weight[state] = inflow - leaving[state]
        fractions = np.exp(weight - weight.max())
        average += mass[last] * fractions / fractions.sum()
    return average
