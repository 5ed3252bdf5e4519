"""The doubts that the methods share which take a node's inputs to be independent."""

from collections.abc import Iterator

import numpy as np

from .._errors import at_temperatures, counted, some_of
from ..model.noise import Noise
from ..model.problem import Problem
from ..network.csr import labels_of
from ..network.summary import ReciprocalPairs, fields_sharing_a_member, reciprocal_pairs
from .average.grid import TARGET_BOUND
from .iteration import doubts_about_convergence, doubts_about_damping
from .method import Doubt, Outcome

# Memory matters once this share of the nodes each get back this share of their own state.
_ECHOING_NODES, _STRONG_ECHO = 0.01, 0.5


def doubts_about_terms(problem: Problem) -> Iterator[str]:
    network = problem.model.network
    yield from doubts_about_damping(problem)
    if len(shared := fields_sharing_a_member(network)):
        yield (
            f"In {counted(len(shared), 'field')} ({some_of(labels_of(network)[shared].tolist())}) "
            "two terms share a member. They are treated as independent, which is an approximation."
        )


def doubts_about_model(problem: Problem) -> Iterator[str]:
    yield from doubts_about_terms(problem)
    reciprocal = reciprocal_pairs(problem.model.network)
    if echoing := [t for t in problem.temperatures if _has_memory(problem, reciprocal, t)]:
        yield (
            f"{at_temperatures(echoing)}, reciprocal edges are strong against the noise, so nodes "
            "remember their past and the answer is doubtful. Check it with: "
            f"{problem.how_to_simulate}"
        )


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


def doubts_about_answer(problem: Problem, outcome: Outcome) -> Iterator[Doubt]:
    yield from doubts_about_convergence(problem, outcome)
    bound = outcome["error_bound"]
    if problem.model.noise.is_custom:
        cause = "no error bound is known for a response function. Compare two resolutions."
    elif problem.model.resolution is None:
        cause = (
            f"`resolution: auto` cannot hold the error bound under {TARGET_BOUND:g} within its "
            f"limit on work: one update may be off by {bound.max():.1e}."
        )
    else:
        cause = f"one update may be off by {bound.max():.1e}. A finer model.resolution lowers that."
    yield Doubt(bound > TARGET_BOUND, f"couplings were rounded to a grid, and {cause}")
    updates = outcome.get("plain_iterations", outcome["iterations"])
    is_even = (np.abs(outcome["mean_activity"] - 0.5) < 1e-12) & (updates == 1)
    if is_even.any() and (problem.initial == 0.5).all():
        yield Doubt(
            is_even,
            "the start P = 1/2 is itself a fixed point, and may be an unstable one, as in a "
            "ferromagnet. To find an ordered state, set another solver.initial, such as 0.9.",
        )
