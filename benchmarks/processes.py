"""Whole commands, from the start of Python to the finished file."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py

import fastcavity as fc
from fastcavity.jit.threads import thread_count

from .measuring import (
    CONFIGS,
    OUTPUT,
    Row,
    median_seconds,
    require_agreement,
    run_python,
    solve_peak_bytes,
    versus,
)

_NO_CHECKPOINTS = (
    "from fastcavity.runs.checkpoint import Checkpoint as C; C.append = lambda *_: None"
)


def _empty() -> None:
    run_python(Path(__file__).with_name("empty_process.py"))


def _heat_map(output: Path, prelude: str = "", **environment: str) -> None:
    output.unlink(missing_ok=True)
    code = f"{prelude}\nfrom fastcavity.cli import main; main()"
    run_python("-c", code, "solve", CONFIGS / "heatmap.yaml", "-o", output, **environment)


def whole_process() -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=OUTPUT.resolve()) as folder:
        kept, bare = Path(folder, "kept.h5"), Path(folder, "bare.h5")
        ours, without, empty = median_seconds(
            lambda: _heat_map(kept), lambda: _heat_map(bare, _NO_CHECKPOINTS), _empty, rounds=5
        )
        require_agreement(fc.load(kept).probability, fc.load(bare).probability, 0)
        with ThreadPoolExecutor(2) as pool:
            both, one = median_seconds(
                lambda: list(pool.map(_heat_map, (kept, bare))), lambda: _heat_map(kept), rounds=3
            )
        (first,) = median_seconds(
            lambda: _heat_map(kept, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)), rounds=1
        )
    yield Row(
        "heat map: time over an empty Numba process", ours / empty, versus(ours, empty), at_most=1.8
    )
    yield Row("the same, compilation included", first / empty, versus(first, empty), at_most=12)
    detail = f"{versus(both, one)}; {thread_count(None)} cores"
    yield Row("two heat maps at once: time over one", both / one, detail, at_most=2.1)
    added = 100 * (ours / without - 1)
    yield Row("heat map: % added by checkpoints", added, versus(ours, without), at_most=15)


def memory() -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=OUTPUT.resolve()) as folder:
        output = Path(folder, "result.h5")
        peak = solve_peak_bytes(
            "paper.yaml", output, ["network.nodes=1e7", "network.max_degree=null"]
        )
        with h5py.File(output) as file:
            edges = len(file["network/indices"])
        detail = f"{peak / 1e9:.2f} GB, {edges:,} edges"
        yield Row("10,000,000 nodes: peak bytes per edge", peak / edges, detail, at_most=50)
        few, many = (solve_peak_bytes(name, output, []) for name in ("paper.yaml", "heatmap.yaml"))
        detail = f"{many / 1e6:.0f} MB against {few / 1e6:.0f} MB"
        yield Row("109 temperatures: peak memory over that of 3", many / few, detail)


def memory_with_pairs() -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=OUTPUT.resolve()) as folder:
        output = Path(folder, "result.h5")
        peak = solve_peak_bytes(
            "paper.yaml", output, ["solver.correction=pairs", "model.temperature=0.1"]
        )
        result = fc.load(output)
    seconds, cutoff = result.provenance["timings"]["total"], result.covariance_cutoff[0]
    detail = f"T = 0.1, {seconds:.0f} s, cutoff {cutoff:.2g}"
    yield Row("paper network with pairs: peak GB", peak / 1e9, detail, at_most=4)
