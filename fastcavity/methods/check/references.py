"""The true dynamics that an answer is compared with, for a whole network or for a part of it.

A reference is the exact chain or a simulation. Both offer the same three comparisons: along a
trajectory, from the answer onwards, and in the long run from the start. Each takes the time that it
may use, in nanoseconds of one core by a fixed model of the costs, and compares nothing if that is
too little. No clock is read, so a check gives the same result on any machine.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _limits
from ..._arrays import select_rows
from ..._progress import ProgressCallback
from ...jit.threads import blas_threads
from ...model.model import Clamps, Model
from ...model.network import Complexes, Csr, cached_on, complexes_of, members_of_inputs
from ..exact.chain import Chain, LongRun
from ..method import Case
from ..simulation.averages import (
    RISK,
    AccuracyGoal,
    Averages,
    ControlVariate,
    average_over,
    average_until,
    student_t_bound,
)
from ..simulation.layout import LayoutCache, step_cost
from ..simulation.replicas import Replicas

SHORTEST_WINDOW = 256  # updates of a node. A state that lasts this long counts as long-lived
MOST_EXACT_NODES = 12
LARGEST_MODULE = 200  # nodes

_CHAIN_TIME, _TRANSITION_TIME = 3e6, 60.0  # of a long run: for any chain, and for each transition
_CHAIN_STEP_TIME, _TRANSITION_STEP_TIME = 2e4, 0.1  # the same for one step
_LEAST_WINDOW_TIME = 3e6  # cheap networks get long windows, in which slow changes show
_AMPLE_STEPS = 16_384  # past this many, more replicas are of more use than more steps
_MOST_STATES = 2**25  # nodes × replicas
_SETTLING_UPDATES = 64  # of the slowest node, that a burn-in waits for
_MOST_STEPS_PER_UPDATE = 4  # in the exact chain, where it only tells a lasting state from an error
_SEED = 2**63  # which no simulation.seed equals
_ROUNDING = 1e-3  # the most that rounded weights may move a probability


class Comparison(NamedTuple):
    """For each node, how far an answer is from a reference, and the reference's own noise."""

    error: np.ndarray
    margin: np.ndarray  # every node's error is within its margin of the true one, at 99%
    is_drifting: bool = False  # whether the reference was still on its way
    is_unmixed: bool = False  # whether its replicas stayed in different states
    time_used: float = 0.0
    bias: float = 0.0  # the most that its own transients and unseen events may add to the margin


def _without_noise(error: np.ndarray) -> Comparison:
    """Return an exact comparison, without the rounding errors that differ between machines."""
    return Comparison(error.round(12), np.zeros(len(error)))


def chain_time(nodes: int) -> float:
    """Return the time that the exact chain takes to find its long run, or infinity."""
    return _CHAIN_TIME + _TRANSITION_TIME * 4.0**nodes if nodes <= MOST_EXACT_NODES else np.inf


class ExactReference:
    """The Markov chain of all states. It has no noise, and compiles nothing."""

    def __init__(self, model: Model) -> None:
        self.chain = Chain(model)
        self.step_time = _CHAIN_STEP_TIME + _TRANSITION_STEP_TIME * 4.0**model.network.nodes

    def _states(self, case: Case, steps: int) -> Iterator[np.ndarray]:
        """Yield the distribution over states at steps 0 to `steps`."""
        self.chain.set_temperature(case.temperature)
        self.chain.set_clamps(case.clamp_schedule[0])
        state = self.chain.start(case.initial)
        yield state
        for step in range(1, steps + 1):
            if step in case.clamp_schedule:
                self.chain.set_clamps(case.clamp_schedule[step])
            state = self.chain.following(state)
            yield state

    @blas_threads(1)  # more would change the order of its sums
    def along(
        self, case: Case, answers: Mapping[int, np.ndarray], time: float, _: ProgressCallback
    ) -> list[Comparison]:
        """Compare with the answer at each of some steps, or at none if the time is too short."""
        if max(answers) * self.step_time > max(time, _LEAST_WINDOW_TIME):
            return []
        return [
            _without_noise(np.abs(self.chain.probability(state) - answers[step]))
            for step, state in enumerate(self._states(case, max(answers)))
            if step in answers
        ]

    @blas_threads(1)
    def from_answer(self, case: Case, time: float, _: ProgressCallback) -> Comparison:
        """Compare the start of `case` with its average over the next window."""
        model = self.chain.model
        if model.steps_per_update > _MOST_STEPS_PER_UPDATE:
            alpha = np.maximum(model.update_probability, 1 / _MOST_STEPS_PER_UPDATE)
            faster = ExactReference(replace(model, update_probability=alpha))
            return faster.from_answer(case, time, _)
        steps = SHORTEST_WINDOW * model.steps_per_update
        state = np.mean(list(self._states(case, steps)), axis=0)
        error = np.abs(self.chain.probability(state) - case.initial)
        return _without_noise(error)

    @blas_threads(1)
    def from_start(
        self, case: Case, answer: np.ndarray, steps: int, time: float, on_progress: ProgressCallback
    ) -> Comparison:
        """Compare with the average over an unlimited time."""
        for state in self._states(case, max(case.clamp_schedule)):  # noqa: B007
            pass
        law = LongRun(self.chain, state, 0, on_progress, use_logarithms=False).law
        error = np.abs(self.chain.probability(law) - answer)
        return _without_noise(error)


class SimulatedReference:
    """A Monte Carlo simulation, which stops early once its noise is under `aim`."""

    def __init__(self, model: Model, coldest: float, aim: float, threads: int) -> None:
        self.nodes, self.aim, self.threads = model.network.nodes, aim, threads
        self.layouts, self.control = LayoutCache(model), ControlVariate(model, threads)
        self.step_time = step_cost(model, 64, coldest)
        self.steps_per_update = model.steps_per_update

    def _replicas(
        self, case: Case, count: int, on_progress: ProgressCallback, seed: int
    ) -> Replicas:
        _limits.require_memory(40 * count * self.nodes, "The check", "Set solver.check to auto.")
        return Replicas(
            self.layouts.at(case.temperature),
            case,
            count,
            seed,
            self.threads,
            lambda step: on_progress("check", step, 1),
            _ROUNDING,
        )

    def trajectory(
        self, case: Case, steps: list[int], count: int, on_progress: ProgressCallback, seed: int
    ) -> Iterator[Averages]:
        """Yield the averages over up to `count` replicas at each of these rising steps."""
        count = max(64, min(count, _limits.REPLICAS, _MOST_STATES // self.nodes))
        replicas = self._replicas(case, count, on_progress, seed)
        errors = student_t_bound(RISK / (self.nodes * len(steps)), count - 1)
        for step in steps:
            replicas.advance(step - 1 - replicas.step)
            replicas.open_window()
            averages = average_over(1, replicas, self.control)
            yield averages._replace(margin=errors * averages.standard_error)

    def along(
        self,
        case: Case,
        answers: Mapping[int, np.ndarray],
        time: float,
        on_progress: ProgressCallback,
    ) -> list[Comparison]:
        """Compare with the answer at each of some steps, or at none if the time is too short."""
        count = 64 * int(time / self.step_time / (max(answers) + len(answers)))
        if count == 0:
            return []
        steps = sorted(answers)
        found = self.trajectory(case, steps, count, on_progress, _SEED)
        return [
            Comparison(np.abs(averages.mean - answers[step]), averages.margin)
            for step, averages in zip(steps, found, strict=True)
        ]

    def from_answer(self, case: Case, time: float, on_progress: ProgressCallback) -> Comparison:
        """Compare the start of `case` with the average of replicas that begin there."""
        return self._average(case, case.initial, 0, time, on_progress)

    def from_start(
        self, case: Case, answer: np.ndarray, steps: int, time: float, on_progress: ProgressCallback
    ) -> Comparison | None:
        """Compare with the average after the `steps` that the answer took to converge."""
        # An iteration may have taken longer strides than the dynamics does.
        steps += min(steps, _SETTLING_UPDATES) * (self.steps_per_update - 1)
        if time / self.step_time < steps + SHORTEST_WINDOW / 2 * self.steps_per_update:
            return None
        return self._average(case, answer, steps, time, on_progress)

    def _average(
        self,
        case: Case,
        answer: np.ndarray,
        burn_in: int,
        time: float,
        on_progress: ProgressCallback,
    ) -> Comparison:
        ample, shortest = (n * self.steps_per_update for n in (_AMPLE_STEPS, SHORTEST_WINDOW))
        groups = int(np.clip(time / self.step_time // (burn_in + ample), 1, 8))
        step_time = groups * self.step_time
        replicas = self._replicas(case, 64 * groups, on_progress, _SEED)
        replicas.advance(burn_in)
        window = max(shortest, int(_LEAST_WINDOW_TIME / step_time))
        last = max(int(time / step_time), burn_in + shortest // 2)
        found = average_until(
            AccuracyGoal(self.aim, window, last, patience=last), replicas, self.control
        )
        return Comparison(
            np.abs(found.mean - answer),
            found.margin,
            is_drifting=bool(found.is_drifting.any()),
            is_unmixed=bool(found.is_unmixed.any()),
            bias=found.accuracy - float(found.margin.max()),
            time_used=replicas.step * step_time,
        )


class Part:
    """Some nodes of a model as a model of their own, with their other inputs as clamped nodes.

    If the nodes include all their ancestors, they behave exactly as in the whole network.
    """

    def __init__(self, model: Model, members: np.ndarray) -> None:
        network, complexes = model.network, complexes_of(model.network)
        inputs = np.unique(network.indices[select_rows(network.indptr, members)[1]])
        used = inputs[inputs >= network.nodes]
        member_start, entries = select_rows(complexes.indptr, used - network.nodes)
        sources = np.union1d(inputs[inputs < network.nodes], complexes.members[entries])
        self.nodes = np.union1d(members, sources)
        self.is_input = ~np.isin(self.nodes, members)
        indptr, edges = select_rows(network.indptr, self.nodes, keep=~self.is_input)

        def renumbered(old: np.ndarray) -> np.ndarray:
            return np.searchsorted(np.append(self.nodes, used), old).astype(np.int32)

        part = Csr(
            indptr,
            renumbered(network.indices[edges]),
            network.multiple[edges],
            network.unit[self.nodes],
            _complexes=Complexes(member_start, renumbered(complexes.members[entries])),
        )
        self.model = replace(
            model,
            network=part,
            threshold=model.threshold[self.nodes],
            clamp=model.clamp[self.nodes],
            update_probability=np.broadcast_to(model.update_probability, network.nodes)[self.nodes],
        )

    def restrict(self, case: Case, answer: np.ndarray) -> Case:
        """Return the case of this part, with its inputs from outside clamped at the answer."""
        outside = np.where(self.is_input, answer[self.nodes], np.nan)
        schedule = {}
        for step, clamps in case.clamp_schedule.items():
            values, is_here = outside.copy(), np.isin(clamps.nodes, self.nodes)
            values[np.searchsorted(self.nodes, clamps.nodes[is_here])] = clamps.values[is_here]
            clamped = np.flatnonzero(~np.isnan(values))
            schedule[step] = Clamps(clamped, values[clamped])
        return Case(case.temperature, schedule[0].applied_to(case.initial[self.nodes]), schedule)


class Module(NamedTuple):
    """A small set of nodes that all feed each other. Only in such a set can a slow switch arise."""

    members: np.ndarray
    with_ancestors: np.ndarray | None  # None if they are too many for the exact chain


def modules_of(network: Csr) -> list[Module]:
    """Return the strongly connected components of 2 to LARGEST_MODULE nodes, smallest first."""
    return cached_on(network, "modules", lambda: list(_find_modules(network)))


def _find_modules(network: Csr) -> Iterable[Module]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    member_start, members = members_of_inputs(network)
    edge_start, entries = select_rows(member_start, network.indices)
    indptr, sources = edge_start[network.indptr], members[entries]
    graph = csr_array((np.ones(len(sources)), sources, indptr), shape=(network.nodes,) * 2)
    graph.sum_duplicates()  # A node may be in two terms of a field, and SciPy would then hang.
    component = connected_components(graph, connection="strong")[1]
    size = np.bincount(component)[component]
    nodes = np.flatnonzero((size > 1) & (size <= LARGEST_MODULE))
    nodes = nodes[np.lexsort((component[nodes], size[nodes]))]
    if len(nodes) == 0:
        return
    for module in np.split(nodes, 1 + np.flatnonzero(np.diff(component[nodes]))):
        closed, grown = module[:0], module
        while len(closed) < len(grown) <= MOST_EXACT_NODES:
            closed, grown = (
                grown,
                np.union1d(grown, graph.indices[select_rows(graph.indptr, grown)[1]]),
            )
        yield Module(module, closed if len(closed) == len(grown) else None)
