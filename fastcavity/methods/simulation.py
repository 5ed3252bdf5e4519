"""Monte Carlo of the microscopic dynamics, with the true couplings."""

from collections.abc import Iterator

import numpy as np

from .. import kernels
from .._errors import counted
from .._progress import Tick
from ..model.direct import DirectFields
from ..model.holds import Held
from ..model.problem import Problem
from ..network.csr import complexes_of
from ..network.segments import reduce_rows
from ..results.variables import EACH_T, T_NODE, T_STEP_NODE, Variable
from .average.cost import BYTES_PER_TABLED_EDGE
from .average.grid import Inputs, exact_grid
from .average.partition import equal_cost_chunks
from .average.tables import build_tables
from .method import DRIFTING_NODES, Case, Doubt, Estimate, Method, Outcome, Record

_LONGEST_ROW = 2**10
_NODE_COST = 5  # in inputs
_CHUNK_COST = 20_000
_MOST_CHUNKS = 256
_NODES_AT_ONCE = 2**14

# The two halves of a run differ when they are this far apart, in standard errors and outright.
_DRIFT_ERRORS, _DRIFT_SIZE = 7.0, 1e-3


class Simulation:
    """Nodes with a short exact table are stepped by the kernel, and the rest by NumPy."""

    def __init__(self, problem: Problem, threads: int) -> None:
        self.model, self.settings = model, settings = problem.model, problem.settings.simulation
        self.keep_trajectory = problem.settings.output.trajectory
        self.groups = -(-settings.replicas // kernels.lanes.WIDTH)
        inputs = Inputs.of(model, np.arange(model.network.nodes))
        has_table = np.isfinite(exact_grid(model, inputs, _LONGEST_ROW).work)
        self.wide = np.flatnonzero(~has_table)
        self.direct = DirectFields(model, self.wide) if len(self.wide) else None

        # In order of degree, the kernel's branches are predictable.
        tabled = np.flatnonzero(has_table)
        inputs = inputs.subset(tabled[np.argsort(inputs.degree[tabled], kind="stable")])
        self.tables = tables = build_tables(model, inputs, exact_grid(model, inputs, _LONGEST_ROW))
        below_zero = reduce_rows(np.add, np.maximum(-tables.stride, 0), tables.indptr)
        self.arrays = (*tables.for_kernel()[:3], tables.row_start[:-1] + below_zero)

        # Chunks own the random streams, so their number must not depend on the threads.
        cost = self.groups * (_NODE_COST + inputs.degree)
        chunks = int(np.clip(cost.sum() // _CHUNK_COST, 1, _MOST_CHUNKS))
        self.chunks = equal_cost_chunks(cost, chunks)
        self.cells = kernels.lanes.aligned_zeros(chunks, 2 * kernels.lanes.WIDTH, dtype=np.uint64)
        self.threads = min(threads, chunks)

    def __call__(self, case: Case, tick: Tick) -> Record:
        settings, initial, keep_trajectory = self.settings, case.initial, self.keep_trajectory
        self._start(case.temperature, initial)
        last = settings.burn_in + settings.steps
        courses = np.zeros((2, last + 1 if keep_trajectory else 1, len(initial)))
        courses[0, 0] = initial
        sums = kernels.lanes.aligned_zeros(len(initial), kernels.lanes.WIDTH * self.groups)
        present = kernels.lanes.aligned_zeros(*sums.shape) if keep_trajectory else sums
        burn_in = max(settings.burn_in, max(case.holds) - 1)  # so that one regime is averaged
        steps, held = last - burn_in, case.holds[0]
        half = steps // 2
        for step in range(last):
            held = case.holds.get(step + 1, held)
            if step == burn_in:
                sums[:] = 0
            if step == burn_in + half:
                first_half = sums.copy()
            self._step(present, held)
            tick("step", step + 1, (step + 1) / last)
            if keep_trajectory:
                courses[:, step + 1] = self._mean_and_error(present)
                sums += present
                present[:] = 0

        mean, error = self._mean_and_error(sums) / steps
        drift, drift_error = np.zeros((2, 1))
        if half:
            sums -= first_half
            drift, drift_error = self._mean_and_error(sums / (steps - half) - first_half / half)
        doubt = _DRIFT_ERRORS * (1 + 16 / settings.replicas) ** 2 * drift_error
        record = {
            "probability": held.applied_to(self.model.hold_clamps(np.minimum(mean, 1))),
            "standard_error": error,
            "largest_standard_error": error.max(),
            "iterations": last,
            "residual": np.abs(drift).max(),
            "converged": True,
            "drifting_nodes": np.count_nonzero(np.abs(drift) > np.maximum(doubt, _DRIFT_SIZE)),
        }
        if keep_trajectory:
            record["trajectory"], record["trajectory_standard_error"] = courses
        return record

    def _start(self, temperature: float, initial: np.ndarray) -> None:
        # Seeding by the temperature's value keeps it independent of the others in the list.
        entropy = [self.settings.seed, int(np.float64(temperature).view(np.uint64))]
        self.random = np.random.default_rng(entropy)
        self.generators = kernels.lanes.aligned_zeros(
            len(self.cells), kernels.monte_carlo.GENERATOR_WORDS, dtype=np.uint64
        )
        self.generators[:] = self.random.integers(
            2**64, size=self.generators.shape, dtype=np.uint64
        )
        self.temperature = temperature
        self.terminal = self.tables.terminal(temperature)
        inputs = len(initial) + len(complexes_of(self.model.network))
        self.bits, self.new_bits = np.zeros((2, inputs, self.groups), np.uint8)
        for first in range(0, len(initial), _NODES_AT_ONCE):
            chances = initial[first : first + _NODES_AT_ONCE, None]
            self.bits[first : first + len(chances)] = self._sample(chances)

    def _sample(self, chances: np.ndarray) -> np.ndarray:
        uniform = self.random.random((len(chances), kernels.lanes.WIDTH * self.groups))
        return np.packbits(uniform < chances, axis=1, bitorder="little")

    def _step(self, sums: np.ndarray, held: Held) -> None:
        held_sums = sums[held.nodes] + held.values[:, None]
        complexes, bits = complexes_of(self.model.network), self.bits
        if len(complexes):
            members, starts = bits[complexes.members], complexes.indptr[:-1]
            if self.model.is_spin:  # a product of spins is up when an even number are down
                bits[-len(complexes) :] = ~np.bitwise_xor.reduceat(~members, starts)
            else:
                bits[-len(complexes) :] = np.bitwise_and.reduceat(members, starts)
        kernels.monte_carlo.step_replicas(
            self.chunks,
            self.tables.nodes,
            self.arrays,
            self.terminal,
            bits,
            self.new_bits,
            sums,
            self.generators,
            self.cells,
        )
        if self.direct:
            arguments = self.direct.arguments(np.unpackbits(bits, axis=1, bitorder="little"))
            chances = self.direct.activation(arguments, self.temperature)
            sums[self.wide] += chances
            self.new_bits[self.wide] = self._sample(chances)
        if len(held.nodes):
            sums[held.nodes] = held_sums
            self.new_bits[held.nodes] = self._sample(held.values[:, None])
        self.bits, self.new_bits = self.new_bits, bits

    def _mean_and_error(self, values: np.ndarray) -> np.ndarray:
        replicas = values[:, : self.settings.replicas]
        spread = (replicas - replicas[:, :1]).std(axis=1, ddof=1)  # exactly 0 where all agree
        return np.array([replicas.mean(axis=1), spread / np.sqrt(self.settings.replicas)])


def _estimate(problem: Problem) -> Estimate:
    network = problem.model.network
    states = problem.settings.simulation.replicas * network.nodes
    memory = 40 * states + BYTES_PER_TABLED_EDGE * network.edges
    return Estimate(states, "node updates", memory, "Lower simulation.replicas.")


def _steps(problem: Problem) -> range:
    steps = problem.settings.simulation.burn_in + problem.settings.simulation.steps
    return range(steps, steps + 1)


def _doubts(problem: Problem, outcome: Outcome) -> Iterator[Doubt]:
    drifting = outcome["drifting_nodes"]
    yield Doubt(
        drifting > 0,
        f"up to {counted(drifting.max(), 'node')} differed between the two halves of the "
        "simulation, so the mean is not yet stationary. Raise simulation.burn_in.",
    )


METHOD = Method(
    "simulation",
    _estimate,
    Simulation,
    lambda problem: (),
    _doubts,
    steps=_steps,
    variables=(
        Variable("standard_error", T_NODE, float, "of each probability"),
        Variable("trajectory_standard_error", T_STEP_NODE, float, "of the trajectory"),
        Variable("largest_standard_error", EACH_T, float, "over nodes", "largest standard error"),
        DRIFTING_NODES,
    ),
)
