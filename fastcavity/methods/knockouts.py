"""The knockout screen at one temperature: a baseline, then each knockout relaxed from it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from .._progress import Tick
from ..config.settings import SolverSettings
from ..kernels.jit import using_threads
from ..kernels.knockouts import relax_knockouts
from ..kernels.lanes import WIDTH, aligned_zeros, scratch_rows
from ..model.model import Model
from ..network.csr import complexes_of
from ..network.segments import row_of_each, starts_of
from .average.general_tables import GeneralTables
from .average.partition import useful_threads
from .cavity import cavity_update
from .iteration import iterate
from .method import Case, Record

# Shares of the tolerance. Changes under the first are not passed on. The baseline is solved to
# the second, or its own remaining drift would wake the whole network for every knockout.
_PASSED_ON, _BASELINE = 1e-2, 1e-3
_FINEST_TOLERANCE = 1e-14
_SLOTS_PER_THREAD = 4
_SMALL_NETWORK = 20_000


class Relaxed(NamedTuple):
    """Some consecutive knockouts, with their changes as sparse rows."""

    iterations: np.ndarray
    residual: np.ndarray
    effect: np.ndarray
    stored: np.ndarray
    node: np.ndarray
    change: np.ndarray


class Knockouts:
    def __init__(
        self, model: Model, solver: SolverSettings, state: float, cutoff: float, threads: int
    ) -> None:
        self.model, self.solver, self.state, self.cutoff = model, solver, state, cutoff
        self.threads = useful_threads(500 * model.network.edges, threads)
        self.cavity = cavity_update(model, threads)
        self.general = GeneralTables(model, np.arange(model.network.nodes), self.threads)

    def solve_baseline(self, case: Case, tick: Tick) -> Record:
        tolerance = self.solver.tolerance
        finer = min(tolerance, max(_BASELINE * tolerance, _FINEST_TOLERANCE))
        settings = msgspec.structs.replace(self.solver, tolerance=finer)
        record = iterate(self.cavity, case, settings, tick)
        drift = self.rest_at(Case(case.temperature, record["probability"]))
        record["drifting_nodes"] = np.count_nonzero(drift[self.unsettled] > _FINEST_TOLERANCE)
        if self.general.near_threshold is not None:  # a knockout can bring any field near it
            record["error_bound"] = 1.0
        if record["residual"] < tolerance:
            record.update(converged=True, cycle_period=0, cycle_nodes=0)
        return record

    def rest_at(self, baseline: Case) -> np.ndarray:
        """Start the next knockouts from here. Returns how far each node would still move."""
        self.general.set_temperature(baseline.temperature)
        self.baseline = self.model.with_complexes(baseline.initial)
        following = np.zeros(len(baseline.initial))
        self.general.update(self.baseline, following)
        drift = np.abs(following - baseline.initial)
        self.unsettled = np.flatnonzero(drift > _PASSED_ON * self.solver.tolerance)
        return drift

    def relax(self, knockouts: np.ndarray, tick: Tick) -> Relaxed:
        parts, done = [], 0
        for part in self._relax(knockouts):
            parts.append(part)
            done += len(part.effect)
            tick("knockout", done, done / len(knockouts))
        return Relaxed(*map(np.concatenate, zip(*parts, strict=True)))

    def _relax(self, knockouts: np.ndarray) -> Iterator[Relaxed]:
        general, solver, inputs = self.general, self.solver, len(self.baseline)
        slots = self.threads * (_SLOTS_PER_THREAD if inputs < _SMALL_NETWORK else 1)
        state = aligned_zeros(slots, inputs * WIDTH)
        state[:] = np.repeat(self.baseline, WIDTH)
        lists = np.zeros((slots, 3, inputs + WIDTH), np.uint32)
        work = (
            state,
            aligned_zeros(slots, inputs * WIDTH),
            scratch_rows(slots, WIDTH * (int(np.diff(general.tables.row_start).max()) + 1)),
            np.zeros((slots, 2, inputs), np.uint8),
            lists,
        )
        outcome = (
            np.zeros((slots, WIDTH), np.int64),
            np.zeros((slots, WIDTH)),
            np.zeros(slots, np.int64),
        )
        options = (
            self.state,
            solver.tolerance,
            _PASSED_ON * solver.tolerance,
            solver.damping,
            solver.max_iterations,
        )
        structure = general.tables.successors()[:2], self._complexes(), self.unsettled
        for first in range(0, len(knockouts), slots * WIDTH):
            batch = knockouts[first : first + slots * WIDTH]
            lanes = np.pad(batch, (0, -len(batch) % WIDTH), constant_values=-1).reshape(-1, WIDTH)
            with using_threads(self.threads):
                relax_knockouts(
                    lanes, general.arrays, general.terminal, *structure, options, work, outcome
                )
            for slot, group in enumerate(lanes):
                group = group[group >= 0]
                touched = np.sort(lists[slot, 2, : outcome[2][slot]])
                yield Relaxed(
                    outcome[0][slot, : len(group)].copy(),
                    outcome[1][slot, : len(group)].copy(),
                    *self._collect(group, touched, state[slot].reshape(-1, WIDTH)),
                )

    def _complexes(self) -> tuple[Any, ...]:
        nodes, complexes = self.model.network.nodes, complexes_of(self.model.network)
        holder = nodes + row_of_each(complexes.indptr).astype(np.int64)
        containing = (
            starts_of(np.bincount(complexes.members, minlength=nodes)),
            holder[np.argsort(complexes.members, kind="stable")],
        )
        return *containing, complexes.indptr, complexes.members, self.model.is_spin

    def _collect(
        self, group: np.ndarray, touched: np.ndarray, state: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Read a slot's changes, and put its state back to the baseline."""
        nodes = touched[touched < self.model.network.nodes]
        change = state.take(nodes, axis=0).T[: len(group)] - self.baseline[nodes]
        state[touched] = self.baseline[touched, None]
        size = np.abs(change)
        is_kept = size > self.cutoff
        size[np.arange(len(group)), np.searchsorted(nodes, group)] = 0
        kept = np.broadcast_to(nodes, is_kept.shape)[is_kept]
        return size.sum(axis=1), is_kept.sum(axis=1), kept, change[is_kept]
