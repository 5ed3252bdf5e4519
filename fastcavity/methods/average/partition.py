"""Shares work between threads by cost, since prange would share it by count."""

import numpy as np

# Below this many table cells, waking a second thread costs more than it saves.
_CELLS_PER_THREAD = 100_000


def useful_threads(cells: float, threads: int) -> int:
    return max(1, min(threads, int(cells / _CELLS_PER_THREAD)))


def equal_cost_chunks(cost: np.ndarray, chunks: int) -> np.ndarray:
    """Boundaries of `chunks` consecutive runs of about equal total cost."""
    middles = np.cumsum(cost, dtype=float) - cost / 2
    inner = np.searchsorted(middles, cost.sum() * np.arange(1, chunks) / chunks)
    return np.concatenate([[0], inner, [len(cost)]]).astype(np.int64)
