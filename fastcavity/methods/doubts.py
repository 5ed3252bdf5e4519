"""The doubts that the methods share which take a node's inputs to be independent."""

from collections.abc import Iterator

import numpy as np

from .._errors import counted, some_of
from ..model.problem import Problem
from ..network.csr import Csr, complexes_of, kept, labels_of
from ..network.summary import fields_sharing_a_member
from .average.grid import TARGET_BOUND
from .iteration import doubts_about_convergence, doubts_about_damping
from .method import Doubt, Outcome


def doubts_about_model(problem: Problem) -> Iterator[str]:
    network = problem.model.network
    yield from doubts_about_damping(problem)
    if len(shared := fields_sharing_a_member(network)):
        yield (
            f"In {counted(len(shared), 'field')} ({some_of(labels_of(network)[shared].tolist())}) "
            "two terms share a member. They are treated as independent, which is an approximation."
        )


def _may_have_a_loop(network: Csr) -> bool:
    from scipy.sparse.csgraph import connected_components

    if len(complexes_of(network)) or (matrix := network.to_scipy()).diagonal().any():
        return True
    return bool(connected_components(matrix, connection="strong")[0] < network.nodes)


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
        network = problem.model.network
        yield Doubt(
            is_even & kept(network, "may have a loop", lambda: _may_have_a_loop(network)),
            "the start P = 1/2 is itself a fixed point, and may be an unstable one, as in a "
            "ferromagnet. To find an ordered state, set another solver.initial, such as 0.9. "
            f"Check it with: {problem.how_to_simulate}",
        )
