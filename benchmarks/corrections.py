"""What the memory and pair corrections cost, and what they gain."""

import time
from collections.abc import Callable, Iterator

import numpy as np

import fastcavity as fc
from fastcavity.config.settings import ModelSettings, Settings
from fastcavity.jit.threads import thread_count
from fastcavity.methods.corrections.memory import MemoryUpdate
from fastcavity.methods.iteration import Update
from fastcavity.methods.plain import cavity_update
from fastcavity.model.model import NO_CLAMPS
from fastcavity.problem import Problem

from . import workloads
from .measuring import NETWORKS, Row, median_seconds, peak_bytes, versus

_SIMULATED_DENSE = NETWORKS.parent / "expected/aguilera2021_sk512.npy"
_SOLVE_WITH_MEMORY = """
import sys, fastcavity as fc
network = fc.regular(int(sys.argv[1]), 3, undirected=True)
fc.solve(network, 1, correction="memory", tolerance=0, max_iterations=3)
"""


def _rms(differences: np.ndarray) -> float:
    return float(np.sqrt(np.mean(differences**2)))


def _one_update(method: Update, problem: Problem) -> Callable[[], float]:
    method.set_temperature(problem.temperatures[0])
    method.set_clamps(NO_CLAMPS)
    state = method.start(problem.initial)
    updated = method.second_state(state)
    method.update(updated, state)
    return lambda: method.update(state, updated)


def _cost_of_memory() -> Iterator[Row]:
    for name, network in (
        ("3-regular", fc.regular(10**6, 3, undirected=True)),
        ("power law", fc.power_law(10**6, undirected=True)),
    ):
        problem = Problem.build(network, Settings(model=ModelSettings(1.0)))
        methods = (
            kind(problem.model, thread_count(None)) for kind in (MemoryUpdate, cavity_update)
        )
        ours, plain = median_seconds(*(_one_update(m, problem) for m in methods), calls=3)
        measure = f"memory, a million nodes, undirected {name}: update over the plain one"
        yield Row(measure, ours / plain, versus(ours, plain), at_most=8)
    tiny, half, whole = (peak_bytes(_SOLVE_WITH_MEMORY, n) for n in (100, 500_000, 10**6))
    detail = f"{(half - tiny) / 1.5e6:.0f} at half the size"
    yield Row("memory, 3,000,000 edges: peak bytes per edge", (whole - tiny) / 3e6, detail)


def _dense() -> Iterator[Row]:
    dense, found = workloads.dense(), {}
    course = {"initial": dense.initial, "tolerance": 0, "max_iterations": 128, "trajectory": True}
    left, right, product = np.random.default_rng(0).random((3, 512, 512))

    def solve() -> None:
        found["result"] = fc.solve(dense.network, **dense.model, **course, correction="pairs")

    def multiply() -> None:
        for _ in range(128):
            np.matmul(left, right, out=product)

    ours, products = median_seconds(solve, multiply, rounds=3)
    measure = f"pairs, {dense.name}: a step over a 512 × 512 product"
    yield Row(measure, ours / products, versus(ours, products) + " for 128", at_most=10)
    if dense.name == "dense" and _SIMULATED_DENSE.exists():
        error = found["result"].trajectory[0] - np.load(_SIMULATED_DENSE)
        detail = f"largest {np.abs(error).max():.1e}"
        yield Row("the same: rms error", _rms(error), detail, at_most=7e-4)


def _larva() -> Iterator[Row]:
    larva = workloads.larva()
    simulated = fc.simulate(larva.network, **larva.model, steps=4000)
    started = time.perf_counter()
    result = fc.solve(larva.network, **larva.model, correction="pairs")
    seconds, error = time.perf_counter() - started, result.probability - simulated.probability
    detail = f"{seconds:.1f} s; plain {np.abs(error - result.correction).max():.3f}"
    yield Row(f"pairs, {larva.name}: largest error", np.abs(error).max(), detail)


def _together() -> Iterator[Row]:
    for symmetry in (1, 0, -1):
        network = fc.regular(200, 3, undirected=True, symmetry=symmetry, positive_fraction=0.5)
        model = {"temperature": 0.2, "coupling": "auto"}
        simulated = fc.simulate(network, **model, replicas=512).probability
        memory, pairs, both = (
            _rms(fc.solve(network, **model, correction=correction).probability - simulated)
            for correction in ("memory", "pairs", ["memory", "pairs"])
        )
        measure = f"both corrections, 3-regular, symmetry {symmetry}: gain on the better one"
        detail = f"rms errors: memory {memory:.1e}, pairs {pairs:.1e}, both {both:.1e}"
        yield Row(measure, min(memory, pairs) / both, detail, at_least=1)


def corrections() -> Iterator[Row]:
    for part in (_cost_of_memory, _dense, _larva, _together):
        yield from part()
