"""Clamps that are added to a model's own, by a condition, a schedule or a knockout.

A clamped node ignores its inputs, and is active with a fixed probability.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

# The probability of each clamped node, by its position. In a schedule, NaN frees the node.
ClampsByNode = dict[int, float]


class Clamps(NamedTuple):
    """The positions of some clamped nodes and their probabilities, which override the model's."""

    nodes: np.ndarray
    values: np.ndarray

    def applied_to(self, probability: np.ndarray) -> np.ndarray:
        """Return the probabilities with these clamps in place. The argument is not changed."""
        if len(self.nodes) == 0:
            return probability
        changed = np.array(probability)
        changed[self.nodes] = self.values
        return changed


NO_CLAMPS = Clamps(np.zeros(0, np.intp), np.zeros(0))


def expand_schedule(first: ClampsByNode, schedule: Mapping[int, ClampsByNode]) -> dict[int, Clamps]:
    """Return all the clamps in force from step 0, and from each step at which they change.

    `first` gives the clamps at the start, and `schedule` only the changes.
    """
    expanded = {}
    clamps = first
    for step in sorted({0, *schedule}):
        changed = clamps | schedule.get(step, {})
        clamps = {node: value for node, value in changed.items() if not np.isnan(value)}
        expanded[step] = Clamps(np.fromiter(clamps, np.intp), np.fromiter(clamps.values(), float))
    return expanded
