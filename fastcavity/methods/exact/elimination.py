"""The long-run law of a chain, by removing its states in turn.

As in Grassmann, Taksar and Heyman (Oper. Res. 33, 1107, 1985), the chance of leaving a state is
the sum of its ways out, and never 1 minus that of staying. With no subtraction, a switch that
takes 1e200 steps is found as accurately as one that takes ten.
"""

from collections.abc import Callable

import numpy as np

# A chain that stops with this chance at each step has one law, even if it is periodic or has
# several closed classes. Its inverse, the most visits to a state, does not overflow.
STOPPING = 1e-280
_BLOCK = 128  # states; small enough that no product keeps Ctrl-C waiting


def _visits(moves: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """[from, to]: the mean number of visits before the chain leaves these states."""
    if len(moves) == 1:
        return 1 / leaving[:, None]
    a, b = slice(len(moves) // 2), slice(len(moves) // 2, None)
    within_a = _visits(moves[a, a], leaving[a] + moves[a, b].sum(axis=1))
    a_to_b, b_to_a = within_a @ moves[a, b], moves[b, a] @ within_a
    visits = np.empty_like(moves)
    visits[b, b] = _visits(moves[b, b] + moves[b, a] @ a_to_b, leaving[b] + b_to_a @ leaving[a])
    visits[a, b], visits[b, a] = a_to_b @ visits[b, b], visits[b, b] @ b_to_a
    visits[a, a] = within_a + a_to_b @ visits[b, a]
    return visits


def law_when_stopped(
    moves: np.ndarray, start: np.ndarray, values: np.ndarray, report: Callable[[float], None]
) -> tuple[np.ndarray, np.ndarray]:
    """Where the chain stops from `start`, and from each state, the mean there of `values`.

    `moves` is the transition matrix, and is overwritten. `values` is [state, column], and not
    negative.
    """
    count = len(moves)
    blocks = [slice(first, first + _BLOCK) for first in range(0, count, _BLOCK)]
    stops = STOPPING * np.column_stack([np.ones(count), values])
    law = start.copy()
    for block in blocks:
        gone, left, later = slice(block.start), slice(block.start, None), slice(block.stop, None)
        moves[block, left] += moves[block, gone] @ moves[gone, left]
        moves[later, block] += moves[later, gone] @ moves[gone, block]
        stops[block] += moves[block, gone] @ stops[gone]
        visits = _visits(moves[block, block], stops[block, 0] + moves[block, later].sum(axis=1))
        moves[block, later], stops[block] = visits @ moves[block, later], visits @ stops[block]
        moves[block, block] = visits
        law[later] += law[block] @ moves[block, later]
        report(min(block.stop / count, 1))
    for block in reversed(blocks):
        later = slice(block.stop, None)
        law[block] = (law[block] + law[later] @ moves[later, block]) @ moves[block, block]
        stops[block] += moves[block, later] @ stops[later]
    return law * STOPPING, stops[:, 1:]


def law_from_logarithms(
    moves: np.ndarray, start: np.ndarray, report: Callable[[float], None]
) -> np.ndarray:
    """A thousand times slower, but for chances of any size. `moves` holds their logarithms."""
    count = len(moves)
    mass, leaving = start.copy(), np.empty(count)
    is_left = np.ones(count, bool)
    for state in range(count):
        is_left[state] = False
        targets = np.flatnonzero(is_left & np.isfinite(moves[state]))
        leaving[state] = np.logaddexp.reduce(moves[state, targets])
        is_left[state] = len(targets) == 0  # the last state of a closed class stays
        onward = moves[state, targets] - leaving[state]
        sources = state + 1 + np.flatnonzero(np.isfinite(moves[state + 1 :, state]))
        cells = np.ix_(sources, targets)
        moves[cells] = np.logaddexp(moves[cells], moves[sources, state, None] + onward)
        mass[targets] += mass[state] * np.exp(onward)
        report(1 - (1 - state / count) ** 3)

    law = np.zeros(count)
    for last in np.flatnonzero(is_left & (mass > 0)):
        weight = np.full(count, -np.inf)
        weight[last] = 0
        for state in np.flatnonzero(~is_left[:last])[::-1]:
            inflow = np.logaddexp.reduce(weight[state + 1 :] + moves[state + 1 :, state])
            weight[state] = inflow - leaving[state]
        shares = np.exp(weight - weight.max())
        law += mass[last] * shares / shares.sum()
    return law
