"""Coordinates in which a misfit is about equally curved in every direction.

A hub's threshold moves thousands of nodes, but their own thresholds can undo most of that. So each
step in a parameter comes with the steps of the thresholds that undo it best, and is scaled by the
Gauss-Newton curvature that remains. Only the speed of a fit depends on this.
"""

from typing import Any

import numpy as np

from ..network.segments import row_of_each
from .misfit import Misfit, Point

_STEPS_DOWNSTREAM = 4
_TINY = 1e-300


def curvature_and_mixing(misfit: Misfit, point: Point, stiffness: float) -> tuple[np.ndarray, Any]:
    """By parameter; and the sparse matrix that turns steps into changes of the parameters."""
    from scipy import sparse

    parameters, slopes = misfit.parameters, point.linearised.slopes
    network, summed = parameters.model.network, misfit.summed
    nodes, target = network.nodes, row_of_each(network.indptr)
    copied = misfit.model.network
    degree, is_node = copied.in_degree, network.indices < nodes  # a complex has no threshold
    by_own = np.repeat(slopes.by_threshold, degree)
    by_input = slopes.response * slopes.by_threshold.take(copied.indices, mode="clip")
    by_input *= np.tile(is_node, misfit.copies)

    def undoing(effect: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By edge: the step of its target's threshold; the curvature before it, and after."""
        shared, before = summed(weight * by_own * effect), summed(weight * effect**2)
        step = -shared / own[target] * parameters.has_thresholds
        return step, before, np.maximum(before + step * shared, 0)

    reach = measured = 2.0 * misfit.is_measured  # the curvature by each P
    for _ in range(_STEPS_DOWNSTREAM):
        weight = np.repeat(reach, degree)
        own = summed(reach * slopes.by_threshold**2) + 2 * stiffness + _TINY
        for_input, before, after = undoing(by_input)
        passed = weight * slopes.response**2 * np.tile(after / (before + _TINY), misfit.copies)
        reach = measured + np.bincount(copied.indices, passed, copied.nodes)[: copied.nodes]
    for_coupling, _, of_couplings = undoing(slopes.by_coupling)

    curvature = parameters.joined(own, of_couplings + 2 * stiffness)
    mixing = sparse.eye_array(len(curvature), format="csr")
    if parameters.has_thresholds:
        columns = parameters.joined(
            np.where(is_node, network.indices, 0), nodes + np.arange(network.edges)
        )
        entries = (
            parameters.joined(for_input, for_coupling),
            (parameters.joined(target, target), columns),
        )
        mixing += sparse.csr_array(entries, mixing.shape)
    return curvature, mixing
