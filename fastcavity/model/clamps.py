"""Clamps that come and go: those of a condition, and of a schedule."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

ClampsByNode = dict[int, float]  # by node. In a schedule, NaN frees the node


class Clamps(NamedTuple):
    """Nodes held beyond the model's own clamps, or at other values."""

    nodes: np.ndarray
    values: np.ndarray

    def applied_to(self, probability: np.ndarray) -> np.ndarray:
        if len(self.nodes) == 0:
            return probability
        changed = np.array(probability)
        changed[self.nodes] = self.values
        return changed


NO_CLAMPS = Clamps(np.zeros(0, np.intp), np.zeros(0))


def expand_schedule(first: ClampsByNode, schedule: Mapping[int, ClampsByNode]) -> dict[int, Clamps]:
    """For step 0 and each step with a change, all that is held from then on."""
    clamp_schedule, clamps = {}, first
    for step in sorted({0, *schedule}):
        clamps = {n: v for n, v in (clamps | schedule.get(step, {})).items() if not np.isnan(v)}
        clamp_schedule[step] = Clamps(
            np.array(list(clamps), np.intp), np.array(list(clamps.values()), float)
        )
    return clamp_schedule
