"""What one update takes, found without Numba, so that a refusal is quick."""

from ...model.model import Model
from .grid import Inputs, choose_grid, split_by_kernel

BYTES_PER_ROW_CELL, BYTES_PER_TABLED_EDGE = 24, 120


def work_and_memory(model: Model, temperature: float) -> tuple[float, float]:
    """In table cells, and in bytes."""
    batched, general = split_by_kernel(model)
    degree = model.network.in_degree[batched].astype(float)
    work = float(((degree + 1) * (degree + 2)).sum() / 2)
    if len(general) == 0:
        return work, 0.0
    inputs = Inputs.of(model, general)
    grid = choose_grid(model, inputs, temperature)
    memory = BYTES_PER_ROW_CELL * grid.row.sum() + BYTES_PER_TABLED_EDGE * len(inputs.edges)
    return work + grid.work.sum(), memory
