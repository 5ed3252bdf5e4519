"""One update, as the iteration calls it, against the baselines."""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from fastcavity.methods.engine import Engine
from fastcavity.methods.problem import Problem
from matplotlib.figure import Figure

import fastcavity as fc
from fastcavity.config.validation import validate
from fastcavity.kernels.jit import available_threads, using_threads

from . import baselines
from .measuring import (
    OUTPUT,
    Row,
    median_seconds,
    paper_network,
    public_network,
    require_agreement,
    versus,
)

TEMPERATURE = 0.4


class Update:
    """A prepared method. Calling it updates every node once, residual included."""

    def __init__(
        self,
        network: fc.Network,
        probability: np.ndarray,
        temperature: float = TEMPERATURE,
        threads: int | None = None,
        method: str = "cavity",
    ) -> None:
        sections = {"temperature": temperature, "coupling": "auto"}
        settings = validate({"model": sections, "solver": {"method": method}})
        self.method = Engine(Problem.build("solve", network, settings), threads).method
        self.method.set_temperature(temperature)
        self.state, self.updated = self.method.start(probability), self.method.start(probability)
        self.coupling = self.method.model.coupling

    def __call__(self) -> None:
        self.method.update(self.state, self.updated)

    def answer(self) -> np.ndarray:
        return self.method.probability(self.updated)


def random_state(network: fc.Network) -> np.ndarray:
    return np.random.default_rng(0).random(network.nodes)


def stars(degree: int, copies: int = 1) -> fc.Network:
    """`copies` nodes that share the same `degree` inputs, with random signs."""
    source = np.tile(np.arange(copies, copies + degree), copies)
    signs = np.random.default_rng(0).choice([1, -1], len(source))
    return fc.Network.from_edges(source, np.repeat(np.arange(copies), degree), signs)


def _against_baselines(network: fc.Network, calls: int) -> list[float]:
    """The seconds of fastcavity, the plain table and the gather floor."""
    state, plain = random_state(network), np.zeros(network.nodes)
    ours, indices = Update(network, state), network.indices.view(np.uint32)
    scale = ours.coupling * network.unit / TEMPERATURE
    seconds = median_seconds(
        ours,
        lambda: baselines.plain_table(
            network.indptr, indices, network.multiple, scale, state, plain
        ),
        lambda: baselines.gather_floor(indices, state),
        calls=calls,
    )
    require_agreement(ours.answer(), plain)
    return seconds


def networks() -> Iterator[Row]:
    ours, plain, floor = _against_baselines(paper_network(), 20)
    yield Row(
        "paper network: speed-up on the plain table", plain / ours, versus(ours, plain), at_least=15
    )
    yield Row(
        "paper network: time over the gather floor", ours / floor, versus(ours, floor), at_most=4
    )
    large = fc.power_law(2_000_000, positive_fraction=0.621)
    ours, _, floor = _against_baselines(large, 2)
    detail = f"{versus(ours, floor)}; in-degree up to {large.in_degree.max():,}"
    yield Row("2,000,000 nodes: time over the gather floor", ours / floor, detail, at_most=5)
    if bitcoin := public_network("snap_soc-sign-bitcoinalpha.csv"):
        ours, plain, _ = _against_baselines(bitcoin, 50)
        yield Row("Bitcoin network: speed-up on the plain table", plain / ours, versus(ours, plain))


def threads() -> Iterator[Row]:
    if available_threads() < 2:
        return
    for name, network in (("paper network", paper_network()), ("hub of 1,000,000", stars(10**6))):
        one, two = (Update(network, random_state(network), threads=n) for n in (1, 2))

        def on(count: int, update: Update) -> Any:
            return lambda: (numba.set_num_threads(count), update())

        with using_threads(2):
            seconds = median_seconds(on(2, two), on(1, one), calls=10)
        require_agreement(one.answer(), two.answer(), 0)
        yield Row(f"{name}: speed-up of 2 threads on 1", seconds[1] / seconds[0], versus(*seconds))


def hubs() -> Iterator[Row]:
    for degree in (10**5, 10**6):
        ours, theirs = _against_poibin(degree)
        name = f"hub of {degree:,}: speed-up on fast-poibin"
        yield Row(name, theirs / ours, versus(ours, theirs), at_least=8)


def _against_poibin(degree: int) -> list[float]:
    from fast_poibin import PoiBin
    from scipy.special import expit

    network = stars(degree)
    state, is_positive = random_state(network), network.multiple > 0
    ours, chances = Update(network, state), np.where(is_positive, state[1:], 1 - state[1:])
    seconds = median_seconds(ours, lambda: PoiBin(chances).pmf, rounds=5)
    field = ours.coupling * (np.arange(degree + 1) - np.sum(~is_positive))
    pmf = PoiBin(chances).pmf  # its transforms leave noise of 1e-17 in every cell
    require_agreement(ours.answer()[0], pmf @ expit(field / TEMPERATURE) / pmf.sum(), 1e-11)
    return seconds


def denormals() -> Iterator[Row]:
    weighted = fc.erdos_renyi(5000, 60).to_scipy()
    weighted.data *= np.random.default_rng(0).integers(1, 10, weighted.nnz)
    worst = (0.0, "")
    for network in (paper_network(), fc.Network.from_scipy(weighted), stars(10**5)):
        state = random_state(network)
        extremes = [np.round(state), state**400, 1 - 1e-16 * state, 1e-155 * state, 1e-310 * state]
        updates = [Update(network, extreme, 0.001) for extreme in extremes]
        usual, *others = median_seconds(Update(network, state), *updates, calls=10)
        worst = max(worst, (max(others) / usual, versus(max(others), usual)))
    yield Row("T = 0.001 and P near 0 or 1: worst time over the usual", *worst)


def _seconds_per_node(degree: int, method: str) -> float:
    """Cheap nodes are timed many at once, or the call itself would be all there is."""
    copies = 2**20 // 2**degree if method == "naive" else 2**15 // degree
    network = stars(degree, int(np.clip(copies, 1, 4096)))
    update = Update(network, random_state(network), method=method)
    with using_threads(update.method.threads):
        (seconds,) = median_seconds(update, rounds=15, calls=20 if copies else 1)
    if method == "naive":
        table = Update(network, random_state(network))
        table()
        require_agreement(update.answer(), table.answer())
    return seconds / np.count_nonzero(network.in_degree)


def growth() -> Iterator[Row]:
    small, large = np.arange(1, 27), np.geomspace(32, 10**6, 16).astype(int)
    table = {degree: _seconds_per_node(degree, "cavity") for degree in (*small, *large)}
    naive = {degree: _seconds_per_node(degree, "naive") for degree in small}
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

    ax = Figure((6.4, 4.2), layout="constrained").add_subplot()
    for label, times in (("enumeration", naive), ("table, then tree", table)):
        ax.loglog(list(times), list(times.values()), ".-", label=label)
    ax.set(xlabel="in-degree k", ylabel="seconds per node and update")
    ax.legend()
    ax.figure.savefig(OUTPUT / "growth.png", dpi=120)
