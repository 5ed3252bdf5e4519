"""One update, as the iteration calls it, against the baselines."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_features

import fastcavity as fc
from fastcavity.cavity.table import PaperTable
from fastcavity.cavity.update import FastUpdate, GeneralTables
from fastcavity.config.settings import validate
from fastcavity.jit.threads import thread_count
from fastcavity.methods.plain import CAVITY
from fastcavity.problem import Problem

from .baselines import gather_floor
from .measuring import Row, median_seconds, require_agreement, run_python, versus
from .workloads import Workload, brain, dense, larva, larva_real, paper, paper_real

_MODEL = {"temperature": 0.4, "coupling": "auto"}
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}


def prepared(
    network: fc.Network, model: dict[str, Any], threads: int, kind: Any = FastUpdate
) -> Any:
    problem = Problem.build(network, validate({"model": model}))
    CAVITY.estimate(problem)
    method = kind(problem.model, threads)
    method.set_temperature(model["temperature"])
    return method


class Update:
    """Calling it updates every node once from the same state, residual included."""

    def __init__(
        self,
        network: fc.Network,
        probability: np.ndarray,
        threads: int | None = None,
        **model: Any,
    ) -> None:
        self.method = prepared(network, model or _MODEL, thread_count(threads))
        self.state = self.method.start(probability)
        self.updated = self.method.states[1]

    def __call__(self) -> None:
        self.method.update(self.state, self.updated)

    def iterate(self, count: int) -> None:
        """As in a solve, where each core reads what the others have just written."""
        for _ in range(count):
            self()
            self.state, self.updated = self.updated, self.state

    def answer(self) -> np.ndarray:
        return self.method.probability(self.updated)


def random_state(network: fc.Network) -> np.ndarray:
    return np.random.default_rng(0).random(network.nodes)


def stars(degree: int, copies: int = 1, is_real: bool = False) -> fc.Network:
    """`copies` nodes that share the same `degree` inputs, with random signs or normal weights."""
    source, random = np.tile(np.arange(copies, copies + degree), copies), np.random.default_rng(0)
    weights = random.normal(size=len(source)) if is_real else random.choice([1, -1], len(source))
    return fc.Network.from_edges(source, np.repeat(np.arange(copies), degree), weights)


def against_baselines(network: fc.Network, calls: int) -> list[float]:
    """The seconds of fastcavity, the plain table and the gather floor."""
    state, plain = random_state(network), np.zeros(network.nodes)
    ours, indices = Update(network, state), network.indices.view(np.uint32)
    table = prepared(network, _MODEL, thread_count(None), PaperTable)
    seconds = median_seconds(
        ours,
        partial(table.average, state, plain),
        partial(gather_floor, indices, state),
        calls=calls,
    )
    require_agreement(ours.answer(), plain, ours.method.final_values(state)["error_bound"] + 1e-13)
    return seconds


def networks() -> Iterator[Row]:
    ours, plain, floor = against_baselines(paper().network, 100)
    has_avx512 = get_host_cpu_features().get("avx512f", False)
    yield Row("paper: speed-up on the plain table", plain / ours, versus(ours, plain))
    name, most = "paper: time over the gather floor", 2 if has_avx512 else 3
    yield Row(name, ours / floor, versus(ours, floor), at_most=most)
    if has_avx512:
        code = "from benchmarks.updates import *; print(*against_baselines(paper().network, 100))"
        ours, _, floor = map(float, run_python("-c", code, **_AVX2).split())
        yield Row("the same, both compiled for AVX2", ours / floor, versus(ours, floor), at_most=3)
    large = fc.power_law(2_000_000, positive_fraction=0.621)
    ours, _, floor = against_baselines(large, 3)
    detail = f"{versus(ours, floor)}; in-degree up to {large.in_degree.max():,}"
    yield Row("2,000,000 nodes: time over the gather floor", ours / floor, detail, at_most=5)
    ours, plain, _ = against_baselines(larva().network, 20)
    yield Row(f"{larva().name}: speed-up on the plain table", plain / ours, versus(ours, plain))


def _under_way(workload: Workload, model: dict[str, Any]) -> tuple[Update, np.ndarray]:
    """The series' cost depends on the state, so take one that an iteration passes through."""
    settings = {"initial": workload.initial, "tolerance": 0, "max_iterations": 5}
    state = fc.solve(workload.network, **model, **settings).probability[0]
    return Update(workload.network, state, **model), state


def _against_tables(workload: Workload, at_least: float) -> Row:
    """Tables round real weights to a grid, for an error of up to 1e-4."""
    ours, state = _under_way(workload, workload.model)
    tables = GeneralTables(ours.method.model, np.arange(len(state)), thread_count(None))
    tables.set_temperature(workload.model["temperature"])
    by_tables = np.empty(len(state))
    fast, slow = median_seconds(ours, partial(tables.update, state, by_tables), rounds=5, calls=3)
    bound = ours.method.final_values(state)["error_bound"]
    require_agreement(ours.answer(), by_tables, tables.error_bound + bound)
    detail = f"{versus(fast, slow)}; error bounds {bound:.0e} and {tables.error_bound:.0e}"
    return Row(f"{workload.name}: speed-up on tables alone", slow / fast, detail, at_least=at_least)


def weights() -> Iterator[Row]:
    for workload, at_least in ((larva_real, 8), (dense, 12), (paper_real, 25), (brain, 3)):
        yield _against_tables(workload(), at_least)


def threads() -> Iterator[Row]:
    if thread_count(2) < 2:
        return
    for name, network in (("hub of 1,000,000", stars(10**6)), ("paper", paper().network)):
        model = _MODEL if name == "paper" else {"temperature": 0}
        one, two = (Update(network, random_state(network), n, **model) for n in (1, 2))
        both, alone = median_seconds(two, one, calls=100 if name == "paper" else 3)
        require_agreement(one.answer(), two.answer(), 0)
        yield Row(f"{name}: speed-up of 2 threads on 1", alone / both, versus(both, alone))
    every, spin = Update(network, random_state(network)), [sys.executable, "-c", "while 1: pass"]
    rivals = [subprocess.Popen(spin) for _ in range(max(1, thread_count(None) - 1))]
    try:
        shared, alone = median_seconds(every, one, calls=200)
    finally:
        for rival in rivals:
            rival.kill()
            rival.wait()
    name = "paper, with all cores but one busy: time on all threads over 1"
    yield Row(name, shared / alone, versus(shared, alone), at_most=1.2)


def hubs() -> Iterator[Row]:
    for degree in (10**5, 10**6):
        ours, theirs = _against_poibin(degree)
        name = f"hub of {degree:,}: speed-up on fast-poibin"
        yield Row(name, theirs / ours, versus(ours, theirs), at_least=8)


def _against_poibin(degree: int) -> list[float]:
    """At T = 0, where the whole distribution of the field is needed, and so the tree."""
    from fast_poibin import PoiBin

    network = stars(degree)
    state, is_positive = random_state(network), network.multiple > 0
    ours = Update(network, state, temperature=0)
    chances = np.where(is_positive, state[1:], 1 - state[1:])
    seconds = median_seconds(ours, lambda: PoiBin(chances).pmf, rounds=5)
    step = (np.sign(np.arange(degree + 1) - np.sum(~is_positive)) + 1) / 2
    pmf = PoiBin(chances).pmf  # its transforms leave noise of 1e-17 in every cell
    require_agreement(ours.answer()[0], pmf @ step / pmf.sum(), 1e-11)
    return seconds
