"""The networks and models that the benchmarks share. Each is made once in a process."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

import fastcavity as fc

from .measuring import NETWORKS

_SYNAPSES = {"temperature": 0.3, "coupling": 0.05, "threshold": 1.0}
_INHIBITORY_SHARE = 0.3


@dataclass(frozen=True)
class Workload:
    """`fc.solve(w.network, **w.model, initial=w.initial)` solves it."""

    name: str  # says so if a generated network stands in for a public one
    network: fc.Network
    model: dict[str, Any]  # with the temperature
    initial: float = 0.5


def _with_real_weights(workload: Workload, spread: float) -> Workload:
    matrix = workload.network.to_scipy()
    matrix.data *= np.random.default_rng(1).lognormal(0, spread, matrix.nnz)
    return replace(workload, name=f"{workload.name}, real", network=fc.Network.from_scipy(matrix))


def _with_inhibition(matrix: sparse.csr_array) -> fc.Network:
    """The signs are made up."""
    is_inhibitory = np.random.default_rng(0).random(matrix.shape[1]) < _INHIBITORY_SHARE
    matrix.data[is_inhibitory[matrix.indices]] *= -1
    return fc.Network.from_scipy(matrix)


def _synapse_counts(expected_degree: np.ndarray, edges: int) -> sparse.csr_array:
    """Counts have a median of 2, a mean of 3 and a heavy tail, as in the larva."""
    random, nodes = np.random.default_rng(2), len(expected_degree)
    target = np.repeat(
        np.arange(nodes), random.multinomial(edges, expected_degree / expected_degree.sum())
    )
    matrix = sparse.csr_array(
        (np.ones(edges), (target, random.integers(nodes, size=edges))), shape=(nodes, nodes)
    )
    matrix.data = np.ceil(random.lognormal(0.35, 1.1, matrix.nnz))
    return matrix


@cache
def paper() -> Workload:
    network = fc.power_law(200_000, 2.81, max_degree=800, positive_fraction=0.621, seed=32)
    return Workload("paper", network, {"temperature": 0.4, "coupling": "auto"})


@cache
def paper_real() -> Workload:
    return _with_real_weights(paper(), 1.0)


@cache
def larva() -> Workload:
    """A fly larva's brain (Winding et al. 2023)."""
    if (path := NETWORKS / "winding2023_larva_edgelist.txt").exists():
        return Workload("larva", _with_inhibition(fc.read_network(path).to_scipy()), _SYNAPSES)
    matrix = _synapse_counts(np.random.default_rng(3).gamma(1.35, size=3554), 120_000)
    return Workload("larva's stand-in", _with_inhibition(matrix), _SYNAPSES)


@cache
def larva_real() -> Workload:
    return _with_real_weights(larva(), 0.3)


@cache
def dense() -> Workload:
    """The kinetic Ising model of Aguilera, Moosavi and Shimazaki (2021), at its critical point."""
    if (path := NETWORKS / "aguilera2021_sk512.npz").exists():
        with np.load(path) as arrays:
            name, couplings, fields = "dense", arrays["J"], arrays["H"]
    else:
        name, random = "dense's stand-in", np.random.default_rng(0)
        couplings = random.normal(1 / 512, 0.1 / np.sqrt(512), (512, 512))
        fields = random.uniform(-0.5, 0.5, 512)
    model = {"temperature": 1 / 1.1108397534245904, "states": "spin", "threshold": -fields}
    return Workload(name, fc.Network.from_scipy(couplings), model, initial=1.0)


@cache
def brain() -> Workload:
    """Generated: 50,000 nodes, 5.5 million edges, and log-normal in-degrees."""
    matrix = _synapse_counts(np.random.default_rng(3).lognormal(0, 1, 50_000), 5_500_000)
    return Workload("brain", _with_inhibition(matrix), _SYNAPSES)
