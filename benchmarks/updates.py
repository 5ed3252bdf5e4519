"""One update, as the iteration calls it, against the baselines."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_features
from matplotlib.figure import Figure

import fastcavity as fc
from fastcavity.cavity.enumeration import Enumeration
from fastcavity.cavity.update import FastUpdate, GeneralTables
from fastcavity.config.validation import validate
from fastcavity.jit.threads import thread_count
from fastcavity.methods.plain import CAVITY
from fastcavity.problem import Problem

from .baselines import PlainTable, gather_floor
from .measuring import OUTPUT, Row, as_new, median_seconds, require_agreement, run_python, versus
from .workloads import Workload, brain, dense, larva, larva_real, paper, paper_real

_MODEL = {"temperature": 0.4, "coupling": "auto"}
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}


def _prepared(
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
        kind: Any = FastUpdate,
        **model: Any,
    ) -> None:
        self.method = _prepared(network, model or _MODEL, thread_count(threads), kind)
        self.state, self.updated = self.method.start(probability), self.method.start(probability)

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
    scale = ours.method.model.coupling * network.unit / _MODEL["temperature"]
    table = PlainTable(network.indptr, indices, network.multiple, scale)
    seconds = median_seconds(
        ours,
        partial(table.update, state, plain),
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


def _set_up(workload: Workload) -> Row:
    found = []
    for temperature in (workload.model["temperature"], 0.1, 0.05):
        model = workload.model | {"temperature": temperature}
        set_up, update = median_seconds(
            lambda model=model: _prepared(as_new(workload.network), model, thread_count(None)),
            _under_way(workload, model)[0],
            rounds=3,
        )
        found.append((set_up / update, f"{versus(set_up, update)}, at T = {temperature:.2g}"))
    return Row(f"{workload.name}: longest set-up, in updates", *max(found), at_most=20)


def weights() -> Iterator[Row]:
    for workload, at_least in ((larva_real, 8), (dense, 12), (paper_real, 25), (brain, 3)):
        yield _against_tables(workload(), at_least)
        yield _set_up(workload())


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


def denormals() -> Iterator[Row]:
    weighted = fc.erdos_renyi(5000, 60).to_scipy()
    weighted.data *= np.random.default_rng(0).integers(1, 10, weighted.nnz)
    worst = (0.0, "")
    for network in (paper().network, fc.Network.from_scipy(weighted), stars(10**5)):
        state = random_state(network)
        extremes = [np.round(state), state**400, 1 - 1e-16 * state, 1e-155 * state, 1e-310 * state]
        updates = [Update(network, extreme, temperature=0.001) for extreme in extremes]
        at_random = Update(network, state, temperature=0.001)
        usual, *others = median_seconds(at_random, *updates, calls=10)
        worst = max(worst, (max(others) / usual, versus(max(others), usual)))
    yield Row("T = 0.001: worst time with P near 0 or 1, over random P", *worst)


def _seconds_with_signs(degree: int, method: str = "cavity") -> float:
    """Cheap nodes are timed many at once, or the call itself would be all there is."""
    copies = 2**20 // 2**degree if method == "naive" else 2**15 // degree
    network = stars(degree, int(np.clip(copies, 1, 4096)))
    state = random_state(network)
    update = Update(
        network, state, kind=Enumeration if method == "naive" else FastUpdate, temperature=0
    )
    (seconds,) = median_seconds(update, rounds=9, calls=20 if copies else 1)
    if method == "naive":
        table = Update(network, state, temperature=0)
        table()
        require_agreement(update.answer(), table.answer())
    return seconds / np.count_nonzero(network.in_degree)


def _seconds_with_real_weights(degree: int) -> float:
    """Each threshold is at the mean field: a node far from its threshold needs no series."""
    network = stars(degree, 400_000 // degree, is_real=True)
    state = random_state(network)
    update = Update(network, state, temperature=0.4, threshold=network.to_scipy() @ state)
    (seconds,) = median_seconds(update, calls=5)
    require_agreement(update.method.final_values(state)["error_bound"], 0, 1e-9)
    return seconds / np.count_nonzero(network.in_degree)


def growth() -> Iterator[Row]:
    """Signs are timed at T = 0, so that no hub takes the series."""
    small, large = np.arange(1, 27), np.geomspace(32, 10**6, 16).astype(int)
    table = {degree: _seconds_with_signs(degree) for degree in (*small, *large)}
    naive = {degree: _seconds_with_signs(degree, "naive") for degree in small}
    ratio, degree = min((naive[k] / table[k], k) for k in small[3:])
    yield Row(
        "in-degree 4 to 26: least speed-up on enumeration", ratio, f"at k = {degree}", at_least=1
    )
    yield Row(
        "in-degree 26: speed-up on enumeration", naive[26] / table[26], versus(table[26], naive[26])
    )
    base = np.exp(np.polyfit(small[-8:], np.log([naive[k] for k in small[-8:]]), 1)[0])
    yield Row("enumeration: fitted b in b^k", base, "k = 19 to 26")
    for name, degrees in (("table", large[1:6]), ("tree", large[-7:])):
        power = np.polyfit(np.log(degrees), np.log([table[k] for k in degrees]), 1)[0]
        yield Row(f"{name}: fitted a in k^a", power, f"k = {degrees[0]:,} to {degrees[-1]:,}")
    real = {
        degree: _seconds_with_real_weights(degree)
        for degree in np.geomspace(100, 10**5, 7).astype(int)
    }
    power = np.polyfit(np.log(list(real)), np.log(list(real.values())), 1)[0]
    yield Row("real weights: fitted a in k^a", power, "k = 100 to 100,000", at_most=1.3)

    ax = Figure((6.4, 4.2), layout="constrained").add_subplot()
    for label, times in (
        ("enumeration", naive),
        ("±1: table, then tree", table),
        ("real weights: series", real),
    ):
        ax.loglog(list(times), list(times.values()), ".-", label=label)
    ax.set(xlabel="in-degree k", ylabel="seconds per node and update")
    ax.legend()
    ax.figure.savefig(OUTPUT / "growth.png", dpi=120)
