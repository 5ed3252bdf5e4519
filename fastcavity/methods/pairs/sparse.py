"""Covariances as sparse rows, without those under a cutoff."""

import numpy as np

from ... import _limits
from ..._threads import Split
from ...kernels import sparse_pairs
from ...kernels.sparse_pairs import OCTAVES, Rows
from ...network.segments import reduce_rows, row_of_each, starts_of
from .curvature import Curvature, Links
from .size import BYTES_PER_COVARIANCE, FIRST_CUTOFF, MOST_COVARIANCES

_TERM_TIME = 5.0  # in nanoseconds
_PADDING = 32


def _by_source(targets: np.ndarray, sources: np.ndarray, count: int) -> tuple[Links, np.ndarray]:
    """The reversed edges, and where each one was."""
    order, indptr = np.argsort(sources, kind="stable"), starts_of(np.bincount(sources, None, count))
    return Links(indptr, targets[order].astype(np.uint32)), order


class SparseCovariances:
    """Those of the `kept` targets of `links`, made from those of its `sources`."""

    def __init__(self, links: Links, sources: np.ndarray, kept: np.ndarray, threads: int) -> None:
        self.links, self.threads, self.nodes = links, threads, len(links.indptr) - 1
        length, target = max(self.nodes, sources[-1] + 1), row_of_each(links.indptr)
        edges = np.flatnonzero(np.isin(target, kept))
        onward, order = _by_source(target[edges], links.sources[edges], length)
        self.onward = onward.indptr.astype(np.uint32), onward.sources
        self.onward_edge, self.fan_out = edges[order], np.diff(onward.indptr)
        # Nodes that share an input read the same memory, so they go together.
        first_input = links.sources.take(links.indptr[kept], mode="clip")
        self.kept = kept[np.argsort(first_input, kind="stable")].astype(np.uint32)
        shape = 2 * threads, length + _PADDING
        self.scratch = sparse_pairs.Scratch(np.zeros(shape), np.zeros(shape, np.uint32))
        self.marks = np.zeros((threads, length), np.uint32)

    def start(self, cutoff: float | None) -> None:
        self.is_automatic = cutoff is None
        self.cutoff = float(FIRST_CUTOFF if cutoff is None else cutoff)
        self.rows, self.sketch = self._empty_rows(0), np.zeros(self.nodes)

    def _empty_rows(self, entries: int) -> Rows:
        remedy = "Raise solver.covariance_cutoff."
        _limits.require_memory(BYTES_PER_COVARIANCE * entries, "The pair correction", remedy)
        start, count = np.zeros((2, self.nodes), np.int64)
        return Rows(start, count, np.empty(entries, np.uint32), np.empty(entries))

    def follow(
        self,
        before: "SparseCovariances",
        probability: np.ndarray,
        response: np.ndarray,
        curvature: Curvature,
    ) -> tuple[np.ndarray, float]:
        """Returns each target's correction, and about how much its covariances changed."""
        links, old, old_sketch = self.links, before.rows, self.sketch
        self.last = links, response, old, probability * (1 - probability)
        entries = reduce_rows(np.add, old.length[links.sources] + 1, links.indptr)
        self.time, correction = _TERM_TIME * (entries + 1), np.empty(self.nodes)
        split = Split.by_cost(self.time, self.threads)
        self.spread = np.zeros(len(response))
        sparse_pairs.contract(
            split, links, response, curvature, old, self.marks, correction, self.spread
        )

        siblings = reduce_rows(np.add, self.fan_out[links.sources], links.indptr)
        time = self.time * (2 + len(links.sources) / len(self.kept)) + _TERM_TIME * siblings
        self._propagate(Split.by_cost(time[self.kept], self.threads))
        change = np.abs(self.sketch - old_sketch) / np.sqrt(np.maximum(self.rows.length, 1))
        return correction, float(change.max())

    def _propagate(self, split: Split) -> None:
        """Rows get more room than they took last time, and the pass is redone if that was short."""
        links, response, old, variance = self.last
        onward, count = (*self.onward, response[self.onward_edge]), self.rows.length[self.kept]
        room, self.sketch = starts_of(count + count // 2 + 8), np.zeros(self.nodes)
        while True:
            self.rows = self._empty_rows(room[-1])
            census = np.zeros((split.threads, 2 * OCTAVES), np.int64)
            given = links, response, onward, old, variance, self.cutoff
            made = self.rows, self.sketch, self.scratch, census
            sparse_pairs.propagate(split, self.kept, room, *given, *made)
            count, above = self.rows.length[self.kept], np.cumsum(census.sum(axis=0)[:OCTAVES])
            if self.is_automatic and above[-1] > MOST_COVARIANCES:
                octave = int(np.argmax(above > MOST_COVARIANCES))
                self.cutoff = 2.0 ** (1 - octave)
                room = starts_of(np.ceil(count * 1.5 * above[octave - 1] / above[-1]).astype(int))
            elif census[:, OCTAVES].any():
                room = starts_of(count)
            else:
                return

    def lagged(self) -> np.ndarray:
        """χ C by edge: the covariance of a kept target with its source a step before."""
        links, response, _, variance = self.last
        return self.spread + response * variance[links.sources]

    def between_ends(self, ends: np.ndarray) -> np.ndarray:
        """The covariance of each edge's target with the kept node in `ends`, with no cutoff."""
        indptr, parts = self.links.indptr, np.zeros((2, len(ends)))
        mirrored, order = _by_source(row_of_each(indptr), ends, self.nodes)
        for wanted, part in zip((Links(indptr, ends), mirrored), parts, strict=True):
            terms = reduce_rows(np.add, np.diff(indptr)[wanted.sources], wanted.indptr)
            split = Split.by_cost(self.time + _TERM_TIME * terms, self.threads)
            sparse_pairs.sample(split, wanted, *self.last, self.scratch, part)
        parts[0, order] += parts[1]
        return parts[0]
