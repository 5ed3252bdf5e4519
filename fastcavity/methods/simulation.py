"""Monte Carlo of the microscopic dynamics, with the true couplings."""

from typing import Any

import numpy as np

from .._progress import Tick
from ..config.settings import SimulationSettings
from ..kernels.lanes import WIDTH, aligned_zeros
from ..kernels.monte_carlo import GENERATOR_WORDS, step_replicas
from ..model.direct import DirectFields
from ..model.model import Model
from ..network.csr import complexes_of
from ..network.segments import reduce_rows
from .average.grid import Inputs, exact_grid
from .average.partition import equal_cost_chunks
from .average.tables import build_tables

_LONGEST_ROW = 2**10
_NODE_COST = 5  # in inputs
_CHUNK_COST = 20_000
_MOST_CHUNKS = 256
_NODES_AT_ONCE = 2**14

# The two halves of a run differ when they are this far apart, in standard errors and outright.
_DRIFT_ERRORS, _DRIFT_SIZE = 7.0, 1e-3


class Simulation:
    """Nodes with a short exact table are stepped by the kernel, and the rest by NumPy."""

    def __init__(self, model: Model, settings: SimulationSettings, threads: int) -> None:
        self.model, self.settings = model, settings
        self.groups = -(-settings.replicas // WIDTH)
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
        self.cells = aligned_zeros(chunks, 2 * WIDTH, dtype=np.uint64)
        self.threads = min(threads, chunks)

    def run(
        self, temperature: float, initial: np.ndarray, tick: Tick, keep_trajectory: bool
    ) -> dict[str, Any]:
        settings = self.settings
        self._start(temperature, initial)
        last = settings.burn_in + settings.steps
        courses = np.zeros((2, last + 1 if keep_trajectory else 1, len(initial)))
        courses[0, 0] = initial
        sums = aligned_zeros(len(initial), WIDTH * self.groups)
        present = aligned_zeros(*sums.shape) if keep_trajectory else sums
        half = settings.steps // 2
        for step in range(last):
            if step == settings.burn_in:
                sums[:] = 0
            if step == settings.burn_in + half:
                first_half = sums.copy()
            self._step(present)
            tick("step", step + 1)
            if keep_trajectory:
                courses[:, step + 1] = self._mean_and_error(present)
                sums += present
                present[:] = 0

        mean, error = self._mean_and_error(sums) / settings.steps
        drift, drift_error = np.zeros((2, 1))
        if half:
            sums -= first_half
            drift, drift_error = self._mean_and_error(
                sums / (settings.steps - half) - first_half / half
            )
        doubt = _DRIFT_ERRORS * (1 + 16 / settings.replicas) ** 2 * drift_error
        record = {
            "probability": self.model.hold_clamps(np.minimum(mean, 1)),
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
        self.generators = aligned_zeros(len(self.cells), GENERATOR_WORDS, dtype=np.uint64)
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
        uniform = self.random.random((len(chances), WIDTH * self.groups))
        return np.packbits(uniform < chances, axis=1, bitorder="little")

    def _step(self, sums: np.ndarray) -> None:
        complexes, bits = complexes_of(self.model.network), self.bits
        if len(complexes):
            members, starts = bits[complexes.members], complexes.indptr[:-1]
            if self.model.is_spin:  # a product of spins is up when an even number are down
                bits[-len(complexes) :] = ~np.bitwise_xor.reduceat(~members, starts)
            else:
                bits[-len(complexes) :] = np.bitwise_and.reduceat(members, starts)
        step_replicas(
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
        self.bits, self.new_bits = self.new_bits, bits

    def _mean_and_error(self, values: np.ndarray) -> np.ndarray:
        replicas = values[:, : self.settings.replicas]
        spread = (replicas - replicas[:, :1]).std(axis=1, ddof=1)  # exactly 0 where all agree
        return np.array([replicas.mean(axis=1), spread / np.sqrt(self.settings.replicas)])
