"""Covariances as a dense matrix over the nodes that have targets."""

import numpy as np

from ..._threads import Split
from ...kernels import dense_pairs
from ...kernels.dense_pairs import PANEL
from ...kernels.lanes import WIDTH, aligned_zeros, scratch_rows
from .curvature import Curvature, Links

_EDGE_TIME, _TILE_TIME, _LOOK_UP_TIME = 1.5, 1000.0, 2.0  # in nanoseconds


class DenseCovariances:
    """Those of the `kept` targets of `links`, made from those of its `sources`."""

    def __init__(self, links: Links, sources: np.ndarray, kept: np.ndarray, threads: int) -> None:
        self.sources, self.kept, self.threads = sources, kept, threads
        self.links = Links(links.indptr, np.searchsorted(sources, links.sources).astype(np.uint32))
        self.degree = np.diff(links.indptr)
        self.slot = np.full(len(self.degree), -1)
        self.slot[kept] = np.arange(len(kept))
        old_panels, panels = -(-len(sources) // PANEL), -(-len(kept) // PANEL)
        self.half = aligned_zeros(panels, PANEL * old_panels, PANEL)
        self.matrix = aligned_zeros(panels, PANEL * panels, PANEL)

        time = _TILE_TIME + _EDGE_TIME * np.add.reduceat(
            self.degree[kept], range(0, len(kept), PANEL)
        )
        self.first = Split.by_cost(np.tile(time, old_panels), threads)
        self.second = Split.by_cost(np.triu(np.tile(time, (panels, 1))).ravel(), threads)
        look_ups = self.degree * np.where(self.slot < 0, self.degree, 4)
        self.contracting = Split.by_cost(_LOOK_UP_TIME * (look_ups + 1), threads)
        self.scratch = scratch_rows(threads, PANEL**2)

    def start(self, cutoff: float | None) -> None:
        self.matrix.fill(0)
        self.cutoff = float(cutoff or 0)

    def follow(
        self,
        before: "DenseCovariances",
        probability: np.ndarray,
        response: np.ndarray,
        curvature: Curvature,
    ) -> tuple[np.ndarray, float]:
        """Returns each target's correction, and how much the covariances changed."""
        old, slots = before.matrix, np.arange(len(self.sources))
        variance = (probability * (1 - probability))[self.sources]
        old[slots // PANEL, slots, slots % PANEL] = variance
        self.response, rows = response, (self.kept, self.links, response)
        correction, changes = np.empty(len(self.slot)), aligned_zeros(self.threads, 2 * WIDTH)
        dense_pairs.first_product(self.first, *rows, old, self.half, self.scratch)
        terms = response, curvature, old, self.half, variance
        dense_pairs.contract(self.contracting, self.links, self.slot, *terms, correction)
        dense_pairs.second_product(
            self.second, *rows, self.half, self.cutoff, self.matrix, self.scratch, changes
        )
        return correction, float(changes.max())

    def lagged(self) -> np.ndarray:
        """χ C by edge: the covariance of a kept target with its source a step before."""
        slot = np.repeat(np.maximum(self.slot, 0), self.degree)
        return self.half[slot // PANEL, self.links.sources, slot % PANEL]

    def between_ends(self, ends: np.ndarray) -> np.ndarray:
        """The covariance of each edge's target with the kept node in `ends`, with no cutoff."""
        out = np.zeros(len(ends))
        split = Split.by_cost(_LOOK_UP_TIME * self.degree**2, self.threads)
        dense_pairs.between_ends(split, self.links, self.slot[ends], self.response, self.half, out)
        return out
