"""Every reason to doubt a result, in words. Each is printed, and stored with the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import counted, some_of
from ..model.noise import Noise
from ..network.csr import labels_of, origin_of
from ..network.summary import ReciprocalPairs, fields_sharing_a_member
from .average.grid import TARGET_BOUND
from .problem import Problem

# Memory matters once this share of the nodes each get back this share of their own state.
_ECHOING_NODES, _STRONG_ECHO = 0.01, 0.5


def _at(temperatures: Sequence[float]) -> str:
    if len(temperatures) > 4:
        span = f"from {min(temperatures):g} to {max(temperatures):g}"
        return f"At {len(temperatures)} temperatures {span}"
    return "At T = " + ", ".join(f"{temperature:g}" for temperature in temperatures)


def doubts_about_model(problem: Problem, reciprocal: ReciprocalPairs, check: str) -> list[str]:
    """`check` is the command that simulates this problem."""
    network, solver = problem.model.network, problem.settings.solver
    doubts = [*origin_of(network).warnings, *problem.values.origin.warnings]
    if problem.command == "simulate":
        return doubts
    if solver.damping:
        doubts.append(
            "Damping is on. A fixed point reached by damping need not be the state that the "
            "dynamics settles in, which may be a cycle."
        )
    if solver.method == "exact":
        return doubts
    if len(shared := fields_sharing_a_member(network)):
        doubts.append(
            f"In {counted(len(shared), 'field')} ({some_of(labels_of(network)[shared].tolist())}) "
            "two terms share a member. They are treated as independent, which is an approximation."
        )
    echoing = [t for t in problem.temperatures if _has_memory(problem, reciprocal, t)]
    if echoing:
        doubts.append(
            f"{_at(echoing)}, reciprocal edges are strong against the noise, so nodes remember "
            f"their past and the answer is doubtful. Check it with: {check}"
        )
    return doubts


def _has_memory(problem: Problem, pairs: ReciprocalPairs, temperature: float) -> bool:
    """A node's echo sums, over its reciprocal partners, the product of the two edges' swings."""
    model = problem.model
    if 2 * len(pairs.low) < _ECHOING_NODES * model.network.nodes:
        return False
    echo = (model.is_free[pairs.low] & model.is_free[pairs.high]).astype(float)
    for weight in (pairs.into_low, pairs.into_high):
        half = model.gain * np.abs(weight) / 2
        # A response function may be undefined off the fields that occur, so take logistic noise.
        noise = Noise("logistic") if model.noise.is_custom else model.noise
        echo *= 2 * noise(half, temperature) - 1
    total = np.bincount(np.concatenate([pairs.low, pairs.high]), np.tile(echo, 2))
    return bool(np.count_nonzero(total >= _STRONG_ECHO) >= _ECHOING_NODES * model.network.nodes)


def doubts_about_outcome(problem: Problem, outcome: Mapping[str, np.ndarray]) -> list[str]:
    """`outcome` holds the variables that have no axis of nodes."""
    temperature = np.array(problem.temperatures)
    doubts = []

    def column(name: str, absent: Any = 0) -> np.ndarray:
        return outcome.get(name, np.full(len(temperature), absent))

    def add(where: np.ndarray, text: str) -> None:
        if where.any():
            doubts.append(f"{_at(temperature[where].tolist())}, {text}")

    period, bound = outcome["cycle_period"], outcome["error_bound"]
    for length in np.unique(period[period > 0]):
        nodes = outcome["cycle_nodes"][period == length]
        add(
            period == length,
            f"the iteration did not converge: it fell into a cycle of period {length} that "
            f"involves {'up to ' if np.ptp(nodes) else ''}{counted(nodes.max(), 'node')}. The last "
            "state is stored. output.trajectory shows the cycle, and solver.damping may find a "
            "fixed point.",
        )
    stuck = ~outcome["converged"] & (period == 0)
    add(
        stuck,
        f"the iteration did not converge in {counted(problem.steps, 'update')} (residual up to "
        f"{outcome['residual'].max(where=stuck, initial=0):.1e}). Raise solver.max_iterations, "
        "or set solver.damping.",
    )
    if problem.model.noise.is_custom:
        cause = "no error bound is known for a response function. Compare two resolutions."
    elif problem.model.resolution is None:
        cause = (
            f"`resolution: auto` cannot hold the error bound under {TARGET_BOUND:g} within its "
            f"limit on work: one update may be off by {bound.max():.1e}."
        )
    else:
        cause = f"one update may be off by {bound.max():.1e}. A finer model.resolution lowers that."
    add(bound > TARGET_BOUND, f"couplings were rounded to a grid, and {cause}")
    add(
        column("clipped_nodes") > 0,
        f"the pair correction took up to {counted(column('clipped_nodes').max(), 'node')} outside "
        "[0, 1], and was clipped. Correlations there are too strong for a first-order correction.",
    )
    add(
        ~column("plain_converged", True),
        "the plain iteration did not converge, so `correction` is no estimate of its error.",
    )
    drifting = column("drifting_nodes")
    sign_of_drift = (
        "had not settled in the baseline, and that drift is part of each knockout's changes and "
        "effect. Raise solver.max_iterations."
        if problem.screen
        else "differed between the two halves of the simulation, so the mean is not yet "
        "stationary. Raise simulation.burn_in."
    )
    add(drifting > 0, f"up to {counted(drifting.max(), 'node')} {sign_of_drift}")
    if problem.command != "simulate" and problem.settings.solver.method != "exact":
        is_even = np.abs(outcome["mean_activity"] - 0.5) < 1e-12
        add(
            is_even & (outcome["iterations"] == 1) & (problem.initial == 0.5).all(),
            "the start P = 1/2 is itself a fixed point, and may be an unstable one, as in a "
            "ferromagnet. To find an ordered state, set another solver.initial, such as 0.9.",
        )
    if problem.screen:
        unsettled = np.count_nonzero(~outcome["knockout_converged"], axis=1)
        add(
            unsettled > 0,
            f"up to {counted(unsettled.max(), 'knockout')} did not converge; `knockout_converged` "
            "says which. Raise solver.max_iterations, or set solver.damping.",
        )
    return doubts
