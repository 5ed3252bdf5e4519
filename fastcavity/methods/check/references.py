"""The true dynamics that an answer is compared with, for a whole network or for a part of it.

A reference is the exact chain or a simulation. Both give the probabilities along a trajectory, over
a window of steps that begins at the answer, and in the long run from the start. Times are in
nanoseconds of one core, by a fixed model of the costs. No clock is read, so a check gives the same
result on any machine.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ... import _limits
from ..._arrays import first_of_each_run, select_rows
from ..._progress import ProgressCallback
from ...config.settings import SimulationSettings
from ...jit.threads import blas_threads
from ...model.model import Clamps, Model
from ...model.network import Complexes, Csr, complexes_of, predecessors_of
from ..exact.chain import Chain, LongRun
from ..method import Case
from ..simulation.averages import (
    RISK,
    AccuracyGoal,
    Averages,
    average_over,
    average_until,
    student_t_bound,
)
from ..simulation.layout import step_cost
from ..simulation.replicas import Replicas, Simulator

SHORTEST_WINDOW = 256  # updates of a node. A state that lasts this long counts as long-lived
MOST_EXACT_NODES = 12
LARGEST_MODULE = 200  # nodes

_CHAIN_TIME, _TRANSITION_TIME = 3e6, 60.0  # of a long run: for any chain, and for each transition
_CHAIN_STEP_TIME, _TRANSITION_STEP_TIME = 2e4, 0.1  # the same for one step
_LEAST_WINDOW_TIME = 3e6  # cheap networks get long windows, in which slow changes show
_AMPLE_STEPS = 16_384  # past this many, more replicas are of more use than more steps
_MOST_STATES = 2**25  # nodes × replicas
_MOST_STEPS_PER_UPDATE = 4  # in the exact chain, where it only tells a lasting state from an error
_SEED = 2**63  # which no simulation.seed equals
_ROUNDING = 1e-3  # the most that rounded weights may move a probability


def chain_time(nodes: int) -> float:
    """Return the time that the exact chain takes to find its long run, or infinity."""
    return _CHAIN_TIME + _TRANSITION_TIME * 4.0**nodes if nodes <= MOST_EXACT_NODES else np.inf


class ExactReference:
    """The Markov chain of all states. It has no noise, and compiles nothing."""

    def __init__(self, model: Model) -> None:
        self.model, self.chain = model, Chain(model)

    def _distributions(self, case: Case, steps: int) -> Iterator[np.ndarray]:
        """Yield the distribution over the states at steps 0 to `steps`."""
        self.chain.set_temperature(case.temperature)
        state = self.chain.start(case.initial)
        for step in range(steps + 1):
            if step in case.clamp_schedule:
                self.chain.set_clamps(case.clamp_schedule[step])
            if step > 0:
                state = self.chain.following(state)
            yield state

    @blas_threads(1)  # more would change the order of its sums
    def along(self, case: Case, steps: range, time: float, _: ProgressCallback) -> list[Averages]:
        """Return the probabilities at each of these steps, or at none if the time is too short."""
        step_time = _CHAIN_STEP_TIME + _TRANSITION_STEP_TIME * 4.0 ** len(case.initial)
        if steps[-1] * step_time > max(time, _LEAST_WINDOW_TIME):
            return []
        states = enumerate(self._distributions(case, steps[-1]))
        return [Averages(self.chain.probability(state)) for step, state in states if step in steps]

    @blas_threads(1)
    def window(self, case: Case) -> np.ndarray:
        """Return the average of the probabilities over the shortest window from the start."""
        if self.model.steps_per_update > _MOST_STEPS_PER_UPDATE:
            alpha = np.maximum(self.model.update_probability, 1 / _MOST_STEPS_PER_UPDATE)
            return ExactReference(replace(self.model, update_probability=alpha)).window(case)
        states = self._distributions(case, SHORTEST_WINDOW * self.model.steps_per_update)
        return self.chain.probability(np.mean(list(states), axis=0))

    @blas_threads(1)
    def long_run(self, case: Case, on_progress: ProgressCallback) -> Averages:
        """Return the average of the probabilities over an unlimited time."""
        (state,) = deque(self._distributions(case, max(case.clamp_schedule)), maxlen=1)
        run = LongRun(self.chain, state, 0, on_progress)
        return Averages(self.chain.probability(run.solve(use_logarithms=False)))


class SimulatedReference:
    """A Monte Carlo simulation, which stops early once its noise is under `aim`."""

    def __init__(self, model: Model, coldest: float, aim: float, threads: int) -> None:
        self.model, self.aim, self.simulator = model, aim, Simulator(model, threads)
        self.step_time = step_cost(model, 64, coldest)
        self.steps_per_update = model.steps_per_update

    def replicas(
        self, case: Case, count: int, on_progress: ProgressCallback, seed: int = _SEED
    ) -> Replicas:
        """Return this many new replicas of a case."""
        remedy = "Set solver.check to auto."
        _limits.require_memory(40 * count * len(case.initial), "The check", remedy)
        settings = SimulationSettings(replicas=count, seed=seed)
        return Replicas(
            self.simulator, case, settings, lambda step: on_progress("check", step, 1), _ROUNDING
        )

    def trajectory(
        self, case: Case, steps: range, count: int, on_progress: ProgressCallback, seed: int = _SEED
    ) -> Iterator[Averages]:
        """Yield the averages over up to `count` replicas at each of these steps."""
        count = max(64, min(count, _limits.REPLICAS, _MOST_STATES // len(case.initial)))
        replicas = self.replicas(case, count, on_progress, seed)
        errors = student_t_bound(RISK / (len(case.initial) * len(steps)), count - 1)
        for step in steps:
            replicas.advance(step - 1 - replicas.step)
            replicas.open_window()
            averages = average_over(1, replicas)
            yield Averages(averages.mean, margin=errors * averages.standard_error)

    def along(
        self, case: Case, steps: range, time: float, on_progress: ProgressCallback
    ) -> Iterable[Averages]:
        """Return the averages at each of these steps, or at none if the time is too short."""
        count = 64 * int(time / self.step_time / (steps[-1] + len(steps)))
        return self.trajectory(case, steps, count, on_progress) if count else []

    def average(
        self, case: Case, burn_in: int, time: float, on_progress: ProgressCallback
    ) -> tuple[Averages, float]:
        """Return the averages over time after a burn-in, and the time that they took."""
        ample, shortest = (n * self.steps_per_update for n in (_AMPLE_STEPS, SHORTEST_WINDOW))
        groups = int(np.clip(time / self.step_time // (burn_in + ample), 1, 8))
        step_time = groups * self.step_time
        replicas = self.replicas(case, 64 * groups, on_progress)
        replicas.advance(burn_in)
        window = max(shortest, int(_LEAST_WINDOW_TIME / step_time))
        last = max(int(time / step_time), burn_in + shortest // 2)
        averages = average_until(AccuracyGoal(self.aim, window, last, patience=last), replicas)
        return averages, replicas.step * step_time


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


def modules_of(network: Csr) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the strongly connected components of 2 to LARGEST_MODULE nodes, smallest first.

    A slow switch can only arise in such a set. Each comes as its members, and the same with their
    ancestors. The search for those stops once they are too many for the exact chain.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    indptr, sources = predecessors_of(network)
    graph = csr_array((np.ones(len(sources)), sources, indptr), shape=(network.nodes,) * 2)
    graph.sum_duplicates()  # A node may be in two terms of a field, and SciPy would then hang.
    component = connected_components(graph, connection="strong")[1]
    size = np.bincount(component)[component]
    nodes = np.flatnonzero((size > 1) & (size <= LARGEST_MODULE))
    nodes = nodes[np.lexsort((component[nodes], size[nodes]))]
    modules = np.split(nodes, np.flatnonzero(first_of_each_run(component[nodes])))[1:]
    return [(members, _with_ancestors(members, graph.indptr, graph.indices)) for members in modules]


def _with_ancestors(nodes: np.ndarray, indptr: np.ndarray, sources: np.ndarray) -> np.ndarray:
    grown = np.union1d(nodes, sources[select_rows(indptr, nodes)[1]])
    is_growing = len(nodes) < len(grown) <= MOST_EXACT_NODES
    return _with_ancestors(grown, indptr, sources) if is_growing else grown
