"""Enumeration, the paper's table and the default method: by in-degree, and for whole solves."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import fastcavity as fc
from fastcavity.cavity.enumeration import Enumeration
from fastcavity.cavity.table import PaperTable
from fastcavity.jit.threads import thread_count

from .measuring import OUTPUT, Row, as_new, median_seconds, require_agreement, versus
from .updates import Update, prepared, random_state, stars
from .workloads import Workload, brain, dense, larva, larva_real, paper, paper_real

_NAMES = {"naive": "enumeration", "table": "the paper's table", "cavity": "the default method"}
_LARGEST_DEGREE = {"naive": 26, "table": 2**15, "cavity": 2**20}
_DEGREES = [1, 2, 4, 8, 12, 16, 20, 26, *(2**n for n in range(6, 21))]
_PRINTED_DEGREES = 4, 26, 1024, 2**15, 2**20
_SWEEP = np.linspace(0.1, 1, 32)


def _seconds_per_node(degree: int, method: str) -> float:
    """Time one update at T = 0, where no node takes the Fourier series.

    Cheap nodes are timed many at once, or the call itself would be all there is.
    """
    copies = int(np.clip(2**24 // (2**degree if method == "naive" else degree**2), 1, 4096))
    network = stars(degree, copies)
    state, updated = random_state(network), np.zeros(network.nodes)
    default = Update(network, state, temperature=0)
    if method == "cavity":
        return median_seconds(default, rounds=5)[0] / copies
    kind = Enumeration if method == "naive" else PaperTable
    kernel = prepared(network, {"temperature": 0}, thread_count(None), kind)
    (seconds,) = median_seconds(partial(kernel.average, state, updated), rounds=5)
    default()
    require_agreement(default.answer(), updated, 1e-11)
    return seconds / copies


def by_degree() -> Iterator[Row]:
    ax = Figure((6.4, 4.2), layout="constrained").add_subplot()
    for method, name in _NAMES.items():
        degrees = [degree for degree in _DEGREES if degree <= _LARGEST_DEGREE[method]]
        seconds = [_seconds_per_node(degree, method) for degree in degrees]
        ax.loglog(degrees, seconds, ".-", label=name)
        for degree, each in zip(degrees, seconds, strict=True):
            if degree in _PRINTED_DEGREES:
                yield Row(f"in-degree {degree:,}, {name}: seconds a node and update", each, "")
    ax.set(xlabel="in-degree k, with weights of ±1", ylabel="seconds per node and update")
    ax.legend()
    ax.figure.savefig(OUTPUT / "growth.png", dpi=120)


def _whole_solves(workload: Workload, methods: list[str], **keywords: float) -> Iterator[Row]:
    """Each solve starts from a new Network, so it includes all the set-up."""
    answers = {}

    def solve(method: str) -> None:
        keys = workload.model | {"initial": workload.initial} | keywords
        answers[method] = fc.solve(as_new(workload.network), **keys, method=method)

    times = median_seconds(*(partial(solve, method) for method in methods), rounds=3)
    for method, seconds in zip(methods, times, strict=True):
        require_agreement(answers[method].probability, answers["cavity"].probability, 1e-5)
        detail = f"{answers[method].iterations[0]} updates; {versus(seconds, times[-1])}"
        yield Row(f"{workload.name}, {_NAMES[method]}: seconds for a solve", seconds, detail)


def whole_solves() -> Iterator[Row]:
    capped = fc.power_law(200_000, 2.81, max_degree=22, positive_fraction=0.621, seed=32)
    yield from _whole_solves(Workload("paper, to in-degree 22", capped, paper().model), [*_NAMES])
    for workload in (paper, larva):
        yield from _whole_solves(workload(), ["table", "cavity"])
    for workload in (larva_real, paper_real, brain):
        yield from _whole_solves(workload(), ["cavity"])
    yield from _whole_solves(dense(), ["cavity"], tolerance=0, max_iterations=128)


def sweeps() -> Iterator[Row]:
    """The results stay in memory, and the set-up is included."""
    sizes, times = [10**n for n in range(3, 8)], []
    for nodes in sizes:
        network = fc.power_law(nodes, 2.81, max_degree=800, positive_fraction=0.621, seed=32)

        def solve(network: fc.Network = network) -> None:
            fc.solve(as_new(network), _SWEEP, coupling="auto", tolerance=1e-4)

        times += median_seconds(solve, rounds=3 if nodes < 10**6 else 1)
        yield Row(f"{len(_SWEEP)} temperatures on {nodes:,} nodes: seconds", times[-1], "to 1e-4")
    ax = Figure((6.4, 4.2), layout="constrained").add_subplot()
    ax.loglog(sizes, times, "o-")
    ax.set(xlabel="nodes", ylabel=f"seconds for {len(_SWEEP)} temperatures")
    ax.figure.savefig(OUTPUT / "sweeps.png", dpi=120)
