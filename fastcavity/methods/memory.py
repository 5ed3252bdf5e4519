"""The cavity update, given each node's own state a step ago. That undoes its echo in its inputs."""

import numpy as np

from .. import kernels
from .._threads import Split
from ..model.model import Model
from ..model.problem import Problem
from ..network.csr import Csr
from .average.cost import work_and_memory
from .correction import CORRECTION_VARIABLES, Corrected, Respond, corrected, doubts_about_correction
from .doubts import doubts_about_model
from .method import Estimate, Method, Solver

_EDGE_TIME, _SEARCH_TIME = 3.0, 30.0  # in nanoseconds
_BYTES_PER_EDGE, _BYTES_PER_NODE = 100, 100


def reverses_of(network: Csr, threads: int) -> np.ndarray:
    """For each edge, the one that runs the other way; `network.edges` if none does."""
    reverse = np.full(network.edges, network.edges, np.uint32)
    split = Split.evenly(network.nodes, _SEARCH_TIME * network.edges / network.nodes, threads)
    kernels.memory.find_reverses(split, network.indptr, network.indices, reverse)
    return reverse


class Memory:
    """Its state is P(t), P(t - 1), and the covariances that kernels/memory.py calls `lagged`."""

    def __init__(self, network: Csr, threads: int) -> None:
        self.network, self.reverse = network, reverses_of(network, threads)
        self.split = Split.by_cost(_EDGE_TIME * (network.in_degree + 1), threads)
        self.chances = np.empty((2, network.edges))

    def parts(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nodes = self.network.nodes
        return state[:nodes], state[nodes : 2 * nodes], state[2 * nodes :]

    def start(self, probability: np.ndarray) -> np.ndarray:
        return np.concatenate([probability, probability, np.zeros(self.network.edges + 1)])

    def step(
        self, respond: Respond, inputs: np.ndarray, state: np.ndarray, updated: np.ndarray
    ) -> tuple[float, list[np.ndarray]]:
        """`inputs` is P(t) with the complexes. Returns the residual, and χ for each past."""
        indptr, sources = self.network.indptr, self.network.indices.view(np.uint32)
        states, changes = (
            (self.parts(state), self.parts(updated)),
            np.zeros((self.split.threads, 16)),
        )
        _, past, lagged = states[0]
        kernels.memory.condition(
            self.split, indptr, sources, self.reverse, inputs, past, lagged, *self.chances
        )
        cases = [(chances, *respond(chances)) for chances in self.chances]
        kernels.memory.mix(self.split, indptr, self.reverse, *cases, *states, changes)
        return float(changes.max()), [case[2] for case in cases]


class Remembering(Corrected):
    def __init__(self, model: Model, threads: int) -> None:
        super().__init__(model, threads)
        self.memory = Memory(model.network, threads)

    def start(self, probability: np.ndarray) -> np.ndarray:
        return self.memory.start(probability)

    def update(self, state: np.ndarray, updated: np.ndarray) -> float:
        inputs = self.model.with_complexes(self.memory.parts(state)[0])
        return self.memory.step(self.respond, inputs, state, updated)[0]


def _prepare(problem: Problem, threads: int) -> Solver:
    return corrected(Remembering(problem.model, threads), problem, threads)


def _estimate(problem: Problem) -> Estimate:
    network = problem.model.network
    work, memory = work_and_memory(problem.model, min(problem.temperatures))
    memory = 2 * memory + _BYTES_PER_EDGE * network.edges + _BYTES_PER_NODE * network.nodes
    return Estimate(6 * work, "table cells", memory, "`correction: none` needs far less.")


METHOD = Method(
    "cavity",
    _estimate,
    _prepare,
    doubts_about_model,
    doubts_about_correction,
    correction="memory",
    keys=("model.resolution",),
    variables=CORRECTION_VARIABLES,
)
